"""Steering trial solves: each row's k in mean + k std, from the quantiles at the last solution."""

import numpy as np

from .._components.block import ChanceConstraintData, vector_of
from .._components.measure import NO_ENTRIES, Standing
from .._components.random_vector import store_of
from .._components.requests import Row, by_constraint
from .._types import Array
from ..methods._deviations import usable
from ..methods._steady_quantiles import rank_for_each, steady_quantiles

_NUDGE = 1e-5  # keeps a value that many samples share strictly on the safe side of the limit
LEAST_SPREAD = 100  # a spread counts as real above this multiple of round-off


def samples_in_use(block: ChanceConstraintData) -> Array:
    """Return the constraint's samples, or the part of them that stands in for all."""
    vector = vector_of(block)
    return NO_ENTRIES if vector is None else store_of(vector).samples


def quantile_multipliers(rows: list[Row], last: Standing, ranks: Array, otherwise: Array) -> Array:
    """Return each row's k that puts a given sample on its limit, at the solution `last`.

    `ranks` says for each constraint which sample that is; 1 is the worst. The result is `otherwise`
    if no row has a random term at that solution. Samples on a limit hold, by a small nudge.
    """
    k = np.full(len(rows), np.nan)
    alike: dict[tuple[int, float], dict[int, Array]] = {}
    for (block, span), rank in zip(by_constraint(rows), ranks.tolist()):
        samples, scores = samples_in_use(block), {}
        for place in range(span.start, span.stop):
            point = last.points[place]
            values = point.random_term(samples)
            if (spread := values.std()) > LEAST_SPREAD * point.tolerance:
                scores[place] = (values - values.mean()) / spread
        if len(scores) > 1:
            rank = rank_for_each([scores[p] for p in _binding(last, list(scores))], rank)
        if scores:
            alike.setdefault((len(samples), rank), {}).update(scores)
    for (_, rank), scores in alike.items():
        k[list(scores)] = steady_quantiles(np.array(list(scores.values())), rank)
    # A row without a random term at this solution takes a typical k, ready for the next.
    known = ~np.isnan(k)
    k = np.where(known, k, np.median(k[known]) if known.any() else otherwise)
    return usable(k, np.array([row.inequality.has_constant_g for row in rows]), _NUDGE)


def _binding(last: Standing, places: list[int]) -> list[int]:
    """Return those of the places whose rows bind at the solution, or all of them if none does."""
    points, levels = last
    return [i for i in places if levels[i] + points[i].h > -1e3 * points[i].tolerance] or places
