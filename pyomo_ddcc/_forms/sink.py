"""Adding generated variables and constraints to a block."""

from pyomo.core import Constraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from .._pyomo.components import append_constraint, append_variable, new_constraints, new_variables
from .._pyomo.expressions import Expression


class Sink:
    """Collects a block's auxiliary variables and constraints, in `auxiliary` and `cones`."""

    def __init__(self, block: BlockData, frozen: bool) -> None:
        self.block, self.is_frozen = block, frozen
        # `store_to` needs a value in each variable; a warm start in a copy is better without.
        self._start = None if frozen else 0.0
        self._variables: Var | None = None
        self._constraints: Constraint | None = None

    def variable(self, lower: float | None = None) -> VarData:
        """Add a variable with this lower bound, and return it."""
        if self._variables is None:
            self._variables = new_variables(self.block, "auxiliary")
        return append_variable(self._variables, lower, self._start)

    def add(self, relation: Expression) -> None:
        if self._constraints is None:
            self._constraints = new_constraints(self.block, "cones")
        append_constraint(self._constraints, relation)

    def at_least_zero(self, body: Expression) -> None:
        self.add(InequalityExpression((0.0, body), False))

    def equal(self, variable: Expression, expression: Expression) -> None:
        self.add(EqualityExpression((variable, expression)))
