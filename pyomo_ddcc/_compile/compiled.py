"""A model read into a table, and the test of whether that reading still holds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr.relational_expr import EqualityExpression

from .._components.chance_constraint import ChanceConstraintData
from .._components.requests import Request, rows_of
from .._components.table import Table
from .._components.terms import NotQuadratic, Terms
from .._components.walk import Inventory
from .._errors import DDCCError
from .._forms.curvature import is_semidefinite, quadratic_form
from .._stats.labels import Array
from .._stats.summary import square_root
from ..methods._base import Method

OBJECTIVE = 0  # its place in the table


class NotConic(Exception):
    """The model is beyond Clarabel and HiGHS; the message says where."""


@dataclass(eq=False)
class Group:
    """The rows that share a request."""

    request: Request
    rows: Array  # their places among all rows
    g: Array  # the table's expressions, a row each
    h: Array
    twin: Array  # the first member with the same g up to its sign, which can share its cone


class Compiled:
    def __init__(self, inventory: Inventory, method: Method | None) -> None:
        self.method = method
        self.table = table = Table()
        self.equalities: list[int] = []
        self.inequalities: list[int] = []  # each at most zero
        self.origins: dict[int, tuple[Any, Any, Any]] = {}  # the constraint and its two sides
        self.cones: list[list[int]] = []
        self._cone_heads: list[int] = []  # columns taken to be nonnegative
        self.rows = rows_of(inventory.chance, method)
        self._held, self._settings = _signature(inventory)
        self._read_objective(inventory.objectives)
        for constraint in inventory.constraints:
            self._read_constraint(constraint)
        self._read_chance_rows()
        table.close()
        self._refuse_outputs()
        self._drop_infinite_limits()
        self.ordinary = np.array(self.equalities + self.inequalities, dtype=np.intp)
        # Each is broken by a positive value, and by a value of this sign.
        self.ordinary_signs = np.repeat([-1.0, 1.0], [len(self.equalities), len(self.inequalities)])
        self._bounds: list[Any] = []
        self.bounds_version = 0
        self._read_bounds()

    def refresh(self, inventory: Inventory, method: Method | None) -> bool:
        """Take in new numbers. False if the model has to be compiled again."""
        held, settings = _signature(inventory)
        if method is not self.method or settings != self._settings or len(held) != len(self._held):
            return False
        if list(map(id, held)) != list(map(id, self._held)):
            return False
        try:
            if not self.table.refresh():
                return False
            self._read_bounds()
        except (NotQuadratic, NotConic):
            return False
        return True

    def _read(self, plus: Any, minus: Any, part: Any) -> Terms:
        try:
            return self.table.reader.read(plus, minus)
        except NotQuadratic:
            raise NotConic(f"'{part.name}' is nonlinear") from None
        except DDCCError as error:
            raise error.about(f"'{part.name}'") from None

    def _read_objective(self, objectives: list[Any]) -> None:
        """As one to minimise."""
        self.sense, self.quadratic = 1, None
        if not objectives:
            self.table.add({})
            return
        objective = objectives[0]
        self.sense = int(objective.sense)
        source = (objective.expr, 0) if self.sense > 0 else (0, objective.expr)
        terms = self._read(source[0], source[1], objective)
        if self.table.reader.saw_product:
            products = {key: c for key, c in terms.items() if isinstance(key, tuple)}
            separable = all(i == j and c >= 0 for (i, j), c in products.items())
            if not (separable or is_semidefinite(quadratic_form(products)[1])):
                raise NotConic(f"'{objective.name}' is quadratic but not convex")
            self.quadratic = products
        self.table.add(terms, source)

    def _read_constraint(self, constraint: Any) -> None:
        relation = constraint.expr
        args = relation.args
        is_equality = isinstance(relation, EqualityExpression)
        if len(args) == 3 and constraint.equality:
            args, is_equality = args[1:], True
        for sides in zip(args, args[1:]):
            if sides[0] is None or sides[1] is None:
                continue
            terms = self._read(*sides, constraint)
            if self.table.reader.saw_product:
                if is_equality or not self._read_cone(terms):
                    raise NotConic(f"'{constraint.name}' is quadratic but not convex")
                continue
            index = self.table.add(terms, sides)
            (self.equalities if is_equality else self.inequalities).append(index)
            self.origins[index] = (constraint, *sides)

    def _read_cone(self, terms: Terms) -> bool:
        """x'Qx + l(x) <= 0 with Q semidefinite, or a sum of squares below a variable's square."""
        columns, matrix = quadratic_form(terms)
        linear = {key: c for key, c in terms.items() if not isinstance(key, tuple)}
        head = int(matrix.diagonal().argmin())
        if matrix[head, head] < 0 and not any(linear.values()):
            edges = [{columns[head]: math.sqrt(-matrix[head, head])}]
            self._cone_heads.append(columns[head])
            matrix[head, head] = 0
        else:
            # ||Lx||^2 <= -l  is  ||(Lx, s/2 + l/2s)|| <= s/2 - l/2s,  for any s > 0.
            s = math.sqrt(abs(linear.get(0, 0.0))) or 1.0
            edges = [{key: sign * c / (2 * s) for key, c in linear.items()} for sign in (-1, 1)]
            for edge in edges:
                edge[0] = edge.get(0, 0.0) + s / 2
        if not is_semidefinite(matrix):
            return False
        used = np.flatnonzero(matrix.diagonal())
        root = square_root(matrix[np.ix_(used, used)]) if len(used) else np.zeros((0, 0))
        edges += [{columns[j]: c for j, c in zip(used, row) if c} for row in root]
        self.cones.append([self.table.add(edge) for edge in edges])
        return True

    def _read_chance_rows(self) -> None:
        table, reader = self.table, self.table.reader
        members: dict[Request, list[tuple[int, int, int]]] = {}
        first_with: dict[Any, int] = {}
        for place, (block, inequality, request) in enumerate(self.rows):
            group = members.setdefault(request, [])
            pattern: list[Any] = []
            volatile = False
            for part in (*inequality.g, inequality.h):
                terms = self._read(part, 0, block)
                if reader.saw_product:
                    raise NotConic(f"'{block.name}' is nonlinear")
                index = table.add(terms, (part, 0))
                if len(pattern) < len(inequality.g):
                    pattern.append(terms)
                    volatile |= reader.saw_input
            twin = len(group)
            if not volatile:
                twin = first_with.setdefault((request, *_up_to_sign(pattern)), twin)
            group.append((place, index, twin))
        self.groups = []
        for request, group in members.items():
            rows, h, twins = np.array(group).T
            g = h[:, None] + np.arange(-len(request.entries), 0)
            self.groups.append(Group(request, rows, g, h, twins))

    def _refuse_outputs(self) -> None:
        for component in {id(c := v.parent_component()): c for v in self.table.variables}.values():
            owner = component.parent_block()
            if isinstance(owner, ChanceConstraintData) and component.local_name in (
                "y",
                "auxiliary",
            ):
                raise NotConic(f"the model uses '{component.name}', a part of the reformulation")

    def _drop_infinite_limits(self) -> None:
        table = self.table
        odd = ~np.isfinite(table.coefficients)
        self.unlimited = np.zeros(table.count, dtype=bool)
        if not odd.any():
            return
        is_open = odd & (table.columns == 0) & (table.coefficients < 0)
        self.unlimited[table.owners[is_open]] = True
        limits = {*self.inequalities, *(h for group in self.groups for h in group.h.tolist())}
        for index in table.owners[odd].tolist():
            if index not in limits or (odd & ~is_open)[table.owners == index].any():
                raise DDCCError(f"{self._name_of(index)} has a NaN or infinite term. Correct it.")
        self.inequalities = [index for index in self.inequalities if not self.unlimited[index]]
        table.coefficients[is_open] = 0

    def _name_of(self, index: int) -> str:
        for group in self.groups:
            for place in group.rows[
                (group.h - len(group.request.entries) <= index) & (index <= group.h)
            ]:
                return self.rows[place].block._title()
        if index in self.origins:
            return f"Constraint '{self.origins[index][0].name}'"
        return "The objective" if index == OBJECTIVE else "A quadratic constraint"

    def _read_bounds(self) -> None:
        variables = self.table.variables
        bounds = [(*v.bounds, id(v.domain)) for v in variables]
        if bounds == self._bounds and self.bounds_version:
            return
        ends = np.array([(1.0, 1.0), *(pair[:2] for pair in bounds)], dtype=float)
        # Column 0, the constant, is a variable held at 1.
        self.lower = np.where(np.isnan(ends[:, 0]), -np.inf, ends[:, 0])
        self.upper = np.where(np.isnan(ends[:, 1]), np.inf, ends[:, 1])
        self.integers = [i for i, v in enumerate(variables) if not v.is_continuous()]
        for i in self.integers:
            if not variables[i].is_integer():
                raise DDCCError(
                    f"the domain of '{variables[i].name}' is neither an interval nor a range of "
                    "integers. Model the choice with binary variables."
                )
        if (self.lower[self._cone_heads] < 0).any():
            raise NotConic("a quadratic constraint is not convex")
        self._bounds = bounds
        self.bounds_version += 1


def _signature(inventory: Inventory) -> tuple[list[Any], list[Any]]:
    """The objects whose identity, and the numbers whose value, a compiled model rests on."""
    held = inventory.constraints + [constraint.expr for constraint in inventory.constraints]
    settings: list[Any] = [len(held)]
    for objective in inventory.objectives:
        held.append(objective.expr)
        settings.append(objective.sense)
    for block in inventory.chance:
        held += (block._inequalities(), block._method)
        settings += (block.alpha, block._epsilon)
    return held, settings


def _up_to_sign(parts: list[Terms]) -> list[Any]:
    sign = -1.0 if next((c for terms in parts for c in terms.values() if c), 0) < 0 else 1.0
    return [(*terms, *[sign * c for c in terms.values()]) for terms in parts]
