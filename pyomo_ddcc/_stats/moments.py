"""Moments: what users keep, send and add in place of samples."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._errors import DDCCError, NoRows, about
from .._tables.batch import read_batch
from .._tables.frames import DaskFrame, as_pandas_code, is_dask_frame
from .._tables.labels import PerEntry, Square, positions, unique_labels
from .._tables.suspicions import NO_SUSPICIONS, Advice, Suspicions, warn_of
from .._types import Array, Labels, PerEntryLike, TableLike
from .json_format import Json, check_heading, heading, label_from_json, label_to_json
from .regions import Region
from .stored import (
    check_covariance,
    check_inside,
    checked_counts,
    region_from_dict,
    summary_from_dict,
    summary_to_dict,
)
from .summary import Summary, pool, summarise, summarise_inside
from .supports import Support, region_of

_VERSION = 1


class Filtered(NamedTuple):
    region: Region
    inside: Summary | None


class Moments:
    """The count, mean and covariance of samples: ``Moments.from_samples(chunk) + earlier``.

    The covariance is divided by the count, not by count - 1. A Series or dict for `mean`, or a
    DataFrame for `covariance`, labels the entries.
    """

    _summary: Summary
    _labels: Labels | None
    _filtered: Filtered | None = None
    _suspicions = NO_SUSPICIONS

    def __init__(self, count: int, mean: PerEntryLike, covariance: TableLike | float) -> None:
        means, matrix = PerEntry(mean, "Moments: mean"), Square(covariance, "Moments: covariance")
        self._labels = means.labels or matrix.labels
        labels = self._labels or tuple(range(len(matrix.values)))
        counts = checked_counts(PerEntry(count, "Moments: count").values)
        if counts.ndim:
            raise DDCCError("Moments: got a count for each entry. Use Moments.independent.")
        self._summary = Summary(int(counts), means.ordered(labels), matrix.ordered(labels))
        check_covariance(self._summary.covariance)

    @classmethod
    def from_samples(
        cls,
        samples: TableLike | Iterator[TableLike],
        support: Support | None = None,
        *,
        missing: str = "error",
    ) -> "Moments":
        """Summarise a table, an iterator of tables (chunks), or a Dask DataFrame.

        With `support`, the samples inside it are summarised as well, which a relaxed support
        needs. `missing="drop"` drops incomplete rows.
        """
        if support is not None and not isinstance(support, Support):
            raise DDCCError(f"Moments: support={support!r} is no Box, Polytope or Ellipsoid.")
        parts: Iterable[_Part | None]
        if is_dask_frame(samples):
            parts = _reduce_partitions(samples, support, missing)
        elif isinstance(samples, Iterator):
            parts = (_from_chunk(chunk, support, missing) for chunk in samples)
        else:
            parts = [_from_table(samples, support, missing)]
        total: Moments | None = None
        advised: set[str] = set()
        for moments, found in filter(None, parts):
            total = moments if total is None else total + moments
            warn_of(found, "Moments", advised)
            advised.update(advice.topic for advice in found)
        if total is None:
            raise DDCCError("Moments: the samples have no complete rows. Give at least one.")
        return total

    @classmethod
    def independent(
        cls, *, mean: PerEntryLike, variance: PerEntryLike, count: PerEntryLike
    ) -> "Moments":
        """Summaries of independent entries, each from its own agent and with its own count."""
        given = [
            PerEntry(values, f"Moments.independent: {what}")
            for what, values in (("mean", mean), ("variance", variance), ("count", count))
        ]
        labels = next((values.labels for values in given if values.labels), None)
        size = max(values.values.size for values in given)
        means, variances, counts = (v.ordered(labels or tuple(range(size))) for v in given)
        check_covariance(np.diag(variances))
        summary = Summary(checked_counts(counts), means, np.diag(variances), independent=True)
        return moments_of(summary, labels)

    @property
    def count(self) -> int:
        """The number of samples; the least, where entries have their own counts."""
        return int(self._summary.least_count)

    @property
    def labels(self) -> Labels:
        """The entries' labels, in the order of `mean` and `covariance`."""
        return self._labels or tuple(range(len(self._summary.mean)))

    @property
    def mean(self) -> Array:
        """The sample mean."""
        return self._summary.mean.copy()

    @property
    def covariance(self) -> Array:
        """The sample covariance, divided by the count."""
        return self._summary.covariance.copy()

    def __add__(self, other: "Moments") -> "Moments":
        if not isinstance(other, Moments):
            return NotImplemented
        labels = self._labels or other._labels
        a, left, own = contents_of(self, labels or self.labels)
        b, right, others = contents_of(other, labels or self.labels)
        filtered = None
        if left or right:
            if not (left and right and left.region.same_as(right.region)):
                raise DDCCError(
                    "cannot add Moments that were filtered by different supports. Pass the same "
                    "support to each Moments.from_samples."
                )
            filtered = Filtered(left.region, pool(left.inside, right.inside))
        return moments_of(pool(a, b), labels, filtered, own.joined(others))

    def __radd__(self, other: int) -> "Moments":
        return self if other == 0 else NotImplemented  # so that sum() works

    def __repr__(self) -> str:
        return f"Moments(count={self.count}, entries={len(self.labels)})"

    def to_dict(self) -> dict[str, Json]:
        """Plain data for JSON, which :meth:`from_dict` of this and every later release reads."""
        stored = {**heading("Moments", _VERSION), **summary_to_dict(self._summary)}
        with about("Moments.to_dict"):
            stored["labels"] = self._labels and label_to_json(self._labels, "label")
        stored["support"] = None
        if self._filtered is not None:
            region, inside = self._filtered
            stored["support"] = {
                "kind": region.kind,
                "center": region.center.tolist(),
                "shape": region.shape.tolist(),
                "inside": inside and summary_to_dict(inside),
            }
        if doubts := self._suspicions.to_json():
            stored["doubts"] = doubts
        return stored

    @classmethod
    def from_dict(cls, stored: Mapping[str, Json]) -> "Moments":
        """The inverse of :meth:`to_dict`."""
        with about("Moments.from_dict"):
            check_heading(stored, "Moments", _VERSION)
        try:
            summary, labels, filtered = summary_from_dict(stored), None, None
            if stored["labels"] is not None:
                if not isinstance(stored["labels"], list | tuple):
                    raise DDCCError("the labels are not a list")
                labels = unique_labels(map(label_from_json, stored["labels"]))
                positions(None, len(summary.mean), labels, "the mean")
            if (support := stored["support"]) is not None:
                region = region_from_dict(support, len(summary.mean))
                inside = None if support["inside"] is None else summary_from_dict(support["inside"])
                check_inside(summary, inside, region)
                filtered = Filtered(region, inside)
            suspicions = Suspicions.from_json(stored.get("doubts", []), len(summary.mean))
        except (KeyError, TypeError, ValueError, OverflowError, DDCCError) as error:
            cause = str(error).rstrip(".") if isinstance(error, DDCCError) else repr(error)
            raise DDCCError(
                f"Moments.from_dict: the data are damaged ({cause}). Write them again."
            ) from None
        return moments_of(summary, labels, filtered, suspicions)


def moments_of(
    summary: Summary,
    labels: Labels | None,
    filtered: Filtered | None = None,
    suspicions: Suspicions = NO_SUSPICIONS,
) -> Moments:
    """Moments from parts that need no checking."""
    moments = Moments.__new__(Moments)
    moments._summary, moments._labels, moments._filtered = summary, labels, filtered
    moments._suspicions = suspicions
    return moments


def contents_of(moments: Moments, labels: Labels) -> tuple[Summary, Filtered | None, Suspicions]:
    """The parts of the Moments, with their entries in the order of `labels`."""
    order = positions(moments._labels, len(moments._summary.mean), labels, "the Moments")
    if order is None:
        return moments._summary, moments._filtered, moments._suspicions
    filtered = None
    if moments._filtered is not None:
        region, inside = moments._filtered
        filtered = Filtered(region.restrict(order), inside and inside.reordered(order))
    return moments._summary.reordered(order), filtered, moments._suspicions.reordered(order)


_Part = tuple[Moments, list[Advice]]


def _from_table(
    samples: TableLike, support: Support | None, missing: str, source: str = ""
) -> _Part:
    with about("Moments"):
        batch = read_batch(samples, missing, lambda: "Moments", source=source)
        table = batch.samples
        region = region_of(support, table.labels) if support else None
        whole = inside = None
        for block, _ in batch.pieces():
            part = summarise(block)
            whole = pool(whole, part)
            if region is not None:
                inside = pool(inside, summarise_inside(block, part, region))
    assert whole is not None
    batch.check_values(whole)
    filtered = None if region is None else Filtered(region, inside)
    labels = table.labels if table.labelled else None
    return moments_of(whole, labels, filtered, batch.suspicions), batch.advice


def _from_chunk(
    chunk: TableLike, support: Support | None, missing: str, source: str = ""
) -> _Part | None:
    """A chunk, unlike a whole table, may have nothing to give."""
    try:
        return _from_table(chunk, support, missing, source)
    except NoRows:
        return None


def _reduce_partitions(
    frame: DaskFrame, support: Support | None, missing: str
) -> Iterable[_Part | None]:
    import dask

    reduce, source = dask.delayed(_from_chunk), as_pandas_code(frame)
    tasks = [reduce(part, support, missing, source) for part in frame.to_delayed()]
    return dask.compute(*tasks)
