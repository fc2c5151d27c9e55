"""The Pyomo model of a case, in its disguise."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    Ellipsoid,
    Polytope,
    RandomVector,
    Recourse,
    expectation,
    methods,
)

from .case import Case
from .edits import Change, Edit
from .formulas import METHODS, RADIUS
from .problem import Chance, Piece, Row
from .regions import Array, BoxRegion, EllipsoidRegion, PolytopeRegion

Expression = NumericValue | float
_ROUND_OFF = 1e-17


class DisguisedModel:
    """`pyomo` is the model, and `apply` makes one of the case's edits to it."""

    def __init__(self, case: Case) -> None:
        problem, disguise = self._problem, self._disguise = case.problem, case.disguise
        self._scales, self._shifts = disguise.variable_scales.tolist(), disguise.shifts.tolist()
        self._edited = {(edit.change.name, edit.index) for edit in case.edits}
        m = self.pyomo = pyo.ConcreteModel()
        m.setting = pyo.Param(sorted(self._edited), mutable=True, initialize=0.0, domain=pyo.Reals)
        m.a = RandomVector(problem.data.samples * disguise.column_scales, self._support())
        self._add_variables()
        m.row = pyo.Constraint(range(len(problem.rows)))
        for i, row in enumerate(problem.rows):
            self._add_row(i, row)
        for i, chance in enumerate(problem.chances):
            self._add_chance(i, chance)
        self._add_objective()

    def apply(self, edit: Edit) -> None:
        m, i = self.pyomo, edit.index
        match edit.change:
            case Change.BOUND:
                m.x[i].setub(self._in_model_units(i, edit.value))
            case Change.FIX:
                m.x[i].fix(self._in_model_units(i, edit.value))
            case Change.UNFIX:
                m.x[i].unfix()
            case Change.DEACTIVATE_ROW:
                m.row[i].deactivate()
            case Change.DEACTIVATE_CHANCE:
                m.component(f"chance{i}").deactivate()
            case Change.SAMPLES:
                m.a.update(
                    edit.result.data.samples[-int(edit.value) :] * self._disguise.column_scales
                )
            case _:
                m.setting[edit.change.name, i] = edit.value

    def point(self) -> Array:
        """The loaded point in well-scaled units, with NaN for a variable that has no value."""
        values = np.array([variable.value for variable in self.pyomo.x.values()], dtype=float)
        return values / self._disguise.variable_scales - self._disguise.shifts

    def slack(self) -> float:
        return (self.pyomo.slack.value or 0.0) if self._disguise.penalty else 0.0

    def well_scaled(self, objective: float) -> float:
        """A value of the model's objective as one of the problem's."""
        disguise = self._disguise
        return objective * disguise.sense / pyo.value(self._objective_scale) - disguise.constant

    def _number(self, change: Change, index: int, value: float) -> Expression:
        """A mutable parameter if an edit will change the number, and else the number."""
        if (change.name, index) not in self._edited:
            return float(value)
        self.pyomo.setting[change.name, index] = float(value)
        return self.pyomo.setting[change.name, index]

    def _in_model_units(self, j: int, value: float) -> float:
        return self._scales[j] * (float(value) + self._shifts[j])

    def _support(self) -> Box | Polytope | Ellipsoid | str | None:
        scales, epsilon = self._disguise.column_scales, self._problem.data.epsilon
        match self._problem.data.region:
            case BoxRegion(middle, half):
                return Box((middle - half) * scales, (middle + half) * scales, epsilon)
            case PolytopeRegion(vertices):
                return Polytope(vertices * scales, epsilon)
            case EllipsoidRegion(middle, matrix):
                return Ellipsoid(middle * scales, matrix / np.outer(scales, scales), epsilon)
        return "learn" if self._problem.learns_support else None

    def _add_variables(self) -> None:
        m, problem, disguise = self.pyomo, self._problem, self._disguise
        m.x, m.integer_range = pyo.Var(range(problem.size)), pyo.ConstraintList()
        for j, variable in m.x.items():
            low, high = (self._in_model_units(j, end[j]) for end in (problem.lower, problem.upper))
            if problem.integer[j] and disguise.integer_bounds_as_rows:
                m.integer_range.add((low, variable, high))
                low, high = -math.inf, math.inf
            if problem.integer[j]:
                variable.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
            idle = disguise.stand_in * max(1, self._scales[j])
            variable.bounds = max(low, -idle), min(high, idle)
            if j in problem.fixed:
                variable.fix(self._in_model_units(j, problem.fixed[j]))
        if disguise.penalty:
            m.slack = pyo.Var(bounds=(0, None))

    def _combination(self, coefficients: list[Expression], noisy: bool = False) -> Expression:
        """coefficients'x. If it is `noisy`, zeros may become round-off."""
        total: Expression = 0.0
        for j, coefficient in enumerate(coefficients):
            if isinstance(coefficient, float) and coefficient == 0:
                if not (noisy and self._disguise.round_off[j]):
                    continue
                coefficient = _ROUND_OFF * (-1) ** j
            total = total + coefficient / self._scales[j] * self.pyomo.x[j]
            if self._shifts[j]:
                total = total - coefficient * self._shifts[j]
        return total

    def _lift(self, switch: int | None) -> Expression:
        if switch is None:
            return 0.0
        return self._disguise.big_m * (self.pyomo.x[switch] - self._shifts[switch])

    def _add_row(self, i: int, row: Row) -> None:
        first, *rest = row.linear.tolist()
        # Round-off that is all there is in an equality would be a true constraint.
        noisy = not (row.equality and row.limit == 0)
        body = self._combination([self._number(Change.ROW_COEFFICIENT, i, first), *rest], noisy)
        if row.curvature is not None:
            body = body + sum(self._combination(line) ** 2 for line in row.curvature.tolist())
        scale = float(self._disguise.row_scales[i])
        body = scale * (body - self._lift(row.switch))
        limit = scale * self._number(Change.ROW_LIMIT, i, row.limit)
        self.pyomo.row[i] = body == limit if row.equality else body <= limit

    def _left_side(self, piece: Piece, gain: Expression) -> Expression:
        total = self._combination(piece.linear.tolist(), noisy=True)
        for k in np.flatnonzero(piece.entries).tolist():
            g = self._combination(piece.slopes[k].tolist()) + float(piece.offsets[k])
            total = total + self.pyomo.a[k] * (gain / float(self._disguise.column_scales[k]) * g)
        return total

    def _as_recourse(
        self, i: int, chance: Chance, sides: list[Expression], scale: float
    ) -> list[Expression]:
        m, places = self.pyomo, range(len(sides))
        on = {
            j: [m.a[k] for k in np.flatnonzero(chance.pieces[j].entries).tolist()] for j in places
        }
        m.add_component(f"side{i}", side := Recourse(places, on=on))
        balances = {j: side[j] == scale * sides[j] for j in places}
        m.add_component(f"balance{i}", pyo.Constraint(places, rule=balances))
        return [side[j] / scale for j in places]

    def _add_chance(self, i: int, chance: Chance) -> None:
        scale = float(self._disguise.chance_scales[i])
        gain = self._number(Change.CHANCE_GAIN, i, chance.gain)
        limits: list[Expression] = [float(piece.limit) for piece in chance.pieces]
        limits[0] = self._number(Change.CHANCE_LIMIT, i, limits[0])
        relief = self._lift(chance.switch)
        if i == 0 and self._disguise.penalty:
            relief = relief + self.pyomo.slack
        sides = [self._left_side(piece, gain) for piece in chance.pieces]
        if chance.reacts:
            sides = self._as_recourse(i, chance, sides, scale)
        bodies = [scale * (side - relief) for side in sides]
        if chance.is_range:
            expr = (-scale * limits[1], bodies[0], scale * limits[0])
        else:
            expr = [body <= scale * limit for body, limit in zip(bodies, limits)]
        method = chance.method
        if chance.p:
            method = getattr(methods, method.title().replace("_", ""))(p=chance.p)
        elif METHODS[method].takes_radius:
            method = getattr(methods, method.title())(RADIUS)
        alpha = self._number(Change.ALPHA, i, chance.alpha)
        constraint = DataDrivenChanceConstraint(expr=expr, alpha=alpha, method=method)
        self.pyomo.add_component(f"chance{i}", constraint)

    def _add_objective(self) -> None:
        m, problem, disguise = self.pyomo, self._problem, self._disguise
        costs = [self._number(Change.COST, j, cost) for j, cost in enumerate(problem.cost)]
        total = self._combination(costs, noisy=True) + disguise.constant
        noise: Expression = 0.0  # its mean is zero
        if disguise.expected:
            noise = (m.a[0] - m.a.mean[0]) / float(disguise.column_scales[0])
        for j in np.flatnonzero(problem.weights).tolist():
            miss = m.x[j] - self._in_model_units(j, problem.targets[j])
            square = (miss + self._scales[j] * noise) ** 2 - (self._scales[j] * noise) ** 2
            total = total + float(problem.weights[j]) / self._scales[j] ** 2 * (
                square if disguise.expected else miss**2
            )
        if disguise.expected:
            total = expectation(total + noise * self._combination(problem.cost[::-1].tolist()))
        if disguise.penalty:
            total = total + disguise.penalty * m.slack
        self._objective_scale = self._number(Change.OBJECTIVE_SCALE, 0, disguise.objective_scale)
        m.objective = pyo.Objective(
            expr=disguise.sense * self._objective_scale * total,
            sense=pyo.minimize if disguise.sense == 1 else pyo.maximize,
        )
