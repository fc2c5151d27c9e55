"""`by_period`, which turns a time series into a row for each day, week, month or year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DDCCError, about, warn
from .._types import Array, TableLike
from .frames import as_frame
from .numeric import numeric
from .times import as_times, is_one_hour_a_year, local_times, starts_of

_DAY, _WEEK, _MONTH, _YEAR = (np.timedelta64(days, "D") for days in (1, 7, 28, 365))
_MEAN_MONTH = np.timedelta64(730, "h")
_LEFT_OUT = -1


class _Places(NamedTuple):
    """Where each time goes in the result: its period is the row, and its step the column.

    `width` is the number of steps in a period, and `advice` is a warning to give, if any.
    """

    periods: pd.PeriodIndex
    steps: Array
    width: int
    advice: str = ""


def by_period(table: TableLike, period: str = "D") -> pd.DataFrame:
    """Reshape a time series into a row for each period, such as a row of 24 hours for each day.

    Each row can then be one sample of a :class:`RandomVector`, for a model that plans a whole
    period at once.

    The steps of a period follow the local clock. A step without data is NaN, and so is the hour
    that a clock change skips; pass ``missing="drop"`` to the :class:`RandomVector`, or fill them.
    The hour that a clock change repeats is the mean of the two.

    A year has 365 days or 52 weeks, so that a column means the same in every year. 29 February
    and week 53 are left out, with a warning.

    Args:
        table: A Series or table of numbers, indexed by times at a regular step. In a table of a
            library that has no index, such as polars, one column holds the times.
        period: "D" for days, which is the default, "W" for weeks from Monday, "M" for months,
            "Y" for years, or another of pandas' periods.

    Returns:
        A DataFrame indexed by the start of each period. Its columns are the steps 0, 1, ... of the
        period, or the pairs (column, step) if the table has several columns.

    Raises:
        DDCCError: If the table is not numeric, its times are missing, repeated or uneven, or the
            period is unknown, a multiple such as "2D", or no longer than the table's step.

    Example:
        >>> import pandas as pd
        >>> from pyomo_ddcc import by_period
        >>> times = pd.date_range("2024-01-01", periods=6, freq="8h")
        >>> by_period(pd.Series([1, 5, 3, 2, 6, 4], index=times), "D")
                      0    1    2
        2024-01-01  1.0  5.0  3.0
        2024-01-02  2.0  6.0  4.0
    """
    with about("by_period"):
        frame = numeric(as_frame(table)).astype(float)
        periods, steps, width, advice = _places(frame.index, period)
    if advice:
        warn(f"by_period: {advice}")
    kept = steps != _LEFT_OUT
    periods = periods[kept]
    wide = frame[kept].groupby([periods, steps[kept]]).mean().unstack()
    if frame.shape[1] == 1:
        wide = wide.droplevel(list(range(frame.columns.nlevels)), axis=1).reindex(
            columns=range(width)
        )
    else:
        labels = [
            (*(c if isinstance(c, tuple) else (c,)), step) for c in frame for step in range(width)
        ]
        wide = wide.reindex(columns=pd.MultiIndex.from_tuples(labels))
    wide = wide.reindex(pd.period_range(periods.min(), periods.max()))
    return wide.set_axis(starts_of(wide.index)).rename_axis(index=None)


def _places(index: pd.Index, period: str) -> _Places:
    """Find the table's step, and place each time in its period, or raise an error."""
    times, local = _checked_times(index), local_times(index)
    assert local is not None
    local = local.as_unit("us")
    step = pd.Series(local.unique().sort_values()).diff().mode().iloc[0]
    places = _places_on_clock(local, step, period)
    if places is None and times.tz is not None:
        # pandas resamples to steps of equal length, which a clock change moves off the clock.
        utc, first = times.tz_convert(None).as_unit("us"), times.argmin()
        if places := _places_on_clock(utc + (local[first] - utc[first]), step, period):
            advice = (
                f"the steps of {step} do not follow the changes of the local clock, so the "
                f"columns keep to the clock of the first row, {index[first]}. To follow the local "
                "clock, drop the zone with tz_localize(None) before you resample."
            )
            places = places._replace(advice=f"{advice} {places.advice}".strip())
    if places is None:
        raise _uneven_steps_error(local, step)
    if places.width < 2:
        raise DDCCError(
            f"the period is no longer than the table's step of {step}. Use a longer one."
        )
    if (places.steps == _LEFT_OUT).all():
        raise DDCCError("all rows lie on 29 February, which a year leaves out. Use period='D'.")
    return places


def _checked_times(index: pd.Index) -> pd.DatetimeIndex:
    """Return the index as times. Refuse gaps, and repeats that no clock change explains."""
    times = as_times(index)
    times = starts_of(times) if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans or times.nunique() < 2:
        raise DDCCError(
            "the table needs a time for each row, and two at least. Make them its index, as "
            "read_csv's index_col= and parse_dates=True do."
        )
    repeated = times[times.duplicated()]
    if len(repeated) and not (
        times.tz is None and times.hour.any() and is_one_hour_a_year(repeated)
    ):
        raise DDCCError(f"the time {repeated[0]} has several rows. Keep one row for each time.")
    return times


def _uneven_steps_error(clock: pd.DatetimeIndex, step: pd.Timedelta) -> DDCCError:
    offsets = (clock - clock[0]) % step
    odd = clock[offsets != offsets.value_counts().idxmax()]
    cause = (
        f"the time {odd[0]} is off the usual step of {step}"
        if len(odd)
        else f"the step of {step} does not divide the period"
    )
    return DDCCError(
        f"{cause}. Resample the table to a step that divides the period, as "
        "table.tz_localize(None).resample('h').mean() does for hours."
    )


def _places_on_clock(clock: pd.DatetimeIndex, step: pd.Timedelta, period: str) -> _Places | None:
    """Place times without a zone in their periods. Return None if their steps fit no calendar."""
    is_in_days = step % _DAY == pd.Timedelta(0)
    if is_in_days and clock.normalize().is_unique:
        clock = clock.normalize()  # a clock change may skip midnight
    calendar = _Calendar(clock, period)
    if calendar.lengths.max() <= step:
        return _Places(calendar.periods, np.zeros(len(clock), dtype=int), 1)
    places = calendar.in_months(step) or calendar.from_each_start(step)
    if places is None and is_in_days and _is_even(clock - clock[0], step):
        if step == _WEEK:  # as in ISO 8601, a week belongs to the year that has its Thursday
            calendar = _Calendar(clock + (3 - clock.day_of_week.to_numpy()) * _DAY, period)
        return calendar.running_on(step)
    return places


def _is_even(elapsed: pd.TimedeltaIndex, step: pd.Timedelta) -> bool:
    """Tell whether the times are whole steps apart, as readings at half past each hour are."""
    return (elapsed % step).nunique() <= 1


class _Calendar:
    """Local times within their periods, and the ways to number their steps.

    A way that does not fit the times returns None.
    """

    def __init__(self, clock: pd.DatetimeIndex, period: str) -> None:
        try:
            self.periods = clock.to_period(period)
        except (TypeError, ValueError):
            raise DDCCError(f"period={period!r} is unknown. Use 'D', 'W', 'M' or 'Y'.") from None
        if self.periods.freq.n != 1:  # pandas would start such a period at every row
            raise DDCCError(f"period={period!r} is a multiple. Use 'D', 'W', 'M' or 'Y'.")
        self._clock = clock
        self._starts, self._ends = (starts_of(self.periods + i).as_unit("us") for i in (0, 1))
        self.lengths = self._ends - self._starts
        self._has_years = self.lengths.min() >= _YEAR

    def in_months(self, step: pd.Timedelta) -> _Places | None:
        """Number steps that are whole months, or halves or thirds of a month."""
        if self.lengths.min() < _MONTH or step <= _WEEK:
            return None
        clock = self._clock
        months, first, last = (12 * t.year + t.month for t in (clock, self._starts, self._ends))
        steps, width = np.asarray(months - first), int((last - first).max())
        if step >= _MONTH:
            size = round(step / _MEAN_MONTH)
            is_one_each = (months - steps % size).is_unique
            return _Places(self.periods, steps // size, width // size) if is_one_each else None
        days, parts = np.unique(np.where(clock.is_month_end, 31, clock.day), return_inverse=True)
        if len(days) != round(_MEAN_MONTH / step) or len(clock) < 2 * len(days):
            return None
        steps, width = steps * len(days) + parts, width * len(days)
        return _Places(self.periods, steps, width) if clock.normalize().is_unique else None

    def from_each_start(self, step: pd.Timedelta) -> _Places | None:
        """Number steps that begin anew with each period, such as the hours of a day."""
        elapsed = self._clock - self._starts
        if self._has_years and (step <= _DAY or not _is_even(elapsed, step)):
            return self._without_leap_days(step)
        return (
            self._numbered(np.asarray(elapsed // step), step) if _is_even(elapsed, step) else None
        )

    def _without_leap_days(self, step: pd.Timedelta) -> _Places | None:
        """Number the steps of a year as if it had no 29 February."""
        clock, first = self._clock, self._starts.month
        is_leap_day = np.asarray((clock.month == 2) & (clock.day == 29))
        is_later = (self.lengths > _YEAR) & ((clock.month - first) % 12 > (2 - first) % 12)
        elapsed = clock - self._starts - np.asarray(is_later, dtype=int) * _DAY
        if not _is_even(elapsed[~is_leap_day], step) or (step > _DAY and is_leap_day.any()):
            return None
        steps = np.where(is_leap_day, _LEFT_OUT, elapsed // step)
        return self._common_to_all_years(steps, max(_YEAR // step, steps.max() + 1), "29 February")

    def running_on(self, step: pd.Timedelta) -> _Places:
        """Number steps, such as weeks, that run on from one period into the next."""
        steps = np.asarray((self._clock - self._starts) // step)
        if not self._has_years:
            return self._numbered(steps, step)
        width = _YEAR // step
        extra = f"{'week' if step == _WEEK else 'step'} {width + 1}"
        return self._common_to_all_years(np.where(steps < width, steps, _LEFT_OUT), width, extra)

    def _common_to_all_years(self, steps: Array, width: int, extra: str) -> _Places:
        """Return the places, with a warning if rows of the `extra` day or week were left out."""
        advice = (
            f"left out {extra} ({count} of {len(steps)} rows), which only some years have, so "
            f"that every year has the same {width} steps."
            if (count := (steps == _LEFT_OUT).sum())
            else ""
        )
        return _Places(self.periods, steps, int(width), advice)

    def _numbered(self, steps: Array, step: pd.Timedelta) -> _Places:
        """Return the places, with a warning if some periods have fewer steps than others."""
        width, fewest = max(self.lengths.max() // step, steps.max() + 1), self.lengths.min() // step
        advice = (
            f"the periods differ in length, so the steps from {fewest} on are NaN in the shorter "
            f"ones, and missing='drop' would drop those periods whole. Keep only the first "
            f"{fewest} steps, or fill the others."
            if fewest < width and self.lengths.nunique() > 1 and not self._has_years
            else ""
        )
        return _Places(self.periods, steps, int(width), advice)
