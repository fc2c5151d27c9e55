"""Making a table's columns numeric, or saying how the user can."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .times import as_times, looks_like_a_date

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}
_WITH_UNIT = re.compile(r"[-+]?([^\d.,+-]*)[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?([^\d.,+-]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,. '\u00a0\u202f\u2019])\d{3})+(?:([.,])\d+)?")
_ACCOUNTING = re.compile(r"\([\d.]+\)|[\d.]+-")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def numeric(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with numbers in every column. The one given is left as it was."""
    if len(frame) == 0:
        return frame
    _refuse_unsplit(frame)
    for place, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "fiub":
            continue
        column = frame.iloc[:, place].dropna()
        if isinstance(dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if len(column) and pd.api.types.infer_dtype(column) not in _NUMERIC_OBJECTS:
            raise DDCCError(f"column {label!r} holds {_fault(label, column)}.")
        values = frame.iloc[:, place].astype(object).to_numpy(na_value=np.nan).astype(float)
        frame = frame.copy(deep=False)
        frame.isetitem(place, values)
    return frame


def _refuse_unsplit(frame: pd.DataFrame) -> None:
    """With the wrong separator, read_csv can take the digits after a decimal comma for a column."""
    label = frame.columns[0] if frame.shape[1] == 1 else None
    if isinstance(label, str) and (mark := re.search("[;\t|]", label)):
        split = frame.index.nlevels > 1 or re.search("[;\t|]", str(frame.index[0]))
        if split or re.search("[;\t|]", str(frame.iloc[0, 0])):
            commas = ", and decimal=',' if it has decimal commas" if mark[0] == ";" else ""
            raise DDCCError(
                f"column {label!r} holds several columns in one. Read the file with "
                f"sep={mark[0]!r}{commas}."
            )


def _fault(label: Hashable, column: pd.Series) -> str:
    """What a column without gaps holds in place of numbers, and the remedy."""
    unreadable = column[pd.to_numeric(column.astype(str), errors="coerce").isna()]
    example = next(iter(unreadable if len(unreadable) else column))
    to_index = f"table.set_index({label!r})"
    if not isinstance(example, str):
        if column.dtype.kind in "mM" or as_times(pd.Index(column)) is not None:
            return f"dates or times, such as {example!r}. Make it the index with {to_index}"
        return (
            f"values of type {column.dtype}, such as {example!r}. Make them real numbers, or "
            f"use table.drop(columns=[{label!r}])"
        )
    if not looks_like_a_date(example):
        return f"text, such as {example!r}. {_remedy_for_text(label, column, unreadable)}"
    read = f"Read the file with index_col={label!r}, parse_dates=True"
    if as_times(pd.Index(column)) is not None:
        return f"dates as text, such as {example!r}. {read}, or use {to_index}"
    return (
        f"dates as text, such as {example!r}. {read}, or use "
        f"table.set_index(pandas.to_datetime(table.pop({label!r}))); give either dayfirst=True "
        "if the day comes first"
    )


def _remedy_for_text(label: Hashable, column: pd.Series, unreadable: pd.Series) -> str:
    if not len(unreadable):
        return "Convert it with table.apply(pandas.to_numeric)"
    example = str(unreadable.iloc[0])
    text = example.strip()
    grouped = _GROUPED.fullmatch(text)
    if _DECIMAL_COMMA.fullmatch(text):
        other = " (else thousands=',')" if grouped else ""
        return f"If these are decimal commas, read the file with decimal=','{other}"
    if grouped:
        decimal = ", decimal=','" if grouped[2] == "," else ""
        return f"Read the file with thousands={grouped[1]!r}{decimal}"
    if text.startswith("\u2212"):
        return (
            "Put in a plain minus sign with table.replace('\u2212', '-', regex=True).astype(float)"
        )
    if _ACCOUNTING.fullmatch(text):
        return (
            "If that is a negative number, use table.replace(r'^\\((.*)\\)$|^(.*\\d)-$', "
            "r'-\\1\\2', regex=True).astype(float)"
        )
    unit = _WITH_UNIT.fullmatch(text)
    if unit and not re.search(r"[\w#<>]", unit[1]):
        pattern = "|".join(re.escape(part) for part in unit.groups() if part)
        scale = ", and divide by 100 for fractions" if "%" in text else ""
        return (
            f"Strip the unit with table.replace({pattern!r}, '', regex=True).astype(float){scale}"
        )
    if len(unreadable) < len(column):
        return (
            "Correct it. If it marks a gap, read the file with "
            f"na_values={[*unreadable.unique()[:6]]!r}, "
            "or use table.apply(pandas.to_numeric, errors='coerce'); then pass missing='drop'. If "
            "it is part of a heading, leave that line out with skiprows="
        )
    return (
        f"Make it the index, or drop it: in pandas, table.set_index({label!r}) or "
        f"table.drop(columns=[{label!r}])"
    )
