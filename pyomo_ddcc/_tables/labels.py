"""Matching values to the entries of a random vector, by label or by position."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from .._errors import DDCCError, listing
from .._types import Array, Labels, PerEntryLike, TableLike
from .frames import as_labelled


def plain(label: Hashable) -> Hashable:
    """Return the label with Python's numbers and strings in place of NumPy's."""
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def unique_labels(labels: Iterable[Hashable]) -> Labels:
    """Return the labels as a tuple of plain values, and refuse any that is given twice."""
    given = tuple(map(plain, labels))
    if len(set(given)) < len(given):
        twice = [label for label, count in Counter(given).items() if count > 1]
        raise DDCCError(f"duplicate labels {listing(twice)}. Give each entry its own label.")
    return given


def positions(given: Labels | None, size: int, wanted: Labels, what: str) -> list[int] | None:
    """Return where each wanted label stands among the given ones, or None if the order is right.

    If `given` is None, the values have no labels, and only their number, `size`, is checked. `what`
    names the values in the error that a mismatch raises.
    """
    if given is None:
        if size != len(wanted):
            raise DDCCError(
                f"{what}: got {size} entries where there are {len(wanted)} "
                f"({listing(wanted)}). Give one for each."
            )
        return None
    if given == wanted:
        return None
    place = {label: i for i, label in enumerate(given)}
    known = set(wanted)
    absent = [label for label in wanted if label not in place]
    extra = [label for label in given if label not in known]
    if absent or extra:
        parts = [f"missing {listing(absent)}"] if absent else []
        parts += [f"unknown {listing(extra)}"] if extra else []
        raise DDCCError(
            f"the labels of {what} do not match: {'; '.join(parts)}. Use exactly {listing(wanted)}."
        )
    return [place[label] for label in wanted]


def finite_array(values: object, what: str) -> Array:
    """Convert the values to floats, or raise an error that calls them `what`."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DDCCError(f"{what} must be numbers ({error}).") from None
    if not np.isfinite(array).all():
        raise DDCCError(f"{what} must be finite, but holds NaN, None or infinity.")
    return array


class PerEntry:
    """A number for each entry, kept until the order of the entries is known.

    The user may give one number for all, a sequence in order, or a dict, a Series or a table of one
    row, which are matched by label. `what` names the values in errors.
    """

    def __init__(self, values: PerEntryLike, what: str) -> None:
        self.what = what
        self.labels: Labels | None = None
        values = as_labelled(values)
        if isinstance(values, pd.DataFrame):
            values = _by_label(values, what)
        if isinstance(values, Mapping | pd.Series):
            self.labels = unique_labels(values.keys())
            values = [value for _, value in values.items()]
        self.values = finite_array(values, what)
        if self.values.ndim > 1:
            raise DDCCError(f"{what} must be a number, or one number for each entry.")

    def ordered(self, labels: Labels) -> Array:
        """Return a number for each of the labels, in their order."""
        if self.values.ndim == 0:
            return np.full(len(labels), self.values)
        order = positions(self.labels, len(self.values), labels, self.what)
        return self.values if order is None else self.values[order]


def _by_label(table: pd.DataFrame, what: str) -> pd.Series:
    """Read labelled numbers from one row, or from a column of labels beside one of numbers."""
    is_number = [dtype.kind in "fiub" for dtype in table.dtypes]
    if sorted(is_number) == [False, True] and isinstance(
        next(iter(table.iloc[:, is_number.index(False)]), None), str
    ):
        labels, numbers = (table.iloc[:, is_number.index(kind)] for kind in (False, True))
        return numbers.set_axis(labels)
    if len(table) != 1:
        raise DDCCError(
            f"{what} must be a number, or one number for each entry, but is a table of "
            f"{len(table)} rows. Give one row, or a dict."
        )
    return table.iloc[0]


class Square:
    """A symmetric matrix with a row and a column for each entry.

    A labelled table is matched by label, and anything else by position. `what` names the matrix in
    errors.
    """

    def __init__(self, values: TableLike | float, what: str) -> None:
        self.what = what
        self.labels: Labels | None = None
        values = as_labelled(values)
        matrix = np.atleast_2d(finite_array(values, what))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise DDCCError(f"{what} must be square, but has shape {matrix.shape}.")
        if isinstance(values, pd.DataFrame):
            self.labels = unique_labels(values.columns)
            if set(values.index) == set(values.columns):
                matrix = values.loc[values.columns].to_numpy(dtype=float)
        size = np.sqrt(np.abs(np.diag(matrix)))
        if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(size, size)).any():
            raise DDCCError(f"{what} must be symmetric.")
        self.values = (matrix + matrix.T) / 2

    def ordered(self, labels: Labels) -> Array:
        """Return the matrix with its rows and columns in the order of the labels."""
        order = positions(self.labels, len(self.values), labels, self.what)
        return self.values if order is None else self.values[np.ix_(order, order)]
