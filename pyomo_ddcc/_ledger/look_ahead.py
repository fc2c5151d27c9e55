"""Finding out whether a vector already holds the rows that a backtest is to replay, or later ones.

What is proved is refused. What the rows' numbers only suggest gets a warning, since two tables may
each number their own rows.
"""

import re

import numpy as np
import pandas as pd

from .._errors import DDCCError, warn
from .._stats.store import Store
from .._tables.times import Clock, fingerprints, looks_like_a_date, read_times, starts_of
from .._types import Array
from .draws import Draws

_REMEDY = "so it would look ahead. Declare the vector with earlier samples alone."
_LEAST_MATCHES = 3  # of rounded data, fewer rows than this may agree by chance


def check_replay(store: Store, draws: Draws, title: str) -> None:
    """Refuse draws that the vector's samples include or come after, and warn if they may.

    `title` names the vector in warnings.
    """
    found = None if draws.times is None else read_times(draws.times)
    if found is not None and store.clock is not None:
        refuse_later_samples(store, draws.times)
        store.clock.joined(found[1])  # it refuses times that cannot be compared
        return
    labels = None if draws.keys is None or _is_row_numbers(draws.keys) else draws.keys
    own = store.keys
    if own is None and store.clock is None:
        own = pd.RangeIndex(store.slid_past, store.total)
    has_labels = labels is not None and own is not None
    if has_labels and not store.no_samples:
        _refuse_same_labels(store.samples, own, draws)
    _refuse_overlapping_values(store, draws.rows)
    if labels is not None and draws.times is None and _may_be_unread_times(labels):
        warn(
            f"backtest: the labels of the rows for {title}, such as {str(labels[0])!r}, were not "
            "read as times. So the rows are replayed in the order given, and nothing checks that "
            "they follow the samples. If they are times, index both tables by dates, as "
            "pandas.to_datetime makes them."
        )
    elif has_labels and _labels_overlap(own, labels):
        assert own is not None and labels is not None
        warn(
            f"backtest: the samples of {title} reach to row {own[-1]}, but the replay starts at "
            f"row {labels[0]}. If those labels count time, it would look ahead: declare the vector "
            "with earlier samples alone. If not, use reset_index(drop=True) on the replay's table."
        )


def refuse_later_samples(store: Store, times: pd.Index | None) -> None:
    """Raise if the samples reach the first of these times. Both sides need times for that.

    If only one side has a time zone, the local clocks are compared.
    """
    latest, found = _latest(store), None if times is None else read_times(times)
    if latest is None or found is None or store.clock is None:
        return
    ticks, clock = found
    first = ticks.min(keepdims=True)
    if latest.dtype.kind != first.dtype.kind:
        return
    reached, start = store.clock.as_index(latest), clock.as_index(first)
    if clock.kind != store.clock.kind:
        latest, first = _local(latest, store.clock), _local(first, clock)
    if isinstance(reached, pd.PeriodIndex):  # a month's sample is known only when the month is over
        is_ahead = starts_of(reached + 1)[0] > pd.Timestamp(first[0])
    else:
        is_ahead = pd.Index(latest)[0] >= pd.Index(first)[0]
    if is_ahead:
        raise DDCCError(
            f"its own samples reach to {reached[0]}, but the replay starts at {start[0]}, {_REMEDY}"
        )


def _latest(store: Store) -> Array | None:
    """Return the latest time of any sample, as an array of one; None if none has a time."""
    if store.recent is not None:
        return store.recent.times[-1:]
    parts = [marks.times for marks in (store.marks or [])[: store.kept]]
    known = [times[~np.isnat(times)] for times in parts if times is not None]
    return np.concatenate(known).max(keepdims=True) if any(map(len, known)) else None


def _local(times: Array, clock: Clock) -> Array:
    return times if clock.zone is None else clock.as_index(times).tz_localize(None).to_numpy()


def _is_row_numbers(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _refuse_same_labels(samples: Array, own: pd.Index, draws: Draws) -> None:
    """Raise if the draws that share a label with a sample all have that sample's values too."""
    assert draws.keys is not None
    place = {label: i for i, label in enumerate(own)}
    places = np.array([place.get(label, -1) for label in draws.keys])
    shared = np.flatnonzero((places >= 0) & ~np.isnan(draws.rows).any(axis=1))
    if len(shared) and np.array_equal(samples[places[shared]], draws.rows[shared]):
        raise DDCCError(
            f"its own samples include {len(shared)} of the rows to replay, such as row "
            f"{draws.keys[shared[0]]}, {_REMEDY}"
        )


def _refuse_overlapping_values(store: Store, rows: Array) -> None:
    """Raise if the values show that samples and rows are overlapping parts of one series."""
    if not store.no_samples:
        own = fingerprints(store.samples)
    elif store.recent is not None:
        own = store.recent.prints
    elif store.last is not None:
        own = fingerprints(store.last)
    else:
        return
    rows = rows[~np.isnan(rows).any(axis=1)]
    new = fingerprints(rows)
    # A value that the samples repeat, such as zero or a daily tariff, proves nothing.
    values, places, counts = np.unique(own, return_index=True, return_counts=True)
    found = pd.Index(values[counts == 1]).get_indexer(new)
    matched = np.flatnonzero(found >= 0)
    if not len(matched):
        return
    shifts = places[counts == 1][found[matched]] - matched
    shift = int(pd.Series(shifts).mode().iloc[0])
    matched = matched[shifts == shift]
    overlap = np.arange(max(-shift, 0), min(len(new), len(own) - shift))
    is_continuous = (
        len(values) == len(own)
        and len(np.unique(new)) == len(new)
        and (rows[matched].round(6) != rows[matched]).any()
    )
    is_proof = is_continuous or len(matched) >= _LEAST_MATCHES
    if is_proof and (own[overlap + shift] == new[overlap]).all():
        raise DDCCError(f"its own samples include rows of the table to replay, {_REMEDY}")


def _may_be_unread_times(labels: pd.Index) -> bool:
    """Whether the labels are numbers out of order, intervals, or text that suggests a date."""
    if labels.dtype.kind in "iuf":
        return not labels.is_monotonic_increasing
    first = str(labels[0])
    has_year = re.search(r"(?<!\d)(1[6-9]|2[01])\d\d", first)
    return isinstance(labels, pd.IntervalIndex) or bool(
        labels.nlevels == 1 and (has_year or looks_like_a_date(first))
    )


def _labels_overlap(own: pd.Index, labels: pd.Index) -> bool:
    """Whether both indexes count upwards, as years do, and `own` reaches the first label."""
    are_numbers = own.dtype.kind in "iu" and labels.dtype.kind in "iu"
    if not (are_numbers or own.nlevels == labels.nlevels > 1):
        return False
    try:
        is_rising = own.is_monotonic_increasing and labels.is_monotonic_increasing
        return bool(is_rising and own[-1] >= labels[0])
    except TypeError:
        return False
