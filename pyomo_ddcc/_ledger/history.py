"""Reading the rows that a backtest replays, in time order and checked for looking ahead."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._analysis.evaluate import SamplesLike
from .._components.inventory import in_use, random_vectors
from .._components.random_vector import RandomVector, all_samples_of, vector_title
from .._errors import DDCCError, about, warn
from .._tables.times import runs_forward, with_own_offsets
from .draws import Draws, advice_on_no_draws, draws_by_name
from .look_ahead import check_replay, refuse_later_samples


class History(NamedTuple):
    """The rows that a backtest replays, one for each step."""

    #: Each vector's draws, under its name.
    draws: dict[str, Draws]
    #: The rows' times, or else their labels or numbers.
    keys: pd.Index
    #: The keys as `prepare` gets them, with each time on its row's local clock.
    local_times: pd.Index
    #: What to add to a KeyError from `prepare`, if those times are not the table's own labels.
    note: str


def read_history(model: BlockData, required: list[RandomVector], samples: SamplesLike) -> History:
    """Read the user's tables, and refuse them if the vectors' samples already reach into them.

    The `required` vectors are those that must have a table.
    """
    if not required:
        raise DDCCError(
            "backtest: no chance constraint has a random entry, so there is nothing to count."
        )
    given = draws_by_name(model, required, samples, "backtest")
    draws = {name: _in_time_order(own) for name, own in given.items()}
    first, *others = draws.values()
    index = _index_of(first)
    if not all(_index_of(own).tolist() == index.tolist() for own in others):
        raise DDCCError(
            "backtest: the vectors' tables have different rows. Give them one index, with NaN "
            "where a vector has no draw."
        )
    vectors = {vector.name: vector for vector in (*random_vectors(model), *required)}
    lacking = in_use(model, [vector for name, vector in vectors.items() if name not in draws])
    for vector in (*(vectors[name] for name in draws), *lacking):
        store, title = all_samples_of(vector), vector_title(vector)
        with about(f"backtest: {title}"):
            if vector.name in draws:
                check_replay(store, draws[vector.name], title)
            else:
                refuse_later_samples(store, first.times)
    for vector in lacking:
        warn(advice_on_no_draws(vector, "backtest"))
    if first.keys is None or first.times is None:
        return History(draws, index, index, "")
    local_times = with_own_offsets(first.keys, first.times)
    return History(draws, index, local_times, _key_error_note(first.keys, local_times))


def _in_time_order(draws: Draws) -> Draws:
    if draws.times is None or runs_forward(draws.times):
        return draws
    if runs_forward(draws.times[::-1]):  # sorting would shuffle the hour that a clock repeats
        return draws.take(slice(None, None, -1))
    return draws.take(np.argsort(draws.times, kind="stable"))


def _index_of(draws: Draws) -> pd.Index:
    if draws.times is not None:
        return draws.times
    return pd.RangeIndex(len(draws.rows)) if draws.keys is None else draws.keys


def _key_error_note(labels: pd.Index, local_times: pd.Index) -> str:
    """Return advice for a `prepare` that looks a time up in a table with other labels."""
    if labels[0] == local_times[0]:
        return ""
    zone = "" if getattr(local_times[0], "tz", None) is None else ", utc=True"
    return (
        f"backtest gives prepare a time, such as {local_times[0]!r} for the row {labels[0]!r}. "
        "To look it up in a table with such labels, first set "
        f"table.index = pandas.to_datetime(table.index{zone})."
    )
