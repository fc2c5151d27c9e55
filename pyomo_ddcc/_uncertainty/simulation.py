"""Solving a nonlinear model's own equalities for the states, on many samples at once.

The chord method reuses the Jacobian of the plan for all samples. Newton's method takes over for
those on which it stalls. Both start from the plan, so they find the solution that is next to it.
"""

import copy
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from tqdm import tqdm

from .._components.random_vector import RandomVector
from .._errors import DDCCError
from .._pyomo.expressions import Expression
from .._types import Array
from .equations import Equations
from .functions import Functions
from .reach import Reach, name_of
from .slopes import Frozen, Slopes
from .sources import Gains

_CHORD_STEPS, _NEWTON_STEPS, _HALVINGS = 25, 40, 12
# An equality is solved to this share of its terms. A spare one also bears a solver's error.
_SOLVED, _SPARE = 1e-9, 1e-5
_CHUNK = 2**21  # the most changes that are held at once
#: Work shows a progress bar once it has taken so many seconds.
PATIENCE = 5


class Simulation:
    """The model's equalities as functions. Call `read_plan` first, and again at each new plan.

    Attributes:
        moving: The moving quantities, in the order of their places.
        linearised: The equalities' linearisation at the plan.
    """

    def __init__(self, reach: Reach, vector: RandomVector, gains: Gains) -> None:
        self._reach, self._vector, self._gains = reach, vector, gains
        self.moving: list[Expression] = list(reach.moving.values())
        self._keys = list(reach.moving)
        self._first_state = len(self.moving) - len(reach.states)
        self._equalities = self.functions([own.sides[:2] for own in reach.equalities])

    def functions(self, pairs: list[tuple[Expression, Expression]]) -> Functions:
        """Return the differences of these pairs as functions of the moving quantities."""
        return Functions(pairs, {key: place for place, key in enumerate(self._keys)})

    def slopes(self, jacobian: sparse.csr_matrix, row: int) -> Slopes:
        """Return one row of a Jacobian under the ids of the moving quantities."""
        span = slice(jacobian.indptr[row], jacobian.indptr[row + 1])
        pairs = zip(jacobian.indices[span].tolist(), jacobian.data[span].tolist())
        return {self._keys[place]: slope for place, slope in pairs if slope}

    def read_plan(self) -> None:
        """Linearise at the present values. It is an error if the Jacobian is singular there."""
        self._equalities.read_plan(self.moving)
        jacobian, reach = self._equalities.jacobian(), copy.copy(self._reach)
        reach.equalities = [
            own._replace(slopes=self.slopes(jacobian, row))
            for row, own in enumerate(reach.equalities)
        ]
        reach.is_linearised = True
        self.linearised = Equations(reach, self._vector, self._gains, Frozen())
        self._slope_sizes = abs(jacobian)
        self._sizes = 1e6 * self._equalities.tolerance[:, None]

    def changes(self, samples: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for some samples at a time, the changes and a mask of those that have a solution.

        The states' changes are NaN where there is none.
        """
        weights = self.linearised.declared_now()
        step = max(_CHUNK // len(self.moving), 1)
        with tqdm(total=len(samples), desc="simulate", leave=False, delay=PATIENCE) as bar:
            for first in range(0, len(samples), step):
                own = samples[first : first + step]
                moved = np.zeros((len(self.moving), len(own)))
                moved[: self._first_state] = weights @ np.vstack([own.T, np.ones(len(own))])
                is_solved = self._solve(moved)
                moved[self._first_state :, ~is_solved] = np.nan
                bar.update(len(own))
                yield moved, is_solved

    def _errors(self, moved: Array) -> tuple[Array, Array]:
        """Return each equality's residual, and that as a share of its terms."""
        residuals = self._equalities.changes(moved)
        with np.errstate(invalid="ignore"):
            shares = np.abs(residuals) / (self._sizes + self._slope_sizes @ np.abs(moved))
        return residuals, np.nan_to_num(shares, nan=np.inf)

    def _solve(self, moved: Array) -> Array:
        """Fill in the states' changes, and return a mask of the samples for which that worked."""
        basis = self.linearised.basis
        is_solved = self._by_chords(moved)
        for sample in np.flatnonzero(~is_solved).tolist():
            is_solved[sample] = self._by_newton(moved[:, sample : sample + 1])
        if len(basis.spare_rows) and is_solved.any():
            is_off = (self._errors(moved)[1][basis.spare_rows] > _SPARE) & is_solved
            if is_off.any(axis=0).sum() > max(is_solved.sum() / 2, 10):
                original = self._reach.equalities[basis.spare_rows[is_off.sum(axis=1).argmax()]][0]
                raise DDCCError(
                    f"nothing can absorb the nonlinear part of the errors, such as losses: "
                    f"{name_of(original)} cannot hold together with the other equalities. Leave "
                    "one variable out of react= and errors=, so that it follows as a slack."
                )
            is_solved &= ~is_off.any(axis=0)
        return is_solved

    def _by_chords(self, moved: Array) -> Array:
        basis, states = self.linearised.basis, slice(self._first_state, None)
        is_solved, waiting = np.zeros(moved.shape[1], dtype=bool), np.arange(moved.shape[1])
        own, last = moved.copy(), np.full(len(waiting), np.inf)
        for step in range(_CHORD_STEPS):
            residuals, shares = self._errors(own)
            worst = shares[basis.rows].max(axis=0, initial=0)
            is_done = worst <= _SOLVED
            moved[:, waiting[is_done]], is_solved[waiting[is_done]] = own[:, is_done], True
            goes_on = ~is_done & (worst < (0.9 * last if step > 2 else np.inf))
            if not goes_on.any():
                break
            if not goes_on.all():
                own, residuals, waiting = own[:, goes_on], residuals[:, goes_on], waiting[goes_on]
            last = worst[goes_on]
            own[states] -= basis.solve(residuals[basis.rows])
        return is_solved

    def _by_newton(self, moved: Array) -> bool:
        """Solve for one sample, halving each step until it lowers the residuals."""
        rows, states = self.linearised.basis.rows, slice(self._first_state, None)
        lengths = 0.5 ** np.arange(_HALVINGS)
        for _ in range(_NEWTON_STEPS):
            residuals, shares = self._errors(moved)
            if not _SOLVED < (worst := shares[rows].max(initial=0)) < np.inf:
                return bool(worst <= _SOLVED)
            try:
                factors = splu(next(self._equalities.jacobians(moved))[rows][:, states].tocsc())
            except RuntimeError:  # it is singular
                return False
            step = factors.solve(residuals[rows])
            trials = np.repeat(moved, _HALVINGS, axis=1)
            trials[states] -= step * lengths
            # Residuals are compared by the steps that they cause, which no row's units affect.
            left = factors.solve(np.nan_to_num(self._equalities.changes(trials)[rows], nan=1e100))
            with np.errstate(over="ignore"):
                is_better = np.linalg.norm(left, axis=0) < (1 - lengths / 4) * np.linalg.norm(step)
            if not is_better.any():
                return False
            moved[:] = trials[:, [is_better.argmax()]]
        return False
