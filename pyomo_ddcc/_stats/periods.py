"""A time series as a table with a row for each day, week or year."""

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .frames import as_frame
from .numeric import numeric
from .times import as_times


def by_period(table: object, period: str = "D") -> pd.DataFrame:
    """A time-indexed table as a row for each period, such as a sample of 24 hours for each day.

    The columns are the steps 0, 1, ... of the period by the local clock; for a table of several
    columns, they are (column, step). A step without data is NaN, and so is the hour that a clock
    change skips; pass ``missing="drop"`` to the :class:`RandomVector`, or fill them. The hour
    that a clock change repeats is the mean of the two.

    Args:
        period: "D", "W" (from Monday), "M" or "Y", or another of pandas' periods.
    """
    try:
        frame = numeric(as_frame(table)).astype(float)
        clock = _local_times(frame.index)
        try:
            periods = clock.to_period(period)
        except (TypeError, ValueError):
            raise DDCCError(f"period={period!r} is unknown. Use 'D', 'W', 'M' or 'Y'.") from None
        if periods.freq.n != 1:  # pandas would start such a period at every row
            raise DDCCError(f"period={period!r} is a multiple. Use 'D', 'W', 'M' or 'Y'.")
        steps, count = _steps(clock, periods)
    except DDCCError as error:
        raise error.about("by_period") from None
    wide = frame.groupby([periods, steps]).mean().unstack()
    if frame.shape[1] == 1:
        wide = wide.droplevel(list(range(frame.columns.nlevels)), axis=1).reindex(
            columns=range(count)
        )
    else:
        labels = [
            (*(c if isinstance(c, tuple) else (c,)), step) for c in frame for step in range(count)
        ]
        wide = wide.reindex(columns=pd.MultiIndex.from_tuples(labels))
    wide = wide.reindex(pd.period_range(periods.min(), periods.max()))
    return wide.set_axis(wide.index.to_timestamp(how="start")).rename_axis(index=None)


def _local_times(index: pd.Index) -> pd.DatetimeIndex:
    times = as_times(index)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans or times.nunique() < 2:
        raise DDCCError(
            "the table needs a time for each row, and two at least. Make them its index, as "
            "read_csv's index_col= and parse_dates=True do."
        )
    repeated = times[times.duplicated()]
    if len(repeated) and not (times.tz is None and times.hour.any() and _go_back(repeated)):
        raise DDCCError(f"the time {repeated[0]} has several rows. Keep one row for each time.")
    if times.tz is not None and index.dtype.kind != "M":
        # Text, or times with mixed offsets, were read as UTC; each has its own local clock.
        return pd.DatetimeIndex([pd.Timestamp(time).tz_localize(None) for time in index])
    return times.tz_localize(None)


def _go_back(repeated: pd.DatetimeIndex) -> bool:
    """Without a zone, the hour that repeats shows as one short run of the night in a year."""
    runs = pd.Series(repeated, repeated.year).groupby(level=0)
    is_short = (runs.max() - runs.min() < pd.Timedelta(hours=1)).all()
    return bool(is_short and repeated.is_unique and repeated.hour.isin([23, 0, 1, 2, 3]).all())


def _steps(clock: pd.DatetimeIndex, periods: pd.PeriodIndex) -> tuple[np.ndarray, int]:
    """Each time's step within its period, and how many steps the longest period has."""
    starts, ends = periods.start_time, (periods + 1).start_time
    step = pd.Series(clock.unique().sort_values()).diff().mode().iloc[0]
    if step >= pd.Timedelta(days=28):
        months, first, last = (12 * t.year + t.month for t in (clock, starts, ends))
        size = round(step / pd.Timedelta(days=30.4))
        steps, count = (months - first) // size, (last - first).max() // size
    else:
        # Readings at half past the hour are as regular as those on it.
        offsets = (clock - starts) % step
        if offsets.nunique() > 1:
            odd = clock[offsets != offsets.value_counts().idxmax()][0]
            raise DDCCError(f"the time {odd} is off the usual step of {step}. Resample the table.")
        steps, count = (clock - starts) // step, -(-(ends - starts).max() // step)
    if count < 2:
        raise DDCCError(
            f"the period is no longer than the table's step of {step}. Use a longer one."
        )
    return np.asarray(steps), int(count)
