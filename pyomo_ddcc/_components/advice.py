"""Warnings about the data and the choice of method. Each kind is given once for a model."""

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from scipy.special import bdtrc, ndtri

from .._errors import warn
from .._stats.store import Store
from .._stats.summary import correlation
from .._tables.suspicions import Flaw
from .._types import Array
from ..methods._base import traits_of
from ..methods._registry import min_samples
from .block import vector_of
from .inventory import chance_constraints
from .model import notes
from .random_vector import RandomVector, all_samples_of, store_of
from .requests import Request, Row

_FALSE_ALARMS = 1e-3
_NOT_RANDOM = (Flaw.CALENDAR, Flaw.COUNTER, Flaw.WEIGHTS)


def advise(model: BlockData, kind: str, message: str) -> None:
    """Warn with `message`, unless this model has had advice of this `kind` before."""
    given = notes(model).setdefault("advice", set())
    if kind not in given:
        warn(message)
        given.add(kind)


def _beyond_chance(count: int, tests: int) -> float:
    """Return the sample correlation above which to warn.

    Independent data seldom reach it in so many `tests`, and it is never too small to matter.
    """
    return max(-ndtri(_FALSE_ALARMS / (2 * tests)) / math.sqrt(max(count, 1)), 0.1)


def _random_entries(vector: RandomVector) -> Array:
    """Return the positions of the entries, without columns that do not look random.

    A calendar or a counter always follows on from the row before, and has its own advice.
    """
    store = all_samples_of(vector)
    others = [column.entry for column in store.suspicions.columns if column.flaw in _NOT_RANDOM]
    return (
        np.delete(np.arange(len(store.labels)), others) if others else np.arange(len(store.labels))
    )


def autocorrelated(vector: RandomVector) -> float:
    """Return the samples' largest lag-1 autocorrelation if it is significant, or else 0."""
    store = store_of(vector)
    largest = float(store.autocorrelation()[_random_entries(vector)].max(initial=0))
    return largest if largest > _beyond_chance(store.lag_pairs, len(store.labels)) else 0.0


def correlated(request: Request) -> tuple[Hashable, Hashable, float] | None:
    """Return the labels and correlation of the most correlated entries, if it is significant."""
    store, entries = request.store, list(request.entries)
    if len(entries) < 2:
        return None
    matrix = np.triu(correlation(store.whole.covariance[np.ix_(entries, entries)])[0], 1)
    i, j = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    if abs(matrix[i, j]) <= _beyond_chance(store.count(), math.comb(len(entries), 2)):
        return None
    return store.labels[entries[i]], store.labels[entries[j]], float(matrix[i, j])


def too_many_outside(store: Store, epsilon: float) -> bool:
    """Tell whether more samples lie outside the support than `epsilon` can explain."""
    if not (epsilon and store.outside):
        return False
    return bool(bdtrc(store.outside - 1, store.seen, epsilon) < 0.01)


def advise_on_order(
    model: BlockData, vector: RandomVector, requests: Sequence[Request] | None = None
) -> None:
    """Warn if the samples are autocorrelated, and say whether keeping every n-th would help.

    That has to leave enough samples for the `requests`, or without any, for calibrate.
    """
    if "autocorrelation" in notes(model).get("advice", ()) or not (lag := autocorrelated(vector)):
        return
    needed = _samples_needed(model, vector, requests)
    if step := _thinning_step(vector, lag, needed):
        remedy = f"Thinning to samples[::{step}] would bring that to about 0.1."
    else:
        remedy = (
            f"Thinning cannot help with {store_of(vector).seen} samples, since it would leave "
            f"fewer than the {needed} that are needed. Give a longer history, or use the errors of "
            "a forecast, which depend less on each other."
        )
    advise(
        model,
        "autocorrelation",
        f"The samples of '{vector.name}' are autocorrelated ({lag:.2f} at lag 1), but every "
        f"method's guarantee assumes independent draws. {remedy} To decide again and again on a "
        "time series, use a Ledger, whose bound needs no such assumption; backtest compares it "
        "with the methods.",
    )


def _samples_needed(
    model: BlockData, vector: RandomVector, requests: Sequence[Request] | None
) -> int:
    """Return how many samples the `requests` need, or without any, how many calibrate needs."""
    if requests is None:
        blocks = chance_constraints(model, chosen_only=False)
        alpha = min((block.alpha for block in blocks if vector_of(block) is vector), default=0.5)
        return min_samples(alpha, "calibrate")
    needed = 2
    for request in requests:
        fit = request.fit()
        # With fewer than 1 / alpha samples, even a method that would run sees nothing of the tail.
        needed = max(needed, math.ceil(request.pieces / value(request.alpha)) - 1)
        if traits_of(fit.method).reads_samples:
            least = fit.method.min_samples(fit.alpha, request.dimension)
            needed = max(needed, math.ceil(least * request.store.count() / fit.samples))
    return needed


def _thinning_step(vector: RandomVector, lag: float, needed: int) -> int | None:
    """Return an n for which every n-th sample is uncorrelated and enough are left, or None."""
    store, entries = store_of(vector), _random_entries(vector)
    step = max(math.ceil(math.log(0.1) / math.log(min(lag, 1 - 1e-12))), 2)
    while math.ceil(store.seen / step) >= needed:
        if store.no_samples:
            return step
        # The formula is for a memory that fades evenly, which a cycle or a trend does not.
        thinned = store.part(slice(None, None, step))
        if thinned.autocorrelation()[entries].max() <= max(0.15, 2 / math.sqrt(thinned.seen)):
            return step
        step += 1 + step // 8
    return None


def advise_on_data(model: BlockData, requests: Iterable[Request]) -> None:
    """Warn where the samples speak against what the requests' methods assume."""
    distinct = list(dict.fromkeys(requests))
    for each in {id(r.vector): r.vector for r in distinct if r.vector is not None}.values():
        advise_on_order(model, each, [request for request in distinct if request.vector is each])
    for request in distinct:
        vector = request.vector
        if vector is None:
            continue
        fit = request.fit()
        store, epsilon, method = request.store, fit.epsilon, fit.method
        if _pays_for_every_direction(request):
            _suggest_tuned(model, request)
        if method.independent and (pair := correlated(request)):
            advise(
                model,
                "correlation",
                f"Method {method.name!r} assumes independent entries, but {pair[0]!r} and "
                f"{pair[1]!r} of '{vector.name}' have a correlation of {pair[2]:.2f}. Use "
                "'tuned', 'covariance' or 'support_free'.",
            )
        if method.support and too_many_outside(store, epsilon):
            advise(
                model,
                "epsilon",
                f"{store.outside} of the {store.seen} samples of '{vector.name}' lie outside the "
                f"support, too many for epsilon={epsilon:g} (binomial test, 1% level), so the "
                "guarantee is in doubt. Raise epsilon, or widen the support.",
            )


def _pays_for_every_direction(request: Request) -> bool:
    """Tell whether `auto` has taken a round set, though `tuned` could serve."""
    if not traits_of(request.method).chooses or request.directions is not None:
        return False
    store, needed = request.store, min_samples(value(request.alpha), "tuned")
    return not store.no_samples and store.seen >= needed


def _suggest_tuned(model: BlockData, request: Request) -> None:
    advise(
        model,
        "ellipsoid",
        f"{request.title}: decisions multiply its random terms, so method 'auto' takes "
        f"{request.fit().method.name!r}, whose margin guards every direction at once. "
        "method='tuned' has the same guarantee and is usually much cheaper, for two more solves. "
        "compare(m, ['auto', 'tuned']) prices both.",
    )


def advise_on_margins(model: BlockData, rows: list[Row]) -> None:
    """Warn, before a solve, of a margin that exceeds the worst case over the support.

    Coefficients that are not constant are not known yet, so it then judges along each entry.
    """
    probed = set()
    for _, inequality, request in rows:
        if request.vector is not None and request not in probed:
            probed.add(request)
            if request.store.region is None:
                continue
            g = np.eye(len(request.entries))
            if request.directions is not None and not inequality.has_constant_g:
                continue
            if inequality.has_constant_g:
                g = inequality.g_now()[None]
                if _beyond_worst_case(request, g).all():
                    _suggest_cheaper(model, request)
            elif (_beyond_worst_case(request, g) & _beyond_worst_case(request, -g)).all():
                _suggest_cheaper(model, request)


def advise_on_binding(model: BlockData, request: Request, g: Array) -> None:
    """Warn, after a solve, of a margin that exceeds the worst case over the support.

    Each row of g has the coefficients of one inequality that binds.
    """
    if request.vector is not None and _beyond_worst_case(request, g).any():
        _suggest_cheaper(model, request)


def _beyond_worst_case(request: Request, g: Array) -> Array:
    """Tell for each row of g whether its bound is above the worst case over the support."""
    region, fit = request.store.region, request.fit()
    if (
        region is None
        or not traits_of(fit.method).reads_samples
        or fit.epsilon > value(request.alpha)
    ):
        return np.zeros(len(g), dtype=bool)
    region = region.restrict(list(request.entries))
    excess = fit.bound.level(g) - region.worst(g)
    return excess > 1e-6 * region.radius(g) + 1e-12 * np.abs(g @ region.center)


def _suggest_cheaper(model: BlockData, request: Request) -> None:
    advise(
        model,
        "margin",
        f"{request.title}: the margin of method {request.fit().method.name!r} "
        "exceeds the worst case over the support, so it costs more than method='robust' and "
        "buys nothing. method='tuned' is guaranteed too, and usually the cheapest; "
        "compare(m, methods) prices them.",
    )
