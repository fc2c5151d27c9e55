"""The error for states that the equalities do not determine, with the variables at fault."""

import numpy as np
from pyomo.core.base.var import VarData
from scipy import sparse

from .._conic.basis import Basis
from .._errors import DDCCError, listing
from .reach import Reach


def undetermined(reach: Reach, on_states: sparse.csr_matrix, basis: Basis) -> DDCCError:
    """Return the error that lists the variables which could each take up a change."""
    if not basis.is_sound:
        return DDCCError(
            "the equalities that the errors reach are too nearly dependent to determine "
            f"{listing(_grouped(reach.states))}. Rescale them, or remove one that repeats others."
        )
    # One random direction in which the states can move moves all of those that can.
    free = np.random.default_rng(0).uniform(1, 2, (len(basis.free_columns), 1))
    pushed = on_states[basis.rows][:, basis.free_columns]
    x = basis.solve(-pushed @ free)
    moves = np.abs(x) > 1e-10 * np.abs(basis.sensitivity(x, -pushed @ free, abs(pushed) @ free))
    places = np.union1d(basis.free_columns, basis.columns[moves[:, 0]])
    # A variable in few equalities is likelier to be a decision than an angle or a flow is.
    places = places[np.argsort(on_states.getnnz(axis=0)[places], kind="stable")]
    names = _grouped([reach.states[i] for i in places])
    if reach.is_linearised:
        return DDCCError(
            "the Jacobian of the equalities is singular at this plan, so they do not determine how "
            f"{listing(names, 12)} respond to an error. Bound the plan away from this point, start "
            "from other values, or name some of these variables in planned= or react=."
        )
    return DDCCError(
        f"the equalities do not say which of {listing(names, 12)} takes up an error: "
        f"{len(free)} more of these variables must have a role. Name those that the solver should "
        "give a rule in react=, and those that keep their planned value in planned=. The others "
        "then follow from the equalities."
    )


def _grouped(variables: list[VarData]) -> list[str]:
    """Name the variables. Three or more that differ in the last index get a star for it."""
    groups: dict[tuple[int, tuple[object, ...]], list[VarData]] = {}
    for variable in variables:
        index = variable.index()
        first = index[:-1] if isinstance(index, tuple) else ()
        groups.setdefault((id(variable.parent_component()), first), []).append(variable)
    names = []
    for (_, first), group in groups.items():
        if len(group) < 3:
            names += [variable.name for variable in group]
        else:
            names.append(f"{group[0].parent_component().name}[{','.join([*map(str, first), '*'])}]")
    return names
