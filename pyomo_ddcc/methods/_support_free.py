"""Guarantees from the moments alone, for all decisions at once. Proofs: docs/guarantees.md."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import bdtrc, gammaln, logsumexp

from .._types import Array
from ._base import Method, Statistics, Traits, least
from ._bound import Bound
from ._guarantee import Guarantee, Kind

_DELTA_SHARES = (0.1, 0.03, 0.01, 0.003, 0.001)
_GHOST_RATIOS = (4, 16, 64)
_EXACT_TERMS = 64


@dataclass(frozen=True)
class SampledChebyshev(Method):
    """A guaranteed margin from Chebyshev's inequality for an estimated mean and covariance.

    The inequality is Stellato, Van Parys and Goulart's, and needs no support. :class:`SupportFree`
    includes it and is never dearer. Its name is "sampled_chebyshev", and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, unless there are more than d / alpha samples for d random
            entries, or if the data are summaries without covariances.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.SampledChebyshev()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        14.2
    """

    name = "sampled_chebyshev"
    _traits = Traits(Guarantee.of(Kind.MEAN), dimension="span", needs_covariances="always")

    def multiplier(self, count: int, alpha: float, dimension: int) -> float:
        """Return k, the number of standard deviations that the margin takes.

        Args:
            count: The number of samples.
            alpha: The allowed probability of violation.
            dimension: The number of random entries in the inequality.

        Returns:
            The multiplier, which is infinite if the samples are too few.
        """
        spare = alpha * count - dimension
        return math.sqrt(dimension * (count + 1) / spare) if spare > 1e-9 else math.inf

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, data.factor, self.multiplier(data.count, alpha, data.dimension))

    def min_samples(self, alpha: float, dimension: int) -> int:
        # Counting always needs more samples than this, so it serves SupportFree too.
        return least(lambda count: alpha * count - dimension > 1e-9)


class SupportFree(SampledChebyshev):
    """A guaranteed margin from the mean and covariance alone, without a support.

    The margin is k standard deviations, where k is the smaller of :class:`SampledChebyshev`'s and
    one from a counting argument. With more samples it tends to that of :class:`PlugIn`. Its name is
    "support_free", and it takes no arguments.

    Raises:
        DDCCError: When a model is solved, unless there are more than d / alpha samples for d random
            entries, or if the data are summaries without covariances.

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
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.SupportFree()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        14.2
    """

    name = "support_free"

    def multiplier(self, count: int, alpha: float, dimension: int) -> float:
        chebyshev = super().multiplier(count, alpha, dimension)
        allowed = allowed_violations(count, alpha, dimension)
        return chebyshev if allowed < 0 else min(chebyshev, math.sqrt(count / (allowed + 1) - 1))


@lru_cache(maxsize=1024)
def allowed_violations(count: int, alpha: float, dimension: int) -> int:
    """Return the most samples that any half-space may hold and still be certified, or -1.

    The proof in docs/guarantees.md imagines a second sample, whose size is `ghosts` here.
    """
    delta = alpha * np.repeat(_DELTA_SHARES, len(_GHOST_RATIOS))
    ghosts = count * np.tile(_GHOST_RATIOS, len(_DELTA_SHARES))
    eps = (alpha - delta) / (1 - delta)
    hits = np.floor(ghosts * eps)
    usable = hits >= 1
    if not usable.any():
        return -1
    delta, ghosts, eps, hits = delta[usable], ghosts[usable], eps[usable], hits[usable]
    sizes = np.arange(min(dimension, count + ghosts.min() - 1) + 1)
    splits = math.log(2) + logsumexp(_log_choose((count + ghosts - 1)[:, None], sizes), axis=1)
    budget = np.log(delta) + np.log(bdtrc(hits - 1, ghosts, eps)) - splits

    def certified(allowed: int) -> bool:
        return bool((_log_hypergeometric_cdf(allowed, count, ghosts, hits) <= budget).any())

    most = int(alpha * count)
    return least(lambda step: step - 1 > most or not certified(step - 1)) - 2


def _log_choose(n: Array | int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _log_hypergeometric_cdf(c: int, count: int, ghosts: Array, hits: Array) -> Array:
    """Bound from above the log chance that at most c of c + hits marked points are samples."""
    marked = (c + hits)[:, None]
    x = np.arange(c, max(c - _EXACT_TERMS, -1), -1)
    terms = _log_choose(count, x) + _log_choose(ghosts[:, None], marked - x)
    terms -= _log_choose((count + ghosts)[:, None], marked)
    top = terms.max(axis=1, keepdims=True)
    scaled = np.exp(terms - top)
    total = scaled.sum(axis=1)
    if x[-1] > 0:
        # The terms are log-concave, so a geometric series bounds those left out.
        ratio = np.exp(terms[:, -1] - terms[:, -2])
        total += np.where(ratio < 1, scaled[:, -1] * ratio / np.maximum(1 - ratio, 1e-300), np.inf)
    return top[:, 0] + np.log(total)
