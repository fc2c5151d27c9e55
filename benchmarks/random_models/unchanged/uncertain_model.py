"""A problem as an untidy deterministic Pyomo model, with an `Uncertainty` added."""

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_ddcc import Uncertainty

from ..regions import Array
from .model import Model
from .problem import Problem, Role, Rule
from .response import Limit


class UncertainModel(Model):
    def __init__(self, rng: Generator, problem: Problem) -> None:
        super().__init__(rng, problem)
        self._bounds: set[int] = set()  # the rows that are written as a variable's bounds
        for place, quantity in enumerate(problem.quantities):
            self._declare(place)
            if quantity.fixed and rng.random() < 0.5:
                self._member(place).unfix()
                self._member(place).bounds = (self._scaled_value(place),) * 2
        for place in rng.permutation(len(problem.rows)).tolist():
            self._write_row(place)
        self.pyomo.objective = pyo.Objective(expr=self._cost(self._planned), sense=self._sense)
        self.pyomo.risk = self._uncertainty()

    def point(self) -> Array:
        plan = [self._planned_value(place) for place in range(len(self.problem.quantities))]
        table, gains = self.pyomo.risk.rules(), []
        for rule in self.problem.rules:
            name, scale = self._member(rule.variable).name, self._scales[rule.variable]
            for label in ["on[0]"] if rule.on_total else rule.columns:
                is_fixed = self.problem.quantities[rule.variable].fixed
                gains.append(0.0 if is_fixed else table.loc[name, label] / scale)
        return np.array([1, *plan, *gains], dtype=float)

    def expected_cost(self) -> float:
        return pyo.value(self.pyomo.risk.expected) / self._cost_scale

    def _planned_value(self, place: int) -> float:
        value = self._member(place).value
        return np.nan if value is None else value / self._scales[place]

    def _outcome(self, place: int) -> NumericValue:
        return self._planned(place)

    def _chance_constraint(self, limit: Limit) -> BlockData | None:
        side = self.pyomo.risk.component("upper" if limit.sign > 0 else "lower")
        original = self._original(limit.row)
        own = None if side is None else side.find_component(original.parent_component().name)
        return own[original.index()] if own is not None and original.index() in own else None

    def _original(self, place: int) -> ComponentData:
        row = self.problem.rows[place]
        return (
            self._member(row.first) if place in self._bounds else self._component(row.kind)[place]
        )

    def _uncertainty(self) -> Uncertainty:
        problem = self.problem
        targets = dict.fromkeys(error.target for error in problem.errors)
        planned = [i for i, own in enumerate(problem.quantities) if own.role is Role.PLANNED]
        return Uncertainty(
            [(self._member(i), self._scales[i] * self._error(i)) for i in targets],
            react=list(map(self._reaction, problem.rules)),
            planned=list(map(self._member, planned)),
            exempt=[self._original(i) for i, row in enumerate(problem.rows) if row.exempt],
            alpha=problem.alpha,
            method=problem.features.method,
            joint=problem.features.joint,
        )

    def _reaction(self, rule: Rule) -> ComponentData | tuple[ComponentData, list[NumericValue]]:
        variable, signals = self._member(rule.variable), rule.signals()
        return (
            variable if len(signals) == self.problem.width else (variable, self._signals(signals))
        )

    def _write_row(self, place: int) -> None:
        row = self.problem.rows[place]
        is_rated = row.kind == "rated" and self._component("rating").ctype is pyo.Param
        if (row.kind == "bound" or is_rated) and self._rng.random() < 0.75:
            self._bounds.add(place)
            self._row_scales[place] = self._scales[row.first]
            self._set_bounds(place)
            return
        self._row_scales[place] = self._scale()
        if self._rng.random() < 0.5:
            self.pyomo.number[place] = row.linear[row.first]
        self._component(row.kind, lambda: pyo.Constraint(pyo.Any))[place] = self._relation(place)

    def _edit_row(self, place: int) -> None:
        row = self.problem.rows[place]
        if place in self._bounds:
            self._set_bounds(place)
        elif place in self.pyomo.number and row.kind != "bound":
            self.pyomo.number[place] = row.linear[row.first]
        else:
            self._original(place).set_value(self._relation(place))

    def _set_bounds(self, place: int) -> None:
        row = self.problem.rows[place]
        variable, scale = self._member(row.first), self._scales[row.first]
        if row.kind == "rated":
            variable.setub(scale * self._planned(list(row.linear)[1]))
            return
        if row.low == 0:
            variable.domain = pyo.NonNegativeReals
        else:
            variable.setlb(scale * row.low)
        if np.isfinite(row.high):
            variable.setub(scale * row.high)

    def _relation(
        self, place: int
    ) -> NumericValue | tuple[float | None, NumericValue, float | None]:
        row, scale, numbers = self.problem.rows[place], self._row_scales[place], self.pyomo.number
        weight = numbers[place] if place in numbers else row.linear[row.first]
        first, rest = weight * self._planned(row.first), self._rest(row, self._planned)
        low, high = (scale * row.ends()[s] if s in row.ends() else None for s in (-1, 1))
        if not row.is_equality or self._rng.random() < 0.2:
            return low, scale * (first + rest), high
        return scale * first + scale * rest == high
