"""What a nonlinear model's limits turn out as, on given samples and at the present plan."""

from collections.abc import Iterator

import numpy as np

from .._components.requests import Row
from .._types import Array
from .simulation import Simulation, usual_sizes


class Outcomes:
    """The limits of these rows, on the model's own equations. Call `read_plan` at each plan.

    Attributes:
        limits: Each row's ``smaller - larger``, which is at most zero where it holds.
    """

    def __init__(self, simulation: Simulation, rows: list[Row]) -> None:
        self.simulation = simulation
        self.limits = simulation.functions([row.inequality.sides[:2] for row in rows])

    def read_plan(self) -> None:
        """Take the variables' present values as the plan."""
        self.simulation.read_plan()
        self.read_limits()

    def read_limits(self) -> None:
        """Read the limits at the plan that the simulation has read. Any gains need values."""
        limits = self.limits
        limits.read_plan(self.simulation.moving)
        # A millionth of large terms could hide all that the errors do. But a limit that moves only
        # by a solver's round-off in a gain, far less than the errors, does need that much.
        spread = usual_sizes(limits.changes(self.simulation.probes))
        moves = (spread > 1e-7 * limits.sizes) | (spread > 1e-3 * self.simulation.largest_error)
        finer = np.maximum(1e-4 * spread, 1e-13 * limits.sizes)
        limits.tolerance = np.where(moves, np.minimum(limits.tolerance, finer), limits.tolerance)

    def changes(self, samples: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield how far each limit moves on some samples, before what `Simulation` yields.

        A limit moves without end on a sample that has no solution, or where it is undefined.
        """
        for moved, is_solved in self.simulation.changes(samples):
            changes = self.limits.changes(moved)
            changes[np.isnan(changes) | ~is_solved] = np.inf
            yield changes, moved, is_solved

    def broken(self, changes: Array) -> Array:
        """Tell for each limit and sample whether these changes violate the limit."""
        return changes > (self.limits.tolerance - self.limits.planned)[:, None]

    def count(self, changes: Array, starts: list[int]) -> Array:
        """Count the samples that violate each constraint. `starts` has the first row of each."""
        is_broken = self.broken(changes)
        if len(starts) < len(is_broken):
            is_broken = np.logical_or.reduceat(is_broken, starts)
        return np.count_nonzero(is_broken, axis=1)

    def violations(self, samples: Array, starts: list[int]) -> tuple[Array, int]:
        """Return that count on these samples, and how many of them have no solution."""
        counts, unsolved = np.zeros(len(starts), dtype=int), 0
        for changes, _, is_solved in self.changes(samples):
            counts += self.count(changes, starts)
            unsolved += int(np.count_nonzero(~is_solved))
        return counts, unsolved
