"""The path of candidates for a nonlinear model, which are judged on its own equations."""

from collections.abc import Iterator

import numpy as np
from pyomo.core.base.block import BlockData

from .._components.measure import Measured, Standing
from .._components.requests import Row
from .._solver.iteration import Iteration
from .._solver.outcome import Outcome, Task
from .._solver.router import Router
from .._types import Array
from .._uncertainty.derivation import Derivation
from .candidates import ALLOWED_MISS, STEPS, Path, Trial

# Levels come from the plan before, so a step may need more solves to be as safe as it aims.
_SOLVES_A_STEP = 4
_SOLVES_TO_START = 25  # the first step comes from a plan without margins


class SimulatedPath(Path):
    """A path whose margins are quantiles of the training samples' simulation at the last plan."""

    def __init__(
        self,
        model: BlockData,
        derivation: Derivation,
        rows: list[Row],
        allowed: Array,
        router: Router,
        task: Task,
    ) -> None:
        super().__init__(model, rows, allowed, router, task)
        self._iteration = Iteration(model, derivation, rows, task, router.solve_as_piloted)

    def trials(self) -> Iterator[tuple[int, Trial]]:
        first = self._trial(0.0, self._iteration.first())
        yield 0, self._marked_if_candidate(first, self._ranks(STEPS[0]))
        for step, deviations in enumerate(STEPS if first.points else (), 1):
            ranks, boldest = self._ranks(deviations), self._ranks(deviations - ALLOWED_MISS)
            for _ in range(_SOLVES_A_STEP if step > 1 else _SOLVES_TO_START):
                outcome = self._iteration.advance(ranks, steady=True)
                trial = self._trial(self._level(ranks), outcome)
                yield step, self._marked_if_candidate(trial, boldest)
                if not trial.points or (trial.violations <= boldest).all():
                    break

    def violations(self, points: list[Measured], tables: list[Array]) -> Array:
        """Count on the present plan, which is that of the last trial. All tables are the same."""
        starts = [span.start for span in self._iteration.spans]
        return self._iteration.outcomes.violations(tables[0], starts)[0]

    def _trial(self, level: float, outcome: Outcome) -> Trial:
        if outcome.values is None:
            return Trial(level, self._task, outcome, Standing([], []), np.zeros(0), np.zeros(0))
        iteration = self._iteration
        # What the plan leaves of a level that the rules have since moved is its margin.
        levels = np.minimum(iteration.levels, -iteration.outcomes.limits.planned)
        in_force = np.ones(len(self._constraints), dtype=bool)
        standing = iteration.standing(levels)
        return Trial(level, self._task, outcome, standing, in_force, iteration.violations())
