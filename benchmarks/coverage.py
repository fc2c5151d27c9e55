"""``python -m benchmarks.coverage``: does each method keep its mean true violation below alpha?

With a confidence, few enough of the training sets may end above alpha, too.
"""

import argparse
import itertools
import logging
import math
import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import stats
from scipy.stats.distributions import rv_frozen as Law
from tqdm import tqdm

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    calibrate,
    methods,
    min_samples,
)

from . import coverage_models as models

Result = dict[str, float | str]

ALPHA = 0.1
EPSILON = ALPHA / 2
DISTRIBUTIONS: dict[str, Callable[[int], Law]] = {
    "two-point": lambda entries: stats.bernoulli(0.3),
    "skewed": lambda entries: stats.beta(0.5, 5),
    "rare-event": lambda entries: stats.bernoulli(1.1 * ALPHA / entries**0.5),
    "heavy-tailed": lambda entries: stats.t(2.5),
}
# Two more with atoms, which the variants on the full grid meet in one cell each.
TIED: dict[str, Callable[[int], Law]] = {
    "ties": lambda entries: stats.binom(6, 0.3),
    "atom in the tail": lambda entries: stats.rv_discrete(
        values=([*range(40), 60], [*[(1 - ALPHA) / 40] * 40, ALPHA])
    )(),
}
LAWS = DISTRIBUTIONS | TIED
# The number of entries, and whether the mix may go short.
MIXES = ((1, False), (5, False), (30, False), (30, True))
COUNTS = (40, 1000)  # each raised to the least that the method accepts
RADIUS, CONFIDENCE = 0.02, 0.9
_FIVE, _FIVE_AND_THIRTY = ((5, False),), ((5, False), (30, True))


class Variant(NamedTuple):
    method: str | methods.Method
    support: str = ""  # its kind
    model: Callable[[pyo.ConcreteModel, bool], models.Shape] = models.mix
    mixes: tuple[tuple[int, bool], ...] = MIXES
    distributions: tuple[str, ...] = tuple(LAWS)
    counts: tuple[int, ...] = COUNTS
    share: float = 1.0  # of the training sets, for a slow one
    confidence: float | str | None = None
    candidates: str = "quantiles"  # of calibrate
    groups: int = 1  # the draw is from the last, whose samples are the widest
    lost: float = 0.0  # the probability that a nearby distribution may put anywhere


def _growth(linearised: bool) -> Callable[[pyo.ConcreteModel, bool], models.Shape]:
    return lambda m, _: models.growth(m, ALPHA, linearised)


_CURVED = {"mixes": _FIVE, "distributions": ("skewed", "heavy-tailed"), "share": 0.2}
VARIANTS = {
    "tuned": Variant("tuned", mixes=MIXES[1:], share=0.4),
    "tuned, joint": Variant("tuned", model=models.mixes, mixes=((6, True),), share=0.4),
    "tuned, confidence": Variant(
        methods.Tuned(CONFIDENCE), mixes=((30, True),), share=0.3, confidence=CONFIDENCE
    ),
    "tuned, in a group": Variant("tuned", mixes=_FIVE, counts=(40,), share=0.4, groups=3),
    "covariance": Variant("covariance", "whole"),
    "covariance, p=3": Variant(methods.Covariance(p=3), "whole"),
    "covariance, relaxed": Variant("covariance", "relaxed"),
    "covariance, learned support": Variant("covariance", "learn"),
    "independent_mean": Variant("independent_mean", "whole"),
    "independent_variance": Variant("independent_variance", "whole"),
    "robust, relaxed": Variant("robust", "relaxed"),
    "robust, learned support": Variant("robust", "learn"),
    "support_free": Variant("support_free"),
    "sampled_chebyshev": Variant("sampled_chebyshev"),
    "learned_ellipsoid": Variant("learned_ellipsoid"),
    "scenario": Variant("scenario"),
    "calibrate": Variant("calibrate"),
    "quantile": Variant("quantile", "", models.total, ((1, False),)),
    "quantile, two-sided": Variant("quantile", "", models.band, _FIVE),
    "quantile, open sign": Variant("quantile", "", models.open_sign, ((5, True),), counts=(40,)),
    "quantile, joint": Variant("quantile", "", models.rows, ((30, False),), share=0.5),
    "quantile, confidence": Variant(
        methods.Quantile(CONFIDENCE), "", models.total, ((1, False),), confidence=CONFIDENCE
    ),
    "quantile, joint, confidence": Variant(
        methods.Quantile(CONFIDENCE), "", models.rows, _FIVE, share=0.4, confidence=CONFIDENCE
    ),
    "quantile, in a group": Variant("quantile", "", models.total, _FIVE, counts=(40,), groups=3),
    "auto": Variant("auto", mixes=_FIVE_AND_THIRTY, share=0.5),
    "calibrate, mean": Variant("calibrate", mixes=_FIVE_AND_THIRTY, share=0.2, confidence="mean"),
    "calibrate, saa": Variant(
        "calibrate",
        model=models.bounded_mix,
        mixes=((2, False),),
        distributions=("two-point", "rare-event", "ties"),
        share=0.1,
        confidence="mean",
        candidates="saa",
    ),
    "prohorov": Variant(
        methods.Prohorov(RADIUS),
        model=partial(models.nearby_mix, radius=RADIUS),
        mixes=((1, False), (5, False)),
        counts=(40,),
        share=0.5,
        lost=RADIUS,
    ),
    "calibrate, nonlinear": Variant(
        "calibrate", model=_growth(False), confidence="mean", **_CURVED
    ),
    "linearised": Variant("tuned", model=_growth(True), **_CURVED),
    "plug_in": Variant("plug_in"),
    "gaussian": Variant("gaussian"),
}
UNGUARANTEED = ("plug_in", "gaussian", "linearised")
_CLIP = 20  # bounds the heavy tail, for methods that need the whole support
_POOL, _TEST = 200_000, 4000


class Cell(NamedTuple):
    variant: str
    distribution: str
    entries: int
    short: bool
    count: int
    sets: int = 500


def cells_of(name: str, sets: int) -> list[Cell]:
    variant = VARIANTS[name]
    grid = itertools.product(variant.distributions, variant.mixes, variant.counts)
    return [
        Cell(name, distribution, *mix, count, math.ceil(variant.share * sets))
        for distribution, mix, count in grid
        if distribution not in TIED or variant.mixes != MIXES or (mix, count) == (MIXES[1], 40)
    ]


def _support_and_count(cell: Cell, law: Law) -> tuple[Box | str | None, int]:
    variant = VARIANTS[cell.variant]
    method, kind = variant.method, variant.support
    if cell.variant in UNGUARANTEED:
        return None, cell.count
    if kind == "learn":
        return "learn", max(cell.count, int(4 * cell.entries / EPSILON))
    by_decisions = cell.variant in ("scenario", "prohorov")
    least = min_samples(
        ALPHA,
        method,
        dimension=cell.entries + by_decisions,
        epsilon=EPSILON * (kind == "relaxed"),
        confidence=variant.confidence if method == "calibrate" else None,
    )
    support = None
    if kind == "whole":
        support = Box(*np.clip(law.support(), -_CLIP, _CLIP))
    elif kind == "relaxed":
        support = Box(*law.interval((1 - EPSILON) ** (1 / cell.entries)), EPSILON)
    halves = 2 if variant.model is models.rows else 1  # one standardises, and one sizes
    return support, max(cell.count, halves * least)


def run(cell: Cell) -> Result:
    """The mean true violation, its standard error, and how often the method refused.

    A refusal makes no decision, so the guarantee counts it as no violation. `if solved` is the
    mean without the refusals, which no guarantee covers. Under a confidence, `overconfident` is
    by how many standard errors too many of the sets end above alpha.
    """
    rng, law = np.random.default_rng(1), LAWS[cell.distribution](cell.entries)
    variant = VARIANTS[cell.variant]
    support, count = _support_and_count(cell, law)
    calibrates, has_confidence = variant.method == "calibrate", variant.confidence == CONFIDENCE

    def draw(rows: int) -> np.ndarray:
        samples = law.rvs((rows, cell.entries), random_state=rng).astype(float)
        return samples.clip(-_CLIP, _CLIP) if variant.support == "whole" else samples

    widths = 1 + np.arange(count * variant.groups) % variant.groups
    groups = widths if variant.groups > 1 else None

    def training() -> np.ndarray:
        return draw(len(widths)) * widths[:, None]

    m = pyo.ConcreteModel()
    # The window makes an update replace the samples.
    m.a = RandomVector(training(), support, window=len(widths), groups=groups)
    if groups is not None:
        m.a.expect(group=variant.groups)
    m.limit = pyo.Var()
    inequalities, fails = variant.model(m, cell.short)
    if inequalities:
        method = "plug_in" if calibrates else variant.method
        m.safe = DataDrivenChanceConstraint(expr=inequalities, alpha=ALPHA, method=method)
    m.cost = pyo.Objective(expr=m.limit)
    pool = variant.groups * draw(min(_POOL, _TEST * cell.sets))
    solver, violations = pyo.SolverFactory("ddcc"), []
    for i in range(cell.sets):
        m.a.update(training(), groups=groups)
        try:
            if calibrates:
                calibrate(
                    m, confidence=variant.confidence, candidates=variant.candidates, progress=False
                )
            else:
                pyo.assert_optimal_termination(solver.solve(m))
        except DDCCError:
            continue
        # A confidence speaks of each set's violation, so each needs the whole pool.
        test = pool if has_confidence else pool[i * _TEST % len(pool) :][:_TEST]
        violations.append(fails(test).mean() + variant.lost)
    solved = len(violations)
    violations += [0.0] * (cell.sets - solved)
    mean = np.mean(violations)
    # The test samples are a finite pool, whose own error all training sets share.
    variance = np.var(violations) / cell.sets + mean * (1 - mean) / len(pool)
    above = np.mean(np.array(violations) > ALPHA + 3 * math.sqrt(ALPHA / len(pool)))
    excess = (above - (1 - CONFIDENCE)) / math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / cell.sets)
    return {
        **cell._asdict(),
        "count": count,
        "violation": mean,
        "error": variance**0.5,
        "if solved": sum(violations) / solved if solved else np.nan,
        "refused": 1 - solved / cell.sets,
        "above alpha": above,
        "overconfident": excess if has_confidence else np.nan,
    }


def breaks(result: Result | pd.DataFrame) -> bool | pd.Series:
    """Some guarantees are exact, so a mean may pass alpha by chance; allow 3 standard errors."""
    return (result["violation"] - 3 * result["error"] > ALPHA) | (result["overconfident"] > 3)


def _quieten() -> None:
    warnings.simplefilter("ignore", DDCCWarning)
    logging.getLogger("pyomo.ddcc").setLevel(logging.ERROR)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--csv", help="where to write every cell")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    options = parser.parse_args()
    cells = [cell for name in options.variants for cell in cells_of(name, options.sets)]
    with multiprocessing.Pool(options.processes, _quieten) as pool:
        table = pd.DataFrame(tqdm(pool.imap(run, cells), total=len(cells)))
    table["breaks"] = breaks(table)
    if options.csv:
        table.to_csv(options.csv, index=False)
    groups = table.groupby("variant", sort=False)
    worst = table.loc[groups["violation"].idxmax()].set_index("variant")
    worst["cells broken"], worst["refused"] = groups["breaks"].sum(), groups["refused"].mean()
    print(worst.drop(columns=["sets", "breaks", "if solved", "overconfident"]).round(4).to_string())
    print("\nCells in which a method refused more than a tenth of the sets:")
    print(table[table["refused"] > 0.1].round(4).to_string(index=False))
    broken = set(table.loc[table["breaks"], "variant"])
    if broken != (expected := set(UNGUARANTEED) & set(options.variants)):
        raise SystemExit(f"Expected exactly {expected or None} to break alpha, but got {broken}.")


if __name__ == "__main__":
    main()
