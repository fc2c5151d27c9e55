"""Splitting a user's inequality into a'g(x) + h(x) <= 0."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from .._conic.program import INFINITE
from .._errors import DDCCError, MixedVectors
from .._pyomo.expressions import Expression, as_written
from .._types import Array
from . import nodes
from .fold import DESCEND, Descend, fold
from .nodes import is_constant, kind_of, leaves
from .random_vector import RandomVector, is_mean
from .splitter import Parts, Splitter, coefficient, total


class Sides(NamedTuple):
    """The two sides of ``smaller <= larger``, or of an equality."""

    smaller: Expression
    larger: Expression
    is_lower_end: bool = False  # of a range
    origin: str = ""  # in words, the user's own limit from which `Uncertainty` derived it


def dual_sign(sides: Sides) -> int:
    """Return -1 if Pyomo treats the row as a lower limit, or else +1.

    Pyomo's duals are per unit of a constraint's limit, whether that is an upper or a lower one.
    """
    is_lower = is_constant(sides.smaller) and not is_constant(sides.larger)
    return -1 if sides.is_lower_end or is_lower else 1


def relation_of(constraint: ConstraintData) -> tuple[list[Sides], bool]:
    """Return the sides of a constraint's one or two rows, and whether it is an equality."""
    relation = constraint.expr
    args = relation.args
    if len(args) == 2:
        return [Sides(*args)], isinstance(relation, EqualityExpression)
    if constraint.equality:
        return [Sides(*args[1:])], True
    pairs = (Sides(args[0], args[1], True), Sides(args[1], args[2]))
    return [pair for pair in pairs if pair[0] is not None and pair[1] is not None], False


class Inequality(Splitter):
    """The inequality ``smaller <= larger``, split into a'g + h <= 0.

    Attributes:
        vector: The random vector a, or None if the inequality has no random entry.
        entries: The positions in the vector of the entries that it uses, in order.
        g: The coefficient of each of those entries.
        h: The sum of the terms without a random entry.
    """

    is_lower_end, origin = False, ""
    is_curved = False
    is_numeric = False  # whether g is an array of numbers, which no table of terms holds

    def __init__(
        self, smaller: Expression, larger: Expression, is_lower_end: bool = False, origin: str = ""
    ) -> None:
        super().__init__()
        self.origin = origin
        self.smaller, self.larger, self.is_lower_end = smaller, larger, is_lower_end
        self.vector: RandomVector | None = None
        parts = self._split_difference(smaller, larger)
        self.h = total(parts.pop(None, []))
        self.entries: tuple[int, ...] = tuple(sorted(parts))  # type: ignore[type-var, arg-type]
        self.g = [coefficient(parts[entry]) for entry in self.entries]
        self.has_constant_g = all(map(is_constant, self.g))

    def __str__(self) -> str:
        return self.origin or f"{self.smaller}  <=  {self.larger}"

    @property
    def sides(self) -> Sides:
        return Sides(self.smaller, self.larger, self.is_lower_end, self.origin)

    def is_current(self) -> bool:
        """Tell whether every named expression still holds what it did at the split."""
        return all(named.expr is held for named, held in self.named)

    def g_now(self) -> Array:
        """Return the values that the coefficients have now."""
        return np.array([value(part) for part in self.g], dtype=float)

    def in_g(self) -> list[Expression]:
        """List expressions of which each coefficient is a weighted sum, apart from numbers."""
        return self.g

    def parts(self) -> list[Expression]:
        """List expressions that hold all of its variables and parameters."""
        return [*self.in_g(), self.h]

    def freedom(self) -> tuple[set[int], bool]:
        """Return the ids of the variables in g, and whether g is nonlinear or holds a moment."""
        found = leaves(*self.in_g())
        variables = {id(leaf) for leaf in found if kind_of(leaf) == nodes.VARIABLE}
        return variables, any(map(is_mean, found)) or not all(map(_is_affine, self.in_g()))

    def _split_leaf(self, node: Expression, kind: int) -> Parts | None | Descend:
        if kind == nodes.ENTRY:
            self._note_vector(node.parent_component())
            return {node.position: [1]}
        if kind == nodes.MONOMIAL:
            factor, variable = node.args
            if factor.__class__ is float:
                return None
            if kind_of(factor) == nodes.ENTRY:
                self._note_vector(factor.parent_component())
                return {factor.position: [variable]}
        return None if kind < nodes.NAMED else DESCEND

    def _note_vector(self, vector: RandomVector) -> None:
        if self.vector is not vector:
            require_one_vector(self.vector, vector)
            self.vector = vector

    def _not_affine(self, node: Expression) -> DDCCError:
        remedy = "Compute that function of the samples, and make it a column of its own."
        if any(kind_of(leaf) == nodes.VARIABLE for leaf in leaves(node)):
            remedy = (
                "A Recourse is itself random, so only a Var may multiply it or an entry. If the "
                "term is a Var times a function of entries alone, make that function a column. "
                "Otherwise linearise it: a limit such as p**2 + q**2 <= s**2 becomes the sides of "
                "a polygon, given in one list as a joint constraint."
            )
        return DDCCError(
            f"the term {as_written(node)} is not affine in the random entries. {remedy}"
        )


def require_one_vector(first: RandomVector | None, second: RandomVector | None) -> None:
    """Raise if these are two different vectors. None goes with any vector."""
    if first is not None and second is not None and first is not second:
        raise MixedVectors(
            f"it mixes two random vectors, '{first.name}' and '{second.name}', whose joint "
            "distribution is unknown. Put their columns in one RandomVector."
        )


def _is_affine(expression: Expression) -> bool:
    """Tell whether it is affine in the variables, counting the fixed ones as variables."""
    return fold(expression, _leaf_degree, _degree) <= 1


def _leaf_degree(node: Expression, kind: int) -> int | Descend:
    return int(kind == nodes.VARIABLE) if kind < nodes.NAMED else DESCEND


def _degree(node: Expression, kind: int, degrees: list[int]) -> int:
    """Return an operation's degree in the variables. 2 or more means that it is not affine."""
    if kind in (nodes.SUM, nodes.NEGATION, nodes.NAMED):
        return max(degrees, default=0)
    if kind in (nodes.PRODUCT, nodes.MONOMIAL):
        return sum(degrees)
    if kind == nodes.DIVISION and not degrees[1]:
        return degrees[0]
    return 2 * any(degrees)


def _is_relation(item: object) -> bool:
    return isinstance(item, bool | InequalityExpression | RangedExpression | EqualityExpression)


def sides_of(declared: Expression | Iterable[Expression]) -> Iterator[Sides]:
    """Yield the sides of each inequality in an inequality, a range, or a list of them."""
    if isinstance(declared, InequalityExpression | RangedExpression):
        strict = declared.strict
        if any(strict) if isinstance(strict, tuple) else strict:
            raise DDCCError(f"{declared} is a strict inequality. Use <= or >=.")
        yield from _chain(declared.args)
        return
    parts = declared if isinstance(declared, tuple) else ()
    if any(_is_relation(item) or isinstance(item, tuple | list) for item in parts):
        parts = ()
    if isinstance(declared, EqualityExpression) or len(parts) == 2:
        raise DDCCError(
            "an equality with random terms almost never holds by chance. For a limit, give a range "
            "(low, body, high). For a balance, use an ordinary Constraint, and make what it "
            "defines a Recourse."
        )
    if len(parts) == 3:
        yield from _chain(parts)
    elif isinstance(declared, list | tuple | Iterator):
        for item in declared:
            yield from sides_of(item)
    else:
        raise DDCCError(
            f"got {declared} ({type(declared).__name__}) where an inequality belongs. Give an "
            "inequality, a range (low, body, high), a list of them, or Constraint.Skip."
        )


def _chain(args: tuple[Expression, ...]) -> Iterator[Sides]:
    """Yield the sides of a <= b or a <= b <= c, leaving out limits that are None or infinite."""

    def is_number(item: Expression) -> bool:
        return item is not None and kind_of(item) == nodes.NUMBER

    if len(args) == 3:
        low, _, high = args
        has_no_width = is_number(low) and is_number(high) and low >= high
        if has_no_width or (low is not None and low is high):
            raise DDCCError(
                f"the range from {low} to {high} is an equality or is empty. Put low below high."
            )
    for place, (smaller, larger) in enumerate(zip(args, args[1:])):
        open_below = smaller is None or (is_number(smaller) and smaller <= -INFINITE)
        open_above = larger is None or (is_number(larger) and larger >= INFINITE)
        if not (open_below or open_above):
            yield Sides(smaller, larger, len(args) == 3 and place == 0)
