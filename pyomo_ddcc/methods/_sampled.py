"""Methods that read the samples themselves."""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import DDCCError
from .._stats.summary import correlation, summarise
from .._types import Array
from ._base import Method, Statistics, Traits, least, scope_of
from ._bound import Bound, RowBound
from ._guarantee import Guarantee, Kind, Proviso
from ._ranks import order_statistic, samples_above

_THINNEST = 1e-6  # the ellipsoid's least half-axis, in standard deviations


@dataclass(frozen=True)
class LearnedEllipsoid(Method):
    """The ellipsoid of Hong, Huang and Lam. Samples 0, 2, 4, ... shape it; the rest size it."""

    name = "learned_ellipsoid"
    joint = True
    _traits = Traits(Guarantee.of(Kind.MEAN).adding(Proviso.JOINTLY), covers_a_set=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return self._around(data.samples, alpha)

    @staticmethod
    def _around(samples: Array, alpha: float) -> Bound:
        shaping, sizing = summarise(samples[::2]), samples[1::2]
        matrix, std = correlation(shaping.covariance)
        if shaping.count <= 2 * len(std):  # too few samples to trust the correlations
            matrix = np.eye(len(std))
        values, vectors = np.linalg.eigh(matrix)
        axes = np.sqrt(np.maximum(values, _THINNEST**2))
        offsets = sizing - shaping.mean
        distances = np.linalg.norm(offsets / np.where(std > 0, std, 1) @ vectors / axes, axis=1)
        distances[offsets[:, std == 0].any(axis=1)] = np.inf
        k = order_statistic(distances, samples_above(alpha, len(sizing)))
        if np.isinf(k):
            raise DDCCError(
                "method 'learned_ellipsoid' found entries that are constant in the samples that "
                "shape it but vary in the others. Give more samples, or use 'support_free'."
            )
        return Bound(shaping.mean, axes[:, None] * vectors.T * std, float(k))

    def min_samples(self, alpha: float, dimension: int) -> int:
        return max(2 * least(lambda count: samples_above(alpha, count) >= 0), 4)


class OwnEllipsoid(LearnedEllipsoid):
    """On the constraint's own entries, which makes it smaller where the vector has many more."""

    name = "learned_ellipsoid(own entries)"
    _traits = Traits(Guarantee.of(Kind.MEAN), covers_a_set=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        scope = scope_of(data)
        own = self._around(data.samples[:, scope], alpha)
        center, factor = data.mean.copy(), np.zeros((len(scope), len(data.mean)))
        center[scope], factor[:, scope] = own.center, own.factor
        return Bound(center, factor, own.k)


@dataclass(frozen=True)
class CVaR(Method):
    """The mean of the worst alpha of the samples must hold. No guarantee; a row a sample."""

    name = "cvar"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, points=data.samples - data.mean, tail=alpha)


@dataclass(frozen=True)
class Scenario(Method):
    """Every sample must hold. The guarantee needs a convex model, and a row a sample."""

    name = "scenario"
    joint = True
    _traits = Traits(
        Guarantee.of(Kind.MEAN).adding(Proviso.CONVEX), dimension="decisions", reads_alpha=False
    )

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, points=data.samples - data.mean)

    def min_samples(self, alpha: float, dimension: int) -> int:
        return least(lambda count: samples_above(alpha, count) + 1 >= dimension)


@dataclass(frozen=True)
class SampleApproximation(Method):
    """At most alpha of the samples may fail, by a binary for each distinct one. No guarantee."""

    name = "saa"
    joint = True
    _traits = Traits(by_binaries=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, points=data.samples - data.mean, tail=alpha)


def may_fail(alpha: float, count: int) -> int:
    return min(math.floor(alpha * count + 1e-9), count - 1)


class CountingBound(RowBound):
    """The largest of `points @ g` once the largest `tail` share is left out. It is not convex."""

    def margin(self, g: Array) -> Array:
        assert self.points is not None
        return order_statistic(g @ self.points.T, may_fail(self.tail, len(self.points)))
