"""Finding big-Ms: how far an inequality can be broken within the bounds of its variables."""

import math

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .._components.block import title_of
from .._components.inequality import Inequality, relation_of
from .._components.inventory import Inventory
from .._components.measure import free_variables
from .._components.nodes import has_entries
from .._components.requests import Row
from .._components.sizes import Gauge, bounds_of, finite_ends
from .._conic.program import INFINITE
from .._errors import DDCCError, listing
from .._pyomo.expressions import Expression
from .._types import Array

_PASSES = 3


def largest_excesses(model: BlockData, row: Inequality, samples: Array) -> Array:
    """Return for each sample the most that a'g + h can be, or raise if nothing limits it."""
    weights = np.column_stack([samples, np.ones(len(samples))])
    gauge = Gauge()
    parts = [gauge.terms(part) for part in (*row.g, row.h)]
    variables = list(gauge.reader.variables)
    low, high = _column_bounds(variables)
    if not np.isfinite([low, high]).all():
        low, high = _implied_bounds(model, variables)
    matrix = np.zeros((len(parts), len(low)))
    for line, terms in zip(matrix, parts):
        line[list(terms or ())] = list((terms or {}).values())
    slopes = weights @ matrix
    reach = slopes * np.where(slopes > 0, high, np.where(slopes < 0, low, 0))
    excess = reach.sum(axis=1)
    unlimited = [variables[j - 1].name for j in np.flatnonzero(np.isinf(reach).any(axis=0)) if j]
    for weight, part, terms in zip(weights.T, (*row.g, row.h), parts):
        if terms is None:
            least, most = compute_bounds_on_expr(part)
            least, most = -np.inf if least is None else least, np.inf if most is None else most
            excess += weight * np.where(weight > 0, most, np.where(weight < 0, least, 0))
            unlimited += [v.name for v in free_variables(part) if None in v.bounds]
    if (excess == np.inf).any():
        raise DDCCError(
            f"method 'saa' takes its big-Ms from the variables' bounds, but {listing(unlimited)} "
            "can break the inequality without limit. Give bounds, as tight as you can."
        )
    return excess


def _column_bounds(variables: list[VarData]) -> tuple[Array, Array]:
    """Return the lower and upper bounds by column, where column 0 is the constant 1."""
    ends = [(1.0, 1.0), *((v.value, v.value) if v.fixed else bounds_of(v) for v in variables)]
    low, high = np.array(ends, dtype=float).T
    return np.where(low > -INFINITE, low, -np.inf), np.where(high < INFINITE, high, np.inf)


def _implied_bounds(model: BlockData, variables: list[VarData]) -> tuple[Array, Array]:
    """Return the bounds by column, tightened by the linear constraints, such as a budget."""
    gauge, rows = Gauge(), []
    for variable in variables:
        gauge.terms(variable)
    for constraint in Inventory(model).constraints:
        pairs, is_equality = relation_of(constraint)
        for smaller, larger, *_ in pairs:
            if not has_entries(smaller, larger) and (terms := gauge.terms(smaller - larger)):
                columns, c = np.array(list(terms)), np.array(list(terms.values()))
                signs = (1, -1) if is_equality else (1,)
                rows += [(columns[c != 0], sign * c[c != 0]) for sign in signs]
    low, high = _column_bounds(gauge.reader.variables)
    for columns, c in rows * _PASSES:
        least = c * np.where(c > 0, low[columns], high[columns])
        is_open = np.isinf(least)
        if is_open.sum() < 2:
            closed = np.where(is_open, 0, least)
            limits = (closed - closed.sum()) / c
            # A variable gets a limit only if all the other terms have a least value.
            known = (is_open | ~is_open.any()) & (columns > 0)
            np.minimum.at(high, columns[known & (c > 0)], limits[known & (c > 0)])
            np.maximum.at(low, columns[known & (c < 0)], limits[known & (c < 0)])
    return low[: len(variables) + 1], high[: len(variables) + 1]


def largest_excess(row: Row, multiplier: float = 1.0) -> float:
    """Return an upper limit on how far the row's bound can be broken, which may be infinite."""
    inequality, bound = row.inequality, row.request.fit().bound
    low, high = np.array([_range_of(part) for part in (*inequality.g, inequality.h)]).T
    if inequality.has_constant_g:
        return float(high[-1] + bound.level(low[None, :-1], multiplier)[0])
    # A level is at most the sum of those along each entry. The linear form needs some room too.
    axes = np.eye(len(inequality.g))
    down, up = (bound.level(sign * axes, 2 * multiplier) for sign in (-1, 1))
    with np.errstate(invalid="ignore"):
        ends = [np.where(g < 0, -down, up) * g for g in (low[:-1], high[:-1])]
    return float(high[-1] + np.where(np.isnan(ends), 0, ends).max(axis=0).sum())


def _range_of(expression: Expression) -> tuple[float, float]:
    low, high = finite_ends(*compute_bounds_on_expr(expression))
    return -math.inf if low is None else low, math.inf if high is None else high


def unbounded(row: Row) -> DDCCError:
    """Return the error for a row in a disjunct that has no finite big-M."""
    variables = free_variables(*row.inequality.g, row.inequality.h)
    names = [v.name for v in variables if None in finite_ends(*v.bounds)]
    return DDCCError(
        f"{title_of(row.block)}: big-M cannot relax it in its disjunct, since nothing limits by "
        f"how much it can be broken. Give bounds to {listing(names) or 'its terms'}; a bound of "
        "1e20 counts as none."
    )
