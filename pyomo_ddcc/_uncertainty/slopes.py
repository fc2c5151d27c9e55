"""Reading how an expression moves with the quantities in it."""

from collections.abc import Container

from pyomo.core import value

from .._components import nodes
from .._components.fold import DESCEND, Descend
from .._components.nodes import kind_of, leaves
from .._components.random_vector import is_mean
from .._components.splitter import Parts, Splitter, coefficient, total
from .._errors import DDCCError
from .._pyomo.expressions import Expression, as_written

#: The coefficient of each moving quantity, under the quantity's id.
Slopes = dict[int, Expression]


class NotLinear(DDCCError):
    """A term is not linear in the quantities that move."""


class SlopeReader(Splitter):
    """Splits expressions by the variables and parameters whose ids are in `moving`."""

    def __init__(self, moving: Container[int]) -> None:
        super().__init__()
        self._moving = moving

    def slopes(self, plus: Expression, minus: Expression = 0) -> Slopes:
        """Return the slopes of ``plus - minus``, without those that are the number zero."""
        return self._slopes(self._split_difference(plus, minus))

    def slopes_and_rest(self, expression: Expression) -> tuple[Slopes, Expression]:
        """Return an expression's slopes, and the sum of its terms that do not move."""
        parts = self._split(expression)
        return self._slopes(parts), total(parts.get(None, []))

    @staticmethod
    def _slopes(parts: Parts) -> Slopes:
        found = ((key, coefficient(terms)) for key, terms in parts.items() if key is not None)
        return {key: slope for key, slope in found if not is_zero(slope)}

    def _split_leaf(self, node: Expression, kind: int) -> Parts | None | Descend:
        if kind < nodes.NAMED:
            return {id(node): [1]} if id(node) in self._moving else None
        if kind == nodes.MONOMIAL and kind_of(node.args[0]) == nodes.NUMBER:
            factor, variable = node.args
            return {id(variable): [factor]} if id(variable) in self._moving else None
        return None if is_void(node, kind) else DESCEND

    def _not_affine(self, node: Expression) -> DDCCError:
        return NotLinear(
            f"the term {as_written(node)} is not linear in what the errors move. If one of its "
            "factors is decided in advance, name that in planned=. If the constraint need only "
            "hold for the plan, name it in exempt=."
        )


def is_zero(expression: Expression) -> bool:
    """Tell whether it is the plain number zero."""
    return kind_of(expression) == nodes.NUMBER and expression == 0


def is_void(node: Expression, kind: int) -> bool:
    """Tell whether a node is zero times something, which then need not be linear."""
    return kind == nodes.PRODUCT and any(map(is_zero, node.args))


class Frozen:
    """Turns expressions of parameters into numbers, and notes each so that a change shows."""

    def __init__(self) -> None:
        self.noted: dict[int, tuple[Expression, float]] = {}

    def number(self, expression: Expression) -> float:
        """Return the value that the expression has now."""
        if kind_of(expression) == nodes.NUMBER:
            return float(expression)
        if id(expression) not in self.noted:
            if any(map(is_mean, leaves(expression))):
                # `tuned` and `calibrate` swap the samples, and the number would not follow.
                raise DDCCError(
                    f"the coefficient {as_written(expression)} holds a sample mean. Put a number "
                    "or a parameter of your own in its place."
                )
            if (number := value(expression, exception=False)) is None:
                raise DDCCError(f"the coefficient {as_written(expression)} has no value. Set one.")
            self.noted[id(expression)] = expression, float(number)
        return self.noted[id(expression)][1]
