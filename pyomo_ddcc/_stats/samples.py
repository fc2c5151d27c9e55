"""Reading users' samples into checked blocks of floats."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeGuard

import numpy as np
import pandas as pd

from .._errors import DDCCError, NoRows, listing, warn
from .labels import Array, Labels, positions, unique_labels

_BLOCK_CELLS = 1 << 17  # small enough to stay in cache, and to need no copy of the whole
_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}


class DaskFrame(Protocol):
    def to_delayed(self) -> list[object]: ...


class Samples:
    """A table of samples, a row each, with its columns in the order of `labels` if given."""

    def __init__(
        self,
        data: object,
        labels: Labels | None = None,
        missing: str = "error",
        name: Callable[[], str] = lambda: "Moments",
    ) -> None:
        if missing not in ("error", "drop"):
            raise DDCCError(f"missing={missing!r} is unknown. Use 'error' or 'drop'.")
        self._missing, self._name = missing, name
        given = None
        if type(data) is not np.ndarray or data.ndim != 2 or data.dtype.kind not in "fiub":
            table, given = _as_table(data, labels)
        else:
            table = data
        self._data = table
        rows, columns = table.shape
        if rows == 0:
            raise NoRows("the samples have no rows. Give at least one sample.")
        if columns == 0:
            raise DDCCError(
                "the samples have no columns. If they come from a file, check read_csv's sep=."
            )
        self.labelled = given is not None
        self.labels: Labels = labels or given or tuple(range(columns))
        self._order = None
        if labels is not None:
            if given is None:
                refuse_transposed(table.shape, len(labels))
            self._order = positions(given, columns, labels, "the samples")
        self.shape: tuple[int, int] = (rows, columns)

    def blocks(self) -> Iterator[Array]:
        """The complete rows. A fault is raised last, so keep nothing until the end."""
        rows, columns = self.shape
        step = max(_BLOCK_CELLS // columns, 4 * columns)
        faulty = 0
        nans = infinities = np.zeros(columns, dtype=int)
        for start in range(0, rows, step):
            block = self._block(start, start + step)
            finite = np.isfinite(block)
            if not finite.all():
                nans = nans + np.isnan(block).sum(axis=0)
                infinities = infinities + np.isinf(block).sum(axis=0)
                complete = finite.all(axis=1)
                faulty += len(block) - int(complete.sum())
                block = block[complete]
            if len(block):
                yield block
        if faulty:
            self._object_to(faulty, nans, infinities)

    def array(self) -> Array:
        return np.concatenate(list(self.blocks()))

    def _block(self, start: int, stop: int) -> Array:
        if isinstance(self._data, np.ndarray):
            block = self._data[start:stop].astype(float, copy=False)
        else:
            block = self._data.iloc[start:stop].to_numpy(dtype=float, na_value=np.nan)
        return block if self._order is None else block[:, self._order]

    def _object_to(self, faulty: int, nans: Array, infinities: Array) -> None:
        def columns(counts: Array) -> str:
            return listing(self.labels[i] for i in np.flatnonzero(counts))

        rows = self.shape[0]
        if infinities.any():
            raise DDCCError(
                f"the samples hold {infinities.sum()} infinite values, in column "
                f"{columns(infinities)}. Correct or remove those rows."
            )
        gaps = f"{faulty} of {rows} rows with missing values (NaN), in column {columns(nans)}"
        if self._missing == "error":
            raise DDCCError(f"the samples have {gaps}. Fill them, or pass missing='drop'.")
        if faulty == rows:
            raise NoRows(f"no rows are left after dropping {gaps}. Remove the empty columns.")
        warn(f"{self._name()}: dropped {gaps}.")


def refuse_transposed(shape: tuple[int, ...], entries: int | None) -> None:
    if shape[1] != entries and shape[0] == entries:
        raise DDCCError(
            f"the samples have shape {shape} but there are {entries} entries, so they look "
            "transposed. Put one sample in each row (samples.T)."
        )


def _as_table(data: object, labels: Labels | None) -> tuple[pd.DataFrame, Labels | None]:
    several = labels is not None and len(labels) > 1
    if isinstance(data, pd.Series):
        if several:  # one sample, such as a row of a DataFrame
            data = data.to_frame().T
        else:
            given = None if data.name is None else unique_labels([data.name])
            return _numeric(data.to_frame()), given
    elif isinstance(data, Mapping):
        try:
            one_sample = all(np.isscalar(column) for column in data.values())
            data = pd.DataFrame([dict(data)] if one_sample else dict(data))
        except ValueError as error:
            raise DDCCError(
                f"the columns do not form a table ({error}). For unequal counts use "
                "Moments.independent."
            ) from None
    if isinstance(data, pd.DataFrame):
        given = unique_labels(data.columns)
        return _numeric(data), given
    return _numeric(pd.DataFrame(_as_matrix(data, several))), None


def _as_matrix(data: object, several: bool) -> Array:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if is_dask_frame(data):
        raise DDCCError("got a Dask DataFrame. Reduce it first with Moments.from_samples.")
    try:
        array = np.asarray(data)
    except ValueError:
        raise DDCCError("the rows differ in length. Give each sample every entry.") from None
    if array.ndim not in (1, 2) or array.dtype.names:
        raise DDCCError(
            f"cannot read samples from a {type(data).__name__} of shape {array.shape}. Give a "
            "DataFrame, a dict of columns, or an array with one sample in each row."
        )
    if array.ndim == 1:
        return array[None, :] if several and len(array) else array[:, None]
    return array


def is_dask_frame(data: object) -> TypeGuard[DaskFrame]:
    return hasattr(data, "to_delayed") and hasattr(data, "npartitions")


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    if len(frame) == 0:
        return frame
    for place, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "fiub":
            continue
        column = frame.iloc[:, place].dropna()
        if pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS:
            frame = frame.copy(deep=False)
            frame.isetitem(place, frame.iloc[:, place].to_numpy(dtype=float, na_value=np.nan))
            continue
        unreadable = column[pd.to_numeric(column.astype(str), errors="coerce").isna()]
        example = next(iter(unreadable if len(unreadable) else column), None)
        if dtype.kind in "mM":
            kind, remedy = "dates or times", "Make it the index, or drop it"
        elif isinstance(example, str) and "," in example:
            kind = "text"
            remedy = "If these are decimal commas, read the file with decimal=',' (else thousands=)"
        else:
            kind = "text" if isinstance(example, str) else f"values of type {dtype}"
            remedy = "Convert it with pandas.to_numeric, or drop it"
        raise DDCCError(f"column {label!r} holds {kind}, such as {example!r}. {remedy}.")
    return frame
