"""The Pyomo model of a case, in its disguise."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.gdp import Disjunct, Disjunction
from pyomo.opt import OptSolver, SolverResults

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    Ellipsoid,
    Polytope,
    RandomVector,
    Recourse,
    expectation,
    methods,
    report,
)
from pyomo_ddcc._components.block import generated_of, is_rewritten
from pyomo_ddcc._solver import router
from pyomo_ddcc.methods._pilot import Pilot

from .case import Case
from .edits import Change, Edit
from .formulas import METHODS, RADIUS
from .problem import Chance, Piece, Row, Rules
from .regions import Array, BoxRegion, Data, EllipsoidRegion, PolytopeRegion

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
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        m.a = self._vector(problem.data, self._support())
        if problem.second is not None:
            m.b = self._vector(problem.second, None)
        self._expect(m.a, problem.data)
        self._add_variables()
        self._chances: list[DataDrivenChanceConstraint] = []
        m.row = pyo.Constraint(range(len(problem.rows)))
        for i, row in enumerate(problem.rows):
            if not row.in_balance:
                self._add_row(i, row)
        if problem.rules is not None:
            self._add_balance(problem.rules)
        for i, chance in enumerate(problem.chances):
            self._add_chance(i, chance)
        self._add_objective()

    def apply(self, edit: Edit) -> None:
        m, i = self.pyomo, edit.index
        match edit.change:
            case Change.BOUND:
                self._x[i].setub(self._in_model_units(i, edit.value))
            case Change.FIX:
                self._x[i].fix(self._in_model_units(i, edit.value))
            case Change.UNFIX:
                self._x[i].unfix()
            case Change.DEACTIVATE_ROW:
                m.row[i].deactivate()
            case Change.DEACTIVATE_CHANCE:
                self._chances[i].deactivate()
            case Change.SAMPLES:
                self._update(m.a, edit.result.data, int(edit.value))
            case Change.SECOND_SAMPLES:
                self._update(m.b, edit.result.second, int(edit.value))
            case Change.GROUP | Change.WITHIN:
                self._expect(m.a, edit.result.data)
            case _:
                m.setting[edit.change.name, i] = edit.value

    def point(self) -> Array:
        """The loaded point in well-scaled units, with NaN for a variable that has no value."""
        values = np.array([variable.value for variable in self._x], dtype=float)
        return values / self._disguise.variable_scales - self._disguise.shifts

    def slack(self) -> float:
        return (self.pyomo.slack.value or 0.0) if self._disguise.penalty else 0.0

    @contextmanager
    def integers_fixed(self, point: Array) -> Iterator[None]:
        """At this point of the problem, as one fixes them to get duals."""
        pairs = [(self._x[j], point[j]) for j in np.flatnonzero(self._problem.integer)]
        pairs = [(v, round(self._in_model_units(v.index(), x))) for v, x in pairs if not v.fixed]
        for chance in self._problem.chances:
            if chance.in_disjunct:
                is_off = round(point[chance.switch])
                pairs += zip(
                    (d.binary_indicator_var for d in self.pyomo.mode.values()), (1 - is_off, is_off)
                )
        for variable, number in pairs:
            variable.fix(number)
        yield
        for variable, _ in pairs:
            variable.unfix()

    def solve(self, solver: OptSolver, seconds: float) -> SolverResults:
        """Note the pilots on the way, since the model keeps none from a solve that fails."""
        with mock.patch.object(router, "in_force", wraps=router.in_force) as spy:
            results = solver.solve(self.pyomo, timelimit=seconds)
        self._pilots = spy.call_args.args[0] if spy.called else {}
        return results

    def pilots(self, emitted: bool = False) -> dict[int, Pilot]:
        """By the constraint's place: those of the last solve, or of the emitted rows."""
        found = {}
        for i, block in enumerate(self._chances):
            generated = generated_of(block)
            is_emitted = generated is not None and (emitted or is_rewritten(block))
            pilot = generated.pilot if is_emitted else self._pilots.get(block)
            if block.active and pilot is not None:
                found[i] = pilot
        return found

    def plain_rows(self) -> list[ConstraintData]:
        rows = self._problem.rows
        return [own for i, own in self.pyomo.row.items() if own.active and not rows[i].in_balance]

    def prices(self) -> tuple[dict[tuple[str, int], float], Array] | None:
        """In the problem's units: the dual of each limit, and each variable's reduced cost."""
        m, disguise = self.pyomo, self._disguise
        unit = disguise.sense / pyo.value(self._objective_scale)
        duals = {
            (f"row[{i}]", 0): m.dual.get(row, np.nan) * disguise.row_scales[i] * unit
            for i, row in m.row.items()
            if row.active
        }
        table = report(m, detail=True)["dual"] if any(c.active for c in self._chances) else {}
        for i, (own, chance) in enumerate(zip(self._chances, self._problem.chances)):
            if own.name in table:
                found = table[own.name].to_numpy() * disguise.chance_scales[i] * unit
                found = [found[1], -found[0]] if chance.is_range else found
                duals.update(((f"chance{i}", place), dual) for place, dual in enumerate(found))
        costs = np.array([m.rc.get(variable, 0.0) for variable in self._x])
        if np.isnan(list(duals.values())).any():
            return None
        return duals, costs * disguise.variable_scales * unit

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

    def _vector(self, data: Data, support: Box | Polytope | Ellipsoid | str | None) -> RandomVector:
        samples = data.samples * self._disguise.column_scales
        return RandomVector(samples, support, window=data.window, groups=data.groups)

    def _update(self, vector: RandomVector, data: Data, count: int) -> None:
        groups = None if data.groups is None else data.groups[-count:]
        vector.update(data.samples[-count:] * self._disguise.column_scales, groups)

    def _expect(self, vector: RandomVector, data: Data) -> None:
        box, scales = data.within, self._disguise.column_scales
        within = box and Box((box.middle - box.half) * scales, (box.middle + box.half) * scales)
        vector.expect(within, data.group)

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
        m.x, m.integer_range = pyo.Var(range((~problem.in_rules).sum())), pyo.ConstraintList()
        self._x = list(m.x.values())
        if problem.rules is not None:
            m.y = Recourse(range(len(problem.rules.places)), on=m.a)
            self._x += [v for y in m.y.values() for v in (y.constant, *y.gain.values())]
        for j, variable in enumerate(self._x):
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
        else:
            m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def _combination(self, coefficients: list[Expression], noisy: bool = False) -> Expression:
        """coefficients'x. If it is `noisy`, zeros may become round-off."""
        total: Expression = 0.0
        for j, coefficient in enumerate(coefficients):
            if isinstance(coefficient, float) and coefficient == 0:
                if not (noisy and self._disguise.round_off[j]):
                    continue
                coefficient = _ROUND_OFF * (-1) ** j
            total = total + coefficient / self._scales[j] * self._x[j]
            if self._shifts[j]:
                total = total - coefficient * self._shifts[j]
        return total

    def _lift(self, switch: int | None) -> Expression:
        if switch is None:
            return 0.0
        return self._disguise.big_m * (self._x[switch] - self._shifts[switch])

    def _add_row(self, i: int, row: Row) -> None:
        first, *rest = row.linear.tolist()
        # Round-off would be a true constraint in an equality that has nothing else, and in a row
        # that fixed variables meet exactly.
        is_settled = set(np.flatnonzero(row.linear)) <= set(self._problem.fixed)
        noisy = not (row.equality and row.limit == 0) and not is_settled
        body = self._combination([self._number(Change.ROW_COEFFICIENT, i, first), *rest], noisy)
        if row.curvature is not None:
            body = body + sum(self._combination(line) ** 2 for line in row.curvature.tolist())
        scale = float(self._disguise.row_scales[i])
        body = scale * (body - self._lift(row.switch))
        limit = scale * self._number(Change.ROW_LIMIT, i, row.limit)
        self.pyomo.row[i] = body == limit if row.equality else body <= limit

    def _left_side(self, piece: Piece, gain: Expression, on_second: bool) -> Expression:
        plain, rules = ~self._problem.in_rules, self._problem.rules
        total = self._combination((piece.linear * plain).tolist(), noisy=True)
        for k in np.flatnonzero((piece.slopes * plain).any(axis=1) | (piece.offsets != 0)).tolist():
            g = self._combination((piece.slopes[k] * plain).tolist()) + float(piece.offsets[k])
            entry = (self.pyomo.b if on_second else self.pyomo.a)[k]
            total = total + entry * (gain / float(self._disguise.column_scales[k]) * g)
        return total if rules is None else total + self._reactions(piece.linear[rules.places[:, 0]])

    def _reactions(self, weights: Array) -> Expression:
        """weights'y, in the problem's units."""
        scales = self._disguise.variable_scales[self._problem.rules.places[:, 0]]
        return sum(w * y for w, y in zip((weights / scales).tolist(), self.pyomo.y.values()) if w)

    def _entry(self, k: int, on_second: bool = False) -> Expression:
        return (self.pyomo.b if on_second else self.pyomo.a)[k] / float(
            self._disguise.column_scales[k]
        )

    def _add_balance(self, rules: Rules) -> None:
        row, scale = self._problem.rows[rules.first_row], self._disguise.row_scales[rules.first_row]
        body = self._combination((row.linear * ~self._problem.in_rules).tolist())
        body += self._reactions(rules.weights)
        body += sum(c * self._entry(k) for k, c in enumerate(rules.inflow.tolist()) if c)
        self.pyomo.row[rules.first_row] = float(scale) * body == float(scale * row.limit)

    def _as_recourse(
        self, i: int, chance: Chance, sides: list[Expression], scale: float
    ) -> list[Expression]:
        m, places = self.pyomo, range(len(sides))
        vector = m.b if chance.on_second else m.a
        on = {
            j: [vector[k] for k in np.flatnonzero(chance.pieces[j].entries).tolist()]
            for j in places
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
        relief = 0.0 if chance.in_disjunct else self._lift(chance.switch)
        if i == 0 and self._disguise.penalty:
            relief = relief + self.pyomo.slack
        sides = [self._left_side(piece, gain, chance.on_second) for piece in chance.pieces]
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
        host = self._disjunct(chance.switch) if chance.in_disjunct else self.pyomo
        host.add_component(f"chance{i}", constraint)
        self._chances.append(constraint)

    def _disjunct(self, switch: int) -> Disjunct:
        """The one that is chosen unless the switch is 1."""
        m = self.pyomo
        if m.component("mode") is None:
            m.mode = Disjunct(["on", "off"])
            m.choice = Disjunction(expr=list(m.mode.values()))
            m.link = pyo.Constraint(expr=m.mode["off"].binary_indicator_var == self._x[switch])
        return m.mode["on"]

    def _add_objective(self) -> None:
        m, problem, disguise = self.pyomo, self._problem, self._disguise
        costs = [self._number(Change.COST, j, cost) for j, cost in enumerate(problem.cost)]
        total = self._combination(costs, noisy=True) + disguise.constant
        noise: Expression = 0.0  # its mean is zero
        if disguise.expected:
            noise = (m.a[0] - m.a.mean[0]) / float(disguise.column_scales[0])
        for j in np.flatnonzero(problem.weights).tolist():
            miss = self._x[j] - self._in_model_units(j, problem.targets[j])
            square = (miss + self._scales[j] * noise) ** 2 - (self._scales[j] * noise) ** 2
            total = total + float(problem.weights[j]) / self._scales[j] ** 2 * (
                square if disguise.expected else miss**2
            )
        if disguise.expected:
            total = expectation(total + noise * self._combination(problem.cost[::-1].tolist()))
        if problem.rules is not None:
            total = total + expectation(self._reactions(problem.rules.prices))
        for k, prices in enumerate(
            () if problem.second is None else problem.second_prices.tolist()
        ):
            total = total + expectation(self._entry(k, on_second=True) * self._combination(prices))
        if disguise.penalty:
            total = total + disguise.penalty * m.slack
        self._objective_scale = self._number(Change.OBJECTIVE_SCALE, 0, disguise.objective_scale)
        m.objective = pyo.Objective(
            expr=disguise.sense * self._objective_scale * total,
            sense=pyo.minimize if disguise.sense == 1 else pyo.maximize,
        )
