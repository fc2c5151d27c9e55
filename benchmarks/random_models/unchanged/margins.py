"""The limits' safety margins in CVXPY, from the formulas of the methods.

Some margins depend on how a limit is written, and not only on what it means: `support_free` counts
its variables, and `within` splits it over its entries unless it is constant. `tuned` has a pilot.
So there is a loosest and a tightest reading, and the library's answer has to lie between them.
"""

from enum import Enum, auto

import cvxpy as cp
import numpy as np

from ..formulas import Shape, worst_plausible
from ..lines import Line
from ..regions import Data
from .drawing import shifted
from .problem import Problem
from .response import Limit, Response


class Reading(Enum):
    LOOSEST = auto()
    TIGHTEST = auto()


def has_pilot(problem: Problem) -> bool:
    return problem.features.method == "tuned" and problem.features.has_decisions


def has_one_reading(problem: Problem) -> bool:
    features = problem.features
    depends = features.within or features.method in ("support_free", "tuned")
    return not (depends and features.has_decisions)


def errors_in_use(problem: Problem) -> Data:
    return shifted(problem.data.in_use(), -problem.origin)


class Margins:
    """`pieces` is the number of inequalities that share alpha."""

    def __init__(self, problem: Problem, response: Response, reading: Reading, pieces: int) -> None:
        self._problem, self._response, self._pieces = problem, response, pieces
        self._is_loose, self._data = reading is Reading.LOOSEST, errors_in_use(problem)
        self._moving = [limit for limit in response.limits if response.freedom(limit)]

    def of(self, limit: Limit, x: cp.Variable) -> cp.Expression:
        problem, features = self._problem, self._problem.features
        if limit not in self._moving:
            return cp.Constant(0.0)
        change = limit.sign * self._response.row_changes[limit.row]
        if has_pilot(problem):  # no margin is negative
            return self._data.samples.mean(axis=0) @ change @ x
        g, dimension = change @ x, self._response.freedom(limit)
        entries = abs(change @ self._response.span).max(axis=1) > 1e-9
        if features.has_decisions and self._is_loose:
            entries = np.ones(problem.width, dtype=bool)
        elif (constant := self._response.constant(limit)) is not None:
            g = cp.Constant(limit.sign * constant)
        if features.has_decisions and not self._is_loose:
            dimension = problem.width
        shape = self._shape(limit) if features.method in ("quantile", "tuned") else None
        settings = (problem.alpha, None, self._pieces, dimension, shape, entries)
        return worst_plausible(features.method, self._data, g, *settings)

    def _shape(self, limit: Limit) -> Shape:
        together = self._moving if self._problem.features.joint else [limit]
        directions = [own.sign * self._response.row_changes[own.row, :, 0] for own in together]
        lines = [Line(own / np.linalg.norm(own), two_sided=False) for own in directions]
        return Shape(lines, together.index(limit), np.any(directions, axis=0))
