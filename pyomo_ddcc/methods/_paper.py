"""The methods of Comden, Zamzam and Bernstein, and the baselines that they compare with."""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from statistics import NormalDist
from typing import ClassVar

from .._errors import DDCCError
from .._stats.regions import Region
from ._base import Method, Statistics, Traits, cantelli, least, region_of
from ._bound import Bound
from ._guarantee import Guarantee, Kind

_FIXED_DECISION = Guarantee.of(Kind.FIXED_DECISION)
_PAIR = ("independent_mean", "independent_variance")


@dataclass(frozen=True)
class _Concentration(Method):
    """The paper's confidence region: it fails with probability delta = spare exp(-(w - 2)^2 / 2).

    The corollaries choose w so that delta = alpha / sqrt(N); the theorems take w = N^(1/p).
    """

    p: float | None = None
    _spare: ClassVar[int] = 4
    _least_p: ClassVar[int] = 2

    def __post_init__(self) -> None:
        p = self.p
        if p is not None and not (isinstance(p, Real) and self._least_p < p < math.inf):
            raise DDCCError(
                f"{type(self).__name__}: p={p!r} is out of range. Give a number above "
                f"{self._least_p}, or none to have it chosen from the number of samples."
            )

    def _phi_and_share(self, count: int, alpha: float) -> tuple[float, float]:
        """phi, and delta / alpha."""
        root = math.sqrt(count)
        if self.p is None:
            return (2 + math.sqrt(2 * math.log(self._spare * root / alpha))) / root, 1 / root
        width = math.exp(min(math.log(count) / self.p, 300))
        return width / root, math.exp(math.log(self._spare / alpha) - (width - 2) ** 2 / 2)

    def min_samples(self, alpha: float, dimension: int) -> int:
        if self.p is None:
            return _least_for_corollary(alpha)
        logarithm = self.p * math.log(2 + math.sqrt(2 * math.log(self._spare / alpha)))
        return least(lambda count: math.log(count) > logarithm)


@lru_cache(maxsize=1024)
def _least_for_corollary(alpha: float) -> int:
    def enough(count: int) -> bool:
        return math.log(16 * count) - (math.sqrt(count) - 2) ** 2 < 2 * math.log(alpha)

    return least(enough, start=9)  # the left side falls from here on


class Covariance(_Concentration):
    """The paper's main method: its corollary, or with `p` > 2 its theorem."""

    name = "covariance"
    support = "any"
    _traits = Traits(_FIXED_DECISION, needs_covariances="off a box")

    def constants(self, count: int, alpha: float) -> tuple[float, float]:
        """The paper's phi and kappa."""
        phi, share = self._phi_and_share(count, alpha)
        return phi, 1 / math.sqrt(1 - share)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        phi, kappa = self.constants(data.count, alpha)
        factor = data.std if self.independent else data.factor
        return Bound(data.mean, factor, kappa * cantelli(alpha), phi, math.sqrt(2 * phi))


class IndependentVariance(Covariance):
    """As :class:`Covariance`, from each independent entry's own mean and variance."""

    name = "independent_variance"
    support = "box"
    independent = True
    _traits = Traits(_FIXED_DECISION, partners=_PAIR)


class IndependentMean(_Concentration):
    """From the means and intervals of independent entries alone; `p` > 0 is optional."""

    name = "independent_mean"
    support = "box"
    independent = True
    _traits = Traits(_FIXED_DECISION, partners=_PAIR)
    _spare = 1
    _least_p = 0

    def constants(self, count: int, alpha: float) -> tuple[float, float]:
        """The paper's phi and nu."""
        phi, share = self._phi_and_share(count, alpha)
        return phi, math.log1p((1 - alpha) * share / (1 - share)) / 2

    def bound(self, data: Statistics, alpha: float) -> Bound:
        phi, nu = self.constants(data.count, alpha)
        return Bound(data.mean, phi=phi + 2 * math.sqrt(nu - math.log(alpha) / 2))

    def min_samples(self, alpha: float, dimension: int) -> int:
        return 2 if self.p is None else super().min_samples(alpha, dimension)


@dataclass(frozen=True)
class PlugIn(Method):
    """Cantelli's bound, taking the sample moments for the true ones. No guarantee."""

    name = "plug_in"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, data.factor, cantelli(alpha))


@dataclass(frozen=True)
class Hoeffding(Method):
    """Hoeffding's bound, taking the sample means for the true ones. No guarantee."""

    name = "hoeffding"
    support = "box"
    independent = True

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, 2 * region_of(data).shape, math.sqrt(-math.log(alpha) / 2))


@dataclass(frozen=True)
class Gaussian(Method):
    """The normal quantile, on the sample moments. No guarantee."""

    name = "gaussian"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        if alpha > 0.5:
            raise DDCCError(
                f"method 'gaussian' is not convex at alpha={alpha:g}. alpha is the allowed "
                "probability of violation: give at most 0.5."
            )
        return Bound(data.mean, data.factor, abs(NormalDist().inv_cdf(alpha)))


@dataclass(frozen=True)
class Robust(Method):
    """The worst case over the support, whose epsilon may be as large as alpha."""

    name = "robust"
    support = "any"
    joint = True
    _traits = Traits(
        Guarantee.of(Kind.SUPPORT), reads_samples=False, reads_alpha=False, covers_a_set=True
    )

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return worst_case(region_of(data))


def worst_case(region: Region) -> Bound:
    if region.kind == "polytope":
        return Bound(region.center, points=region.shape)
    return Bound(region.center, phi=1.0)
