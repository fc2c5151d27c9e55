"""How every quantity changes with the errors, by dense linear algebra.

The decisions x are the number 1, every quantity's planned value, and then the rules' gains. A
change is a matrix C with a row for each column of the samples, and turns out as errors'C x.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..regions import Array, Mask
from .problem import Problem, Role

_ZERO = 1e-9


class Limit(NamedTuple):
    """One end of a row that holds something moving. `sign` is -1 for the lower end."""

    row: int
    sign: int


def moving_quantities(problem: Problem) -> tuple[Mask, Mask]:
    """Those whose change is declared, and the states, which equalities tie to them."""
    declared = np.zeros(len(problem.quantities), dtype=bool)
    declared[[error.target for error in problem.errors]] = True
    declared[[rule.variable for rule in problem.rules if rule.columns]] = True
    declared &= [not quantity.fixed for quantity in problem.quantities]
    may_follow = ~problem.held & [
        q.role is Role.UNNAMED and not q.binary for q in problem.quantities
    ]
    ties = _pattern(problem)[[row.is_equality and not row.exempt for row in problem.rows]]
    states = np.zeros_like(declared)
    for _ in ties:
        states = ties[(ties & (declared | states)).any(axis=1)].any(axis=0) & may_follow
    return declared, states


def moving_rows(problem: Problem) -> Mask:
    """The rows that hold something moving, and are not exempt."""
    moving = np.logical_or(*moving_quantities(problem))
    return (_pattern(problem) & moving).any(axis=1) & [not row.exempt for row in problem.rows]


def _pattern(problem: Problem) -> Mask:
    pattern = problem.matrix() != 0
    for own, row in zip(pattern, problem.rows):
        own[[product.datum for product in row.products]] = True
    return pattern


class Response:
    """The changes, and what the equalities ask of the decisions.

    Attributes:
        changes, row_changes: A change for each quantity, and for each row.
        is_determined: Whether the equalities leave the states no freedom.
        balances: Independent rows with ``balances @ x == 0`` if the equalities always hold.
        span: Columns that span those x.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, states = problem, moving_quantities(problem)[1]
        moves = moving_rows(problem)
        equalities = moves & [row.is_equality for row in problem.rows]
        self.changes = _declared_changes(problem)
        self.size = self.changes.shape[2]
        on_states = problem.matrix()[equalities][:, states]
        self.is_determined = _rank(on_states) == states.sum()
        inverse = np.linalg.pinv(on_states, _ZERO)
        self.changes[states] = _cleaned(-np.tensordot(inverse, self._of_rows()[equalities], 1))
        self.row_changes = self._of_rows()
        left = self.row_changes[equalities].reshape(-1, self.size)
        self.span = null_space(np.vstack([left, np.zeros(self.size)]), _ZERO)
        self.balances = _cleaned(null_space(self.span.T).T)
        self.limits = [
            Limit(i, sign)
            for i in np.flatnonzero(moves & ~equalities).tolist()
            for sign in problem.rows[i].ends()
        ]

    @property
    def can_absorb(self) -> bool:
        """Whether any decisions meet the balances, with 1 in their first place."""
        return bool(abs(self.span[0]).max() > _ZERO)

    def freedom(self, limit: Limit) -> int:
        """The dimension of the coefficients that the limit can have; 0 if it never moves."""
        return _rank(self.row_changes[limit.row] @ self.span)

    def constant(self, limit: Limit) -> Array | None:
        """The row's coefficients on the errors, if the balances leave it no choice of them."""
        on_span, first = self.row_changes[limit.row] @ self.span, self.span[0]
        g = _cleaned(on_span @ first / (first @ first))
        return g if np.allclose(on_span, np.outer(g, first), atol=_ZERO) else None

    def _of_rows(self) -> Array:
        problem = self._problem
        changes = np.tensordot([problem.dense(row.linear) for row in problem.rows], self.changes, 1)
        for change, row in zip(changes, problem.rows):
            for datum, variable, weight in row.products:
                place, number = _as_decision(problem, (variable,))
                change[:, place] += weight * number * self.changes[datum, :, 0]
        return _cleaned(changes)


def _declared_changes(problem: Problem) -> Array:
    count = len(problem.quantities)
    gains = [(rule.variable, signal) for rule in problem.rules for signal in rule.signals()]
    changes = np.zeros((count, problem.width, 1 + count + len(gains)))
    for target, column, weight, factors in problem.errors:
        place, number = _as_decision(problem, factors)
        changes[target, column, place] += weight * number
    for place, (variable, signal) in enumerate(gains, 1 + count):
        changes[variable, list(signal), place] = not problem.quantities[variable].fixed
    return changes


def _as_decision(problem: Problem, factors: tuple[int, ...]) -> tuple[int, float]:
    """A product with at most one free factor, as a place in x and a multiplier."""
    (place,) = [1 + i for i in factors if not problem.held[i]] or [0]
    return place, math.prod(problem.values[i] for i in factors if problem.held[i])


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, _ZERO)) if matrix.size else 0


def _cleaned(array: Array) -> Array:
    return np.where(abs(array) > 1e-12, array, 0.0)
