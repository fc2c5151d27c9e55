"""The geometry of the supports, in CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Unsure(Exception):
    """The problem is too near a borderline, or too badly scaled, to judge a solver by."""


@dataclass(frozen=True)
class BoxRegion:
    middle: Array
    half: Array

    def holds(self, samples: Array) -> Mask:
        return (abs(samples - self.middle) <= self.half).all(axis=1)

    def radius(self, g: cp.Expression) -> cp.Expression:
        return cp.norm1(cp.multiply(self.half, g))

    def worst(self, g: cp.Expression) -> cp.Expression:
        return self.middle @ g + self.radius(g)


@dataclass(frozen=True)
class PolytopeRegion:
    vertices: Array

    def holds(self, samples: Array) -> Mask:
        if samples.shape[1] == 1:  # Qhull needs two dimensions
            return (self.vertices.min() <= samples[:, 0]) & (samples[:, 0] <= self.vertices.max())
        facets = ConvexHull(self.vertices).equations
        return (samples @ facets[:, :-1].T + facets[:, -1] <= 0).all(axis=1)

    def radius(self, g: cp.Expression) -> cp.Expression:
        return (cp.max(self.vertices @ g) - cp.min(self.vertices @ g)) / 2

    def worst(self, g: cp.Expression) -> cp.Expression:
        return cp.max(self.vertices @ g)


@dataclass(frozen=True)
class EllipsoidRegion:
    middle: Array
    matrix: Array

    def holds(self, samples: Array) -> Mask:
        offsets = samples - self.middle
        return np.einsum("ni,ij,nj->n", offsets, self.matrix, offsets) <= 1

    def radius(self, g: cp.Expression) -> cp.Expression:
        return cp.norm2(np.linalg.cholesky(np.linalg.inv(self.matrix)).T @ g)

    def worst(self, g: cp.Expression) -> cp.Expression:
        return self.middle @ g + self.radius(g)


Region = BoxRegion | PolytopeRegion | EllipsoidRegion


@dataclass(frozen=True)
class Data:
    """Samples, a region that a draw leaves with probability epsilon, and what is known of it."""

    samples: Array
    region: Region | None = None
    epsilon: float = 0.0
    window: int | None = None
    groups: NDArray[np.int_] | None = None
    group: int | None = None
    within: BoxRegion | None = None

    def in_use(self) -> "Data":
        """With just the samples that the window and the expected group leave."""
        latest = slice(-(self.window or 0), None)
        samples = self.samples[latest]
        if self.group is not None:
            samples = samples[self.groups[latest] == self.group]
        return Data(samples, self.region, self.epsilon, within=self.within)


def with_learned_box(data: Data) -> Data:
    """Samples 0, 2, 4, ... give the box, and the others are left for the method."""
    samples, aside = data.samples, data.samples[::2]
    low, high = aside.min(axis=0), aside.max(axis=0)
    epsilon = 2 * samples.shape[1] / (len(aside) + 1)
    box = BoxRegion((low + high) / 2, (high - low) / 2)
    return Data(samples[1::2], box, epsilon, within=data.within)
