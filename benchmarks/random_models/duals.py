"""Checking duals, reduced costs and slacks against the reference.

Duals need not be unique. But the optimum is convex in the limits and bounds, so right ones never
predict more than a finite difference shows, in any direction.
"""

import numpy as np
import pyomo.environ as pyo

from .model import DisguisedModel
from .reference import Reference

_STEPS = (0.003, -0.003, 0.1, -0.1)


def fault_in_duals(reference: Reference, model: DisguisedModel, tolerance: float) -> str:
    """In words, or empty. `tolerance` is the gap that the solver may leave in the objective."""
    prices = model.prices()
    if prices is None:
        return "they are missing"
    of_limits, of_bounds = prices
    rng = np.random.default_rng(0)
    limits = dict(zip(of_limits, rng.uniform(-1, 1, len(of_limits))))
    bounds = rng.uniform(-1, 1, len(of_bounds)) * reference.problem.is_free
    terms = np.append([of_limits[key] * limits[key] for key in limits], of_bounds * bounds)
    for step in _STEPS:
        moved = {key: step * change for key, change in limits.items()}
        rise = reference.optimum_after(moved, step * bounds) - reference.optimum
        if rise < step * terms.sum() - tolerance - 1e-4 * np.abs(step * terms).sum():
            return f"they predict {step * terms.sum():.6g} for a change of {rise:.6g}"
    return ""


def fault_in_slacks(model: DisguisedModel) -> str:
    suffix = model.pyomo.component("slack")
    for row in model.plain_rows() if isinstance(suffix, pyo.Suffix) else ():
        if not np.isclose(suffix.get(row, np.nan), row.ub - pyo.value(row.body), atol=0):
            return f"{row.name} has the slack {suffix.get(row)}"
    return ""
