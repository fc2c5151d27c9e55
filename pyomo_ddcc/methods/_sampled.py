"""Methods that read the samples themselves, rather than only their moments."""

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
    """Requires the constraint to hold on an ellipsoid that contains 1 - alpha of the draws.

    The method is Hong, Huang and Lam's. Samples 0, 2, 4, ... give the ellipsoid's shape, and the
    others its size. It is guaranteed, also for all constraints on the vector together, and suits
    vectors with few entries. Its name is "learned_ellipsoid", and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, if the samples were not kept or are fewer than about 2 /
            alpha, or if an entry varies only in the half that gives the size.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.LearnedEllipsoid()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        9.9
    """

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
    """A learned ellipsoid on the constraint's own entries, which `auto` may choose.

    It is smaller where the vector has many more entries.
    """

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
    """Requires the mean of the worst alpha of the samples to meet the limit.

    That mean is the conditional value at risk. The method has no guarantee, and adds a row to the
    model for each sample. Its name is "cvar", and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, if the samples were not kept.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.CVaR()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        9.5
    """

    name = "cvar"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, points=data.samples - data.mean, tail=alpha)


@dataclass(frozen=True)
class Scenario(Method):
    """Requires the constraint to hold for every sample.

    It is guaranteed if the model is convex with one optimum, and uses the samples in no other way.
    It adds a row to the model for each sample. Its name is "scenario", and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, if the samples were not kept or are fewer than about the
            number of decisions divided by alpha.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.Scenario()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.0
    """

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
    """The method "saa", which lets at most alpha of the samples fail.

    It takes a binary variable for each distinct sample, and has no guarantee.
    """

    name = "saa"
    joint = True
    _traits = Traits(by_binaries=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, points=data.samples - data.mean, tail=alpha)


def may_fail(alpha: float, count: int) -> int:
    """Return how many of `count` samples may fail under `saa`. At least one has to hold."""
    return min(math.floor(alpha * count + 1e-9), count - 1)


class CountingBound(RowBound):
    """The largest of `points @ g` once the largest `tail` share is left out. It is not convex."""

    def margin(self, g: Array) -> Array:
        assert self.points is not None
        return order_statistic(g @ self.points.T, may_fail(self.tail, len(self.points)))
