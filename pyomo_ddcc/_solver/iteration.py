"""Solving a model with a nonlinear `Uncertainty`: simulate the plan, move the margins, and repeat.

A limit's *level* is a quantile, over the samples, of how far it moves from its planned value. The
levels are measured at one plan and used for the next, so nothing is proved. `calibrate` takes its
candidates from here, and tests them on other samples.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.opt import TerminationCondition as Condition

from .._components.inventory import objective_of, variables_of
from .._components.measure import Measured, Standing, free_variables
from .._components.random_vector import expectation_of, store_of
from .._components.requests import Row, by_constraint
from .._errors import about
from .._pyomo.components import poke, values_poked
from .._types import Array
from .._uncertainty.contents import ADDED_COST
from .._uncertainty.derivation import Derivation
from .._uncertainty.outcomes import Outcomes
from .._uncertainty.stand_ins import StandIns, Wanted, standing_in
from ..methods._steady_quantiles import at_ranks, near_rank, rank_for_each, steady_quantiles
from .outcome import Outcome, Task
from .pilot_trials import Solve, normal_k

# Up to so many limits, all are in every solve. Beyond it, those with room for less than two levels.
_FEW_LIMITS = 200
_HALVINGS = 3
_LEAST_RANK = 0.3  # for when the samples without a solution use up a rank


class Iteration:
    """The solves of one nonlinear model. Use it inside `values_restored`.

    Attributes:
        levels: Those of the last solve that had a solution.
        is_ruled: A mask of the limits whose margins depend on decisions, such as gains.
        unseen_cost: The part of its expected cost that only the simulation shows.
        unsolved: How many of the samples have no solution at its plan.
    """

    def __init__(
        self, model: BlockData, derivation: Derivation, rows: list[Row], task: Task, solve: Solve
    ) -> None:
        self._model, self._derivation, self._rows, self._solve = model, derivation, rows, solve
        self._task = replace(task, method=None, suffixes=task.suffixes | {"dual"})
        self.outcomes = Outcomes(derivation.new_simulation(), rows)
        self.spans = [span for _, span in by_constraint(rows)]
        self._sizes = np.array([span.stop - span.start for span in self.spans], dtype=int)
        alphas = np.array([block.alpha for block, _ in by_constraint(rows)])
        self._k = np.repeat(normal_k(alphas, self._sizes), self._sizes)
        self._is_held = np.full(len(rows), len(rows) <= _FEW_LIMITS)
        self._has_bound = np.zeros(len(rows), dtype=bool)
        self._chosen: dict[int, VarData] = {}
        self.levels, self.is_ruled = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        # How far each sample moves each limit at the present plan; and the levels and those before.
        self._changes: Array | None = None
        self._before: tuple[Array, Array] | None = None

    @contextmanager
    def values_restored(self) -> Iterator[None]:
        """Put the variables' values back after a `with` statement."""
        variables = variables_of(self._model)
        with values_poked(variables, [variable.value for variable in variables]):
            yield

    def first(self) -> Outcome:
        """Solve without the errors; and then on the linearisation, if it has rules to choose."""
        outcome = self._solve_with([], None)
        if outcome.values is None:
            return outcome
        with about(self._derivation.title):
            self.outcomes.simulation.read_plan()
        terms = self.outcomes.simulation.linearised.terms
        for variable in (decisions := free_variables(*(term.decision for term in terms))):
            self._chosen[id(variable)] = variable
            poke(variable, variable.value or 0.0)
        with about(self._derivation.title):
            self.outcomes.read_limits()
        if decisions:
            limits = self.outcomes.limits
            self._is_held |= limits.planned > -1e3 * limits.tolerance
            return self.solve_at(np.full(len(self._rows), np.nan))
        return self._simulated(outcome)

    def solve_at(self, levels: Array) -> Outcome:
        """Solve with these levels. If there is a plan, make it the present one and simulate it."""
        simulation, limits = self.outcomes.simulation, self.outcomes.limits
        self._is_held |= limits.planned + 2 * levels > -limits.tolerance
        places, jacobian = np.flatnonzero(self._is_held).tolist(), limits.jacobian()
        numbers = np.column_stack([levels, self._k, limits.tolerance])
        wanted = [
            Wanted(self._rows[i].inequality, simulation.slopes(jacobian, i), *numbers[i].tolist())
            for i in places
        ]
        outcome = self._solve_with(places, wanted)
        if outcome.values is None:
            return outcome
        if self._changes is not None:
            self._before = self.levels, self._changes
        self.levels = np.nan_to_num(levels)
        self._read_plan()
        return self._simulated(outcome)

    def advance(self, ranks: Array, steady: bool) -> Outcome:
        """Solve for the next plan, whose levels aim at these ranks. See `quantiles`.

        A level that has overshot is taken between its last two. If there is then no plan, the step
        from the last levels is halved.
        """
        levels = measured = self.quantiles(ranks, steady)
        if self._before is not None:
            gap, earlier = measured - self.levels, self._before[0]
            earlier_gap = self._quantiles_of(self._before[1], ranks, steady) - earlier
            has_overshot = (gap * earlier_gap < 0) & ~self.is_ruled
            share = np.divide(gap, gap - earlier_gap, out=np.zeros(len(gap)), where=has_overshot)
            levels = np.where(has_overshot, self.levels + share * (earlier - self.levels), measured)
        for _ in range(_HALVINGS):
            outcome = self.solve_at(levels)
            if outcome.values is not None or self._task.settings.seconds_left == 0:
                break
            levels = np.where(self.is_ruled, levels, (levels + self.levels) / 2)
        return outcome

    def _solve_with(self, places: list[int], wanted: list[Wanted] | None) -> Outcome:
        simulation = None if wanted is None else self.outcomes.simulation
        with (
            about(self._derivation.title),
            standing_in(self._derivation, simulation, wanted or []) as written,
        ):
            ruled = [places[i] for i in written.multipliers]
            self._k[ruled], self.is_ruled[ruled] = list(written.multipliers.values()), True
            multipliers = self._k[ruled] if ruled else None
            found = self._solve(self._model, replace(self._task, multipliers=multipliers))
            if found.values is None:
                return Outcome(found.condition, found.message, found.sense)
            outcome = self._for_the_model(found, written, places)
        for variable, number in zip(found.variables, found.values):
            self._chosen[id(variable)] = variable
            poke(variable, number)
        return outcome

    def _for_the_model(self, found: Outcome, written: StandIns, places: list[int]) -> Outcome:
        """Return the outcome with the duals of the stand-ins moved to the limits themselves."""
        suffixes = {name: found.suffix(name) for name in self._task.suffixes}
        duals = {id(part): dual for part, dual in suffixes["dual"]}
        duals |= {id(row.block): dual for row, dual in zip(found.rows, found.row_duals or ())}
        row_duals = np.zeros(len(self._rows))
        row_duals[places] = [duals.get(id(member), 0.0) for member in written.members]
        for name, numbers in suffixes.items():
            suffixes[name] = [
                pair for pair in numbers if pair[0].parent_block() is not written.holder
            ]
        return Outcome(
            Condition.locallyOptimal if found.is_optimal else found.condition,
            found.message,
            found.sense,
            values=[],
            objective=found.objective,
            rows=self._rows,
            row_duals=row_duals.tolist() if suffixes["dual"] else None,
            suffix=lambda name: suffixes.get(name, []),
        )

    def _read_plan(self) -> None:
        with about(self._derivation.title):
            self.outcomes.read_plan()

    def _simulated(self, outcome: Outcome) -> Outcome:
        """Simulate the present plan, and give the outcome its values and its expected cost."""
        vector, simulation = self._derivation.vector, self.outcomes.simulation
        samples, within = store_of(vector).samples, expectation_of(vector).within
        own, changes, added = self._derivation.objective, [], []
        cost = simulation.functions([(0 if own is None else own.expr, 0)])
        cost.read_plan(simulation.moving)
        with about(self._derivation.title):
            for moves, moved, is_solved in self.outcomes.changes(
                samples if within is None else samples.clip(*within.ranges)
            ):
                changes.append(moves)
                added.append(cost.changes(moved[:, is_solved])[0])
        self._changes, costs = np.hstack(changes), np.concatenate(added)
        self.unsolved, costs = len(samples) - len(costs), costs[np.isfinite(costs)]
        if (added_cost := self._derivation.block.component(ADDED_COST)) is not None:
            variable = added_cost[1]
            poke(variable, float(costs.mean()) if len(costs) else 0.0)
            self._chosen[id(variable)] = variable
        outcome.variables = list(self._chosen.values())
        outcome.values = [variable.value for variable in outcome.variables]
        solved, outcome.objective = outcome.objective, objective_of(self._model)
        self.unseen_cost = 0.0 if solved is None else outcome.objective - solved
        return outcome

    def violations(self) -> Array:
        """Count the samples that violate each constraint at the present plan."""
        assert self._changes is not None
        return self.outcomes.count(self._changes, [span.start for span in self.spans])

    def quantiles(self, ranks: Array, steady: bool) -> Array:
        """Return the levels at which the sample of each constraint's rank is on its limit.

        Rank 1 is the worst. With `steady`, the estimates are averaged to be less noisy.
        """
        assert self._changes is not None
        return self._quantiles_of(self._changes, ranks, steady)

    def _quantiles_of(self, changes: Array, ranks: Array, steady: bool) -> Array:
        is_finite = np.isfinite(changes)
        scores = np.where(is_finite, changes, 0)
        count = np.maximum(is_finite.sum(axis=1), 1)
        mean = scores.sum(axis=1) / count
        scores = np.where(is_finite, scores - mean[:, None], 0)
        std = np.sqrt(np.einsum("ij,ij->i", scores, scores) / count)
        scores /= np.where(std > 0, std, 1)[:, None]
        varies = std > self.outcomes.limits.tolerance
        own = np.repeat(self._ranks_for_each(ranks, scores, varies), self._sizes)
        own = np.maximum(own - (~is_finite).sum(axis=1), np.minimum(own, _LEAST_RANK))
        k = np.zeros(len(scores))
        for rank in np.unique(own[varies]).tolist():
            alike = varies & (own == rank)
            if steady:
                k[alike] = steady_quantiles(near_rank(scores[alike], rank))
            else:
                k[alike] = at_ranks(scores[alike], np.array([rank]))[:, 0]
        return np.where(varies | (np.abs(mean) > self.outcomes.limits.tolerance), mean + k * std, 0)

    def _ranks_for_each(self, ranks: Array, scores: Array, varies: Array) -> Array:
        """Lower a joint constraint's rank to that which each of its binding limits may have."""
        limits, ranks = self.outcomes.limits, ranks.astype(float)
        self._has_bound |= varies & (limits.planned + self.levels > -1e3 * limits.tolerance)
        for place, span in enumerate(self.spans):
            if len(binding := scores[span][self._has_bound[span]]) > 1:
                ranks[place] = rank_for_each(list(binding), ranks[place])
        return ranks

    def standing(self, levels: Array, leeway: Array | float = 0.0) -> Standing:
        """Return each limit at the present plan. `leeway` adds to what passes for round-off."""
        limits = self.outcomes.limits
        numbers = zip(limits.planned.tolist(), (limits.tolerance + leeway).tolist())
        zeros = np.zeros(len(self._derivation.vector))
        entries = list(range(len(zeros)))
        return Standing([Measured(entries, zeros, *own) for own in numbers], levels.tolist())
