"""The true answer to a problem, from CVXPY, with integers by enumeration.

Every constraint may be exceeded by a common slack at a moderate price. An optimum that leaves
the slack at zero is the problem's own, has small duals, and stays optimal at any higher price.
"""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .problem import Problem
from .regions import Array, Unsure

LEAST_BIG_M = 1e3
LEAST_PENALTY = 1e6
_PRICE = 100.0
_NO_SLACK, _CLEARLY_INFEASIBLE = 1e-9, 1e-3
_LARGEST_DECISION = 100
# Compiling takes most of the time, and on small problems this back end is the quickest.
_SETTINGS = {"canon_backend": cp.CPP_CANON_BACKEND, "warm_start": False}
_ACCURACY = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}


#: A constraint's name, and the place of a piece in it.
Limit = tuple[str, int]


class Excess(NamedTuple):
    """By how much an inequality is exceeded. `sign` is -1 for an equality's second side."""

    name: str
    amount: cp.Expression
    switch: int | None
    place: int = 0
    sign: int = 1


class _Solution(NamedTuple):
    value: float
    slack: float = math.inf
    point: Array | None = None


class Reference:
    """`optimum` is inf for an infeasible problem, and -inf for an unbounded one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._x = cp.Variable(problem.size)
        self._excesses = _excesses(problem, self._x)
        self._elastic = _Elastic(problem, self._x, self._excesses)
        self.optimum, self.point = self._best(self._elastic)
        self._require_well_scaled()

    def violations(self, point: Array) -> dict[str, float]:
        """The excess of each bound and constraint, with the switches read as exact logic."""
        lower, upper = self.problem.box()
        fractions = abs(point - point.round()) * self.problem.integer
        found = {"bounds": np.maximum(lower - point, point - upper).max()}
        found["integrality"] = fractions.max()
        for excess in self._excesses:
            if excess.switch is None or point[excess.switch] < 0.5:
                amount = self._least(excess.amount, point)
                found[excess.name] = max(amount, found.get(excess.name, -math.inf))
        return found

    def optimum_after(self, limits: dict[Limit, float], bounds: Array) -> float:
        """With limits and bounds raised by so much, at the same integers; inf if that is unsure."""
        rises = [e.sign * limits.get((e.name, e.place), 0.0) for e in self._excesses]
        integers = tuple(self.point[self.problem.integer].round())
        try:
            solution = self._elastic.solve(integers, rises=rises, shifts=bounds)
        except Unsure:
            return math.inf
        return self.problem.objective(solution.point) if solution.slack <= _NO_SLACK else math.inf

    def _least(self, amount: cp.Expression, point: Array) -> float:
        """Its value at the point, with any variables of its own at their best."""
        self._x.value = point
        if all(variable is self._x for variable in amount.variables()):
            return float(amount.value)
        program = cp.Problem(cp.Minimize(amount), [self._x == point])
        with warnings.catch_warnings(action="ignore"):
            return float(program.solve(cp.CLARABEL, **_SETTINGS, **_ACCURACY))

    def _best(self, elastic: "_Elastic") -> tuple[float, Array | None]:
        lower, upper = (ends[self.problem.integer] for ends in self.problem.box())
        grid = itertools.product(*(np.arange(low, high + 1) for low, high in zip(lower, upper)))
        solved = sorted(((elastic.solve(at), at) for at in grid), key=lambda pair: pair[0].value)
        for solution, at in solved:
            if solution.value == math.inf:
                break
            if solution.slack <= _NO_SLACK:
                if solution.value - solved[0][0].value > LEAST_PENALTY * _CLEARLY_INFEASIBLE / 2:
                    raise Unsure("a penalty slack might pay")
                return self.problem.objective(solution.point), solution.point
            least_slack = elastic.solve(at, weight=0).slack
            if solution.value == -math.inf and least_slack <= _NO_SLACK:
                return -math.inf, None
            if least_slack < _CLEARLY_INFEASIBLE:
                raise Unsure("borderline feasibility, or large duals")
        return math.inf, None

    def _require_well_scaled(self) -> None:
        if self.optimum == -math.inf and self.problem.has_switches:
            raise Unsure("a big M might bound the problem")
        if self.point is None:
            return
        if abs(self.point).max() > _LARGEST_DECISION:
            raise Unsure("the optimum is far away")
        if max(self.violations(self.point).values()) > 1e-7:
            raise Unsure("the optimum is inaccurate")
        lifted = [excess.amount for excess in self._excesses if excess.switch is not None]
        if any(self._least(amount, self.point) > LEAST_BIG_M for amount in lifted):
            raise Unsure("a big M might cut off the optimum")


def _excesses(problem: Problem, x: cp.Variable) -> list[Excess]:
    found = []
    for i, row in enumerate(problem.rows):
        if row.active:
            amount = row.linear @ x - row.limit
            if row.curvature is not None:
                amount += cp.sum_squares(row.curvature @ x)
            for sign in (1, -1) if row.equality else (1,):
                found.append(Excess(f"row[{i}]", sign * amount, row.switch, sign=sign))
    for i, chance in enumerate(problem.chances):
        for place, piece in enumerate(chance.pieces if chance.active else ()):
            amount = problem.left_side(chance, piece, x) - piece.limit
            found.append(Excess(f"chance{i}", amount, chance.switch, place))
    return found


class _Elastic:
    """The problem with the slack, compiled once for all values of the integer variables."""

    def __init__(self, problem: Problem, x: cp.Variable, excesses: list[Excess]) -> None:
        self._x, self._slack, self._integer = x, cp.Variable(), problem.integer
        self._weight = cp.Parameter(nonneg=True)
        self._pinned = cp.Parameter(problem.size)
        self._enforced = cp.Parameter(problem.size, nonneg=True)
        self._rises, self._shifts = cp.Parameter(len(excesses) + 1), cp.Parameter(problem.size)
        self._values, upper = problem.box()
        lower, pinned = self._values, problem.integer | (self._values == upper)
        # A capped slack opens no new direction in which the problem is unbounded.
        constraints = [self._slack >= 0, self._slack <= 1]
        if pinned.any():
            constraints.append(x[pinned] == self._pinned[pinned])
        for sign, ends in ((-1, lower), (1, upper)):
            if (bounded := np.isfinite(ends) & ~pinned).any():
                constraints.append(sign * (x - self._shifts)[bounded] <= sign * ends[bounded])
        for i, (_, amount, switch, *_) in enumerate(excesses):
            if switch is None:
                constraints.append(amount <= self._slack + self._rises[i])
            else:
                enforced = self._enforced[switch]
                constraints.append(enforced * amount <= self._slack + self._rises[i] + 1 - enforced)
        objective = problem.expected_cost @ x
        if (tracked := problem.weights > 0).any():
            objective += problem.weights[tracked] @ cp.square((x - problem.targets)[tracked])
        total = self._weight * objective + _PRICE * self._slack
        self._program = cp.Problem(cp.Minimize(total), constraints)

    def solve(
        self,
        integers: tuple[float, ...],
        weight: float = 1,
        rises: Sequence[float] = (),
        shifts: Array | float = 0.0,
    ) -> _Solution:
        """A weight of 0 on the objective finds the least slack."""
        values = np.nan_to_num(self._values, neginf=0)
        values[self._integer] = integers
        self._pinned.value, self._enforced.value = values, 1.0 * (values == 0)
        self._weight.value, self._shifts.value = weight, np.zeros(len(values)) + shifts
        self._rises.value = np.append(rises, np.zeros(self._rises.size - len(rises)))
        try:
            with warnings.catch_warnings(action="ignore"):
                self._program.solve(cp.CLARABEL, **_SETTINGS, **_ACCURACY)
        except cp.SolverError as error:
            raise Unsure(str(error)) from None
        status, value = self._program.status, self._program.value
        if status in (cp.INFEASIBLE, cp.UNBOUNDED):
            return _Solution(value)
        if status != cp.OPTIMAL:
            raise Unsure(status)
        return _Solution(value, float(self._slack.value), self._x.value.copy())
