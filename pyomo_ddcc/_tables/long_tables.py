"""Recognising a long table, which stacks several quantities in one column.

Such a table has keys, such as times, that say which sample a row belongs to, and names, such as
sites, that say which quantity it holds. Either may be in the index or a column, or have been lost.
"""

import math
import re
from collections.abc import Hashable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import listing
from .._types import Array
from .calendar_labels import (
    are_calendar_words,
    are_dates,
    are_part_of_a_date,
    are_years,
    calendar_range,
)
from .labels import plain
from .times import fingerprints, read_times

_REPEATED_SHARE = 0.2  # of the rows, that must repeat a key
_HEAD_ROWS = 500  # rows from which a column is ruled out as an identifier
_MOST_COLUMNS = 8  # a long table has few columns
_STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_STEPS_IN_A_YEAR = (12, 52, 53, 365, 366, 8760, 8784)
_DRAW = re.compile(
    r"(?<![a-z])(scenario|scen|sample|draw|run|chain|member|trial|rep|replicate|replication|seed"
    r"|batch|sim|simulation|iteration|realization|realisation|obs|observation|row)s?(?![a-z])",
    re.IGNORECASE,
)


class LongTable(NamedTuple):
    """The finding that a table is long. As a string, it is the message for the user."""

    evidence: str  # what shows that the table is long
    remedy: str
    keys: Array | None = None  # for each row, a code for its sample, if that is known
    names: Array | None = None  # for each row, a code for its quantity, if that is known

    def __str__(self) -> str:
        return (
            f"{self.evidence}, so this looks like a long table, which stacks several quantities in "
            f"one column. Each quantity needs a column of its own: {self.remedy}"
        )

    def is_split_by(self, groups: Array) -> bool:
        """Tell whether each group holds just one quantity, given each row's group code."""
        if self.names is not None:
            return _count_distinct(_combined(groups, self.names)) == _count_distinct(groups)
        return self.keys is not None and not _has_repeats(_combined(groups, self.keys))


class _Field(NamedTuple):
    """A column or an index level that may label the rows."""

    label: Hashable  # as reset_index() calls it
    name: Hashable  # None for a level without one
    codes: Array
    distinct: pd.Index
    in_index: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.distinct.dtype.kind in "iuf"

    @property
    def is_row_number(self) -> bool:
        return self.is_numeric and self.name in (None, "index", "id") and self.distinct.min() <= 1

    @property
    def counts_draws(self) -> bool:
        return bool(_DRAW.search(str(self.name)))


def find_long_table(frame: pd.DataFrame, source: str) -> LongTable | None:
    """Return the evidence and the remedy if the table looks long, and otherwise None.

    `source` is the code that makes a pandas object of the user's `table`.
    """
    if len(frame) < 2 or not frame.shape[1]:
        return None
    levels, kinds = _levels(frame.index), [dtype.kind for dtype in frame.dtypes.to_numpy()]
    # concat repeats row numbers, which say nothing if the columns show the layout by themselves.
    is_concatenated = len(levels) == 1 and levels[0].is_row_number
    if is_concatenated and (long := find_long_table(frame.reset_index(drop=True), source)):
        return long
    columns = _label_columns(frame, kinds, levels)
    fields = [field for field in levels + columns if len(field.distinct)]
    values = [label for label in frame.columns if label not in {c.label for c in columns}]
    if not fields:
        is_melted = list(frame.columns) == ["variable", "value"]
        if is_melted and (pivot := pivot_by_position(frame, "variable", source)):
            return LongTable("its columns are those that melt makes", f"use {pivot}")
        return None
    if not values:
        return None
    keys, names = _keys_and_names(fields, len(values))
    if keys and names:
        return _with_pivot_remedy(keys, names, values, source)
    if len(levels) == 1 and not columns and set(kinds) <= set("fiub"):
        return _by_repeated_labels(frame, levels[0], values)
    return None


def pivot_by_position(frame: pd.DataFrame, label: Hashable, source: str) -> str | None:
    """Return code that widens a table without keys, if column `label` may name its quantities."""
    counts = frame[label].value_counts()
    if len(counts) < 2 or counts.min() < 2 or counts.min() < counts.max():
        return None
    if frame.shape[1] < 2 or frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        return None
    values = _one_or_list([other for other in frame.columns if other != label])
    return (
        f"{source}.assign(row=lambda t: t.groupby({label!r}).cumcount())"
        f".pivot(index='row', columns={label!r}, values={values})"
    )


def _levels(index: pd.Index) -> list[_Field]:
    """Return the levels of the index as fields. A plain index without repeats gives none."""
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        return [
            _Field(f"level_{i}" if name is None else name, name, codes, distinct, True)
            for i, (name, codes, distinct) in enumerate(zip(index.names, index.codes, index.levels))
        ]
    if index.is_unique:
        return []
    label = "index" if index.name is None else index.name
    codes, distinct = index.factorize()
    return [_Field(label, index.name, codes, distinct, True)]


def _label_columns(frame: pd.DataFrame, kinds: list[str], levels: list[_Field]) -> list[_Field]:
    """Return the columns that label rows: text, dates, and whole numbers that identify a row."""

    def field(place: int) -> _Field:
        label = frame.columns[place]
        return _Field(label, label, *pd.Index(frame.iloc[:, place]).factorize())

    found = [
        field(place)
        for place, kind in enumerate(kinds)
        if kind not in "fiub" and not holds_numbers(frame.iloc[:_HEAD_ROWS, place])
    ]
    known = [each.codes for each in levels + found]
    if not 2 <= len(kinds) <= _MOST_COLUMNS or (known and not _has_repeats(_combined(*known))):
        return found
    if not known and (len(frame) < 12 or len(kinds) < 3):
        return found
    numeric = [place for place, kind in enumerate(kinds) if kind in "fiu"]
    numbers = frame.iloc[:_HEAD_ROWS].take(numeric, axis=1).to_numpy(float, na_value=np.nan).T
    heads = {j: pd.factorize(x)[0] for j, x in zip(numeric, numbers) if (x == x.round()).all()}
    for places in (*combinations(heads, 1), *combinations(heads, 2)):
        if len(found) + len(places) == len(kinds) or len(known) + len(places) < 2:
            continue
        if _has_repeats(
            _combined(*(codes[:_HEAD_ROWS] for codes in known), *(heads[j] for j in places))
        ):
            continue
        more = [field(place) for place in places]
        parts = ([_combined(*known)] if known else []) + [each.codes for each in more]
        # Measurements never fill a grid with each combination just once.
        sizes = [_count_distinct(part) for part in parts]
        cells = _combined(*parts)
        fills_grid = min(sizes) > 1 and math.prod(sizes) <= 1.25 * _count_distinct(cells)
        if fills_grid and not _has_repeats(cells, 0.02):
            return found + more
    return found


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, perhaps as text with a unit or a decimal comma."""
    cells = column.dropna()
    if not len(cells):
        return True
    if are_dates(pd.Index(cells[:1])):
        return False
    return bool(cells.astype(str).str.match(r"\W*\d").mean() > 0.5)


def _keys_and_names(fields: list[_Field], values: int) -> tuple[list[_Field], list[_Field]]:
    """Choose the fields that say which sample a row is of, and those that say which quantity.

    `values` is the number of other columns. If no names come back, the table is not long.
    """
    times = [field for field in fields if are_part_of_a_date(field.name, field.distinct)]
    times += [
        field
        for field in fields
        if field.name is None and not _among(field, times) and _subdivides(field, times)
    ]
    draws = [field for field in fields if field.counts_draws and not _among(field, times)]
    numbers = [f for f in fields if f.is_row_number and not _among(f, times)]
    if times and not draws and not any(are_dates(time.distinct) for time in times):
        draws = [f for f in numbers if all(len(f.distinct) > len(t.distinct) for t in times)]
    keys = draws or times
    if not keys:
        keys = [max(numbers or fields, key=lambda field: len(field.distinct))]
        if len(fields) == 2 and all(field.name is None for field in fields) and values > 1:
            return keys, []  # wide tables, put end to end by concat with keys=
    # A name counts if it tells apart rows that the keys and the other names do not.
    names, codes = [], _combined(*(field.codes for field in keys))
    if not _has_repeats(codes, _REPEATED_SHARE):
        return keys, []
    for field in sorted(fields, key=lambda field: -len(field.distinct)):
        if _among(field, keys):
            continue
        finer = _combined(codes, field.codes)
        if _count_distinct(finer) > _count_distinct(codes):
            names.append(field)
            codes = finer
    return keys, [] if _has_repeats(codes, _REPEATED_SHARE) else [
        f for f in fields if _among(f, names)
    ]


def _among(field: _Field, fields: list[_Field]) -> bool:
    return any(field is other for other in fields)


def _subdivides(field: _Field, times: list[_Field]) -> bool:
    """Tell whether numbers without a name can be the days of a year, or the hours of a day."""
    size = len(field.distinct)
    if not field.is_numeric:
        return False
    if any(are_dates(time.distinct) for time in times):
        return size in _STEPS_IN_A_DAY
    return (size == 12 or size >= 24) and any(are_years(time.distinct) for time in times)


def _with_pivot_remedy(
    keys: list[_Field], names: list[_Field], values: list[Hashable], source: str
) -> LongTable:
    """Describe a long table whose keys and names are both known, with the call that widens it."""
    key_codes, name_codes = (_combined(*(field.codes for field in part)) for part in (keys, names))
    index, columns = (_one_or_list([field.label for field in part]) for part in (keys, names))
    reset = ".reset_index()" if any(field.in_index for field in keys + names) else ""
    arguments = f"index={index}, columns={columns}, values={_one_or_list(values)}"
    remedy = f"use {source}{reset}.pivot({arguments})"
    if _has_repeats(_combined(key_codes, name_codes)):
        remedy = f"use {source}{reset}.pivot_table({arguments}), which averages rows that repeat"
    examples = listing(map(plain, names[0].distinct[:4]), 4)
    evidence = (
        f"each value of {index} has a row for several values of {columns}, such as {examples}"
    )
    return LongTable(evidence, remedy, key_codes, name_codes)


def _by_repeated_labels(
    frame: pd.DataFrame, level: _Field, values: list[Hashable]
) -> LongTable | None:
    """Recognise a long table by a plain index that repeats.

    Such an index holds either the keys or the names, and the others have been lost.
    """
    codes, labels = level.codes, level.distinct
    repeats = len(codes) - _count_distinct(codes)
    if len(labels) < 2 or repeats < _REPEATED_SHARE * len(codes) or are_calendar_words(labels):
        return None
    stride = math.ceil(frame.shape[1] / _MOST_COLUMNS)
    numbers = frame.iloc[:, ::stride].to_numpy(float, na_value=np.nan)
    if (
        _count_distinct(_combined(codes, pd.factorize(fingerprints(numbers))[0])) - len(labels)
        < repeats / 20
    ):
        return None  # copies, which draw advice of their own
    counts = np.bincount(codes[codes >= 0])
    start = "go back to the table that has a column for the"
    if not (level.is_numeric or level.counts_draws or are_part_of_a_date(level.name, labels)):
        if np.median(counts) < 2:
            return None
        remedy = (
            f"{start} time or number of each sample, and use table.pivot(index=<that column>, "
            f"columns={level.label!r}, values={_one_or_list(values)})"
        )
        evidence = f"the index repeats labels such as {listing(map(plain, labels[:4]), 4)}"
        return LongTable(evidence, remedy, names=codes)
    if not _are_stacked_keys(level, counts, numbers, values):
        return None
    what = "a timestamp" if are_dates(labels) else "a label of the index"
    remedy = (
        f"{start} name of each quantity, and use table.pivot(index={level.label!r}, "
        f"columns=<that column>, values={_one_or_list(values)})"
    )
    evidence = f"{repeats} of the {len(codes)} rows repeat {what} with other values"
    return LongTable(evidence, remedy, keys=codes)


def _are_stacked_keys(level: _Field, counts: Array, numbers: Array, values: list[Hashable]) -> bool:
    """Tell whether times or numbers repeat as they do in a long table, and in few others.

    `counts` says how many rows each label has, and `numbers` holds a few of the table's columns.
    """
    labels, usual = level.distinct, int(np.median(counts))
    is_regular = usual >= max(2, 0.8 * counts.max())
    restarts = np.flatnonzero(np.diff(level.codes) < 0) + 1
    runs_again = 0 < len(restarts) < counts.max()
    if are_dates(labels):
        found = read_times(labels)
        if found is not None and not found[1].whole_days:
            # The hour that local clocks repeat can be most of a short update.
            return bool(np.ptp(found[0][counts > 1]) > np.timedelta64(1, "h"))
        return runs_again or (is_regular and usual not in _STEPS_IN_A_DAY)
    if not level.is_numeric:
        return runs_again or is_regular
    if are_years(labels) or re.search("year|yr", str(level.name), re.IGNORECASE):
        return runs_again or (is_regular and usual not in _STEPS_IN_A_YEAR)
    if (limits := calendar_range(level.name)) and limits[
        0
    ] <= labels.min() <= labels.max() <= limits[1]:
        return False  # hours and months come round again
    if level.name is None and len(restarts):
        # concat repeats row numbers too, so only melt's name or unlike parts are a sign.
        if len(values) > 1 or not runs_again:
            return False
        return values == ["value"] or _means_differ(np.split(numbers[:, 0], restarts))
    return runs_again or is_regular


def _means_differ(parts: list[Array]) -> bool:
    """Tell whether the parts' means lie further apart than samples of one quantity would."""
    finite = [part[np.isfinite(part)] for part in parts]
    parts = [part for part in finite if len(part) >= 10]
    if len(parts) < 2:
        return False
    means = np.array([part.mean() for part in parts])
    errors = np.array([part.std() / np.sqrt(len(part)) for part in parts])
    return bool((means - 4 * errors).max() > (means + 4 * errors).min())


def _combined(first: Array, *others: Array) -> Array:
    """Return one code for each row, which rows share if they agree in all the given codes."""
    codes = first.astype(np.int64)
    for other in others:
        codes = pd.factorize(codes * (int(other.max()) + 3) + other)[0]
    return codes


def _count_distinct(codes: Array) -> int:
    return int(np.count_nonzero(np.bincount(codes - codes.min())))


def _has_repeats(codes: Array, share: float = 0) -> bool:
    """Tell whether more than that share of the codes repeat an earlier one."""
    return len(codes) - _count_distinct(codes) > share * len(codes)


def _one_or_list(labels: list[Hashable]) -> str:
    """Write the labels as an argument of pivot: one alone, or several as a list."""
    return repr(plain(labels[0]) if len(labels) == 1 else list(map(plain, labels)))
