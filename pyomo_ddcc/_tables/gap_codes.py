"""Finding codes for a missing value, such as -9999, among the samples."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import listing
from .._types import Array, Extremes
from .probes import chunks, probe_of
from .samples import Samples, row_name
from .suspicions import Advice, Flaw, SuspectColumn, Suspicions, suspicions_of

_HUGE = 1e30  # from here on, any value is a fill value
_CODES = [
    *(10.0**digits - 1 for digits in range(2, 11)),
    *(99.9, 99.99, 999.9, 999.99, 999.999, 9999.9, 9999.99, 99999.9, 999.25, 7777, 8888, 9998),
    *(2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63),
    *(10.0**power for power in (9, 10, 12, 15, 20)),
]
_SIGNED_CODES = frozenset(
    sign * value
    for code in _CODES
    for value in (float(code), float(np.float32(code)))
    for sign in (1, -1)
)
_SORTED_CODES = np.array(sorted(_SIGNED_CODES))


def _is_code(values: Array) -> Array:
    return (_SORTED_CODES.take(_SORTED_CODES.searchsorted(values), mode="clip") == values) | (
        np.abs(values) >= _HUGE
    )


def gap_codes(samples: Samples, now: Extremes, before: Extremes | None) -> Iterator[Advice]:
    """Yield advice on each value that looks like a code for a missing one.

    Such a code is far from the real values, so only each column's extremes are tried. `now` has the
    extremes with these samples, and `before` without. An extreme that has not changed was tried
    earlier.
    """
    if now.low is None or now.high is None:
        return
    extremes = now.low.tolist() + now.high.tolist()
    if _SIGNED_CODES.isdisjoint(extremes) and math.hypot(*extremes) < _HUGE:
        return  # without NumPy, since every small update comes here
    ends = np.array([now.low, now.high])
    suspect = _is_code(ends)
    earlier = np.empty((0, ends.shape[1]))
    if before is not None and before.low is not None:
        earlier = np.array([before.low, before.high])
        suspect &= ends != earlier
    if not suspect.any():
        return
    probe = np.vstack([probe_of(samples), earlier])
    found: dict[float, list[tuple[int, int, int]]] = {}
    for side, column in np.argwhere(suspect).tolist():
        code = float(ends[side, column])
        if not _stands_apart(code, probe[:, column], before is not None):
            continue
        places, rest = [], [probe[:, column]]
        for start, chunk in chunks(samples):
            values = chunk[:, column]
            places.append(start + np.flatnonzero(values == code))
            if len(values := _ordinary_values(code, values)):
                rest.append(np.array([values.min(), values.max()]))
        rows = np.concatenate(places)
        if len(rows) and _stands_apart(code, np.concatenate(rest), before is not None):
            found.setdefault(code, []).append((column, len(rows), int(rows[0])))
    for code, cases in found.items():
        message = (
            f"column {listing(samples.labels[column] for column, _, _ in cases)} holds "
            f"{code:.10g}, far from its other values, in {sum(n for _, n, _ in cases)} of its "
            f"rows, first in {row_name(samples, cases[0][2])}. If that is a code for a missing "
            "value, replace it by NaN and pass missing='drop'."
        )
        columns = tuple(SuspectColumn(Flaw.GAP_CODE, column, code) for column, _, _ in cases)
        yield Advice("codes", message, columns=columns)


def gap_codes_among(rows: Array, extremes: Extremes) -> Suspicions:
    """Look again for codes among samples that were read earlier, without a warning."""
    return suspicions_of(list(gap_codes(Samples(rows), extremes, None)))


def _ordinary_values(code: float, values: Array) -> Array:
    """Return the values without gaps, this code, and other codes that are large or larger."""
    lesser = np.abs(values) < min(abs(code), 999)
    return values[np.isfinite(values) & (values != code) & (lesser | ~_is_code(values))]


def _stands_apart(code: float, values: Array, is_update: bool) -> bool:
    """Tell whether the code lies too far from the other values to be a measurement.

    In an update, two of the values are the extremes of all earlier samples, so it means nothing
    that the values are few.
    """
    rest = _ordinary_values(code, values)
    if not len(rest):
        return abs(code) >= 999
    low, high = rest.min(), rest.max()
    gap = max(low - code, code - high)
    if 0 < code < 9999 and not is_update and len(np.unique(rest)) <= 2:
        return False  # a lottery's prize
    if len(rest) < 30 and not is_update:
        return bool(gap > 10 * (high - low))
    # Whole numbers and tenths can hit a small code by chance; finer data cannot.
    coarse = (np.abs(rest * 10 - np.round(rest * 10)) < 1e-3).all()
    if code > 0 and (values == code).mean() > 0.15:  # so common a ceiling may be a capacity
        return bool(gap > 4 * (high - low))
    return bool(gap > (high - low) * (4 if coarse and abs(code) < 999 else 0.5))
