"""`Ledger`, which bounds the violations of a whole sequence of decisions, for any data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults

from .._analysis.evaluate import SamplesLike
from .._components.block import is_rewritten
from .._components.certificate import Certificate, Finding
from .._components.inventory import chance_constraints, in_use
from .._components.random_vector import RandomVector
from .._components.requests import by_constraint
from .._components.rewrites import constraints_of, refuse_unsound
from .._errors import DDCCError, about, warn
from .._solver.loading import load
from .._solver.outcome import NamedSolver, Outcome, Task
from .._solver.plugin import DDCCSolver, configured_as
from .._solver.router import Router
from .._stats.json_format import Json
from .._tables.times import runs_forward
from .._uncertainty.derivation import require_linear
from ..methods._guarantee import Clause, Guarantee, Kind
from . import stored
from .account import LedgerOptions
from .decide import SolvedStep, decide
from .draws import Draws, advice_on_no_draws, draws_by_name
from .draws_outside import advice_on
from .state import Charge, Checkpoint, LedgerState

_OBSERVE = "Ledger.observe"


class Ledger:
    """Makes a sequence of decisions with a model, and bounds how many of them are violated.

    Use it for a time series, where the methods' assumption of independent samples fails. Call
    :meth:`solve` for each decision, and :meth:`observe` when its *draw*, the value that the random
    vector really took, is known. The ledger chooses the margins itself, in place of the declared
    methods. It widens them after violations, and if these come too fast it makes *safe* decisions,
    which hold for every draw in the vector's `within`, or else in its support. With neither, they
    take the widest margin seen so far, which a draw can pass.

    Of the first T decisions, at most ``alpha * T + burst`` violate each constraint, plus its
    *breaches*, which are violations of safe decisions. That holds for any data. It says nothing of
    the risk of any one decision. See the manual's page on time series.

    Args:
        model: A Pyomo model with chance constraints, whose vectors keep their samples.
        burst: By how many violations a constraint may run ahead of its rate; at least 1. Each risky
            decision that waits for its draw counts as one, so keep it well above their number. The
            default, None, means 48; or twice the members of a pooled account if that is more; or
            less where the horizon is short.
        horizon: The number of solves that you plan. The rate is then lowered by burst / horizon, so
            that at the horizon at most a share alpha of the decisions are violated, besides
            breaches. `burst` must be less than alpha times `horizon`. With the default, None, the
            rate is alpha.
        pooled: If True, the members of an indexed constraint share one count, called an account, in
            which each member is a decision. By default each has an account of its own.
        solver: The Pyomo solver to use, or its name. The default, "ddcc", is the built-in one.

    Raises:
        DDCCError: If no chance constraint has a random entry, if a vector does not keep its
            samples, or if `burst` or `horizon` is out of range.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import Ledger
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> ledger = Ledger(m, burst=5)
        >>> for hour in range(200, 220):
        ...     _ = ledger.solve()
        ...     ledger.observe(shortfalls.loc[[hour]])
        >>> ledger.status().loc["cover", ["decisions", "violations", "allowed"]].round(1).tolist()
        [20.0, 1.0, 7.0]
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
        require_linear(model, "Ledger")
        with about("Ledger"):
            self._state = LedgerState(LedgerOptions(burst, horizon, bool(pooled)), blocks)
            self._solver = _LedgerSolver(self._state)
            configured_as(self._solver, solver)
        self._model = model

    def solve(self, **options: Any) -> SolverResults:
        """Make one decision, and load it into the model's variables.

        The decision then waits for :meth:`observe`. Without a solution there is no decision, and
        nothing to observe. The same holds for a solve that raises an error or is interrupted.

        Args:
            **options: Keywords of ``SolverFactory("ddcc").solve``, such as `timelimit` in seconds,
                or `tee` to print the solver's log.

        Returns:
            Pyomo's `SolverResults`. Check them with ``pyo.check_optimal_termination``.

        Raises:
            DDCCError: If `load_solutions` is False, or if a chance constraint reads a vector that
                none read when the ledger was made.

        Example:
            >>> import pandas as pd
            >>> from pyomo_ddcc import Ledger
            >>> from pyomo_ddcc.examples import reserve
            >>> m = reserve.build(pd.Series(range(1, 100)), alpha=0.1)
            >>> results = Ledger(m).solve()
            >>> print(results.solver.termination_condition, round(m.reserve.value))
            optimal 90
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
        """Give the ledger the draws of the decisions that wait for one.

        Each draw is counted against its decision as it was made, and joins the vector's samples in
        that decision's group. A call that is refused or interrupted changes nothing.

        Args:
            samples: A table with a row for each decision, oldest first. Rows are matched to
                decisions by their order, so write a missing draw as NaN. A row with such a gap adds
                no sample, and counts as a violation of the constraints that read the gap. With
                several vectors, give a dict from each vector, or its name, to its table. It may
                include vectors that no chance constraint reads.

        Raises:
            DDCCError: If there are more rows than waiting decisions, if a constraint's vector has
                no table, if the tables differ in length, or if a draw is infinite or does not fit
                its vector.

        Example:
            >>> import numpy as np
            >>> import pandas as pd
            >>> from pyomo_ddcc import Ledger
            >>> from pyomo_ddcc.examples import reserve
            >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
            >>> m = reserve.build(shortfalls[:200], alpha=0.1)
            >>> ledger = Ledger(m)
            >>> _ = ledger.solve(), ledger.solve()
            >>> ledger.observe([20.0, 150.0])
            >>> ledger.status()["violations"].to_dict()
            {'cover': 1}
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
        """Count the decisions and violations so far.

        Returns:
            A DataFrame with a row for each account, which is a constraint or a pool of them.

            - `decisions` is the number of decisions that have been observed.
            - `violations` is how many of those were violated.
            - `allowed` is the most violations that the ledger's bound allows so far, breaches
              included.
            - `breaches` is how many of the violations were of decisions that were to be safe.
            - `outstanding` is the number of decisions that still wait for their draws.

        Example:
            >>> import numpy as np
            >>> import pandas as pd
            >>> from pyomo_ddcc import Ledger
            >>> from pyomo_ddcc.examples import reserve
            >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
            >>> m = reserve.build(shortfalls[:200], alpha=0.1)
            >>> ledger = Ledger(m)
            >>> _ = ledger.solve()
            >>> ledger.status().loc["cover", ["decisions", "outstanding"]].astype(int).to_dict()
            {'decisions': 0, 'outstanding': 1}
        """
        accounts = self._state.accounts
        columns = ["decisions", "violations", "allowed", "breaches", "outstanding"]
        rows = [[getattr(account, name) for name in columns] for account in accounts.values()]
        return pd.DataFrame(rows, pd.Index(list(accounts), name="account"), columns)

    def to_dict(self) -> dict[str, Json]:
        """Save the ledger as plain data, so that a later process can carry on with it.

        Returns:
            A dict that `json.dumps` accepts, with the accounts, the vectors' samples and the
            waiting decisions. :meth:`from_dict` of this and every later release reads it.

        Raises:
            DDCCError: If a group's label is not a string, a number, an interval or a tuple of them.

        Example:
            >>> import numpy as np
            >>> import pandas as pd
            >>> from pyomo_ddcc import Ledger
            >>> from pyomo_ddcc.examples import reserve
            >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
            >>> m = reserve.build(shortfalls[:200], alpha=0.1)
            >>> data = Ledger(m, burst=5).to_dict()
            >>> data["format"], data["burst"]
            ('pyomo_ddcc.Ledger', 5.0)
        """
        return stored.write_ledger(self._model, self._state)

    @classmethod
    def from_dict(
        cls, model: BlockData, data: Mapping[str, Json], solver: NamedSolver = "ddcc"
    ) -> "Ledger":
        """Carry on with a ledger that :meth:`to_dict` saved.

        Args:
            model: The model, built as it was. Its vectors get the stored samples in place of their
                own, and the stored `within` and `group`. Parameters are yours to set again.
            data: What :meth:`to_dict` returned, perhaps read back from JSON.
            solver: The Pyomo solver to use, or its name. It is not stored. The default, "ddcc", is
                the built-in one.

        Returns:
            A :class:`Ledger` with the stored options, accounts and waiting decisions.

        Raises:
            DDCCError: If the data are damaged, in an unknown format, or from another model.

        Example:
            >>> import json
            >>> import numpy as np
            >>> import pandas as pd
            >>> from pyomo_ddcc import Ledger
            >>> from pyomo_ddcc.examples import reserve
            >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
            >>> m = reserve.build(shortfalls[:200], alpha=0.1)
            >>> ledger = Ledger(m)
            >>> _ = ledger.solve()
            >>> text = json.dumps(ledger.to_dict())
            >>> rebuilt = reserve.build(shortfalls[:200], alpha=0.1)
            >>> Ledger.from_dict(rebuilt, json.loads(text)).status()["outstanding"].to_dict()
            {'cover': 1}
        """
        with about("Ledger.from_dict"):
            options = stored.options_in(data)
            ledger = cls(model, options.burst, options.horizon, options.pooled, solver)
            stored.restore(model, ledger._state, data)
        return ledger


def state_of(ledger: Ledger) -> LedgerState:
    """Return the ledger's state, for `backtest`. It is a function so as not to be public."""
    return ledger._state


def model_of(ledger: Ledger) -> BlockData:
    """Return the ledger's model, for `summary`."""
    return ledger._model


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
        require_linear(model, "Ledger.solve")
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
