"""What the two ways of writing a problem in Pyomo share: its data, units and untidiness."""

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_ddcc import Box, RandomVector, report, simulate

from ..regions import Array, BoxRegion
from .edits import NEW_SAMPLES, Edit
from .problem import Linear, Problem, Role, Row
from .response import Limit

#: Gives a quantity in well-scaled units, by its place.
Reader = Callable[[int], NumericValue]


class Model(ABC):
    """Members are found again by their names, so that a copy can take the model's place."""

    def __init__(self, rng: Generator, problem: Problem) -> None:
        self.problem, self._rng, features = problem, rng, problem.features
        self.pyomo = m = pyo.ConcreteModel()
        m.dual, m.area = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Block(["east", "west"])
        m.area["west"].plant = pyo.Block()
        m.number, m.named = pyo.Param(pyo.Any, mutable=True), pyo.Expression(pyo.Any)
        self._names: dict[str, str] = {}
        self._scales = [1.0 if own.binary else self._scale() for own in problem.quantities]
        self._row_scales: dict[int, float] = {}
        self._cost_scale = (-1 if features.maximise else 1) * self._scale(digits=2)
        self._sense = pyo.maximize if features.maximise else pyo.minimize
        data, has_support = problem.data, features.method == "covariance"
        support = _box(data.region) if has_support else None
        m.a = RandomVector(data.samples, support, window=data.window, groups=data.groups)
        m.a.expect(data.within and _box(data.within), data.group)

    @abstractmethod
    def point(self) -> Array:
        """The loaded solution, as the reference's x."""

    @abstractmethod
    def expected_cost(self) -> float:
        """The expected objective at the loaded solution, in well-scaled units."""

    @abstractmethod
    def _outcome(self, place: int) -> NumericValue:
        """What `simulate` takes for a quantity in well-scaled units."""

    @abstractmethod
    def _chance_constraint(self, limit: Limit) -> BlockData | None:
        """The limit's own chance constraint, if it has one."""

    @abstractmethod
    def _write_row(self, place: int) -> None:
        """Add a row to the model."""

    @abstractmethod
    def _edit_row(self, place: int) -> None:
        """Follow a change of a row's first coefficient or upper end."""

    def apply(self, edit: Edit) -> None:
        self.problem, place, data = edit.problem, edit.place, edit.problem.data
        if edit.kind == "samples":
            groups = None if data.groups is None else data.groups[-NEW_SAMPLES:]
            self.pyomo.a.update(data.samples[-NEW_SAMPLES:], groups)
        elif edit.kind == "row":
            self._write_row(place)
        elif edit.kind in ("coefficient", "bound"):
            self._edit_row(place)
        else:
            self._member(place).set_value(self._scaled_value(place))
            if edit.kind == "fix":
                self._member(place).fix()

    def clone(self) -> None:
        self.pyomo = self.pyomo.clone()

    def unpickle(self) -> None:
        self.pyomo = pickle.loads(pickle.dumps(self.pyomo))

    def outcomes(self, samples: Array) -> Array:
        quantities = {i: self._outcome(i) for i in range(len(self.problem.quantities))}
        return simulate(quantities, samples).to_numpy()

    def pieces(self) -> int:
        """The number of inequalities in the chance constraints, after a solve."""
        return len(report(self.pyomo, detail=True))

    def equality_duals(self) -> Array:
        """The cost of one more unit on each equality's right side, in well-scaled units."""
        rows = [(i, row) for i, row in enumerate(self.problem.rows) if row.is_equality]
        return np.array([self._dual(self._component(row.kind)[i], i) for i, row in rows])

    def limit_dual(self, limit: Limit) -> float | None:
        """The cost of one more unit of room, or None if it has no chance constraint of its own."""
        own = self._chance_constraint(limit)
        return None if own is None else limit.sign * self._dual(own, limit.row)

    def _dual(self, member: ComponentData, row: int) -> float:
        return self.pyomo.dual.get(member, math.nan) * self._row_scales[row] / self._cost_scale

    def _scale(self, digits: int = 4) -> float:
        return 10 ** self._rng.uniform(-digits, digits) if self.problem.features.scaled else 1.0

    def _scaled_value(self, place: int) -> float:
        return self.problem.quantities[place].value * self._scales[place]

    def _component(self, kind: str, make: Callable[[], Component] | None = None) -> Component:
        """The component of this name. The first call makes it, on some block."""
        m = self.pyomo
        if kind not in self._names:
            blocks = [m, m.area["east"], m.area["west"].plant]
            block = blocks[self._rng.integers(3) * self.problem.features.nested]
            block.add_component(kind, component := make())
            self._names[kind] = component.name
        return m.find_component(self._names[kind])

    def _member(self, place: int) -> ComponentData:
        return self._component(self.problem.quantities[place].kind)[place]

    def _declare(self, place: int) -> None:
        quantity, value = self.problem.quantities[place], self._scaled_value(place)
        may_be_variable = self.problem.features.fixed_data and self._rng.random() < 0.7
        if quantity.role is Role.DATUM and not may_be_variable:
            component = self._component(quantity.kind, lambda: pyo.Param(pyo.Any, mutable=True))
        else:
            component = self._component(quantity.kind, lambda: pyo.Var(pyo.Any, dense=False))
        if component.ctype is pyo.Param:
            component[place] = value
            return
        component[place].domain = pyo.Binary if quantity.binary else pyo.Reals
        if quantity.is_held:
            component[place].fix(value)

    def _planned(self, place: int) -> NumericValue:
        return self._member(place) / self._scales[place]

    def _error(self, target: int) -> NumericValue:
        """In well-scaled units."""
        terms = []
        for _, column, weight, factors in (e for e in self.problem.errors if e.target == target):
            error = self.pyomo.a[column] - self._origin(column)
            terms.append(weight * math.prod(map(self._planned, factors)) * error)
        return sum(terms)

    def _origin(self, column: int) -> NumericValue | float:
        forecast = self.problem.forecasts.get(column)
        return 0 if forecast is None else self._planned(forecast)

    def _signals(self, signals: list[tuple[int, ...]]) -> list[NumericValue]:
        return [sum(self.pyomo.a[column] for column in signal) for signal in signals]

    def _sum(self, linear: Linear, read: Reader) -> NumericValue | float:
        total = sum(weight * read(i) for i, weight in linear.items())
        if linear and self.problem.features.named_expressions and self._rng.random() < 0.5:
            self.pyomo.named[key := len(self.pyomo.named)] = total
            return self.pyomo.named[key]
        return total

    def _rest(self, row: Row, read: Reader) -> NumericValue | float:
        """A row's body without its first term."""
        rest = self._sum({i: weight for i, weight in row.linear.items() if i != row.first}, read)
        return rest + sum(weight * read(i) * read(j) for i, j, weight in row.products)

    def _cost(self, read: Reader) -> NumericValue:
        problem = self.problem
        priced = sum(weight * read(i) * read(j) for i, j, weight in problem.priced)
        squares = sum(self._sum(own, read) ** 2 for own in problem.squares)
        return self._cost_scale * (self._sum(problem.cost, read) + priced + squares)


def _box(region: BoxRegion) -> Box:
    return Box(region.middle - region.half, region.middle + region.half)
