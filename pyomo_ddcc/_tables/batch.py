"""The way into this package: `read_batch` turns a user's table into a checked `Batch`."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DDCCError, NoRows, warn
from .._types import Array, Extremes, GroupsLike, Labels, TableLike
from .gap_codes import gap_codes
from .groups import MISSING, read_groups
from .samples import Samples, row_name
from .suspect_columns import advice_on_columns
from .suspect_rows import advice_on_index, advice_on_rows
from .suspicions import Suspicions, flaws_by_row, suspicions_of, warn_of
from .times import Clock, Stamps, fingerprints, read_times

_ROWS_AT_ONCE = 10_000  # rows to read at once


class Marks(NamedTuple):
    """What is known of some rows besides their values.

    Each field has an item for each row, or is None if it is unknown.
    """

    times: Array | None = None  # NaT for a row that came without one
    names: pd.Index | None = None  # the labels of an index that holds no times
    codes: Array | None = None  # the position of each row's group among the groups' names
    flaws: Array | None = None  # the bits of each row's `Flaw`s
    numbers: Array | None = None  # each row's place among all that were given, gaps included

    def take(self, rows: Array | slice) -> "Marks":
        """Return the marks of the rows at these positions."""
        return Marks._make(None if mark is None else mark[rows] for mark in self)


UNMARKED = Marks()


def concatenated(pieces: Sequence[tuple[Array, Marks]]) -> tuple[Array, Marks]:
    """Join blocks of rows into one array, and their marks into one Marks."""
    return np.concatenate([block for block, _ in pieces]), joined_marks(pieces)


def joined_marks(pieces: Sequence[tuple[Array, Marks]]) -> Marks:
    """Join the marks of several blocks of rows.

    Where a block lacks times or flaws, NaT or zero fills in. Names and numbers are kept only if
    every block has them.
    """
    times = names = codes = flaws = None
    dtype = next((marks.times.dtype for _, marks in pieces if marks.times is not None), None)
    if dtype is not None:
        times = np.concatenate(
            [
                np.full(len(block), "NaT", dtype) if marks.times is None else marks.times
                for block, marks in pieces
            ]
        )
    named = [marks.names for _, marks in pieces if marks.names is not None]
    if named and len(named) == len(pieces):
        names = named[0].append(named[1:])
    if coded := [marks.codes for _, marks in pieces if marks.codes is not None]:
        codes = np.concatenate(coded)
    if any(marks.flaws is not None for _, marks in pieces):
        flaws = np.concatenate(
            [
                np.zeros(len(block), np.uint8) if marks.flaws is None else marks.flaws
                for block, marks in pieces
            ]
        )
    numbered = [marks.numbers for _, marks in pieces if marks.numbers is not None]
    numbers = np.concatenate(numbered) if numbered and len(numbered) == len(pieces) else None
    return Marks(times, names, codes, flaws, numbers)


class Destination(NamedTuple):
    """What reading a table must know about the random vector that will receive its rows."""

    labels: Labels
    seen: int  # how many samples it has now
    rows_given: int  # how many rows it was ever given, those with gaps included
    clock: Clock | None  # None if its samples came without times
    group_names: Labels | None  # None if its samples are not in groups
    keeps_samples: bool
    favours_latest: bool  # it has a window or forgetting, so the order of rows matters


def read_batch(
    table: TableLike | Samples,
    missing: str,
    name: Callable[[], str],
    destination: Destination | None = None,
    groups: GroupsLike | None = None,
    source: str = "",
) -> "Batch":
    """Read a user's table, and check its layout, its rows, its times and its groups.

    `missing`, `name` and `source` are passed to `Samples`, unless the table is one already.
    Without a `destination`, only the values are wanted: the rows keep the order in which they
    were given, and have no times, names or groups.
    """
    if not isinstance(table, Samples):
        table = Samples(table, destination.labels if destination else None, missing, name, source)
    return Batch(table, destination, groups)


class Batch:
    """The rows of one table in time order, with their marks and the advice on them.

    The receiver absorbs all `pieces`, then calls `check_values`, and last `give_advice`. The
    values are checked so late because a code for a gap shows among the extremes, which the
    receiver works out anyway.

    Attributes:
        samples: The table, with its rows in the order given.
        advice: What the checks have found so far.
        clock: The destination's clock, extended by this table's times.
        group_names: The destination's groups, followed by those that are new in this table.
        start: The earliest time in the table, or None if it has no times.
    """

    clock: Clock | None = None
    group_names: Labels | None = None
    start: np.datetime64 | np.timedelta64 | None = None
    _order: Array | None = None  # the rows' positions in time order, if that is another order
    _numbers: Array | None = None
    _marks = UNMARKED  # all but the numbers

    def __init__(
        self, samples: Samples, destination: Destination | None, groups: GroupsLike | None
    ) -> None:
        self.samples = samples
        self._places_read: list[Array | slice] = []
        if destination is None:
            self._is_first, self.advice = True, advice_on_rows(samples)
            return
        rows = samples.shape[0]
        self._is_first, self.clock = not destination.seen, destination.clock
        if samples.index is not None:
            self._read_index(samples.index)
        if destination.group_names is not None:
            codes, self.group_names = read_groups(
                groups, destination.group_names, rows, samples.index
            )
            self._marks = self._marks._replace(codes=codes)
        self.advice = advice_on_rows(samples, destination.seen, self._marks.codes)
        if self._is_first and self.clock is None and destination.favours_latest:
            self.advice += advice_on_index(samples)
        if self.advice:
            self._marks = self._marks._replace(flaws=flaws_by_row(self.advice, rows))
        if destination.keeps_samples:
            self._numbers = np.arange(destination.rows_given, destination.rows_given + rows)

    def _read_index(self, index: pd.Index) -> None:
        """Take the rows' times from the index, or else their names."""
        if found := read_times(index):
            times, clock = found
            self.clock = clock if self.clock is None else self.clock.joined(clock)
            self._order = self._time_order(times)
            self.start = times[0 if self._order is None else self._order[0]]
            self._marks = Marks(times=times)
        elif _names_rows(index):
            self._marks = Marks(names=index)

    def _time_order(self, times: Array) -> Array | None:
        """Return the positions of the rows in time order, or None if they are in order already.

        Rows without a time are refused, or left out under missing="drop".
        """
        unknown = np.isnat(times)
        if not unknown.any():
            return None if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
        gaps = (
            f"{unknown.sum()} of {len(times)} rows without a time (NaT) in the index, the first "
            f"at position {unknown.argmax()}"
        )
        if unknown.all():
            kind = NoRows if self.samples.missing == "drop" else DDCCError
            raise kind(f"the samples have {gaps}. Give them times, or drop the index.")
        if self.samples.missing == "error":
            raise DDCCError(f"the samples have {gaps}. Give them times, or pass missing='drop'.")
        warn(f"{self.samples.name()}: dropped {gaps}.")
        return np.argsort(times, kind="stable")[: -unknown.sum()]  # NaT sorts last

    def pieces(self) -> Iterator[tuple[Array, Marks]]:
        """Yield the complete rows in blocks, oldest first, each with its marks.

        An error may be raised after the last block, so the caller must keep nothing until then.
        """
        for block, places in self.samples.numbered_blocks(self._order):
            numbers = None if self._numbers is None else self._numbers[places]
            if self._marks is UNMARKED:  # a short cut, for small updates from bare arrays
                yield block, UNMARKED if numbers is None else Marks(numbers=numbers)
                continue
            marks = self._marks.take(places)._replace(numbers=numbers)
            if marks.codes is not None and (absent := marks.codes == MISSING).any():
                place = np.arange(self.samples.shape[0])[places][absent.argmax()]
                raise DDCCError(
                    f"groups= has a missing label (None or NaN), for "
                    f"{row_name(self.samples, place)}. Give it a group, or leave it out."
                )
            self._places_read.append(places)
            yield block, marks

    def check_values(self, now: Extremes, before: Extremes | None = None) -> None:
        """Add the advice on codes for gaps and, for a first table, on suspect columns.

        `now` and `before` are the extremes of the receiver's samples with and without this batch.
        """
        self.advice += gap_codes(self.samples, now, before)
        if self._is_first:
            self.advice += advice_on_columns(self.samples)

    @property
    def suspicions(self) -> Suspicions:
        """The part of the advice that stays with the samples, and casts doubt on guarantees."""
        return suspicions_of(self.advice)

    def give_advice(self, repeated_times: int, seen: int) -> None:
        """Warn of all that the checks found.

        If this batch repeated a time, `repeated_times` says how many of the receiver's `seen`
        samples now do. Otherwise it is 0.
        """
        name, skipped = self.samples.name(), []
        # A long table repeats its times by design, and has advice of its own.
        if repeated_times and not any(advice.topic == "layout" for advice in self.advice):
            warn(
                f"{name}: {repeated_times} of {seen} samples repeat a timestamp, so they "
                "may be copies, and every guarantee assumes independent draws. Keep one row for "
                "each time, as table[~table.index.duplicated()] does, and add each once. If they "
                "are different quantities, such as sites, give each a column with pandas' pivot."
            )
            skipped = ["repeats"]
        warn_of(self.advice, name, skipped)

    def stamps(self, since: np.generic | None, least: int) -> Stamps:
        """Return the stamps of those rows from `pieces` that a check for repeated times needs.

        They are the `least` latest rows, the rows that share a time, and the rows no later than
        `since`, which is the last time of the earlier samples.
        """
        assert self._marks.times is not None
        every = np.arange(self.samples.shape[0])
        places = np.concatenate([every[part] for part in self._places_read])
        times = self._marks.times[places]
        tied = times[1:] == times[:-1]
        wanted = np.append(tied, True) | np.append(False, tied)
        wanted[-least:] = True
        if since is not None:
            wanted |= times <= since
        places = places[wanted]
        parts = (
            self.samples.take(places[i : i + _ROWS_AT_ONCE])
            for i in range(0, len(places), _ROWS_AT_ONCE)
        )
        return Stamps(times[wanted], np.concatenate([fingerprints(part) for part in parts]))


def _names_rows(index: pd.Index) -> bool:
    """Tell whether the index holds names of rows, and not just positions or measurements."""
    if index.dtype.kind in "iu":
        return not index.equals(pd.RangeIndex(len(index)))
    return index.dtype.kind not in "fbc"
