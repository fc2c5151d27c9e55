"""Applying a method to a random vector's data, with every check that its guarantee needs."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._errors import DDCCError, listing
from .._stats.regions import Region
from .._stats.store import Store
from ._auto import Situation, choose
from ._base import Method, Statistics, is_own_factor, least, traits_of
from ._bound import Bound, RowBound, capped, restrict
from ._held_out import held_out_test, least_held_out
from ._pilot import Pilot, PilotSamples
from ._quantile import Line, Quantile, any_quantile, count_sides, least_for_sides, quantile_bounds
from ._registry import METHODS, effective_alpha
from ._sampled import CountingBound
from ._tuned import Tuned, confidence_of, with_pilot

_CACHED_FITS = 4096


class Lines:
    """The known directions of a constraint's random inequalities, with their hash kept.

    One line without entries stands for any direction whose coefficients are constant.
    """

    def __init__(self, lines: tuple[Line, ...]) -> None:
        self.lines, self._hash = lines, hash(lines)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lines) or self.lines is other.lines:
            return isinstance(other, Lines)
        if is_equal := self.lines == other.lines:
            self.lines = other.lines  # each of a long constraint's rows compares them again
        return is_equal


class Setting(NamedTuple):
    """What a bound depends on, besides the samples, the method and the inequality's entries."""

    alpha: float
    pieces: int = 1  # the random inequalities of the constraint
    epsilon: float = 0.0  # for a support that states none
    dimension: int = 1
    scope: tuple[int, ...] = ()  # the entries that the constraint uses, for a method that asks
    lines: Lines | None = None
    within: Region | None = None
    pilot: Pilot | None = None


class Fit(NamedTuple):
    """The result of applying a method for one inequality: its bound, and what that rests on."""

    bound: RowBound
    alpha: float  # the effective one
    samples: int
    epsilon: float
    method: Method  # the one that `auto` chose, or else the one given


def fit(
    store: Store,
    method: Method,
    setting: Setting,
    entries: tuple[int, ...],
    place: int = 0,
    is_constant: bool = False,
) -> Fit:
    """Return the bound for the inequality on these `entries`, cached on the store.

    `place` is its position among the setting's lines, or its pilot's inequalities. `is_constant`
    says that its coefficients are constant.
    """
    key = (id(method), setting)
    cache = store.cache if setting.pilot is None else setting.pilot.aside.cache_for(store)
    cached = cache.get(key)
    if cached is None:
        if len(cache) > _CACHED_FITS and setting.pilot is None:
            cache.clear()
        cached = cache[key] = _Fitted(store, method, setting)
    return cached.row(entries, place, is_constant)


class _Fitted:
    """A method applied to a whole vector, from which each inequality's bound is cut once."""

    def __init__(self, store: Store, method: Method, setting: Setting) -> None:
        self._given = method  # so that its id cannot pass to another object
        self._rows: dict[tuple[tuple[int, ...], int, bool], Fit] = {}
        self._region, self._within = store.region, setting.within
        if traits_of(method).chooses:
            method = choose(_situation(store, setting))
        elif isinstance(method, Tuned) and setting.lines is not None:
            method = Quantile(method.confidence)
        traits = traits_of(method)
        epsilon = 0.0 if store.region is None else store.epsilon or setting.epsilon
        if not traits.assumes_nothing:
            _check_support(store, method, setting.alpha, epsilon)
        if store.whole.independent:
            _check_summaries(store, method)
        risk = effective_alpha(method, setting.alpha, epsilon, setting.pieces)
        data = Statistics(
            store, bool(method.support), setting.dimension, setting.scope, self._within
        )
        self._by_binaries = traits.by_binaries
        self._samples = store.samples if self._by_binaries else np.zeros((0, 0))
        self._along: list[RowBound] = []
        self._for_any: Callable[[list[int]], RowBound] | None = None
        self._of_pilot: list[RowBound] = []
        if isinstance(method, Tuned):
            self._fit_pilot(store, method, setting)
        elif traits.along_lines:
            risk = self._fit_lines(store, cast(Quantile, method), setting)
        else:
            needed = method.min_samples(risk, setting.dimension)
            if data.count < needed and traits.reads_samples:
                raise _too_few(store, method, data.count, needed, risk)
            self._bound = method.bound(data, risk)
            if not type(method).__module__.startswith("pyomo_ddcc."):
                _check_custom(self._bound, method, store)
            self._is_triangular = is_own_factor(data, self._bound.factor)
        self._facts = (risk, data.count, epsilon, method)

    def _fit_lines(self, store: Store, method: Quantile, setting: Setting) -> float:
        """Work out a bound along each known direction, and return the risk that each gets."""
        if setting.lines is None:
            raise DDCCError(
                f"method {method.name!r} needs the random term's direction to be known: constant "
                "coefficients, or constants times one expression. A mean or a fixed variable is "
                "not constant. Use method='tuned', which finds the direction."
            )
        lines, samples = setting.lines.lines, store.samples
        needed = least_for_sides(method, setting.alpha, count_sides(lines))
        if len(samples) < needed:
            raise _too_few(store, method, len(samples), needed, setting.alpha)
        if not lines[0].entries:
            self._for_any = partial(
                any_quantile, method, samples, alpha=setting.alpha, within=self._within
            )
            return setting.alpha
        self._along, risk = quantile_bounds(method, samples, lines, setting.alpha, self._within)
        return risk

    def _fit_pilot(self, store: Store, method: Tuned, setting: Setting) -> None:
        """Size the pilot's set. Until there is a pilot, one ball serves all inequalities."""
        alpha, count, pilot = setting.alpha, len(store.samples), setting.pilot
        if count < (needed := method.min_samples(alpha, 1)):
            raise _too_few(store, method, count, needed, alpha)
        if pilot is None:
            pilot = PilotSamples.share_of(store).pilot(alpha, [setting.scope])
        scored, confidence = len(pilot.aside.scored(store)), confidence_of(method)
        if (lacking := least_held_out(alpha, confidence) - scored) > 0:
            raise _too_few(store, method, count, count + with_pilot(lacking), alpha)
        self._of_pilot = pilot.bounds(store, held_out_test(scored, alpha, confidence).allowed)
        self._scope = setting.scope if setting.pilot is None else None

    def row(self, entries: tuple[int, ...], place: int, is_constant: bool) -> Fit:
        if self._along or self._of_pilot:
            key = (entries, place, is_constant)
        else:
            key = (entries, 0, is_constant and self._within is not None)
        if key not in self._rows:
            self._rows[key] = Fit(self._row_bound(list(entries), place, is_constant), *self._facts)
        return self._rows[key]

    def _row_bound(self, entries: list[int], place: int, is_constant: bool) -> RowBound:
        if self._for_any is not None:
            return self._for_any(entries)
        if self._along:
            return self._along[place]
        if self._of_pilot:
            bound = self._of_pilot[place]
            if self._scope is not None:
                bound = restrict(bound, None, [self._scope.index(e) for e in entries], True)
            return self._capped(bound, entries, is_constant)
        if self._by_binaries:  # from zero, so that a limit is a sample to its last digit
            samples = (
                self._samples
                if self._within is None
                else np.clip(self._samples, *self._within.ranges)
            )
            return CountingBound(
                np.zeros(len(entries)), points=samples[:, entries], tail=self._bound.tail
            )
        has_own_region = isinstance(self._bound, RowBound)
        region = self._bound.region if isinstance(self._bound, RowBound) else self._region
        bound = restrict(self._bound, region, entries, self._is_triangular)
        return bound if has_own_region else self._capped(bound, entries, is_constant)

    def _capped(self, bound: RowBound, entries: list[int], is_constant: bool) -> RowBound:
        if self._within is None:
            return bound
        return capped(bound, self._within.restrict(entries), is_constant)


def _situation(store: Store, setting: Setting) -> Situation:
    return Situation(
        store.count(),
        setting.alpha,
        setting.pieces,
        0 if setting.lines is None else count_sides(setting.lines.lines),
        setting.dimension,
        len(setting.scope),
        len(store.labels),
        not store.no_samples,
        not store.whole.independent,
        "" if store.region is None else store.region.kind,
    )


def _check_support(store: Store, method: Method, alpha: float, epsilon: float) -> None:
    """Raise if the method lacks the support that it needs, or the samples contradict it."""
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
    if epsilon and store.unfiltered and traits_of(method).reads_samples:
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
    """Raise if the method needs covariances, which summaries of single entries lack."""
    needs = traits_of(method).needs_covariances
    off_box = store.region and store.region.kind != "box"
    if needs == "always" or (needs == "off a box" and off_box):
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
    """Raise if the result of a user's own method is not a valid bound."""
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
