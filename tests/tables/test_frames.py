"""Tables keep their labels and their times, whatever library made them."""

import io
import re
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
    RandomVector,
    evaluate,
)
from pyomo_ddcc._stats.store import Policy, Store
from pyomo_ddcc._tables.frames import as_frame

pytestmark = pytest.mark.filterwarnings("error::pyomo_ddcc.DDCCWarning")

TABLE = pd.DataFrame(
    np.random.default_rng(0).normal([5, 1], 0.3, (60, 2)), columns=["south", "north"]
)
TIMED = TABLE.set_axis(pd.date_range("2024-01-01", periods=60, freq="h", name="time"))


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


def means(store):
    return dict(zip(store.labels, store.whole.mean))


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
        TABLE.assign(time="2024-01-01"),
        TABLE.assign(time=TIMED.index.strftime("%Y-%m-%dT%H:%M+01:00")),
        TABLE.assign(time=TIMED.index.strftime("%m/%d/%Y %H:%M")),
        TABLE.assign(time=TIMED.index),
        TABLE.assign(time=TIMED.index.date),
        TABLE.astype(str) + "%",
        TABLE.astype(str) + " MW",
        "$" + TABLE.astype(str),
        TABLE.astype(str),
        TABLE.assign(**{"Unnamed: 3": np.nan}),
        TABLE.assign(note=None),
        TABLE.assign(site=[f"site {i}" for i in range(60)]),
    ],
)
@pytest.mark.parametrize("missing", ["error", "drop"])
def test_following_the_remedy_gives_the_samples(table, missing):
    with pytest.raises(DDCCError) as refusal:
        Store.of(table, Policy(missing=missing))
    code = re.search(r"table\.\w+\(.*?\)(?=[;,.]? |\.$)", str(refusal.value))[0]
    mended = eval(code, {"table": table.copy(), "pandas": pd})
    assert means(Store.of(mended, Policy())) == pytest.approx(dict(TABLE.mean()))


@pytest.mark.parametrize(
    "text, option",
    [
        ("a;b\n1,5;2,5\n3,5;4,5", "sep=';'"),
        ("a\tb\n1.5\t2.5", "sep='\\t'"),
        ('a,b\n"1,234.5",2', "thousands=','"),
        ("a,b\n1.5,2.5,\n3.5,4.5,", "index_col=False"),
        ("a,b\n1.5,2\n-,3", "na_values=['-']"),
        ("a,b\n1.5,2\n#DIV/0!,3", "na_values=['#DIV/0!']"),
    ],
)
def test_a_misread_file_is_told_its_option(text, option):
    m = pyo.ConcreteModel()
    with pytest.raises(DDCCError, match=re.escape(option)):
        m.a = RandomVector(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("negative", ["(2.5)", "2.5-", "\u22122.5"])
def test_the_remedy_keeps_a_negative_sign(negative):
    table = pd.DataFrame({"a": [negative, "1.5"]})
    with pytest.raises(DDCCError) as refusal:
        Store.of(table, Policy())
    assert eval(re.search(r"table\.replace.*\)", str(refusal.value))[0]).a.tolist() == [-2.5, 1.5]


ROUNDED = (TIMED * [300, -1]).round(2)
LINES = ROUNDED.to_csv(lineterminator="\n").splitlines()
BARE = ROUNDED.to_csv(index=False, lineterminator="\n").splitlines()


def read_as_told(lines, **options):
    """Follow the first remedy of each message, and give the table with the messages."""
    text, messages, steps = "\n".join(lines), [], []
    for _ in range(4):
        table = pd.read_csv(io.StringIO(text), **options)
        for step in steps:
            table = eval(step, {"table": table, "pandas": pd})
        try:
            return Store.of(table, Policy()), " ".join(messages)
        except (DDCCError, DDCCWarning) as objection:
            messages.append(str(objection))
        option = r"\w+=(?:'[^']*'|\[[^\]]*\]|\w+)"
        told = re.search(
            rf"[Rr]ead (?:it|the file) with ({option}(?:, {option})*)"
            r"|(table\.\w+\(.*?\)(?=[;,.]? (?!c\.)|\.$))",
            messages[-1],
        )
        if told[1]:
            options |= eval(f"dict({told[1]})")
        else:
            steps.append(told[2])
    raise AssertionError(messages)


@pytest.mark.parametrize(
    "lines, options, cause",
    [
        (["Wind report,,", ",,", *LINES], {}, "title"),
        (["Wind report,,", "", *LINES], {"index_col": 0}, "title"),
        (["Wind report", "", *LINES], {}, "title"),
        (["Wind report,,", "Exported,2024-05-01,", *LINES], {}, "title"),
        (["Wind report", *BARE], {}, "title"),
        (["sep=,", *LINES], {}, "title"),
        (["Details,Values,Values", *LINES], {}, "title"),
        (["Wind report,,", LINES[0], ",MW,MW", *LINES[1:]], {}, "title"),
        ([LINES[0], ",MW,m3/s", *LINES[1:]], {}, "units row"),
        ([LINES[0], "UTC,MW,%", *LINES[1:]], {"index_col": 0}, "units row"),
        ([BARE[0], "[MW],[-]", *BARE[1:]], {}, "units row"),
        ([*LINES, "Total,1,2"], {}, "below the samples"),
        ([BARE[0], *(x.replace(",", " MW,") + " kV" for x in BARE[1:])], {}, "unit"),
        ([BARE[0], *(x.replace("1", "\uff11") for x in BARE[1:])], {}, "plain digits"),
        ([BARE[0], *(x.replace("-", "\u2212") for x in BARE[1:])], {}, "minus"),
        (ROUNDED.to_csv(sep=";", decimal=",").splitlines(), {"sep": ";"}, "decimal comma"),
        ([f"{LINES[0]},note", *(f"{x},checked" for x in LINES[1:])], {}, "describes"),
    ],
)
def test_following_each_message_reads_the_file(lines, options, cause):
    store, messages = read_as_told(lines, **options)
    assert cause in messages
    assert store.labels == ("south", "north") and np.array_equal(store.samples, ROUNDED)


def test_a_title_above_a_heading_of_numbers():
    store, messages = read_as_told(["Wind report,", "101,102", *BARE[1:]])
    assert "title" in messages and np.array_equal(store.samples, ROUNDED)


@pytest.mark.parametrize("style", ["%.2f", "%.1f", "%g"])
@pytest.mark.parametrize("values", [TABLE.south, TABLE.north / 2, TABLE.south * 100 - 500])
def test_one_column_with_decimal_commas(values, style):
    values = values.round(1).mask(values.index == 0, 0.5)  # pandas needs a comma in the first row
    text = values.to_csv(sep=";", decimal=",", index=False, float_format=style)
    store, _ = read_as_told(text.splitlines())
    assert store.samples[:, 0] == pytest.approx(values.to_numpy())


def test_counts_in_any_order_are_not_split_decimals(rng):
    counts = pd.Series(rng.integers(100, size=300), name="calls")
    for table in (
        counts.sample(frac=1, random_state=0),
        counts.sample(100, replace=True, random_state=0),
        pd.concat([counts, counts[::-1].reset_index(drop=True)[:200]]),
    ):
        assert Store.of(table, Policy()).seen == len(table)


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
