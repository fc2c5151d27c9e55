"""Choosing a guaranteed method from an inequality's shape, the number of samples and alpha."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from scipy.stats import chi2, f

from .._errors import DDCCError
from ._base import Method, Statistics, Traits
from ._bound import Bound
from ._guarantee import Guarantee, Kind
from ._paper import Covariance, IndependentVariance, Robust
from ._quantile import Quantile, least_for_sides
from ._ranks import samples_above
from ._sampled import LearnedEllipsoid, OwnEllipsoid
from ._support_free import SupportFree

_QUANTILE, _FREE, _ELLIPSOID, _OWN = Quantile(), SupportFree(), LearnedEllipsoid(), OwnEllipsoid()
_COVARIANCE, _INDEPENDENT, _ROBUST = Covariance(), IndependentVariance(), Robust()


class Situation(NamedTuple):
    """All that `choose` may read. It has no sample's value, so the choice spoils no proof."""

    samples: int
    alpha: float
    pieces: int  # the random inequalities of the constraint
    sides: int  # of those with a known direction, if all have one; else 0
    dimension: int  # of the space in which this inequality's coefficients move
    scope: int  # the entries that the constraint uses
    entries: int  # of the vector
    has_samples: bool
    has_covariances: bool
    support: str  # its kind, or ""


@dataclass(frozen=True)
class Auto(Method):
    """The method "auto", which stands for whichever method `choose` picks."""

    name = "auto"
    _traits = Traits(Guarantee.of(Kind.MEAN), dimension="span", along_lines=True, chooses=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        raise DDCCError("method 'auto' has no bound of its own.")

    def min_samples(self, alpha: float, dimension: int) -> int:
        return _QUANTILE.min_samples(alpha, dimension)


@lru_cache(maxsize=1024)
def choose(case: Situation) -> Method:
    """Return the guaranteed method that is likely to be cheapest, or raise if none applies."""
    needs = [_FREE.min_samples(case.alpha / case.pieces, case.dimension)]
    if case.has_samples:
        needs.append(_ELLIPSOID.min_samples(case.alpha, case.dimension))
        if case.sides:
            needs.append(least_for_sides(_QUANTILE, case.alpha, case.sides))
            if case.samples >= needs[-1]:
                return _QUANTILE
    # An ellipsoid or a support spends all of alpha, so a joint constraint's rows must choose alike.
    shared = case.dimension if case.pieces == 1 else case.scope
    free = _FREE.multiplier(case.samples, case.alpha / case.pieces, shared)
    if case.has_samples and case.samples >= needs[1] and _ellipsoid_multiplier(case) < free:
        return _ELLIPSOID if case.scope == case.entries else _OWN
    if case.has_covariances and free < math.inf:
        return _FREE
    if case.support:
        paper = _COVARIANCE if case.has_covariances else _INDEPENDENT
        fits = case.has_covariances or case.support == "box"
        is_enough = case.samples >= 2 * paper.min_samples(case.alpha / case.pieces, 1)
        return paper if fits and is_enough and not case.has_covariances else _ROBUST
    if not case.has_covariances or case.samples >= needs[0]:
        return _FREE  # without covariances, for its refusal, which says what summaries need
    raise DDCCError(
        f"a guarantee at alpha={case.alpha:g} needs at least {min(needs)} samples, but there are "
        f"{case.samples}. Give more samples, raise alpha, or give the vector a support."
    )


def _ellipsoid_multiplier(case: Situation) -> float:
    """Return the standard deviations that a learned ellipsoid would take on normal samples."""
    sizing, size = case.samples // 2, case.scope
    shaping = case.samples - sizing
    level = (sizing - samples_above(case.alpha, sizing)) / (sizing + 1)
    if shaping <= 2 * size:
        return math.sqrt(chi2.ppf(level, size) * (shaping + 1) / max(shaping - 3, 0.5))
    return math.sqrt(size * (shaping + 1) / (shaping - size) * f.ppf(level, size, shaping - size))
