"""A long table is never pooled in silence, and the remedy gives the wide one."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Moments,
    RandomVector,
    evaluate,
)

pytestmark = pytest.mark.filterwarnings("error::pyomo_ddcc.DDCCWarning")

VALUES = np.random.default_rng(3).normal([10, 20, 40], 2, (60, 3))
KEYS = {
    "hours": pd.date_range("2024-03-01", periods=60, freq="h", name="time"),
    "dates": pd.date_range("2024-03-01", periods=60, name="date"),
    "text dates": pd.date_range("2024-03-01", periods=60, name="date").strftime("%Y-%m-%d"),
    "scenarios": pd.RangeIndex(1, 61, name="scenario"),
    "named scenarios": pd.Index([f"s{i:02}" for i in range(60)], name="scenario"),
}
SITES = {"text": ["east", "north", "west"], "numbers": [101, 205, 309]}


def melted(wide):
    return wide.melt(ignore_index=False).reset_index()


FORMS = {
    "melt": melted,
    "shuffled": lambda w: melted(w).sample(frac=1, random_state=0),
    "concat": lambda w: pd.concat(w[k].rename("value").reset_index().assign(site=k) for k in w),
    "stack": lambda w: w.stack(),
    "unnamed stack": lambda w: w.rename_axis(index=None, columns=None).stack(),
    "unstack": lambda w: w.unstack(),
    "by key": lambda w: melted(w).set_index(w.index.name),
    "by site": lambda w: melted(w).set_index("site"),
    "by both": lambda w: melted(w).set_index([w.index.name, "site"]),
    "polars": lambda w: pl.from_pandas(melted(w)),
    "lazy": lambda w: pl.from_pandas(melted(w)).lazy(),
    "arrow": lambda w: pa.Table.from_pandas(melted(w)),
    "dask": lambda w: dd.from_pandas(melted(w), npartitions=1),
    "dicts": lambda w: melted(w).to_dict("records"),
    "xarray": lambda w: melted(w).to_xarray(),
}


def wide_table(key="hours", sites="text"):
    return pd.DataFrame(VALUES, KEYS[key], pd.Index(SITES[sites], name="site"))


def model(table, **options):
    m = pyo.ConcreteModel()
    m.a, m.r = RandomVector(table, **options), pyo.Var(initialize=70)
    m.c = DataDrivenChanceConstraint(expr=sum(m.a[k] for k in m.a) <= m.r, alpha=0.1)
    return m


def objection(action, table):
    with pytest.raises((DDCCError, DDCCWarning), match="long table") as caught:
        action(table)
    return str(caught.value)


def followed(message, table):
    code = re.search(r"use ((table|pandas)\S*?\.(pivot|assign).*?values=[^)]*\))", message)[1]
    return eval(code, {"table": table, "pandas": pd})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sites", SITES)
@pytest.mark.parametrize("key", KEYS)
def test_the_remedy_gives_the_wide_table(key, sites, form):
    table = FORMS[form](wide_table(key, sites))
    moments = Moments.from_samples(followed(objection(Moments.from_samples, table), table))
    assert list(moments.labels) == SITES[sites]
    assert moments.covariance == pytest.approx(np.cov(VALUES.T, bias=True))


@pytest.mark.parametrize("form", ["melt", "stack", "unnamed stack", "by both", "polars"])
@pytest.mark.parametrize("sites", SITES)
def test_update_and_evaluate_give_the_remedy_too(sites, form):
    m, table = model(wide_table(sites=sites)), FORMS[form](wide_table("scenarios", sites))
    mended = followed(objection(lambda t: evaluate(m, t), table), table)
    assert evaluate(m, mended).violation.item() == (VALUES.sum(axis=1) > 70).mean()
    m.a.update(followed(objection(m.a.update, table), table))
    assert m.a.moments.count == 120


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    "form",
    [
        lambda w: w.melt(ignore_index=False)[["value"]],
        lambda w: w.stack().droplevel(1).rename("value"),
        lambda w: w.melt().set_index("site"),
        lambda w: w.stack().rename("value"),
    ],
)
def test_one_that_fits_the_labels_is_accepted_with_advice(key, form):
    table, m = form(wide_table(key)), model(pd.DataFrame({"value": VALUES[:, 0]}))
    for action in (model, Moments.from_samples, lambda t: evaluate(m, t), m.a.update):
        with pytest.warns(DDCCWarning, match="long table.*pivot"):
            action(table)
    assert m.a.moments.count == 240
    assert model(table.reset_index(drop=True).sample(frac=1, random_state=0)).a.moments.count == 180


@pytest.mark.parametrize("sites", SITES.values())
def test_a_melted_table_without_keys_is_paired_by_position(sites):
    table = pd.DataFrame(VALUES, columns=sites).melt()
    assert np.array_equal(followed(objection(model, table), table), VALUES)


def test_several_columns_of_names_and_of_values():
    table = melted(wide_table()).assign(unit="MW", price=lambda t: t.value**2)
    table = pd.concat([table.assign(kind="wind"), table.assign(kind="sun", value=-table.value)])
    mean = model(followed(objection(model, table), table)).a.mean
    assert len(mean) == 12
    assert mean["value", "west", "sun"].value == pytest.approx(-VALUES[:, 2].mean())


DAYS = pd.date_range("2021-01-01", periods=1095)
HOURS = pd.date_range("2021-01-01", periods=1080, freq="h")
product, arrays = pd.MultiIndex.from_product, pd.MultiIndex.from_arrays


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize(
    "index",
    [
        product([[2021, 2022, 2023], range(1, 366)], names=["year", "day"]),
        product([[2021, 2022, 2023], range(1, 366)]),
        product([range(1990, 2020), ["Jan", "Feb", "Mar"]]),
        product([range(4), range(200)], names=["chain", "draw"]),
        product([["north"], DAYS], names=["site", "time"]),
        arrays([DAYS.year, DAYS.month, DAYS.day], names=["Year", "Month", "Day"]),
        arrays([HOURS.date, HOURS.hour]),
        arrays([HOURS.normalize(), HOURS.time]),
        arrays([np.where(DAYS.month > 6, "wet", "dry"), DAYS]),
        HOURS.normalize(),
        DAYS.year,
        DAYS.month_name(),
        HOURS.hour.rename("hour"),
        pd.Index(np.tile(np.arange(300), 3)),
        DAYS[:200].repeat(np.random.default_rng(0).poisson(3, 200)),
    ],
)
def test_tables_of_one_quantity_draw_no_advice(index, columns, rng):
    table = pd.DataFrame(rng.normal(size=(len(index), columns)), index)
    assert model(table).a.moments.count == len(index)


@pytest.mark.parametrize("first", [1, 1871, 2190])
def test_gauges_stacked_on_years_of_any_century_draw_advice(first):
    years = pd.Index(np.repeat(first + np.arange(60), 3), name="year")
    m = pyo.ConcreteModel()
    with pytest.warns(DDCCWarning, match="long table"):
        m.a = RandomVector(pd.Series(np.random.default_rng(0).normal(size=180), years))
