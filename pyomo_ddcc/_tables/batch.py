"""New samples in time order, with the time or name and the group of each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DDCCError, NoRows, warn
from .._types import Array, Labels
from .groups import MISSING, read_groups
from .samples import Samples, row_name
from .times import Clock, Stamps, fingerprints, read_times

_STEP = 10_000  # rows to read at once


class Marks(NamedTuple):
    """What is known of some rows besides their values."""

    times: Array | None = None  # NaT for a row that came without one
    names: pd.Index | None = None
    codes: Array | None = None  # of the groups
    flaws: Array | None = None  # the bits of each row's `Flaw`s
    numbers: Array | None = None  # each row's place among all that were given, gaps included

    def take(self, rows: Array | slice) -> "Marks":
        return Marks._make(None if mark is None else mark[rows] for mark in self)


UNMARKED = Marks()


def concatenated(pieces: Sequence[tuple[Array, Marks]]) -> tuple[Array, Marks]:
    """Blocks of rows and their marks, as one."""
    return np.concatenate([block for block, _ in pieces]), joined_marks(pieces)


def joined_marks(pieces: Sequence[tuple[Array, Marks]]) -> Marks:
    times = names = codes = flaws = None
    dtype = next((marks.times.dtype for _, marks in pieces if marks.times is not None), None)
    if dtype is not None:
        times = np.concatenate(
            [
                np.full(len(block), "NaT", dtype) if marks.times is None else marks.times
                for block, marks in pieces
            ]
        )
    if (
        len(named := [marks.names for _, marks in pieces if marks.names is not None])
        == len(pieces)
        > 0
    ):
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
    numbers = np.concatenate(numbered) if len(numbered) == len(pieces) > 0 else None
    return Marks(times, names, codes, flaws, numbers)


class Batch:
    """`clock` and `group_names` are those of the earlier samples, extended by this batch."""

    def __init__(
        self, samples: Samples, groups: object, clock: Clock | None, group_names: Labels | None
    ) -> None:
        self.samples, self.clock, self.group_names = samples, clock, group_names
        self._order: Array | None = None
        self._read: list[Array | slice] = []
        index, times, names, codes = samples.index, None, None, None
        if index is not None and (found := read_times(index)):
            times, own = found
            self.clock = own if clock is None else clock.joined(own)
            self._order = self._time_order(times)
        elif index is not None and _names_rows(index):
            names = index
        if group_names is not None:
            codes, self.group_names = read_groups(groups, group_names, samples.shape[0], index)
        self._marks = Marks(times, names, codes)
        self.group_codes = codes
        #: The earliest time in the table, if it has times.
        self.start = None if times is None else times[0 if self._order is None else self._order[0]]

    def mark(self, numbers: Array | None, flaws: Array | None) -> None:
        self._marks = self._marks._replace(numbers=numbers, flaws=flaws)

    def _time_order(self, times: Array) -> Array | None:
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
        """The complete rows in blocks, oldest first. A fault may be raised last."""
        for block, places in self.samples.numbered_blocks(self._order):
            marks = self._marks.take(places)
            if marks.codes is not None and (absent := marks.codes == MISSING).any():
                place = np.arange(self.samples.shape[0])[places][absent.argmax()]
                raise DDCCError(
                    f"groups= has a missing label (None or NaN), for "
                    f"{row_name(self.samples, place)}. Give it a group, or leave it out."
                )
            self._read.append(places)
            yield block, marks

    def stamps(self, since: np.generic | None, least: int) -> Stamps:
        """Of the rows that `pieces` gave: the `least` latest, and all that may repeat a time.

        Earlier samples reach up to the time `since`.
        """
        assert self._marks.times is not None
        every = np.arange(self.samples.shape[0])
        places = np.concatenate([every[part] for part in self._read])
        times = self._marks.times[places]
        tied = times[1:] == times[:-1]
        wanted = np.append(tied, True) | np.append(False, tied)
        wanted[-least:] = True
        if since is not None:
            wanted |= times <= since
        places = places[wanted]
        parts = (self.samples.take(places[i : i + _STEP]) for i in range(0, len(places), _STEP))
        return Stamps(times[wanted], np.concatenate([fingerprints(part) for part in parts]))


def _names_rows(index: pd.Index) -> bool:
    if index.dtype.kind in "iu":
        return not index.equals(pd.RangeIndex(len(index)))
    return index.dtype.kind not in "fbc"
