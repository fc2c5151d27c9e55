"""Working out each constraint's guarantee, from its method, the data and the rest of the model."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from pyomo.core.base.block import BlockData

from .._tables.suspicions import ROW_FLAWS, Flaw
from ..methods._base import promise_of, traits_of
from ..methods._guarantee import Clause, Doubt, Guarantee, Kind, Lapse, Note, Proviso
from .advice import autocorrelated, correlated, too_many_outside
from .block import ChanceConstraintData
from .inventory import chance_constraints
from .lapses import scenario_lapse
from .random_vector import RandomVector, all_samples_of, expectation_of, store_of
from .requests import Request, Row, rows_of
from .solution_record import SolutionRecord

#: The entries of each of some inequalities.
Used = Sequence[Sequence[int]]


def on_samples(
    guarantee: Guarantee, vector: RandomVector, used: Used, independence: Proviso
) -> Guarantee:
    """Add to a guarantee the conditions and doubts that come with any proof from samples.

    `independence` says what the proof needs the new draw to be independent of. If that is all that
    the decision knew, an expected box voids the guarantee.
    """
    within, group = expectation_of(vector)
    if within is not None and independence is Proviso.UNINFORMED:
        return Guarantee.lapsed(Lapse.WITHIN)
    guarantee = guarantee.adding(independence)
    if group is not None:
        guarantee = guarantee.adding(Proviso.GROUP, group)
    for doubt in _doubts(vector, used):
        guarantee = Guarantee(guarantee.kind, (*guarantee.clauses, doubt))
    return guarantee


def _doubts(vector: RandomVector, used: Used) -> Iterator[Clause]:
    """Yield a doubt for each flaw of the samples that affects the entries and group in use."""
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
    """Works out the guarantees of a model's rows, once for each request.

    `loaded` is the record of the present solution, if the library loaded it.
    """

    def __init__(self, model: BlockData, loaded: SolutionRecord | None) -> None:
        self._model = model
        self._known: dict[Request, Guarantee] = {}
        self._solved = None if loaded is None or "lapses" not in loaded else dict(loaded["lapses"])

    def of(self, row: Row) -> Guarantee:
        """Return the row's guarantee, or one that says why there is none."""
        block, _, request = row
        if request not in self._known:
            self._known[request] = self._derive(request)
        guarantee = self._known[request]
        if request.vector is None or not guarantee.is_given:
            return guarantee
        lapse = self._lapse(block, request.is_scenario)
        return guarantee if lapse is None else Guarantee.lapsed(lapse)

    def _lapse(self, block: ChanceConstraintData, is_scenario: bool) -> Lapse | None:
        """Return why the way in which the solution was found voids the guarantee, or None.

        A guarantee that the solve gave up stays void, however the model has changed since.
        """
        solved = {block: None} if self._solved is None else self._solved
        if not is_scenario:
            return solved.get(block)
        return self._scenario_lapse or solved.get(block, Lapse.NOT_ITS_OPTIMUM)

    @cached_property
    def _scenario_lapse(self) -> Lapse | None:
        whole = self._model.model()
        return scenario_lapse(whole, rows_of(chance_constraints(whole)))

    def _derive(self, request: Request) -> Guarantee:
        """Return the method's guarantee, with the conditions and doubts that the data add."""
        vector = request.vector
        if vector is None:
            return Guarantee.of(Kind.CERTAIN)
        store, fit = request.store, request.fit()
        guarantee, traits = promise_of(fit.method), traits_of(fit.method)
        if not guarantee.is_given:
            return guarantee
        if store.policy.forgetting and traits.reads_samples:
            return Guarantee.lapsed(Lapse.FORGETTING)
        guarantee = _on_support(guarantee, request)
        if fit.method.independent or store.whole.independent:
            guarantee = guarantee.adding(Proviso.INDEPENDENT_ENTRIES)
            if pair := correlated(request):
                guarantee = guarantee.adding(Doubt.CORRELATED, *pair)
        if expectation_of(vector).within is not None:
            guarantee = guarantee.adding(Proviso.WITHIN)
        if not request.reads_samples:
            return guarantee
        if store.policy.window:
            guarantee = guarantee.adding(Proviso.WINDOW, all_samples_of(vector).seen)
        independence = Proviso.AVERAGED if traits.covers_a_set else Proviso.UNINFORMED
        if (pilot := request.pilot) is not None:
            independence = Proviso.PILOT
            guarantee = Guarantee(guarantee.kind, (*guarantee.clauses, *pilot.aside.clauses))
            guarantee = guarantee.adding(Note.NO_PILOT) if pilot.failure else guarantee
        return on_samples(guarantee, vector, [request.entries], independence)


def _on_support(guarantee: Guarantee, request: Request) -> Guarantee:
    """Add what the guarantee assumes of the support, if the method uses one."""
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
