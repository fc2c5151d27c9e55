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
        """Return phi, and the share of alpha that the confidence region's failure takes."""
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
    """The paper's main method: a margin from the mean, the covariance and the support.

    The support pays for the error in the estimated moments, so about 30 samples are enough, but the
    margin is wide until there are thousands. Its guarantee is proved for a decision that is fixed
    before the samples are seen. Its name is "covariance".

    Args:
        p: A number above 2 that selects the paper's theorem; a larger one needs more samples. The
            default, None, selects its corollary, which sets the constants from the number of
            samples.

    Raises:
        DDCCError: If `p` is out of range; or when a model is solved, if the vector has no support
            or too few samples.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).exponential(0.5, 20_000)
        >>> m.demand = RandomVector(samples, Box(0, 10))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.3, method=methods.Covariance()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        3.0
    """

    name = "covariance"
    support = "any"
    _traits = Traits(_FIXED_DECISION, needs_covariances="off a box")

    def constants(self, count: int, alpha: float) -> tuple[float, float]:
        """Return the paper's two allowances for the error in the estimated moments.

        Args:
            count: The number of samples.
            alpha: The allowed probability of violation.

        Returns:
            phi, the multiple of the support's radius in the margin, and kappa, the factor on the
            standard deviation. With more samples they tend to 0 and 1.
        """
        phi, share = self._phi_and_share(count, alpha)
        return phi, 1 / math.sqrt(1 - share)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        phi, kappa = self.constants(data.count, alpha)
        factor = data.std if self.independent else data.factor
        return Bound(data.mean, factor, kappa * cantelli(alpha), phi, math.sqrt(2 * phi))


class IndependentVariance(Covariance):
    """The paper's method for independent entries, from each one's mean and variance.

    It has the margin and the guarantee of :class:`Covariance`, but needs no covariances, so each
    entry may be summarised separately. Its name is "independent_variance".

    Args:
        p: A number above 2 that selects the paper's theorem; a larger one needs more samples. The
            default, None, selects its corollary, which sets the constants from the number of
            samples.

    Raises:
        DDCCError: If `p` is out of range; or when a model is solved, if the vector's support is not
            a :class:`~pyomo_ddcc.Box` or the samples are too few.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).exponential(0.5, 20_000)
        >>> m.demand = RandomVector(samples, Box(0, 10))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.3, method=methods.IndependentVariance()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        3.0
    """

    name = "independent_variance"
    support = "box"
    independent = True
    _traits = Traits(_FIXED_DECISION, partners=_PAIR)


class IndependentMean(_Concentration):
    """The paper's method for independent entries, from each one's mean and interval alone.

    Its guarantee is proved for a decision that is fixed before the samples are seen. Its name is
    "independent_mean".

    Args:
        p: A number above 0 that selects the paper's theorem; a larger one needs more samples. The
            default, None, selects its corollary, which sets the constants from the number of
            samples.

    Raises:
        DDCCError: If `p` is out of range; or when a model is solved, if the vector's support is not
            a :class:`~pyomo_ddcc.Box` or the samples are too few.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).exponential(0.5, 20_000)
        >>> m.demand = RandomVector(samples, Box(0, 10))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.3, method=methods.IndependentMean()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        8.5
    """

    name = "independent_mean"
    support = "box"
    independent = True
    _traits = Traits(_FIXED_DECISION, partners=_PAIR)
    _spare = 1
    _least_p = 0

    def constants(self, count: int, alpha: float) -> tuple[float, float]:
        """Return the paper's two allowances for the error in the estimated means.

        Args:
            count: The number of samples.
            alpha: The allowed probability of violation.

        Returns:
            phi and nu. Both widen the margin, and tend to 0 with more samples.
        """
        phi, share = self._phi_and_share(count, alpha)
        return phi, math.log1p((1 - alpha) * share / (1 - share)) / 2

    def bound(self, data: Statistics, alpha: float) -> Bound:
        phi, nu = self.constants(data.count, alpha)
        return Bound(data.mean, phi=phi + 2 * math.sqrt(nu - math.log(alpha) / 2))

    def min_samples(self, alpha: float, dimension: int) -> int:
        return 2 if self.p is None else super().min_samples(alpha, dimension)


@dataclass(frozen=True)
class PlugIn(Method):
    """A margin that suits any distribution with the samples' mean and covariance.

    It is Cantelli's bound, of ``sqrt((1 - alpha) / alpha)`` standard deviations. It takes the
    estimated moments for the true ones, so it has no guarantee. Its name is "plug_in", and it takes
    no arguments.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.PlugIn()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        13.7
    """

    name = "plug_in"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, data.factor, cantelli(alpha))


@dataclass(frozen=True)
class Hoeffding(Method):
    """A margin from Hoeffding's inequality, for independent entries that lie in intervals.

    It takes the samples' means for the true ones, so it has no guarantee. Its name is "hoeffding",
    and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, if the vector's support is not a
            :class:`~pyomo_ddcc.Box`.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).exponential(0.5, 20_000)
        >>> m.demand = RandomVector(samples, Box(0, 10))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.3, method=methods.Hoeffding()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        8.3
    """

    name = "hoeffding"
    support = "box"
    independent = True

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, 2 * region_of(data).shape, math.sqrt(-math.log(alpha) / 2))


@dataclass(frozen=True)
class Gaussian(Method):
    """The margin that would be exact if the vector were normal, with the samples' moments.

    It has no guarantee, and serves as a baseline. Its name is "gaussian", and it takes no
    arguments.

    Raises:
        DDCCError: When a model is solved, if alpha is above 0.5, where it is not convex.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.Gaussian()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        8.8
    """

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
    """Requires the constraint to hold for every value in the support.

    The margin does not depend on the samples. The constraint fails only if a draw leaves the
    support, so the support's epsilon may be as large as alpha. Its name is "robust", and it takes
    no arguments.

    Raises:
        DDCCError: When a model is solved, if there is no support or its epsilon exceeds alpha.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).exponential(0.5, 20_000)
        >>> m.demand = RandomVector(samples, Box(0, 10))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.3, method=methods.Robust()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.0
    """

    name = "robust"
    support = "any"
    joint = True
    _traits = Traits(
        Guarantee.of(Kind.SUPPORT), reads_samples=False, reads_alpha=False, covers_a_set=True
    )

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return worst_case(region_of(data))


def worst_case(region: Region) -> Bound:
    """Return the bound that holds for every value in the region."""
    if region.kind == "polytope":
        return Bound(region.center, points=region.shape)
    return Bound(region.center, phi=1.0)
