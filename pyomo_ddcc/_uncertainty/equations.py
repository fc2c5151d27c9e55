"""The equalities that the errors reach, as a linear system for the states' changes."""

from typing import NamedTuple

import numpy as np
from pyomo.core import value
from scipy import sparse

from .._components.measure import NoSolution
from .._components.random_vector import RandomVector
from .._conic.basis import Basis
from .._conic.program import Matrix
from .._errors import DDCCError
from .._pyomo.expressions import Expression, as_written
from .packing import Packing
from .reach import Reach, name_of
from .signals import CONSTANT, Change, Signal
from .slopes import Frozen
from .sources import Gains, declared_changes, signal_matrix
from .undetermined import undetermined

# What is smaller than this share of its sensitivity is round-off.
_ROUND_OFF = 1e-12
# A spare equality may be off by this share of its terms, as when shares are rounded.
_IMBALANCE = 1e-9


class Term(NamedTuple):
    """A decision, or a product of them, times the signal with this number."""

    decision: Expression
    signal: int


class Equations:
    """The system ``on_states @ (the states' changes) + sources = 0``, with a row for each equality.

    A change is a row of weights. Its first columns are the atoms, and the others are the `terms`.

    Attributes:
        declared: The changes of the targets and reacting variables.
        places: The row of each of those, by its id. The states are numbered on from there.
        given: The ids of the targets whose errors are not zero, and hold no decision.
        sizes: For each entry of `sources`, the size of what was added up to give it.
        basis: Which equalities determine the states. The spare ones have to hold by themselves.
    """

    def __init__(self, reach: Reach, vector: RandomVector, gains: Gains, frozen: Frozen) -> None:
        self.reach = reach
        self.atoms, changes = declared_changes(reach, vector, gains, frozen)
        self.places = {key: i for i, key in enumerate([*changes, *map(id, reach.states)])}
        self.given = {key for key, change in changes.items() if list(change) == [()]}
        self.signals: list[Signal] = []
        self.terms: list[Term] = []
        # A target times a planned variable counts as one more declared change, with the slope 1.
        products: list[Change] = []
        count, states, cells = len(changes), len(reach.states), []
        for row, (_, _, slopes) in enumerate(reach.equalities):
            for key, slope in slopes.items():
                if isinstance(slope, float):
                    cells.append((row, self.places[key], slope))
                else:
                    cells.append((row, count + states + len(products), 1.0))
                    products.append(self.atoms.product(self.atoms.expand(slope), changes[key]))
        rows, columns, numbers = np.array(cells).reshape(-1, 3).T
        shape = (len(reach.equalities), count + states + len(products))
        matrix = sparse.csc_matrix((numbers, (rows.astype(int), columns.astype(int))), shape)
        given = self._as_rows([*changes.values(), *products])
        on_given = sparse.hstack([matrix[:, :count], matrix[:, count + states :]], "csr")
        self.declared, self.on_states = given[:count], matrix[:, count : count + states].tocsr()
        self.sources, self.sizes = on_given @ given, abs(on_given) @ abs(given)
        if not (np.isfinite(numbers).all() and np.isfinite(given.data).all()):
            raise DDCCError("a coefficient of an error or an equality is NaN or infinite.")
        self.basis = Basis(self.on_states)
        if len(self.basis.free_columns) or not self.basis.is_sound:
            raise undetermined(reach, self.on_states, self.basis)

    def _as_rows(self, changes: list[Change]) -> sparse.csr_matrix:
        """Write the changes as rows, and number their signals and terms."""
        first, rows = len(self.atoms.table), []
        signal_numbers: dict[object, int] = {}
        term_numbers: dict[object, int] = {}
        keys: dict[int, object] = {}  # many rules share one signal
        for change in changes:
            columns, weights = [], []
            for factors, signal in change.items():
                if not factors:
                    continue
                if id(signal) not in keys:
                    keys[id(signal)] = signal.key()
                number = signal_numbers.setdefault(keys[id(signal)], len(self.signals))
                if number == len(self.signals):
                    self.signals.append(signal.times(1 / signal.weights[0]))
                column = term_numbers.setdefault((factors, number), len(self.terms))
                if column == len(self.terms):
                    self.terms.append(Term(self.atoms.written_product(factors), number))
                columns.append(first + column)
                weights.append(signal.weights[0])
            known = change.get((), Signal(np.zeros(0, dtype=int), np.zeros(0)))
            atoms = np.append(known.atoms, np.array(columns, dtype=int))
            rows.append(Signal(atoms, np.append(known.weights, weights)))
        return signal_matrix(rows, first + len(self.terms))

    def solve(
        self, sources: Matrix, sizes: Matrix, most: float = np.inf
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return the states' changes for each column of sources, and what is left in spare rows.

        Round-off is set to zero in both, so that the errors reach only what they really do. It is
        an error, before any work, if the changes could have more than `most` numbers.
        """
        basis, spare = self.basis, self.on_states[self.basis.spare_rows]
        packing, states, left = Packing(self.on_states, sizes), [], []
        if packing.size > most:
            raise DDCCError(
                f"the response of the {len(basis.columns):,} states would have about "
                f"{packing.size:.2g} parts, and the limit is {most:.0e}. Use fewer columns of "
                "errors, or let the rules read fewer of them, such as only their total."
            )
        for own, size in zip(packing.chunks(sources), packing.chunks(sizes)):
            right = -own[basis.rows]
            x = basis.solve(right)
            moved = basis.sensitivity(x, right, size[basis.rows])
            rest = spare @ x + own[basis.spare_rows]
            terms = abs(spare) @ np.abs(x) + size[basis.spare_rows] + np.abs(spare @ moved)
            rest[np.abs(rest) <= _IMBALANCE * terms + _ROUND_OFF * abs(spare) @ np.abs(moved)] = 0
            x[np.abs(x) <= _ROUND_OFF * np.abs(moved)] = 0
            states.append(sparse.csr_matrix(x))
            left.append(sparse.csr_matrix(rest))
        spare_parts = packing.of_row[basis.spare_rows]
        return packing.unpacked(states, packing.of_state), packing.unpacked(left, spare_parts)

    def _atoms_now(self) -> sparse.csr_matrix:
        """Return what each atom stands for at the present values, as weights on the entries.

        One more weight comes last, which is that of the number 1.
        """
        size, table = len(self.atoms.vector), self.atoms.table
        columns = [size if position == CONSTANT else position for _, position in table]
        products = (self.atoms.written_product(factors) for factors, _ in table)
        numbers = np.array([value(own, exception=False) for own in products], dtype=float)
        return sparse.csr_matrix((numbers, (range(len(table)), columns)), (len(table), size + 1))

    def known_errors(self) -> sparse.csr_matrix:
        """Return the part of each target's error that holds no decision, with such weights."""
        atoms = self._atoms_now()
        return self.declared[: len(self.reach.errors), : atoms.shape[0]] @ atoms

    def _by_entry(self) -> sparse.csr_matrix:
        """Return what each column stands for at the present values, with such weights."""
        atoms = self._atoms_now()
        signals = signal_matrix(self.signals, atoms.shape[0]) @ atoms
        decisions = sparse.diags(np.array([_value_of(term.decision) for term in self.terms]))
        return sparse.vstack([atoms, decisions @ signals[[t.signal for t in self.terms]]], "csr")

    def declared_now(self) -> sparse.csr_matrix:
        """Return the changes of the targets and reacting variables, with such weights."""
        return self.declared @ self._by_entry()

    def changes_now(self) -> sparse.csr_matrix:
        """Return each moving quantity's change at the present values, as `_by_entry` has weights.

        It is an error if the equalities do not hold with those values.
        """
        by_entry = self._by_entry()
        sizes = self.sizes @ abs(by_entry)
        states, left = self.solve(self.sources @ by_entry, sizes)
        # A solver's gains are far less exact than round-off.
        allowed, cells = 1e-4 * np.ones(sizes.shape[0]) @ sizes + 1e-7, left.tocoo()
        if len(wrong := cells.row[np.abs(cells.data) > allowed[cells.col]]):
            original = self.reach.equalities[self.basis.spare_rows[wrong[0]]].original
            raise NoSolution(
                f"with the shares and gains that the model has now, {name_of(original)} cannot "
                "hold together with the other equalities. Solve the model first."
            )
        return sparse.vstack([self.declared @ by_entry, states], "csr")


def _value_of(expression: Expression) -> float:
    if (number := value(expression, exception=False)) is None:
        raise NoSolution(f"'{as_written(expression)}' has no value. Solve the model first.")
    return float(number)
