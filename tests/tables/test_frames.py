"""Tables keep their labels and their times, whatever library made them."""

from importlib import import_module

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Ellipsoid,
    Moments,
    Polytope,
    evaluate,
)
from pyomo_ddcc._stats.store import Policy, Store
from pyomo_ddcc._tables.frames import as_frame
from tests.models.timed import TABLE, TIMED, means

pytestmark = pytest.mark.filterwarnings("error::pyomo_ddcc.DDCCWarning")


def polars(table):
    return import_module("polars").from_pandas(table)


def arrow(table):
    return import_module("pyarrow").Table.from_pandas(table, preserve_index=False)


def by_time(table):
    return table.set_index("time") if "time" in table else table


def data_array(table):
    return import_module("xarray").DataArray(by_time(table))


def dask(table):
    return import_module("dask.dataframe").from_pandas(by_time(table), npartitions=3, sort=False)


KINDS = {
    "polars": polars,
    "lazy": lambda t: polars(t).lazy(),
    "struct": lambda t: polars(t).to_struct(),
    "arrow": arrow,
    "arrow with index": lambda t: import_module("pyarrow").Table.from_pandas(by_time(t)),
    "batch": lambda t: arrow(t).to_batches()[0],
    "dataset": lambda t: by_time(t).to_xarray(),
    "array": data_array,
    "dask": dask,
    "records": lambda t: t.to_records(index=False),
    "dicts": lambda t: t.to_dict("records"),
    "lists": lambda t: t.to_dict("list"),
    "series": lambda t: dict(by_time(t).items()),
}
each_kind = pytest.mark.parametrize("convert", KINDS.values(), ids=KINDS)


@each_kind
def test_columns_are_matched_by_label(convert):
    swapped = convert(TABLE[["north", "south"]])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["north", "south"], initialize={"north": 1, "south": 0})
    m.c = DataDrivenChanceConstraint(
        x=m.x, samples=convert(TABLE), rhs=1, alpha=0.1, method="plug_in"
    )
    m.c.a.update(swapped)
    assert m.c.a.mean["south"].value == pytest.approx(TABLE.south.mean())
    assert evaluate(m, swapped).violation.item() == (TABLE.north > 1).mean()
    total = Moments.from_samples(TABLE) + Moments.from_samples(swapped)
    assert total.mean == pytest.approx(TABLE.mean().to_numpy())
    low, _ = Store.of(TABLE, Policy(Polytope(swapped))).region.ranges
    assert low == pytest.approx(TABLE.min().to_numpy())


@each_kind
def test_a_column_of_times_is_the_index(convert):
    newest_first = convert(TIMED[::-1].reset_index())
    assert list(as_frame(newest_first).index) == list(TIMED.index[::-1])
    store = Store.of(newest_first, Policy(window=10))
    assert store.labels == ("south", "north")
    assert np.array_equal(store.samples, TIMED[-10:])
    assert list(store.keys) == list(TIMED.index[-10:])


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"lists", "series"}))
def test_a_bound_may_be_a_table_of_one_row(kind):
    upper = KINDS[kind](pd.DataFrame({"north": [3.0], "south": [9.0]}))
    assert Store.of(TABLE, Policy(Box(0, upper))).region.ranges[1].tolist() == [9, 3]


def test_other_labelled_bounds():
    bounds = pd.Series({"north": 3.0, "south": 9.0})
    reduced = bounds.to_frame().T.to_xarray().max()
    for upper in (
        bounds.to_xarray(),
        reduced,
        polars(bounds.reset_index(name="most")),
        dask(bounds.to_frame("b"))["b"],
    ):
        assert Store.of(TABLE, Policy(Box(0, upper))).region.ranges[1].tolist() == [9, 3]
    matrix = polars(pd.DataFrame({"north": [1 / 9, 0], "south": [0, 1 / 81]}))
    assert Store.of(TABLE, Policy(Ellipsoid(0, matrix))).region.ranges[1] == pytest.approx([9, 3])
    with pytest.raises(DDCCError, match="table of 60 rows"):
        Box(0, polars(TABLE))


def test_a_named_series_is_one_entry():
    for series in (polars(TABLE)["north"], TABLE.north.to_xarray(), dask(TABLE)["north"]):
        assert means(Store.of(series, Policy())) == pytest.approx({"north": TABLE.north.mean()})


def test_xarray_samples_run_along_time():
    assert means(Store.of(data_array(TIMED).T, Policy())) == pytest.approx(dict(TABLE.mean()))
    both = import_module("xarray").Dataset(
        {"wind": data_array(TIMED), "load": TIMED.north.to_xarray()}
    )
    assert Store.of(both, Policy()).labels == (("wind", "south"), ("wind", "north"), "load")


def test_polars_keeps_its_time_zone_and_its_gaps():
    table = TIMED.tz_localize("Asia/Tokyo").assign(north=pd.array([None, *[2] * 59], "Int64"))
    with pytest.warns(DDCCWarning, match="dropped 1 of 60"):
        store = Store.of(polars(table.reset_index()), Policy(missing="drop"))
    assert store.keys.equals(table.index[1:])
    with pytest.raises(DDCCError, match="'time', 'issued' all hold dates"):
        Store.of(polars(TIMED.reset_index().assign(issued=TIMED.index)), Policy())


def test_a_dict_of_tables_joins_on_the_index():
    store = Store.of({"wind": TIMED, "load": 2 * TIMED[::-1], "sun": TIMED.north**2}, Policy())
    assert store.labels == (
        ("wind", "south"),
        ("wind", "north"),
        ("load", "south"),
        ("load", "north"),
        "sun",
    )
    assert np.array_equal(store.samples, np.c_[TIMED, 2 * TIMED, TIMED.north**2])
    ragged = {"wind": TIMED.south[5:], "load": polars(TIMED[:-2].reset_index())}
    with pytest.raises(DDCCError, match="do not align.*'wind' lacks 5 of the 60.*missing='drop'"):
        Store.of(ragged, Policy())
    with pytest.warns(DDCCWarning, match="dropped 7 of 60.*do not align"):
        store = Store.of(ragged, Policy(missing="drop"))
    assert store.keys.equals(TIMED.index[5:-2])
    assert np.array_equal(store.samples[:, 0], store.samples[:, 1])


@pytest.mark.parametrize(
    "other, pattern",
    [
        (TIMED.tz_localize("UTC"), "'a' has no time zone"),
        (pd.concat([TIMED, TIMED]), "'b' repeats 2024-01-01"),
        (TABLE, "rows in common"),
    ],
)
def test_tables_that_cannot_be_joined(other, pattern):
    with pytest.raises(DDCCError, match=pattern):
        Store.of({"a": TIMED, "b": other}, Policy())


@pytest.mark.parametrize(
    "table",
    [
        TIMED - TIMED.shift(freq="30min"),
        TIMED - TIMED.rename(columns=str.title),
        TIMED - TIMED.rename(columns={"north": "North"}),
        pd.concat([TIMED.south, TIMED.north.shift(freq="30min")], axis=1, sort=True),
    ],
)
@pytest.mark.parametrize("missing", ["error", "drop"])
def test_tables_that_did_not_align_are_not_to_be_filled(table, missing):
    with pytest.raises(DDCCError, match="did not align") as refusal:
        Store.of(table, Policy(missing=missing))
    assert "fill" not in str(refusal.value).lower()
