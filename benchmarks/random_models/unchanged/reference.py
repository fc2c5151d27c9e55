"""The true answer to a problem, from CVXPY, with binaries by enumeration."""

import itertools
import math
import warnings

import cvxpy as cp
import numpy as np

from ..regions import Array, Unsure
from .margins import Margins, Reading, errors_in_use
from .problem import Problem
from .response import Response

_CLEARLY_INFEASIBLE = 1e-3
_SETTINGS = {"canon_backend": cp.CPP_CANON_BACKEND, "warm_start": False}
_ACCURACY = {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-8}


class Reference:
    """`optimum` is inf for an infeasible problem. A point is an x as in `response`."""

    def __init__(self, problem: Problem, response: Response, reading: Reading, pieces: int) -> None:
        self.problem, self.response = problem, response
        self._x = x = cp.Variable(response.size)
        self._plan = x[1 : 1 + len(problem.quantities)]
        self._is_binary = np.array([q.binary and not q.fixed for q in problem.quantities])
        self._is_equality = np.array([row.is_equality for row in problem.rows])
        self._pins = cp.Parameter(len(problem.quantities))
        self._shifts = cp.Parameter(self._is_equality.sum())
        self._rises, self._slack = cp.Parameter(len(response.limits) + 1), cp.Parameter()
        self._objective = self._expected_cost()
        self._excesses = self._limits(Margins(problem, response, reading, pieces))
        self._plan_excesses = self._plan_limits()
        self._program = cp.Problem(cp.Minimize(self._objective), self._constraints())
        self.optimum = self.optimum_after()
        if self.optimum == math.inf and self.optimum_after(slack=_CLEARLY_INFEASIBLE) < math.inf:
            raise Unsure("borderline feasibility")

    def optimum_after(
        self, shifts: Array | float = 0.0, rises: Array | float = 0.0, slack: float = 0.0
    ) -> float:
        """With the equalities' right sides shifted, and the chance constraints eased."""
        self._shifts.value, self._slack.value = np.zeros(self._shifts.size) + shifts, slack
        self._rises.value = np.append(np.zeros(self._rises.size - 1) + rises, 0)
        optima, pins = [], self.problem.values
        for binaries in itertools.product((0, 1), repeat=self._is_binary.sum()):
            pins[self._is_binary] = binaries
            self._pins.value = pins.copy()
            optima.append(_solve(self._program))
        return min(optima)

    def objective(self, point: Array) -> float:
        self._x.value = point
        return float(self._objective.value)

    def violations(self, point: Array) -> dict[str, float]:
        """By how much the point misses each kind of constraint."""
        problem, plan = self.problem, point[1 : 1 + len(self.problem.quantities)]
        if len(self._excesses.variables()) > 1:  # `within` has variables of its own
            _solve(cp.Problem(cp.Minimize(cp.sum(self._excesses)), [self._x == point]))
        self._x.value = point
        amounts = {
            "a held value": abs(plan - problem.values)[problem.held],
            "integrality": abs(plan - plan.round())[self._is_binary],
            "an equality of the plan": abs(problem.matrix()[self._is_equality] @ plan),
            "a limit of the plan": self._plan_excesses.value,
            "a balance": abs(self.response.balances @ point),
            "a chance constraint": self._excesses.value,
        }
        return {name: float(np.max(own, initial=0)) for name, own in amounts.items()}

    def _constraints(self) -> list[cp.Constraint]:
        pinned = self.problem.held | self._is_binary
        constraints = [
            self._x[0] == 1,
            self._plan[pinned] == self._pins[pinned],
            self.problem.matrix()[self._is_equality] @ self._plan == self._shifts,
            self._plan_excesses <= self._slack,
            self._excesses <= self._rises + self._slack,
        ]
        balances = self.response.balances
        return [*constraints, balances @ self._x == 0] if len(balances) else constraints

    def _sides(self, ends: list[tuple[int, int]]) -> cp.Expression:
        """The plan's excess over each end of a row, and then -1, so that there is always one."""
        matrix, sides = self.problem.matrix(), np.zeros((len(ends) + 1, self.response.size))
        for side, (row, sign) in zip(sides, ends):
            side[0] = -sign * self.problem.rows[row].ends()[sign]
            side[1 : 1 + matrix.shape[1]] = sign * matrix[row]
        sides[-1, 0] = -1
        return sides @ self._x

    def _limits(self, margins: Margins) -> cp.Expression:
        limits = self.response.limits
        return self._sides(limits) + cp.hstack([*(margins.of(own, self._x) for own in limits), 0])

    def _plan_limits(self) -> cp.Expression:
        rows, left_out = (
            self.problem.rows,
            self.response.limits * (not self.problem.limits_bind_plan),
        )
        ends = [
            (i, sign) for i, row in enumerate(rows) if not row.is_equality for sign in row.ends()
        ]
        return self._sides([end for end in ends if end not in left_out])

    def _expected_cost(self) -> cp.Expression:
        problem, changes = self.problem, self.response.changes
        errors = errors_in_use(problem).samples
        # Each quantity is (1, errors)'outcomes x, and a product's mean needs only their moments.
        plans = np.eye(len(changes), self.response.size, 1)[:, None]
        outcomes = np.concatenate([plans, changes], axis=1)
        padded = np.column_stack([np.ones(len(errors)), errors])
        moments = padded.T @ padded / len(errors)
        linear = moments[0] @ np.tensordot(problem.dense(problem.cost), outcomes, 1)
        for datum, variable, weight in problem.priced:
            price = np.append(problem.values[datum], changes[datum, :, 0])
            linear += weight * price @ moments @ outcomes[variable]
        root = np.linalg.cholesky(moments).T
        squares = [root @ np.tensordot(problem.dense(own), outcomes, 1) for own in problem.squares]
        return linear @ self._x + (cp.sum_squares(np.vstack(squares) @ self._x) if squares else 0)


def _solve(program: cp.Problem) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cp.CLARABEL, **_SETTINGS, **_ACCURACY)
    except cp.SolverError as error:
        raise Unsure(str(error)) from None
    if program.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        raise Unsure(program.status)
    return float(program.value)
