"""Replaying history under several methods, with no look ahead."""

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap
from pyomo.core import value
from pyomo.core.base.block import BlockData
from tqdm import tqdm

from .._analysis.common import constraints_of
from .._analysis.evaluate import samples_by_vector, vectors_of
from .._components.block import vector_of
from .._components.random_vector import RandomVector, all_samples_of, vector_title
from .._components.walk import Inventory, chance_constraints
from .._errors import DDCCError, listing, warn
from .._solver.copy import Copy
from .._solver.external import MissingSolver
from .._solver.outcome import NamedSolver
from .._stats.samples import Samples
from ..methods._base import Method
from ..methods._registry import as_method, label_of, one_or_several
from .account import Terms
from .journal import framed, read_draws
from .ledger import Ledger
from .players import ByLedger, ByMethod, Player
from .snapshot import Snapshot

Prepare = Callable[[BlockData, Hashable], object]


@dataclass(frozen=True, eq=False)
class Backtest:
    """What :func:`backtest` found. A step without a solution or a draw counts as violated."""

    #: A row for each method. `objective` is the mean over the steps. `violation` is the rate of
    #: the `constraint` that is worst beside its `alpha`, and `worst_stretch` the highest rate
    #: of any in 30 days (without times, in a tenth of the steps). `mean_excess` and
    #: `largest_excess` are the sizes of violations. Then come the steps `unsolved`, a ledger's
    #: `breaches`, and the `time` in seconds.
    summary: pd.DataFrame
    #: A row for each method and time, with the `objective`, the number of constraints
    #: `violated`, and the solver's `status`.
    steps: pd.DataFrame
    #: The same rows, with how far each constraint's limit was passed: 0 if it held, NaN if the
    #: draw is missing, and infinity if there was no solution.
    excess: pd.DataFrame
    #: Each constraint's alpha, by its name.
    alphas: pd.Series


def backtest(
    model: BlockData,
    samples: object,
    methods: Iterable[str | Method],
    prepare: Prepare | None = None,
    batch: int = 1,
    *,
    progress: bool = True,
    solver: NamedSolver = "ddcc",
    **ledger_options: object,
) -> Backtest:
    """Decide at each row of `samples` in turn, knowing only the rows before.

    The model stays as it is.

    Args:
        samples: The draws that follow the vectors' own samples, as for :func:`evaluate`.
        methods: Names or objects, which may include "calibrate" and "ledger".
        prepare: ``prepare(m, time)`` sets up each step, such as its forecast and its `expect`. It
            gets a copy of the model, and the row's time, label or number.
        batch: Rows are observed after each so many steps, such as 24 for a day.
        solver: As for :func:`calibrate`.
        ledger_options: For the :class:`Ledger`, whose horizon is by default the number of rows,
            and whose default burst leaves room for the batch.
    """
    vectors = vectors_of(constraints_of(model, "backtest", chosen_only=False))
    given = samples_by_vector(vectors, samples, "backtest")
    try:
        if not (isinstance(batch, Integral) and batch >= 1):
            raise DDCCError(f"batch={batch!r} is not a number of steps. Give 1 or more.")
        if unknown := set(ledger_options) - {"burst", "horizon", "pooled"}:
            raise DDCCError(
                f"no option {listing(unknown)}. A ledger takes burst, horizon and pooled."
            )
        tables = _read(given)
        times = next(iter(tables.values())).index
        options: dict[str, Any] = {"horizon": len(times), **ledger_options}
        options.setdefault("burst", _burst_for(model, batch, options))
        players = dict(_player(model, each, solver, options) for each in one_or_several(methods))
        if not players:
            raise DDCCError("no methods were given. List some, such as ['quantile', 'ledger'].")
    except DDCCError as error:
        raise error.about("backtest") from None
    runs = {}
    with tqdm(total=len(players) * len(times), leave=False, disable=not progress) as bar:
        for label, player in players.items():
            bar.set_description(f"backtest: {label}")
            guarded = _guarded(prepare, model, len(times))
            runs[label] = _Run(player, tables, batch, guarded, bar)
            _warn_if_unsolved(label, runs[label].steps)
    return Backtest(
        pd.DataFrame([run.summary() for run in runs.values()], pd.Index(list(runs), name="method")),
        pd.concat({label: run.steps for label, run in runs.items()}, names=["method"]),
        pd.concat({label: run.excess for label, run in runs.items()}, names=["method"]),
        next(iter(runs.values())).alphas,
    )


def _read(given: list[tuple[RandomVector, object]]) -> dict[str, pd.DataFrame]:
    tables = {}
    for vector, table in given:
        store = all_samples_of(vector)
        try:
            rows, times = read_draws(vector, table)
            known = store.keys if store.clock is not None else None
            if times is not None and known is not None and type(known) is type(times):
                _refuse_look_ahead(known, times)
        except DDCCError as error:
            raise error.about(vector_title(vector)) from None
        index = Samples(table, store.labels).index if times is None else times
        tables[vector.name] = framed(rows, index, store)
    if not tables:
        raise DDCCError("no chance constraint has a random entry, so there is nothing to count.")
    first, *others = tables.values()
    if not all(table.index.equals(first.index) for table in others):
        raise DDCCError("the vectors' tables have different rows. Give them one index.")
    return tables


def _refuse_look_ahead(known: pd.Index, times: pd.Index) -> None:
    is_comparable = (getattr(known, "tz", None) is None) == (getattr(times, "tz", None) is None)
    if is_comparable and known.max() >= times[0]:
        raise DDCCError(
            f"its own samples reach to {known.max()}, but the replay starts at {times[0]}, so it "
            "would look ahead. Declare the vector with earlier samples alone."
        )


def _burst_for(model: BlockData, batch: int, options: dict[str, Any]) -> float | None:
    """None if the ledger's own default has room for a batch of waiting decisions."""
    terms = Terms(None, options["horizon"], bool(options.get("pooled")))
    blocks = [block for block in chance_constraints(model) if vector_of(block) is not None]
    alpha = min(block.alpha for block in blocks)
    wanted = min(2.0 * batch, alpha * (terms.horizon or np.inf) / 2)
    return wanted if not terms.pooled and wanted > terms.burst_for(alpha, 1) else None


def _warn_if_unsolved(label: str, steps: pd.DataFrame) -> None:
    if len(unsolved := steps["status"][steps["objective"].isna()]):
        warn(
            f"backtest: {label!r} found no decision at {len(unsolved)} of {len(steps)} steps. "
            "They count as violated, and its mean objective leaves them out. The first is "
            f"{unsolved.index[0]}: {unsolved.iloc[0]}"
        )


def _player(
    model: BlockData, method: str | Method, solver: NamedSolver, options: dict[str, Any]
) -> tuple[str, Player]:
    if method in ("ledger", "calibrate"):
        copy = Copy(model)[model]
        if method == "calibrate":
            return "calibrate", ByMethod(copy, None, solver)
        return "ledger", ByLedger(copy, Ledger(copy, solver=solver, **options))
    chosen = as_method(method)
    return label_of(chosen), ByMethod(Copy(model)[model], chosen, solver)


def _guarded(prepare: Prepare | None, original: BlockData, steps: int) -> Prepare:
    """A function that sets up the original in place of its argument would do nothing, unseen."""
    calls, before = 0, Snapshot(original)

    def run(model: BlockData, moment: Hashable) -> None:
        nonlocal calls
        if prepare is None:
            return
        calls += 1
        prepare(model, moment)
        is_due = calls.bit_count() == 1 or calls == steps  # looking at every step would be slow
        if is_due and before.restore():
            raise DDCCError(
                "backtest: prepare changed the original model. It has to set up the copy that it "
                "gets as its first argument."
            )

    return run


class _Run:
    """One player's way through all the steps."""

    def __init__(
        self,
        player: Player,
        tables: dict[str, pd.DataFrame],
        batch: int,
        prepare: Prepare,
        bar: tqdm,
    ) -> None:
        self._player, start = player, time.perf_counter()
        times = next(iter(tables.values())).index
        steps = []
        excess: list[dict[str, float]] = []
        for first in range(0, len(times), batch):
            for moment in times[first : first + batch]:
                prepare(player.model, moment)
                steps.append(self._step())
                bar.update()
            names = [
                [entry.name for entry in decision.entries] for decision in player.journal.waiting
            ]
            draws = {name: table.iloc[first : first + batch] for name, table in tables.items()}
            excess += map(dict, map(zip, names, player.observe(_by_vector(draws, player))))
        # A constraint that was not active at some step held then.
        held = dict.fromkeys((name for row in excess for name in row), 0.0)
        self.excess = pd.DataFrame([held | row for row in excess], times, dtype=float)
        self.steps = pd.DataFrame(steps, times, ["objective", "status"])
        self.steps.insert(1, "violated", (self.excess != 0).sum(axis=1))
        find = player.model.model().find_component
        self.alphas = pd.Series({name: find(name).alpha for name in held})
        self._seconds = time.perf_counter() - start

    def _step(self) -> tuple[float, str]:
        try:
            is_decided, status = self._player.decide()
        except MissingSolver:
            raise
        except DDCCError as error:
            is_decided, status = False, str(error)
        if not is_decided:
            self._player.forfeit()
            return np.nan, status
        return next((value(o) for o in Inventory(self._player.model).objectives), 0.0), status

    def summary(self) -> dict[str, object]:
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
            "breaches": self._player.breaches(),
            "time": self._seconds,
        }


def _by_vector(draws: dict[str, pd.DataFrame], player: Player) -> ComponentMap:
    return ComponentMap((player.journal.vectors[name], table) for name, table in draws.items())


def _worst_stretch(failed: pd.DataFrame) -> float:
    times, length = failed.index, max(len(failed) // 10, 1)
    if isinstance(times, pd.DatetimeIndex):
        length = int(times.searchsorted(times[0] + pd.Timedelta(days=30)))
    return float(failed.astype(float).rolling(length).mean().max().max())
