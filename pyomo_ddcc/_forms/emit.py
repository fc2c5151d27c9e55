"""Writing planned rows as Pyomo variables and constraints, in one of the three forms.

quadratic  sum z^2 <= t^2, t >= 0
conic      sqrt(sum z^2 + s^2) - s <= t, which is smooth at zero and admits the apex
linear     a lifted polyhedron inside the cone
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Block, Constraint, PositiveIntegers, Reals, Var, sqrt
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    PowExpression,
    SumExpression,
)
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from .._components.chance_constraint import GUARDS
from .._components.nodes import is_constant
from .._components.requests import rows_of
from .._components.walk import outermost_disjunct
from .._conic.polyhedron import polyhedron
from .._errors import DDCCError
from .live import FrozenPool, LiveCeiling, LiveNumbers, LiveOffset, LivePool, Pool
from .plan import RowPlan, plan_rows
from .template import ONE, Rows, Template, template
from .units import dimensionless

FORMS = ("quadratic", "conic", "linear")
_SMOOTHING = 1e-5  # in the cone's units, so 1e-8 of the row's natural size
_UNIT = 1.0  # told by its identity from a frozen number that happens to be 1
_LONG = 8  # a coefficient with more terms is given a variable, not repeated in every row

_Row = list[tuple[int, Any]]  # columns with their coefficients


@dataclass(eq=False)
class Reformulation:
    """What a block remembers of being reformulated."""

    block: Any
    form: str
    tolerance: float
    scales: list[float]
    multipliers: list[float]
    pool: Pool | None = None
    outside: Any = None  # the block that holds the cones of a constraint in a disjunct

    def follow_update(self) -> None:
        """Build again, for a method with a row a sample."""
        block = self.block
        if block.parent_block() is None or not block.limit.active:
            return
        try:
            plans = plan_rows(rows_of([block], follow_alpha=True))
        except DDCCError:
            return  # the live parameters raise it again, if the model is solved like this
        Emitter(self.form, self.tolerance).emit(block, plans)


class Emitter:
    """One run of the transformation."""

    def __init__(self, form: str, tolerance: float, frozen: bool = False) -> None:
        self.form, self.tolerance, self._frozen = form, tolerance, frozen
        self._pools: dict[int, Pool] = {}
        self._numbers: dict[Any, LiveNumbers] = {}
        self._bound_rows: dict[Any, tuple[Template, list[list[_Row]]]] = {}

    def emit(self, block: Any, plans: list[RowPlan]) -> None:
        vector = block._vector()
        _clear(block)
        record = Reformulation(
            block,
            self.form,
            self.tolerance,
            [plan.scale for plan in plans],
            [plan.multiplier for plan in plans],
        )
        block.__dict__["_reformulation"] = record
        if vector is not None:
            if id(vector) not in self._pools:
                self._pools[id(vector)] = FrozenPool() if self._frozen else LivePool(vector)
            record.pool = self._pools[id(vector)]
            if any(plan.shape.points and not plan.row.inequality.has_constant_g for plan in plans):
                vector._dependents.append(record)
        record.outside = _block_outside_disjuncts(block)
        sink = _Sink(block if record.outside is None else record.outside)
        bodies, outputs = zip(*(self._row(plan, sink, record) for plan in plans))
        self._define_y(block, sink, plans, outputs)
        limit = _indexed(Constraint, block, "limit")
        for body in bodies:
            _append(limit, InequalityExpression((body, 0.0), False))

    def _row(self, plan: RowPlan, sink: "_Sink", record: Reformulation) -> tuple[Any, list[Any]]:
        """The body of the row that is at most zero, and the expressions of its y."""
        block, inequality, request = plan.row
        g, h = dimensionless(inequality) if plan.has_units else (inequality.g, inequality.h)
        terms = [h * (1 / plan.scale)]
        if record.pool is None or request.vector is None:
            return terms[0], []
        offset = LiveOffset(block, inequality, request, plan.scale)
        offset.multiplier = plan.multiplier
        if inequality.has_constant_g:
            return terms[0] + record.pool.new(offset), []
        offset.signs = [
            (part, sign)
            for part, sign in zip(inequality.g, plan.signs)
            if sign and not is_constant(part)
        ]
        if offset.signs or inequality.inlined:
            terms.append(record.pool.new(offset))
        pattern, (center, nonnegative, cone, margin, y) = self._rows_for(plan, record.pool)
        columns = [self._column(part, plan.stand_ins.get(i), sink) for i, part in enumerate(g)]
        terms.append(_sum(center[0], columns))
        columns += [sink.variable() for _ in range(pattern.width - pattern.size)]
        for row in nonnegative:
            if len(row) == 1:
                columns[row[0][0]].setlb(0)
            else:
                sink.at_least_zero(_sum(row, columns))
        start = 0
        for size in pattern.cone_sizes:
            members = [_as_variable(row, columns, sink) for row in cone[start : start + size]]
            self._cone(members[0], members[1:], sink)
            start += size
        total = _sum(margin[0], columns) * plan.multiplier
        if record.outside is not None:
            total = _bounded(total, plan, sink, record.pool)
        return SumExpression([*terms, total]), [_sum(row, columns) for row in y]

    def _rows_for(self, plan: RowPlan, pool: Pool) -> tuple[Template, list[list[_Row]]]:
        request = plan.row.request
        key = (request, plan.scale, plan.signs)
        if key not in self._bound_rows:
            if key[:2] not in self._numbers:
                self._numbers[key[:2]] = LiveNumbers(request, plan.scale, pool)
            live, pattern = self._numbers[key[:2]], template(plan.shape, plan.signs, nested=True)
            center = [
                (i, live.parameter(place, 1.0)) for i, place in enumerate(pattern.center.tolist())
            ]
            kinds = (pattern.nonnegative, pattern.cone, pattern.margin, pattern.y)
            self._bound_rows[key] = pattern, [[center], *(_bind(rows, live) for rows in kinds)]
        return self._bound_rows[key]

    @staticmethod
    def _column(part: Any, side: int | None, sink: "_Sink") -> Any:
        """A coefficient, or a variable that stands in for it."""
        if side is None and not (isinstance(part, SumExpression) and part.nargs() > _LONG):
            return part
        stand_in = sink.variable()
        if side:
            sink.at_least_zero(side * (stand_in - part))
        else:
            sink.equal(stand_in, part)
        return stand_in

    def _cone(self, head: Any, members: list[Any], sink: "_Sink") -> None:
        head._lb = 0
        head._value = 1.0  # off the apex, where the gradient vanishes
        if self.form == "linear":
            width = polyhedron(len(members), self.tolerance).width
            columns = [head, *members, *(sink.variable(0) for _ in range(width - 1 - len(members)))]
            for row in _shrunk(len(members), self.tolerance):
                sink.at_least_zero(
                    LinearExpression([MonomialTermExpression((c, columns[i])) for i, c in row])
                )
            return
        squares = [PowExpression((member, 2)) for member in members]
        if self.form == "quadratic":
            sink.add(
                InequalityExpression((SumExpression(squares), PowExpression((head, 2))), False)
            )
        else:
            sink.add(sqrt(SumExpression([*squares, _SMOOTHING**2])) - _SMOOTHING <= head)

    @staticmethod
    def _define_y(block: Any, sink: "_Sink", plans: list[RowPlan], outputs: Any) -> None:
        """The paper's y, in the constraint's own units: y[1] and y[2] for the first inequality."""
        definitions = {
            2 * i + j + 1: plan.scale * expression
            for i, (plan, pair) in enumerate(zip(plans, outputs))
            for j, expression in enumerate(pair)
        }
        if not definitions or sink.block is not block:
            return
        # An earlier y stays, since the user's own constraints may refer to it.
        y = block.component("y")
        if y is None:
            y = _indexed(Var, block, "y")
        for index, expression in definitions.items():
            sink.equal(y[index], expression)


@lru_cache(maxsize=64)
def _shrunk(entries: int, tolerance: float) -> list[list[tuple[int, float]]]:
    """The rows of the polyhedron, narrowed until it lies inside the cone."""
    rows, _, stretch = polyhedron(entries, tolerance)
    return [[(i, c / stretch if i == 0 else c) for i, c in row.items()] for row in rows]


class _Sink:
    """Collects a block's auxiliary variables and constraints, in `auxiliary` and `cones`."""

    def __init__(self, block: Any) -> None:
        self.block = block
        self._variables: Any = None
        self._constraints: Any = None

    def variable(self, lower: float | None = None) -> VarData:
        if self._variables is None:
            self._variables = _indexed(Var, self.block, "auxiliary")
        data = self._variables._data
        variable = data[len(data) + 1] = VarData(self._variables)
        variable._index, variable._domain, variable._lb = len(data), Reals, lower
        return variable

    def add(self, relation: Any) -> None:
        if self._constraints is None:
            self._constraints = _indexed(Constraint, self.block, "cones")
        _append(self._constraints, relation)

    def at_least_zero(self, body: Any) -> None:
        self.add(InequalityExpression((0.0, body), False))

    def equal(self, variable: Any, expression: Any) -> None:
        self.add(EqualityExpression((variable, expression)))


def _indexed(ctype: Any, block: Any, name: str) -> Any:
    """Indexed from 1 by a global set, since a set of its own would cost more than its members."""
    component = Var(PositiveIntegers, dense=False) if ctype is Var else Constraint(PositiveIntegers)
    block.add_component(name, component)
    return component


def _append(constraints: Any, relation: Any) -> None:
    data = constraints._data
    member = data[len(data) + 1] = ConstraintData(component=constraints)
    member._index, member._expr = len(data), relation


def _bind(rows: Rows, live: LiveNumbers) -> list[_Row]:
    bound: list[_Row] = [[] for _ in range(rows.count)]
    table = (rows.row, rows.column, rows.place, rows.sign)
    for row, column, place, sign in zip(*(array.tolist() for array in table)):
        fixed = _UNIT if sign == 1 else sign
        bound[row].append((column, fixed if place == ONE else live.parameter(place, sign)))
    return bound


def _sum(row: _Row, columns: list[Any]) -> Any:
    terms = [
        MonomialTermExpression((coefficient, columns[i]))
        if columns[i].__class__ is VarData
        else coefficient * columns[i]
        for i, coefficient in row
    ]
    return terms[0] if len(terms) == 1 else SumExpression(terms) if terms else 0.0


def _as_variable(row: _Row, columns: list[Any], sink: _Sink) -> Any:
    """Gurobi and CPLEX recognise a cone only over plain variables."""
    if len(row) == 1 and row[0][1] is _UNIT:
        return columns[row[0][0]]
    variable = sink.variable()
    sink.equal(variable, _sum(row, columns))
    return variable


def _bounded(margin: Any, plan: RowPlan, sink: _Sink, pool: Pool) -> Any:
    """The margin as one bounded variable, which big-M and the hull both need."""
    variable = sink.variable(0)
    sink.at_least_zero(variable - margin)
    _, inequality, request = plan.row
    ends = [compute_bounds_on_expr(part) for part in inequality.g]
    if not any(None in pair for pair in ends):
        reach = [max(map(abs, pair)) for pair in ends]
        variable.setub(pool.new(LiveCeiling(request, reach, plan.multiplier / plan.scale)))
    return variable


def _block_outside_disjuncts(block: Any) -> Any:
    """A cone inside a disjunct breaks big-M and the hull, so it goes beside the outermost."""
    disjunct = outermost_disjunct(block)
    if disjunct is None:
        return None
    host, outside = disjunct.parent_block(), Block()
    host.add_component(unique_component_name(host, "_ddcc_cones"), outside)
    return outside


def _clear(block: Any) -> None:
    earlier = block._reformulation
    for name in GUARDS if earlier is None else ("limit", "cones", "auxiliary"):
        if block.component(name) is not None:
            block.del_component(name)
    if earlier is None:
        return
    if earlier.outside is not None:
        earlier.outside.parent_block().del_component(earlier.outside)
    if (vector := block._vector()) is not None and earlier in vector._dependents:
        vector._dependents.remove(earlier)
