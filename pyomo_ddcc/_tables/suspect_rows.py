"""Advice on rows that are probably not independent samples of the same quantities.

Each check looks at a few of the rows. A large table is read again only to confirm a suspicion.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._errors import listing
from .._types import Array
from .probes import CELLS, PROBE_ROWS, chunks, complete
from .repeats import count_copied_rows
from .samples import Samples, row_name
from .suspicions import Advice, Flaw
from .times import as_times, looks_like_a_date

_SUMMARY_ROW = re.compile(
    r"\s*((grand |sub ?)?totals?|sum|all|mean|average)\s*:?\s*", re.IGNORECASE
)


def advice_on_rows(samples: Samples, seen: int = 0, groups: Array | None = None) -> list[Advice]:
    """Return advice on a long layout, totals rows, copied rows and a misread heading.

    `seen` is the number of earlier samples. A bare array with no more rows than that is not
    checked, so that small updates stay fast. `groups` has a code for each row.
    """
    if samples.index is None and not samples.labelled and samples.shape[0] <= seen:
        return []
    with np.errstate(invalid="ignore"):  # infinite values are refused later
        found = [
            *samples.advice_on_layout(groups),
            *_advice_on_totals(samples),
            *_advice_on_repeats(samples),
        ]
    return found if seen else [*found, *_advice_on_heading(samples)]


def advice_on_index(samples: Samples) -> Iterator[Advice]:
    """Yield advice if the index seems to hold times, but could not be read as times.

    That matters only under a window or forgetting, which must know the latest rows.
    """
    index = samples.index
    if index is None:
        return
    if isinstance(index, pd.MultiIndex):
        levels = (as_times(index.get_level_values(level)) for level in range(index.nlevels))
        unread = any(t is not None and not t.is_monotonic_increasing for t in levels)
    elif index.dtype.kind in "fiu":  # such as years, or a spreadsheet's serial dates
        named = re.search("time|date|year|day", str(index.name), re.IGNORECASE)
        unread = bool(named) and not index.is_monotonic_increasing
    else:
        unread = any(looks_like_a_date(x) or isinstance(x, pd.Timestamp) for x in index[:2])
    if unread:
        yield Advice(
            "index",
            f"the index, with labels such as {str(index[0])!r}, was not read as times, so the last "
            "rows count as the latest. Make it one level of dates alone with pandas.to_datetime "
            "(and dayfirst=True if the day comes first), or put the rows in time order and use "
            "table.reset_index(drop=True).",
            Flaw.UNREAD_TIMES,
        )


def _advice_on_totals(samples: Samples) -> Iterator[Advice]:
    """Yield advice on rows that are named as totals, or an end row that sums the others."""

    def advice(place: int, sign: str) -> Advice:
        message = f"{row_name(samples, place)} looks like a totals row{sign}."
        return Advice("totals", f"{message} If it is no sample, drop it.", Flaw.TOTALS_ROW, place)

    index, rows = samples.index, samples.shape[0]
    if index is not None and index.dtype.kind in "OU" and not isinstance(index, pd.PeriodIndex):
        places = range(rows) if rows <= 20_000 else (0, rows - 1)
        named = [
            advice(place, ", by its name")
            for place, label in zip(places, index if len(places) == rows else index[[0, -1]])
            for part in (label if isinstance(label, tuple) else (label,))
            if isinstance(part, str) and _SUMMARY_ROW.fullmatch(part)
        ]
        if named:
            yield named[0]
            yield from (later._replace(message="") for later in named[1:])
            return
    if rows < 6:
        return
    ends = samples.take(np.array([0, rows - 1]))
    others = complete(samples.take(slice(1, rows - 1, -(-rows // PROBE_ROWS))))
    if len(others) < 4:
        return
    low, high = others.min(axis=0), others.max(axis=0)
    # Only a row that stands out is worth adding up a large table for.
    reach = (high - low) / 4 if rows > PROBE_ROWS else 0
    apart = ((ends < low - reach) | (ends > high + reach)) & (np.count_nonzero(others, axis=0) >= 4)
    if not apart.any():
        return
    sums = sum(np.nansum(chunk, axis=0) for _, chunk in chunks(samples))
    tolerance = 1e-3 if rows > 100 else 1e-6  # a long column's total shows its rounding
    matches = np.abs(sums - 2 * ends) <= tolerance * np.abs(ends)
    for place, match, far in zip((0, rows - 1), matches, apart):
        chance = rows < 30 and match.sum() < 2 and (others == np.round(others)).all()
        if (match & far).any() and 2 * match.sum() >= len(match) and not chance:
            yield advice(place, ": it is the sum of the others")


def _advice_on_heading(samples: Samples) -> Iterator[Advice]:
    """Yield advice if the file seems to have had no heading, or a title above it."""
    names = [label for label in samples.labels if isinstance(label, str)]
    if len(names) < len(samples.labels):
        return
    decimal = r"\s*-?\d+(\.\d+)*(e[-+]?\d+)?\s*"
    if all(re.fullmatch(decimal, name) for name in names) and any(
        re.search(r"^-|\.\d\d", name) for name in names
    ):
        yield Advice(
            "heading",
            f"the column labels {listing(names)} look like a sample. If the file has no heading, "
            "read it with header=None.",
        )
    elif len(names) > 1 and all(re.fullmatch(r"Unnamed: \d+", name) for name in names[1:]):
        yield Advice(
            "heading",
            f"the columns have no names ({listing(names, 3)}), as if the file starts with a "
            "title. If so, its heading is now a sample: read it with header=1.",
            Flaw.HEADING_ROW,
            row=0,
        )


def _advice_on_repeats(samples: Samples) -> Iterator[Advice]:
    """Yield advice if many rows look like copies of others."""
    rows, columns = samples.shape
    if rows < 20:
        return
    most = min(max(CELLS // columns, PROBE_ROWS), 20_000)
    places: Array | slice = slice(None)
    if rows > most:
        draws = np.sort(np.random.default_rng(0).integers(rows, size=most))
        places = draws[np.append(True, draws[1:] > draws[:-1])]
    drawn = complete(samples.take(places))
    if found := count_copied_rows(drawn, min(len(drawn) / rows, 1) if rows > most else 1):
        which = f"{found} of the {len(drawn)} rows" + (" looked at" if rows > most else "")
        yield Advice(
            "repeats",
            f"{which} repeat an earlier row, though the values look continuous. Resampled or "
            "duplicated rows are not independent draws, so the guarantee would claim too much: "
            "give each observation once. Outcomes that really recur are fine.",
            Flaw.REPEATED_ROWS,
        )
