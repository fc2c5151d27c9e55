"""The arithmetic of moments: summarise a block, pool two summaries, take a square root."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._types import Array
from .regions import BoxRegion, Region, triangular

_ROWS_PER_FOLD = 64
_ROUND_OFF = 2e-15  # as a fraction of the largest eigenvalue


@dataclass(slots=True, eq=False)
class Summary:
    """The count, mean, covariance and extremes of some samples.

    Stores share summaries, so one must never be changed once it is made.
    """

    count: float | Array  # a number, or one for each entry where they are independent
    mean: Array
    covariance: Array  # divided by the count
    low: Array | None = None  # the extremes of each entry, where known
    high: Array | None = None
    independent: bool = False  # the covariances between entries were never measured

    @property
    def least_count(self) -> float:
        return self.count.min() if isinstance(self.count, np.ndarray) else self.count

    @property
    def std(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def reordered(self, order: list[int]) -> "Summary":
        """Return the summary of the entries at these positions, in this order."""
        low, high = (None if end is None else end[order] for end in (self.low, self.high))
        count = self.count[order] if isinstance(self.count, np.ndarray) else self.count
        covariance = self.covariance[np.ix_(order, order)]
        return Summary(count, self.mean[order], covariance, low, high, self.independent)

    def deviations(self, entries: list[int], g: Array) -> Array:
        """Return the standard deviation of a'g for each row of g, where a is the given entries."""
        covariance = self.covariance
        if len(entries) < len(covariance):
            covariance = covariance[np.ix_(entries, entries)]
        return np.sqrt(np.maximum(np.add.reduce(g @ covariance * g, axis=1), 0))

    def faded(self, factor: float) -> "Summary":
        """Return the summary with every sample's weight multiplied by the factor."""
        return replace(self, count=self.count * factor)

    def surely_within(self, region: Region) -> bool:
        """Tell whether the extremes prove that every sample lies in the region."""
        if self.low is None or self.high is None or not isinstance(region, BoxRegion):
            return False
        low, high = region.padded_ranges
        return bool(((self.low >= low) & (self.high <= high)).all())


def summarise(block: Array, weights: Array | None = None) -> Summary:
    """Summarise a block that has a sample in each row. With weights, the count is their sum."""
    # Shifting by a sample keeps a constant column exact and a large mean harmless.
    centred = block - block[0]
    count: float = len(block)
    if weights is None:
        shift = np.ones(len(block)) @ centred / count
        centred -= shift
    else:
        count = float(weights.sum())
        shift = weights @ centred / count
        centred = (centred - shift) * np.sqrt(weights)[:, None]
    return Summary(count, block[0] + shift, centred.T @ centred / count, *_extremes(block))


def _extremes(block: Array) -> tuple[Array, Array]:
    rows, size = block.shape
    if rows < 8 * _ROWS_PER_FOLD or not block.flags.c_contiguous:
        columns = np.ascontiguousarray(block.T)
        return np.minimum.reduce(columns, 1), np.maximum.reduce(columns, 1)
    # NumPy reduces a few long rows much faster than many short ones.
    whole = rows - rows % _ROWS_PER_FOLD
    folded, rest = block[:whole].reshape(-1, _ROWS_PER_FOLD * size), block[whole:]
    low = np.vstack([folded.min(axis=0).reshape(-1, size), rest]).min(axis=0)
    return low, np.vstack([folded.max(axis=0).reshape(-1, size), rest]).max(axis=0)


def summarise_inside(block: Array, whole: Summary, region: Region) -> Summary | None:
    """Summarise the block's samples that lie in the region, or return None if none does.

    `whole` is the summary of the block, and is itself returned if all of them do.
    """
    if whole.surely_within(region):
        return whole
    inside = region.contains(block)
    if inside.all():
        return whole
    return summarise(block[inside]) if inside.any() else None


@overload
def pool(a: Summary | None, b: Summary) -> Summary: ...
@overload
def pool(a: Summary | None, b: Summary | None) -> Summary | None: ...
def pool(a: Summary | None, b: Summary | None) -> Summary | None:
    """Summarise both sets of samples together, by Chan's update. None stands for no samples."""
    if a is None or b is None:
        return a or b
    count = a.count + b.count
    share = b.count / count
    step = b.mean - a.mean
    independent = a.independent or b.independent
    if independent:
        variance = (1 - share) * (a.covariance.diagonal() + share * step**2)
        covariance = np.diag(variance + share * b.covariance.diagonal())
    else:
        covariance = (1 - share) * (a.covariance + step[:, None] * (share * step))
        covariance += share * b.covariance
    low = None if a.low is None or b.low is None else np.minimum(a.low, b.low)
    high = None if a.high is None or b.high is None else np.maximum(a.high, b.high)
    return Summary(count, a.mean + share * step, covariance, low, high, independent)


def columns_of(samples: Array, entries: Sequence[int]) -> Array:
    """Return these columns, given in rising order, without a copy if they are all."""
    return samples if len(entries) == samples.shape[1] else samples[:, entries]


def is_round_off(difference: Array, mean: Array) -> Array:
    """Tell where a difference between samples, or their spread, is only round-off in the mean."""
    return np.abs(difference) <= 1e-14 * np.abs(mean)


def correlation(covariance: Array) -> tuple[Array, Array]:
    """Return the correlation matrix and the standard deviations. A constant entry gives zeros."""
    std = np.sqrt(covariance.diagonal())
    divisor = np.where(std > 0, std, 1.0)
    return covariance / divisor / divisor[:, None], std


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """A correlation matrix's standard deviations along its axes, largest first, and those axes.

    A deviation is zero where floats cannot tell it from zero. Left as round-off, it would give
    a solver directions that are almost free, along which it loses its way.
    """
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    return np.sqrt(np.where(values > _ROUND_OFF * values[0], values, 0)), vectors.T


def is_clearly_regular(factor: Array, variances: Array) -> bool:
    """Tell whether a covariance is far from singular, given its triangular factor.

    It is if each entry has some variance that the entries before it do not explain.
    """
    return bool((factor.diagonal() ** 2 > 1e-7 * variances).all())


def square_root(covariance: Array) -> Array:
    """Return an upper-triangular F with F'F = covariance, whatever the rank and the scales."""
    factor, failed = dpotrf(covariance)
    if not failed and is_clearly_regular(factor, covariance.diagonal()):
        return factor
    matrix, std = correlation(covariance)
    deviations, axes = principal_axes(matrix)
    return triangular(deviations[:, None] * axes * std)
