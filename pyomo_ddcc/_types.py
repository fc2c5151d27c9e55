"""The names of types that all layers use."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

Array = np.ndarray
#: The labels of a random vector's entries, in order.
Labels = tuple[Hashable, ...]


class ForeignTable(Protocol):
    """A table of polars, Arrow, xarray, Dask or the like, which is known by its methods."""

    def __getitem__(self, key: str, /) -> object: ...


class Extremes(Protocol):
    """Anything that knows the least and the greatest value of each entry, as a Summary does.

    Both are None if the extremes are unknown.
    """

    low: Array | None
    high: Array | None


#: Samples as a user gives them, with one in each row. docs/data.md lists the forms.
TableLike: TypeAlias = (
    pd.DataFrame | pd.Series | Array | Sequence[object] | Mapping[Hashable, object] | ForeignTable
)
#: A number for all entries, or one for each: in order, or by label.
PerEntryLike: TypeAlias = float | Sequence[float] | Mapping[Hashable, float] | TableLike
#: A label for each sample, or one label for them all.
GroupsLike: TypeAlias = Hashable | Iterable[Hashable]
