"""Reading the draws that are given to a ledger or a backtest, for each of a model's vectors."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._analysis.evaluate import SamplesLike, samples_by_name, samples_by_vector
from .._components.inventory import random_vectors
from .._components.random_vector import (
    RandomVector,
    all_samples_of,
    vector_title,
)
from .._errors import DDCCError, about, listing, warn
from .._stats.store import Store
from .._tables.samples import Samples
from .._tables.times import as_times
from .._types import Array, TableLike


class Draws(NamedTuple):
    """The draws of one vector.

    `rows` has the numbers, with NaN for a gap. `keys` is the index of the user's table, and `times`
    is that index read as times. Each is None if the table has no such thing.
    """

    rows: Array
    keys: pd.Index | None
    times: pd.Index | None

    def take(self, places: Array | slice) -> "Draws":
        keys, times = (None if part is None else part[places] for part in (self.keys, self.times))
        return Draws(self.rows[places], keys, times)


def draws_by_name(
    model: BlockData, required: list[RandomVector], samples: SamplesLike, caller: str
) -> dict[str, Draws]:
    """Read the user's tables, and return each vector's draws under its name.

    The `required` vectors come first, and then any other vector of the model that has a table.
    `caller` names the public function in messages.
    """
    given = samples_by_vector(required, samples, caller)
    if rest := samples_by_name(required, samples):
        known = {vector.name: vector for vector in random_vectors(model)}
        for vector in required:
            del rest[vector.name]
        given += [(known[name], rest[name]) for name in known if rest.get(name) is not None]
        if unknown := [name for name in rest if name not in known]:
            warn(
                f"{caller}: the model has no random vector {listing(unknown)}, so those draws are "
                f"not used. Its vectors are {listing(known)}."
            )
    draws = {}
    for vector, table in given:
        with about(caller), about(vector_title, vector):
            draws[vector.name] = _read(vector, table)
    return draws


def _read(vector: RandomVector, given: TableLike | float | None) -> Draws:
    if given is None:
        raise DDCCError("no draws were given. Write a missing one as NaN.")
    given = [given] if np.isscalar(given) else given
    samples = Samples(given, all_samples_of(vector).labels, name=partial(vector_title, vector))
    rows = np.array(samples.take(slice(None)), dtype=float)
    if np.isinf(rows).any():
        raise DDCCError("a draw is infinite. Correct it, or write it as NaN if it is missing.")
    times = None if samples.index is None else as_times(samples.index)
    if times is not None and times.hasnans:
        raise DDCCError("a row has no time (NaT). Give it its time, or drop the index.")
    return Draws(rows, samples.index, times)


def as_frame(rows: Array, index: pd.Index | None, store: Store) -> pd.DataFrame:
    """Return the rows as a DataFrame whose columns are the store's labels."""
    return pd.DataFrame(rows, index, pd.Index(store.labels, tupleize_cols=False))


def advice_on_no_draws(vector: RandomVector, caller: str) -> str:
    """Return the warning for a vector that the model uses, but that was given no draws."""
    return (
        f"{caller}: the model uses {vector_title(vector)}, but no draws were given for it, so its "
        "samples stay as they are unless you update it yourself. To add its draws too, give a dict "
        "from each vector to its table."
    )
