"""TransformationFactory('ddcc.reformulate')."""

from collections.abc import Iterable

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Transformation, TransformationFactory
from pyomo.core.base.block import BlockData

from .._components.advice import advise_on_data, advise_on_margins
from .._components.balance import balances_in
from .._components.block import ChanceConstraintData, is_rewritten, set_epsilon
from .._components.requests import rows_of
from .._components.rewrites import refuse_changed_variables
from .._components.walk import chance_constraints, disjuncts_around, require_model
from .._errors import DDCCError, about, listing
from .._forms.balances import Steps, steps_to_write, take
from .._forms.emit import FORMS, check_form, emit_all
from .._forms.plan import advise_on_convexity, plan_rows
from .._stats.supports import checked_epsilon

_NAME = "ddcc.reformulate"


@TransformationFactory.register(_NAME, doc="Replace chance constraints by deterministic ones.")
class Reformulate(Transformation):
    """Builds each chance constraint's deterministic rows on its block, or changes nothing."""

    CONFIG = ConfigDict(_NAME)
    CONFIG.declare("targets", ConfigValue(description="A block or a list; by default the model."))
    CONFIG.declare("form", ConfigValue("quadratic", description=" or ".join(FORMS)))
    CONFIG.declare("epsilon", ConfigValue(description="For supports that state none."))
    CONFIG.declare("tolerance", ConfigValue(1e-4, description="The linear form's, on each cone."))

    def _apply_to(self, model: BlockData, **options: object) -> None:
        with PauseGC():
            self._reformulate(model, options)

    def _reformulate(self, model: BlockData, options: dict[str, object]) -> None:
        require_model(model, _NAME)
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
        rows = rows_of(blocks, epsilon=epsilon, follow_alpha=True)
        plans = plan_rows(rows)
        advise_on_data(model, [row.request for row in rows])
        advise_on_margins(model, rows)
        advise_on_convexity(model, plans)
        if epsilon is not None:
            for block in blocks:
                set_epsilon(block, epsilon)
        emit_all(plans, config.form, config.tolerance)
        take(balances)


def _was_relaxed(block: ChanceConstraintData) -> bool:
    """Whether big-M or the hull has taken its limits, which then cannot be replaced."""
    return is_rewritten(block) and not all(each.active for each in disjuncts_around(block))


def _targets(model: BlockData, targets: BlockData | Iterable[BlockData] | None) -> list[BlockData]:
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
    if not any(target is model for target in targets):
        balances_in(model)  # it refuses misplaced entries
    return {key: step for target in targets for key, step in steps_to_write(target).items()}
