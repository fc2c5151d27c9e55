"""``python -m benchmarks.price``: what each guarantee costs, and how it fares on later data."""

import argparse
import itertools
import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from multiprocessing.pool import Pool
from typing import NamedTuple, TypeVar
from unittest import mock

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from tqdm import tqdm

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    calibrate,
    compare,
    evaluate,
    methods,
)
from pyomo_ddcc._components.block import inequalities_of
from pyomo_ddcc._solver.builtin_route import BuiltinRoute
from pyomo_ddcc.examples import betting, dispatch

from .yardstick import cost_of_ignoring, yardstick

METHODS = [
    "gaussian",
    "tuned",
    "calibrate",
    "auto",
    "learned_ellipsoid",
    "plug_in",
    "robust",
    "support_free",
    "covariance",
]
COUNTS = (8784, 1000, 365)
WAYS: dict[str, Callable[[pyo.ConcreteModel], int]] = {
    "tuned": lambda m: _solves_under(m, methods.Tuned()),
    "tuned, 0.95": lambda m: _solves_under(m, methods.Tuned(0.95)),
    "calibrate, mean": lambda m: len(calibrate(m, confidence="mean", progress=False).path),
    "calibrate, 0.95": lambda m: len(calibrate(m, confidence=0.95, progress=False).path),
    "calibrate": lambda m: len(calibrate(m, progress=False).path),
}
JOINT_WAYS = ("tuned", "calibrate, mean")
# The months that each split is fitted on; the others test it.
SPLITS = {
    "months 1-3": range(1, 4),
    "months 1-6": range(1, 7),
    "months 1-9": range(1, 10),
    "months 7-12, on 1-6": range(7, 13),
    "months 6-9, on the rest": range(6, 10),
}
_Job, _Result = TypeVar("_Job"), TypeVar("_Result")


class Run(NamedTuple):
    cost: float
    solves: int
    violations: pd.Series  # the true one of each constraint


def _each(pool: Pool, work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> list[_Result]:
    jobs = list(jobs)
    return list(tqdm(pool.imap(work, jobs), work.__name__, len(jobs), leave=False, disable=None))


def _drawn(count: int, seed: int) -> pyo.ConcreteModel:
    """The year's errors are the true distribution, so a violation on them is the true one."""
    errors = dispatch.load_system().errors
    return dispatch.build(errors.sample(count, replace=True, random_state=seed, ignore_index=True))


def compared(seed: int) -> pd.DataFrame:
    return compare(_drawn(COUNTS[0], seed), METHODS, dispatch.load_system().errors)


def dispatch_on_draws(pool: Pool, seeds: int, base: float, premium: float) -> pd.DataFrame:
    runs = pd.concat(_each(pool, compared, range(seeds))).groupby("method", sort=False)
    added = runs["objective"].mean() - base
    return pd.DataFrame(
        {
            # Drawing with replacement repeats rows, which puts a guarantee in doubt needlessly.
            "guaranteed": ~runs["guarantee"].first().str.startswith("none"),
            "added cost": added.round(),
            "times the yardstick": added / premium,
            "mean worst violation": runs["worst_violation"].mean(),
            "largest": runs["worst_violation"].max(),
        }
    )


def _solves_under(m: pyo.ConcreteModel, method: methods.Method) -> int:
    """Solve with the method, and return how many solves that took."""
    for constraint in m.component_objects(pyo.Block):
        constraint.method = method
    with mock.patch.object(
        BuiltinRoute, "solve", autospec=True, side_effect=BuiltinRoute.solve
    ) as spy:
        pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    return spy.call_count


def _runs(m: pyo.ConcreteModel, count: int, ways: Iterable[str]) -> dict[tuple[int, str], Run]:
    """By the count and the way, without those that refuse."""
    runs = {}
    for way in ways:
        try:
            solves = WAYS[way](m)
        except DDCCError:
            continue
        violations = evaluate(m, dispatch.load_system().errors)["violation"]
        runs[count, way] = Run(pyo.value(m.cost), solves, violations)
    return runs


def separately(job: tuple[int, int]) -> dict[tuple[int, str], Run]:
    return _runs(_drawn(*job), job[0], WAYS)


def by_sample_count(pool: Pool, seeds: int, base: float, premium: float) -> pd.DataFrame:
    """The means are over the runs that did not refuse."""
    found, rows = _each(pool, separately, itertools.product(COUNTS, range(seeds))), {}
    for key in itertools.product(COUNTS, WAYS):
        runs = pd.DataFrame([each[key] for each in found if key in each], columns=Run._fields)
        rows[key] = {
            "times the yardstick": (runs["cost"].mean() - base) / premium,
            "worst mean violation": pd.DataFrame(list(runs["violations"])).mean().max(),
            "most solves": runs["solves"].max(),
            "refused": seeds - len(runs),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["samples", "way"])


def jointly(job: tuple[int, int]) -> dict[tuple[int, str], Run]:
    m = _drawn(*job)
    blocks = [*m.line_limit.values(), *m.unit_limit.values()]
    limits = [row.smaller <= row.larger for block in blocks for row in inequalities_of(block)]
    m.del_component(m.line_limit)
    m.del_component(m.unit_limit)
    m.limits = DataDrivenChanceConstraint(expr=limits, alpha=0.05)
    return _runs(m, job[0], JOINT_WAYS)


def as_one_constraint(pool: Pool, seeds: int, base: float) -> pd.DataFrame:
    found = _each(pool, jointly, itertools.product(COUNTS, range(seeds)))
    runs = pd.DataFrame(
        [
            (*key, run.cost - base, run.violations.item())
            for each in found
            for key, run in each.items()
        ],
        columns=["samples", "way", "added cost", "violation"],
    ).groupby(["samples", "way"], sort=False)
    return runs.mean().assign(refused=seeds - runs.size())


def bets(seed: int) -> pd.DataFrame:
    m = betting.build(betting.draw(10_000, np.random.default_rng(seed)))
    pyo.SolverFactory("ddcc").solve(m)
    scores = {"covariance": betting.score(betting.stakes(m))}
    for name, candidates in {"calibrate": "quantiles", "calibrate, saa": "saa"}.items():
        calibrate(m, progress=False, candidates=candidates)
        scores[name] = betting.score(betting.stakes(m))
    return pd.DataFrame(scores, ["mean reward", "mean violation"]).T


def betting_rewards(pool: Pool, seeds: int) -> pd.DataFrame:
    runs = pd.concat(_each(pool, bets, range(seeds))).groupby(level=0, sort=False)
    return runs.mean().assign(largest=runs["mean violation"].max())


def on_other_months(months: range) -> pd.Series:
    errors = dispatch.load_system().errors
    fitted = errors.index.month.isin(months)
    return compare(dispatch.build(errors[fitted]), METHODS, errors[~fitted])["worst_violation"]


def later_months(pool: Pool) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(SPLITS, _each(pool, on_other_months, SPLITS.values()))))


def _quieten() -> None:
    warnings.simplefilter("ignore", DDCCWarning)


def _show(table: pd.DataFrame) -> None:
    print(table.round(4).to_string(), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with multiprocessing.Pool(options.processes, _quieten) as pool:
        pending = pool.apply_async(yardstick)
        base, tight = pool.apply(cost_of_ignoring), pending.get()
        print(f"Ignoring the errors costs {base:,.0f}, and the yardstick {tight:,.0f}.\n")
        _show(dispatch_on_draws(pool, options.seeds, base, tight - base))
        _show(by_sample_count(pool, options.seeds, base, tight - base))
        _show(as_one_constraint(pool, options.seeds, base))
        _show(betting_rewards(pool, 5 * options.seeds))
        _show(later_months(pool))


if __name__ == "__main__":
    main()
