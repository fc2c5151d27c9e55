"""Methods that protect against every distribution near the samples. Each has a row a sample."""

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
    radius: float

    def __post_init__(self) -> None:
        if not (isinstance(self.radius, Real) and 0 <= self.radius < math.inf):
            raise DDCCError(
                f"{type(self).__name__}: radius={self.radius!r} is not a distance. Give a number, "
                "0 or more, in the units of the samples."
            )


class Wasserstein(_Ball):
    """The worst CVaR over all distributions within `radius` of the samples.

    The distance is the type-1 Wasserstein distance, with the Euclidean norm. The guarantee holds
    if the true distribution is that near, which is yours to judge.
    """

    name = "wasserstein"
    _traits = Traits(Guarantee.of(Kind.NEARBY, "its radius"))

    def _promise(self) -> Guarantee:
        return Guarantee.of(Kind.NEARBY, f"{self.radius:g}")

    def bound(self, data: Statistics, alpha: float) -> Bound:
        ones, offsets = np.ones(len(data.mean)), data.samples - data.mean
        return Bound(data.mean, ones, self.radius / alpha, points=offsets, tail=alpha)


class Prohorov(_Ball):
    """Every point within `radius` of a sample must hold, after Erdoğan and Iyengar.

    It is the scenario bound at alpha less the radius, for any distribution within that Prohorov
    distance of the one that was sampled.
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
