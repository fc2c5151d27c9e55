"""Random equalities as deterministic ones, for another solver.

The user's constraint keeps the constant part, and so its dual. The equation of each entry goes on
a block beside it. They cannot simply vanish when the constraint is deactivated, since big-M
deactivates it just before it reads them. So a last row on that block, always true, refuses to be
written while they are out of step, and planning again brings them back in step.
"""

from collections.abc import Callable, Iterator
from functools import partial

from pyomo.core import Block, Constraint, Param, PositiveIntegers, Reals, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.numeric_expr import MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.gdp import Disjunct

from .._components.balance import Balance, balance_of, balances_in
from .._components.inequality import Sides, relation_of
from .._components.inventory import disjuncts_around, ordinary_parts
from .._components.measure import free_variables
from .._components.nodes import has_entries, leaves
from .._components.random_vector import RandomEntry
from .._errors import DDCCError
from .._pyomo.components import (
    adopt,
    append_constraint,
    is_attached,
    members,
    new_constraints,
    put_parameter,
)
from .._pyomo.expressions import Expression
from .live import AGAIN, Key, LiveParameter

_BLOCK = "ddcc_balances"

#: The steps that change the model, by the id of their constraint. None of them can fail.
Steps = dict[int, Callable[[], None]]


class OutOfStep(DDCCError):
    """A constraint was edited after its entries' equations were written."""


class Written:
    """The equations that were written for one balance, and the means to keep them in step.

    `holder` is the block beside the constraint that holds the entries' equations.
    """

    def __init__(self, holder: BlockData, constraint: ConstraintData) -> None:
        self.holder, self.constraint = holder, constraint
        self.rows: list[tuple[RandomEntry, ConstraintData, EqualityExpression]] = []
        self.is_retired = False
        self.guard = holder._register.new_parameter(self)

    def evaluate(self, key: Key) -> float:
        """Return 1 for the guard parameter, or raise if equations were deactivated.

        The block's last row cannot be relied on for this, since it may have been deactivated with
        them.
        """
        if self.constraint.active and self._has_lost_rows():
            raise _out_of_step(self.constraint)
        return 1.0

    def write(self, sides: Sides, balance: Balance) -> None:
        """Replace the constraint by its constant part, and write each entry's equation."""
        self.sides, self.balance = sides, balance
        # The marker tells a body that was edited from one that was replaced.
        guarded = ProductExpression((self.guard, balance.constant))
        marked = ProductExpression((self.holder.marker, guarded))
        self.constraint.set_value(self._equation(marked))
        self.relation = self.constraint.expr
        self.write_rows()

    def write_rows(self) -> None:
        """Write each entry's equation, in place of any earlier ones."""
        self.retire()
        self.is_retired = False
        for entry, coefficient in self.balance.coefficients:
            relation = self._equation(coefficient)
            self.rows.append((entry, append_constraint(self.holder.by_entry, relation), relation))

    def _equation(self, body: Expression) -> EqualityExpression:
        if disjuncts_around(self.constraint):
            # Pyomo 6.8's hull takes any `body == 0` in one variable to mean that it is zero.
            body = SumExpression([body, MonomialTermExpression((0, self.holder.idle))])
        return EqualityExpression((body, 0))

    def retire(self) -> None:
        """Deactivate the entries' equations, and forget them."""
        for _, row, _ in self.rows:
            row.deactivate()
        self.rows, self.is_retired = [], True

    def restore(self) -> None:
        """Activate again the equations that were deactivated without their constraint."""
        for row in self._lost_rows():
            row.activate()
        self.holder.activate()
        self.holder.check.activate()

    def _has_lost_rows(self) -> bool:
        return not self.holder.active or bool(self._lost_rows())

    def _lost_rows(self) -> list[ConstraintData]:
        """List the equations that a user's loop over all constraints has deactivated.

        A transformation, in contrast, drops a row only once its variables can no longer move.
        """
        return [
            row
            for _, row, held in self.rows
            if not row.active
            and row.expr is held
            and any(v.lb is None or v.lb != v.ub for v in free_variables(row.body))
        ]

    @property
    def is_rewritten(self) -> bool:
        """Whether another transformation has changed or deactivated any of the equations."""
        return any(not row.active or row.expr is not held for _, row, held in self.rows)

    @property
    def is_marked(self) -> bool:
        """Whether the constraint still holds the body that `write` gave it, even if edited."""
        expr = self.constraint.expr
        return expr is self.relation or any(leaf is self.holder.marker for leaf in leaves(expr))

    def next_step(self) -> Callable[[], None] | None:
        """Return a function that brings the equations back in step, or None if they are."""
        constraint = self.constraint
        if not (is_attached(constraint) and constraint.active):
            if not any(row.active for _, row, _ in self.rows):
                return None
            # A transformation drops one row once it has fixed its variables; a user means all.
            if is_attached(constraint) and not free_variables(self.balance.constant):
                raise self.refusal("is inactive, and its constant part is fixed")
            return self.retire
        if has_entries(constraint.expr) and not self.is_marked:
            return partial(self.write, *_split(constraint, relation_of(constraint)[0][0]))
        if has_entries(constraint.expr) or self._is_stale():
            if constraint.expr is not self.relation or self.is_rewritten:
                raise self.refusal("has new random terms in a body that is its constant part")
            return partial(self.write, *_split(constraint, self.sides))
        if self.is_marked:
            if self._has_lost_rows():
                return self.restore
            return self.write_rows if self.is_retired else None
        return None if self.is_retired or self.is_rewritten else self.retire

    def _is_stale(self) -> bool:
        """Tell whether a named expression with random entries has changed since the split."""
        changed = any(named.expr is not held for named, held in self.balance.inlined)
        return changed and not self.is_rewritten and self.is_marked

    def refusal(self, state: str) -> DDCCError:
        return DDCCError(
            f"Constraint '{self.constraint.name}' was reformulated, and now {state}. So it is "
            "unclear what should hold for its entries. Write the whole equality anew, or delete it."
        )


class Register:
    """The list of one block's written balances.

    It also gives the parameter in the block's last row, which raises while any of them is out of
    step.
    """

    def __init__(self, holder: BlockData) -> None:
        self.written: list[Written] = []
        parameters = Param(PositiveIntegers, mutable=True, domain=Reals)
        self.parameters = adopt(holder.by_entry, parameters, "in_step")
        parameter = self.new_parameter(self)
        holder.idle = Var(bounds=(0, 1), initialize=0)  # some interfaces need a variable in a row
        holder.check = Constraint(expr=SumExpression([holder.idle, parameter]) <= 2)

    def new_parameter(self, source: "Register | Written") -> LiveParameter:
        parameter = LiveParameter(self.parameters)
        put_parameter(self.parameters, len(self.parameters) + 1, parameter)
        parameter.source, parameter.key = source, None
        return parameter

    def evaluate(self, key: Key) -> float:
        for own in self.written:
            if own.next_step() is not None:
                raise _out_of_step(own.constraint)
        return 0.0


def _out_of_step(constraint: ConstraintData) -> OutOfStep:
    return OutOfStep(
        f"Constraint '{constraint.name}' has changed since it was reformulated. "
        f"{AGAIN}, or solve with SolverFactory('ddcc')."
    )


def _split(constraint: ConstraintData, sides: Sides) -> tuple[Sides, Balance]:
    return sides, balance_of(sides, constraint.name)


def _write_first(constraint: ConstraintData, sides: Sides, balance: Balance) -> None:
    """Write a balance for the first time, making the block for its equations if need be."""
    parent = constraint.parent_block()
    if (holder := parent.component(_BLOCK)) is None:
        holder = Block(concrete=True)
        parent.add_component(_BLOCK, holder)
        holder.marker = Param(initialize=1, mutable=True)
        new_constraints(holder, "by_entry")
        holder._register = Register(holder)  # private, so that every copy has its own
    written = Written(holder, constraint)
    holder._register.written.append(written)
    written.write(sides, balance)


def _written_in(model: BlockData) -> Iterator[Written]:
    for root in members(model):
        for block in root.block_data_objects(descend_into=(Block, Disjunct), active=True):
            if (holder := block.component(_BLOCK)) is not None:
                yield from holder._register.written


def steps_to_follow_edits(model: BlockData) -> Steps:
    """Return the steps that bring written balances in step with the user's later edits."""
    written = list(_written_in(model))
    _refuse_reuse(model, written)
    return {id(own.constraint): step for own in written if (step := own.next_step())}


def _refuse_reuse(model: BlockData, written: list[Written]) -> None:
    """Raise if a constraint was made from the body of a deactivated or deleted balance.

    It would hold for the constant part alone.
    """
    dropped = {
        id(own.guard): own
        for own in written
        if not (is_attached(own.constraint) and own.constraint.active)
    }
    for part in ordinary_parts(model) if dropped else ():
        for leaf in leaves(part.expr):
            if id(leaf) in dropped and isinstance(part, ConstraintData):
                raise dropped[id(leaf)].refusal(f"only its constant part is in '{part.name}'")


def steps_to_write(model: BlockData) -> Steps:
    """Return the steps that write all of the model's balances, or bring them up to date.

    Any fault is raised here, before the model changes.
    """
    found, steps = balances_in(model), steps_to_follow_edits(model)
    for constraint in found:
        if id(constraint) not in steps:
            split = _split(constraint, relation_of(constraint)[0][0])
            steps[id(constraint)] = partial(_write_first, constraint, *split)
    return steps


def apply_steps(steps: Steps) -> None:
    """Carry out the steps, which changes the model."""
    for step in steps.values():
        step()


def has_balances(model: BlockData) -> bool:
    """Tell whether the model has a balance, written or not."""
    return bool(balances_in(model)) or any(_written_in(model))


def equations_of_balances(model: BlockData) -> Iterator[ConstraintData]:
    """Yield the equations of the written balances: each one's constant part, then its entries'."""
    for own in _written_in(model):
        yield own.constraint
        yield from (row for _, row, _ in own.rows)


def written_balances(model: BlockData) -> tuple[set[int], set[int]]:
    """Return the ids of the written balances, and those of the rows that were added for them."""
    written = list(_written_in(model))
    added = {id(row) for own in written for _, row, _ in own.rows}
    return {id(own.constraint) for own in written}, added | {id(w.holder.check) for w in written}


def entry_rows(model: BlockData) -> list[tuple[ConstraintData, RandomEntry, ConstraintData]]:
    """Write the balances of a copy, and list each active equation with its source.

    Each item is the constraint, the entry and the equation.
    """
    apply_steps(steps_to_write(model))
    written = _written_in(model)
    return [(own.constraint, a, row) for own in written for a, row, _ in own.rows if row.active]
