"""Steering trial solves: each row's k in mean + k std, from the quantiles at the last solution."""

from collections.abc import Iterator

import numpy as np

from .._components.block import ChanceConstraintData, vector_of
from .._components.measure import NO_ENTRIES, Measured, Standing, random_terms
from .._components.random_vector import store_of
from .._components.requests import Row, by_constraint
from .._stats.regions import triangular
from .._types import Array
from ..methods._deviations import usable
from ..methods._steady_quantiles import near_rank, rank_for_each, steady_quantiles

_NUDGE = 1e-5  # keeps a value that many samples share strictly on the safe side of the limit
LEAST_SPREAD = 100  # a spread counts as real above this multiple of round-off


def samples_in_use(block: ChanceConstraintData) -> Array:
    """Return the constraint's samples, or the part of them that stands in for all."""
    vector = vector_of(block)
    return NO_ENTRIES if vector is None else store_of(vector).samples


def samples_of(rows: list[Row]) -> list[Array]:
    """Return `samples_in_use` for each constraint, as one object for each vector."""
    known: dict[int, Array] = {}
    found = []
    for block, _ in by_constraint(rows):
        if (key := id(vector_of(block))) not in known:
            known[key] = samples_in_use(block)
        found.append(known[key])
    return found


def spreads_of(rows: list[Row], points: list[Measured]) -> Array:
    """Return the standard deviation of each row's random term, or 0 where that is round-off."""
    alike: dict[int, list[int]] = {}
    for place, row in enumerate(rows):
        alike.setdefault(id(row.request.vector), []).append(place)
    spreads = np.zeros(len(rows))
    for places in alike.values():
        if rows[places[0]].request.vector is not None:
            samples = rows[places[0]].request.store.samples
            centred = samples - samples.mean(axis=0)
            if len(places) > centred.shape[1]:  # the same spreads, from fewer rows
                centred = triangular(centred)
            for some, values in random_terms([points[i] for i in places], centred):
                spreads[[places[i] for i in some]] = (
                    np.linalg.norm(values, axis=1) / len(samples) ** 0.5
                )
    return spreads * (spreads > LEAST_SPREAD * np.array([point.tolerance for point in points]))


def _scores(points: list[Measured], samples: Array) -> Iterator[tuple[list[int], Array]]:
    """Do as `random_terms`, in standard deviations from the mean."""
    for places, values in random_terms(points, samples - samples.mean(axis=0)):
        values /= np.sqrt(np.einsum("ij,ij->i", values, values) / len(samples))[:, None]
        yield places, values


def quantile_multipliers(rows: list[Row], last: Standing, ranks: Array, otherwise: Array) -> Array:
    """Return each row's k that puts a given sample on its limit, at the solution `last`.

    `ranks` says for each constraint which sample that is; 1 is the worst. The result is `otherwise`
    if no row has a random term at that solution. Samples on a limit hold, by a small nudge.
    """
    k = np.full(len(rows), np.nan)
    spreads = spreads_of(rows, last.points).tolist()
    alike: dict[tuple[int, float], dict[int, tuple[Array, list[int]]]] = {}
    constraints = zip(by_constraint(rows), samples_of(rows), ranks.tolist())
    for (_, span), samples, rank in constraints:
        places = [place for place in range(span.start, span.stop) if spreads[place]]
        if len(places) > 1:
            binding = _scores([last.points[i] for i in _binding(last, places)], samples)
            rank = rank_for_each(list(np.vstack([own for _, own in binding])), rank)
        alike.setdefault((len(samples), rank), {}).setdefault(id(samples), (samples, []))[1].extend(
            places
        )
    for (_, rank), tables in alike.items():
        order, near = [], []
        for samples, places in tables.values():
            for some, scores in _scores([last.points[i] for i in places], samples):
                order += [places[i] for i in some]
                near.append(near_rank(scores, rank))
        if order:
            k[order] = steady_quantiles(np.vstack(near))
    # A row without a random term at this solution takes a typical k, ready for the next.
    known = ~np.isnan(k)
    k = np.where(known, k, np.median(k[known]) if known.any() else otherwise)
    return usable(k, np.array([row.inequality.has_constant_g for row in rows]), _NUDGE)


def _binding(last: Standing, places: list[int]) -> list[int]:
    """Return those of the places whose rows bind at the solution, or all of them if none does."""
    points, levels = last
    return [i for i in places if levels[i] + points[i].h > -1e3 * points[i].tolerance] or places
