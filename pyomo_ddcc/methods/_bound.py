"""`Bound`, the one form in which every method gives its result, and the arithmetic on it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from .._stats.regions import BoxRegion, Region, triangular
from .._stats.summary import is_clearly_regular, is_round_off
from .._types import Array


@dataclass(slots=True, eq=False)
class Bound:
    """A method's result: the numbers of the ordinary inequality that replaces a random one.

    Write the random inequality as ``a'g + h <= 0``, where a is the random vector and g and h depend
    on the decisions. It is replaced by::

        center'g + h + phi r(g) + k ||(factor g, psi r(g))|| <= 0

    Here r(g) is half the support's width along g. Most methods need only `center`, `factor` and
    `k`, which give the mean plus k standard deviations. Each argument is kept as an attribute of
    the same name. A solve raises a DDCCError if a number is not finite or out of range, or an array
    lacks a column for each entry.

    Args:
        center: The value that stands for each entry, usually its mean.
        factor: A matrix with a column for each entry, usually :attr:`Statistics.factor`. A 1-D
            array stands for a diagonal matrix. The default, None, is a matrix of zeros.
        k: The multiple of the norm, 0 or more. The default is 0.
        phi: The multiple of r(g) outside the norm, 0 or more. The default is 0.
        psi: The multiple of r(g) inside the norm, 0 or more. The default is 0.
        points: Offsets from `center`, one in each row, that average zero. The mean of the largest
            values of ``points @ g`` is added to the left side. The default is None.
        tail: The share of those values, from 0 to 1, that counts as largest. The default, 0, takes
            the largest alone.

    Example:
        >>> import numpy as np
        >>> from pyomo_ddcc import methods
        >>> mean, std = np.array([5.0, 8.0]), np.array([1.0, 2.0])
        >>> bound = methods.Bound(mean, std, k=3.0)
        >>> bound.k, bound.phi
        (3.0, 0.0)
    """

    center: Array
    factor: Array | None = None
    k: float = 0.0
    phi: float = 0.0
    psi: float = 0.0
    points: Array | None = None
    tail: float = 0.0


class Cut(NamedTuple):
    """A plane that cuts a bound's ball, so that only the z with ``normal'z <= limit`` count.

    The draws are center + factor'z, with ``||z|| <= k``. The normal has a length of 1, or of 0
    to cut nothing, and the limit is from 0 to k. The margin is the least, over t >= 0, of
    ``t limit + k ||factor g - t normal||``.
    """

    normal: Array
    limit: float

    def margin(self, spread: Array, k: float) -> Array:
        """Return the largest z'w on the cut ball, for each row w of `spread`."""
        along, length = spread @ self.normal, np.linalg.norm(spread, axis=1)
        across = np.linalg.norm(spread - along[:, None] * self.normal, axis=1)
        on_rim = self.limit * along + np.sqrt(k**2 - self.limit**2) * across
        return np.where(k * along > self.limit * length, on_rim, k * length)


@dataclass(slots=True, eq=False)
class RowBound(Bound):
    """A bound on the entries of one inequality, with any 2-D factor square and triangular."""

    region: Region | None = None
    #: A box that surely holds the draw. The bound is then the least, over ways to split g, of
    #: the bound on one part and the worst case on the other.
    cap: Region | None = None
    #: Only a bound with a 2-D factor, and no region or points, can have one.
    cut: Cut | None = None

    @property
    def is_flat(self) -> bool:
        """Whether its norm is all but zero along some direction, as on collinear columns."""
        factor = self.factor
        if factor is None or factor.ndim == 1:
            return factor is not None and not factor.all()
        return not is_clearly_regular(factor, np.add.reduce(factor * factor))

    def level(self, g: Array, multiplier: Array | float = 1.0, part: Array | None = None) -> Array:
        """Return what stands for a'g for each row of g, with the margin times `multiplier`.

        Under a cap it is the lowest of three splits, which leave to the margin all of g, none of
        it, or `part`.
        """
        level = g @ self.center + multiplier * self.margin(g)
        if self.cap is None:
            return level
        level = np.minimum(level, self.cap.worst(g))
        if part is None:
            return level
        split = part @ self.center + multiplier * self.margin(part) + self.cap.worst(g - part)
        return np.minimum(level, split)

    def margin(self, g: Array) -> Array:
        """Return what the bound adds to center'g, for each row of g."""
        if self.cut is not None:
            assert self.factor is not None
            return self.cut.margin(g @ self.factor.T, self.k)
        total = radius = np.zeros(len(g))
        if self.region is not None:
            radius = self.region.radius(g)
            total = self.phi * radius
        if self.factor is not None:
            spread = g * self.factor if self.factor.ndim == 1 else g @ self.factor.T
            total = total + self.k * np.sqrt(
                np.add.reduce(spread * spread, 1) + (self.psi * radius) ** 2
            )
        if self.points is not None:
            total = total + np.array([_tail_mean(self.points @ row, self.tail) for row in g])
        return total


def _tail_mean(values: Array, tail: float) -> float:
    """Return the mean of the largest `tail` share of the values."""
    weight = tail * len(values)
    if weight <= 1:
        return float(values.max())
    place = len(values) - int(np.ceil(weight))
    threshold = np.partition(values, place)[place]
    return float(threshold + np.maximum(values - threshold, 0).sum() / weight)


def restrict(
    bound: Bound, region: Region | None, entries: list[int], is_triangular: bool
) -> RowBound:
    """Return the bound on some of the entries, in its smallest form.

    `is_triangular` says that its factor is triangular already.
    """
    center, factor, points = bound.center, bound.factor, bound.points
    phi, psi = bound.phi, bound.psi
    if factor is None or bound.k == 0:
        factor, phi, psi = None, phi + bound.k * psi, 0.0
    if not (phi or psi):
        region = None
    if len(entries) < len(center):
        center, is_triangular = center[entries], False
        factor = None if factor is None else factor[..., entries]
        points = None if points is None else points[:, entries]
        region = region and region.restrict(entries)
    # A column that is constant but for round-off would give solvers coefficients of 1e-17.
    factor, points = (a if a is None else a * ~is_round_off(a, center) for a in (factor, points))
    if factor is not None and factor.ndim == 2 and not is_triangular:
        factor = triangular(factor)
    if points is not None and bound.tail == 0:
        points = np.unique(points, axis=0)
    row = RowBound(center, factor, bound.k, phi, psi, points, bound.tail, region)
    if len(entries) > 1 or (factor is None and points is None and region is None):
        return row
    # Along one entry, any margin is linear on each side of zero.
    up, down = row.margin(np.array([[1.0], [-1.0]]))
    if points is None:
        return RowBound(center, phi=1.0, region=BoxRegion(center, np.array([up])))
    return RowBound(center, points=np.array([[up], [-down]]))


def capped(bound: RowBound, box: Region, is_constant: bool) -> RowBound:
    """The bound for a draw that surely lies in the box.

    A split pays the worst case over the draws that both the bound and the box allow. If there
    were none, the inequality would vanish, so the box grows until it surely has one.
    """
    low, high = box.ranges
    if not is_constant and not _allows(bound, np.clip(bound.center, low, high)):
        box = BoxRegion.between(np.minimum(low, bound.center), np.maximum(high, bound.center))
    return replace(bound, cap=box)


def _allows(bound: RowBound, draw: Array) -> bool:
    """Tell whether the bound surely covers the draw, with room to spare."""
    step = draw - bound.center
    if not step.any():
        return True
    if len(step) == 1:
        return bool(abs(step[0]) < 0.99 * bound.margin(np.sign(step)[None])[0])
    if bound.region is not None and bound.region.kind == "box":
        widths = 0.99 * bound.region.shape
        if (np.abs(step) <= (bound.phi + bound.k * bound.psi) * widths).all():
            return True
        step = step - step.clip(-bound.phi * widths, bound.phi * widths)
    if bound.factor is None:
        return bound.points is not None and _is_a_mean_of(bound.points, step / 0.99, bound.tail)
    factor = np.diag(bound.factor) if bound.factor.ndim == 1 else bound.factor
    weights = np.linalg.lstsq(factor.T, step, rcond=None)[0]
    if bound.cut is not None and weights @ bound.cut.normal >= 0.99 * bound.cut.limit:
        return False
    is_reached = np.abs(factor.T @ weights - step) <= 1e-9 * np.abs(factor).max(axis=0)
    return bool(is_reached.all() and np.linalg.norm(weights) < 0.99 * bound.k)


def _is_a_mean_of(points: Array, target: Array, tail: float) -> bool:
    """Tell whether some weights that the tail allows average the points to the target."""
    size = np.maximum(np.abs(points).max(axis=0), np.abs(target))
    size[size == 0] = 1.0
    rows, ends = np.vstack([(points / size).T, np.ones(len(points))]), np.append(target / size, 1)
    most = 1 / max(tail * len(points), 1)
    return bool(linprog(np.zeros(len(points)), A_eq=rows, b_eq=ends, bounds=(0, most)).success)
