"""`report`, which says what each chance constraint promises, and how near its limit it is."""

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from .._components.block import ChanceConstraintData, generated_of, inequalities_of
from .._components.certificate import Finding, Room, rooms_of
from .._components.guarantees import Guarantees
from .._components.inequality import dual_sign
from .._components.measure import NoSolution
from .._components.requests import Request, by_constraint
from .._components.rewrites import constraints_of
from .._components.solution_record import (
    SolutionRecord,
    last_loaded,
    measure_loaded,
    rows_as_solved,
)
from .._forms.levels import levels_at
from .._solver.loading import import_suffixes
from ..methods._guarantee import Guarantee, Lapse, weakest
from ..methods._registry import label_of
from .display import Report, detail_index

_COLUMNS = [
    "method",
    "guarantee",
    "alpha",
    "effective_alpha",
    "samples",
    "margin",
    "slack",
    "dual",
    "violated",
]
_UNKNOWN = Room(np.nan, np.nan, 0.0)


def report(model: BlockData, detail: bool = False) -> pd.DataFrame:
    """Show what each chance constraint promises, and how near its limit the loaded solution is.

    It works whichever solver produced the solution. What is not known, such as the slack before a
    solve, is NaN.

    Args:
        model: A Pyomo model with chance constraints.
        detail: If True, a joint constraint has a row for each inequality, numbered from 0, with its
            `expression`. By default it has one row, with its tightest inequality and the sum of its
            duals.

    Returns:
        A DataFrame with a row for each chance constraint in force. It prints in a short form, with
        the violated and binding rows first, but has all of these columns.

        - `method` is the method behind the loaded solution; for "auto", the one that it chose.
        - `guarantee` is the promise in words, with its conditions. It starts with "none" if there
          is none, and with "in doubt" if the data speak against a condition.
        - `alpha` is the allowed probability of violation, as declared.
        - `effective_alpha` is what each inequality gets of it, after a relaxed support has taken
          its share and a joint constraint has split the rest. Methods that cover all inequalities
          at once, such as "tuned", do not split it.
        - `samples` is how many the method used; after `calibrate`, how many were held out.
        - `margin` is what the method adds to the random term's mean, in the constraint's units.
        - `slack` is the room left beyond the margin: zero if it binds, negative if violated.
        - `dual` is the objective's change per unit of the limit, with Pyomo's sign. For a joint
          constraint it is the sum, in which opposite signs cancel, so use `detail`.
        - `violated` says whether the slack is negative by more than round-off.

    Raises:
        DDCCError: If the model has no chance constraint, or if a constraint's method cannot be used
            with its samples.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import report
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> row = report(m).loc["cover"]
        >>> print(row["method"], row["samples"], round(row["margin"], 1), row["violated"])
        quantile 200 39.4 False
    """
    with PauseGC():
        return _report(model, detail)


def _report(model: BlockData, detail: bool) -> pd.DataFrame:
    blocks, loaded = constraints_of(model, "report"), last_loaded(model)
    # Many constraints share a guarantee, so each is put into words once. It is kept beside its
    # words so that its id cannot be reused.
    records, words = [], {}
    parts = zip(blocks, findings(model, blocks, loaded), duals_of(blocks, loaded))
    for block, found, row_duals in parts:
        guarantee = found.guarantee
        if id(guarantee) not in words:
            words[id(guarantee)] = guarantee, str(guarantee)
        _, text = words[id(guarantee)]
        shared = (found.method, text, block.alpha, found.effective_alpha, found.samples)
        if detail:
            for room, dual in zip(found.rooms or [_UNKNOWN] * len(row_duals), row_duals):
                is_violated = room.excess > 1 if found.rooms else found.is_violated
                records.append((*shared, room.margin, room.slack, dual, is_violated))
        else:
            room = max(found.rooms, key=lambda room: room.excess, default=_UNKNOWN)
            records.append((*shared, room.margin, room.slack, sum(row_duals), found.is_violated))
    if not detail:
        return Report(records, pd.Index([b.name for b in blocks], name="constraint"), _COLUMNS)
    index, expressions = detail_index(blocks)
    table = Report(records, index, _COLUMNS)
    table["expression"] = expressions
    return table


def findings(
    model: BlockData, blocks: list[ChanceConstraintData], loaded: SolutionRecord | None
) -> list[Finding]:
    """Return each constraint's method, guarantee, margins and slacks at the loaded solution.

    If `calibrate` or a ledger left a certificate for a constraint, the finding comes from that.
    """
    rows = rows_as_solved(blocks, loaded)
    certified = {id(c.block): c for c in (loaded["certificates"] if loaded else ())}
    try:
        points = measure_loaded(rows)
    except NoSolution:
        points = []
    places = [
        i
        for i, row in enumerate(rows)
        if points and id(row.block) not in certified and not row.request.is_curved
    ]
    declared, at = [rows[i] for i in places], [points[i] for i in places]
    rooms = dict(zip(places, rooms_of(declared, at, levels_at(declared, at))))
    guarantees, found, alike = Guarantees(model, loaded), [], {}
    for block, span in by_constraint(rows):
        if (certificate := certified.get(id(block))) is not None:
            found.append(certificate.finding_at(points[span]))
            continue
        if rows[span.start].request.is_curved:
            found.append(
                Finding("simulation", Guarantee.lapsed(Lapse.UNTESTED), block.alpha, 0, [])
            )
            continue
        requests = tuple(row.request for row in rows[span])
        if requests not in alike:
            alike[requests] = _method_used(requests)
        own = [rooms[i] for i in range(span.start, span.stop)] if points else []
        method, alpha, samples = alike[requests]
        guarantee = weakest(map(guarantees.of, rows[span]))
        if is_violated := any(room.excess > 1 for room in own):
            guarantee = Guarantee.lapsed(Lapse.VIOLATED)
        found.append(Finding(method, guarantee, alpha, samples, own, is_violated))
    return found


def _method_used(requests: tuple[Request, ...]) -> tuple[str, float, int]:
    """Return the name of a constraint's method, its effective alpha and its number of samples."""
    random = [request for request in requests if request.vector is not None]
    fits = [request.fit() for request in random or requests[:1]]
    names = dict.fromkeys(label_of(fit.method) for fit in fits)
    return ", ".join(names), fits[0].alpha, fits[0].samples


def duals_of(
    blocks: list[ChanceConstraintData], loaded: SolutionRecord | None
) -> list[list[float]]:
    """Return for each constraint the dual of each of its inequalities, or NaN where unknown."""
    recorded = dict(loaded["duals"]) if loaded else {}
    return [recorded.get(block) or _imported_duals(block) for block in blocks]


def _imported_duals(block: ChanceConstraintData) -> list[float]:
    """Return each inequality's dual as another solver left it in the `dual` suffix, or NaN."""
    rows, generated = inequalities_of(block), generated_of(block)
    suffixes = () if generated is None else import_suffixes(block)
    suffix = next((s for s in suffixes if s.local_name == "dual"), None)
    if suffix is None or generated is None:
        return [np.nan] * len(rows)
    parts = zip(rows, generated.limits(), generated.scales)
    return [dual_sign(row.sides) * suffix.get(c, np.nan) / scale for row, c, scale in parts]
