"""Recognising a file that read_csv read with the wrong separator, decimal mark or heading."""

import re

import numpy as np
import pandas as pd

from .._errors import DDCCError, listing

_TOP = 15  # rows among which the heading must end
_VALUE = re.compile(r"\W*\d")  # a number or a date, perhaps with a sign or a currency
_PLACEHOLDER = re.compile(r"Unnamed: \d+|.*\D\.\d")  # for a name that is absent, or given twice

SPLIT_DECIMALS = (
    "the index holds whole numbers and the one column holds digits, as if each number had been "
    "split at a decimal comma. If so, read the file with sep=';', decimal=','"
)


def has_split_decimals(frame: pd.DataFrame) -> bool:
    """Tell whether the table looks like one column of numbers, split at their decimal commas.

    From such a file, read_csv makes an index of the whole parts and a column of the digits.
    """
    index = frame.index
    if frame.shape[1] != 1 or len(frame) < 5 or index.name is not None:
        return False
    if isinstance(index, pd.RangeIndex) or index.dtype.kind not in "if":
        return False
    wholes = index[:2000].to_numpy(float, na_value=np.nan)
    digits = frame.iloc[:2000, 0].to_numpy(float, na_value=0.0)  # a whole number has none
    if (digits < 0).any() or not all((x == x.round()).all() for x in (wholes, digits)):
        return False
    if not 0 < digits.max() < np.inf or str(int(digits.max()))[0] < "5":
        return False
    steps, distinct = np.diff(wholes), len(np.unique(wholes))
    if distinct > 1 and ((steps >= 0).all() or (steps > 0).mean() > 0.8):
        return False  # row numbers
    return bool(wholes.min() < 0) or len(np.unique(wholes + 1j * digits)) > distinct


def refuse_unsplit(frame: pd.DataFrame) -> None:
    """Refuse a table whose one column holds several, because the separator was wrong.

    It can even look numeric, if read_csv took the digits after a decimal comma for the column.
    """
    label = frame.columns[0] if frame.shape[1] == 1 else None
    if isinstance(label, str) and (mark := re.search("[;\t|]", label)):
        split = frame.index.nlevels > 1 or re.search("[;\t|]", str(frame.index[0]))
        if split or re.search("[;\t|]", str(frame.iloc[0, 0])):
            commas = ", and decimal=',' if it has decimal commas" if mark[0] == ";" else ""
            raise DDCCError(
                f"column {label!r} holds several columns in one. Read the file with "
                f"sep={mark[0]!r}{commas}."
            )


def refuse_heading_rows(frame: pd.DataFrame) -> None:
    """Refuse text at the top of columns that hold numbers below it."""
    cells = frame.iloc[: 3 * _TOP].to_numpy(object)
    filled = ~pd.isna(cells)
    is_word = np.vectorize(_is_word, otypes=[bool])(cells)
    is_value = filled & ~is_word
    lowest = []  # in each column, the last row of text that has numbers below it
    for column in range(cells.shape[1]):
        words = np.flatnonzero(is_word[:, column])
        if len(words) and is_value[words[-1] :, column].any():
            lowest.append(words[-1])
    last = max((int(row) for row in lowest if row < _TOP), default=None)
    if last is None:
        return

    def words_in(row: int) -> str:
        return listing(cells[row][is_word[row]], 4)

    if _is_title(frame):
        row = int(filled[: last + 1].sum(axis=1).argmax())  # the first of the fullest
        if is_value[row + 1 : last + 1].any() or not is_word[row].any():
            return
        if row and is_value[row, 1:].any() and is_value[row - 1].sum() >= is_value[row].sum():
            return  # a fault among the samples
        if row == last:
            remedy = f"header={row + 1}, which passes over the lines above them"
        else:
            skipped = [*range(row + 1), *range(row + 2, last + 2)]
            remedy = (
                f"skiprows={skipped}, which also leaves out the units row below them. Those are "
                "the lines' numbers from 0, so allow for any blank lines"
            )
        raise DDCCError(
            f"the file seems to start with a title, since its column names, such as "
            f"{words_in(row)}, were read as a sample. Read it with {remedy}."
        )
    if not is_value[: last + 1].any():
        raise DDCCError(
            f"the row above the numbers holds text, such as {words_in(last)}. If that is a units "
            f"row, read the file with skiprows={[*range(1, last + 2)]}. If those are the column "
            f"names, below a title, read it with header={last + 1}."
        )


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not _VALUE.match(cell)


def _is_title(frame: pd.DataFrame) -> bool:
    """Tell whether the file's first line was a title, and not the names of the columns.

    A title has fewer cells than the table, so names are missing or columns become the index.
    """
    index = frame.index
    labels = frame.columns if index.name is not None else frame.columns[1:]
    if len(labels) and 2 * sum(bool(_PLACEHOLDER.fullmatch(str(x))) for x in labels) >= len(labels):
        return True
    first = index.get_level_values(0)[0]
    has_numbers = any(dtype.kind in "fiub" for dtype in frame.dtypes)
    return all(name is None for name in index.names) and _is_word(first) and not has_numbers
