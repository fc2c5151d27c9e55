"""The parts of Moments as plain data, and the checks on what is read back."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._errors import DDCCError
from .labels import Array, PerEntry, Square, finite_array
from .summary import Summary, correlation


def checked_counts(counts: Array) -> Array:
    if (counts < 1).any() or (counts != np.round(counts)).any():
        raise DDCCError(f"Moments: count must be a whole number, at least 1; got {counts}.")
    return counts


def check_covariance(covariance: Array) -> None:
    variance = covariance.diagonal()
    if (
        (variance < 0).any()
        or covariance[variance == 0].any()
        or np.linalg.eigvalsh(correlation(covariance)[0])[0] < -1e-8 * len(variance)
    ):
        raise DDCCError(
            "Moments: the covariance gives some direction a negative variance. Compute it from "
            "complete rows, without rounding."
        )


def summary_to_dict(summary: Summary) -> dict[str, object]:
    names = ("count", "mean", "covariance", "low", "high", "independent")
    return {name: np.asarray(getattr(summary, name)).tolist() for name in names}


def summary_from_dict(stored: Mapping[str, Any]) -> Summary:
    mean = finite_array(stored["mean"], "mean")
    entries = tuple(range(len(mean)))
    covariance = Square(stored["covariance"], "covariance").ordered(entries)
    check_covariance(covariance)
    low, high = (
        None if stored[end] is None else PerEntry(stored[end], end).ordered(entries)
        for end in ("low", "high")
    )
    counts = checked_counts(PerEntry(stored["count"], "count").ordered(entries))
    independent = bool(stored["independent"])
    count = counts if independent else int(stored["count"])
    return Summary(count, mean, covariance, low, high, independent)


def label_to_json(label: Hashable) -> object:
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if not isinstance(label, str | int | float):
        raise DDCCError(
            f"Moments.to_dict: JSON cannot hold the label {label!r}. Rename the columns to "
            "strings, numbers or tuples of them."
        )
    return label


def label_from_json(label: object) -> Hashable:
    return tuple(map(label_from_json, label)) if isinstance(label, list) else label
