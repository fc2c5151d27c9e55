"""The times of samples: reading them from an index, and counting those that repeat."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DDCCError

_YEAR_FIRST = re.compile(r"\s*\d{4}(-\d\d\s*$|[-/]\d\d?[-/]\d\d?([ T]|$))")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)\s*$")
_DATE = re.compile(
    r"\s*(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})\b"
)
_HOUR, _DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")
_NIGHT = (23, 0, 1, 2, 3)  # the local hours in which clocks are put back


def looks_like_a_date(value: object) -> bool:
    return isinstance(value, str) and bool(_DATE.match(value) or _YEAR_FIRST.match(value))


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as dates, periods or elapsed times; None if it holds something else.

    Text counts only with the year first, since 01/02/2024 can be read in two ways.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "fiubc" or isinstance(index, pd.MultiIndex):
        return None
    present = index[:1] if len(index) and pd.notna(index[:1]).all() else index.dropna()[:1]
    if not len(present):
        return None
    first = present[0]
    try:
        if isinstance(first, str):
            if not _YEAR_FIRST.match(first):
                return None
            zoned = bool(_OFFSET.search(first))
            return pd.to_datetime(index.astype(object).str.strip(), format="ISO8601", utc=zoned)
        objects = index.astype(object)
        kind = pd.api.types.infer_dtype(objects.dropna())
        if kind == "period":
            return pd.PeriodIndex(objects)
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(objects)
        if kind not in ("date", "datetime", "datetime64"):
            return None
        zones = {getattr(time, "tzinfo", None) for time in objects.dropna()}
        if None in zones and len(zones) > 1:
            raise DDCCError(
                "the index mixes times with and without a time zone. Give them all one, or none."
            )
        return pd.to_datetime(objects, utc=len(zones) > 1)
    except (TypeError, ValueError):
        return None


class Clock(NamedTuple):
    """What turns an array of times, which is in UTC if they have a zone, back into an index."""

    kind: str
    zone: object = None
    period: object = None
    whole_days: bool = False  # no time of day was ever given

    def joined(self, later: "Clock") -> "Clock":
        if later.kind != self.kind:
            raise DDCCError(
                f"the index holds {later.kind}, but earlier samples came with {self.kind}, so "
                "they cannot be put in order. Index them alike; tz_localize adds or drops a zone."
            )
        period = self.period if self.period == later.period else None
        return Clock(self.kind, self.zone, period, self.whole_days and later.whole_days)

    def as_index(self, times: np.ndarray) -> pd.Index:
        index = pd.Index(times)
        if self.zone is not None:
            return index.tz_localize("UTC").tz_convert(self.zone)
        return index if self.period is None else index.to_period(self.period)


_LOCAL, _ZONED, _ELAPSED = "times without a zone", "times with a zone", "elapsed times"


def read_times(index: pd.Index) -> tuple[np.ndarray, Clock] | None:
    """The times of an index as an array of its own, if it holds times."""
    found = as_times(index)
    if found is None:
        return None
    if isinstance(found, pd.TimedeltaIndex):
        return found.to_numpy(copy=True), Clock(_ELAPSED)
    period = None
    if isinstance(found, pd.PeriodIndex):
        try:
            period, found = found.freq, found.to_timestamp()
        except pd.errors.OutOfBoundsDatetime:  # synthetic years, before pandas 3
            return found.asi8.astype("m8[s]"), Clock(_ELAPSED)
    zone = found.tz
    local = (found if zone is None else found.tz_localize(None)).to_numpy()
    whole_days = not any((part > part.astype("M8[D]")).any() for part in (local[:2], local))
    times = local if zone is None else found.tz_convert(None).to_numpy()
    return times.copy(), Clock(_LOCAL if zone is None else _ZONED, zone, period, whole_days)


def in_order(times: np.ndarray, known: int) -> np.ndarray:
    """The stable order of times whose first `known` are in order already.

    One of those without a time stays behind the row that it followed.
    """
    ticks = times.view(np.int64).copy()  # NaT is the least integer
    np.maximum.accumulate(ticks[:known], out=ticks[:known])
    return np.argsort(ticks, kind="stable")


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """An integer for each row, which equal rows share and others almost never do."""
    bits = np.add(rows, 0.0, order="C").view(np.uint64)  # adding turns -0.0 into 0.0
    bits ^= bits >> np.uint64(32)
    bits *= np.arange(1, 2 * rows.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits.sum(axis=1)


class Stamps(NamedTuple):
    """The times of some samples, in order, and the fingerprints of their values."""

    times: np.ndarray
    prints: np.ndarray

    def merged(self, new: "Stamps") -> "Stamps":
        times, prints = (np.concatenate(pair) for pair in zip(self, new))
        if new.times[0] >= self.times[-1]:
            return Stamps(times, prints)
        order = np.argsort(times, kind="stable")
        return Stamps(times[order], prints[order])

    def last(self, count: int) -> "Stamps":
        return Stamps(self.times[-count:].copy(), self.prints[-count:].copy())

    def repeats(self, clock: Clock) -> int:
        """How many samples repeat an earlier one's time, in a way that suggests duplicated data.

        Different values may share a bare date, or the hour in which the clocks go back.
        """
        if not has_ties(self.times):
            return 0
        order = np.lexsort((self.prints, self.times))
        times, prints = self.times[order], self.prints[order]
        again = times[1:] == times[:-1]
        copies = again & (prints[1:] == prints[:-1])
        if clock.whole_days:
            return int(copies.sum())
        excused = _at_clock_changes(times[1:][again & ~copies]) if clock.kind == _LOCAL else 0
        return int(again.sum()) - excused


def has_ties(times: np.ndarray) -> bool:
    return bool((times[1:] == times[:-1]).any())


def _at_clock_changes(repeated: np.ndarray) -> int:
    """How many of these lie in a lone hour of the night that is run through just twice."""
    if not len(repeated):
        return 0
    starts = np.flatnonzero(np.append(True, np.diff(repeated) > _HOUR))
    ends = np.append(starts[1:], len(repeated))
    first, last = repeated[starts], repeated[ends - 1]
    hour = (first - first.astype("M8[D]")) // _HOUR
    thrice = np.add.reduceat(np.append(repeated[1:] == repeated[:-1], False), starts) > 0
    fits = (last - first <= _HOUR) & np.isin(hour, _NIGHT) & ~thrice
    apart = np.diff(first[fits]) > 180 * _DAY
    sizes = (ends - starts)[fits]
    return int(sizes[np.append(True, apart) & np.append(apart, True)].sum()) if len(sizes) else 0
