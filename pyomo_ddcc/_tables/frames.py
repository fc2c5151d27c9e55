"""Turning the tables of any library into pandas, with their labels and their times.

The other libraries are known by their methods, and are never imported unless they are in use.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from .._errors import DDCCError, listing
from .._types import GroupsLike, PerEntryLike, TableLike
from .times import as_times

#: An object of a library that is not imported here, so that its type cannot be named.
_Foreign: TypeAlias = Any


class DaskFrame(Protocol):
    """A Dask DataFrame, as far as this package uses it."""

    def to_delayed(self) -> list[_Foreign]: ...


class ReadTable(NamedTuple):
    """A table as a DataFrame, with a record of which of its labels are the user's own."""

    frame: pd.DataFrame
    labelled: bool = True  # False if the columns have only their positions
    indexed: bool = True  # False if the rows have only their positions
    unaligned: str = ""  # for a message: which rows are NaN because a table of a dict lacks them


def as_frame(data: TableLike, entries: int | None = None) -> pd.DataFrame:
    """Return any table of samples as a DataFrame, in the order given and unchecked.

    Columns without labels are numbered. With several `entries`, a flat sequence is one sample.
    """
    return read_table(data, entries).frame


def as_pandas_code(data: TableLike | DaskFrame) -> str:
    """Return code that makes a pandas object of the user's `table`, for use in a message."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return "table"
    if hasattr(type(data), "to_pandas"):
        return "table.to_pandas()"
    if hasattr(type(data), "collect"):
        return "table.collect().to_pandas()"
    return "table.compute()" if is_dask_frame(data) else "pandas.DataFrame(table)"


def read_table(data: TableLike, entries: int | None = None) -> ReadTable:
    """Convert any table of samples to pandas, without checking its values.

    `entries` is the number of columns expected, if known. With more than one, a flat sequence is
    read as one sample, and otherwise as one column.
    """
    return _read_converted(*_converted(data), several=entries is not None and entries > 1)


def _read_converted(data: TableLike | ReadTable, indexed: bool, several: bool = False) -> ReadTable:
    """Shape the result of `_converted` as a table. `several` says that a row has many entries."""
    if isinstance(data, pd.Series):
        if not several:
            return ReadTable(data.to_frame(), data.name is not None, indexed)
        if indexed:  # one sample, such as a row of a DataFrame
            return ReadTable(data.to_frame().T.infer_objects(), True, data.name is not None)
    if isinstance(data, Mapping):
        return _from_dict(data)
    if isinstance(data, pd.DataFrame):
        return ReadTable(data, True, True) if indexed else _with_time_index(data)
    if isinstance(data, ReadTable):
        return data
    return ReadTable(pd.DataFrame(_as_matrix(data, several), copy=False), False, False)


def as_labelled(values: PerEntryLike | GroupsLike) -> PerEntryLike:
    """Convert values to pandas if they carry labels. Those without stay plain."""
    data, indexed = _converted(values)
    if isinstance(data, ReadTable):
        return data.frame.to_numpy()
    if isinstance(data, pd.Series) and not indexed:
        return data.to_numpy()
    if isinstance(data, pd.DataFrame) and not indexed:
        return _with_time_index(data).frame
    return data


def is_dask_frame(data: object) -> TypeGuard[DaskFrame]:
    return all(hasattr(type(data), name) for name in ("to_delayed", "npartitions", "index"))


def _converted(data: _Foreign) -> tuple[TableLike | ReadTable, bool]:
    """Convert another library's object to pandas, and tell whether the index is the data's own.

    Anything that is not recognised comes back as it is.
    """
    if isinstance(data, pd.DataFrame | pd.Series):
        return data, True
    if isinstance(data, np.ndarray | np.void):
        return (_from_records(data) if data.dtype.names else data), False
    if isinstance(data, list | tuple):
        return _from_rows(data)
    kind = type(data)
    libraries = {base.__module__.partition(".")[0] for base in kind.__mro__}
    if "xarray" in libraries and hasattr(kind, "coords"):
        return _from_xarray(data)
    if "polars" in libraries:
        return _from_polars(data.collect() if hasattr(kind, "collect") else data), False
    if "narwhals" in libraries:
        return _converted(data.to_native())
    if hasattr(kind, "__dask_graph__"):
        return _converted(data.compute())
    for method in ("to_pandas", "_to_pandas", "to_df"):
        if hasattr(kind, method):
            table = getattr(data, method)()
            # An Arrow table that was made from pandas brings its index back.
            return table, not table.index.equals(pd.RangeIndex(len(table)))
    return data, False


def _from_records(records: np.ndarray | np.void) -> pd.DataFrame:
    """Convert a NumPy structured array, with a column for each field."""
    rows = np.atleast_1d(records)
    columns: dict[Hashable, np.ndarray] = {}
    for name in rows.dtype.names or ():
        field = rows[name]
        if field.ndim > 1:
            raise DDCCError(f"field {name!r} has several numbers in a row. Give each its own.")
        columns[name] = field.astype(field.dtype.newbyteorder("="), copy=False)
    return pd.DataFrame(columns)


def _from_rows(rows: Sequence[Any]) -> tuple[TableLike | ReadTable, bool]:
    """Convert a list of dicts or Series. Any other list comes back as it is."""
    if not (rows and isinstance(rows[0], Mapping | pd.Series)):
        return rows, False
    if not all(isinstance(row, Mapping | pd.Series) for row in rows):
        raise DDCCError("some rows have labels and others have none. Make every row a dict.")
    if all(isinstance(row, pd.Series) and row.name is not None for row in rows):
        return pd.DataFrame(list(rows)), True
    return pd.DataFrame([dict(row) for row in rows]), False


def _from_polars(data: _Foreign) -> pd.DataFrame | pd.Series:
    """Convert a polars table or column through NumPy, since its own conversion needs pyarrow."""
    if hasattr(data, "get_columns"):
        return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()}, copy=False)
    if hasattr(data.dtype, "fields"):
        return _from_polars(data.struct.unnest())
    values = data.to_numpy()
    series = pd.Series(values if values.ndim == 1 else list(values), name=data.name or None)
    if zone := getattr(data.dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series


def _from_xarray(data: _Foreign) -> tuple[TableLike | ReadTable, bool]:
    """Convert a DataArray or a Dataset.

    The samples run along the dimension of time, or else the first that all variables share.
    """
    is_dataset = isinstance(data, Mapping)
    arrays = dict(data.data_vars) if is_dataset else {data.name: data}
    if not any(array.ndim for array in arrays.values()):
        values = {name: array.to_numpy()[()] for name, array in arrays.items()}
        return (values if is_dataset else values[data.name]), False
    first = next(iter(arrays.values()))
    shared = [dim for dim in first.dims if all(dim in array.dims for array in arrays.values())]
    if not shared:
        raise DDCCError(
            f"the variables {listing(arrays)} share no dimension for the samples to run along. "
            "Select those that do."
        )
    times = {dim: index for dim in shared if (index := _times_along(data, dim)) is not None}
    dim = next(iter(times), shared[0])
    index = times.get(dim, data.indexes.get(dim))
    tables = {name: _table_along(array, dim, index) for name, array in arrays.items()}
    if is_dataset:
        return _from_dict(tables).frame, True
    table = tables[data.name]
    if data.ndim == 2 and not set(data.indexes) - {dim}:
        return ReadTable(table, False, index is not None), False
    return table, table.ndim == 2 or index is not None


def _times_along(data: _Foreign, dim: Hashable) -> pd.Index | None:
    """Return the first coordinate along the dimension that holds times, if any does."""
    along = [data[dim]] + [c for c in data.coords.values() if c.dims == (dim,)]
    found = (as_times(coordinate.to_index()) for coordinate in along)
    return next((times for times in found if times is not None), None)


def _table_along(
    array: _Foreign, dim: Hashable, index: pd.Index | None
) -> pd.DataFrame | pd.Series:
    """Flatten a DataArray to a table with a row for each position along `dim`."""
    array = array.transpose(dim, ...)
    if array.ndim == 1:
        return pd.Series(array.to_numpy(), index, name=array.name)
    levels = [array.get_index(other) for other in array.dims[1:]]
    columns = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    return pd.DataFrame(array.to_numpy().reshape(len(array), len(columns)), index, columns)


def _with_time_index(frame: pd.DataFrame) -> ReadTable:
    """Make the one column of times the index, for a table from a library that has no index."""
    found = []
    for place, dtype in enumerate(frame.dtypes):
        times = None if dtype.kind in "fiubcm" else as_times(pd.Index(frame.iloc[:, place]))
        if times is not None:
            found.append((place, times))
    if len(found) > 1:
        raise DDCCError(
            f"columns {listing(frame.columns[place] for place, _ in found)} all hold dates or "
            "times. Keep one, as the time of each sample, and drop the rest."
        )
    if not found or frame.shape[1] == 1:
        return ReadTable(frame, True, False)
    [(place, times)] = found
    return ReadTable(frame.iloc[:, np.arange(frame.shape[1]) != place].set_axis(times))


def _from_dict(parts: Mapping[Hashable, object]) -> ReadTable:
    """Read a dict as a table.

    A dict of numbers is one sample. Otherwise each value gives one or more columns, and tables and
    Series are joined on their index.
    """
    if all(pd.api.types.is_scalar(part) for part in parts.values()):
        return _with_time_index(pd.DataFrame([dict(parts)]))
    columns: list[tuple[Hashable, object]] = []
    indexes: dict[Hashable, pd.Index] = {}
    for key, part in parts.items():
        part, indexed = _converted(part)
        if isinstance(part, Mapping) and all(map(pd.api.types.is_scalar, part.values())):
            part, indexed = pd.Series(part), True
        new: list[tuple[Hashable, object]]
        if isinstance(part, Mapping | ReadTable) or getattr(part, "ndim", 1) == 2:
            if not indexed:
                part, _, indexed, unaligned = _read_converted(part, indexed)
                if unaligned:
                    raise DDCCError(f"under {key!r}, {unaligned}. Use one flat dict of tables.")
            assert isinstance(part, pd.DataFrame)
            new = [((*_as_tuple(key), *_as_tuple(label)), column) for label, column in part.items()]
        else:
            new = [(key, part)]
        if indexed and isinstance(part, pd.DataFrame | pd.Series):
            times = as_times(part.index)
            indexes[key] = part.index if times is None else times
        for label, column in new:
            if isinstance(column, pd.Series):
                column = column.set_axis(indexes[key]) if indexed else column.array
            columns.append((label, column))
    index, unaligned = _union(indexes)
    if not all(own.equals(index) for own in indexes.values()) and len(indexes) < len(parts):
        bare = [k for k, p in parts.items() if k not in indexes and not pd.api.types.is_scalar(p)]
        if bare:
            raise DDCCError(
                f"{listing(bare)} has no index, and the other tables differ in theirs, so its "
                "rows cannot be matched. Give it an index."
            )
    try:
        frame = pd.DataFrame({place: column for place, (_, column) in enumerate(columns)}, index)
    except (TypeError, ValueError) as error:
        raise DDCCError(
            f"the columns do not form a table ({error}). Give them equal lengths or an index to "
            "join on; for unequal counts use Moments.independent."
        ) from None
    labels = [label for label, _ in columns]
    lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    frame.columns = pd.Index(labels, tupleize_cols=len(lengths) == 1)
    return _with_time_index(frame) if index is None else ReadTable(frame, True, True, unaligned)


def _as_tuple(label: Hashable) -> tuple[Hashable, ...]:
    return label if isinstance(label, tuple) else (label,)


def _union(indexes: dict[Hashable, pd.Index]) -> tuple[pd.Index | None, str]:
    """Return the union of the indexes, and a message about the rows that some of them lack."""
    first = next(iter(indexes.values()), None)
    if all(index.equals(first) for index in indexes.values()):
        return first, ""
    zoned = {key: index.tz is not None for key, index in indexes.items() if hasattr(index, "tz")}
    if len(set(zoned.values())) > 1:
        raise DDCCError(
            f"the index of {listing(key for key in zoned if not zoned[key])} has no time zone "
            "while others have, so the tables cannot be joined. Add it with tz_localize."
        )
    for key, index in indexes.items():
        if not index.is_unique:
            raise DDCCError(
                f"the tables differ in their index, and that of {key!r} repeats "
                f"{index[index.duplicated()][0]}, so they cannot be joined. Keep one row for "
                "each, as table[~table.index.duplicated()] does."
            )
    union = reduce(lambda a, b: a.union(b, sort=False), indexes.values())
    if union.dtype.kind in "iumM" or isinstance(union, pd.PeriodIndex):
        union = union.sort_values()
    gaps = [
        f"{key!r} lacks {len(union) - len(index)} of the {len(union)} rows, such as "
        f"{union[~union.isin(index)][0]}"
        for key, index in indexes.items()
        if len(index) < len(union)
    ]
    return union, f"the tables do not align on their index ({'; '.join(gaps[:3])})" if gaps else ""


def _as_matrix(data: TableLike, several: bool) -> np.ndarray:
    """Make a two-dimensional array. A flat sequence is a row if `several`, and else a column."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise DDCCError("the rows differ in length. Give each sample every entry.") from None
    if array.ndim not in (1, 2):
        raise DDCCError(
            f"cannot read samples from a {type(data).__name__} of shape {array.shape}. Give a "
            "DataFrame, a dict of columns, or an array with one sample in each row."
        )
    if array.ndim == 1:
        return array[None, :] if several and len(array) else array[:, None]
    return array
