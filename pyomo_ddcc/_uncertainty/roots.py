"""Solving a nonlinear model's equalities for the states, on many samples at once.

The chord method reuses the Jacobian of the plan for all samples. Newton's method takes over for
those on which it stalls. Equations may have several solutions, and only the one that is reached
from the plan without a turn counts.

An array of changes has a column for each sample, and a row for each moving quantity, states last.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._conic.basis import Basis
from .._types import Array
from .functions import Functions

_CHORD_STEPS, _NEWTON_STEPS, _HALVINGS = 25, 40, 12
# An equality is solved to this share of how far its terms change, or of their size if that is more.
_SOLVED, _NOISE = 1e-8, 1e-13
_STAGES = (1, 8)  # Newton's method takes a sample's errors at once, or else in so many parts
_MOST_UNKNOWNS = 2**16  # in one step of Newton's method
# Shares of the way from the plan to a solution. They are uneven, so that no period matches them.
_ON_THE_WAY = (0.05, 0.13, 0.24, 0.382, 0.5, 0.63, 0.77, 0.9, 1.0)


class Roots:
    """Finds the states' changes from one plan, which `equalities` has read."""

    def __init__(self, equalities: Functions, jacobian: sparse.csr_matrix, basis: Basis) -> None:
        self._equalities, self._basis = equalities, basis
        self._states = slice(jacobian.shape[1] - len(basis.columns), None)
        self._by_errors = abs(jacobian[:, : self._states.start])
        self._by_states = abs(jacobian[:, self._states])

    def residuals(self, moved: Array, of_size: float) -> tuple[Array, Array]:
        """Return each equality's residual, and that as a share of its terms' changes.

        Those changes count as at least the share `of_size` of the terms themselves.
        """
        residuals = self._equalities.changes(moved)
        sizes, first = self._equalities.sizes[:, None], self._states.start
        with np.errstate(invalid="ignore"):
            given = self._by_errors @ np.abs(moved[:first])
            # Far from the plan its slopes say little: 1 / x hardly changes as x runs off.
            caused = np.minimum(self._by_states @ np.abs(moved[first:]), 30 * (sizes + given))
            shares = np.abs(residuals) / (of_size * sizes + given + caused)
        return residuals, np.nan_to_num(shares, nan=np.inf)

    def _errors(self, moved: Array) -> tuple[Array, Array]:
        """Return the residuals that determine the states, and each sample's worst share."""
        residuals, shares = self.residuals(moved, _NOISE / _SOLVED)
        return residuals[self._basis.rows], shares[self._basis.rows].max(axis=0, initial=0)

    def chord_step(self, moved: Array) -> Array:
        """Return what the plan's Jacobian would take off the states to remove the residuals."""
        return self._basis.solve(self._equalities.changes(moved)[self._basis.rows])

    def solve(self, moved: Array, usual: Array) -> Array:
        """Fill in the states' changes, and return a mask of the samples for which that worked.

        `usual` has the size of each moving quantity's usual change.
        """
        given = moved.copy()
        is_solved = self._by_chords(moved)
        is_solved[is_solved] = self._is_direct(moved[:, is_solved], usual)
        step = max(_MOST_UNKNOWNS // max(len(self._basis.rows), 1), 1)
        for stages in _STAGES:
            waiting = np.flatnonzero(~is_solved)
            for first in range(0, len(waiting), step):
                some = waiting[first : first + step]
                moved[:, some], is_found = self._in_stages(given[:, some], stages)
                is_solved[some[is_found]] = self._is_direct(moved[:, some[is_found]], usual)
        return is_solved

    def _by_chords(self, moved: Array) -> Array:
        is_solved, waiting = np.zeros(moved.shape[1], dtype=bool), np.arange(moved.shape[1])
        own, last = moved.copy(), np.full(len(waiting), np.inf)
        for step in range(_CHORD_STEPS):
            residuals, worst = self._errors(own)
            is_done = worst <= _SOLVED
            moved[:, waiting[is_done]], is_solved[waiting[is_done]] = own[:, is_done], True
            goes_on = ~is_done & (worst < (0.9 * last if step > 2 else np.inf))
            if not goes_on.any():
                break
            if not goes_on.all():
                own, residuals, waiting = own[:, goes_on], residuals[:, goes_on], waiting[goes_on]
            last = worst[goes_on]
            own[self._states] -= self._basis.solve(residuals)
        return is_solved

    def _in_stages(self, given: Array, stages: int) -> tuple[Array, Array]:
        """Let the errors grow to `given` in equal parts, and follow them by Newton's method."""
        moved, alive = np.zeros(given.shape), np.arange(given.shape[1])
        for _ in range(stages):
            own = moved[:, alive] + given[:, alive] / stages
            is_solved = self._by_newton(own)
            moved[:, alive], alive = own, alive[is_solved]
        return moved, np.isin(np.arange(given.shape[1]), alive)

    def _by_newton(self, moved: Array) -> Array:
        is_solved, waiting = np.zeros(moved.shape[1], dtype=bool), np.arange(moved.shape[1])
        for _ in range(_NEWTON_STEPS):
            if not len(waiting):
                break
            residuals, worst = self._errors(moved[:, waiting])
            is_solved[waiting[worst <= _SOLVED]] = True
            goes_on = (worst > _SOLVED) & (worst < np.inf)
            if len(waiting := waiting[goes_on]):
                moved[:, waiting], has_moved = self._damped(
                    moved[:, waiting], residuals[:, goes_on]
                )
                waiting = waiting[has_moved]
        return is_solved

    def _damped(self, moved: Array, residuals: Array) -> tuple[Array, Array]:
        """Take a step of Newton's method, halved until it helps. Also tell for whom any did."""
        rows, count = self._basis.rows, moved.shape[1]
        blocks = self._equalities.jacobians(moved, rows, self._states.start)
        # A trace of the plan's Jacobian keeps one singular sample from stopping all the others.
        blocks += 1e-12 * sparse.kron(sparse.eye(count), self._basis.square)
        is_waiting = np.ones(count, dtype=bool)
        try:
            factors = splu(blocks.tocsc())
        except RuntimeError:
            return moved, ~is_waiting

        def step_for(right: Array) -> Array:
            return factors.solve(np.nan_to_num(right, nan=1e100).T.ravel()).reshape(count, -1).T

        step = step_for(residuals)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = moved.copy()
            trial[self._states] -= length * is_waiting * step
            # Residuals are compared by the steps that they cause, which no row's units affect.
            with np.errstate(over="ignore", invalid="ignore"):
                left = np.linalg.norm(step_for(self._equalities.changes(trial)[rows]), axis=0)
                helps = is_waiting & (left < (1 - length / 4) * np.linalg.norm(step, axis=0))
            moved[:, helps], is_waiting = trial[:, helps], is_waiting & ~helps
            if not is_waiting.any():
                break
        return moved, ~is_waiting

    def _is_direct(self, moved: Array, usual: Array) -> Array:
        """Tell for each solution whether the residuals fall steadily on the way from the plan.

        If they turn back, the way has crossed a fold, to a solution that the plan does not lead to.
        """
        is_curved = self._equalities.is_curved[self._states]
        if not is_curved.any() or not moved.shape[1]:
            return np.ones(moved.shape[1], dtype=bool)
        # A state that hardly moves must not pass for one that jumps.
        scales = np.hypot(usual, 1e-3 * self._equalities.plan + 1e-9)[self._states, None]
        weights = is_curved[:, None] * moved[self._states] / scales**2

        def progress(share: float, some: Array | slice) -> Array:
            trial = moved[:, some].copy()
            trial[self._states] *= share
            with np.errstate(invalid="ignore"):
                return np.einsum("ij,ij->j", weights[:, some], self.chord_step(trial))

        start, share = progress(0.0, slice(None)), _ON_THE_WAY[3]
        gap = np.abs(progress(share, slice(None)) - (1 - share) * start)
        overshoot = np.abs(start + np.einsum("ij,ij->j", weights, moved[self._states]))
        # Most ways are all but straight, and end where the plan's slopes said that they would.
        is_direct = (gap <= 0.02 * np.abs(start)) & (overshoot <= 0.1 * np.abs(start))
        if len(some := np.flatnonzero(~is_direct)):
            path = np.array([start[some], *(progress(share, some) for share in _ON_THE_WAY)])
            falls = np.fmax.accumulate(path) - path  # NaN where a function is undefined
            is_direct[some] = ~(falls > 0.01 * np.abs(start[some])).any(axis=0)
        return is_direct
