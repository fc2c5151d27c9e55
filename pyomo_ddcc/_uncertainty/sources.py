"""The changes that the user has declared: those of the targets and of the reacting variables."""

from collections.abc import Hashable

import numpy as np
from pyomo.core.base.var import VarData
from scipy import sparse

from .._components.random_vector import RandomVector
from .._conic.basis import Basis
from .._errors import DDCCError, about
from .._pyomo.expressions import Expression
from .._types import Array
from .reach import Reach
from .signals import CONSTANT, Atoms, Change, Signal, signal_of, sum_of
from .slopes import Frozen

# Each moving quantity may hold each atom with a parameter, as a Pyomo expression of its own.
_MOST_KEPT = 100_000

#: For each reacting variable, under its id, its gains by their labels.
Gains = dict[int, dict[Hashable, VarData]]


def declared_changes(
    reach: Reach, vector: RandomVector, gains: Gains, frozen: Frozen
) -> tuple[Atoms, dict[int, Change]]:
    """Return the atoms, and the change of each target and reacting variable under its id.

    Parameters are kept if that is cheap. Otherwise their values are taken, and a new value makes
    the `Uncertainty` derive its components again.
    """
    for keeps_parameters in (True, False):
        atoms = Atoms(vector, reach.data, frozen, keeps_parameters)
        most = len(vector) + _MOST_KEPT / len(reach.moving) if keeps_parameters else np.inf
        changes = {}
        for target, error in reach.errors:
            with about(lambda own: f"the error of '{own.name}'", target):
                changes[id(target)] = atoms.expand(error)
            if len(atoms.table) > most:
                break
        else:
            signals = [signal for change in changes.values() for signal in change.values()]
            has_constants = bool(reach.rules) and _has_constants(atoms, signals)
            if not (keeps_parameters and has_constants):
                break
    origin = _origin(atoms, signals, frozen) if has_constants else None
    centred: dict[int, Signal] = {}
    for variable, own in reach.rules:
        terms = []
        for label, signal in own.items():
            if id(signal) not in centred:
                centred[id(signal)] = _centred(atoms, signal, origin)
            terms.append({atoms.decision(gains[id(variable)][label]): centred[id(signal)]})
        changes[id(variable)] = sum_of(terms)
    return atoms, changes


def _has_constants(atoms: Atoms, signals: list[Signal]) -> bool:
    is_constant = atoms.positions == CONSTANT
    return any(is_constant[signal.atoms].any() for signal in signals)


def signal_matrix(signals: list[Signal], width: int) -> sparse.csr_matrix:
    """Return the signals as the rows of a matrix, with a column for each atom."""
    starts = np.cumsum([0, *(len(signal.atoms) for signal in signals)])
    weights = np.concatenate([np.zeros(0), *(signal.weights for signal in signals)])
    columns = np.concatenate([np.zeros(0, dtype=int), *(signal.atoms for signal in signals)])
    return sparse.csr_matrix((weights, columns, starts), (len(signals), width))


def _origin(atoms: Atoms, signals: list[Signal], frozen: Frozen) -> sparse.csr_matrix:
    """Return the entries' values at which every error is zero, each as weights on constant atoms.

    Errors such as ``m.inflow[t] - m.forecast[t]`` vanish at the forecast, and so must the rules, or
    the user's variables would not hold the plan.
    """
    size, distinct = len(atoms.vector), {signal.key(): signal for signal in signals}
    matrix = signal_matrix(list(distinct.values()), len(atoms.table))
    on_entries = matrix[:, :size]
    basis, constants = Basis(on_entries), np.unique(matrix.indices[matrix.indices >= size]).tolist()

    def cancelling(column: Array) -> sparse.csc_matrix | None:
        values = np.zeros((size, 1))
        values[basis.columns] = basis.solve(-column[basis.rows])
        values[np.abs(values) < 1e-13 * np.abs(values).max()] = 0
        is_exact = np.abs(on_entries @ values + column).max() <= 1e-9 * np.abs(column).max()
        return sparse.csc_matrix(values) if is_exact else None

    found = [cancelling(matrix[:, atom].toarray()) for atom in constants]
    if any(own is None for own in found):  # it may yet be so for the parameters' present values
        numbers = [frozen.number(atoms.written_product(atoms.table[i][0])) for i in constants]
        found, constants = [cancelling(matrix[:, constants] @ np.c_[numbers])], [atoms.one]
    if found[0] is None:
        raise DDCCError(
            "the errors cannot all be zero at once, so there is no plan from which the variables "
            "in react= could start. Move the errors' constant terms into the targets' own values, "
            "or give each error a column of its own."
        )
    return (sparse.hstack(found) @ sparse.eye(matrix.shape[1], format="csr")[constants]).tocsr()


def _centred(atoms: Atoms, given: Expression, origin: sparse.csr_matrix | None) -> Signal:
    """Return a rule's signal, less the value that it has when all errors are zero."""
    signal = atoms.expand(given).get((), Signal(np.zeros(0, dtype=int), np.zeros(0)))
    kept = np.array([atoms.table[atom][1] != CONSTANT for atom in signal.atoms], dtype=bool)
    entries, weights = signal.atoms[kept], signal.weights[kept]
    if origin is None:
        return Signal(entries, weights)
    shift = sparse.csr_matrix(weights) @ origin[entries]
    return signal_of(np.append(entries, shift.indices), np.append(weights, -shift.data))
