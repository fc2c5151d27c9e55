"""Applying a method to a random vector's data, with every check that its guarantee needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import DDCCError, listing
from .._stats.store import Store
from ._base import Method, Statistics, is_own_factor, least
from ._bound import Bound, RowBound, restrict
from ._paper import Covariance, Robust
from ._registry import METHODS, effective_alpha
from ._support_free import SampledChebyshev

_CACHED_FITS = 4096


class Fit(NamedTuple):
    bound: RowBound
    alpha: float  # the effective one
    samples: int
    epsilon: float


def fit(
    store: Store,
    method: Method,
    alpha: float,
    entries: tuple[int, ...],
    pieces: int = 1,
    epsilon: float = 0.0,
    dimension: int = 1,
) -> Fit:
    """The bound for one of a constraint's `pieces` inequalities. `epsilon` is the default."""
    key = (id(method), alpha, pieces, epsilon, dimension)
    cached: Any = store.cache.get(key)
    if cached is None:
        if len(store.cache) > _CACHED_FITS:
            store.cache.clear()
        # The method is kept so that its id cannot pass to another object.
        cached = (method, {}, *_fit_vector(store, method, alpha, pieces, epsilon, dimension))
        store.cache[key] = cached
    _, rows, bound, is_root, *facts = cached
    if entries not in rows:
        rows[entries] = Fit(restrict(bound, store.region, list(entries), is_root), *facts)
    return rows[entries]


def _fit_vector(
    store: Store, method: Method, alpha: float, pieces: int, epsilon: float, dimension: int
) -> tuple[Bound, bool, float, int, float]:
    epsilon = 0.0 if store.region is None else store.epsilon or epsilon
    _check_support(store, method, alpha, epsilon)
    if store.whole.independent:
        _check_summaries(store, method)
    risk = effective_alpha(method, alpha, epsilon, pieces)
    data = Statistics(store, bool(method.support), dimension)
    needed = method.min_samples(risk, dimension)
    if data.count < needed and not isinstance(method, Robust):
        raise _too_few(store, method, data.count, needed, risk)
    bound = method.bound(data, risk)
    if type(method) is not type(METHODS.get(method.name)):
        _check_custom(bound, method, store)
    is_root = is_own_factor(data, bound.factor)
    return bound, is_root, risk, data.count, epsilon


def _check_support(store: Store, method: Method, alpha: float, epsilon: float) -> None:
    region = store.region
    if method.support and (region is None or method.support not in ("any", region.kind)):
        wanted = "a Box" if method.support == "box" else "a Box, Polytope or Ellipsoid"
        free = [m for m in METHODS.values() if not m.support]
        raise DDCCError(
            f"method {method.name!r} needs {wanted} as the random vector's support. Give one, "
            "or support='learn', or use calibrate or a method that needs none: "
            f"{listing(m.name for m in free if m.guarantee)}; without a guarantee, "
            f"{listing(m.name for m in free if not m.guarantee)}."
        )
    if store.outside and not epsilon:
        counts = np.broadcast_to(store.outside_by_entry, len(store.labels))
        columns = [f"{store.labels[i]!r} ({counts[i]})" for i in np.flatnonzero(counts)]
        where = f", in column {', '.join(columns[:6])}" if columns else ""
        raise DDCCError(
            f"{store.outside} of {store.seen} samples lie outside the support{where}. Widen the "
            "support, or give it an epsilon, the probability of falling outside."
        )
    if not method.support:
        return
    if epsilon and store.unfiltered and not isinstance(method, Robust):
        raise DDCCError(
            "a support with epsilon needs the moments of the samples inside it, which these "
            "Moments lack. Make them with Moments.from_samples(samples, support)."
        )
    if store.policy.learns and epsilon >= alpha:
        size = len(store.labels)
        needed = least(lambda count: 2 * size / (math.ceil(count / 2) + 1) < alpha)
        raise DDCCError(
            f"support='learn' gives epsilon={epsilon:.3g} from {store.seen} samples, which is not "
            f"below alpha={alpha:g}. It needs at least {needed} samples, and is of use from "
            f"about {2 * needed}; or use 'support_free'."
        )


def _check_summaries(store: Store, method: Method) -> None:
    """Per-entry summaries have no covariances, which some proofs rest on."""
    off_box = type(method) is Covariance and store.region and store.region.kind != "box"
    if off_box or isinstance(method, SampledChebyshev):
        raise DDCCError(
            f"method {method.name!r} needs the covariances between entries, which "
            "Moments.independent lacks. Use 'independent_variance' with a Box."
        )


def _too_few(store: Store, method: Method, count: int, needed: int, alpha: float) -> DDCCError:
    which = " inside the support" if method.support and count < store.count() else ""
    hint = ""
    if store.seen < len(store.labels):
        hint = " There are more columns than rows: are the samples transposed?"
    return DDCCError(
        f"method {method.name!r} needs at least {needed} samples at an effective alpha of "
        f"{alpha:.4g}, but has {count}{which}. Give more samples, or raise alpha.{hint}"
    )


def _check_custom(bound: Bound, method: Method, store: Store) -> None:
    size = len(store.labels)
    if not isinstance(bound, Bound):
        fault = "is not a Bound"
    elif not all(0 <= number < math.inf for number in (bound.k, bound.phi, bound.psi)):
        fault = "needs finite k, phi and psi, none negative"
    elif (bound.phi or bound.psi) and not method.support:
        fault = "uses the support's radius, so set support = 'any' on the class"
    elif any(
        not (
            isinstance(array, np.ndarray)
            and array.shape[-1:] == (size,)
            and np.isfinite(array).all()
        )
        for array in (bound.center, bound.factor, bound.points)
        if array is not None
    ):
        fault = f"needs finite arrays with {size} columns, one for each entry"
    elif not 0 <= bound.tail <= 1:
        fault = "needs a tail between 0 and 1"
    else:
        return
    raise DDCCError(f"the result of method {method.name!r} {fault}.")
