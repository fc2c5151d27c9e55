"""Judging from the objective's slopes whether another solver has stopped short of the optimum."""

import numpy as np
from pyomo.core import Suffix, value
from pyomo.core.base.objective import ObjectiveData

from .._components.measure import free_variables, read_at_solution
from .._components.sizes import bounds_of
from .._pyomo.components import values_poked


def objective_variation(objective: ObjectiveData) -> float:
    """Return how far the objective moves if all its variables grow or shrink by half.

    A variable at zero moves by 1, and none leaves its bounds.
    """
    variables, here = free_variables(objective.expr), value(objective)
    x = np.array([v.value for v in variables], dtype=float)
    ends = np.array(list(map(bounds_of, variables)))
    steps, variation = np.where(np.abs(x) > 1e-6, x / 2, 1.0), 0.0
    for sign in (1, -1) if variables else ():
        with values_poked(variables, np.clip(x + sign * steps, *ends.T).tolist()):
            try:
                variation = max(
                    variation, abs(float(value(objective.expr, exception=False) or here) - here)
                )
            except (ArithmeticError, TypeError):
                continue
    return variation


def possible_gain(objective: ObjectiveData, duals: Suffix) -> float:
    """Return how much the objective could improve if its variables doubled or went to zero.

    This is a first-order estimate from the reduced costs, which vanish at an optimum.
    """
    rows = [(row, dual) for row, dual in duals.items() if dual and row.active]
    reading = read_at_solution([(objective.expr, 0), *((row.body, 0) for row, _ in rows)])
    table, weights = reading.table, np.array([1.0, *(-dual for _, dual in rows)])
    pulls = table.coefficients * weights[table.owners] * objective.sense
    reduced = np.bincount(table.columns, pulls, len(table.variables) + 1)
    total = 0.0
    for column in set(table.columns[table.owners == 0].tolist()) - {0}:
        x, (low, high) = table.variables[column - 1].value, bounds_of(table.variables[column - 1])
        total += abs(reduced[column]) * min(x - low if reduced[column] > 0 else high - x, abs(x))
    return total
