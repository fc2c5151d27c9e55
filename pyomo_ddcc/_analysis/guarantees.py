"""Each constraint's guarantee, given the rest of the model and the data."""

from collections.abc import Iterator
from functools import cached_property

from pyomo.core.base.block import BlockData

from .._components.advice import Used, autocorrelated, correlated, entries_in_use, too_many_outside
from .._components.measure import free_variables
from .._components.nodes import leaves
from .._components.random_vector import (
    RandomVector,
    all_samples_of,
    expectation_of,
    is_mean,
    store_of,
)
from .._components.requests import Request, Row
from .._components.walk import is_discrete, ordinary_parts
from .._stats.suspicions import ROW_FLAWS, Flaw
from ..methods._base import promise_of, traits_of
from ..methods._guarantee import Clause, Doubt, Guarantee, Kind, Lapse, Proviso


def on_samples(
    guarantee: Guarantee, vector: RandomVector, covers_a_set: bool, used: Used | None = None
) -> Guarantee:
    """With what any proof from the vector's samples rests on.

    `used` has the entries of each inequality; by default, of all that the model has on the vector.
    """
    within, group = expectation_of(vector)
    if within is not None and not covers_a_set:
        return Guarantee.lapsed(Lapse.WITHIN)
    guarantee = guarantee.adding(Proviso.AVERAGED if covers_a_set else Proviso.UNINFORMED)
    if group is not None:
        guarantee = guarantee.adding(Proviso.GROUP, group)
    if used is None:  # only suspect columns need them
        used = entries_in_use(vector) if all_samples_of(vector).suspicions.columns else []
    for doubt in _doubts(vector, used):
        guarantee = Guarantee(guarantee.kind, (*guarantee.clauses, doubt))
    return guarantee


def _doubts(vector: RandomVector, used: Used) -> Iterator[Clause]:
    """All that advice on the samples has raised, as far as it concerns those in use."""
    everything, store = all_samples_of(vector), store_of(vector)
    flaws = store.suspicions.rows
    if expectation_of(vector).group is not None:
        flaws &= ~Flaw.MIXED_GROUPS
    if everything.repeated_times:
        flaws &= ~Flaw.REPEATED_ROWS  # the same copies
    yield from (Clause(Doubt[flaw.name]) for flaw in ROW_FLAWS if flaw & flaws)
    for column in everything.suspicions.columns:
        if column.shows_in(store.whole) and any(map(column.affects, used)):
            yield Clause(Doubt[column.flaw.name], (store.labels[column.entry], column.code))
    if everything.repeated_times:
        yield Clause(Doubt.REPEATED_TIMES, (everything.repeated_times,))
    if lag := autocorrelated(vector):
        yield Clause(Doubt.AUTOCORRELATED, (lag,))


class Guarantees:
    def __init__(self, model: BlockData, rows: list[Row]) -> None:
        self._model, self._rows = model, rows
        self._known: dict[Request, Guarantee] = {}

    def of(self, request: Request) -> Guarantee:
        if request not in self._known:
            self._known[request] = self._derive(request)
        return self._known[request]

    def _derive(self, request: Request) -> Guarantee:
        vector = request.vector
        if vector is None:
            return Guarantee.of(Kind.CERTAIN)
        store, fit = request.store, request.fit()
        guarantee, traits = promise_of(fit.method), traits_of(fit.method)
        if not guarantee.is_given:
            return guarantee
        if store.policy.forgetting and traits.reads_samples:
            return Guarantee.lapsed(Lapse.FORGETTING)
        if traits.dimension == "decisions" and (lapse := self._scenario_lapse):
            return Guarantee.lapsed(lapse)
        guarantee = _on_support(guarantee, request)
        if fit.method.independent or store.whole.independent:
            guarantee = guarantee.adding(Proviso.INDEPENDENT_ENTRIES)
            if pair := correlated(request):
                guarantee = guarantee.adding(Doubt.CORRELATED, *pair)
        if expectation_of(vector).within is not None:
            guarantee = guarantee.adding(Proviso.WITHIN)
        if not _reads_samples(request):
            return guarantee
        if store.policy.window:
            guarantee = guarantee.adding(Proviso.WINDOW, all_samples_of(vector).seen)
        return on_samples(guarantee, vector, traits.covers_a_set, [request.entries])

    @cached_property
    def _scenario_lapse(self) -> Lapse | None:
        """The scenario bound needs the samples to enter a convex model by its rows alone."""
        if is_discrete(self._model):
            return Lapse.INTEGERS
        parts = [part.expr for part in ordinary_parts(self._model)]
        parts += [side for row in self._rows for side in (*row.inequality.g, row.inequality.h)]
        parts += [
            end for v in free_variables(*parts) for end in (v.lower, v.upper) if end is not None
        ]
        if any(map(is_mean, leaves(*parts))):
            return Lapse.MEAN_IN_MODEL
        requests = [
            r for r in dict.fromkeys(row.request for row in self._rows) if r.vector is not None
        ]
        by_rows = [traits_of(request.method).dimension == "decisions" for request in requests]
        vectors = {id(request.vector) for request, is_one in zip(requests, by_rows) if is_one}
        for request, is_one in zip(requests, by_rows):
            if not is_one and id(request.vector) in vectors and _reads_samples(request):
                return Lapse.SHARED_SAMPLES
        return None


def _reads_samples(request: Request) -> bool:
    return traits_of(request.fit().method).reads_samples or request.store.policy.learns


def _on_support(guarantee: Guarantee, request: Request) -> Guarantee:
    store, fit = request.store, request.fit()
    if not fit.method.support:
        return guarantee
    if too_many_outside(store, fit.epsilon):
        guarantee = guarantee.adding(Doubt.OUTSIDE, store.outside, store.seen)
    if store.policy.learns:
        return guarantee.adding(Proviso.LEARNED_SUPPORT, fit.epsilon)
    if fit.epsilon:
        return guarantee.adding(Proviso.RELAXED_SUPPORT, fit.epsilon)
    return guarantee.adding(Proviso.SUPPORT)
