"""Telling copied rows from rows that discrete or rounded data repeat by chance."""

import numpy as np

from .._types import Array
from .times import fingerprints

_REPEATED_SHARE = 0.2  # of the rows, before repeats are worth a word
_COMMONEST_EXCUSED = 2  # a floor and a cap may hold any number of rows
_COLUMNS_TRIED = 8  # enough to find a continuous one


def count_copied_rows(rows: Array, fraction: float) -> int:
    """Count the rows that repeat an earlier one, or return 0 if chance can explain them.

    The rows are that `fraction` of the table, drawn at random.
    """
    if not len(rows) or np.diff(np.sort(rows[:, 0])).all():
        return 0
    _, first, counts = np.unique(fingerprints(rows), return_index=True, return_counts=True)
    ordinary = np.sort(counts)[:-_COMMONEST_EXCUSED]
    repeats = (ordinary - 1).sum()
    if repeats < 10 or repeats < _REPEATED_SHARE * fraction * ordinary.sum():
        return 0
    distinct, repeated = rows[first], counts > 1
    variety = 1 + np.count_nonzero(np.diff(np.sort(distinct[repeated], axis=0), axis=0), axis=0)
    richest = np.argsort(-variety, kind="stable")[:_COLUMNS_TRIED]
    continuous = any(
        _looks_continuous(distinct[:, j], repeated) for j in richest if variety[j] >= 5
    )
    if not continuous and (variety >= 10).sum() >= 3 and variety.max() < 0.9 * repeated.sum():
        # Rows that meet by chance in every column meet far more often in all but one.
        others = fingerprints(np.delete(distinct, richest[0], axis=1))
        continuous = len(np.unique(others)) >= 0.9 * len(distinct) and _is_full_rank(
            distinct[:, richest[:3]]
        )
    return len(rows) - len(distinct) if continuous else 0


def _is_full_rank(rows: Array) -> bool:
    return bool(np.linalg.eigvalsh(np.corrcoef(rows.T))[0] > 1e-6)


def _looks_continuous(values: Array, repeated: Array) -> bool:
    """Tell whether the values that repeat lie on no grid that would let them meet by chance."""
    noise = 1e-6 * np.median(np.abs(values - np.median(values)))
    gaps, own = (np.diff(np.unique(part)) for part in (values, values[repeated]))
    gaps, own = gaps[gaps > noise], own[own > noise]
    # A few round numbers are scenarios.
    if len(own) < (4 if _has_many_digits(values[repeated]) else 19):
        return False
    sizes = np.sort(gaps)
    commonest = (np.searchsorted(sizes, sizes * 1.001) - np.arange(len(sizes))).max()
    uneven = np.median(np.abs(np.diff(np.log(own)))) > 0.25
    return bool(uneven and len(own) >= 3 * commonest)


def _has_many_digits(values: Array) -> bool:
    """Tell whether most of the values have more than four significant digits."""
    values = np.abs(values[values != 0])
    leading = values / 10 ** np.floor(np.log10(values)) * 1000
    return bool((np.abs(leading - np.round(leading)) > 2e-3).mean() > 0.5) if len(values) else False
