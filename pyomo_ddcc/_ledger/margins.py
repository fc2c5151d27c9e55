"""Choosing the margins of one of the ledger's decisions.

A row is one inequality a'g + h <= 0, where a is the random vector. A risky row's margin is a
multiplier k times the standard deviation of a'g. The choice of k affects the cost of the decisions,
but not the ledger's bound on their violations.
"""

import math
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from .._components.measure import Measured
from .._components.random_vector import expectation_of
from .._components.requests import Row
from .._stats.store import Store
from .._types import Array
from ..methods._base import Method, Statistics, Traits, limits_of
from ..methods._bound import Bound, RowBound
from ..methods._deviations import OneDeviation, center_within, unit_directions, usable
from ..methods._paper import worst_case
from ..methods._ranks import samples_above


class _Risky(OneDeviation):
    """The method of a risky decision: one standard deviation, which the multiplier then scales."""

    name = "ledger"


class _Safe(Method):
    """The method of a safe decision: the worst case over `within`, or else over the support."""

    name = "ledger"
    joint = True
    _traits = Traits(assumes_nothing=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        region = limits_of(data)
        assert region is not None
        bound = worst_case(region)
        return RowBound(bound.center, phi=bound.phi, points=bound.points, region=region)


RISKY, SAFE = _Risky(), _Safe()
#: The multiplier of a safe row. It puts the limit just beyond a draw on the edge.
SAFE_MULTIPLIER = 1 + 1e-12


def multipliers(
    constraints: list[list[Row]], directions: list[list[Array] | None], levels: list[float]
) -> list[Array]:
    """Return the k of each constraint's rows at which a share `level` of the samples violate it.

    The constraints are all on one vector. A row whose coefficients depend on variables is judged by
    its direction, which is its coefficients at an earlier solution, if it has one.
    """
    rows = [row for own in constraints for row in own]
    request = next(row.request for row in rows if row.request.vector is not None)
    assert request.vector is not None
    store, starts = request.store, np.cumsum([0, *map(len, constraints)])
    g = np.zeros((len(rows), len(store.labels)))
    last_directions: list[Array | None] = [
        known[i] if known and i < len(known) else None
        for own, known in zip(constraints, directions)
        for i in range(len(own))
    ]
    for i, ((_, row, _), last) in enumerate(zip(rows, last_directions)):
        if row.has_constant_g:
            g[i, list(row.entries)] = row.g_now()
        elif last is not None and len(last) == len(row.entries):
            g[i, list(row.entries)] = last
    center = center_within(store.whole.mean, expectation_of(request.vector).within)
    unit, is_real = unit_directions(store.whole, g, 1e-9 * (np.abs(g) @ store.whole.std))
    is_constant = np.array([row.inequality.has_constant_g for row in rows])
    beyond = [max(samples_above(level, store.seen), 0) for level in levels]
    places = np.maximum(store.seen - 1 - np.array(beyond), 0)  # too small a level gets the largest
    if len(rows) == len(constraints) and is_constant.all() and is_real.all():
        k = _sorted_projections(store, unit)[np.arange(len(rows)), places] + unit @ (
            store.whole.mean - center
        )
    else:
        scores = unit @ (store.samples - center).T
        scores[~is_real] = -np.inf
        if len(rows) > len(constraints):
            scores = np.maximum.reduceat(scores, starts[:-1])
        k = _order_statistics(scores, places)
    # A constraint with no direction yet takes the others' median, or else a normal quantile.
    for i in np.flatnonzero(np.isinf(k)).tolist():
        known = k[np.isfinite(k)]
        k[i] = (
            np.median(known)
            if len(known)
            else -NormalDist().inv_cdf(max(levels[i], 1 / len(store.samples)) / 2)
        )
    k = k.repeat(starts[1:] - starts[:-1])
    k = usable(k, is_constant, np.where(is_constant, 1e-9, 1e-5))
    return [k[start:end] for start, end in pairwise(starts)]


def _sorted_projections(store: Store, unit: Array) -> Array:
    """Return the centred samples along each direction, sorted. This is cached in the store."""
    known, ranked = store.cache.get("ranked", (None, None))
    if known != unit.tobytes():
        ranked = np.sort(unit @ (store.samples - store.whole.mean).T, axis=1)
        store.cache["ranked"] = unit.tobytes(), ranked
    return ranked


def _order_statistics(scores: Array, places: Array) -> Array:
    """Return the score of each row that would be at its place if the row were sorted upwards."""
    first = places.min()
    top = np.sort(np.partition(scores, first, axis=1)[:, first:], axis=1)
    return top[np.arange(len(top)), places - first]


def attained_multiplier(row: Row, point: Measured, was_loosened: bool, widest: float) -> float:
    """Return the largest multiplier with which the row holds at a feasible point.

    A row that did not have to be loosened gets no more than `widest`.
    """
    bound = row.request.fit().bound
    spread = float(bound.margin(point.g[None])[0])
    if not spread or not math.isfinite(point.h):
        return widest
    k = (-point.h - float(point.g @ bound.center)) / spread
    k = k - 1e-9 * abs(k) if row.inequality.has_constant_g else max(0.999 * k, 0.0)
    return k if was_loosened else min(k, widest)
