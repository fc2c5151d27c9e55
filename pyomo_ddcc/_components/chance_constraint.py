"""`DataDrivenChanceConstraint`: reading its arguments, and declaring a block for each index."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Var, quicksum
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.base.initializer import Initializer, InitializerBase

from .._errors import DDCCError, about, warn
from .._pyomo.expressions import Expression
from .._pyomo.subclassing import (
    BlockOfDeclaredMembers,
    WithMembers,
    add_member,
    become_own_member,
    construct_index,
    is_constructed,
    mark_constructed,
    skip_member,
)
from .._stats.moments import Moments
from .._stats.supports import Support
from .._tables.labels import positions
from .._tables.samples import refuse_transposed
from .._types import TableLike
from ..methods._base import Method
from ..methods._registry import as_method
from .block import ChanceConstraintData, assign_method, declare_derived, vector_of
from .block import declare as declare_block
from .inequality import Inequality, Sides, sides_of
from .random_vector import RandomVector, store_of, withdrawn_on_error

#: Gives an index's value, as Pyomo's initializers do.
_Rule: TypeAlias = InitializerBase
#: An inequality, a range, or a list of them.
_Relations: TypeAlias = Expression | Iterable[Expression]
#: A number or an expression: one for all indices, one for each, or a rule that gives them.
_PerIndex: TypeAlias = Expression | Mapping[Hashable, Expression] | Callable[..., Expression]


@ModelComponentFactory.register("An inequality that holds with probability 1 - alpha.")
class DataDrivenChanceConstraint(WithMembers, BlockOfDeclaredMembers, members=ChanceConstraintData):
    """An inequality with random terms that may fail with probability at most alpha.

    Declare it like a Pyomo Constraint, with exactly one of `expr`, `rule` and the short form `x`,
    or as the decorator ``@m.DataDrivenChanceConstraint(m.hours, alpha=0.05)``. Solve the model with
    ``SolverFactory("ddcc")``. That replaces the random terms by their mean plus a safety margin,
    which a method works out from the samples.

    Args:
        index_sets: The sets to index it by. Each index gets a constraint of its own. By default
            there are none.
        expr: An inequality that is affine (linear, plus a constant) in the entries of one
            :class:`RandomVector`. A range ``(low, body, high)`` or a list of inequalities is one
            joint constraint, which fails if any part fails. With index sets it may be a dict by
            index. The default is None.
        rule: A function of the model and the index that returns what `expr` takes, or
            ``Constraint.Skip``. The default is None.
        alpha: The allowed probability of violation, strictly between 0 and 1: a number, a mutable
            Param, a dict by index or a rule. It is required.
        method: How the margin is worked out: a method's name, or an object from
            :mod:`pyomo_ddcc.methods`. The default, None, means "auto", or "covariance" if the
            vector has a support. Try "tuned" first, which is usually cheaper.
        x: The decisions in the short form, which states ``a'x <= rhs``: a Var, dict or list, or
            with index sets a rule. The default is None.
        samples: The samples of ``a`` in the short form, which become the random vector ``block.a``;
            or an existing RandomVector. The default is None.
        support: The set of values that ``a`` can take in the short form: a :class:`Box`,
            :class:`Polytope` or :class:`Ellipsoid`, or "learn". The default is None.
        rhs: The limit in the short form, or with index sets a rule or dict. The default is 0.
        name: The name, as every Pyomo component takes it. The default is None.
        doc: A description, which `pprint` shows. The default is None.

    Attributes:
        method: The method's name, or its object if it has settings. Assign to it to change the
            method between solves. On an indexed constraint that sets every member, and it reads as
            a dict by index if the members differ.
        alpha: The current alpha, which each member of an indexed constraint has for itself. It
            cannot be assigned: to change it, declare it as a mutable Param.

    Raises:
        DDCCError: When it is added to a model, if alpha is missing or out of range, the method is
            unknown, or the expression is an equality, is not affine in the entries or mixes two
            vectors.

    Example:
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
        >>> m = pyo.ConcreteModel()
        >>> m.demand = RandomVector({"bread": [52, 47, 61, 55, 49, 58, 44, 66, 53]})
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(expr=m.demand["bread"] <= m.stock, alpha=0.2)
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        61.0
        >>> m.enough.method, m.enough.alpha
        ('auto', 0.2)
    """

    def __new__(cls, *args: object, **kwargs: object) -> "DataDrivenChanceConstraint":
        if cls is DataDrivenChanceConstraint:
            scalar = not args or (args[0] is UnindexedComponent_set and len(args) == 1)
            return object.__new__(ScalarChanceConstraint if scalar else IndexedChanceConstraint)
        return object.__new__(cls)

    def __init__(
        self,
        *index_sets: Iterable[Hashable],
        expr: _Relations | Mapping[Hashable, _Relations] | None = None,
        rule: Callable[..., _Relations] | None = None,
        alpha: _PerIndex | None = None,
        method: str | Method | None = None,
        x: Var | Iterable[Expression] | Callable[..., Iterable[Expression]] | None = None,
        samples: TableLike | Moments | RandomVector | None = None,
        support: Support | str | None = None,
        rhs: _PerIndex | None = None,
        name: str | None = None,
        doc: str | None = None,
    ) -> None:
        Block.__init__(self, *index_sets, name=name, doc=doc)
        # Held in a dict, because a block adopts any component assigned to it.
        self._given: dict[str, Any] = {
            "expr": expr,
            "rule": rule,
            "alpha": alpha,
            "method": method,
            "x": x,
            "samples": samples,
            "support": support,
            "rhs": rhs,
        }
        self._tried: set[Hashable] = set()

    def construct(self, data: object = None) -> None:
        """Declare the members. Pyomo calls this, with any `data`, when the block joins a model."""
        if is_constructed(self):
            return
        mark_constructed(self)
        with withdrawn_on_error(self), PauseGC():
            construct_index(self)
            self.update_after_discretization()
        self._advise()

    def _advise(self) -> None:
        if high := [block.alpha for block in self.values() if block.alpha > 0.5]:
            warn(
                f"Chance constraint '{self.name}' has alpha={high[0]:g}, so it may fail more often "
                f"than not: alpha is the probability of violation. Did you mean {1 - high[0]:.10g}?"
            )
        if len(self) > 1 and isinstance(self._given["expr"], list):
            warn(
                f"Chance constraint '{self.name}' gives each index the whole list, as one joint "
                "constraint. For an item at each index give a dict, as dict(zip(index, items))."
            )
        if len(self) and all(vector_of(block) is None for block in self.values()):
            warn(
                f"Chance constraint '{self.name}' has no random entry, so it is an ordinary "
                "constraint. Did you write a.mean[k] for a[k]?"
            )

    def update_after_discretization(self) -> None:
        """Declare the members for indices that are new; pyomo.dae calls this."""
        if not any(given is not None for given in self._given.values()) and len(self):
            return  # an Uncertainty derives it again
        title = f"Chance constraint '{self.name}'"
        with about(lambda: title):
            method, declare, alpha = self._initializers()
            indices = declare.indices() if declare.contains_indices() else self.index_set()
            for index in list(indices):
                if index not in self._tried:
                    if self.is_indexed():
                        title = f"Chance constraint '{self.local_name}[{index}]'"
                    self._declare_member(index, method, declare, alpha)
                    self._tried.add(index)

    def _initializers(self) -> tuple[Method | None, _Rule, _Rule]:
        """Check the arguments, and return the method and rules for the inequality and alpha."""
        given = self._given
        forms = [key for key in ("expr", "rule", "x") if given[key] is not None]
        short = [key for key in ("samples", "support", "rhs") if given[key] is not None]
        if (
            len(forms) != 1
            or (short and forms != ["x"])
            or (forms == ["x"] and "samples" not in short)
        ):
            raise DDCCError(
                "give exactly one of expr=, rule=, or the short form x= with samples=. Only the "
                "short form takes samples, support and rhs."
            )
        if given["alpha"] is None:
            raise DDCCError("alpha is missing. Give the allowed probability of violation.")
        declared = given[forms[0]]
        is_table = forms != ["x"] and self.is_indexed() and isinstance(declared, Mapping)
        if not (is_table or _is_rule(declared)):
            declared = _Constant(declared)
        declare = declared if isinstance(declared, _Constant) else Initializer(declared)
        method = None if given["method"] is None else as_method(given["method"])
        return method, declare, self._per_index("alpha")

    def _per_index(self, key: str) -> _Rule:
        """Return a rule that gives the value of the argument `key` at each index."""
        given = self._given[key]
        indexed = hasattr(given, "is_indexed") and given.is_indexed()
        if indexed or isinstance(given, Mapping | pd.Series):

            def look_up(_: BlockData, index: Hashable) -> Expression:
                try:
                    return given[index]
                except KeyError:
                    raise DDCCError(f"{key} has no value for index {index!r}. Add one.") from None

            return look_up
        return Initializer(given) if _is_rule(given) else _Constant(given)

    def _declare_member(
        self, index: Hashable, method: Method | None, declare: _Rule, alpha: _Rule
    ) -> None:
        parent = self.parent_block()
        declared = declare(parent, index)
        if declared is Constraint.Skip or declared is Constraint.Feasible:
            skip_member(self, index)
            return
        short_form = self._given["x"] is not None
        sides = [] if short_form else list(sides_of(declared))
        if not (sides or short_form):
            skip_member(self, index)
            return
        block = add_member(self, index)
        if short_form:
            rhs = self._per_index("rhs")(parent, index)
            sides = [Sides(self._short_form_body(block, declared), 0 if rhs is None else rhs)]
        declare_block(block, sides, alpha(parent, index), method)

    def _short_form_body(self, block: ChanceConstraintData, x: Var) -> Expression:
        """Return a'x for the short form, first making the vector a if samples were given."""
        samples, support = self._given["samples"], self._given["support"]
        keys = None
        if isinstance(x, Mapping) or (hasattr(x, "is_indexed") and x.is_indexed()):
            keys, terms = tuple(x.keys()), list(x.values())
        else:
            terms = [x] if hasattr(x, "is_expression_type") else list(x)
        if isinstance(samples, RandomVector):
            if support is not None:
                raise DDCCError("a RandomVector has its own support. Leave support= out.")
            vector = samples
        else:
            if len(getattr(samples, "shape", ())) == 2:
                refuse_transposed(samples.shape, len(terms))
            block.a = vector = RandomVector(samples, support)
            self._given.update(samples=vector, support=None)  # for the other members
        labels = store_of(vector).labels
        unlabelled = labels == tuple(range(len(labels)))
        if keys is not None and unlabelled and set(keys) != set(labels):
            keys = None
        order = positions(keys, len(terms), labels, "x") or range(len(terms))
        return quicksum(entry * terms[i] for entry, i in zip(vector.values(), order))


def derived_constraint(
    members: Mapping[Hashable, tuple[list[Inequality], Expression]], method: Method | None
) -> DataDrivenChanceConstraint:
    """Return a constraint of these inequalities and alphas by index, for an `Uncertainty`."""
    constraint = DataDrivenChanceConstraint(*[AnyIndex] * (None not in members))
    mark_constructed(constraint)
    for index, (rows, alpha) in members.items():
        declare_derived(add_member(constraint, index), rows, alpha, method)
    return constraint


def _is_rule(item: object) -> bool:
    return callable(item) and not hasattr(item, "is_expression_type")


class _Constant:
    """A rule that gives the same item at every index, even if the item is a list or a dict."""

    def __init__(self, item: _Relations) -> None:
        self.item = item

    def __call__(self, parent: BlockData, index: Hashable) -> _Relations:
        return self.item

    def contains_indices(self) -> bool:
        return False


class ScalarChanceConstraint(ChanceConstraintData, DataDrivenChanceConstraint):
    """A chance constraint without index sets, which is its own one member."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        BlockData.__init__(self, component=self)
        DataDrivenChanceConstraint.__init__(self, *args, **kwargs)
        become_own_member(self)

    display = Block.display


class IndexedChanceConstraint(DataDrivenChanceConstraint):
    """A chance constraint with a member for each index."""

    @property
    def method(self) -> str | Method | dict[Hashable, str | Method]:
        """The method that all members share, or a dict by index if they differ.

        Assigning a name or a method object sets it for every member.
        """
        methods = {index: block.method for index, block in self.items()}
        first = next(iter(methods.values()), "auto")
        return first if all(method == first for method in methods.values()) else methods

    @method.setter
    def method(self, method: str | Method) -> None:
        assign_method(list(self.values()), method)
        self._given["method"] = method  # for members that a discretisation adds
