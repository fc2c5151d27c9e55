"""The supports that users declare: the sets in which a random vector can lie."""

from numbers import Real

import numpy as np

from .._errors import DDCCError, about, listing
from .._tables.labels import PerEntry, Square, positions
from .._tables.samples import Samples
from .._types import Labels, PerEntryLike, TableLike
from .regions import BoxRegion, EllipsoidRegion, PolytopeRegion, Region, triangular


def checked_epsilon(epsilon: object) -> float:
    """Return epsilon as a float, or refuse it unless it lies in [0, 1)."""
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
        """The probability that a draw falls outside the support."""
        return self._epsilon

    def _region(self, labels: Labels) -> Region:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}(epsilon={self.epsilon:g})"


def region_of(support: Support, labels: Labels) -> Region:
    """Return the support's geometry, with its entries in the order of `labels`."""
    return support._region(labels)


def size_of(support: Support) -> int | None:
    """Return how many entries the support has, or None if it fits any number."""
    return support._size


class Box(Support):
    """A support that gives each entry of a random vector a lower and an upper limit.

    A support says where the vector can lie. Choose it from what you know, such as a wind farm's
    capacity, and not from the samples. Pass it to :class:`RandomVector` as `support`.

    Args:
        lower: The lower limits, which must be finite: one number for all entries, a sequence in
            the order of the entries, or a dict or Series that is matched by label.
        upper: The upper limits, in any of the same forms.
        epsilon: The probability that a draw falls outside, from 0 up to but not including 1. With
            the default, 0, a sample outside is an error when the model is reformulated or solved.
            Above 0, such samples are allowed, and epsilon uses up part of each constraint's alpha.

    Raises:
        DDCCError: If a limit is not a finite number, a lower limit exceeds its upper one, or
            epsilon is out of range. Limits with labels are compared once the box is used.

    Example:
        >>> from pyomo_ddcc import Box
        >>> Box(-1, {"north": 2.5, "south": 4}, epsilon=0.01)
        Box(epsilon=0.01)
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
    """A support given by its corners: the smallest convex set that holds them all.

    A support says where a random vector can lie. Use this one when limits tie entries together,
    as for two shares that add up to at most 1. Pass it to :class:`RandomVector` as `support`.

    Args:
        vertices: A table with a corner in each row and a column for each entry. Labelled columns
            are matched by label, and others by position.
        epsilon: The probability that a draw falls outside, from 0 up to but not including 1. With
            the default, 0, a sample outside is an error when the model is reformulated or solved.
            Above 0, such samples are allowed, and epsilon uses up part of each constraint's alpha.

    Raises:
        DDCCError: If the vertices are not a table of finite numbers, or epsilon is out of range.

    Example:
        >>> from pyomo_ddcc import Polytope
        >>> Polytope([[0, 0], [1, 0], [0, 1]])  # a triangle
        Polytope(epsilon=0)
    """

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
    """A support that holds the points a with ``(a - center)' matrix (a - center) <= 1``.

    A support says where a random vector can lie. Use this one when the entries cannot all be
    extreme at once. Pass it to :class:`RandomVector` as `support`.

    Args:
        center: The middle of the set: one number for all entries, a sequence in the order of the
            entries, or a dict or Series that is matched by label.
        matrix: A symmetric, positive definite matrix with a row and a column for each entry. A
            diagonal of ``1 / r**2`` lets each entry move by r from the center. A DataFrame is
            matched by label, and a matrix without labels follows the order of `center`.
        epsilon: The probability that a draw falls outside, from 0 up to but not including 1. With
            the default, 0, a sample outside is an error when the model is reformulated or solved.
            Above 0, such samples are allowed, and epsilon uses up part of each constraint's alpha.

    Raises:
        DDCCError: If the matrix is not symmetric and positive definite, the center does not match
            it, a value is not finite, or epsilon is out of range.

    Example:
        >>> from pyomo_ddcc import Ellipsoid
        >>> Ellipsoid([10, 20], [[1 / 2**2, 0], [0, 1 / 5**2]], epsilon=0.02)
        Ellipsoid(epsilon=0.02)
    """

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
