"""Methods by name, and how many samples each needs."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real

from .._errors import DDCCError, about, listing
from .._stats.supports import checked_epsilon
from ._auto import Auto
from ._base import Method, traits_of
from ._held_out import Confidence, checked_confidence, least_held_out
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
from ._sampled import CVaR, LearnedEllipsoid, SampleApproximation, Scenario
from ._support_free import SampledChebyshev, SupportFree

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Auto(),
        Quantile(),
        Covariance(),
        IndependentMean(),
        IndependentVariance(),
        Robust(),
        SupportFree(),
        SampledChebyshev(),
        LearnedEllipsoid(),
        Scenario(),
        PlugIn(),
        Hoeffding(),
        Gaussian(),
        CVaR(),
        SampleApproximation(),
    )
}
_WITH_RADIUS = {kind.name: kind for kind in (Wasserstein, Prohorov)}


def as_method(method: object) -> Method:
    """Return the method that a user gave by name or as an object, or raise with a hint."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    if isinstance(method, type) and issubclass(method, Method):
        name, radius = method.__name__, "radius" if method in _WITH_RADIUS.values() else ""
        raise DDCCError(f"method={name} is a class. Give an instance: method={name}({radius}).")
    raise DDCCError(_why_unknown(method))


def _why_unknown(method: object) -> str:
    typed = method.lower().partition("(")[0].strip() if isinstance(method, str) else ""
    nearest = next(iter(get_close_matches(typed, [*METHODS, *_WITH_RADIUS, "calibrate"], 1)), "")
    if nearest in _WITH_RADIUS:
        return (
            f"method={method!r} needs a radius, so it cannot be given by name. Use "
            f"method=pyomo_ddcc.methods.{_WITH_RADIUS[nearest].__name__}(radius), where the radius "
            "is how far the true distribution may lie from the samples."
        )
    guess = f" Did you mean {nearest!r}?" if nearest else ""
    if nearest == "calibrate":
        guess = " To calibrate, leave method= out and call calibrate(m) in place of a solve."
    return (
        f"method={method!r} is unknown.{guess} The methods are {listing(METHODS, len(METHODS))}, "
        "and instances of the classes in pyomo_ddcc.methods, such as Wasserstein(radius)."
    )


def one_or_several(methods: str | Method | Iterable[str | Method]) -> list[str | Method]:
    """Return a list of methods, whether one or several were given."""
    return [methods] if isinstance(methods, str | Method) else list(methods)


def label_of(method: Method) -> str:
    """Return the method's name for a table, with any settings, as in "covariance(p=3)"."""
    given = ((key, getattr(method, key, None)) for key in ("p", "confidence", "radius"))
    settings = ", ".join(f"{key}={number:g}" for key, number in given if isinstance(number, Real))
    return f"{method.name}({settings})" if settings else method.name


def name_or_object(method: Method) -> str | Method:
    """Return the method as a user would give it: by name, unless it has settings."""
    return method.name if METHODS.get(method.name) == method else method


def checked_alpha(alpha: object) -> float:
    """Return a user's alpha as a float, or raise unless it is strictly between 0 and 1."""
    if (type(alpha) is float or isinstance(alpha, Real)) and 0 < float(alpha) < 1:
        return float(alpha)
    raise DDCCError(
        f"alpha={alpha!r} is not strictly between 0 and 1. Give the allowed probability of "
        "violation, such as 0.05."
    )


def effective_alpha(method: Method, alpha: float, epsilon: float, pieces: int = 1) -> float:
    """Return the risk that is left for one inequality.

    The support's epsilon comes off alpha first. The `pieces` of a joint constraint then share the
    rest, unless the method covers them together.
    """
    if method.support and epsilon:
        robust = not traits_of(method).reads_samples
        if epsilon > alpha or (epsilon == alpha and not robust):
            raise DDCCError(
                f"epsilon={epsilon:g} is not below alpha={alpha:g}, so no risk is left for the "
                "draws inside the support. Widen the support and lower epsilon, or raise alpha."
            )
        if not robust:
            alpha = (alpha - epsilon) / (1 - epsilon)
    return alpha if method.joint else alpha / pieces


def min_samples(
    alpha: float,
    method: str | Method = "covariance",
    *,
    epsilon: float = 0,
    dimension: int = 1,
    confidence: Confidence = None,
) -> int:
    """Return the fewest samples with which a method gives its guarantee.

    More samples than this usually give a much cheaper solution.

    Args:
        alpha: The allowed probability of violation, strictly between 0 and 1.
        method: A method's name, an object from :mod:`pyomo_ddcc.methods`, or "calibrate". The
            default is "covariance".
        epsilon: The probability that a draw falls outside the support. If it is above the default
            of 0, the result counts the samples inside the support.
        dimension: The number of random entries in the constraint, for "support_free" and
            "sampled_chebyshev"; the number of decisions, for "scenario" and Prohorov. The default
            is 1.
        confidence: For "calibrate" only, the `confidence` that it will be given: a probability,
            "mean", or the default, None.

    Returns:
        The number of samples.

    Raises:
        DDCCError: If an argument is out of range, the method is unknown or has no guarantee,
            `epsilon` leaves nothing of alpha, or `confidence` comes with another method.

    Example:
        >>> from pyomo_ddcc import min_samples
        >>> min_samples(0.01)
        36
        >>> min_samples(0.05, "support_free", dimension=4)
        81
    """
    with about("min_samples"):
        alpha, epsilon = checked_alpha(alpha), checked_epsilon(epsilon)
        if not isinstance(dimension, Integral) or dimension < 1:
            raise DDCCError(f"dimension={dimension!r} must be a whole number, at least 1.")
        if isinstance(method, str) and method == "calibrate":
            return 2 * least_held_out(alpha, checked_confidence(confidence))
        if confidence is not None:
            raise DDCCError("confidence goes with method='calibrate' alone. Leave it out.")
        method = as_method(method)
        if not method.guarantee:
            raise DDCCError(
                f"method {method.name!r} has no guarantee at any number of samples. Choose one "
                f"of {listing((name for name, m in METHODS.items() if m.guarantee), 12)}."
            )
        return method.min_samples(effective_alpha(method, alpha, epsilon), dimension)
