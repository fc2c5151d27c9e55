"""`Recourse`: a decision that is a constant plus gains times random entries."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from numbers import Number
from typing import NoReturn

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Reals, Set, Var, quicksum
from pyomo.core import Expression as NamedExpression
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from .._errors import DDCCError, UnknownLabel, about, listing
from .._pyomo.expressions import Expression, as_written
from .._pyomo.solvers import introduce_to_scip
from .._pyomo.subclassing import WithMembers, construct_index, is_constructed
from .inequality import Inequality, require_one_vector
from .nodes import NAMED, VARIABLE, kind_of, leaves
from .random_vector import RandomEntry, RandomVector, withdrawn_on_error

_LIMITS = (
    "its value is random, so its limits are chance constraints. Write "
    "DataDrivenChanceConstraint(expr=(low, x, high), alpha=...), or bound x.constant and x.gain"
)
_INTEGER = (
    "a decision that is affine in random entries cannot stay integer, or in any other domain. "
    "Use a Var for a choice made in advance, and a chance constraint for a limit"
)
_NO_VALUE = "it has no one value. Fix its constant and gains"
_REFUSED = {"bounds": _LIMITS, "domain": _INTEGER, "within": _INTEGER}

_Entries = Expression | Iterable[Expression]


class Gains(Mapping[Hashable, VarData]):
    """One decision's gains, by the label of their entry."""

    def __init__(self, variables: dict[Hashable, VarData]) -> None:
        self._variables = variables

    def __getitem__(self, label: Hashable) -> VarData:
        try:
            return self._variables[label]
        except KeyError:
            raise UnknownLabel(
                f"the Recourse has no gain on {label!r}. It reacts to {listing(self) or 'nothing'}."
            ) from None

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def fix(self, value: float) -> None:
        """Fix every gain at `value`, as for an indexed variable."""
        for variable in self.values():
            variable.fix(value)

    def unfix(self) -> None:
        """Let the solver choose every gain again."""
        for variable in self.values():
            variable.unfix()

    def setlb(self, bound: Expression | None) -> None:
        """Give every gain this lower bound, or none if it is None."""
        for variable in self.values():
            variable.setlb(bound)

    def setub(self, bound: Expression | None) -> None:
        """Give every gain this upper bound, or none if it is None."""
        for variable in self.values():
            variable.setub(bound)


def _refusing(reason: str) -> property:
    """Make a property that raises an error with this reason when it is assigned.

    Assigning a variable's attribute, such as `lb`, would otherwise pass in silence.
    """

    def refuse(decision: "RecourseData | Recourse", _: object) -> NoReturn:
        raise DDCCError(f"Recourse '{decision.name}': {reason}.")

    return property(fset=refuse)


class RecourseData(ExpressionData):
    """One decision: ``constant + sum(gain[k] * a[k])``."""

    __slots__ = ()

    lb = ub = lower = upper = bounds = _refusing(_LIMITS)
    domain = _refusing(_INTEGER)
    value = fixed = _refusing(_NO_VALUE)

    @property
    def constant(self) -> VarData:
        """The variable for its value where all entries are zero."""
        return self.parent_component()._parts.constant[self.index()]

    @property
    def gain(self) -> Gains:
        """The variable for its reaction to each entry, by label."""
        return self.parent_component()._gains[self.index()]

    def set_value(self, expr: Expression) -> None:
        if isinstance(expr, Number):
            raise DDCCError(f"Recourse '{self.name}' has no one value. Fix its constant and gains.")
        # Expectations hold the constant and the gains themselves, so they would not follow.
        if self.expr is not None and expr is not self.expr and expr is not self and self.gain:
            raise DDCCError(
                f"Recourse '{self.name}' cannot be given another expression. Fix its constant and "
                "gains, or tie it to the expression with an equality."
            )
        super().set_value(expr)


@ModelComponentFactory.register("A decision that is affine in random entries.")
class Recourse(WithMembers, NamedExpression, members=RecourseData):
    """A decision that is made after some random entries are seen, and reacts to them.

    Its value is ``x.constant + sum(x.gain[k] * a[k])`` over the entries ``a[k]`` that it reacts to.
    The solver chooses the constant and the gains, which are ordinary variables that may be bounded
    or fixed. The decision itself is random, so use it in chance constraints, in equalities, which
    then hold for every outcome, and in :func:`expectation`. It has no one value, so read its
    values with :func:`simulate`, and not with `pyo.value`.

    Args:
        index_sets: The sets to index it by. Each index gets a decision of its own. By default there
            are none.
        on: The entries that are known when the decision is made: a :class:`RandomVector`, a list of
            its entries, or a rule or dict that gives them for each index. It is required. In place
            of an entry there may be an affine expression of entries, such as their sum. Its gain
            has the label "on[i]", by its place in the list, or its name if it is a named
            Expression.
        units: The Pyomo units of the decision. The default is None.
        name: The name, as every Pyomo component takes it. The default is None.
        doc: A description, which `pprint` shows. The default is None.
        others: Any other keyword, such as `bounds`, is refused with a hint on what to write.

    Attributes:
        constant: The variable for the decision's value when all entries are zero. On an indexed
            Recourse, ``x.constant`` holds all of them and ``x[i].constant`` is one.
        gain: The variables for its change per unit of each entry, as ``x.gain[label]`` or
            ``x[i].gain[label]``. ``x.gain.fix(0)`` makes it a decision taken in advance.

    Raises:
        DDCCError: If `on` is missing or holds anything but entries of one vector and their affine
            expressions, or if bounds or a domain are given. Write its limits as chance constraints.

    Example:
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import RandomVector, Recourse, expectation
        >>> m = pyo.ConcreteModel()
        >>> m.a = RandomVector({"wind": [20, 35, 50]})
        >>> m.gas = Recourse(on=m.a)
        >>> m.balance = pyo.Constraint(expr=m.gas + m.a["wind"] == 100)
        >>> m.cost = pyo.Objective(expr=expectation(m.gas))
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.gas.constant.value, 1), round(m.gas.gain["wind"].value, 1)
        (100.0, -1.0)
    """

    def __new__(cls, *index_sets: object, **options: object) -> "Recourse":
        if cls is Recourse:
            cls = IndexedRecourse if index_sets else ScalarRecourse
        return super().__new__(cls)

    def __init__(
        self,
        *index_sets: Iterable[Hashable],
        on: _Entries | Mapping[Hashable, _Entries] | Callable[..., _Entries] | None = None,
        units: Expression | None = None,
        name: str | None = None,
        doc: str | None = None,
        **others: object,
    ) -> None:
        given = others.pop("rule", None) if on is None else on  # a decorator passes rule=
        for keyword, setting in others.items():
            if not (keyword in ("domain", "within") and setting is Reals):
                reason = _REFUSED.get(keyword, "give only index sets, on= and units=")
                raise DDCCError(f"Recourse takes no {keyword}=: {reason}.")
        if given is None:
            raise DDCCError("Recourse needs on=, the random entries that it reacts to.")
        is_rule = callable(given) and not (
            hasattr(given, "ctype") or isinstance(given, NumericValue)
        )
        self._on = list(given) if isinstance(given, Iterator) else given
        self._by_index = Initializer(given) if is_rule or isinstance(given, Mapping) else None
        self._units = units
        self._parts: BlockData = None
        self._gains: dict[Hashable, Gains] = {}
        super().__init__(*index_sets, rule=_Affine(self), name=name, doc=doc)

    def construct(self, data: object = None) -> None:
        """Make the variables, on a block beside it. Pyomo calls this; `data` is not used."""
        if is_constructed(self):
            return
        parent = self.parent_block()
        with withdrawn_on_error(self):
            parts = Block(concrete=True)
            parent.add_component(unique_component_name(parent, f"{self.local_name}_rule"), parts)
            parts.construct()
            self.__dict__["_parts"] = parts
            with withdrawn_on_error(parts):
                is_dense = not self.is_indexed()  # Pyomo logs a warning for a sparse scalar
                parts.constant = Var(*self._own_index(), dense=is_dense, units=self._units)
                parts.pairs = Set(dimen=None)
                super().construct(data)
                if parts.component("gain") is None:  # nothing reacts, yet gain.fix(0) must work
                    parts.gain = Var(parts.pairs, dense=False)

    def _own_index(self) -> list[Set]:
        construct_index(self)
        return [self.index_set()] if self.is_indexed() else []

    def _declare(self, index: Hashable) -> Expression:
        """Add the variables of one member, and return its expression."""
        parts = self._parts
        with about(self._title_at, index):
            given = self._on if self._by_index is None else self._rule_at(index)
            if given is NamedExpression.Skip:
                return given
            signals, vector = signals_of(given)
            if vector is not None:
                self._add_gains_on(vector)
        gains = {}
        for label in signals:
            key = (index, label) if self.is_indexed() else label
            parts.pairs.add(key)
            gains[label] = parts.gain[key]
        self._gains[index] = Gains(gains)
        terms = (signals[label] * gain for label, gain in gains.items())
        return quicksum([parts.constant[index], *terms])

    def _title_at(self, index: Hashable) -> str:
        return f"Recourse '{self.local_name}{f'[{index}]' if self.is_indexed() else ''}'"

    def _rule_at(self, index: Hashable) -> _Entries:
        assert self._by_index is not None
        if isinstance(self._on, Mapping) and index not in self._on:
            raise DDCCError("on= has nothing for this index. Give [] if it does not react.")
        return self._by_index(self.parent_block(), index)

    def _add_gains_on(self, vector: RandomVector) -> None:
        if not self._parts.pairs:
            self._parts.del_component("gain")  # an empty one, made before its units were known
            per = vector.get_units()
            units = (
                self._units if per is None else (1 if self._units is None else self._units) / per
            )
            self._parts.gain = Var(self._parts.pairs, dense=False, units=units)

    def display(self, *args: object, **options: object) -> None:
        """Print the constants and the gains. `args` and `options` go to `Block.display`."""
        self._parts.display(*args, **options)


class _Affine:
    """The rule of a Recourse as an Expression, which pyomo.dae calls for new indices too."""

    def __init__(self, owner: Recourse) -> None:
        self._owner = owner

    def __call__(self, block: BlockData, *index: Hashable) -> Expression:
        return self._owner._declare(index if len(index) > 1 else next(iter(index), None))


def signals_of(given: _Entries) -> tuple[dict[Hashable, Expression], RandomVector | None]:
    """Return what a decision reacts to, by the label of its gain, and the vector it is from."""
    if isinstance(given, RandomVector):
        return dict(given.items()), given
    if isinstance(given, IndexedComponent_slice):
        raise DDCCError("on= is a slice. Use a list, such as list(m.a[:]), or the vector itself.")
    items: list[Expression] = [given]
    if isinstance(given, IndexedExpression):
        items = list(given.values())
    elif isinstance(given, Iterable) and not (isinstance(given, str) or hasattr(given, "ctype")):
        items = list(given)
    signals, vector = {}, None
    for place, item in enumerate(items):
        if type(item) is int and item == 0:
            continue  # an empty sum, as in an island without errors
        if isinstance(item, RandomEntry):
            label, own = item.index(), item.parent_component()
        else:
            own = _vector_in(item)
            label = item.name if kind_of(item) == NAMED else f"on[{place}]"
            if label in own:
                raise DDCCError(
                    f"on= holds the expression {label!r}, named like an entry. Rename it."
                )
        require_one_vector(vector, own)
        signals[label], vector = item, own
    return signals, vector


def _vector_in(item: Expression) -> RandomVector:
    """Return the vector of an expression of entries, such as their sum, or raise an error."""
    is_numeric = isinstance(item, NumericValue) and not getattr(item, "is_indexed", bool)()
    is_given = is_numeric and not any(kind_of(leaf) == VARIABLE for leaf in leaves(item))
    if is_given and (vector := Inequality(item, 0).vector) is not None:
        return vector
    raise DDCCError(
        f"on= holds {as_written(item) if is_numeric else item}, which is not a random entry such "
        "as m.a[k], nor an expression of entries without variables, such as their sum."
    )


class ScalarRecourse(RecourseData, Recourse, ScalarExpression):
    """A Recourse without index sets, which is its own one member."""


class IndexedRecourse(Recourse, IndexedExpression):
    """A Recourse with a decision for each index."""

    lb = ub = lower = upper = bounds = _refusing(_LIMITS)
    domain = _refusing(_INTEGER)
    value = fixed = _refusing(_NO_VALUE)

    @property
    def constant(self) -> Var:
        """The constants of all members."""
        return self._parts.constant

    @property
    def gain(self) -> Var:
        """The gains of all members, indexed by the member's index and the entry's label."""
        return self._parts.gain


introduce_to_scip(ExpressionData, RecourseData, ScalarRecourse)
