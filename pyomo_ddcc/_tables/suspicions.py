"""The findings of the checks on a table: `Advice` to warn of, and `Suspicions` to remember."""

from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._errors import DDCCError, warn
from .._types import Array, Extremes


class Flaw(IntEnum):
    """A reason to doubt a guarantee. The names and numbers are stored, so they never change."""

    # Flaws of rows. Each is one bit, which a row carries until it leaves the window.
    LONG_TABLE = 1
    MIXED_GROUPS = 2  # a long table whose groups are its quantities
    SPLIT_DECIMALS = 4
    TOTALS_ROW = 8
    REPEATED_ROWS = 16
    UNREAD_TIMES = 32
    HEADING_ROW = 64
    # Flaws of columns.
    GAP_CODE = 256
    WEIGHTS = 257
    CALENDAR = 258
    COUNTER = 259
    TOTALS_COLUMN = 260


ROW_FLAWS = [flaw for flaw in Flaw if flaw < Flaw.GAP_CODE]


class SuspectColumn(NamedTuple):
    """A flaw in the column at position `entry`."""

    flaw: Flaw
    entry: int
    code: float | None = None  # the value that may stand for a gap
    parts: tuple[int, ...] = ()  # the entries that a total adds up

    def shows_in(self, extremes: Extremes) -> bool:
        """Tell whether samples with these extremes can still have the flaw.

        Only a code for a gap can go away: it has left once the extremes no longer reach it.
        """
        if self.code is None or extremes.low is None or extremes.high is None:
            return True
        return bool(extremes.low[self.entry] <= self.code <= extremes.high[self.entry])

    def affects(self, entries: Collection[int]) -> bool:
        """Tell whether the flaw matters to an inequality with these entries. Weights always do."""
        return self.flaw is Flaw.WEIGHTS or {self.entry, *self.parts} <= set(entries)


class Suspicions(NamedTuple):
    """The flaws found in a set of samples. They stay with it, and qualify its guarantees."""

    rows: int = 0  # the bits of the flaws that some row has
    columns: tuple[SuspectColumn, ...] = ()

    def joined(self, other: "Suspicions") -> "Suspicions":
        """Return the suspicions of both sets of samples together."""
        return Suspicions(self.rows | other.rows, (*dict.fromkeys(self.columns + other.columns),))

    def reordered(self, order: list[int]) -> "Suspicions":
        """Return the suspicions for a new order of entries, which lists their old positions."""
        columns = (
            c._replace(entry=order.index(c.entry), parts=tuple(map(order.index, c.parts)))
            for c in self.columns
        )
        return Suspicions(self.rows, tuple(columns))

    def to_json(self) -> list[dict[str, object]]:
        stored: list[dict[str, object]] = [{"flaw": f.name} for f in ROW_FLAWS if f & self.rows]
        for flaw, entry, code, parts in self.columns:
            stored.append({"flaw": flaw.name, "entry": entry, "code": code, "parts": list(parts)})
        return stored

    @classmethod
    def from_json(cls, stored: object, size: int) -> "Suspicions":
        """Read the output of `to_json`, for a vector with `size` entries."""
        if not (isinstance(stored, list) and all(isinstance(item, Mapping) for item in stored)):
            raise DDCCError("the doubts are not a list of dicts")
        rows, columns = 0, []
        for item in stored:
            if (flaw := Flaw[item["flaw"]]) in ROW_FLAWS:
                rows |= flaw
                continue
            entry, *parts = (range(size).index(j) for j in [item["entry"], *item["parts"]])
            code = None if item["code"] is None else float(item["code"])
            columns.append(SuspectColumn(flaw, entry, code, tuple(parts)))
        return cls(rows, tuple(columns))


NO_SUSPICIONS = Suspicions()


class Advice(NamedTuple):
    """The result of one check. Advice that names no flaw and no column casts no doubt."""

    topic: str
    message: str  # empty if there is nothing to warn of
    flaw: Flaw | None = None  # set if the finding concerns rows
    row: int | None = None  # the one row that has it, if not all do
    columns: tuple[SuspectColumn, ...] = ()


def suspicions_of(found: list[Advice]) -> Suspicions:
    """Collect the flaws that the advice names."""
    rows = sum({advice.flaw for advice in found if advice.flaw})
    return Suspicions(rows, tuple(column for advice in found for column in advice.columns))


def flaws_by_row(found: list[Advice], rows: int) -> Array | None:
    """Return the bits of each row's flaws, or None if no row has any."""
    flawed = [(advice.flaw, advice.row) for advice in found if advice.flaw]
    if not flawed:
        return None
    flaws = np.zeros(rows, dtype=np.uint8)
    for flaw, row in flawed:
        flaws[slice(None) if row is None else row] |= np.uint8(flaw)
    return flaws


def warn_of(found: Iterable[Advice], name: str, skipped: Collection[str] = ()) -> None:
    """Issue a warning for each piece of advice, unless its topic is among the `skipped`."""
    for advice in found:
        if advice.message and advice.topic not in skipped:
            warn(f"{name}: {advice.message}")
