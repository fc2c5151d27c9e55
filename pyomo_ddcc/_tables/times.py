"""The times of samples: reading them from an index, and counting those that repeat."""

import re
from contextlib import suppress
from datetime import tzinfo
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
_HALF_YEAR = 180 * _DAY


def looks_like_a_date(value: object) -> bool:
    return isinstance(value, str) and bool(_DATE.match(value) or _YEAR_FIRST.match(value))


def as_times(index: pd.Index) -> pd.Index | None:
    """Return the index as dates, periods or elapsed times, or None if it holds something else.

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
            text = index.astype(object).str.strip()
            if _OFFSET.search(first):
                return pd.to_datetime(text, format="ISO8601", utc=True)
            return _dates(text, "ISO8601")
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
        return _dates(objects) if zones == {None} else pd.to_datetime(objects, utc=len(zones) > 1)
    except (TypeError, ValueError):
        return None


def _dates(values: pd.Index, form: str | None = None) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(values, format=form)
    except pd.errors.OutOfBoundsDatetime:  # before pandas 3, it parses only 1677 to 2262
        return pd.DatetimeIndex(np.array(values.fillna("NaT"), dtype="M8[us]"))


def with_own_offsets(index: pd.Index, times: pd.Index) -> pd.Index:
    """Return the `times` from `as_times`, each on the local clock that its row of `index` shows.

    That changes them only for text with offsets and for mixed offsets, which `as_times` gives in
    UTC.
    """
    if getattr(times, "tz", None) is None or index.dtype.kind == "M":
        return times
    return pd.Index([pd.Timestamp(time) for time in index], dtype=object, name=index.name)


def local_times(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return each row's local time without a zone, or None if the index has no dates."""
    times = as_times(index)
    times = starts_of(times) if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex):
        return None
    if (own := with_own_offsets(index, times)) is times:
        return times.tz_localize(None)
    return pd.DatetimeIndex([time.tz_localize(None) for time in own])


def starts_of(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Return the time at which each period starts, even in years beyond pandas' nanoseconds."""
    try:
        return periods.to_timestamp(how="start")
    except pd.errors.OutOfBoundsDatetime:
        return pd.DatetimeIndex(periods.asfreq("s", "start").asi8.astype("M8[s]"))


class Clock(NamedTuple):
    """The kind of index that some times came from, so that it can be made again.

    The times themselves are kept as a NumPy array, in UTC if they have a zone.
    """

    kind: str  # _LOCAL, _ZONED or _ELAPSED
    zone: tzinfo | None = None
    period: pd.offsets.BaseOffset | None = None  # the frequency, if the index held periods
    whole_days: bool = False  # no time of day was ever given
    nanoseconds: bool = False  # the unit of the index; the array's may be coarser

    def joined(self, later: "Clock") -> "Clock":
        """Return the clock for these times and later ones together, or refuse unlike kinds."""
        if later.kind != self.kind:
            raise DDCCError(
                f"the index holds {later.kind}, but earlier samples came with {self.kind}, so "
                "they cannot be put in order. Index them alike; tz_localize adds or drops a zone."
            )
        period = self.period if self.period == later.period else None
        return self._replace(period=period, whole_days=self.whole_days and later.whole_days)

    def as_index(self, times: np.ndarray) -> pd.Index:
        """Turn an array of times back into an index of the kind that the user gave."""
        index = pd.Index(times)
        if self.nanoseconds:
            with suppress(pd.errors.OutOfBoundsDatetime):
                index = index.as_unit("ns")
        if self.zone is not None:
            return index.tz_localize("UTC").tz_convert(self.zone)
        return index if self.period is None else index.to_period(self.period)


_LOCAL, _ZONED, _ELAPSED = "times without a zone", "times with a zone", "elapsed times"


def read_times(index: pd.Index) -> tuple[np.ndarray, Clock] | None:
    """Return the index's times as a new array, with their Clock, or None if it holds no times."""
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
    clock = Clock(_LOCAL if zone is None else _ZONED, zone, period, whole_days, found.unit == "ns")
    # NumPy joins arrays in the finer unit, and in nanoseconds a date past 2262 would wrap round.
    if clock.nanoseconds and not ((coarse := times.astype("M8[us]")) < times).any():
        return coarse, clock
    return times.copy(), clock


def merged_order(times: np.ndarray, known: int) -> np.ndarray:
    """Return the positions that put the times in order, if the first `known` are in order.

    Equal times keep their order. A known row without a time stays behind the row that it followed.
    """
    ticks = times.view(np.int64).copy()  # NaT is the least integer
    np.maximum.accumulate(ticks[:known], out=ticks[:known])
    return np.argsort(ticks, kind="stable")


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """Return an integer for each row, which equal rows share and others almost never do."""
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
        """Return both sets of stamps together, in time order."""
        times, prints = (np.concatenate(pair) for pair in zip(self, new))
        if new.times[0] >= self.times[-1]:
            return Stamps(times, prints)
        order = np.argsort(times, kind="stable")
        return Stamps(times[order], prints[order])

    def last(self, count: int) -> "Stamps":
        """Return a copy of the latest `count` stamps, so that the others can be freed."""
        return Stamps(self.times[-count:].copy(), self.prints[-count:].copy())

    def repeats(self, clock: Clock) -> int:
        """Count the samples that repeat an earlier one's time in a way that suggests copying.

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
        if clock.kind != _LOCAL:
            return int(again.sum())
        return int(again.sum()) - _count_at_clock_changes(times[1:][again & ~copies])


def has_ties(times: np.ndarray) -> bool:
    """Tell whether any two of the times, which are in order, are equal."""
    return bool((times[1:] == times[:-1]).any())


def _are_clock_changes(
    first: np.ndarray,
    last: np.ndarray,
    *,
    allow_full_hour: bool = False,
    apart: np.timedelta64 = _HALF_YEAR,
) -> np.ndarray:
    """Tell which spans of local time can be the hour that repeats when clocks are put back.

    Each span was run through twice, from `first` to `last`. It fits if it starts at night, lasts
    less than an hour (or just an hour, with `allow_full_hour`), and lies more than `apart` from
    the other spans that do so.
    """
    is_short = last - first <= _HOUR if allow_full_hour else last - first < _HOUR
    fits = is_short & _at_night(first)
    if fits.any():
        is_far = np.diff(first[fits]) > apart
        fits[np.flatnonzero(fits)] = np.append(True, is_far) & np.append(is_far, True)
    return fits


def _at_night(times: np.ndarray) -> np.ndarray:
    return np.isin((times - times.astype("M8[D]")) // _HOUR, _NIGHT)


def runs_forward(times: pd.Index) -> bool:
    """Tell whether the times are oldest first, apart from where local clocks are put back."""
    if times.is_monotonic_increasing:
        return True
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or times.hasnans:
        return False
    local = times.to_numpy()
    back = np.flatnonzero(local[1:] < local[:-1])
    return bool(_are_clock_changes(local[back + 1], local[back]).all())


def is_one_hour_a_year(repeated: pd.DatetimeIndex) -> bool:
    """Tell whether one clock change in each calendar year explains all these repeated times."""
    if not (repeated.is_unique and _at_night(repeated.to_numpy()).all()):
        return False
    years = pd.Series(repeated, repeated.year).groupby(level=0)
    first, last = years.min().to_numpy(), years.max().to_numpy()
    return bool(_are_clock_changes(first, last, apart=0 * _DAY).all())


def _count_at_clock_changes(repeated: np.ndarray) -> int:
    """Count those of the repeated times, which are in order, that a clock change explains."""
    if not len(repeated):
        return 0
    starts = np.flatnonzero(np.append(True, np.diff(repeated) > _HOUR))
    ends = np.append(starts[1:], len(repeated))
    # A time that is repeated twice has three rows, and no clock change gives so many.
    thrice = np.add.reduceat(np.append(repeated[1:] == repeated[:-1], False), starts) > 0
    starts, ends = starts[~thrice], ends[~thrice]
    fits = _are_clock_changes(repeated[starts], repeated[ends - 1], allow_full_hour=True)
    return int((ends - starts)[fits].sum())
