"""`Uncertainty`, the block that makes a deterministic model hold with a probability."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.objective import ObjectiveData

from .._components.block import assign_method, current_alpha
from .._components.derived import derived_of, set_derived
from .._components.inventory import Inventory
from .._components.random_vector import withdrawn_on_error
from .._errors import DDCCError, about
from .._pyomo.subclassing import RemovableBlock, is_constructed, mark_constructed
from ..methods._base import Method
from ..methods._registry import as_method, name_or_object
from .alphas import Alpha, is_one_alpha
from .arguments import Errors, Named, Reacting, read_arguments
from .derivation import Derivation
from .tables import roles_table, rules_table
from .writing import EXPECTED, forget_results, limits_on


@ModelComponentFactory.register("Errors in the data of a deterministic model.")
class Uncertainty(RemovableBlock):
    """Says which data of an existing model are uncertain, and keeps its limits with a probability.

    It only adds to the model. Your constraints stay as they are, and your variables hold the
    *plan*, which is what happens if every error is zero. Each side of each inequality and bound
    that the errors reach becomes a chance constraint, such as ``m.risk.upper.flow[3]``. Solve with
    ``SolverFactory("ddcc")``, which optimises the expected objective. Deactivating or deleting the
    block gives back the deterministic model.

    A variable that equalities tie to an error, and that has no other role, is a *state*, such as a
    flow or a level. It follows from those equalities, which have to determine it.

    The equalities and limits may be nonlinear. Each sample is then simulated on them, and a solve
    gives a local optimum without a guarantee. :func:`calibrate` certifies such a plan.

    Wherever a variable is named, an indexed component, a slice or one member will do. On an
    AbstractModel, each of the four lists may be a function of the model.

    Args:
        errors: Pairs (target, error). The target turns out as its value plus the error. It is a
            mutable Param or a Var, fixed or not. The error is affine (linear, plus a constant) in
            the entries of one :class:`RandomVector`, and may hold parameters and variables, which
            it reads at their planned values. An indexed target takes the vector itself, matched by
            label, and a member without a column is certain; or a dict or a rule by index. A known
            response is a pair too, as in ``(m.output[g], share[g] * total)``.
        alpha: The allowed probability that a limit is violated: a number or a mutable Param. It may
            also be a dict by the name of a constraint or variable, or a function of the model and
            that constraint or variable.
        react: The variables for which the solver chooses a rule: the planned value, plus a gain
            times each entry. A pair (variable, on) reacts only to `on`, which is as for
            :class:`Recourse`. By default no variable reacts.
        planned: The variables that keep their planned value. Integer and fixed ones always do, and
            so do those with equal bounds. By default there are no others.
        exempt: The constraints, whole blocks, or variables' bounds that need only hold for the
            plan, such as a store's last level. By default there are none.
        method: How the margins are worked out, as for a :class:`DataDrivenChanceConstraint`. The
            default is "tuned".
        joint: If True, all limits form one chance constraint, ``m.risk.joint``, which fails if any
            of them fails. By default each has `alpha` to itself.
        name: The name, as every Pyomo component takes it. The default is None.
        doc: A description, which `pprint` shows. The default is None.

    Attributes:
        method: The method's name, or its object if it has settings. Assign to it to change the
            method of all limits between solves.
        expected: The expected objective, which is yours if the errors do not reach that. Read it
            with `pyo.value`.

    Raises:
        DDCCError: When it is added to a model, or at a solve after the model has changed: if a
            target is an immutable parameter, a column matches no member, a variable has two roles,
            the equalities do not determine the states, or nothing can absorb an error. The model is
            then left as it was.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import RandomVector, Uncertainty
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pyo.Param(initialize=100, mutable=True)
        >>> m.coal, m.gas = pyo.Var(bounds=(0, 90)), pyo.Var(bounds=(0, 50))
        >>> m.balance = pyo.Constraint(expr=m.coal + m.gas == m.demand)
        >>> m.cost = pyo.Objective(expr=20 * m.coal + 50 * m.gas)
        >>> m.error = RandomVector(np.random.default_rng(0).normal(0, 10, 1000))
        >>> m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.coal], alpha=0.05)
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.coal.value), round(m.gas.value)
        (84, 16)
    """

    def __init__(
        self,
        errors: Errors | Callable[[BlockData], Errors],
        *,
        alpha: Alpha,
        react: Reacting | Callable[[BlockData], Reacting] = (),
        planned: Named | Callable[[BlockData], Named] = (),
        exempt: Named | Callable[[BlockData], Named] = (),
        method: str | Method | None = "tuned",
        joint: bool = False,
        name: str | None = None,
        doc: str | None = None,
    ) -> None:
        super().__init__(name=name, doc=doc)
        # Held in a dict, because a block adopts any component assigned to it.
        self._given: dict[str, Any] = {
            "lists": (errors, react, planned, exempt),
            "alpha": alpha,
            "method": method,
            "joint": joint,
        }

    def construct(self, data: object = None) -> None:
        """Derive the limits. Pyomo calls this, with any `data`, when the block joins a model."""
        if is_constructed(self):
            return
        mark_constructed(self)
        parent, given = self.parent_block(), self._given
        with withdrawn_on_error(self):
            with about(f"Uncertainty '{self.name}'"):
                if parent is None:
                    raise DDCCError("it has to be on a model.")
                lists = (own(parent) if _is_rule(own) else own for own in given["lists"])
                declaration = read_arguments(parent, *lists)
                method = None if given["method"] is None else as_method(given["method"])
            alpha = given["alpha"]
            derivation = Derivation(self, declaration, alpha, method, bool(given["joint"]))
            set_derived(self, derivation)
            self._given = {}  # its rules and slices could be neither pickled nor cloned
            if is_constructed(self.model()):  # or else more of an abstract model is to come
                derivation.follow()

    @property
    def _derivation(self) -> Derivation:
        derivation = derived_of(self)
        if not isinstance(derivation, Derivation):
            raise DDCCError("the Uncertainty is on no constructed model yet.")
        return derivation

    @property
    def method(self) -> str | Method | None:
        """The method of the limits. Assign a name or an object to change it for all of them."""
        method = self._derivation.method
        return None if method is None else name_or_object(method)

    @method.setter
    def method(self, method: str | Method) -> None:
        chosen = as_method(method)
        assign_method([limit for limit, _ in limits_on(self)], chosen)
        self._derivation.method = chosen

    @property
    def expected(self) -> ObjectiveData | None:
        """The objective that the solver optimises, or None if the model has none."""
        self._derivation.follow()
        return (
            next(iter(Inventory(self.model()).objectives), None)
            if self.active
            else self.component(EXPECTED)
        )

    @property
    def alpha(self) -> Alpha:
        """The allowed probability of violation. To change it, declare it as a mutable Param."""
        alpha = self._derivation.alpha
        return current_alpha(alpha) if is_one_alpha(alpha) else alpha

    @alpha.setter
    def alpha(self, _: object) -> None:
        raise AttributeError(f"'{self.name}': to change alpha, declare it as a mutable Param.")

    def roles(self) -> pd.DataFrame:
        """Show what the errors do to each of the model's components.

        Returns:
            A DataFrame with a row for each component, which counts its members by role.

            - `uncertain` members are targets, whose errors you gave.
            - `planned` ones keep their planned value.
            - `reacts` counts those that have a rule.
            - `follows` counts the states.
            - `exempt` counts constraints, and variables' bounds, that hold for the plan alone.

        Raises:
            DDCCError: If the model has changed so that it can no longer be used.
        """
        self._derivation.follow()
        return roles_table(self._derivation)

    def rules(self) -> pd.DataFrame:
        """Show how each reacting variable changes with the errors, at the loaded solution.

        Returns:
            A DataFrame with a row for each reacting variable, and a column for each entry or other
            expression that some rule reads. A number is the variable's change per unit of that,
            called its gain. It is 0 where the rule does not read it, and NaN before a solve.

        Raises:
            DDCCError: If the model has changed so that it can no longer be used.
        """
        self._derivation.follow()
        return rules_table(self._derivation)

    def activate(self) -> None:
        """Bring the errors back into the model."""
        super().activate()
        if derived_of(self) is not None and self._derivation.is_reformulated:
            self._derivation.hand_over(watched=True)

    def deactivate(self) -> None:
        """Give back the deterministic model, until the block is activated again."""
        super().deactivate()
        if derived_of(self) is not None:
            self._derivation.take_back()

    def _before_removal(self) -> None:
        if derived_of(self) is not None:
            self._derivation.take_back()
            forget_results(self)


def _is_rule(item: object) -> bool:
    # A slice answers to any attribute, so it passes for a component here.
    return callable(item) and not hasattr(item, "is_expression_type")
