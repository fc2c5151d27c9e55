"""A file that was read with the wrong options is refused, and the remedy reads it."""

import io
import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DDCCError, DDCCWarning, RandomVector
from pyomo_ddcc._stats.store import Policy, Store
from tests.models.timed import TABLE, TIMED, means

pytestmark = pytest.mark.filterwarnings("error::pyomo_ddcc.DDCCWarning")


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
