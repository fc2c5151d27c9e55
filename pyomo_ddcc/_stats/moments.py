"""`Moments`, the summary that users keep, send and add in place of samples."""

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
    """A support's region, with the summary of the samples inside it, or None if none is."""

    region: Region
    inside: Summary | None


class Moments:
    """The count, mean and covariance of some samples, to use in place of the samples themselves.

    Use Moments when the samples are too many to keep, or may not be shared. A
    :class:`RandomVector` and its `update` accept them. ``a + b`` and ``sum(parts)`` give the
    Moments of all the samples together. :meth:`from_samples` works them out from a table.

    Args:
        count: The number of samples, at least 1.
        mean: The mean of each entry, as a sequence, or one number for all. A dict or Series also
            labels the entries.
        covariance: The covariance matrix, divided by the count and not by count - 1, as
            ``table.cov(ddof=0)`` gives it. A DataFrame also labels the entries.

    Raises:
        DDCCError: If the count is not a whole number of at least 1, a value is not finite, the
            sizes or labels do not match, or no samples could have this covariance.

    Example:
        >>> from pyomo_ddcc import Moments
        >>> both = Moments(100, {"wind": 4.0}, [[1.0]]) + Moments(300, {"wind": 8.0}, [[1.0]])
        >>> both.count, both.mean.tolist(), both.covariance.tolist()
        (400, [7.0], [[4.0]])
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
        """Work out the Moments of a table, which need not fit in memory.

        Args:
            samples: A table with a sample in each row, an iterator of such tables (chunks), or a
                Dask DataFrame.
            support: A :class:`Box`, :class:`Polytope` or :class:`Ellipsoid`. The samples inside it
                are then summarised as well, which a support with an epsilon above 0 needs. The
                default is None.
            missing: What to do with a row that has a gap (NaN): "error", the default, refuses it,
                and "drop" leaves it out with a warning.

        Returns:
            The Moments of all complete rows, with the table's column labels if it has any.

        Raises:
            DDCCError: If the table is not numeric, has infinite values or gaps that may not be
                dropped, has no complete row, or does not match the other chunks or the support.

        Example:
            >>> from pyomo_ddcc import Moments
            >>> moments = Moments.from_samples({"north": [1, 2, 6], "south": [5, 3, 4]})
            >>> moments.labels, moments.mean.round(2).tolist()
            (('north', 'south'), [3.0, 4.0])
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
        """Make Moments for independent entries that were each measured on their own.

        Use it when each entry has its own source and number of samples, so that no covariance
        between entries is known. Each argument is one number for all entries, a sequence in the
        order of the entries, or a dict or Series that is matched by label.

        Args:
            mean: The mean of each entry.
            variance: The variance of each entry, divided by its count and not by count - 1.
            count: The number of samples of each entry, at least 1.

        Returns:
            Moments with a diagonal covariance. Guarantees from them assume that the entries
            really are independent.

        Raises:
            DDCCError: If a value is not finite, a variance is negative, a count is not a whole
                number of at least 1, or the sizes or labels do not match.

        Example:
            >>> from pyomo_ddcc import Moments
            >>> Moments.independent(mean=[3, 5], variance=[1, 4], count=[200, 50])
            Moments(count=50, entries=2)
        """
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
        """The number of samples. If the entries have their own counts, it is the least of them."""
        return int(self._summary.least_count)

    @property
    def labels(self) -> Labels:
        """The entries' labels, in the order of `mean` and `covariance`."""
        return self._labels or tuple(range(len(self._summary.mean)))

    @property
    def mean(self) -> Array:
        """The mean of each entry, as an array in the order of `labels`."""
        return self._summary.mean.copy()

    @property
    def covariance(self) -> Array:
        """The covariance matrix, divided by the count, as an array in the order of `labels`."""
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
        """Return the Moments as plain data, to save or send as JSON.

        Returns:
            A dict that :meth:`from_dict` reads, in this release and every later one.

        Raises:
            DDCCError: If a label is not a string, a number, an interval or a tuple of those.

        Example:
            >>> from pyomo_ddcc import Moments
            >>> stored = Moments(100, {"wind": 4.0}, [[1.0]]).to_dict()
            >>> stored["count"], stored["labels"], stored["mean"]
            (100, ['wind'], [4.0])
        """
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
        """Read Moments back from plain data.

        Args:
            stored: The dict that :meth:`to_dict` returned, perhaps by way of JSON.

        Returns:
            The Moments that were stored.

        Raises:
            DDCCError: If the data are not from :meth:`to_dict`, are damaged, or are in a later
                format than this release knows.

        Example:
            >>> import json
            >>> from pyomo_ddcc import Moments
            >>> text = json.dumps(Moments(100, [4.0], [[1.0]]).to_dict())
            >>> Moments.from_dict(json.loads(text))
            Moments(count=100, entries=1)
        """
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
    """Make Moments from parts that need no checking."""
    moments = Moments.__new__(Moments)
    moments._summary, moments._labels, moments._filtered = summary, labels, filtered
    moments._suspicions = suspicions
    return moments


def contents_of(moments: Moments, labels: Labels) -> tuple[Summary, Filtered | None, Suspicions]:
    """Return the parts of the Moments, with their entries in the order of `labels`."""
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
    """Summarise one table, and return the advice on it without giving it yet."""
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
    """Summarise one chunk, or return None if it has no complete row, which is no error."""
    try:
        return _from_table(chunk, support, missing, source)
    except NoRows:
        return None


def _reduce_partitions(
    frame: DaskFrame, support: Support | None, missing: str
) -> Iterable[_Part | None]:
    """Summarise each partition of a Dask DataFrame on Dask's workers."""
    import dask

    reduce, source = dask.delayed(_from_chunk), as_pandas_code(frame)
    tasks = [reduce(part, support, missing, source) for part in frame.to_delayed()]
    return dask.compute(*tasks)
