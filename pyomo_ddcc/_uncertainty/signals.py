"""Multiplying out an error or a rule into decisions times signals.

A signal is kept as weights on *atoms*. An atom is one entry, or the number 1, times any parameters.
So the parameters stay in the derived constraints, which then follow their values.
"""

from collections.abc import Container, Hashable, Iterable
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np
from pyomo.core import quicksum
from pyomo.core.expr.numeric_expr import SumExpression

from .._components import nodes
from .._components.fold import DESCEND, Descend, fold
from .._components.inequality import Inequality, require_one_vector
from .._components.nodes import has_entries, kind_of, leaves
from .._components.random_vector import RandomVector, entries_of
from .._errors import DDCCError
from .._pyomo.expressions import Expression, as_written
from .._types import Array
from .slopes import Frozen

#: A product, as the sorted numbers of its factors.
Factors = tuple[int, ...]
#: The position of an atom that holds no entry.
CONSTANT = -1
_EXPANDED = (nodes.NAMED, nodes.MONOMIAL, nodes.SUM, nodes.PRODUCT, nodes.NEGATION, nodes.DIVISION)


class Signal(NamedTuple):
    """A sum of atoms, given by their numbers in rising order, each times a weight."""

    atoms: Array
    weights: Array

    def times(self, number: float) -> "Signal":
        return Signal(self.atoms, number * self.weights)

    def key(self) -> Hashable:
        """Return what is equal for multiples of one signal, up to round-off."""
        fractions, exponents = np.frexp(self.weights / self.weights[0])
        return self.atoms.tobytes(), np.ldexp(fractions.round(13), exponents).tobytes()


#: A signal for each product of decisions. That under () is known in advance.
Change = dict[Factors, Signal]


def signal_of(atoms: Array, weights: Array) -> Signal:
    """Add up the weights of equal atoms, and drop those that cancel."""
    atoms, places = np.unique(atoms, return_inverse=True)
    sums, sizes = (np.bincount(places, own, len(atoms)) for own in (weights, np.abs(weights)))
    kept = np.abs(sums) > 1e-14 * sizes
    return Signal(atoms[kept], sums[kept])


def sum_of(changes: Iterable[Change]) -> Change:
    """Add up the changes."""
    grouped: dict[Factors, list[Signal]] = {}
    for change in changes:
        for decisions, signal in change.items():
            grouped.setdefault(decisions, []).append(signal)
    sums = {
        decisions: own[0] if len(own) == 1 else signal_of(*map(np.concatenate, zip(*own)))
        for decisions, own in grouped.items()
    }
    return {decisions: signal for decisions, signal in sums.items() if signal.weights.any()}


class Atoms:
    """Numbers the atoms and factors of one model, and turns expressions into changes and back.

    Args:
        vector: The vector of all entries.
        data: The ids of the variables that are data rather than decisions.
        frozen: Gives the values of those factors of entries that are not kept.
        keeps_parameters: Whether parameters that multiply an entry are kept. Data never are, since
            the methods would take such a variable for a decision.
    """

    def __init__(
        self, vector: RandomVector, data: Container[int], frozen: Frozen, keeps_parameters: bool
    ) -> None:
        self.vector, self._entries = vector, entries_of(vector)
        self._data, self._frozen, self._keeps_parameters = data, frozen, keeps_parameters
        self._factors: list[Expression] = []
        self._factor_numbers: dict[Hashable, int] = {}
        #: Each atom's factors and its entry's position. The entries themselves come first.
        self.table: list[tuple[Factors, int]] = [((), i) for i in range(len(self._entries))]
        self._numbers = {atom: i for i, atom in enumerate(self.table)}
        self._one = self._single((), CONSTANT)
        self.one = int(self._one.atoms[0])  # the atom that is the number 1
        self._expanded: dict[int, tuple[Expression, Change]] = {}
        self._written: dict[int, Expression] = {}

    @property
    def positions(self) -> Array:
        """The position of each atom's entry, or CONSTANT."""
        return np.array([position for _, position in self.table])

    def expand(self, expression: Expression) -> Change:
        """Multiply out an expression, or raise if it is not affine in the entries."""
        return sum_of([fold(expression, self._of_leaf, self._of_node)])

    def decision(self, expression: Expression, key: Hashable = None) -> Factors:
        """Return the product that has this one factor. `key` tells it, if its id does not."""
        key = id(expression) if key is None else key
        if key not in self._factor_numbers:
            self._factor_numbers[key] = len(self._factors)
            self._factors.append(expression)
        return (self._factor_numbers[key],)

    def product(self, first: Change, second: Change) -> Change:
        """Multiply two changes, of which the first holds no entry."""
        return sum_of(
            {tuple(sorted(ours + theirs)): self._times_atom(signal, atom).times(weight)}
            for ours, constants in first.items()
            for atom, weight in zip(constants.atoms.tolist(), constants.weights.tolist())
            for theirs, signal in second.items()
        )

    def written_product(self, factors: Factors) -> Expression:
        """Return the product as a Pyomo expression."""
        return reduce(mul, (self._factors[i] for i in factors), 1)

    def written(self, signal: Signal) -> Expression:
        """Return the signal as a Pyomo expression."""
        pairs = zip(signal.atoms.tolist(), signal.weights.tolist())
        terms = [weight * self._written_atom(atom) for atom, weight in pairs]
        return SumExpression(terms) if len(terms) > 1 else quicksum(terms)

    def _written_atom(self, atom: int) -> Expression:
        if atom not in self._written:
            factors, position = self.table[atom]
            entry = 1 if position == CONSTANT else self._entries[position]
            self._written[atom] = self.written_product(factors) * entry
        return self._written[atom]

    def _atom(self, factors: Factors, position: int) -> tuple[int, float]:
        """Return an atom's number, and the value of any factors that it does not keep."""
        if factors and position != CONSTANT and not self._keeps(factors):
            return position, float(
                np.prod([self._frozen.number(self._factors[i]) for i in factors])
            )
        if (factors, position) not in self._numbers:
            self._numbers[factors, position] = len(self.table)
            self.table.append((factors, position))
        return self._numbers[factors, position], 1.0

    def _keeps(self, factors: Factors) -> bool:
        return self._keeps_parameters and not _variables_in(*(self._factors[i] for i in factors))

    def _single(self, factors: Factors, position: int) -> Signal:
        atom, weight = self._atom(factors, position)
        return Signal(np.array([atom]), np.array([weight]))

    def _times_atom(self, signal: Signal, atom: int) -> Signal:
        if not (factors := self.table[atom][0]):
            return signal
        own = (self.table[other] for other in signal.atoms.tolist())
        atoms, weights = zip(*(self._atom(tuple(sorted(f + factors)), at) for f, at in own))
        return signal_of(np.array(atoms), signal.weights * weights)

    def _as_factor(self, node: Expression, key: Hashable = None) -> Change:
        factors = self.decision(node, key)
        if all(id(variable) in self._data for variable in _variables_in(node)):
            return {(): self._single(factors, CONSTANT)}
        return {factors: self._one}

    def _of_leaf(self, node: Expression, kind: int) -> Change | Descend:
        if kind == nodes.NUMBER:
            return {(): self._one.times(float(node))}
        if kind == nodes.ENTRY:
            require_one_vector(self.vector, node.parent_component())
            return {(): self._single((), node.position)}
        if id(node) in self._expanded:
            return self._expanded[id(node)][1]
        if kind in _EXPANDED:
            return DESCEND
        if not has_entries(node):
            return self._as_factor(node)
        split = Inequality(node, 0)  # it raises unless the node is affine, as x**1 is
        terms = (g * self._entries[position] for position, g in zip(split.entries, split.g))
        return self.expand(split.h + quicksum(terms))

    def _of_node(self, node: Expression, kind: int, changes: list[Change]) -> Change:
        if kind in (nodes.NAMED, nodes.SUM):
            # A total is often shared by many errors. The node is kept so that its id stays its own.
            self._expanded[id(node)] = node, sum_of(changes)
            return self._expanded[id(node)][1]
        if kind == nodes.NEGATION:
            return {decisions: signal.times(-1) for decisions, signal in changes[0].items()}
        first, second = changes
        is_random = self._is_random(first), self._is_random(second)
        if is_random[1] and (is_random[0] or kind == nodes.DIVISION):
            raise DDCCError(
                f"the term {as_written(node)} is not affine in the random entries. Compute that "
                "function of the samples, and make it a column of its own."
            )
        if kind == nodes.DIVISION:
            divisor = node.args[1]
            is_number = kind_of(divisor) == nodes.NUMBER
            inverse = 1 / divisor
            second = self.expand(inverse) if is_number else self._as_factor(inverse, (id(divisor),))
        return self.product(second, first) if is_random[0] else self.product(first, second)

    def _is_random(self, change: Change) -> bool:
        return any(self.table[i][1] != CONSTANT for own in change.values() for i in own.atoms)


def _variables_in(*expressions: Expression) -> list[Expression]:
    return [leaf for leaf in leaves(*expressions) if kind_of(leaf) == nodes.VARIABLE]
