"""Reading how an expression moves with the quantities in it."""

from collections.abc import Container, Iterator
from random import Random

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
    """A term, which is the message, is not linear in the quantities that move."""


class SlopeReader(Splitter):
    """Splits expressions by the variables and parameters whose ids are in `moving`."""

    def __init__(self, moving: Container[int]) -> None:
        super().__init__()
        self._moving, self._rng = moving, Random(0)

    def slopes(self, plus: Expression, minus: Expression = 0) -> Slopes:
        """Return the slopes of ``plus - minus``, without those that are the number zero."""
        return self._slopes(self._split_difference(plus, minus))

    def generic_slopes(self, plus: Expression, minus: Expression) -> Slopes:
        """Return slopes as they might be at some point, of a difference that is not linear.

        They show what it holds. Those that vary are arbitrary, but the same on each call.
        """
        found: dict[int, float] = {}
        for scale, node in summands(plus, minus):
            try:
                slopes = self.slopes(node)
            except NotLinear:
                slopes = {id(leaf): leaf for leaf in leaves(node) if id(leaf) in self._moving}
            for key, slope in slopes.items():
                number = slope if kind_of(slope) == nodes.NUMBER else self._rng.uniform(1, 2)
                found[key] = found.get(key, 0.0) + scale * number
        return {key: slope for key, slope in found.items() if slope}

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
        return NotLinear(as_written(node))


def summands(plus: Expression, minus: Expression = 0) -> Iterator[tuple[float, Expression]]:
    """Yield the terms that ``plus - minus`` adds up, each with the number that multiplies it."""
    waiting = [(-1.0, minus), (1.0, plus)]
    while waiting:
        scale, node = waiting.pop()
        kind = kind_of(node)
        if kind == nodes.NAMED:
            waiting.append((scale, node.expr))
        elif kind in (nodes.SUM, nodes.NEGATION):
            waiting += [(scale if kind == nodes.SUM else -scale, arg) for arg in node.args]
        elif kind == nodes.PRODUCT and kind_of(node.args[0]) == nodes.NUMBER:
            waiting.append((scale * node.args[0], node.args[1]))
        elif scale and kind != nodes.NUMBER:
            yield scale, node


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
