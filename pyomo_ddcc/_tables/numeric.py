"""Making a table's columns numeric, or saying how the user can."""

import re
from collections.abc import Hashable, Iterable
from typing import NoReturn

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .long_tables import find_long_table, holds_numbers, pivot_by_position
from .misread_files import refuse_heading_rows, refuse_unsplit
from .times import as_times, looks_like_a_date

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}
_WITH_UNIT = re.compile(r"[-+]?([^\d.,+-]*)[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?([^\d.,+-]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,. '\u00a0\u202f\u2019])\d{3})+(?:([.,])\d+)?")
_ACCOUNTING = re.compile(r"\([\d.]+\)|[\d.]+-")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def numeric(frame: pd.DataFrame, source: str = "table") -> pd.DataFrame:
    """Return the table with numbers in every column, or raise an error that gives the remedy.

    The table given is left as it was. `source` is the code that makes a pandas object of the user's
    table.
    """
    if len(frame) == 0:
        return frame
    refuse_unsplit(frame)
    faulty: dict[Hashable, pd.Series] = {}
    for place, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "fiub":
            continue
        column = frame.iloc[:, place].dropna()
        if isinstance(dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if len(column) and pd.api.types.infer_dtype(column) not in _NUMERIC_OBJECTS:
            faulty[label] = column
            continue
        values = frame.iloc[:, place].astype(object).to_numpy(na_value=np.nan).astype(float)
        frame = frame.copy(deep=False)
        frame.isetitem(place, values)
    if faulty:
        _refuse(frame, faulty, source)
    return frame


def _refuse(frame: pd.DataFrame, faulty: dict[Hashable, pd.Series], source: str) -> NoReturn:
    """Raise the error that best explains why the `faulty` columns are not numeric."""
    refuse_heading_rows(frame)
    if long := find_long_table(frame, source):
        raise DDCCError(f"{long}.")
    # Columns of labels go first, since the remedies for numbers apply to the whole table.
    label = min(faulty, key=lambda label: holds_numbers(faulty[label]))
    raise DDCCError(f"column {label!r} holds {_fault(frame, label, faulty, source)}.")


def _fault(
    frame: pd.DataFrame, label: Hashable, faulty: dict[Hashable, pd.Series], source: str
) -> str:
    """Say what a column holds in place of numbers, and what the remedy is."""
    column = faulty[label]
    unreadable = column[pd.to_numeric(column.astype(str), errors="coerce").isna()]
    example = next(iter(unreadable if len(unreadable) else column))
    to_index = f"{source}.set_index({label!r})"
    if not isinstance(example, str):
        if column.dtype.kind in "mM" or as_times(pd.Index(column)) is not None:
            return f"dates or times, such as {example!r}. Make it the index with {to_index}"
        return (
            f"values of type {column.dtype}, such as {example!r}. Make them real numbers, or "
            f"use {source}.drop(columns=[{label!r}])"
        )
    if not looks_like_a_date(example):
        remedy = _remedy_for_numbers(column, unreadable, faulty.values(), source)
        return f"text, such as {example!r}. {remedy or _remedy_for_labels(frame, label, source)}"
    if not looks_like_a_date(last := column.iloc[-1]):
        dated = np.flatnonzero([looks_like_a_date(cell) for cell in frame[label]])
        return (
            f"dates, and then {last!r}, which looks like a total or a note below the samples. Read "
            f"the file with skipfooter={len(frame) - 1 - dated[-1]}, engine='python'"
        )
    read = f"Read the file with index_col={label!r}, parse_dates=True"
    if as_times(pd.Index(column)) is not None:
        return f"dates as text, such as {example!r}. {read}, or use {to_index}"
    return (
        f"dates as text, such as {example!r}. {read}, or use "
        f"table.set_index(pandas.to_datetime(table.pop({label!r}))); give either dayfirst=True "
        "if the day comes first"
    )


def _remedy_for_numbers(
    column: pd.Series, unreadable: pd.Series, all_faulty: Iterable[pd.Series], source: str
) -> str | None:
    """Say how to read numbers that are written as text. Return None if the text is no number."""
    if not len(unreadable):
        return f"Convert it with {source}.apply(pandas.to_numeric)"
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
            "Put in a plain minus sign with "
            f"{source}.replace('\u2212', '-', regex=True).astype(float)"
        )
    if _ACCOUNTING.fullmatch(text):
        return (
            f"If that is a negative number, use {source}.replace(r'^\\((.*)\\)$|^(.*\\d)-$', "
            "r'-\\1\\2', regex=True).astype(float)"
        )
    if re.search("[\uff10-\uff19]", text):
        return (
            f"Put in plain digits with {source}.astype(str).apply(lambda c: "
            "c.str.normalize('NFKC')).astype(float)"
        )
    if _units_of(text):
        units = {unit for other in all_faulty for cell in other[:1000] for unit in _units_of(cell)}
        longest_first = sorted({*units, *_units_of(text)}, key=lambda unit: (-len(unit), unit))
        pattern = "|".join(map(re.escape, longest_first))
        scale = ", and divide by 100 for fractions" if "%" in text else ""
        return (
            "Strip the unit with "
            f"{source}.replace({pattern!r}, '', regex=True).astype(float){scale}"
        )
    if len(unreadable) < len(column):
        return (
            "Correct it. If it marks a gap, read the file with "
            f"na_values={[*unreadable.unique()[:6]]!r}, "
            f"or use {source}.apply(pandas.to_numeric, errors='coerce'); then pass missing='drop'"
        )
    return None


def _units_of(cell: object) -> list[str]:
    """Return the symbols before and after a number, such as "$" or "kW"."""
    found = _WITH_UNIT.fullmatch(str(cell).strip())
    return [] if not found or re.search(r"[\w#<>]", found[1]) else [*filter(None, found.groups())]


def _remedy_for_labels(frame: pd.DataFrame, label: Hashable, source: str) -> str:
    """Say what to do with a column of text that labels the rows."""
    drop = f"{source}.drop(columns=[{label!r}])"
    if frame[label].is_unique and isinstance(frame.index, pd.RangeIndex):
        return f"Make it the index, or drop it: {source}.set_index({label!r}) or {drop}"
    if pivot := pivot_by_position(frame, label, source):
        return (
            f"If it names the quantity in each row, this is a long table: use {pivot}, which "
            f"pairs the rows in their order. If it only describes the samples, use {drop}"
        )
    return (
        f"If it only describes the samples, use {drop}. If it names the quantity in each row, "
        "give each quantity a column of its own with pandas' pivot"
    )
