"""Writing planned rows as Pyomo variables and constraints, in one of the three forms.

quadratic  sum z^2 <= t^2, t >= 0
conic      sum z^2 / (t + s) <= t, t >= 0: a convex function, on which Ipopt reaches the apex
linear     a lifted polyhedron inside the cone
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from numbers import Real

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    PowExpression,
    SumExpression,
)
from pyomo.core.expr.relational_expr import InequalityExpression

from .._components.block import (
    ChanceConstraintData,
    generated_of,
    pilots_replaced,
    set_generated,
    title_of,
    vector_of,
)
from .._components.inventory import is_switched_off, set_owner
from .._components.nodes import leaves
from .._components.random_vector import (
    all_samples_of,
    dependents_of,
    expectation_of,
    reformulations_of,
    store_of,
)
from .._components.requests import Request, rows_of
from .._components.rewrites import refusal
from .._conic.polyhedron import polyhedron
from .._errors import DDCCError, listing
from .._pyomo.components import append_constraint, members, new_constraints, new_variables, poke
from .._pyomo.expressions import Expression
from ..methods._base import traits_of
from ..methods._pilot import Pilot
from .binaries import write_count
from .live import FrozenPool, Key, LiveLevel, LiveNumbers, LiveParameter, LivePool, Pool, lapsed
from .plan import RowPlan, plan_rows
from .premises import Premises
from .sink import Sink
from .switch import new_block_outside, switched
from .template import ONE, Rows, Template, template
from .units import dimensionless

FORMS = ("quadratic", "conic", "linear")
_SMOOTHING = 1e-5  # in the cone's units, so 1e-8 of the row's natural size
_UNIT = 1.0  # told by its identity from a frozen number that happens to be 1
_LONG = 8  # a coefficient with more terms is given a variable, not repeated in every row

_Row = list[tuple[int, Expression]]  # columns with their coefficients
_PlanKey = tuple[Request, float, tuple[int, ...]]  # a plan's request, scale and signs


@dataclass(eq=False)
class Reformulation:
    """The record of a block's generated rows, which checks that they still stand for it.

    It implements `Generated`, where its methods are described.
    """

    block: ChanceConstraintData
    form: str
    tolerance: float
    scales: list[float]
    multipliers: list[float]
    pool: Pool | None = None
    outside: BlockData | None = None  # it holds the rows of a constraint in a disjunct
    #: Each row with its relation as written, the limits last; and the data that they stood for.
    written: list[tuple[ConstraintData, Expression]] | None = None
    data: tuple[object, ...] | None = None

    is_the_truth: bool = False  # it counts as rewritten: in a copy, under `saa`
    premises: Premises | None = None  # earlier releases' pickles keep theirs in each row
    pilot: Pilot | None = None

    def evaluate(self, key: Key) -> float:
        """Return 0 while the rows stand for the constraint, and raise once they do not.

        The first limit row holds a live parameter with this value, so every solver triggers the
        check.
        """
        if is_switched_off(self.block):
            return 0.0
        if self.is_rewritten():
            self.refuse_if_outdated()
        if self.premises is not None and (change := self.premises.change()):
            raise lapsed(title_of(self.block), change)
        return 0.0

    def _written(self) -> list[tuple[ConstraintData, Expression]]:
        if self.written is None:  # the first release's pickles lack it
            holders = [self.block] if self.outside is None else [self.outside, self.block]
            found = [holder.component(name) for name in ("cones", "limit") for holder in holders]
            self.written = [
                (c, c.expr) for rows in found if rows is not None for c in members(rows)
            ]
            self.data = _data_of(self.block)
        return self.written

    def rows(self) -> list[ConstraintData]:
        return [row for row, _ in self._written()]

    def limits(self) -> list[ConstraintData]:
        return [row for row, _ in self._written()[-len(self.scales) :]]

    def is_rewritten(self) -> bool:
        if self.is_the_truth:
            return True
        return any(row.expr is not relation or not row.active for row, relation in self._written())

    def refuse_if_outdated(self) -> None:
        """Raise if the data have changed and the rewritten rows cannot follow them.

        Such rows cannot be built again, and some have lost their live parameters.
        """
        if self.data == _data_of(self.block)[: len(self.data or ())]:
            return
        vector = vector_of(self.block)
        if (vector is not None and self in dependents_of(vector)) or any(
            _is_live(relation) and not (row.active and _is_live(row.expr))
            for row, relation in self._written()
        ):
            consequence = "so they no longer follow the samples or alpha, which have changed"
            raise refusal(self.block, consequence)

    def rebuilder(self) -> Callable[[], None]:
        with pilots_replaced([self.block], [self.pilot]):
            plans = plan_rows(rows_of([self.block], follow_alpha=True))
        return partial(Emitter(self.form, self.tolerance).emit, self.block, plans)

    def follow_update(self) -> None:
        if self.block.parent_block() is not None and not self.is_rewritten():
            with suppress(DDCCError):  # the live parameters raise it again, at the next solve
                self.rebuilder()()


def _data_of(block: ChanceConstraintData) -> tuple[object, ...]:
    """Return a fingerprint of the samples, alpha and expectation that the block has now."""
    vector = vector_of(block)
    if vector is None:
        return ()
    mean = store_of(vector, or_all=True).whole.mean.tobytes()  # it tells other samples, as many
    return all_samples_of(vector).total, block.alpha, expectation_of(vector), mean


def _is_live(relation: Expression) -> bool:
    return any(isinstance(leaf, LiveParameter) for leaf in leaves(relation))


class Emitter:
    """Writes the rows of one run of the transformation, sharing parameters among them.

    With `frozen` it writes plain numbers in place of live parameters, for a copy that is solved
    once.
    """

    def __init__(self, form: str, tolerance: float, frozen: bool = False) -> None:
        self.form, self.tolerance, self._frozen = form, tolerance, frozen
        self._pools: dict[int, Pool] = {}
        self._numbers: dict[tuple[Request, float], LiveNumbers] = {}
        self._bound_rows: dict[_PlanKey, tuple[Template, list[list[_Row]]]] = {}

    def emit(self, block: ChanceConstraintData, plans: list[RowPlan]) -> None:
        """Write one block's rows from their plans, in place of any earlier ones."""
        vector = vector_of(block)
        clear(block)
        record = Reformulation(
            block,
            self.form,
            self.tolerance,
            [plan.scale for plan in plans],
            [plan.multiplier for plan in plans],
            pilot=plans[0].row.request.pilot,
        )
        set_generated(block, record)
        if vector is not None:
            if id(vector) not in self._pools:
                self._pools[id(vector)] = FrozenPool() if self._frozen else LivePool(vector)
            record.pool = self._pools[id(vector)]
            reformulations_of(vector)[record] = None
            if any(plan.follows_samples for plan in plans):
                dependents_of(vector).append(record)
        record.premises, record.outside = Premises.of(plans), new_block_outside(block)
        if record.outside is not None and not self._frozen:
            set_owner(record.outside, block)
        sink = Sink(block if record.outside is None else record.outside, self._frozen)
        if (count := plans[0].count) is not None:
            bodies = [write_count(plans, count, sink)] * len(plans)
        else:
            found, outputs = zip(*(self._row(plan, sink, record.pool) for plan in plans))
            self._define_y(block, sink, plans, outputs)
            bodies = list(found)
        if record.pool is not None and not self._frozen:
            bodies[0] = record.pool.new(record) + bodies[0]
        record.is_the_truth = self._frozen and traits_of(plans[0].row.request.method).by_binaries
        host = block
        if record.pool is not None and plans[0].is_switched:
            host = sink.block
            bodies = [switched(body, plan, sink, record.pool) for body, plan in zip(bodies, plans)]
        elif record.outside is not None:  # a big-M of the user's is in the constraint's own units
            bodies = [plan.scale * body for body, plan in zip(bodies, plans)]
            record.scales = [1.0] * len(plans)
        limit = new_constraints(host, "limit")
        for body in bodies:
            append_constraint(limit, InequalityExpression((body, 0.0), False))
        record.rows()  # notes the rows as written, so that a later rewrite shows

    def _row(
        self, plan: RowPlan, sink: Sink, pool: Pool | None
    ) -> tuple[Expression, list[Expression]]:
        """Write one inequality's cones, and return its limit row's body and the paper's y."""
        _, inequality, request = plan.row
        g, h = dimensionless(inequality) if plan.has_units else (None, inequality.h)
        terms = [h * (1 / plan.scale)]
        if pool is None or request.vector is None:
            return terms[0], []
        if inequality.has_constant_g:
            return terms[0] + pool.new(LiveLevel(plan.row, plan.scale, plan.multiplier)), []
        pattern, (center, nonnegative, cone, margin, rest, y) = self._rows_for(plan, pool)
        g = inequality.g if g is None else g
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
        if rest[0]:
            terms.append(_sum(rest[0], columns))
        return SumExpression([*terms, total]), [_sum(row, columns) for row in y]

    def _rows_for(self, plan: RowPlan, pool: Pool) -> tuple[Template, list[list[_Row]]]:
        """Return the plan's template, and its rows with parameters for their coefficients."""
        request = plan.row.request
        key = (request, plan.scale, plan.signs)
        if key not in self._bound_rows:
            if key[:2] not in self._numbers:
                self._numbers[key[:2]] = LiveNumbers(request, plan.scale, pool)
            live, pattern = self._numbers[key[:2]], template(plan.shape, plan.signs, nested=True)
            center = [
                (i, live.parameter(place, 1.0)) for i, place in enumerate(pattern.center.tolist())
            ]
            kinds = (pattern.nonnegative, pattern.cone, pattern.margin, pattern.rest, pattern.y)
            self._bound_rows[key] = (
                pattern,
                [[center], *(_with_parameters(rows, live) for rows in kinds)],
            )
        return self._bound_rows[key]

    @staticmethod
    def _column(part: Expression, side: int | None, sink: Sink) -> Expression:
        """Return a coefficient, or a variable that stands in for a nonlinear or long one."""
        if side is None and not (isinstance(part, SumExpression) and part.nargs() > _LONG):
            return part
        stand_in = sink.variable()
        if side:
            sink.at_least_zero(side * (stand_in - part))
        else:
            sink.equal(stand_in, part)
        return stand_in

    def _cone(self, head: Expression, members: list[Expression], sink: Sink) -> None:
        """Write ``||members|| <= head`` in the chosen form."""
        head.setlb(0)
        poke(head, 1.0)  # off the apex, where the gradient vanishes
        if self.form == "linear":
            width = polyhedron(len(members), self.tolerance).width
            columns = [head, *members, *(sink.variable(0) for _ in range(width - 1 - len(members)))]
            for row in _inner_polyhedron(len(members), self.tolerance):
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
            sink.add(SumExpression(squares) / (head + _SMOOTHING) <= head)

    @staticmethod
    def _define_y(
        block: ChanceConstraintData,
        sink: Sink,
        plans: list[RowPlan],
        outputs: Iterable[list[Expression]],
    ) -> None:
        """Define the paper's y in the constraint's units: y[1] and y[2] for its first row."""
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
            y = new_variables(block, "y")
        for index, expression in definitions.items():
            sink.equal(y[index], expression)


@lru_cache(maxsize=64)
def _inner_polyhedron(entries: int, tolerance: float) -> list[list[tuple[int, float]]]:
    """Return the rows of the polyhedron, narrowed until it lies inside the cone."""
    rows, _, stretch = polyhedron(entries, tolerance)
    return [[(i, c / stretch if i == 0 else c) for i, c in row.items()] for row in rows]


def _with_parameters(rows: Rows, live: LiveNumbers) -> list[_Row]:
    """Turn a template's rows into lists of columns with their parameters or numbers."""
    bound: list[_Row] = [[] for _ in range(rows.count)]
    table = (rows.row, rows.column, rows.place, rows.sign)
    for row, column, place, sign in zip(*(array.tolist() for array in table)):
        fixed = _UNIT if sign == 1 else sign
        bound[row].append((column, fixed if place == ONE else live.parameter(place, sign)))
    return bound


def _sum(row: _Row, columns: list[Expression]) -> Expression:
    terms = [
        MonomialTermExpression((coefficient, columns[i]))
        if columns[i].__class__ is VarData
        else coefficient * columns[i]
        for i, coefficient in row
    ]
    return terms[0] if len(terms) == 1 else SumExpression(terms) if terms else 0.0


def _as_variable(row: _Row, columns: list[Expression], sink: Sink) -> Expression:
    """Return a variable equal to the row, since Gurobi and CPLEX see cones only in those."""
    if len(row) == 1 and row[0][1] is _UNIT:
        return columns[row[0][0]]
    variable = sink.variable()
    sink.equal(variable, _sum(row, columns))
    return variable


def clear(block: ChanceConstraintData) -> None:
    """Delete the rows that an earlier reformulation wrote for the block."""
    earlier = generated_of(block)
    if not isinstance(earlier, Reformulation):
        return
    for name in ("limit", "cones", "auxiliary"):
        for own in (name, f"scaled_{name}"):  # as core.scale_model renames them
            if block.component(own) is not None:
                block.del_component(own)
    if earlier.outside is not None and earlier.outside.parent_block() is not None:
        earlier.outside.parent_block().del_component(earlier.outside)
    # A pool that other constraints share still holds it, and deleted rows cannot be cloned.
    earlier.written, earlier.outside = [], None
    if (vector := vector_of(block)) is not None:
        reformulations_of(vector).pop(earlier, None)
        if earlier in dependents_of(vector):
            dependents_of(vector).remove(earlier)


def emit_all(plans: list[RowPlan], form: str, tolerance: float, frozen: bool = False) -> None:
    """Write the planned rows of all blocks. `frozen` writes numbers in place of parameters."""
    emitter = Emitter(form, tolerance, frozen)
    for _, group in groupby(plans, lambda plan: id(plan.row.block)):
        own = list(group)
        emitter.emit(own[0].row.block, own)


def check_form(form: object, tolerance: object) -> None:
    """Raise unless the user's `form` and `tolerance` are valid."""
    if form not in FORMS:
        raise DDCCError(f"form={form!r} is unknown. Use one of {listing(FORMS)}.")
    if not (isinstance(tolerance, Real) and 1e-10 <= float(tolerance) < 1):
        raise DDCCError(f"tolerance={tolerance!r} is out of range. Give 1e-10 or more, below 1.")
