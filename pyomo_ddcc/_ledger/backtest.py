"""`backtest`, which replays a time series under several methods without looking ahead."""

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData
from tqdm import tqdm

from .._analysis.evaluate import SamplesLike
from .._components.block import vector_of, vectors_of
from .._components.inventory import chance_constraints, objective_of
from .._components.rewrites import constraints_of
from .._errors import DDCCError, about, listing, warn
from .._solver.known_solvers import MissingSolver
from .._solver.outcome import NamedSolver
from .._tables.times import starts_of
from .._types import Array
from .._uncertainty.derivation import require_linear
from ..methods._base import Method
from ..methods._registry import as_method, label_of, one_or_several
from .account import LedgerOptions
from .draws_outside import OutsideByLimit, advice_on
from .history import History, read_history
from .independent_copy import independent_copy
from .ledger import Ledger
from .model_snapshot import Snapshot
from .strategies import LedgerStrategy, MethodStrategy, Strategy

Prepare = Callable[[BlockData, Hashable], object]
_STRETCH = 30 * 86_400 * 10**6  # 30 days, in microseconds


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of :func:`backtest`, which is the only way to get one.

    A step without a solution counts as a violation of every constraint. A gap in a draw counts as a
    violation of the constraints that read the missing entry.

    Attributes:
        summary: A DataFrame with a row for each method, and these columns.

            - `objective` is the mean over the steps that have a solution.
            - `constraint` names the one whose rate of violation is the highest multiple of its
              alpha. `violation` is that rate, and `alpha` is that alpha.
            - `worst_stretch` is the highest rate of any constraint in any 30 days, or without
              times, in any tenth of the steps.
            - `mean_excess` and `largest_excess` say by how much violations passed their limits.
            - `unsolved` is the number of steps without a solution.
            - `breaches` is the number of violations of a ledger's safe decisions. It is NaN for
              other methods.
            - `time` is the method's running time in seconds.
        steps: A DataFrame with a row for each method and time. It has the `objective`, the number
            of constraints `violated`, and the solver's `status`.
        excess: A DataFrame with the same rows and a column for each constraint, which says how far
            its limit was passed: 0 if it held, NaN if it reads a gap in the draw, and infinity if
            there was no solution.
        alphas: A Series with each constraint's alpha, under its name.
    """

    summary: pd.DataFrame
    steps: pd.DataFrame
    excess: pd.DataFrame
    alphas: pd.Series


def backtest(
    model: BlockData,
    samples: SamplesLike,
    methods: Iterable[str | Method],
    prepare: Prepare | None = None,
    batch: int = 1,
    *,
    progress: bool = True,
    solver: NamedSolver = "ddcc",
    **ledger_options: float | bool | None,
) -> Backtest:
    """Replay history, to see what each method would have cost and how often it would have failed.

    For each row of `samples` in turn, the model is solved with only the earlier rows added to its
    samples, and the decision is then judged by that row. Each method works on its own copy, so the
    model stays as it is. See the manual's page on time series.

    Args:
        model: A Pyomo model with chance constraints. Its vectors hold the samples from before the
            replay.
        samples: A table of the draws to replay, with a row for each step. With several vectors,
            give a dict from each vector, or its name, to its table. It may include vectors that no
            chance constraint reads, such as prices.
        methods: The methods to compare, as names or objects. They may include "calibrate" and
            "ledger".
        prepare: A function ``prepare(m, time)`` that sets up each step, such as its forecast and
            its `expect`. It gets the copy of the model, and the row's local time, or else its label
            or number. By default nothing is set up.
        batch: The number of decisions that are made before their rows become known, such as 24 for
            a day of hours. The default is 1.
        progress: Whether to show a progress bar. The default is True.
        solver: The Pyomo solver to use, or its name. The default, "ddcc", is the built-in one.
        **ledger_options: `burst`, `horizon` and `pooled`, for the :class:`Ledger` of the method
            "ledger". By default its horizon is the number of rows, and its burst leaves room for
            the batch.

    Returns:
        A :class:`~pyomo_ddcc._ledger.backtest.Backtest`, with the tables `summary`, `steps`,
        `excess` and `alphas`.

    Raises:
        DDCCError: If the vectors' samples include the rows to replay or later ones, if the tables
            do not fit the vectors or each other, if `prepare` changes the original model, or if a
            method or an option is unknown. A step without a solution gives only a warning.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import backtest
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> result = backtest(m, shortfalls[200:220], ["quantile", "gaussian"], progress=False)
        >>> result.summary["objective"].round(1).to_dict()
        {'quantile': 93.4, 'gaussian': 92.0}
        >>> result.summary["violation"].round(2).to_dict()
        {'quantile': 0.05, 'gaussian': 0.05}
    """
    vectors = vectors_of(constraints_of(model, "backtest", chosen_only=False))
    require_linear(model, "backtest")
    history = read_history(model, vectors, samples)
    steps = len(history.keys)
    with about("backtest"):
        if not (isinstance(batch, Integral) and batch >= 1):
            raise DDCCError(f"batch={batch!r} is not a number of steps. Give 1 or more.")
        if unknown := set(ledger_options) - {"burst", "horizon", "pooled"}:
            raise DDCCError(
                f"no option {listing(unknown)}. A ledger takes burst, horizon and pooled."
            )
        options: dict[str, Any] = {"horizon": steps, **ledger_options}
        options.setdefault("burst", _burst_for(model, batch, options))
        strategies, shared = {}, set()
        for method in one_or_several(methods):
            copy, names = independent_copy(model)
            label, strategy = _strategy(copy, method, solver, options)
            strategies[label] = strategy
            shared.update(names)
        if not strategies:
            raise DDCCError("no methods were given. List some, such as ['quantile', 'ledger'].")
    if shared and prepare is not None:
        warn(
            f"backtest: the model's attribute {listing(sorted(shared))} holds something that "
            "cannot be copied, so the model and all methods share that object. If prepare changes "
            "it, have prepare make a new one at the first step."
        )
    runs = {}
    outside: OutsideByLimit = {}
    with tqdm(total=len(strategies) * steps, leave=False, disable=not progress) as bar:
        for label, strategy in strategies.items():
            bar.set_description(f"backtest: {label}")
            runs[label] = _Run(
                strategy, history, batch, _checked_prepare(prepare, model, history), bar
            )
            _warn_if_unsolved(label, runs[label].steps)
            for key, own in strategy.pending.outside.items():
                outside[key] = max(own, outside.get(key, own))
    for key, own in outside.items():
        warn(f"backtest: {advice_on(key, own)}")
    return Backtest(
        pd.DataFrame([run.summary() for run in runs.values()], pd.Index(list(runs), name="method")),
        pd.concat({label: run.steps for label, run in runs.items()}, names=["method"]),
        pd.concat({label: run.excess for label, run in runs.items()}, names=["method"]),
        next(iter(runs.values())).alphas,
    )


def _burst_for(model: BlockData, batch: int, options: dict[str, Any]) -> float | None:
    """Return a burst with room for a batch of waiting decisions; None if the default has it."""
    chosen = LedgerOptions(None, options["horizon"], bool(options.get("pooled")))
    blocks = [block for block in chance_constraints(model) if vector_of(block) is not None]
    alpha = min(block.alpha for block in blocks)
    wanted = min(2.0 * batch, alpha * (chosen.horizon or np.inf) / 2)
    return wanted if not chosen.pooled and wanted > chosen.burst_for(alpha, 1) else None


def _warn_if_unsolved(label: str, steps: pd.DataFrame) -> None:
    unsolved = steps["status"][steps["objective"].isna()]
    if len(unsolved):
        warn(
            f"backtest: {label!r} found no decision at {len(unsolved)} of {len(steps)} steps. "
            "They count as violated, and its mean objective leaves them out. The first is "
            f"{unsolved.index[0]}: {unsolved.iloc[0]}"
        )


def _strategy(
    copy: BlockData, method: str | Method, solver: NamedSolver, options: dict[str, Any]
) -> tuple[str, Strategy]:
    """Return the label of one of the user's methods, and the strategy that runs it on `copy`."""
    if method == "calibrate":
        return "calibrate", MethodStrategy(copy, None, solver)
    if method == "ledger":
        return "ledger", LedgerStrategy(copy, Ledger(copy, solver=solver, **options))
    chosen = as_method(method)
    return label_of(chosen), MethodStrategy(copy, chosen, solver)


def _checked_prepare(prepare: Prepare | None, original: BlockData, history: History) -> Prepare:
    """Wrap the user's `prepare`, so that it is an error for it to change the original model.

    Only the copy is solved, so such a change would otherwise have no effect, and go unnoticed.
    """
    calls, steps, before = 0, len(history.keys), Snapshot(original)

    def run(model: BlockData, local_time: Hashable) -> None:
        nonlocal calls
        if prepare is None:
            return
        calls += 1
        try:
            prepare(model, local_time)
        except KeyError as error:
            if history.note:
                error.add_note(history.note)
            raise
        # Checking at every step would be slow, so it is done at calls 1, 2, 4, ... and the last.
        is_due = calls.bit_count() == 1 or calls == steps
        if is_due and before.restore():
            raise DDCCError(
                "backtest: prepare changed the original model. It has to set up the copy that it "
                "gets as its first argument."
            )

    return run


class _Run:
    """The replay of all steps under one strategy. Making it runs the replay."""

    def __init__(
        self,
        strategy: Strategy,
        history: History,
        batch: int,
        prepare: Prepare,
        bar: tqdm,
    ) -> None:
        self._strategy, start = strategy, time.perf_counter()
        times = history.keys
        steps = []
        excess: list[dict[str, float]] = []
        for first in range(0, len(times), batch):
            rows = slice(first, first + batch)
            for local_time in history.local_times[rows]:
                prepare(strategy.model, local_time)
                steps.append(self._step())
                bar.update()
            names = [
                [entry.name for entry in decision.entries] for decision in strategy.pending.waiting
            ]
            draws = {name: own.take(rows) for name, own in history.draws.items()}
            for constraint_names, amounts in zip(names, strategy.observe(draws)):
                excess.append(dict(zip(constraint_names, amounts)))
        # A constraint that was not active at some step held then.
        held = dict.fromkeys((name for row in excess for name in row), 0.0)
        self.excess = pd.DataFrame([held | row for row in excess], times, dtype=float)
        self.steps = pd.DataFrame(steps, times, ["objective", "status"])
        self.steps.insert(1, "violated", (self.excess != 0).sum(axis=1).to_numpy())
        find = strategy.model.model().find_component
        self.alphas = pd.Series({name: find(name).alpha for name in held})
        self._seconds = time.perf_counter() - start

    def _step(self) -> tuple[float, str]:
        """Make one decision. Return its objective, or NaN if it failed, and the status."""
        try:
            is_decided, status = self._strategy.decide()
        except MissingSolver:
            raise
        except DDCCError as error:
            is_decided, status = False, str(error)
        if not is_decided:
            self._strategy.record_failure()
            return np.nan, status
        return objective_of(self._strategy.model), status

    def summary(self) -> dict[str, float | str]:
        """Return this run's row of `Backtest.summary`."""
        failed, alphas = self.excess != 0, self.alphas
        rates = failed.mean()
        worst = (rates / alphas).idxmax()
        sizes = self.excess.to_numpy()[(self.excess > 0) & (self.excess < np.inf)]
        return {
            "objective": self.steps["objective"].mean(),
            "violation": rates[worst],
            "alpha": alphas[worst],
            "constraint": worst,
            "worst_stretch": _worst_stretch(failed),
            "mean_excess": sizes.mean() if len(sizes) else 0.0,
            "largest_excess": sizes.max(initial=0.0),
            "unsolved": int(self.steps["objective"].isna().sum()),
            "breaches": self._strategy.breaches(),
            "time": self._seconds,
        }


def _worst_stretch(failed: pd.DataFrame) -> float:
    """Return the highest rate of violation that any constraint has in any stretch of steps."""
    starts, ends = _stretches(failed.index)
    totals = np.vstack([np.zeros(failed.shape[1]), failed.to_numpy().cumsum(axis=0)])
    return float(((totals[ends] - totals[starts]) / (ends - starts)[:, None]).max())


def _stretches(index: pd.Index) -> tuple[Array, Array]:
    """Return where each stretch of 30 days starts and ends, as positions in the index.

    Without times, a stretch is a tenth of the steps.
    """
    times = starts_of(index) if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or len(times) < 2:
        length = max(len(index) // 10, 1)
        starts = np.arange(len(index) - length + 1)
        return starts, starts + length
    ticks = np.maximum.accumulate(times.as_unit("us").asi8)  # a local clock may go back
    starts, ends = ticks.searchsorted(ticks), ticks.searchsorted(ticks + _STRETCH)
    # A few steps at the end of the replay, or before a break in it, are no stretch of 30 days.
    steps = np.diff(np.unique(ticks))
    is_whole = ticks + _STRETCH <= ticks[-1] + (int(np.median(steps)) if len(steps) else 0)
    is_whole[0] = True
    sizes = ends - starts
    is_whole &= 2 * sizes >= sizes[is_whole].max()
    return starts[is_whole], ends[is_whole]
