"""The mean of an expression over the samples, in terms of their first two moments."""

from pyomo.core import Expr_if, quicksum
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.core.expr.relational_expr import RelationalExpression

from .._components import nodes
from .._components.fold import DESCEND, Descend, fold
from .._components.inequality import Inequality, require_one_vector
from .._components.nodes import fixed_exponent, is_constant
from .._components.random_vector import RandomVector, covariance_of
from .._components.recourse import RecourseData
from .._errors import DDCCError, MixedVectors, about
from .._pyomo.expressions import Expression, as_written
from .live import Key, LivePool


def expectation(expr: Expression) -> Expression:
    """Return the mean of an expression over the samples, for an objective or ordinary constraint.

    Args:
        expr: One Pyomo expression. It may be affine or quadratic in the random entries, including
            those inside a :class:`Recourse`, and of any form in the variables.

    Returns:
        A Pyomo expression without random entries. It follows updates, as a vector's `mean` does.

    Raises:
        DDCCError: If `expr` is indexed or a relation, is more than quadratic in the entries, or
            multiplies entries of two vectors.

    Example:
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import RandomVector, expectation
        >>> m = pyo.ConcreteModel()
        >>> m.demand = RandomVector({"bread": [2, 4, 9]})
        >>> m.stock = pyo.Var()
        >>> m.miss = pyo.Objective(expr=expectation((m.stock - m.demand["bread"]) ** 2))
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 2), round(pyo.value(m.miss), 2)
        (5.0, 8.67)
    """
    if getattr(expr, "is_indexed", bool)() or isinstance(expr, RelationalExpression):
        raise DDCCError(
            f"expectation: {expr} is not one numeric expression. Write expectation(x[i]), or "
            "expectation(x) <= limit."
        )
    walk = Mean()
    with about("expectation"):
        found = fold(expr, walk.of_leaf, walk.of_node)
    if found is None:
        return expr
    if not walk.inlined:
        return found
    assert walk.vector is not None
    return ProductExpression((_Unchanged(walk.inlined, walk.vector).parameter, found))


class _Unchanged:
    """A parameter that is 1 for as long as some named expressions hold what they did."""

    def __init__(self, inlined: list[tuple[Expression, Expression]], vector: RandomVector) -> None:
        self.inlined, self.pool = inlined, LivePool(vector)
        self.parameter = self.pool.new(self)

    def evaluate(self, key: Key) -> float:
        for named, held in self.inlined:
            if named.expr is not held:
                raise DDCCError(
                    f"the expression '{named.name}' has changed since its expectation was taken. "
                    "Call expectation() on it again."
                )
        return 1.0


class Mean:
    """The two steps with which `fold` finds each node's mean, or None if it is not random."""

    def __init__(self) -> None:
        #: The named expressions that had random entries, each with what it held.
        self.inlined: list[tuple[Expression, Expression]] = []
        self.vector: RandomVector | None = None

    def of_leaf(self, node: Expression, kind: int) -> Expression | None | Descend:
        if kind == nodes.ENTRY:
            self.vector = node.parent_component()
            return node.parent_component().mean[node.index()]
        return None if kind < nodes.NAMED else DESCEND

    def of_node(
        self, node: Expression, kind: int, means: list[Expression | None]
    ) -> Expression | None:
        is_random = [mean is not None for mean in means]
        if not any(is_random):
            return None
        if kind == nodes.NAMED:
            if not isinstance(node, RecourseData):
                self.inlined.append((node, node.expr))
            return means[0]
        args = node.args
        own = [arg if mean is None else mean for arg, mean in zip(args, means)]
        if kind == nodes.SUM:
            return quicksum(own)
        if kind == nodes.NEGATION:
            return -own[0]
        if kind in (nodes.PRODUCT, nodes.MONOMIAL):
            product = own[0] * own[1]
            return product + self.covariance(node, *args) if all(is_random) else product
        if kind == nodes.DIVISION and not is_random[1]:
            return own[0] / own[1]
        if (exponent := fixed_exponent(node)) in (0, 1):
            return own[0] if exponent else 1
        if exponent == 2:
            return own[0] ** 2 + self.covariance(node, args[0], args[0])
        if kind == nodes.CHOICE and not is_random[0] and is_constant(args[0]):
            return Expr_if(*own)
        raise self.refusal(node)

    def covariance(self, node: Expression, left: Expression, right: Expression) -> Expression:
        """Return the covariance of `left` and `right`, the two factors of `node`."""
        try:
            first = Inequality(left, 0)
            second = first if right is left else Inequality(right, 0)
        except MixedVectors:
            raise
        except DDCCError:
            raise self.refusal(node) from None
        require_one_vector(first.vector, second.vector)
        assert first.vector is not None
        vector, others = first.vector, list(zip(second.entries, second.g))
        return quicksum(
            g * quicksum(covariance_of(vector, i, j) * other for j, other in others)
            for i, g in zip(first.entries, first.g)
        )

    def refusal(self, node: Expression) -> DDCCError:
        """Return the error for a term whose mean does not follow from two moments."""
        return DDCCError(
            f"the term {as_written(node)} is neither affine nor quadratic in the random entries. "
            "Make it a column of its own if it has no variables; to see its mean at a solution, "
            "use simulate()."
        )
