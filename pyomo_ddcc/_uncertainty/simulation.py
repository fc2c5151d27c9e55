"""Simulating a nonlinear model: what its moving quantities turn out as, on each sample."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from tqdm import tqdm

from .._components.random_vector import RandomVector, store_of
from .._errors import DDCCError
from .._pyomo.expressions import Expression
from .._types import Array
from .equations import Equations
from .functions import Functions
from .reach import Reach, name_of
from .roots import Roots
from .slopes import Frozen, Slopes
from .sources import Gains

_SPARE = 1e-5  # the share of its terms by which a spare equality may be off, after a solver's error
_PROBES = 16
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
        self._roots = Roots(self._equalities, jacobian, self.linearised.basis)
        self._probes: Array | None = None

    @property
    def probes(self) -> Array:
        """Rough changes on a few made-up samples, which show their usual sizes."""
        if self._probes is None:
            whole = store_of(self._vector).whole
            normal = np.random.default_rng(0).standard_normal((_PROBES, len(whole.mean)))
            self._probes = self._declared(
                whole.mean + normal * np.sqrt(whole.covariance.diagonal())
            )
            self._probes[self._first_state :] -= self._roots.chord_step(self._probes)
        return self._probes

    def _declared(self, samples: Array) -> Array:
        """Return the changes that the user declared, with zero for the states."""
        weights, moved = self.linearised.declared_now(), np.zeros((len(self.moving), len(samples)))
        moved[: self._first_state] = weights @ np.vstack([samples.T, np.ones(len(samples))])
        return moved

    @property
    def largest_error(self) -> float:
        """The size of the largest usual change that the user declared."""
        return float(usual_sizes(self.probes[: self._first_state]).max(initial=0))

    def changes(self, samples: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for some samples at a time, the changes and a mask of those that have a solution.

        The states' changes are NaN where there is none.
        """
        step = max(_CHUNK // len(self.moving), 1)
        with tqdm(total=len(samples), desc="simulate", leave=False, delay=PATIENCE) as bar:
            for first in range(0, len(samples), step):
                moved = self._declared(samples[first : first + step])
                is_solved = self._solve(moved)
                moved[self._first_state :, ~is_solved] = np.nan
                bar.update(len(is_solved))
                yield moved, is_solved

    def _solve(self, moved: Array) -> Array:
        """Fill in the states' changes, and return a mask of the samples for which that worked."""
        basis = self.linearised.basis
        is_solved = self._roots.solve(moved, usual_sizes(self.probes))
        if len(basis.spare_rows) and is_solved.any():
            is_off = (self._roots.residuals(moved, 1.0)[1][basis.spare_rows] > _SPARE) & is_solved
            if is_off.any(axis=0).sum() > max(is_solved.sum() / 2, 10):
                original = self._reach.equalities[basis.spare_rows[is_off.sum(axis=1).argmax()]][0]
                raise DDCCError(
                    f"nothing can absorb the nonlinear part of the errors, such as losses: "
                    f"{name_of(original)} cannot hold together with the other equalities. Leave "
                    "one variable out of react= and errors=, so that it follows as a slack."
                )
            is_solved &= ~is_off.any(axis=0)
        return is_solved


def usual_sizes(changes: Array) -> Array:
    """Return the mean size of each row's finite changes, or 0 if it has none."""
    is_finite = np.isfinite(changes)
    return np.where(is_finite, np.abs(changes), 0).sum(axis=1) / np.maximum(
        is_finite.sum(axis=1), 1
    )
