"""The method `tuned` in CVXPY.

Its pilot may give the set any shape, so the shape comes from the library. The scores, the set's
size and the worst case on it are worked out here, from the samples that the pilot did not see.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from pyomo_ddcc.methods._pilot import Pilot

from .regions import Array, Data


class TunedSet(NamedTuple):
    """A pilot of the disguised model, whose samples are `scales` times the problem's."""

    pilot: Pilot
    scales: Array
    scored: Array  # in the model's units

    @classmethod
    def of(cls, pilot: Pilot, data: Data, scales: Array) -> "TunedSet":
        numbers = replace(data, samples=np.arange(len(data.samples))).in_use().samples
        for ball in pilot.balls:
            mean = data.samples[pilot.aside.numbers].mean(axis=0)[list(ball.entries)]
            assert np.allclose(ball.center / scales[list(ball.entries)], mean), "it saw other rows"
        return cls(pilot, scales, data.samples[np.setdiff1d(numbers, pilot.aside.numbers)] * scales)

    def center(self, place: int) -> Array:
        ball, center = self.pilot.balls[place], np.zeros(len(self.scales))
        center[list(ball.entries)] = ball.center
        return center / self.scales

    def size(self, alpha: float) -> float:
        scores = []
        for ball, plane in zip(self.pilot.balls, self.pilot.planes):
            offsets = self.scored[:, ball.entries] - ball.center
            whitened = np.linalg.solve(ball.factor(math.inf).T, offsets.T)
            scores.append(np.linalg.norm(whitened, axis=0) / self.pilot.radii[ball] - 1)
            scores.append(ball.least_scores(self.scored))
            if plane is not None:
                scores.append((offsets @ plane.g - plane.offset) / plane.step)
        rank = math.ceil((1 - alpha) * (len(self.scored) + 1) - 1e-9)
        return float(np.sort(np.max(scores, axis=0))[rank - 1])

    def worst(self, place: int, alpha: float, g: cp.Expression) -> cp.Expression:
        """The largest a'g on the set, which is the least of this over a variable of its own."""
        ball, plane, size = self.pilot.balls[place], self.pilot.planes[place], self.size(alpha)
        entries, radius = list(ball.entries), (1 + size) * self.pilot.radii[ball]
        factor, mean = ball.factor(size), self.center(place) @ g
        spread = factor / self.scales[entries] @ g[entries]
        if plane is None:
            return mean + radius * cp.norm2(spread)
        least = 1e-5 * radius * np.linalg.norm(factor @ plane.g)
        t, limit = cp.Variable(nonneg=True), max(plane.offset + size * plane.step, least)
        worst = mean + t * limit + radius * cp.norm2(spread - t * (factor @ plane.g))
        if not g.is_constant():
            return worst
        cp.Problem(cp.Minimize(worst)).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return cp.Constant(worst.value)
