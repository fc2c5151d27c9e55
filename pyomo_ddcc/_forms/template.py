"""A bound's margin as a small cone program: the one lowering that both back ends share.

The program's columns are the d coefficients g, then auxiliary variables. With r the radius,

    box        r = sum_i w_i |g_i|,  with u_i >= +-w_i g_i where the sign of g_i is open
    ellipsoid  r >= ||L g||
    polytope   r = (high + low) / 2,  high >= V g,  low >= -V g
    norm       t >= ||(F g, psi r)||
    tail       w >= P g, or the threshold and excesses of Rockafellar and Uryasev
    margin     phi r + k t + tail
    cap        the margin is on a part of g, and e_i >= the worst case on the rest of g_i

Each coefficient is a sign times one place in `numbers(bound)`, so new data change no pattern.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..methods._bound import RowBound

_Places = Array | float
_Terms = tuple[_Places, ...]  # columns, places and signs
ONE, _K, _PHI, _PSI, _TAIL_WEIGHT = range(5)


class Shape(NamedTuple):
    """The sizes and features of a bound that decide its template, without its numbers."""

    size: int
    factor: int  # 0 for none, 1 diagonal, 2 triangular
    region: str
    region_rows: int
    has_phi: bool
    has_psi: bool
    points: int
    has_tail: bool
    has_cap: bool = False

    @property
    def nonzeros(self) -> int:
        """An estimate of how many coefficients the template has."""
        factor = self.size**2 // 2 if self.factor == 2 else self.size
        return factor + (self.size + 2) * (2 * self.region_rows + self.points + 4)


def shape_of(bound: RowBound) -> Shape:
    """Return the bound's `Shape`. Bounds of the same shape can share a template."""
    region = bound.region
    return Shape(
        len(bound.center),
        0 if bound.factor is None else bound.factor.ndim,
        "" if region is None else region.kind,
        0 if region is None or region.kind == "box" else len(region.shape),
        bound.phi != 0,
        bound.psi != 0,
        0 if bound.points is None else len(bound.points),
        bound.tail != 0,
        bound.cap is not None,
    )


def numbers(bound: RowBound, scale: float = 1.0) -> Array:
    """Return all of the bound's numbers in one array, in the order that templates index.

    Those in the samples' units are divided by `scale`. So the auxiliary variables, and the margin,
    come out in units of `scale`.
    """
    weight = 0.0 if bound.points is None or not bound.tail else 1 / bound.tail / len(bound.points)
    parts: list[Array | tuple[float, ...]] = [
        (1.0, bound.k, bound.phi, bound.psi, weight),
        bound.center,
    ]
    if bound.cap is not None:
        parts += [end - bound.center for end in bound.cap.ranges]
    if (region := bound.region) is not None:
        parts.append(region.shape.ravel())
        if region.kind == "box":
            parts += [bound.phi * region.shape, bound.psi * region.shape]
    parts += [array.ravel() for array in (bound.factor, bound.points) if array is not None]
    flat = np.concatenate(parts)
    if scale != 1:
        flat[5:] /= scale
    return flat


class Rows:
    """Sparse rows: entry e adds sign[e] * numbers[place[e]] * column[e] to row[e]."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Array] = [np.zeros((4, 0))]

    def new(self, count: int = 1) -> Array:
        """Start so many rows, and return their numbers."""
        self.count += count
        return np.arange(self.count - count, self.count)

    def add(self, row: _Places, column: _Places, place: _Places = ONE, sign: _Places = 1.0) -> None:
        """Add entries. The arguments are broadcast against each other."""
        self._parts.append(np.reshape(np.broadcast_arrays(row, column, place, sign), (4, -1)))

    def close(self) -> None:
        """Turn the entries into arrays, sorted by row. Nothing can be added afterwards."""
        table = np.hstack(self._parts)
        table = table[:, np.argsort(table[0], kind="stable")]
        self.row, self.column, self.place = table[:3].astype(np.intp)
        self.sign = table[3]
        del self._parts


class Template:
    """The layout of the cone program for all bounds of one shape.

    Args:
        shape: The shape of the bounds.
        signs: Each coefficient's sign, or 0 where it is not known.
        nested: Whether to write the norm in the paper's two steps, with rows for its y.
        lifted: Whether to copy g to variables, which saves nonzeros where g is long.

    Attributes:
        zero: The rows that must be zero.
        nonnegative: The rows that must be at least zero.
        cone: The rows of the cones, each with its head first. `cone_sizes` has their lengths.
        margin: The one row that gives the margin.
        rest: The one row that a cap adds to the margin; no multiplier applies to it. The part of g
            that a cap leaves to the margin is in the first auxiliary variables.
        width: The number of columns, which are g and then the auxiliary variables.
    """

    def __init__(self, shape: Shape, signs: tuple[int, ...], nested: bool, lifted: bool) -> None:
        self.size = size = shape.size
        self.width = size
        self.zero, self.nonnegative, self.cone, self.margin, self.y = (Rows() for _ in range(5))
        self.rest = Rows()
        self.rest.new()
        self.cone_sizes: list[int] = []
        self._next_place = 5
        self.center = self._places(size)
        self._g = np.arange(size)
        if shape.has_cap:
            self._cap()
        elif lifted:
            self._g, copies = self._variables(size), self.zero.new(size)
            self.zero.add(copies, self._g)
            self.zero.add(copies, np.arange(size), sign=-1.0)
        margin = self.margin.new()
        phi_radius, psi_radius = self._radius(shape, np.array(signs))
        if shape.has_phi:
            self.margin.add(margin, *phi_radius)
        if shape.factor:
            head = self._norm(shape, psi_radius if shape.has_psi else (), nested)
            self.margin.add(margin, head, _K)
        if shape.points:
            self._tail(shape, margin)
        for rows in (self.zero, self.nonnegative, self.cone, self.margin, self.rest, self.y):
            rows.close()

    def _places(self, *shape: int) -> Array:
        """Claim the next places in `numbers(bound)`, as an array of this shape."""
        start, self._next_place = self._next_place, self._next_place + int(np.prod(shape))
        return np.arange(start, self._next_place).reshape(shape)

    def _variables(self, count: int = 1) -> Array:
        self.width += count
        return np.arange(self.width - count, self.width)

    def _cap(self) -> None:
        whole, self._g = self._g, self._variables(self.size)
        worst = self._variables(self.size)
        for ends in self._places(2, self.size):
            rows = self.nonnegative.new(self.size)
            self.nonnegative.add(rows, worst)
            self.nonnegative.add(rows, whole, ends, -1.0)
            self.nonnegative.add(rows, self._g, ends)
        self.rest.add(0, worst)

    def _at_least(self, variable: Array, places: Array, sign: float = 1.0) -> Array:
        """Add rows for variable >= sign * (each row of a matrix) @ g, and return them."""
        rows = self.nonnegative.new(len(places))
        self.nonnegative.add(rows, variable)
        self.nonnegative.add(rows[:, None], self._g, places, -sign)
        return rows

    def _cone_over(self, places: Array, extra: int = 0) -> tuple[Array, Array]:
        """Add a cone over a diagonal or triangular matrix times g; return its head and last row."""
        head, rows = self._variables(), self.cone.new(1 + self.size + extra)
        self.cone_sizes.append(len(rows))
        self.cone.add(rows[0], head)
        if places.ndim == 1:
            self.cone.add(rows[1 : 1 + self.size], self._g, places)
        else:
            i, j = np.triu_indices(self.size)
            self.cone.add(rows[1 + i], self._g[j], places[i, j])
        return head, rows[-1]

    def _radius(self, shape: Shape, signs: Array) -> tuple[_Terms, _Terms]:
        """Add the rows of the radius r. Return phi r and psi r as columns, places and signs."""
        if shape.region == "box":
            widths, with_phi, with_psi = (self._places(self.size) for _ in range(3))
            unsigned = signs == 0
            columns = self._g.copy()
            columns[unsigned] = self._variables(int(unsigned.sum()))
            for sign in (1.0, -1.0):
                rows = self.nonnegative.new(int(unsigned.sum()))
                self.nonnegative.add(rows, columns[unsigned])
                self.nonnegative.add(rows, self._g[unsigned], widths[unsigned], sign)
            signs = np.where(unsigned, 1, signs)
            return (
                (columns, np.where(unsigned, _PHI, with_phi), signs),
                (columns, np.where(unsigned, _PSI, with_psi), signs),
            )
        if not shape.region:
            return (), ()
        places = self._places(shape.region_rows, self.size)
        if shape.region == "ellipsoid":
            columns, share = self._cone_over(places)[0], 1.0
        else:
            columns, share = self._variables(2), 0.5
            self._at_least(columns[0], places)
            self._at_least(columns[1], places, -1.0)
        return (columns, _PHI, share), (columns, _PSI, share)

    def _norm(self, shape: Shape, psi_radius: _Terms, nested: bool) -> Array:
        places = self._places(*[self.size] * shape.factor)
        head, last = self._cone_over(places, extra=int(bool(psi_radius) and not nested))
        if nested:
            self.y.add(self.y.new(), head)
        if psi_radius and nested:
            self.y.add(self.y.new(), *psi_radius)
            inner, head = head, self._variables()
            first, second, last = self.cone.new(3)
            self.cone_sizes.append(3)
            self.cone.add(first, head)
            self.cone.add(second, inner)
        if psi_radius:
            self.cone.add(last, *psi_radius)
        return head

    def _tail(self, shape: Shape, margin: Array) -> None:
        threshold = self._variables()
        rows = self._at_least(threshold, self._places(shape.points, self.size))
        self.margin.add(margin, threshold)
        if shape.has_tail:
            excesses = self._variables(shape.points)
            self.nonnegative.add(rows, excesses)
            self.nonnegative.add(self.nonnegative.new(shape.points), excesses)
            self.margin.add(margin, excesses, _TAIL_WEIGHT)


_small_template = lru_cache(maxsize=256)(Template)


def template(shape: Shape, signs: tuple[int, ...], nested: bool, lifted: bool = False) -> Template:
    """Return the `Template` for these arguments, from a cache if it is small."""
    if shape.region != "box" or shape.has_cap:
        signs = (0,) * shape.size
    return (_small_template if shape.nonzeros < 20_000 else Template)(shape, signs, nested, lifted)
