"""Samples of any ordinary type are read, and bad ones are refused with their remedy."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DDCCError, DDCCWarning, Moments, RandomVector
from tests.bad_input import FRAME, SAMPLES, refused, spoilt
from tests.helpers import LOWER, UPPER


@pytest.mark.parametrize(
    "samples, options, pattern",
    [
        (spoilt(np.nan), {}, "2 of 400 rows with missing.*'b'.*missing='drop'"),
        (spoilt(np.inf), {"missing": "drop"}, "2 infinite.*'b'"),
        (FRAME.assign(b=np.nan), {"missing": "drop"}, "no rows are left"),
        (np.ma.masked_greater(SAMPLES, 1.4), {}, "missing"),
        (FRAME[:0], {}, "no rows"),
        ([], {}, "no rows"),
        (None, {}, "no samples"),
        ("errors.csv", {}, "cannot read samples from a str"),
        (np.zeros((4, 3, 2)), {}, r"shape \(4, 3, 2\)"),
        ([[1, 2], [3]], {}, "differ in length"),
        ({"a": [1, 2], "b": [1]}, {}, "Moments.independent"),
        (FRAME.set_axis(list("aab"), axis=1), {}, "duplicate labels 'a'"),
        (FRAME, {"support": Box({"a": 0, "b": 0, "d": 0}, 9)}, "missing 'c'; unknown 'd'"),
        (FRAME, {"support": Box([0, 0], 9)}, "2 entries where there are 3"),
        (FRAME, {"support": Box(dict.fromkeys("abc", 3), 2)}, "lower bound exceeds"),
        (FRAME, {"support": (-1, 1)}, "Use a Box"),
        (SAMPLES.T, {"support": Box(LOWER, UPPER)}, "transposed"),
        (FRAME.assign(b=pd.Timestamp("2026-01-01")), {}, "'b' holds dates.*index"),
        (FRAME.assign(b="high"), {}, "'b' holds text, such as 'high'"),
        (pd.read_csv(io.StringIO("a;b\n1,5;2\n2,5;3"), sep=";"), {}, "'a'.*'1,5'.*decimal=','"),
        (SAMPLES * 1j, {}, "complex"),
        (FRAME, {"missing": "fill"}, "'error' or 'drop'"),
        (FRAME, {"window": 0}, "window=0"),
        (FRAME, {"window": 9, "keep_samples": False}, "keep its samples"),
        (FRAME, {"forgetting": 1}, "between 0 and 1"),
        (FRAME, {"forgetting": 0.9, "window": 9}, "Drop one"),
        (Moments.from_samples(FRAME), {"support": "learn"}, "not Moments"),
        (Moments.from_samples(FRAME), {"support": Box(-1, 2)}, "outside the support.*'b'"),
        (Moments(99, [0.0], [[4.0]]), {"support": Box(-1, 1)}, "outside the support"),
    ],
)
def test_bad_samples(samples, options, pattern):
    m = pyo.ConcreteModel()
    refused(
        m, lambda: m.add_component("wind", RandomVector(samples, **options)), f"'wind'.*{pattern}"
    )


def test_integer_boolean_and_nullable_columns_are_ordinary():
    columns = {
        "int": [1, 2, 6, 0],
        "bool": [True, False, True, True],
        "nullable": pd.array([1, 2, 3, None], dtype="Int64"),
        "flag": pd.array([True, False, False, True], dtype="boolean"),
        "object": pd.Series([0.5, 1, 3, 9], dtype=object),
    }
    frame = pd.DataFrame(columns)
    m = pyo.ConcreteModel()
    with pytest.warns(DDCCWarning, match="'a': dropped 1 of 4 rows"):
        m.a = RandomVector(frame, missing="drop")
    assert [m.a.mean[k].value for k in m.a] == pytest.approx([3, 2 / 3, 2, 1 / 3, 1.5])
    assert frame.equals(pd.DataFrame(columns))


def test_tuple_labels_and_single_entries():
    m = pyo.ConcreteModel()
    m.a = RandomVector(
        pd.DataFrame(SAMPLES, columns=pd.MultiIndex.from_product([["x"], [1, 2, 3]]))
    )
    m.b = RandomVector(SAMPLES[:, 0])
    assert m.a.mean["x", 1].value == pytest.approx(m.b.mean[0].value)
    with pytest.raises(DDCCError, match="'b' has no entry 1.*labels are 0"):
        m.b[1]


def test_a_file_read_with_the_wrong_separator():
    table = pd.read_csv(io.StringIO("time;north;south\n0;1.5;2\n1;2.5;3"), index_col=0)
    with pytest.raises(DDCCError, match="no columns.*sep="):
        pyo.ConcreteModel().a = RandomVector(table)
