"""The transformation that `TransformationFactory("ddcc.reformulate")` gives."""

from collections.abc import Iterable

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Transformation, TransformationFactory
from pyomo.core.base.block import BlockData

from .._components.advice import advise, advise_on_data, advise_on_margins
from .._components.balance import balances_in
from .._components.block import ChanceConstraintData, is_rewritten, method_of, set_epsilon
from .._components.derived import derived_in, follow_edits
from .._components.inventory import Inventory, chance_constraints, disjuncts_around
from .._components.model import require_model
from .._components.requests import rows_of
from .._components.rewrites import refuse_changed_variables
from .._errors import DDCCError, about, listing
from .._forms.balances import Steps, apply_steps, steps_to_write
from .._forms.emit import FORMS, check_form, emit_all
from .._forms.plan import advise_on_convexity, plan_rows
from .._stats.supports import checked_epsilon
from .._uncertainty.derivation import require_linear
from ..methods._base import traits_of
from .outcome import NamedSolver
from .pilot import Pilots, advise_on_pilots, in_force, new_pilots
from .trials import router_and_task

_NAME = "ddcc.reformulate"


@TransformationFactory.register(_NAME, doc="Replace chance constraints by deterministic ones.")
class Reformulate(Transformation):
    """Writes chance constraints as ordinary constraints, so that any Pyomo solver can take them.

    Get it from `TransformationFactory("ddcc.reformulate")`. Its `apply_to(model, ...)` changes the
    model in place, and `create_using(model, ...)` returns a changed copy. Both take the options
    below as keywords. `SolverFactory("ddcc")` does not need this step.

    The new rows go on each chance constraint's own block, and follow later updates of the samples.
    Equalities with random entries are written out too.

    Args:
        targets: A block or chance constraint, or a list of them, to reformulate. By default (None),
            it is the whole model.
        form: How the norm in each constraint is written. "quadratic", the default, suits Gurobi,
            CPLEX and SCIP. "conic" suits Ipopt and other nonlinear solvers. "linear" is a slightly
            cautious approximation, for linear solvers such as HiGHS.
        epsilon: The probability that an outcome falls outside its support, the set that you have
            declared its values to lie in. It applies to supports that state none, and must be at
            least 0 and below alpha. By default (None), the supports stay as declared.
        tolerance: The share by which the linear form may overstate each norm, from 1e-10 to below
            1. The default is 1e-4. A smaller one takes more rows.
        pilot_solver: The solver, or its name, for the trial solves that method "tuned" makes now.
            They need the finished model, objective included. By default (None), they go to
            `SolverFactory("ddcc")`.

    Raises:
        DDCCError: If an option is unknown or out of range, a target is no block of this model, or a
            constraint cannot be written, such as with too few samples for its method. The model is
            then left as it was.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
        >>> m = pyo.ConcreteModel()
        >>> m.demand = RandomVector(np.random.default_rng(0).normal(100, 10, (500, 1)))
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.cover = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.05, method="gaussian"
        ... )
        >>> pyo.TransformationFactory("ddcc.reformulate").apply_to(m, form="linear")
        >>> results = pyo.SolverFactory("appsi_highs").solve(m)
        >>> round(m.stock.value)
        116
    """

    CONFIG = ConfigDict(_NAME)
    CONFIG.declare("targets", ConfigValue(description="A block or a list; by default the model."))
    CONFIG.declare("form", ConfigValue("quadratic", description=" or ".join(FORMS)))
    CONFIG.declare("epsilon", ConfigValue(description="For supports that state none."))
    CONFIG.declare("tolerance", ConfigValue(1e-4, description="The linear form's, on each cone."))
    CONFIG.declare("pilot_solver", ConfigValue(description="For the trial solves of 'tuned'."))

    def _apply_to(self, model: BlockData, **options: object) -> None:
        with PauseGC():
            self._reformulate(model, options)

    def _reformulate(self, model: BlockData, options: dict[str, object]) -> None:
        require_model(model, _NAME)
        follow_edits(model)
        require_linear(model, _NAME)
        with about(_NAME):
            if unknown := set(options) - set(self.CONFIG):
                raise DDCCError(f"no option {listing(unknown)}. Use {listing(self.CONFIG)}.")
            config = self.CONFIG(options)
            check_form(config.form, config.tolerance)
            epsilon = None if config.epsilon is None else checked_epsilon(config.epsilon)
            targets = _targets(model, config.targets)
            blocks = list({id(b): b for t in targets for b in chance_constraints(t)}.values())
            blocks = [block for block in blocks if not _was_relaxed(block)]
            balances = _balances(model, targets)
            refuse_changed_variables(blocks)
        pilots = _pilots(model, blocks, config.pilot_solver)
        with in_force(pilots):
            rows = rows_of(blocks, epsilon=epsilon, follow_alpha=True)
        plans = plan_rows(rows)
        advise_on_data(model, [row.request for row in rows])
        advise_on_margins(model, rows)
        advise_on_convexity(model, plans)
        advise_on_pilots(model, pilots)
        if epsilon is not None:
            for block in blocks:
                set_epsilon(block, epsilon)
        emit_all(plans, config.form, config.tolerance)
        apply_steps(balances)
        for derived in (own for target in targets for own in derived_in(target)):
            derived.hand_over(watched=True)


def _pilots(
    model: BlockData, blocks: list[ChanceConstraintData], solver: NamedSolver | None
) -> Pilots:
    """Run a pilot on the whole model if the blocks need one."""
    tuned = [block for block in blocks if traits_of(method_of(block)).has_pilot]
    if not any(row.request.needs_pilot for row in rows_of(tuned)):
        return {}
    if not Inventory(model).objectives:
        advise(
            model,
            "pilot without objective",
            f"{_NAME}: method 'tuned' fits its margins to a trial solution, but "
            "the model has no objective. If it is to get one, add that first, or the solution may "
            "cost far more.",
        )
    with about(_NAME):
        router, task = router_and_task(model, "ddcc" if solver is None else solver)
    return new_pilots(model, task, router.solve_as_piloted)


def _was_relaxed(block: ChanceConstraintData) -> bool:
    """Whether big-M or the hull has taken its limits, which then cannot be replaced."""
    return is_rewritten(block) and not all(each.active for each in disjuncts_around(block))


def _targets(model: BlockData, targets: BlockData | Iterable[BlockData] | None) -> list[BlockData]:
    """Return the `targets` option as a list of the model's blocks, or raise a DDCCError."""
    if targets is None:
        return [model]
    listed: list[BlockData] = [targets] if hasattr(targets, "ctype") else list(targets)
    for target in listed:
        try:
            require_model(target, "targets")
        except DDCCError:
            raise DDCCError(f"the target {target} is not a block or chance constraint.") from None
        if target.model() is not model.model():
            raise DDCCError(f"the target '{target.name}' belongs to another model.")
    return listed


def _balances(model: BlockData, targets: list[BlockData]) -> Steps:
    """Return the steps that will write the targets' random equalities as ordinary rows."""
    if not any(target is model for target in targets):
        balances_in(model)  # it refuses misplaced entries
    return {key: step for target in targets for key, step in steps_to_write(target).items()}
