"""Reading users' samples into checked blocks of floats."""

from collections.abc import Callable, Iterator
from numbers import Integral

import numpy as np
import pandas as pd

from .._errors import DDCCError, NoRows, listing, warn
from .._types import Array, Labels, TableLike
from .frames import as_pandas_code, read_table
from .labels import positions, unique_labels
from .long_tables import find_long_table
from .misread_files import SPLIT_DECIMALS, has_split_decimals
from .numeric import numeric
from .suspicions import Advice, Flaw, warn_of

_BLOCK_CELLS = 1 << 17  # small enough to stay in cache, and to need no copy of the whole
_MISALIGNED = (
    "probably because two tables did not align when they were subtracted or joined. Give both the "
    "same column names and the same index, converting time stamps with pandas.to_datetime"
)


class Samples:
    """A user's table, checked to be numeric, from which rows can be read as floats.

    Each row is a sample, and the rows stay in the order given. `index` is the table's own, if it
    has one, and `labelled` says whether its columns had labels.

    If `labels` is given, the columns must match it, and come back in its order. `missing` is
    "error" or "drop", for rows with gaps. `name` returns the owner's name for warnings. `source` is
    code that makes a pandas object of the table, and is worked out if it is empty.
    """

    index: pd.Index | None = None
    _frame: pd.DataFrame | None = None
    _unaligned = ""

    def __init__(
        self,
        data: TableLike,
        labels: Labels | None = None,
        missing: str = "error",
        name: Callable[[], str] = lambda: "Moments",
        source: str = "",
    ) -> None:
        if missing not in ("error", "drop"):
            raise DDCCError(f"missing={missing!r} is unknown. Use 'error' or 'drop'.")
        self.missing, self.name = missing, name
        #: For remedies: the code that makes a pandas object of the user's table.
        self.source = source or "pandas.DataFrame(table)"
        given = None
        self._data: Array | pd.DataFrame
        if type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind in "fiub":
            self._data = data
        else:
            frame, labelled, indexed, self._unaligned = read_table(data, len(labels or ()))
            self.source = source or as_pandas_code(data)
            if labels is not None and isinstance(data, pd.Series) and len(frame) == 1:
                self._refuse_long(data.to_frame(), labels, tuple(frame.columns))
            given = unique_labels(frame.columns) if labelled else None
            frame = self._frame = numeric(frame, self.source)
            self._data, self.index = frame, frame.index if indexed else None
            if 0 < frame.size <= _BLOCK_CELLS:  # pandas is slow to slice
                self._data = frame.to_numpy(dtype=float, na_value=np.nan)
        rows, columns = self._data.shape
        if rows == 0:
            raise NoRows("the samples have no rows. Give at least one sample.")
        if columns == 0:
            raise DDCCError(
                "the samples have no columns. If they come from a file, check read_csv's sep=."
            )
        self.labelled = given is not None
        self.labels: Labels = labels or given or tuple(range(columns))
        self.shape: tuple[int, int] = (rows, columns)
        self._sets_labels = labels is None
        self._column_order = None
        if labels is not None:
            if self._frame is not None and (given is not None or columns != len(labels)):
                self._refuse_long(self._frame, labels, given or ())
            if given is None and columns != len(labels):
                refuse_transposed(self.shape, len(labels))
            self._column_order = positions(given, columns, labels, "the samples")

    def _refuse_long(self, frame: pd.DataFrame, wanted: Labels, given: Labels) -> None:
        """If the labels do not match and the table looks long, refuse it with that as the cause."""
        if set(given) == set(wanted) and len(given) == len(wanted):
            return
        if long := find_long_table(frame, self.source):
            raise DDCCError(f"the columns do not match the entries {listing(wanted)}: {long}.")

    def advice_on_layout(self, groups: Array | None = None) -> Iterator[Advice]:
        """Yield advice if the rows are not one sample each. `groups` has a code for each row."""
        if self._frame is None:
            return
        if has_split_decimals(self._frame):
            yield Advice("layout", f"{SPLIT_DECIMALS}.", Flaw.SPLIT_DECIMALS)
        elif long := find_long_table(self._frame, self.source):
            if groups is not None and long.is_split_by(groups):
                yield Advice("groups", "", Flaw.MIXED_GROUPS)
            else:
                message = (
                    f"{long}. As it is, all rows are pooled as samples of the same quantity. If "
                    "they really are, keep only the columns of values, and drop the index with "
                    f"{self.source}.reset_index(drop=True)."
                )
                yield Advice("layout", message, Flaw.LONG_TABLE)

    def numbered_blocks(self, order: Array | None = None) -> Iterator[tuple[Array, Array | slice]]:
        """Yield the complete rows in blocks, each with its rows' positions in the table.

        `order` gives the positions to read, if not all in turn. An error about gaps or infinite
        values is raised after the last block, so the caller must keep nothing until then.
        """
        rows, columns = self.shape
        count = rows if order is None else len(order)
        step = max(_BLOCK_CELLS // columns, 4 * columns)
        faulty, gaps = 0, []
        for start in range(0, count, step):
            span = slice(start, start + step)
            places: Array | slice = span if order is None else order[span]
            block = self.take(places)
            finite = np.isfinite(block)
            if not finite.all():
                gaps.append([np.isnan(block).sum(axis=0), np.isinf(block).sum(axis=0)])
                complete = finite.all(axis=1)
                faulty += len(block) - int(complete.sum())
                if isinstance(places, slice):
                    places = np.arange(start, start + len(block))
                block, places = block[complete], places[complete]
            if len(block):
                yield block, places
        if faulty:
            self._refuse_or_drop_gaps(faulty, count, *np.sum(gaps, axis=0))

    def array(self) -> Array:
        """Return the complete rows as one array."""
        return self.numbered()[0]

    def numbered(self) -> tuple[Array, Array]:
        """Return the complete rows and their positions in the table, for testing a solution on.

        If the table was read against given labels, this also warns of a suspect layout.
        """
        blocks, places = zip(*self.numbered_blocks())
        if not self._sets_labels:
            warn_of(self.advice_on_layout(), self.name())
        every = np.arange(self.shape[0])
        return np.concatenate(blocks), np.concatenate([every[part] for part in places])

    def take(self, rows: Array | slice) -> Array:
        """Return the rows at some positions, complete or not."""
        if isinstance(self._data, np.ndarray):
            block = self._data[rows].astype(float, copy=False)
        else:
            block = self._data.iloc[rows].to_numpy(dtype=float, na_value=np.nan)
        return block if self._column_order is None else block[:, self._column_order]

    def _refuse_or_drop_gaps(self, faulty: int, rows: int, nans: Array, infinities: Array) -> None:
        """Raise an error about the `faulty` rows, or warn that they were dropped.

        `nans` and `infinities` count those values in each column.
        """

        def columns(counts: Array) -> str:
            return listing(self.labels[i] for i in np.flatnonzero(counts))

        if infinities.any():
            raise DDCCError(
                f"the samples hold {infinities.sum()} infinite values, in column "
                f"{columns(infinities)}. Correct or remove those rows."
            )
        gaps = f"{faulty} of {rows} rows with missing values (NaN), in column {columns(nans)}"
        if self._unaligned:
            gaps += f", as {self._unaligned}"
        if self._frame is not None and has_split_decimals(self._frame):
            remedy = f"Also, {SPLIT_DECIMALS}. Otherwise fill them, or pass missing='drop'"
        elif faulty < rows:
            remedy = "Fill them, or pass missing='drop'"
        elif self._unaligned:
            remedy = "Give the tables rows in common, with the same kind of index"
        elif (nans == rows).all():
            remedy = f"Every value is missing, {_MISALIGNED}"
        elif self._sets_labels and 0 < (nans == rows).sum() < len(nans):
            remedy = (
                f"Column {columns(nans == rows)} is empty: remove it with "
                "table.dropna(axis=1, how='all')"
            )
            if (
                self.index is not None
                and nans[-1] == rows
                and self.index.name is None
                and not isinstance(self.index, pd.RangeIndex | pd.DatetimeIndex)
            ):
                remedy = (
                    "If the file's rows end in a separator, its columns have shifted: read it "
                    f"with index_col=False. {remedy} otherwise"
                )
            elif (nans == rows).sum() > 1:
                remedy = (
                    "If the table was computed from two others, they did not align: spell their "
                    f"column names alike. {remedy} otherwise"
                )
        else:
            remedy = f"No row is complete, {_MISALIGNED}"
        if self.missing == "error":
            raise DDCCError(f"the samples have {gaps}. {remedy}.")
        if faulty == rows:
            raise NoRows(f"no rows are left after dropping {gaps}. {remedy}.")
        warn(f"{self.name()}: dropped {gaps}.")


def row_name(samples: Samples, place: int) -> str:
    """Name the row at a position, for a message: by its label if the table has an index."""
    if samples.index is None:
        return f"row {place}"
    label = samples.index[place]
    return f"row {str(label)!r}" if isinstance(label, str) else f"row {label}"


def refuse_transposed(shape: tuple[int, ...], entries: int | None) -> None:
    """Refuse a table that has a row for each entry, where it should have a column for each."""
    # A lazy table does not know its length.
    if shape[1] != entries and isinstance(shape[0], Integral) and shape[0] == entries:
        raise DDCCError(
            f"the samples have shape {shape} but there are {entries} entries, so they look "
            "transposed. Put one sample in each row (samples.T)."
        )
