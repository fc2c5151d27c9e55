"""Putting an outcome on the model: values, suffixes, and the record of where they came from."""

from collections.abc import Iterable, Iterator

import numpy as np
from pyomo.core import Suffix, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import SolutionStatus

from .._components.balance import plain_relation_of
from .._components.block import ChanceConstraintData, generated_of
from .._components.certificate import Certificate
from .._components.inequality import dual_sign
from .._components.inventory import settled_rows
from .._components.lapses import lapses_of
from .._components.nodes import has_entries
from .._components.requests import Row
from .._components.sizes import finite_ends
from .._components.solution_record import SolutionRecord, remember
from .._errors import warn
from .._pyomo.components import remove_entries, suffixes_of, values_poked
from .._pyomo.results import ResultsListing, record_solution
from ..methods._base import Method
from .outcome import Numbers, Outcome
from .pilot import pilots_in


def import_suffixes(block: BlockData | None) -> Iterator[Suffix]:
    """Yield the suffixes that a solver is to fill, on this block and the blocks above it."""
    while block is not None:
        for suffix in suffixes_of(block):
            if suffix.import_enabled():
                yield suffix
        block = block.parent_block()


def load(
    model: BlockData,
    outcome: Outcome,
    method: Method | None = None,
    certificates: list[Certificate] | None = None,
    extra_suffixes: Iterable[str] = (),
) -> None:
    """Load an outcome's values and suffixes into the model, and record where they came from.

    `method` is the one that stood in for those declared, and `certificates` are those of a
    calibration. `extra_suffixes` names suffixes to list in `model.solutions` besides the model's
    own.
    """
    assert outcome.values is not None
    certificates = outcome.certificates if certificates is None else certificates
    suffixes = list(import_suffixes(model))
    names = {*(suffix.local_name for suffix in suffixes), *extra_suffixes}
    numbers = {name: suffix_of(model, outcome, name) for name in names}
    outcome.load()
    if method is None and certificates is None:
        _set_y(outcome.rows)
    record: SolutionRecord = {
        "variables": outcome.variables,
        "values": [variable.value for variable in outcome.variables],
        "duals": chance_duals(outcome.rows, outcome.row_duals),
        "method": method,
        "certificates": [] if certificates is None else certificates,
        "lapses": [] if certificates else lapses_of(model, outcome.rows, outcome.is_optimal),
        "objective": outcome.objective,
        "pilots": list(pilots_in(outcome.rows).items()),
    }
    remember(model, record, outcome.recall)
    clear_suffixes(model, suffixes)
    for suffix in suffixes:
        suffix.update(numbers[suffix.local_name])
    status = SolutionStatus.optimal if outcome.is_optimal else SolutionStatus.feasible
    record_solution(model.model(), status, results_listing(outcome, numbers))


def warn_if_unproved(outcome: Outcome) -> None:
    """Warn if the loaded outcome is feasible but not proved optimal, and give its bound."""
    if outcome.is_optimal or outcome.objective is None:
        return
    bound = "No bound on the best objective was proved, so it may be far from the best."
    if outcome.bound is not None:
        side = "below" if outcome.sense > 0 else "above"
        bound = f"No solution has an objective {side} {outcome.bound:.8g}."
    warn(
        f"The loaded solution meets every constraint, but is not proved optimal "
        f"({outcome.message}). Its objective is {outcome.objective:.8g}. {bound}"
    )


def clear_suffixes(model: BlockData, suffixes: list[Suffix]) -> None:
    """Remove the model's entries from the suffixes. A block above keeps those on other parts."""
    for suffix in suffixes:
        if suffix.parent_block() is model:
            suffix.clear()
        else:
            remove_entries(suffix, model)


def suffix_of(model: BlockData, outcome: Outcome, name: str) -> Numbers:
    """What belongs in the suffix of this name. A chance constraint is listed as its block."""
    if name == "slack":
        with values_poked(outcome.variables, outcome.values or ()):
            return [(row, _slack(row)) for row in settled_rows(model)]
    chance = chance_duals(outcome.rows, outcome.row_duals) if name == "dual" else []
    return [*outcome.suffix(name), *((block, sum(duals)) for block, duals in chance)]


def _slack(constraint: ConstraintData) -> float:
    """Return the bound less the body; for a range the farther bound, as Pyomo's interfaces do."""
    if has_entries(constraint.expr):
        return -value(plain_relation_of(constraint)[0][0].smaller)
    body, ends = value(constraint.body), finite_ends(constraint.lb, constraint.ub)[::-1]
    return max((end - body for end in ends if end is not None), key=abs, default=np.inf)


def results_listing(outcome: Outcome, suffixes: dict[str, Numbers]) -> dict[str, ResultsListing]:
    """The values and suffixes as Pyomo's results list them."""
    variables = [(v, {"Value": x}) for v, x in zip(outcome.variables, outcome.values or ())]
    if not suffixes:
        return {"variable": variables}
    found = {id(pair[0]): pair for pair in variables}
    for name, numbers in suffixes.items():
        for part, number in numbers:
            if part.ctype is not Var or id(part) in found:
                found.setdefault(id(part), (part, {}))[1][name[0].upper() + name[1:]] = number
    return {"variable": variables, "constraint": list(found.values())[len(variables) :]}


def chance_duals(
    rows: list[Row], row_duals: list[float] | None
) -> list[tuple[ChanceConstraintData, list[float]]]:
    """Return each chance constraint with the duals of its inequalities, in Pyomo's signs."""
    duals: dict[ChanceConstraintData, list[float]] = {}
    for (block, inequality, _), dual in zip(rows, row_duals or ()):
        duals.setdefault(block, []).append(dual_sign(inequality.sides) * dual)
    return list(duals.items())


def _set_y(rows: list[Row]) -> None:
    """Set the variables `y` of reformulated blocks, whose rows the solve did not use.

    Inequality i, counted from 0, has its norm in y[2i + 1] and its support's term in y[2i + 2].
    """
    place, previous = 0, None
    for block, inequality, request in rows:
        place, previous = place + 2 if block is previous else 1, block
        y = None if generated_of(block) is None else block.component("y")
        if y is None or place not in y:
            continue
        bound, g = request.fit().bound, inequality.g_now()
        if bound.factor is not None:
            spread = bound.factor * g if bound.factor.ndim == 1 else bound.factor @ g
            y[place].set_value(float(np.linalg.norm(spread)))
        if bound.region is not None and place + 1 in y:
            y[place + 1].set_value(float(bound.psi * bound.region.radius(g)))
