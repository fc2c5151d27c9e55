"""The binomial test by which held-out samples certify a decision."""

from functools import lru_cache
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr
from scipy.stats import binom

from .._errors import DDCCError
from ._base import least
from ._ranks import samples_above

#: A probability over the samples; "mean" for a bound on the mean alone; None for the default.
Confidence = float | Literal["mean"] | None


class HeldOutTest(NamedTuple):
    """How many held-out samples a decision may violate, and what passing then proves."""

    allowed: int  # the most violations that pass; negative if the samples are too few
    eps: float  # passing shows a violation probability of at most eps,
    delta: float  # except with probability delta


def checked_confidence(confidence: object) -> Confidence:
    """Return a user's `confidence` as a float, "mean" or None, or raise if it is none of them."""
    if confidence is None:
        return None
    if isinstance(confidence, str) and confidence == "mean":
        return "mean"
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise DDCCError(
            f"confidence={confidence!r} must lie strictly between 0 and 1, or be 'mean'."
        )
    return float(confidence)


@lru_cache(maxsize=1024)
def held_out_test(count: int, alpha: float, confidence: Confidence) -> HeldOutTest:
    """Return the test for `count` held-out samples.

    With a confidence of None it is the most lenient test for which (1 - eps)(1 - delta) = 1 -
    alpha.
    """
    if confidence == "mean":
        most = samples_above(alpha, count)
        return HeldOutTest(most, alpha, float(bdtr(most, count, alpha)) if most >= 0 else 0.0)
    if confidence is None:
        delta = alpha * np.geomspace(1e-4, 0.7, 80)
        eps = (alpha - delta) / (1 - delta)
    else:
        delta, eps = np.array([1 - confidence]), np.array([alpha])
    allowed = binom.ppf(delta, count, eps)
    allowed -= binom.cdf(allowed, count, eps) > delta
    best = int(np.argmax(allowed))
    return HeldOutTest(int(allowed[best]), float(eps[best]), float(delta[best]))


def least_held_out(alpha: float, confidence: Confidence, violation: float = 0.0) -> int:
    """Return how many held-out samples certify a decision that violates this share of them."""
    return least(lambda count: held_out_test(count, alpha, confidence).allowed >= violation * count)
