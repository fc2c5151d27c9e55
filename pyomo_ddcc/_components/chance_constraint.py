"""The chance constraint, as a Pyomo block."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from pyomo.common.gc_manager import PauseGC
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
from .._stats.supports import Support
from .._tables.labels import positions
from .._tables.samples import refuse_transposed
from ..methods._base import Method
from ..methods._registry import as_method
from .block import ChanceConstraintData, assign_method, vector_of
from .block import declare as declare_block
from .inequality import Sides, sides_of
from .random_vector import RandomVector, store_of, withdrawn_on_error

#: Gives an index's value, as Pyomo's initializers do.
_Rule: TypeAlias = InitializerBase


@ModelComponentFactory.register("An inequality that holds with probability 1 - alpha.")
class DataDrivenChanceConstraint(WithMembers, BlockOfDeclaredMembers, members=ChanceConstraintData):
    """An inequality with random terms that must hold with probability 1 - alpha.

    ::

        m.safe = DataDrivenChanceConstraint(expr=m.a["wind"] * m.x <= m.reserve, alpha=0.05)

        @m.DataDrivenChanceConstraint(m.hours, alpha=0.05, method="support_free")
        def tank(m, t):
            return (low, m.level[t] - m.error[t], high)

    Args:
        expr, rule: As for a Constraint: an inequality, affine in the entries of one
            :class:`RandomVector`. A range or a list is one joint constraint.
        alpha: The allowed probability of violation: a number, dict, mutable Param or rule.
        method: A method's name, or an object from :mod:`pyomo_ddcc.methods`. By default it is
            "auto", or "covariance" if the vector has a support. Assign to `method` to change it.
        x, samples, support, rhs: The short form of ``a'x <= rhs``. It makes the random vector
            ``block.a``. `x` is a Var, dict or list; with index sets it and `rhs` may be rules.
    """

    def __new__(cls, *args: object, **kwargs: object) -> "DataDrivenChanceConstraint":
        if cls is DataDrivenChanceConstraint:
            scalar = not args or (args[0] is UnindexedComponent_set and len(args) == 1)
            return object.__new__(ScalarChanceConstraint if scalar else IndexedChanceConstraint)
        return object.__new__(cls)

    def __init__(
        self,
        *index_sets: Iterable[Hashable],
        expr: object = None,
        rule: object = None,
        alpha: object = None,
        method: str | Method | None = None,
        x: object = None,
        samples: object = None,
        support: Support | str | None = None,
        rhs: object = None,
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
        if is_constructed(self):
            return
        mark_constructed(self)
        with withdrawn_on_error(self), PauseGC():
            construct_index(self)
            self.update_after_discretization()
        self._advise()

    def _advise(self) -> None:
        if bold := [block.alpha for block in self.values() if block.alpha > 0.5]:
            warn(
                f"Chance constraint '{self.name}' has alpha={bold[0]:g}, so it may fail more often "
                f"than not: alpha is the probability of violation. Did you mean {1 - bold[0]:.10g}?"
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


def _is_rule(item: object) -> bool:
    return callable(item) and not hasattr(item, "is_expression_type")


class _Constant:
    def __init__(self, item: object) -> None:
        self.item = item

    def __call__(self, parent: BlockData, index: Hashable) -> object:
        return self.item

    def contains_indices(self) -> bool:
        return False


class ScalarChanceConstraint(ChanceConstraintData, DataDrivenChanceConstraint):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        BlockData.__init__(self, component=self)
        DataDrivenChanceConstraint.__init__(self, *args, **kwargs)
        become_own_member(self)

    display = Block.display


class IndexedChanceConstraint(DataDrivenChanceConstraint):
    @property
    def method(self) -> str | Method | dict[Hashable, str | Method]:
        """That of all members; or if they differ, a dict by index."""
        methods = {index: block.method for index, block in self.items()}
        first = next(iter(methods.values()), "auto")
        return first if all(method == first for method in methods.values()) else methods

    @method.setter
    def method(self, method: str | Method) -> None:
        assign_method(list(self.values()), method)
        self._given["method"] = method  # for members that a discretisation adds
