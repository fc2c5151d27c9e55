"""Reading balances, which are ordinary equalities with random terms.

A balance a'g + h == 0 has to hold for every outcome, so h and each part of g must be zero.
"""

from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from .._errors import DDCCError, about
from .._pyomo.expressions import Expression
from . import nodes
from .inequality import Inequality, Sides, dual_sign, relation_of
from .inventory import ordinary_parts
from .nodes import has_entries, is_constant, kind_of, leaves
from .random_vector import RandomEntry, entries_of
from .terms import TermReader


class Balance(NamedTuple):
    """The parts of a balance that must each be zero: h, and the coefficient of each entry.

    `constant` is h, signed so that `constant == 0` has the dual of the equality as written.
    """

    constant: Expression
    coefficients: list[tuple[RandomEntry, Expression]]
    named: list[tuple[Expression, Expression]]  # see Inequality
    inlined: list[tuple[Expression, Expression]]


def balance_of(sides: Sides, name: str) -> Balance:
    """Split the equality called `name`. It is an error if nothing in it can cancel an entry."""
    with about(f"Constraint '{name}'"):
        split = Inequality(sides.smaller, sides.larger)
    entries = [] if split.vector is None else entries_of(split.vector)
    coefficients = []
    for position, coefficient in zip(split.entries, split.g):
        entry = entries[position]
        if is_constant(coefficient) and abs(TermReader().read(coefficient).get(0, 0.0)) > 0:
            raise DDCCError(
                f"Constraint '{name}' cannot hold for every value of {entry.name}, since nothing "
                "in it reacts to that entry. Make one of its variables a Recourse on it, or on a "
                "sum that holds it, as in on=[m.a[0] + m.a[1]]; a column with that sum does not "
                "count. Or state the equality for the mean with expectation()."
            )
        if kind_of(coefficient) != nodes.NUMBER:
            coefficients.append((entry, coefficient))
    constant = split.h if dual_sign(sides) > 0 else -split.h
    return Balance(constant, coefficients, split.named, split.inlined)


def plain_relation_of(constraint: ConstraintData) -> tuple[list[Sides], bool]:
    """Return a constraint's rows without random entries, and whether they are equalities.

    A balance gives the equation of its constant, and then one for each entry.
    """
    rows, is_equality = relation_of(constraint)
    if not (is_equality and has_entries(constraint.expr)):
        return rows, is_equality
    balance = balance_of(rows[0], constraint.name)
    return [Sides(balance.constant, 0), *(Sides(g, 0) for _, g in balance.coefficients)], True


def balances_in(model: BlockData) -> list[ConstraintData]:
    """List the active balances, including those in disjuncts.

    A random entry in any other ordinary constraint, or in an objective, is an error.
    """
    found = []
    for part in ordinary_parts(model):
        entry = next((leaf for leaf in leaves(part.expr) if kind_of(leaf) == nodes.ENTRY), None)
        if entry is None:
            continue
        if not (isinstance(part, ConstraintData) and relation_of(part)[1]):
            raise entry.misplaced(f"the ordinary {part.ctype.__name__.lower()} '{part.name}'")
        found.append(part)
    return found
