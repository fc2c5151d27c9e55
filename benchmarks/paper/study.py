"""The experiments: reward and violation against N, and time for each step."""

import multiprocessing
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from tqdm import tqdm

from pyomo_ddcc import DDCCWarning
from pyomo_ddcc.examples import betting

from ..peers import CvxpyBetting
from .bettors import BETTORS, PER_SAMPLE, Bettor

COUNTS = [10, 26, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000]
BY_HAND = "covariance, in CVXPY"  # the like-for-like clock for the comparators written in CVXPY
_TIMED = ["covariance", "Hong et al.", "Delage and Ye", "Yanikoglu and den Hertog"]
_ALL = BETTORS | PER_SAMPLE
_TABLE_1 = [
    "covariance",
    "Calafiore and El Ghaoui",
    "sampled_chebyshev",
    "Hong et al.",
    "Yanikoglu and den Hertog",
    "Delage and Ye",
    *PER_SAMPLE,
]
_MOST_STEPS, _ENOUGH_SECONDS = 15, 1.0


def _one_set(
    names: Sequence[str], counts: Sequence[int], seed: int
) -> list[tuple[str, int, bool, float, float]]:
    warnings.simplefilter("ignore", DDCCWarning)
    batches = np.split(betting.draw(counts[-1], np.random.default_rng(seed)), counts[:-1])
    rows = []
    for name in names:
        bettor = _ALL[name]()
        for count, batch in zip(counts, batches):
            x = bettor.step(batch)
            rows.append((name, count, x is not None, *((0, 0) if x is None else betting.score(x))))
    return rows


def rewards(
    sets: int, names: Sequence[str], counts: Sequence[int], jobs: int | None
) -> pd.DataFrame:
    """For each method and N: the share of sets that bet, the mean reward, and the violations."""
    with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = pool.map(partial(_one_set, names, counts), range(sets))
        rows = [row for run in tqdm(runs, "training sets", sets) for row in run]
    table = pd.DataFrame(rows, columns=["method", "N", "bets", "reward", "violation"])
    return table.groupby(["method", "N"], sort=False).agg(
        bets=("bets", "mean"),
        reward=("reward", "mean"),
        violation=("violation", "mean"),
        worst=("violation", "max"),
    )


def step_times(runs: int, steps: int) -> pd.DataFrame:
    """Milliseconds to take in a batch and decide, by N, over 100,000 samples in all."""
    makers = {BY_HAND: CvxpyBetting, **{name: BETTORS[name] for name in _TIMED}}
    times = np.zeros((runs, steps, len(makers)))
    with tqdm(desc="timed steps", total=runs * steps) as bar:
        for run in range(runs):
            batches = np.split(betting.draw(COUNTS[-1], np.random.default_rng(run)), steps)
            bettors = [make() for make in makers.values()]
            # In turns, so that all meet the same noise and none a cold cache.
            for turn in np.array_split(np.arange(steps), max(steps // 50, 1)):
                for column, bettor in enumerate(bettors):
                    for step in turn:
                        start = time.perf_counter()
                        bettor.step(batches[step])
                        times[run, step, column] = 1e3 * (time.perf_counter() - start)
                bar.update(len(turn))
    counts = pd.Index(COUNTS[-1] // steps * np.arange(1, steps + 1), name="N")
    return pd.DataFrame(times.mean(axis=0), counts, list(makers))


def step_times_by_method(counts: Sequence[int]) -> pd.DataFrame:
    """Milliseconds to take in one more sample and decide, by N; NaN where a method cannot bet."""
    samples = betting.draw(counts[-1] + _MOST_STEPS, np.random.default_rng(0))
    times = {
        name: [_step_time(_ALL[name](), samples, count) for count in counts]
        for name in tqdm(_TABLE_1, "timed methods")
    }
    return pd.DataFrame(times, pd.Index(counts, name="N"))


def _step_time(bettor: Bettor, samples: np.ndarray, count: int) -> float:
    if bettor.step(samples[:count]) is None:  # untimed, because it builds the model
        return np.nan
    seconds: list[float] = []
    while len(seconds) < _MOST_STEPS and sum(seconds) < _ENOUGH_SECONDS:
        batch, start = samples[[count + len(seconds)]], time.perf_counter()
        bettor.step(batch)
        seconds.append(time.perf_counter() - start)
    return 1e3 * float(np.median(seconds))


def markdown(times: pd.DataFrame) -> str:
    """A row for each method, and a column for each N."""
    rows = [["Method", *(f"N = {count:,}" for count in times.index)]]
    for name, column in times.items():
        cells = ("no bet" if np.isnan(ms) else f"{ms:,.{int(ms < 100)}f} ms" for ms in column)
        rows.append([str(name), *cells])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" + "|--:" * len(times) + "|", *body])
