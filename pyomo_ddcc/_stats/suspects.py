"""Advice on rows and columns that are probably not samples.

Each check looks at the extremes, which are known anyway, or at a few of the rows. A large table
is read again only to confirm a suspicion.
"""

import math
import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._errors import listing, warn
from .batch import row_name
from .labels import Array
from .repeats import suspect_repeats
from .samples import Samples
from .summary import Summary
from .times import as_times, looks_like_a_date

_PROBE_ROWS = 1000
_CELLS = 400_000  # the most that a check reads at once
_HUGE = 1e30  # from here on, any value is a fill value
_CODES = [
    *(10.0**digits - 1 for digits in range(2, 11)),
    *(99.9, 99.99, 999.9, 999.99, 999.999, 9999.9, 9999.99, 99999.9, 999.25, 7777, 8888, 9998),
    *(2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63),
    *(10.0**power for power in (9, 10, 12, 15, 20)),
]
_SENTINELS = frozenset(
    sign * value
    for code in _CODES
    for value in (float(code), float(np.float32(code)))
    for sign in (1, -1)
)
_SORTED = np.array(sorted(_SENTINELS))
_TOTAL = re.compile(r"(?<![a-z])(sub ?)?(totals?|sum|gesamt|summe)(?![a-z])", re.IGNORECASE)
_SUMMARY_ROW = re.compile(
    r"\s*((grand |sub ?)?totals?|sum|all|mean|average)\s*:?\s*", re.IGNORECASE
)
_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|index|level_\d|__index_level_\d__|")
_CALENDAR = {
    "year": (1000, 2200),
    "yr": (0, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (0, 366),
    "weekday": (0, 7),
    "dayofweek": (0, 7),
    "dayofyear": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "period": (0, 288),
    "date": (10_000, np.inf),
    "timestamp": (10_000, np.inf),
}


def advise_on_table(samples: Samples, summary: Summary, given: set[str]) -> None:
    """Warn of what is suspect, but for the kinds in `given`, which gains the new ones."""
    probe = _probe(samples)
    checks = {
        "sentinels": _sentinels(samples, summary, None),
        "totals": _totals_rows(samples),
        "columns": _columns(samples, probe),
        "heading": _heading(samples),
        "repeats": _repeats(samples),
    }
    for kind, messages in checks.items():
        for message in () if kind in given else messages:
            given.add(kind)
            warn(f"{samples.name()}: {message}")


def advise_on_update(
    samples: Samples, before: Summary, after: Summary, seen: int, repeats_known: bool
) -> None:
    """The columns have been judged already. Small bare arrays get only the cheapest check."""
    messages: list[str] = []
    if after.low is not None and after.high is not None:
        extremes = after.low.tolist() + after.high.tolist()
        if not _SENTINELS.isdisjoint(extremes) or math.hypot(*extremes) >= _HUGE:
            messages += _sentinels(samples, after, before)
    if samples.index is not None or samples.labelled or samples.shape[0] > seen:
        messages += _totals_rows(samples)
        messages += () if repeats_known else _repeats(samples)
    for message in messages:
        warn(f"{samples.name()}: {message}")


def advise_on_index(samples: Samples) -> None:
    """For a window or forgetting, on a table whose index gave no times."""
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
        warn(
            f"{samples.name()}: the index, with labels such as {str(index[0])!r}, was not read as "
            "times, so the last rows count as the latest. Sort them, or make it one level of dates "
            "alone with pandas.to_datetime (and dayfirst=True if the day comes first)."
        )


def _complete(rows: Array) -> Array:
    finite = np.isfinite(rows)
    return rows if finite.all() else rows[finite.all(axis=1)]


def _probe(samples: Samples) -> Array:
    """Evenly spaced complete rows, short of the last, which may be a total."""
    rows = samples.shape[0]
    return _complete(samples.take(slice(0, max(rows - 1, 1), -(-rows // _PROBE_ROWS))))


def _chunks(samples: Samples) -> Iterator[tuple[int, Array]]:
    rows, columns = samples.shape
    step = max(_CELLS // columns, 1)
    return ((start, samples.take(slice(start, start + step))) for start in range(0, rows, step))


def _is_code(values: Array) -> Array:
    return (_SORTED.take(_SORTED.searchsorted(values), mode="clip") == values) | (
        np.abs(values) >= _HUGE
    )


def _sentinels(samples: Samples, now: Summary, before: Summary | None) -> Iterator[str]:
    """Codes for a gap, among the extremes that are new."""
    if now.low is None or now.high is None:
        return
    ends = np.array([now.low, now.high])
    suspect = _is_code(ends)
    earlier = np.empty((0, ends.shape[1]))
    if before is not None and before.low is not None:
        earlier = np.array([before.low, before.high])
        suspect &= ends != earlier
    if not suspect.any():
        return
    probe = np.vstack([_probe(samples), earlier])
    found: dict[float, list[tuple[int, int, int]]] = {}
    for side, column in np.argwhere(suspect).tolist():
        code = float(ends[side, column])
        if not _stands_apart(code, probe[:, column], before is not None):
            continue
        places, rest = [], [probe[:, column]]
        for start, chunk in _chunks(samples):
            values = chunk[:, column]
            places.append(start + np.flatnonzero(values == code))
            if len(values := _ordinary(code, values)):
                rest.append(np.array([values.min(), values.max()]))
        rows = np.concatenate(places)
        if len(rows) and _stands_apart(code, np.concatenate(rest), before is not None):
            found.setdefault(code, []).append((column, len(rows), int(rows[0])))
    for code, cases in found.items():
        yield (
            f"column {listing(samples.labels[column] for column, _, _ in cases)} holds "
            f"{code:.10g}, far from its other values, in {sum(n for _, n, _ in cases)} of its "
            f"rows, first in {row_name(samples, cases[0][2])}. If that is a code for a missing "
            "value, replace it by NaN and pass missing='drop'."
        )


def _ordinary(code: float, values: Array) -> Array:
    """Without gaps, this code and the larger ones."""
    lesser = np.abs(values) < min(abs(code), 999)
    return values[np.isfinite(values) & (values != code) & (lesser | ~_is_code(values))]


def _stands_apart(code: float, values: Array, only_extremes: bool) -> bool:
    rest = _ordinary(code, values)
    if not len(rest):
        return abs(code) >= 999
    low, high = rest.min(), rest.max()
    gap = max(low - code, code - high)
    if 0 < code < 9999 and not only_extremes and len(np.unique(rest)) <= 2:
        return False  # a lottery's prize
    if len(rest) < 30 and not only_extremes:
        return bool(gap > 10 * (high - low))
    # Whole numbers and tenths can hit a small code by chance; finer data cannot.
    coarse = (np.abs(rest * 10 - np.round(rest * 10)) < 1e-3).all()
    if code > 0 and (values == code).mean() > 0.15:  # so common a ceiling may be a capacity
        return bool(gap > 4 * (high - low))
    return bool(gap > (high - low) * (4 if coarse and abs(code) < 999 else 0.5))


def _totals_rows(samples: Samples) -> Iterator[str]:
    remedy = "If it is no sample, drop it."
    index, rows = samples.index, samples.shape[0]
    if index is not None and index.dtype.kind in "OU" and not isinstance(index, pd.PeriodIndex):
        places = range(rows) if rows <= 20_000 else (0, rows - 1)
        for place, label in zip(places, index if len(places) == rows else index[[0, -1]]):
            parts = label if isinstance(label, tuple) else (label,)
            if any(isinstance(part, str) and _SUMMARY_ROW.fullmatch(part) for part in parts):
                yield f"{row_name(samples, place)} looks like a totals row, by its name. {remedy}"
                return
    if rows < 6:
        return
    ends = samples.take(np.array([0, rows - 1]))
    others = _complete(samples.take(slice(1, rows - 1, -(-rows // _PROBE_ROWS))))
    if len(others) < 4:
        return
    low, high = others.min(axis=0), others.max(axis=0)
    # Only a row that stands out is worth adding up a large table for.
    reach = (high - low) / 4 if rows > _PROBE_ROWS else 0
    apart = ((ends < low - reach) | (ends > high + reach)) & (np.count_nonzero(others, axis=0) >= 4)
    if not apart.any():
        return
    sums = sum(np.nansum(chunk, axis=0) for _, chunk in _chunks(samples))
    tolerance = 1e-3 if rows > 100 else 1e-6  # a long column's total shows its rounding
    matches = np.abs(sums - 2 * ends) <= tolerance * np.abs(ends)
    for place, match, far in zip((0, rows - 1), matches, apart):
        chance = rows < 30 and match.sum() < 2 and (others == np.round(others)).all()
        if (match & far).any() and 2 * match.sum() >= len(match) and not chance:
            row = row_name(samples, place)
            yield f"{row} looks like a totals row: it is the sum of the others. {remedy}"


def _columns(samples: Samples, probe: Array) -> Iterator[str]:
    if len(probe) < 5 or probe.shape[1] < 2:
        return
    labels = samples.labels
    head = _complete(samples.take(slice(0, min(200, samples.shape[0] - 1))))
    whole = (probe == np.round(probe)).all(axis=0)
    calendar = [j for j in np.flatnonzero(whole) if _is_calendar(labels[j], probe[:, j])]
    counts = _counters(head)
    if counts.all():  # made-up data
        counts[:] = False
    for j in np.flatnonzero(whole):
        if _SAVED_INDEX.fullmatch(str(labels[j])) and 2 * len(np.unique(probe[:, j])) > len(probe):
            counts[j] = True
    counters = [j for j in np.flatnonzero(counts) if j not in calendar]
    remedy = "It is now a random entry: make it the index, or drop it."
    if calendar:
        names = listing(labels[j] for j in calendar)
        yield f"column {names} looks like a calendar column. {remedy}"
    if counters:
        yield (
            f"column {listing(labels[j] for j in counters)} looks like a saved index or a counter. "
            f"{remedy} read_csv does that with index_col=."
        )
    varying = np.ptp(probe, axis=0) > 0
    varying[calendar + counters] = False
    rest = np.flatnonzero(varying)
    if totals := _totals_columns(probe[:, rest], [labels[j] for j in rest]):
        yield (
            f"column {listing(totals)} looks like a totals column: it is the sum of others. A sum "
            "over all entries counts them twice, so drop it unless you use it on its own."
        )


def _is_calendar(label: Hashable, values: Array) -> bool:
    low, high = values.min(), values.max()
    if limits := _CALENDAR.get(re.sub(r"[\s_]", "", str(label).lower())):
        return bool(limits[0] <= low and high <= limits[1])
    if low == high:
        return bool(1950 <= low <= 2100 and low % 50)  # a round number may well be a capacity
    steps = np.diff(values)
    in_order = len(values) >= 20 and ((steps >= 0).all() or (steps <= 0).all())
    return bool(in_order and any(1900 * s <= low and high <= 2100 * s for s in (1, 100, 10_000)))


def _counters(head: Array) -> Array:
    """Which columns never stand still, and mostly move by one fixed step."""
    if len(head) < 15:
        return np.zeros(head.shape[1], dtype=bool)
    steps = np.diff(head, axis=0)
    usual = np.sort(steps, axis=0)[len(steps) // 2]
    regular = (np.abs(steps - usual) <= 1e-6 * np.abs(usual)).mean(axis=0) >= 0.9
    return regular & (steps != 0).all(axis=0)


def _totals_columns(probe: Array, labels: list[Hashable]) -> list[Hashable]:
    """Those that sum all others, or that are named as totals and sum some."""
    size = len(labels)
    if size < 3:
        return []
    spread = np.abs(probe - probe.mean(axis=0)).mean(axis=0)
    tolerance = 0.05 * spread.min()  # for rounding, and too little to hide a column in
    misfit = np.abs(probe.sum(axis=1)[:, None] - 2 * probe).max(axis=0)
    telling = (np.count_nonzero(probe, axis=1) >= 3).sum() >= 5
    found = set(np.flatnonzero(misfit <= tolerance).tolist()) if telling else set()
    named = [j for j in range(size) if _TOTAL.search(str(labels[j]))]
    parts = np.delete(probe, named, axis=1)
    if named and 2 <= parts.shape[1] < min(len(probe), 300):
        weights = np.linalg.lstsq(parts, probe[:, named], rcond=None)[0].round().clip(0, 1)
        fits = np.abs(parts @ weights - probe[:, named]).max(axis=0) <= tolerance
        found.update(np.array(named)[fits & (weights.sum(axis=0) >= 2)].tolist())
    return [labels[j] for j in sorted(found)]


def _heading(samples: Samples) -> Iterator[str]:
    """What read_csv makes of a file without a heading, or with a name twice."""
    names = [label for label in samples.labels if isinstance(label, str)]
    if len(names) < len(samples.labels):
        return
    decimal = r"\s*-?\d+(\.\d+)*(e[-+]?\d+)?\s*"
    if all(re.fullmatch(decimal, name) for name in names) and any(
        re.search(r"^-|\.\d\d", name) for name in names
    ):
        yield (
            f"the column labels {listing(names)} look like a sample. If the file has no heading, "
            "read it with header=None."
        )


def _repeats(samples: Samples) -> Iterator[str]:
    rows, columns = samples.shape
    if rows < 20:
        return
    most = min(max(_CELLS // columns, _PROBE_ROWS), 20_000)
    places: Array | slice = slice(None)
    if rows > most:
        draws = np.sort(np.random.default_rng(0).integers(rows, size=most))
        places = draws[np.append(True, draws[1:] > draws[:-1])]
    drawn = _complete(samples.take(places))
    if found := suspect_repeats(drawn, min(len(drawn) / rows, 1) if rows > most else 1):
        which = f"{found} of the {len(drawn)} rows" + (" looked at" if rows > most else "")
        yield (
            f"{which} repeat an earlier row, though the values look continuous. Resampled or "
            "duplicated rows are not independent draws, so the guarantee would claim too much: "
            "give each observation once. Outcomes that really recur are fine."
        )
