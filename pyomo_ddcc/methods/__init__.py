"""The methods as classes, for those with settings and for writing your own.

>>> Covariance(p=3)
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
    "Wasserstein",
]
