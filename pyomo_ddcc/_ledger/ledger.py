"""`Ledger`, which bounds the violations of a whole sequence of decisions, for any data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults

from .._analysis.evaluate import SamplesLike
from .._components.block import is_rewritten
from .._components.certificate import Certificate, Finding
from .._components.random_vector import RandomVector
from .._components.requests import by_constraint
from .._components.rewrites import constraints_of, refuse_unsound
from .._components.walk import chance_constraints, in_use
from .._errors import DDCCError, about, warn
from .._solver.loading import load
from .._solver.outcome import NamedSolver, Outcome, Task
from .._solver.plugin import DDCCSolver, configured_as
from .._solver.router import Router
from .._stats.json_format import Json
from .._tables.times import runs_forward
from ..methods._guarantee import Clause, Guarantee, Kind
from . import stored
from .account import LedgerOptions
from .decide import SolvedStep, decide
from .draws import Draws, advice_on_no_draws, draws_by_name
from .draws_outside import advice_on
from .state import Charge, Checkpoint, LedgerState

_OBSERVE = "Ledger.observe"


class Ledger:
    """Runs a model in time, in place of its declared methods, and keeps count of its violations.

    Of the first T decisions, each constraint has at most ``alpha * T + burst`` violated, plus its
    breaches. That holds for any data. It says nothing of the risk of any one decision.

    ::

        ledger = Ledger(m, horizon=8760)
        for hour in hours:
            m.short.expect(within=Box(low[hour], high[hour]))
            ledger.solve()
            ledger.observe(shortfalls.loc[[hour]])

    Args:
        burst: By how many violations a constraint may run ahead of its rate. Each decision that
            waits for its draw counts as one, so keep it well above their number. By default it is
            48, or less where the horizon is short.
        horizon: A number of solves. The rate is then lowered by burst / horizon, so that at
            the horizon no more than alpha of the decisions are violated.
        pooled: Give an indexed constraint one account, in which each member is a decision.
        solver: As for :func:`calibrate`.
    """

    # The names of the vectors that `observe` got no draws for. Each is looked into only once.
    _without_draws: frozenset[str] = frozenset()

    def __init__(
        self,
        model: BlockData,
        burst: float | None = None,
        horizon: int | None = None,
        pooled: bool = False,
        solver: NamedSolver = "ddcc",
    ) -> None:
        blocks = constraints_of(model, "Ledger", chosen_only=False)
        with about("Ledger"):
            self._state = LedgerState(LedgerOptions(burst, horizon, bool(pooled)), blocks)
            self._solver = _LedgerSolver(self._state)
            configured_as(self._solver, solver)
        self._model = model

    def solve(self, **options: Any) -> SolverResults:
        """Make one decision and load it. `options` are as for ``SolverFactory("ddcc").solve``.

        Without a solution there is no decision, and nothing to observe. The same holds for a solve
        that raises an error or is interrupted.
        """
        if not options.get("load_solutions", True):
            raise DDCCError("Ledger: a decision has to be loaded. Leave load_solutions out.")
        checkpoint = Checkpoint(self._state, list(self._state.pending.vectors.values()))
        try:
            return self._solver.solve(self._model, **options)
        except BaseException:
            checkpoint.restore()
            self._solver.start_afresh()
            raise

    def observe(self, samples: SamplesLike) -> None:
        """Give the draws of the decisions that wait for one, a row each, oldest first.

        Rows are matched to decisions by their order. Each is counted against its decision as it was
        made, and joins the vector's samples in that decision's group. A row with a gap adds no
        sample, and counts as a violation of the constraints that read the gap. With several
        vectors, give a dict as for :func:`evaluate`; it may include those that no chance
        constraint reads. A batch that is refused or interrupted changes nothing.
        """
        pending = self._state.pending
        draws = draws_by_name(self._model, list(pending.vectors.values()), samples, _OBSERVE)
        vectors, before = pending.all_vectors(), pending.outside
        self._advise_on(draws, vectors)
        checkpoint = Checkpoint(self._state, [vectors[name] for name in draws])
        try:
            self._state.observe(draws, _OBSERVE)
            for key, outside in pending.outside.items():
                if outside.is_worth_a_warning(before.get(key)):
                    warn(f"{_OBSERVE}: {advice_on(key, outside)}")
        except BaseException:
            checkpoint.restore()
            raise

    def _advise_on(self, draws: dict[str, Draws], vectors: dict[str, RandomVector]) -> None:
        """Warn of vectors that got no draws, and of draws that are out of time order."""
        lacking = [
            name for name in vectors if name not in draws and name not in self._without_draws
        ]
        for vector in in_use(self._model, [vectors[name] for name in lacking]):
            warn(advice_on_no_draws(vector, _OBSERVE))
        self._without_draws = self._without_draws.union(lacking)
        for name, own in draws.items():
            if own.times is not None and not runs_forward(own.times):
                warn(
                    f"{_OBSERVE}: the draws of '{name}' are not in time order, but rows are "
                    "matched to decisions by their order. If the decisions were made in time "
                    "order, give table.sort_index()."
                )

    def status(self) -> pd.DataFrame:
        """A row for each account.

        It has the `decisions` observed, their `violations`, the most that are `allowed`, the
        `breaches` among them, which are violations of decisions that were to be safe, and the
        decisions still `outstanding`.
        """
        accounts = self._state.accounts
        columns = ["decisions", "violations", "allowed", "breaches", "outstanding"]
        rows = [[getattr(account, name) for name in columns] for account in accounts.values()]
        return pd.DataFrame(rows, pd.Index(list(accounts), name="account"), columns)

    def to_dict(self) -> dict[str, Json]:
        """Plain data for JSON, with the vectors' samples and the decisions that are outstanding.

        :meth:`from_dict` of this and every later release reads it.
        """
        return stored.write_ledger(self._model, self._state)

    @classmethod
    def from_dict(
        cls, model: BlockData, data: Mapping[str, Json], solver: NamedSolver = "ddcc"
    ) -> "Ledger":
        """Go on where :meth:`to_dict` left off. The model's vectors get the stored samples."""
        with about("Ledger.from_dict"):
            options = stored.options_in(data)
            ledger = cls(model, options.burst, options.horizon, options.pooled, solver)
            stored.restore(model, ledger._state, data)
        return ledger


def state_of(ledger: Ledger) -> LedgerState:
    """Return the ledger's state, for `backtest`. It is a function so as not to be public."""
    return ledger._state


class _LedgerSolver(DDCCSolver):
    """The "ddcc" solver, but with the ledger's margins in place of the declared methods."""

    def __init__(self, state: LedgerState) -> None:
        super().__init__()
        self._state = state
        # What `_find` has solved and `_load` has yet to load.
        self._pending: tuple[list[Charge | None], SolvedStep] | None = None

    def start_afresh(self) -> None:
        """Forget the compiled model, which an interrupted solve may have left half updated."""
        self._router, self._pending = Router(), None

    def _find(self, model: BlockData, task: Task) -> Outcome:
        blocks = constraints_of(model, "Ledger.solve", chosen_only=False)
        for block in filter(is_rewritten, blocks):
            refuse_unsound(block, replaces_method=True)
        charges, targets = self._state.plan(blocks)
        decided = decide(model, targets, self._router, task)
        self._pending, self._state.condition = (charges, decided), decided.outcome.condition
        return decided.outcome

    def _load(self, model: BlockData, outcome: Outcome, suffixes: frozenset[str]) -> None:
        assert self._pending is not None
        (charges, decided), self._pending = self._pending, None
        load(model, outcome, None, self._certificates(charges, decided), suffixes)
        self._state.record_solution(charges, decided, chance_constraints(model, chosen_only=True))

    def _certificates(self, charges: list[Charge | None], decided: SolvedStep) -> list[Certificate]:
        """Return what `report` is to show for each constraint after this decision."""
        certificates = []
        parts = zip(by_constraint(decided.rows), charges, decided.notes, decided.samples)
        for (block, span), charge, notes, samples in parts:
            guarantee, rate = Guarantee.of(Kind.CERTAIN), 0.0
            if charge is not None:
                rate, burst = charge.rate, self._state.accounts[charge.account].burst
                guarantee = Guarantee(Clause(Kind.RUNNING, (rate, burst)), tuple(notes))
            finding = Finding("ledger", guarantee, rate, samples, decided.rooms[span])
            certificates.append(
                Certificate(block, block.alpha, decided.standing.points[span], finding)
            )
        return certificates
