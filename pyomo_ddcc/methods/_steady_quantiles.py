"""Estimating high quantiles from few samples, with less noise than a single sample has.

A *score* is a sample's value in standard deviations from the mean, and rank 1 is the largest. The
estimates only shape candidates, which a test then certifies, so they need no proof.
"""

import math

import numpy as np

from .._types import Array

_NEIGHBOURS = np.linspace(-1, 1, 7)


def at_ranks(scores: Array, ranks: Array) -> Array:
    """Return each row's scores at these ranks, which need not be whole numbers.

    Between ranks it interpolates, and below rank 1 it follows an exponential tail.
    """
    size = scores.shape[1]
    count = min(max(math.ceil(ranks.max()) + 1, 6), size)
    top = np.sort(np.partition(scores, size - count, axis=1)[:, -count:], axis=1)[:, ::-1]
    place = np.clip(ranks - 1, 0, count - 1)
    below = place.astype(int)
    inside = top[:, below] + (place - below) * (
        top[:, np.minimum(below + 1, count - 1)] - top[:, below]
    )
    slope = np.maximum(top[:, :6].mean(axis=1) - top[:, min(5, count - 1)], 0.1)
    return inside - slope[:, None] * np.log(np.minimum(ranks, 1))


def near_rank(scores: Array, rank: float) -> Array:
    """Return each row's scores at the rank and at some of its neighbours."""
    return at_ranks(scores, rank * np.exp(_NEIGHBOURS * min(2 / math.sqrt(rank), 0.9)))


def steady_quantiles(near: Array) -> Array:
    """Estimate each row's score at a rank, given what `near_rank` returns.

    The held-out test fails as soon as any one row does, so noise in the estimates is costly. Each
    averages the neighbouring ranks, and moves towards the rows' median by at most its own error.
    """
    own, error = near.mean(axis=1), (near[:, 0] - near[:, -1]) / 3
    # Next to an atom, the neighbours are no noisy copies but other outcomes.
    has_ties = (np.diff(near, axis=1) == 0).any(axis=1)
    pulled = own + np.clip(0.7 * (np.median(own) - own), -error, error)
    return np.where(has_ties, near[:, len(_NEIGHBOURS) // 2], pulled)


def rank_for_each(scores: list[Array], joint_rank: float) -> float:
    """Return the rank for each row of a joint constraint, so that together they have `joint_rank`.

    A sample violates the joint constraint if it violates any row, so each row must allow fewer.
    """
    ranks = 1 + np.argsort(np.argsort(-np.array(scores), axis=1, kind="stable"), axis=1)
    best = np.sort(ranks.min(axis=0))
    # Spread the samples that share a rank over the step up to it.
    first, last = np.searchsorted(best, best), np.searchsorted(best, best, side="right")
    smooth = best - 1 + (np.arange(1, len(best) + 1) - first) / (last - first)
    return float(np.interp(joint_rank, np.arange(len(best) + 1), np.append(0, smooth)))
