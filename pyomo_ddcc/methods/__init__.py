"""The methods, which work out a chance constraint's safety margin from the samples.

Most can be given by name, as in ``method="covariance"``. Use the classes for a method with
settings, and subclass :class:`Method` to write your own.

- Guaranteed, from the samples: "tuned", which is the one to try first; "auto", "quantile",
  "learned_ellipsoid" and "scenario".
- Guaranteed, from their moments alone: "support_free" and "sampled_chebyshev".
- Guaranteed, given a support: "covariance", "independent_mean", "independent_variance" and
  "robust".
- Not guaranteed: "gaussian", "plug_in", "hoeffding", "cvar" and "saa".

"The paper" is that of Comden, Zamzam and Bernstein, which the manual describes.

A method is guaranteed if the constraint fails with probability at most alpha, provided that the
samples and the new draw are independent and share one distribution. That counts the luck of the
samples too: an unlucky history can give a plan that fails more often.

Example:
    >>> from pyomo_ddcc import methods
    >>> methods.Covariance(p=3)
    Covariance(p=3)
"""

from ._base import Method, Statistics
from ._bound import Bound
from ._nearby import Prohorov, Wasserstein
from ._paper import (
    Covariance,
    Gaussian,
    Hoeffding,
    IndependentMean,
    IndependentVariance,
    PlugIn,
    Robust,
)
from ._quantile import Quantile
from ._sampled import CVaR, LearnedEllipsoid, Scenario
from ._support_free import SampledChebyshev, SupportFree
from ._tuned import Tuned

__all__ = [
    "Bound",
    "CVaR",
    "Covariance",
    "Gaussian",
    "Hoeffding",
    "IndependentMean",
    "IndependentVariance",
    "LearnedEllipsoid",
    "Method",
    "PlugIn",
    "Prohorov",
    "Quantile",
    "Robust",
    "SampledChebyshev",
    "Scenario",
    "Statistics",
    "SupportFree",
    "Tuned",
    "Wasserstein",
]
