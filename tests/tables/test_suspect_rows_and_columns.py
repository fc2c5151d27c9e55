"""Advice names a suspect row or column, and clean data draw none."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import DDCCWarning, Moments
from pyomo_ddcc._stats.store import Policy, Store
from pyomo_ddcc.examples import betting, dispatch, water

GOOD = pd.DataFrame(np.random.default_rng(0).normal(20, 10, (1000, 3)), columns=list("nse"))


def advice(action, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(*arguments)
    return [str(warning.message) for warning in caught]


def with_code(code, table=GOOD):
    table = table.copy()
    table.iloc[[5, 301], 1] = code
    return table


def with_total(table, label):
    return pd.concat([table, table.sum().to_frame(label).T])


@pytest.mark.parametrize(
    "table, words",
    [
        *(
            (
                with_code(c),
                f"'s' holds {c:.10g}, far from its other values, in 2 of its rows, first in row 5",
            )
            for c in (-9999, 9999, -999, -99, 999.9, 1e20, 1e30, 9.96921e36)
        ),
        (with_code(-9999, GOOD.round()), "'s' holds -9999"),
        (with_code(-999, 5000 + 50 * GOOD), "'s' holds -999"),
        (with_code(1e30).astype("float32"), "'s' holds 1.0000"),
        (with_total(GOOD, "Total"), "row 'Total' looks like a totals row"),
        (with_total(GOOD - 20, 1000).round(2), "row 1000 looks like a totals row"),
        (with_total(GOOD[:12], 0)[::-1].to_numpy(), "row 0 looks like a totals row"),
        (GOOD.assign(both=GOOD.sum(axis=1)).round(1), "'both' looks like a totals column"),
        (GOOD.assign(Total=GOOD.n + GOOD.s), "'Total' looks like a totals column"),
        (GOOD.assign(Year=2024, hour=np.arange(1000) % 24), "'Year', 'hour' looks like a calendar"),
        (GOOD.assign(y=np.repeat([2023, 2024], 500)), "'y' looks like a calendar"),
        (GOOD.assign(id=range(5, 1005)), "'id' looks like a saved index"),
        (
            pd.read_csv(io.StringIO(GOOD.sample(99, random_state=0).to_csv())),
            "'Unnamed: 0' looks like a saved",
        ),
        (pd.read_csv(io.StringIO(GOOD.to_csv(header=False, index=False))), "header=None"),
        (GOOD.n[:10].sample(2000, replace=True, random_state=0), "1990 of the 2000 rows repeat"),
        (pd.concat([GOOD[:100].round(2)] * 4), "300 of the 400 rows repeat"),
        (pd.concat([GOOD.round(1)] * 2), "rows repeat"),
        (np.tile(np.random.default_rng(0).normal(size=(50_000, 1)), (3, 1)), "looked at repeat"),
    ],
)
def test_advice_names_the_suspect(table, words):
    for given in (advice(Store.of, table, Policy()), advice(Moments.from_samples, table)):
        assert len(given) == 1 and words in given[0]


@pytest.mark.parametrize("policy", [Policy(), Policy(window=500), Policy(forgetting=0.99)])
def test_an_update_is_checked_too(policy):
    store = Store.of(GOOD, policy)
    with pytest.warns(DDCCWarning, match="'e' holds -9999.*row 1"):
        store = store.added(np.array([[1.0, 2, 3], [4, 5, -9999]]))
    assert advice(store.added, np.ones((1, 3))) == []
    with pytest.warns(DDCCWarning, match="row 'Sum' looks like a totals row"):
        store.added(with_total(GOOD[:24], "Sum"))


def test_chunks_draw_each_advice_once():
    assert len(advice(Moments.from_samples, iter([GOOD.assign(year=2024)] * 3))) == 1


CLEAN = {
    "student": lambda r, s: r.standard_t(1.5, s),
    "lognormal": lambda r, s: r.lognormal(0, 3, s),
    "pareto": lambda r, s: r.pareto(0.8, s),
    "cauchy": lambda r, s: r.standard_cauchy(s),
    "rounded cauchy": lambda r, s: r.standard_cauchy(s).round(1),
    "sums across": lambda r, s: r.normal(size=s).cumsum(axis=1),
    "sums down": lambda r, s: r.exponential(size=s).cumsum(axis=0),
    "rounded": lambda r, s: r.normal(0, r.uniform(1, 30), s).round(r.integers(3)),
    "three digits": lambda r, s: np.char.mod("%.3g", r.lognormal(size=s)).astype(float),
    "twelfths": lambda r, s: r.poisson(40, s) / 12 - r.poisson(3, s) / 10,
    "float32": lambda r, s: r.normal(100, 1, s).round(1).astype("float32"),
    "bernoulli": lambda r, s: r.random(s) < r.uniform(0.01, 0.5),
    "lottery": lambda r, s: np.where(r.random(s) < 0.02, 999, -1),
    "counts": lambda r, s: r.poisson(r.uniform(0.1, 90), s),
    "zero-inflated": lambda r, s: r.lognormal(size=s) * (r.random(s) < r.uniform(0.02, 0.6)),
    "clipped": lambda r, s: r.normal(500, 900, s).clip(0, 999),
    "betting": lambda r, s: betting.draw(s[0], r),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_data_draw_none(kind):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        shape = (rng.choice([8, 30, 200, 1000, 5000]), rng.choice([1, 2, 3, 4, 8]))
        assert advice(Store.of, CLEAN[kind](rng, shape), Policy()) == [], seed


def test_the_examples_draw_none():
    wind, demand = dispatch.load_system().errors, water.load_days()[1].dropna()
    for table in (wind, demand):
        for seed in range(20):
            part = table.sample(frac=(seed + 1) / 20, random_state=seed)
            for data in (part, part.to_numpy(), part.iloc[:, seed % 4], table[: len(part)]):
                assert advice(Store.of, data, Policy()) == []
