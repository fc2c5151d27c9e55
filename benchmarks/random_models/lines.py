"""Random terms of known direction, and their order statistics."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .regions import Array, BoxRegion, Unsure


class Line(NamedTuple):
    """g is a multiple of the unit vector `direction`: never negative, unless it is two-sided."""

    direction: Array
    two_sided: bool


def line_of(slopes: Array, offsets: Array, lower: Array, upper: Array) -> Line | None:
    """For g = slopes x + offsets, with x between the bounds; None if x can turn it."""
    matrix = np.column_stack([slopes, offsets])
    if np.linalg.matrix_rank(matrix, tol=1e-9) > 1:
        return None
    longest = matrix[:, abs(matrix).sum(axis=0).argmax()]
    direction = longest / np.linalg.norm(longest)
    used = slopes.any(axis=0)
    ends = (direction @ slopes)[used] * np.array([lower[used], upper[used]])
    low, high = np.sort(ends, axis=0).sum(axis=1) + direction @ offsets
    return Line(-direction if high <= 0 else direction, bool(low < 0 < high))


def order_statistic(values: Array, alpha: float) -> float:
    return float(np.sort(values)[math.ceil((1 - alpha) * (len(values) + 1) - 1e-9) - 1])


def quantile(
    samples: Array,
    lines: list[Line],
    place: int,
    alpha: float,
    g: cp.Expression,
    within: BoxRegion | None,
) -> cp.Expression:
    """What stands for a'g along the line at `place`, if all the lines are to hold together."""
    sides = [
        (i, sign * line.direction)
        for i, line in enumerate(lines)
        for sign in ((1, -1) if line.two_sided else (1,))
    ]
    values = samples @ np.transpose([direction for _, direction in sides])
    if len(sides) <= 2:
        limits = [order_statistic(column, alpha / len(sides)) for column in values.T]
    else:
        mean, std = values[::2].mean(axis=0), values[::2].std(axis=0)
        if std.min() < 1e-9:
            raise Unsure("a side does not vary")
        limits = mean + std * order_statistic(((values[1::2] - mean) / std).max(axis=1), alpha)
    if within is not None:
        worst = [within.middle @ side + within.half @ abs(side) for _, side in sides]
        limits = np.minimum(limits, worst)
    if lines[place].two_sided and sum(x for (i, _), x in zip(sides, limits) if i == place) < 0:
        raise Unsure("the limits cross")
    own = [limit * direction for (i, direction), limit in zip(sides, limits) if i == place]
    return own[0] @ g if len(own) == 1 else cp.max(np.array(own) @ g)
