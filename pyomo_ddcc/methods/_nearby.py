"""Methods that protect against every distribution near the samples, with a row for each sample."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from .._errors import DDCCError
from ._base import Method, Statistics, Traits
from ._bound import Bound
from ._guarantee import Guarantee, Kind, Proviso
from ._sampled import Scenario


@dataclass(frozen=True)
class _Ball(Method):
    """The base of the methods that take a radius, which it checks."""

    radius: float

    def __post_init__(self) -> None:
        if not (isinstance(self.radius, Real) and 0 <= self.radius < math.inf):
            raise DDCCError(
                f"{type(self).__name__}: radius={self.radius!r} is not a distance. Give a number, "
                "0 or more, in the units of the samples."
            )


class Wasserstein(_Ball):
    """Protects against every distribution within a given distance of the samples.

    Under each of them, the mean of the worst alpha of the outcomes (the CVaR) must meet the limit.
    The guarantee holds if the true distribution is that near, which is yours to judge. It adds a
    row to the model for each sample.

    Args:
        radius: How far the samples may be moved on average, in their own units. This is the type-1
            Wasserstein distance with the Euclidean norm. It is required.

    Raises:
        DDCCError: If `radius` is not a finite number, 0 or more.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.Wasserstein(0.1)
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.5
    """

    name = "wasserstein"
    _traits = Traits(Guarantee.of(Kind.NEARBY, "its radius"))

    def _promise(self) -> Guarantee:
        return Guarantee.of(Kind.NEARBY, f"{self.radius:g}")

    def bound(self, data: Statistics, alpha: float) -> Bound:
        ones, offsets = np.ones(len(data.mean)), data.samples - data.mean
        return Bound(data.mean, ones, self.radius / alpha, points=offsets, tail=alpha)


class Prohorov(_Ball):
    """Requires the constraint to hold at every point within a given distance of a sample.

    The method is Erdoğan and Iyengar's. It has the guarantee of :class:`Scenario` at alpha less the
    radius, for any distribution within that Prohorov distance of the one that was sampled. It adds
    a row to the model for each sample.

    Args:
        radius: Both a distance in the samples' units and a probability: a draw may move this far,
            or with this probability anywhere. It is required.

    Raises:
        DDCCError: If `radius` is not a finite number, 0 or more; or when a model is solved, if it
            is not below alpha or the samples are too few.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.Prohorov(0.05)
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.0
    """

    name = "prohorov"
    joint = True
    _traits = Traits(
        Guarantee.of(Kind.MEAN).adding(Proviso.CONVEX), dimension="decisions", reads_alpha=False
    )

    def _promise(self) -> Guarantee:
        return super()._promise().adding(Proviso.NEAR, self.radius)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        ones = np.ones(len(data.mean))
        return Bound(data.mean, ones, self.radius, points=data.samples - data.mean)

    def min_samples(self, alpha: float, dimension: int) -> int:
        if self.radius >= alpha:
            raise DDCCError(
                f"Prohorov's radius={self.radius:g} is not below alpha={alpha:g}, and it is a "
                "probability as well as a distance. Lower it, or raise alpha."
            )
        return Scenario().min_samples(alpha - self.radius, dimension)
