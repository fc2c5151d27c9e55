"""The supports that users declare."""

from numbers import Real

import numpy as np

from .._errors import DDCCError, about, listing
from .._tables.labels import PerEntry, Square, positions
from .._tables.samples import Samples
from .._types import Labels, PerEntryLike, TableLike
from .regions import BoxRegion, EllipsoidRegion, PolytopeRegion, Region, triangular


def checked_epsilon(epsilon: object) -> float:
    if not isinstance(epsilon, Real) or not 0 <= float(epsilon) < 1:
        raise DDCCError(
            f"epsilon={epsilon!r} is not a probability of falling outside the support. "
            "Give a number in [0, 1), below alpha."
        )
    return float(epsilon)


class Support:
    """A set that holds a draw with probability at least 1 - epsilon."""

    def __init__(self, epsilon: float, size: int | None) -> None:
        self._epsilon = checked_epsilon(epsilon)
        self._size = size

    @property
    def epsilon(self) -> float:
        """The probability that a draw falls outside."""
        return self._epsilon

    def _region(self, labels: Labels) -> Region:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}(epsilon={self.epsilon:g})"


def region_of(support: Support, labels: Labels) -> Region:
    """The support's geometry, with its entries in the order of `labels`."""
    return support._region(labels)


def size_of(support: Support) -> int | None:
    """How many entries the support has; None if it fits any number."""
    return support._size


class Box(Support):
    """An interval for each entry: ``Box(-1, {"north": 2.5, "south": 4})``.

    Each bound is a finite scalar, a sequence, or a dict or Series matched by label.
    `epsilon` is the probability that a draw falls outside; with 0, a sample outside is an error.
    """

    def __init__(self, lower: PerEntryLike, upper: PerEntryLike, epsilon: float = 0) -> None:
        self._lower = PerEntry(lower, "the Box's lower bound")
        self._upper = PerEntry(upper, "the Box's upper bound")
        given = [bound for bound in (self._lower, self._upper) if bound.values.ndim]
        super().__init__(epsilon, len(given[0].values) if given else None)
        if all(bound.labels is None for bound in given):
            self._region(tuple(range(self._size or 1)))

    def _region(self, labels: Labels) -> Region:
        lower, upper = self._lower.ordered(labels), self._upper.ordered(labels)
        if (lower > upper).any():
            crossed = listing(labels[i] for i in np.flatnonzero(lower > upper))
            raise DDCCError(f"the Box's lower bound exceeds its upper for {crossed}. Swap them.")
        return BoxRegion.between(lower, upper)


class Polytope(Support):
    """The convex hull of `vertices`, one in each row. `epsilon` is as for :class:`Box`."""

    def __init__(self, vertices: TableLike, epsilon: float = 0) -> None:
        with about("the Polytope's vertices"):
            table = Samples(vertices)
            self._vertices = table.array()
        self._labels = table.labels if table.labelled else None
        super().__init__(epsilon, table.shape[1])

    def _region(self, labels: Labels) -> Region:
        size = self._vertices.shape[1]
        order = positions(self._labels, size, labels, "the Polytope's vertices (one a row)")
        vertices = self._vertices if order is None else self._vertices[:, order]
        center = vertices.mean(axis=0)
        return PolytopeRegion(center, vertices - center)


class Ellipsoid(Support):
    """The points with (a - center)' matrix (a - center) <= 1. `epsilon` is as for :class:`Box`."""

    def __init__(self, center: PerEntryLike, matrix: TableLike | float, epsilon: float = 0) -> None:
        self._center = PerEntry(center, "the Ellipsoid's center")
        self._matrix = Square(matrix, "the Ellipsoid's matrix")
        size = len(self._matrix.values)
        super().__init__(epsilon, size)
        # A bare matrix follows the order of a labelled centre.
        self._matrix.labels = self._matrix.labels or self._center.labels
        if self._center.values.ndim:
            positions(None, len(self._center.values), tuple(range(size)), self._center.what)
        self._region(self._matrix.labels or tuple(range(size)))

    def _region(self, labels: Labels) -> Region:
        matrix = self._matrix.ordered(labels)
        try:
            lower = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise DDCCError(
                "the Ellipsoid's matrix is not positive definite, so the set is unbounded. "
                "Give every direction a positive weight."
            ) from None
        return EllipsoidRegion(self._center.ordered(labels), triangular(np.linalg.inv(lower)))
