"""A problem written by hand, with a `Recourse` for each state and rule, and with balances."""

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_ddcc import DataDrivenChanceConstraint, Recourse, expectation

from ..regions import Array
from .model import Model, Reader
from .problem import Problem
from .response import Limit, moving_quantities, moving_rows


class RecourseModel(Model):
    """Each row's first coefficient and upper end are parameters, through which edits are made."""

    def __init__(self, rng: Generator, problem: Problem) -> None:
        super().__init__(rng, problem)
        m, states = self.pyomo, np.flatnonzero(moving_quantities(problem)[1]).tolist()
        self._seen = {state: [(column,) for column in range(problem.width)] for state in states}
        self._seen |= {rule.variable: rule.signals() for rule in problem.rules if rule.columns}
        for place in range(len(problem.quantities)):
            if place in self._seen:
                m.add_component(f"y{place}", Recourse(on=self._signals(self._seen[place])))
            else:
                self._declare(place)
        m.high, m.plan = pyo.Param(pyo.Any, mutable=True), pyo.ConstraintList()
        self._joined: list[NumericValue] = []
        for place in range(len(problem.rows)):
            self._write_row(place)
        if self._joined:
            m.joint = self._by_chance(self._joined)
            self._joined = []
        m.objective = pyo.Objective(expr=expectation(self._cost(self._outcome)), sense=self._sense)

    def point(self) -> Array:
        places = range(len(self.problem.quantities))
        rules = [rule.variable for rule in self.problem.rules if rule.columns]
        parts = [*map(self._planned, places), *(gain for i in rules for gain in self._gains(i))]
        return np.array([1, *(pyo.value(part, exception=False) for part in parts)], dtype=float)

    def expected_cost(self) -> float:
        return pyo.value(self.pyomo.objective) / self._cost_scale

    def _recourse(self, place: int) -> Recourse:
        return self.pyomo.component(f"y{place}")

    def _gains(self, place: int) -> list[NumericValue]:
        labels = [own[0] if len(own) == 1 else "on[0]" for own in self._seen[place]]
        return [self._recourse(place).gain[label] / self._scales[place] for label in labels]

    def _planned(self, place: int) -> NumericValue:
        if place not in self._seen:
            return super()._planned(place)
        origins = [sum(map(self._origin, signal)) for signal in self._seen[place]]
        terms = [gain * origin for gain, origin in zip(self._gains(place), origins)]
        return self._recourse(place).constant / self._scales[place] + sum(terms)

    def _outcome(self, place: int) -> NumericValue:
        if place in self._seen:
            return self._recourse(place) / self._scales[place]
        return self._planned(place) + self._error(place)

    def _chance_constraint(self, limit: Limit) -> BlockData | None:
        return self.pyomo.component(_name_of(limit))

    def _by_chance(self, sides: NumericValue | list[NumericValue]) -> DataDrivenChanceConstraint:
        method = self.problem.features.method
        return DataDrivenChanceConstraint(expr=sides, alpha=self.problem.alpha, method=method)

    def _write_row(self, place: int) -> None:
        m, row, moves = self.pyomo, self.problem.rows[place], moving_rows(self.problem)[place]
        self._row_scales[place] = self._scale()
        self._edit_row(place)
        if row.is_equality:
            body = self._body(place, self._outcome if moves else self._planned)
            self._component(row.kind, lambda: pyo.Constraint(pyo.Any))[place] = body == 0
            return
        for limit in (Limit(place, sign) for sign in row.ends()):
            if not moves or self.problem.limits_bind_plan:
                m.plan.add(self._side(limit, self._planned))
            if moves and self.problem.features.joint:
                self._joined.append(self._side(limit, self._outcome))
            elif moves:
                m.add_component(_name_of(limit), self._by_chance(self._side(limit, self._outcome)))

    def _edit_row(self, place: int) -> None:
        row = self.problem.rows[place]
        self.pyomo.number[place], self.pyomo.high[place] = row.linear[row.first], row.high

    def _body(self, place: int, read: Reader) -> NumericValue:
        row = self.problem.rows[place]
        first = self.pyomo.number[place] * read(row.first)
        return self._row_scales[place] * (first + self._rest(row, read))

    def _side(self, limit: Limit, read: Reader) -> NumericValue:
        body, scale = self._body(limit.row, read), self._row_scales[limit.row]
        if limit.sign > 0:
            return body <= scale * self.pyomo.high[limit.row]
        return body >= scale * self.problem.rows[limit.row].low


def _name_of(limit: Limit) -> str:
    return f"{'upper' if limit.sign > 0 else 'lower'}{limit.row}"
