"""The change of every moving quantity, as an expression that a solver can work with.

Most of the states' response is numbers. But where many decisions multiply one signal, as shares
multiply the total error, each state would hold them all. The states then get a *copy* for that
signal: a variable for their change per unit of it, which the equalities determine.
"""

from collections.abc import Iterator

import numpy as np
from pyomo.core import quicksum
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from scipy import sparse

from .._components import nodes
from .._components.array_inequality import RandomTerm
from .._components.nodes import kind_of
from .._components.random_vector import entries_of
from .._errors import DDCCError
from .._pyomo.components import append_variable, variables_to_append
from .._pyomo.expressions import Expression
from .._types import Array
from .equations import Equations, Term
from .reach import name_of
from .signals import CONSTANT, Signal
from .slopes import Frozen, Slopes
from .term_sum import TermSum

# A signal that more decisions multiply gets a copy of the states.
_FEW_DECISIONS = 2
#: The limits on the response's size. Each stands for roughly 8 GB.
MOST_NUMBERS, MOST_COPIES = 100_000_000, 2_000_000

#: A change as a sum of products, each of decisions or the number 1 with a signal.
Products = list[tuple[Expression, Signal]]


class Response:
    """The changes of all moving quantities, and the equations that they rest on.

    Attributes:
        copies: The variables for the copies of the states. It is on no block yet.
        atoms: What the signals consist of.
    """

    def __init__(self, equations: Equations, may_copy: bool = True) -> None:
        self._equations, self.atoms = equations, equations.atoms
        self._first_term, self._terms = len(self.atoms.table), list(equations.terms)
        self.copies = variables_to_append()
        sources, basis = equations.sources, equations.basis
        self._is_copied, grouping = self._copied_columns(_FEW_DECISIONS if may_copy else np.inf)
        kept = sparse.diags((~self._is_copied).astype(float))
        reached = equations.solve(sources @ grouping, equations.sizes @ grouping, MOST_COPIES)[0]
        known, left = equations.solve(sources @ kept, equations.sizes @ kept, MOST_NUMBERS)
        pattern = reached.T.tocoo()
        for signal in pattern.row.tolist():
            self._terms.append(Term(append_variable(self.copies, None, None), signal))
        places = (pattern.col, np.arange(pattern.nnz))
        in_copies = sparse.csr_matrix((np.ones(pattern.nnz), places), (known.shape[0], pattern.nnz))
        self._changes = sparse.bmat([[equations.declared, None], [known, in_copies]], "csr")
        copied = sources @ sparse.diags(self._is_copied.astype(float))
        with_copies = sparse.hstack([copied, equations.on_states @ in_copies], "csr")
        with_copies.eliminate_zeros()
        self._defining = with_copies[basis.rows]
        left.resize(left.shape[0], with_copies.shape[1])
        self._spare = (with_copies[basis.spare_rows] + left).tocsr()
        self._changes.sort_indices()
        self._spare.sort_indices()
        self._terms_by_slopes: dict[tuple[tuple[int, float], ...], RandomTerm | None] = {}
        self._entries: dict[bytes, tuple[int, ...]] = {}
        self._written_signals: dict[int, Expression] = {}

    def _copied_columns(self, few: float) -> tuple[Array, sparse.csr_matrix]:
        """Return a mask of the columns whose signal gets a copy, and a matrix that adds them up.

        It adds those of each signal with random weights, which shows the states that they reach.
        """
        equations, first = self._equations, self._first_term
        signals = np.array([term.signal for term in self._terms], dtype=int)
        is_used = equations.sizes[equations.basis.rows].getnnz(axis=0)[first:] > 0
        counts = np.bincount(signals[is_used], minlength=len(equations.signals))
        terms = np.flatnonzero(counts[signals] > few)
        weights = np.random.default_rng(0).uniform(1, 2, len(terms))
        shape = (first + len(signals), len(counts))
        grouping = sparse.csr_matrix((weights, (first + terms, signals[terms])), shape)
        return grouping.getnnz(axis=1) > 0, grouping

    def products_of(self, key: int) -> Products:
        """Return the change of the moving quantity with this id."""
        return self._products(*_row(self._changes, self._equations.places[key]))

    def change_of(self, slopes: Slopes) -> tuple[RandomTerm, float] | None:
        """Return the change of an expression with these slopes, as a term and its scale.

        It is None if the expression does not move. Expressions that are multiples share a term.
        """
        numbers = {key: c for key, c in slopes.items() if kind_of(c) == nodes.NUMBER}
        if len(numbers) < len(slopes):
            rows = [(1, *self._combined(numbers))] if numbers else []
            rows += [(c, *self._combined({k: 1})) for k, c in slopes.items() if k not in numbers]
            term, scale = self._term_of(rows), 1.0
        else:
            order = sorted(numbers, key=self._equations.places.__getitem__)
            scale = float(numbers[order[0]])
            key = tuple((own, numbers[own] / scale) for own in order)
            if key not in self._terms_by_slopes:
                self._terms_by_slopes[key] = self._term_of([(1, *self._combined(dict(key)))])
            term = self._terms_by_slopes[key]
        return None if term is None else (term, scale)

    def _combined(self, slopes: dict[int, float]) -> tuple[Array, Array]:
        """Return the sum of some changes, each times a number. What cancels leaves nothing."""
        rows = [_row(self._changes, self._equations.places[key]) for key in slopes]
        if len(rows) == 1 and 1 in slopes.values():
            return rows[0]
        columns = np.concatenate([columns for columns, _ in rows])
        weights = np.concatenate([c * row[1] for c, row in zip(slopes.values(), rows)])
        if 8 * len(columns) > (width := self._changes.shape[1]):
            distinct, places = np.arange(width), columns
        else:
            distinct, places = np.unique(columns, return_inverse=True)
        sums, sizes = (np.bincount(places, own, len(distinct)) for own in (weights, abs(weights)))
        kept = np.abs(sums) > 1e-11 * sizes
        return distinct[kept], sums[kept]

    def _term_of(self, rows: list[tuple[Expression, Array, Array]]) -> RandomTerm | None:
        """Return the sum of some changes, each times an expression, or None if it is zero."""
        sum_ = TermSum(self.atoms)
        for factor, columns, weights in rows:
            for decision, signal in self._products(columns, weights):
                sum_.add(factor * decision, signal)
        return sum_.term(self._entries)

    def copy_equations(self) -> Iterator[Expression]:
        """Yield the expressions that must be zero for the copies to be the states' response."""
        for row in range(self._defining.shape[0]):
            yield from self._by_signal(*_row(self._defining, row)).values()

    def balances(self, frozen: Frozen) -> Iterator[tuple[ComponentData, Expression]]:
        """Yield the spare equalities that restrict the decisions, each with its change.

        That has to be zero for every outcome. It is an error if no decision can make it so.
        """
        equations, positions = self._equations, self.atoms.positions
        for row in np.flatnonzero(self._spare.getnnz(axis=1)).tolist():
            original = equations.reach.equalities[equations.basis.spare_rows[row]].original
            columns, weights = _row(self._spare, row)
            is_known = columns < self._first_term
            signals = {self._terms[i].signal for i in columns[~is_known] - self._first_term}
            absorbed = [positions[equations.signals[signal].atoms] for signal in signals]
            is_left = is_known.copy()
            if absorbed:
                is_left[is_known] = ~np.isin(positions[columns[is_known]], np.concatenate(absorbed))
            self._require_zero(original, Signal(columns[is_left], weights[is_left]), frozen)
            if not is_left.all():
                yield original, self._expression(columns[~is_left], weights[~is_left])

    def _require_zero(self, original: ComponentData, left: Signal, frozen: Frozen) -> None:
        """Raise unless the signal is zero for the parameters' present values."""
        sums: dict[int, list[float]] = {}
        for atom, weight in zip(left.atoms.tolist(), left.weights.tolist()):
            factors, position = self.atoms.table[atom]
            number = weight * frozen.number(self.atoms.written_product(factors))
            sums.setdefault(position, []).append(number)
        for position in sorted(sums, key=lambda position: (position == CONSTANT, position)):
            if abs(sum(sums[position])) > 1e-9 * sum(map(abs, sums[position])):
                what, per = "the errors' constant part", ""
                if position != CONSTANT:
                    what, per = entries_of(self.atoms.vector)[position].name, " per unit of it"
                raise DDCCError(
                    f"nothing can absorb {what}: it leaves {name_of(original)}, or an equality "
                    f"tied to it, off by {abs(sum(sums[position])):.3g}{per}. Name a variable that "
                    "is not fixed in react=, with that entry among what it sees; or make the given "
                    "shares add up; or, if the equality need only hold for the plan, name it in "
                    "exempt=."
                )

    def _by_signal(self, columns: Array, weights: Array) -> dict[int, Expression]:
        """Return what multiplies each signal in a row. The row's atoms are left out."""
        grouped: dict[int, list[tuple[float, VarData]]] = {}
        is_term = columns >= self._first_term
        for column, weight in zip(columns[is_term].tolist(), weights[is_term].tolist()):
            decision, signal = self._terms[column - self._first_term]
            grouped.setdefault(signal, []).append((weight, decision))
        return {signal: quicksum(w * own for w, own in terms) for signal, terms in grouped.items()}

    def _known(self, columns: Array, weights: Array) -> list[Signal]:
        is_known = columns < self._first_term
        return [Signal(columns[is_known], weights[is_known])] if is_known.any() else []

    def _products(self, columns: Array, weights: Array) -> Products:
        signals, chosen = self._equations.signals, self._by_signal(columns, weights)
        known: Products = [(1, signal) for signal in self._known(columns, weights)]
        return known + [(factor, signals[signal]) for signal, factor in chosen.items()]

    def _expression(self, columns: Array, weights: Array) -> Expression | None:
        terms = list(map(self.atoms.written, self._known(columns, weights)))
        for signal, factor in self._by_signal(columns, weights).items():
            if signal not in self._written_signals:
                self._written_signals[signal] = self.atoms.written(self._equations.signals[signal])
            terms.append(self._written_signals[signal] * factor)
        return (terms[0] if len(terms) == 1 else quicksum(terms)) if terms else None


def _row(matrix: sparse.csr_matrix, row: int) -> tuple[Array, Array]:
    """Return the columns and the numbers of a row's entries."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[span].astype(int), matrix.data[span]
