"""Which samples of several vectors were observed together, and so may depend on each other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._tables.times import starts_of
from .._types import Array
from .store import Store


class Occasions(NamedTuple):
    """The occasions on which several vectors were observed, such as hours or row numbers.

    There are `size` of them, numbered from 0, in time order where that is known.
    """

    size: int
    #: For each vector, the occasion of each of its samples.
    places: list[Array]
    #: Whether the vectors had no times or labels in common, and were paired row by row.
    is_by_position: bool = False
    has_repeats: bool = False  # some vector has several samples of one time


def occasions_of(stores: list[Store]) -> Occasions:
    """Match the vectors' samples by time or row label if they share some, else by row number."""
    if not stores:
        return Occasions(0, [])
    keys = _comparable_keys(stores)
    is_by_position = keys is None or not all(own.isin(keys[0]).any() for own in keys[1:])
    if is_by_position and not (keys and _differ_in_step(keys)):
        keys = [store.row_numbers for store in stores]
    assert keys is not None
    has_repeats = not all(own.is_unique for own in keys)
    if has_repeats:
        keys = [
            pd.MultiIndex.from_arrays([k, pd.Series(0, k).groupby(level=0).cumcount()])
            for k in keys
        ]
    elif _differ_in_step(keys):
        keys, is_by_position = _by_longest_step(keys), False
    union = keys[0].append(keys[1:]).unique()
    if is_by_position or isinstance(union, pd.DatetimeIndex):
        union = union.sort_values()
    places = [union.get_indexer(own) for own in keys]
    return Occasions(len(union), places, is_by_position, has_repeats)


def _comparable_keys(stores: list[Store]) -> list[pd.Index] | None:
    """Return each sample's time or row label, or None if the vectors' cannot be compared."""
    given = [store.keys for store in stores]
    known = [starts_of(k) if isinstance(k, pd.PeriodIndex) else k for k in given if k is not None]
    if known and all(keys.dtype.kind in "iu" for keys in known):  # labels from 0 are not kept
        return [store.row_numbers if keys is None else keys for keys, store in zip(given, stores)]
    if len(known) < len(given) or len({type(keys) for keys in known}) > 1:
        return None
    if not isinstance(known[0], pd.DatetimeIndex):
        return known
    # Times without a zone are on the local clock, so those with one have to be too.
    are_instants = all(keys.tz is not None for keys in known)
    return [
        (keys.tz_convert(None) if are_instants else keys.tz_localize(None)).as_unit("us")
        for keys in known
    ]


def _usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the shortest step that is common. A mean would count the long gaps in a group."""
    steps = np.diff(np.unique(times))
    return pd.Timedelta(np.sort(steps)[len(steps) // 10]) if len(steps) else pd.Timedelta(0)


def _differ_in_step(keys: list[pd.Index]) -> bool:
    """Tell whether one vector's times are at least twice as far apart as another's."""
    if len(keys) < 2 or not isinstance(keys[0], pd.DatetimeIndex):
        return False
    steps = list(map(_usual_step, keys))
    return bool(max(steps) >= 2 * min(steps) > pd.Timedelta(0))


def _by_longest_step(keys: list[pd.DatetimeIndex]) -> list[pd.Index]:
    """Replace each time by that of the row which covers it in the vector with the longest step.

    So a day's hours share an occasion with that day's total.
    """
    coarse = max(keys, key=_usual_step)
    step, labels = _usual_step(coarse), coarse.sort_values()
    starts, reach = labels, step * 1.11 if step.days >= 28 else step
    # pandas labels a week, a month or a year by its last day.
    if labels.is_month_end.all() or (step.days == 7 and (labels.day_of_week == 6).all()):
        after = labels.normalize() + pd.Timedelta(days=1)
        starts = after - (step if step.days < 28 else pd.DateOffset(months=round(step.days / 30.4)))

    def moved(times: pd.DatetimeIndex) -> pd.Index:
        row = np.maximum(starts.searchsorted(times, side="right") - 1, 0)
        is_covered = (times >= starts[row]) & (times - starts[row] < reach)
        return times.where(~is_covered, labels[row])

    return [own if own is coarse else moved(own) for own in keys]
