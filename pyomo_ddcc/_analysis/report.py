"""What each chance constraint promises, and how it stands at the loaded solution."""

from typing import Any

import numpy as np
import pandas as pd

from .._components.block import ChanceConstraintData, generated_of, inequalities_of
from .._components.inequality import dual_sign
from .._components.loaded import last_loaded, measure_loaded
from .._components.measure import Measured, NoSolution, bound_at
from .._components.requests import Row, rows_of
from .._solver.loading import import_suffixes
from ..methods._registry import label_of
from .common import by_constraint, constraints_of
from .guarantees import NONE, Guarantees, weakest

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


def report(model: Any) -> pd.DataFrame:
    """A row for each chance constraint in force, whichever solver produced the point.

    ================= ========================================================================
    `method`          The method behind the loaded solution.
    `guarantee`       In words, with its conditions; it starts with "none" or "in doubt" if so.
    `alpha`           As declared.
    `effective_alpha` What each inequality gets after a relaxed support and a joint split.
    `samples`         How many the method used; after `calibrate`, how many were held out.
    `margin`          What the method adds to the random term's mean, in the constraint's units.
    `slack`           The room left beyond the margin: zero if it binds, negative if violated.
    `dual`            The objective's change per unit of the limit, with Pyomo's sign.
    `violated`        Whether the slack is negative by more than round-off.
    ================= ========================================================================

    A joint constraint shows its tightest inequality and the sum of its duals. What is not known,
    such as the slack before a solve, is NaN.
    """
    blocks = constraints_of(model, "report")
    loaded = last_loaded(model)
    rows = rows_of(blocks, loaded["method"] if loaded else None)
    try:
        points: Any = measure_loaded(rows)
    except NoSolution:
        points = None
    duals = dict(loaded["duals"]) if loaded else {}
    certified = {id(c.block): c for c in (loaded["certificates"] if loaded else ())}
    guarantees = Guarantees(model, rows)
    records = []
    for block, span in by_constraint(rows):
        own = points and points[span]
        certificate = certified.get(id(block))
        if certificate is not None:
            record = certificate.record(own)
        else:
            record = _record(rows[span], own, guarantees)
        dual = duals.get(block) if duals else _imported_dual(block)
        records.append({"alpha": block.alpha, "dual": dual, **record})
    index = pd.Index([block.name for block in blocks], name="constraint")
    return pd.DataFrame(records, index, _COLUMNS).astype({"dual": float})


def _record(
    rows: list[Row], points: list[Measured] | None, guarantees: Guarantees
) -> dict[str, Any]:
    requests = [row.request for row in rows if row.request.vector is not None] or [rows[0].request]
    fit = requests[0].fit()
    record = {
        "method": label_of(requests[0].method),
        "guarantee": weakest(map(guarantees.of, requests)),
        "effective_alpha": fit.alpha,
        "samples": fit.samples,
        "violated": False,
    }
    if points:
        bounds = [bound_at(row, point) for row, point in zip(rows, points)]
        record |= standing(rows, points, bounds)
        if record["violated"]:
            record["guarantee"] = f"{NONE}: the loaded solution violates this constraint"
    return record


def standing(rows: list[Row], points: list[Measured], bounds: list[float]) -> dict[str, Any]:
    """The margin and slack of the tightest row, given what stands in place of each a'g."""
    slacks = np.array([-bound - point.h for bound, point in zip(bounds, points)])
    in_tolerances = slacks / [point.tolerance for point in points]
    i = int(in_tolerances.argmin())
    margin = bounds[i] - float(points[i].g @ rows[i].request.spread()[0])
    return {"margin": margin, "slack": slacks[i], "violated": bool(in_tolerances[i] < -1)}


def _imported_dual(block: ChanceConstraintData) -> float:
    """From another solver, through the model's `dual` suffix."""
    suffix = next((s for s in import_suffixes(block) if s.local_name == "dual"), None)
    generated = generated_of(block)
    if suffix is None or generated is None or generated.limits()[0] not in suffix:
        return np.nan
    parts = zip(inequalities_of(block), generated.limits(), generated.scales)
    return sum(dual_sign(row.sides) * suffix.get(c, np.nan) / scale for row, c, scale in parts)
