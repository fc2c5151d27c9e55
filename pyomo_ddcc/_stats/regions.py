"""The geometry of supports, with entries in a fixed order.

Each function of directions takes one direction g in each row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import ConvexHull, QhullError

from .._types import Array

_EDGE = 1e-9  # a sample this near the boundary, relative to the size, counts as inside
_ULPS = 4 * np.finfo(float).eps


def triangular(factor: Array) -> Array:
    """Return a square upper-triangular R with ||R g|| = ||factor g|| for every g."""
    size = factor.shape[1]
    square = np.zeros((size, size))
    if factor.size:
        square[: min(factor.shape)] = np.linalg.qr(factor, mode="r")
    return square


@dataclass(frozen=True, eq=False)
class Region:
    """The set of points that a support describes, with its entries in a fixed order.

    `shape` holds a box's half-widths, a polytope's vertices less the center, or an ellipsoid's
    factor.
    """

    kind: ClassVar[str]
    center: Array
    shape: Array

    def radius(self, g: Array) -> Array:
        """Return half the width of the region along each direction g."""
        raise NotImplementedError

    def worst(self, g: Array) -> Array:
        """Return the largest a'g of any point a in the region, for each direction g."""
        return g @ self.center + self.radius(g)

    def contains(self, samples: Array) -> Array:
        """Tell for each sample whether it lies in the region, allowing for round-off."""
        raise NotImplementedError

    def restrict(self, entries: list[int]) -> "Region":
        """Return the region's projection on some of the entries."""
        return type(self)(self.center[entries], self.shape[..., entries])

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest value of each entry in the region."""
        axes = np.eye(len(self.center))
        return -self.worst(-axes), self.worst(axes)

    @cached_property
    def padded_ranges(self) -> tuple[Array, Array]:
        """The ranges, widened a little so that round-off puts no sample outside."""
        low, high = self.ranges
        pad = _EDGE * (high - low) + _ULPS * np.maximum(np.abs(low), np.abs(high))
        return low - pad, high + pad

    def beyond_range(self, samples: Array) -> Array:
        """Tell for each value of each sample whether it lies outside its entry's range."""
        low, high = self.padded_ranges
        return (samples < low) | (samples > high)

    def within_ranges(self, samples: Array) -> Array:
        """Tell for each sample whether all its values lie in their entries' ranges."""
        return ~np.asarray(self.beyond_range(samples).any(axis=1))

    def same_as(self, other: "Region") -> bool:
        """Tell whether the two regions have the same kind, center and shape, up to round-off."""
        if self.kind != other.kind or self.shape.shape != other.shape.shape:
            return False
        a, b = self.shape, other.shape
        if self.kind == "ellipsoid":  # the factor is unique only up to its rows' signs
            a, b = (factor * np.sign(factor.diagonal())[:, None] for factor in (a, b))
        low, high = self.padded_ranges
        gaps = np.vstack([self.center - other.center, a - b])
        return bool((np.abs(gaps) <= _EDGE * (high - low)).all())


class BoxRegion(Region):
    """The points that lie within `shape` of the center in each entry."""

    kind = "box"

    @classmethod
    def between(cls, lower: Array, upper: Array) -> "BoxRegion":
        box = cls((lower + upper) / 2, (upper - lower) / 2)
        box.__dict__["ranges"] = lower, upper  # exact, so that a draw on an edge is inside
        return box

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        return self.center - self.shape, self.center + self.shape

    def radius(self, g: Array) -> Array:
        return np.abs(g) @ self.shape

    def worst(self, g: Array) -> Array:
        low, high = self.ranges
        return np.maximum(g, 0) @ high + np.minimum(g, 0) @ low

    def restrict(self, entries: list[int]) -> Region:
        box = BoxRegion(self.center[entries], self.shape[entries])
        box.__dict__["ranges"] = tuple(end[entries] for end in self.ranges)
        return box

    def contains(self, samples: Array) -> Array:
        return self.within_ranges(samples)


class EllipsoidRegion(Region):
    """The points center + shape' u with ||u|| <= 1; shape is upper triangular."""

    kind = "ellipsoid"

    def radius(self, g: Array) -> Array:
        return np.linalg.norm(g @ self.shape.T, axis=-1)

    def contains(self, samples: Array) -> Array:
        size = np.linalg.norm(self.shape, axis=0)
        u = np.linalg.solve((self.shape / size).T, ((samples - self.center) / size).T)
        return np.linalg.norm(u, axis=0) <= 1 + _EDGE + _ULPS * np.abs(self.center / size).max()

    def restrict(self, entries: list[int]) -> Region:
        return EllipsoidRegion(self.center[entries], triangular(self.shape[:, entries]))


class PolytopeRegion(Region):
    """The convex hull of the points center + row, for the rows of `shape`."""

    kind = "polytope"

    def radius(self, g: Array) -> Array:
        return np.ptp(g @ self.shape.T, axis=-1) / 2

    def worst(self, g: Array) -> Array:
        return g @ self.center + (g @ self.shape.T).max(axis=-1)

    def contains(self, samples: Array) -> Array:
        inside = self.within_ranges(samples)
        size = np.ptp(self.shape, axis=0)
        varies = size > 0
        if varies.sum() < 2:
            return inside
        slack = _EDGE + _ULPS * np.abs(self.center[varies] / size[varies]).max()
        points = (samples[inside] - self.center)[:, varies] / size[varies]
        if self._facets is not None:
            distance = np.full(len(points), -np.inf)
            for facet in self._facets:
                np.maximum(distance, points @ facet[:-1] + facet[-1], out=distance)
        else:
            hull = np.vstack([self._unit_vertices.T, np.ones(len(self.shape))])
            distinct, back = np.unique(points, axis=0, return_inverse=True)
            gaps = [nnls(hull, np.append(p, 1), maxiter=30 * hull.shape[1])[1] for p in distinct]
            distance = np.array(gaps)[back.ravel()]
        inside[inside] = distance <= 10 * slack
        return inside

    @cached_property
    def _unit_vertices(self) -> Array:
        """The vertices in the entries that vary, each entry scaled to a width of 1."""
        size = np.ptp(self.shape, axis=0)
        return self.shape[:, size > 0] / size[size > 0]

    @cached_property
    def _facets(self) -> Array | None:
        """The equations of the hull's faces, or None if it is flat or has too many dimensions."""
        if self._unit_vertices.shape[1] > 6:
            return None
        try:
            return np.unique(ConvexHull(self._unit_vertices).equations, axis=0)
        except QhullError:
            return None


REGIONS = {region.kind: region for region in (BoxRegion, EllipsoidRegion, PolytopeRegion)}
