"""The parts of Moments as plain data, and the checks on what is read back."""

from collections.abc import Mapping

import numpy as np

from .._errors import DDCCError
from .._tables.labels import PerEntry, Square, finite_array
from .._types import Array
from .json_format import Json
from .regions import REGIONS, Region
from .summary import Summary, correlation

_ROUND_OFF = 1e-7  # as a fraction of an entry's spread
_OFFSET_ROUND_OFF = 1e-12  # as a fraction of an entry's mean; long streams gather this much
_UNDERFLOW = 1e-140  # a spread whose square has lost its digits, as long forgetting leaves


def checked_counts(counts: Array) -> Array:
    """Return the counts, or refuse them unless all are whole numbers of at least 1."""
    if (counts < 1).any() or (counts != np.round(counts)).any():
        raise DDCCError(f"Moments: count must be a whole number, at least 1; got {counts}.")
    return counts


def check_covariance(covariance: Array) -> None:
    """Refuse a matrix that is not positive semidefinite, allowing for round-off."""
    variance = covariance.diagonal()
    padded = covariance + _UNDERFLOW**2 * np.eye(len(variance))
    tolerance = 1e-8 * len(variance)
    if (variance < 0).any() or np.linalg.eigvalsh(correlation(padded)[0])[0] < -tolerance:
        raise DDCCError(
            "Moments: the covariance gives some direction a negative variance. Compute it from "
            "complete rows, without rounding."
        )


def summary_to_dict(summary: Summary) -> dict[str, Json]:
    """Return the summary as plain data for JSON."""
    names = ("count", "mean", "covariance", "low", "high", "independent")
    return {name: np.asarray(getattr(summary, name)).tolist() for name in names}


def summary_from_dict(stored: Mapping[str, Json]) -> Summary:
    """Read the output of `summary_to_dict`, and refuse moments that no samples could have.

    Nothing is inferred from the count, which under forgetting is only an effective one.
    """
    mean = finite_array(stored["mean"], "mean")
    if mean.ndim != 1 or not len(mean):
        raise DDCCError("the mean is not a list of numbers")
    size = len(mean)
    covariance = Square(_read_array(stored, "covariance", size, size), "covariance").values
    check_covariance(covariance)
    low, high = (
        None if stored[end] is None else _read_array(stored, end, size) for end in ("low", "high")
    )
    if (low is None) != (high is None):
        raise DDCCError("only one of low and high is given")
    independent = stored["independent"]
    if independent not in (True, False):
        raise DDCCError("independent is neither true nor false")
    if independent and (covariance != np.diag(covariance.diagonal())).any():
        raise DDCCError("independent entries have a covariance")
    count: Array | int
    if independent:
        count = checked_counts(PerEntry(stored["count"], "count").ordered(tuple(range(size))))
    else:
        count = int(checked_counts(_read_array(stored, "count")))
    summary = Summary(count, mean, covariance, low, high, bool(independent))
    if low is not None and high is not None:
        _refuse_if_any(low > high, "low is above high")
        _check_range(mean, covariance.diagonal(), low, high, _slack(summary), "[low, high]")
    return summary


def region_from_dict(stored: Mapping[str, Json], size: int) -> Region:
    """Read and check the stored region of a vector with `size` entries."""
    kind = stored["kind"]
    if kind not in REGIONS:
        raise DDCCError(f"the support's kind {kind!r} is unknown")
    rows = {"box": (), "ellipsoid": (size,), "polytope": (max(len(stored["shape"]), 1),)}[kind]
    center, shape = _read_array(stored, "center", size), _read_array(stored, "shape", *rows, size)
    if kind == "box":
        _refuse_if_any(shape < 0, "the box has a negative width")
    if kind == "ellipsoid" and (np.tril(shape, -1).any() or not shape.diagonal().all()):
        raise DDCCError("the ellipsoid's shape is not upper triangular with a full diagonal")
    return REGIONS[kind](center, shape)


def check_inside(whole: Summary, inside: Summary | None, region: Region) -> None:
    """Refuse a summary of the samples in the region that no part of the whole could have."""
    count = 0 if inside is None else inside.least_count
    if count > whole.least_count:
        raise DDCCError("more samples are inside the support than there are")
    if count < whole.least_count and whole.low is not None and whole.high is not None:
        low, high = region.ranges
        if region.kind == "box" and ((low <= whole.low) & (whole.high <= high)).all():
            raise DDCCError("samples are counted outside a box that holds [low, high]")
    if inside is None:
        return
    if inside.mean.shape != whole.mean.shape or inside.independent != whole.independent:
        raise DDCCError("the samples inside the support have other entries than the whole")
    slack = _slack(whole)
    _check_in_region(inside, region, slack)
    _check_part(whole, inside, slack)


def _check_in_region(inside: Summary, region: Region, slack: Array) -> None:
    """Refuse moments that no samples inside the region could have."""
    low, high = region.padded_ranges
    width = high - low
    # An ellipsoid lets samples in by the round-off of its worst entry.
    offset = np.abs(region.center / width).max() if region.kind == "ellipsoid" else 0
    slack = slack + (_ROUND_OFF + 1e-14 * offset) * width
    _check_range(inside.mean, inside.covariance.diagonal(), low, high, slack, "the support")
    if inside.low is not None and inside.high is not None:
        beyond = (inside.low < low - slack) | (inside.high > high + slack)
        _refuse_if_any(beyond, "the samples inside the support reach beyond it")
    if region.kind == "box" or (slack > 1e-5 * width).any():
        return  # the ranges have said all that round-off lets them
    step = inside.mean - region.center
    if region.kind == "ellipsoid":
        size = np.linalg.norm(region.shape, axis=0)
        inverse = np.linalg.inv(region.shape / size) / size[:, None]
        second = inside.covariance + np.outer(step, step)
        doubt = (slack @ np.abs(inverse)).sum()
        fits = np.trace(inverse.T @ second @ inverse) <= (1 + doubt) ** 2
    else:
        # Leaning towards the centre takes a mean on a facet clear of it.
        leaning = region.center + 0.999 * step
        fits = region.contains(leaning[None])[0] or (slack > 1e-6 * width).any() or _is_thin(region)
    if not fits:
        raise DDCCError("the moments of the samples inside the support do not fit in it")


def _is_thin(region: Region) -> bool:
    """Tell whether round-off could carry a mean out through the side of a flat polytope."""
    vertices = region.shape / np.maximum(np.ptp(region.shape, axis=0), _UNDERFLOW)
    return bool(np.linalg.matrix_rank(vertices, tol=1e-3) < len(region.center))


def _check_part(whole: Summary, inside: Summary, slack: Array) -> None:
    """Refuse a summary of the inside that leaves impossible moments for the other samples."""
    share = inside.least_count / whole.least_count
    step = inside.mean - whole.mean
    fault = "the moments inside the support contradict those of all samples"
    scale = whole.std + slack
    # Each entry of a covariance is in doubt by about this, in units of the deviations.
    doubt = 4 * slack / scale
    rest = (whole.covariance - share * inside.covariance) / scale / scale[:, None]
    if share == 1:
        _refuse_if_any(
            (np.abs(step) > slack) | (np.abs(rest) > doubt + doubt[:, None]).any(axis=0), fault
        )
    else:
        odds = share / (1 - share)
        rest -= odds * np.outer(step / scale, step / scale)
        allowed = len(rest) * doubt * (1 + np.sqrt(odds) + odds * doubt)
        if np.linalg.eigvalsh(rest + np.diag(allowed))[0] < 0:
            raise DDCCError(fault)
    if whole.low is None or whole.high is None:
        return
    if inside.low is not None and inside.high is not None:
        _refuse_if_any((inside.low < whole.low - slack) | (inside.high > whole.high + slack), fault)
    if share < 1:
        others, reach = whole.mean - odds * step, slack / (1 - share)
        _refuse_if_any((others < whole.low - reach) | (others > whole.high + reach), fault)


def _slack(summary: Summary) -> Array:
    """Return how far round-off may have moved each entry's mean."""
    spread = summary.std
    if summary.low is not None and summary.high is not None:
        spread = summary.high - summary.low
    return _ROUND_OFF * spread + _OFFSET_ROUND_OFF * np.abs(summary.mean) + _UNDERFLOW


def _check_range(
    mean: Array, variance: Array, low: Array, high: Array, slack: Array, what: str
) -> None:
    """Refuse a mean or a variance that no samples between `low` and `high` could have."""
    above, below = mean - low + slack, high - mean + slack
    _refuse_if_any((above < 0) | (below < 0), f"the mean lies outside {what}")
    # No distribution on an interval has a larger variance (Bhatia and Davis).
    _refuse_if_any(variance > above * below, f"the variance is too large for {what}")


def _refuse_if_any(faulty: Array, fault: str) -> None:
    if faulty.any():
        raise DDCCError(f"{fault}, in entry {faulty.argmax()}")


def _read_array(stored: Mapping[str, Json], key: str, *shape: int) -> Array:
    array = finite_array(stored[key], key)
    if array.shape != shape:
        raise DDCCError(f"{key} has shape {array.shape} where {shape} belongs")
    return array
