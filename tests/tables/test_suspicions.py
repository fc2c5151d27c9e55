"""Every doubt that advice on the data raises shows in the guarantee, for as long as it applies."""

import io
import json
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.signal import lfilter

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Ledger,
    Moments,
    RandomVector,
    calibrate,
    compare,
    report,
)
from tests.helpers import solve

CLEAN = pd.DataFrame(np.random.default_rng(5).normal(20, 5, (400, 2)), columns=["n", "s"])
LATER = pd.DataFrame(np.random.default_rng(6).normal(20, 5, (400, 2)), columns=["n", "s"])
HOURS = pd.date_range("2024", periods=800, freq="h")


def model(table, *sums, method="support_free", **options):
    """A constraint on each of the sums of entries, which are strings of labels."""
    m, sums = pyo.ConcreteModel(), sums or ["n"]
    m.a, m.r = RandomVector(table, **options), pyo.Var(sums)
    rows = {k: sum(m.a[j] for j in k.split()) <= m.r[k] for k in sums}
    m.c = DataDrivenChanceConstraint(sums, expr=rows, alpha=0.1, method=method)
    m.cost = pyo.Objective(expr=sum(m.r.values()))
    return m


def doubts(m):
    """The first doubt of each constraint, or an empty text."""
    found = (re.match("in doubt: ([^;]*)", words) for words in report(m)["guarantee"])
    return [match[1] if match else "" for match in found]


def coded(table, code=-9999, row=7):
    table = table.copy()
    table.iloc[row, 0] = code
    return table


SUSPECT = {
    "repeat an earlier row": pd.concat([CLEAN[:40]] * 10).sample(frac=1, random_state=0),
    "'n' holds -9999": coded(CLEAN),
    "totals row": pd.concat([CLEAN, CLEAN.sum().to_frame("Total").T]),
    "long table": CLEAN.set_axis(pd.MultiIndex.from_product([HOURS[:200], ["here", "there"]])),
    "'probability' looks like weights": CLEAN.assign(probability=LATER.s / LATER.s.sum()),
    "decimal comma": pd.read_csv(
        io.StringIO(CLEAN.n.round(2).to_csv(sep=";", decimal=",", index=False))
    ),
}
each_suspect = pytest.mark.parametrize("words", SUSPECT)


@each_suspect
def test_it_shows_in_every_copy_and_every_analysis(words):
    m = model(SUSPECT[words])
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert words in doubts(copy)[0]
    table = compare(m, ["auto", "calibrate"])
    assert table.guarantee.str.contains(words).all() and not table.guaranteed.any()
    calibrate(m, progress=False)
    assert words in doubts(pickle.loads(pickle.dumps(m)))[0]


@each_suspect
def test_it_travels_with_moments(words):
    table = SUSPECT[words]
    clean = pd.DataFrame(np.random.default_rng(0).normal(20, 5, table.shape), None, table.columns)
    moments = Moments.from_samples(table)
    stored = Moments.from_dict(json.loads(json.dumps(moments.to_dict())))
    for given in (
        moments,
        stored,
        Moments.from_samples(clean.iloc[:, ::-1]) + moments,
        Moments.from_samples(iter([clean, table])),
        model(table, keep_samples=False).a.moments,
    ):
        assert words in doubts(model(given))[0]
    m = model(clean.iloc[:, ::-1])
    assert doubts(m) == [""] and "doubts" not in m.a.moments.to_dict()
    m.a.update(moments)
    assert words in doubts(m)[0]


def test_a_later_partition_is_checked_too():
    with pytest.warns(DDCCWarning, match="holds -9999"):
        moments = Moments.from_samples(dd.from_pandas(coded(CLEAN, row=390), npartitions=4))
    assert "-9999" in doubts(model(moments))[0]


@pytest.mark.parametrize(
    "stored", [3, [{"flaw": "?"}], [{"flaw": "GAP_CODE", "entry": 2, "parts": [], "code": 9}]]
)
def test_damaged_doubts_are_refused(stored):
    with pytest.raises(DDCCError, match="damaged"):
        Moments.from_dict({**Moments.from_samples(CLEAN).to_dict(), "doubts": stored})


@pytest.mark.parametrize("words", [words for words in SUSPECT if "weights" not in words])
def test_it_comes_with_an_update_and_leaves_with_the_window(words):
    table = SUSPECT[words]
    m = model(LATER[table.columns], window=500)
    m.a.update(table)
    assert words in doubts(m)[0]
    m.a.update(CLEAN[table.columns][:100] * 1.01)
    assert words in doubts(m)[0]
    m.a.update(LATER[table.columns] * 1.01)
    assert doubts(m) == [""]


def test_older_rows_do_not_push_it_out():
    copies = SUSPECT["repeat an earlier row"].set_axis(HOURS[400:])
    m = model(copies, window=400)
    m.a.update(LATER.set_axis(HOURS[:400]))
    assert "repeat an earlier row" in doubts(m)[0]


def test_a_code_that_a_larger_one_hid_shows_once_that_has_left():
    m = model(coded(coded(CLEAN), -999, row=300), window=400)
    m.a.update(LATER[:100])
    assert "holds -999," in doubts(m)[0]


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("words", ["repeat an earlier row", "'n' holds -9999", "totals row"])
def test_it_concerns_only_the_groups_that_hold_the_rows(words, keep):
    m = model(LATER, groups="calm", keep_samples=keep)
    m.a.update(SUSPECT[words], groups="windy")
    for group, is_in_doubt in {"calm": False, "windy": True, None: True}.items():
        m.a.expect(group=group)
        assert words in doubts(m)[0] if is_in_doubt else doubts(m) == [""]


@pytest.mark.filterwarnings("error::pyomo_ddcc.DDCCWarning")
def test_a_long_table_may_be_split_by_groups():
    table = SUSPECT["long table"]
    m = model(table, groups=table.index.get_level_values(1))
    assert "no group is expected" in doubts(m)[0]
    m.a.expect(group="here")
    assert doubts(m) == [""]


@pytest.mark.parametrize(
    "table, sums, words",
    [
        (coded(CLEAN), ["s", "n s"], "-9999"),
        (CLEAN.assign(hour=np.arange(400) % 24), ["n s", "n hour"], "calendar"),
        (CLEAN.assign(id=range(400)), ["n", "id"], "counter"),
        (CLEAN.assign(total=CLEAN.n + CLEAN.s), ["total", "n s total"], "with its parts"),
    ],
)
def test_a_suspect_column_concerns_only_those_who_use_it(table, sums, words):
    spared, touched = doubts(model(table, *sums))
    assert spared == "" and words in touched
    assert compare(model(table, sums[0]), ["calibrate"]).guaranteed.item()


def test_a_window_on_unread_dates_is_in_doubt():
    table = CLEAN.set_axis(pd.date_range("2024", periods=400).strftime("%d/%m/%Y"))
    assert "not read as times" in doubts(model(table, window=300))[0]
    assert doubts(model(table)) == doubts(model(table.reset_index(drop=True), window=300)) == [""]


@pytest.mark.parametrize("name, total", [("Prob", 1), ("x", 1), ("weight", 365), ("p", 1)])
def test_the_remedy_for_weights_gives_the_weighted_quantile(name, total):
    weights = np.exp(CLEAN.n / 5) / np.exp(CLEAN.n / 5).sum()
    table = CLEAN.assign(**{name: total * weights})
    with pytest.warns(DDCCWarning, match="Weights are not supported") as caught:
        model(table)
    np.random.seed(0)
    drawn = eval(re.search(r"table\.sample.*\]\)", str(caught[0].message))[0])
    reserve = solve(model(drawn, method="auto"))
    assert 0.05 < weights[CLEAN.n > reserve + 1e-6].sum() < 0.11


@pytest.mark.parametrize(
    "column", [{"weight": LATER.n}, {"probability": LATER.n / 50}, {"probability": 1 / 400}]
)
def test_measured_or_equal_weights_are_no_doubt(column):
    assert doubts(model(CLEAN.assign(**column))) == [""]


def thinning_advice(series, act=solve):
    with pytest.warns(DDCCWarning, match="autocorrelated") as caught:
        act(model(pd.DataFrame({"n": series}), method="auto"))
    return next(str(w.message) for w in caught if "autocorrelated" in str(w.message))


@pytest.mark.parametrize("cycle", [0, 2])
def test_thinning_as_advised_ends_the_doubt(cycle, rng):
    series = lfilter([1], [1, -0.8], rng.normal(size=20_000))
    series += cycle * np.sin(np.arange(20_000) * 2 * np.pi / 17)
    step = int(re.search(r"samples\[::(\d+)\]", thinning_advice(series))[1])
    assert doubts(model(pd.DataFrame({"n": series[::step]}))) == [""]


@pytest.mark.parametrize(
    "memory, act", [(0.999, solve), (0.85, lambda m: calibrate(m, progress=False))]
)
def test_thinning_that_leaves_too_few_is_not_advised(memory, act, rng):
    words = thinning_advice(lfilter([1], [1, -memory], rng.normal(size=400)), act)
    assert "Thinning cannot help with 400 samples" in words and "[::" not in words


def test_a_doubt_that_only_the_index_showed_outlives_a_ledgers_restart():
    def build(samples):
        m = pyo.ConcreteModel()
        m.a, m.x = RandomVector(samples), pyo.Var()
        m.c = DataDrivenChanceConstraint(expr=m.a["w"] <= m.x, alpha=0.1)
        return m

    values = np.random.default_rng(0).normal(size=99)
    named = pd.Series(values, [*(f"day {i}" for i in range(98)), "Total"], name="w")
    first, second = build(named), build(named[:-1])
    assert not report(second)["guarantee"].item().startswith("in doubt")
    Ledger.from_dict(second, Ledger(first).to_dict())
    assert report(second)["guarantee"].item().startswith("in doubt")
