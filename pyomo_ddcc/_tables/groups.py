"""Reading the group of each sample, as a position in the list of the groups' labels."""

from collections.abc import Iterable, Mapping, Set
from enum import Enum

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .._types import Array, GroupsLike, Labels
from .frames import as_labelled
from .labels import plain
from .times import as_times


class _Ungrouped(Enum):
    """The type of NO_GROUP. As an Enum, it stays the same object when it is pickled."""

    NO_GROUP = "no group"


#: In place of a label, for samples that belong to no group. A user's None is a missing label.
NO_GROUP = _Ungrouped.NO_GROUP
NO_GROUP_CODE, MISSING = -1, -2  # the codes of NO_GROUP and of a missing label


def check_grouping(groups: GroupsLike | None, known: Labels | None) -> None:
    """Refuse an update that is grouped where the earlier samples are not, or the reverse."""
    if known is not None and groups is None:
        raise DDCCError(
            "its samples are in groups, but these came without. Pass groups=, with a label for "
            "each sample or one for them all."
        )
    if known is None and groups is not None and groups is not NO_GROUP:
        raise DDCCError(
            "its samples have no groups, but these came with some. Leave groups= out, or give "
            "groups= where the RandomVector is declared."
        )


def is_one_label(groups: GroupsLike | None, known: Labels) -> bool:
    """Tell whether `groups` is one label for all samples, and not a label for each."""
    if isinstance(groups, tuple):  # a sequence, unless the labels are tuples themselves
        nested = any(isinstance(part, tuple) for part in groups)
        return not nested and any(isinstance(label, tuple) for label in known)
    return groups is NO_GROUP or pd.api.types.is_scalar(groups)


def read_groups(
    groups: GroupsLike | None, known: Labels, rows: int, index: pd.Index | None
) -> tuple[Array, Labels]:
    """Return the code of each row's group, and the `known` labels followed by the new ones.

    A code is a position in those labels, or else NO_GROUP_CODE or MISSING. A Series of groups is
    matched to the table's `index`, if it has one.
    """
    one = is_one_label(groups, known)
    labels = _objects([groups]) if one else _by_position(groups, rows, index)
    try:
        places, distinct = pd.factorize(labels)
    except TypeError:
        raise DDCCError(
            "groups= holds lists or the like. Give each sample one label: a string, a number or "
            "a tuple."
        ) from None
    code = {label: i for i, label in enumerate(known)}
    codes = [
        NO_GROUP_CODE if label is NO_GROUP else code.setdefault(plain(label), len(code))
        for label in pd.Index(distinct, tupleize_cols=False)
    ]
    coded = np.array([*codes, MISSING], dtype=np.int32)[places]
    return coded.repeat(rows) if one else coded, tuple(code)


def labels_of(codes: Array, known: Labels) -> Array:
    """Return the label for each code, with None for no group."""
    return _objects([*known, None])[codes]


def _objects(items: Iterable[GroupsLike | None]) -> Array:
    return np.fromiter(items, dtype=object)


def _by_position(groups: GroupsLike | None, rows: int, index: pd.Index | None) -> Array | pd.Series:
    """Return one label for each row, in the order of the table."""
    given = pd.Series(groups) if isinstance(groups, dict) else as_labelled(groups)
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, pd.Series) and index is not None:
        given = _aligned(given, index)
    if (
        not isinstance(given, Iterable)
        or isinstance(given, Mapping | Set)
        or getattr(given, "ndim", 1) != 1
    ):
        raise DDCCError(
            f"cannot read groups from a {type(given).__name__}. Give a flat sequence or a Series "
            "with a label for each sample, or one label for them all."
        )
    labels = given if isinstance(given, np.ndarray | pd.Series | pd.Index) else _objects(given)
    if len(labels) != rows:
        raise DDCCError(
            f"groups= has {len(labels)} labels for {rows} samples. Give one for each sample, "
            "those with gaps included."
        )
    return labels


def _times_or_labels(index: pd.Index) -> pd.Index:
    times = as_times(index)
    return index if times is None else times


def _aligned(groups: pd.Series, index: pd.Index) -> pd.Series:
    """Put the groups in the order of the table's index."""
    if groups.index.equals(index):
        return groups
    own, wanted = _times_or_labels(groups.index), _times_or_labels(index)
    numbered = [i.dtype.kind in "iu" and i.equals(pd.RangeIndex(len(i))) for i in (own, wanted)]
    if any(numbered) and (own.dtype.kind in "iu") != (wanted.dtype.kind in "iu"):
        return groups  # one side has only its row numbers
    if not own.is_unique:
        first = ~own.duplicated()
        codes = pd.factorize(groups)[0]
        clash = codes != codes[first][own[first].get_indexer(own)]
        clash &= own.isin(wanted)
        if clash.any():
            raise DDCCError(
                f"groups= has several labels for row {own[clash][0]}. Give one, or match them by "
                "position with groups.to_numpy()."
            )
        groups, own = groups[first], own[first]
    places = own.get_indexer(wanted)
    absent = (places < 0) & ~np.asarray(wanted.to_flat_index().isna())
    if absent.any():
        raise DDCCError(
            f"groups= has no label for {absent.sum()} of the {len(wanted)} rows, such as "
            f"{wanted[absent][0]}. A Series is matched by index: give it the table's, or match "
            "by position with groups.to_numpy()."
        )
    return groups.iloc[places] if len(groups) else groups
