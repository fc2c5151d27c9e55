"""One chance constraint, and the functions by which the rest of the package reads it.

They are functions rather than methods because users may give a block's components any name.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData

from .._errors import DDCCError, about
from .._pyomo.expressions import Expression
from .._pyomo.subclassing import BlockWithHeading
from ..methods._base import Method
from ..methods._pilot import Pilot
from ..methods._registry import as_method, checked_alpha, label_of, name_or_object
from . import guard
from .inequality import Inequality, Sides, require_one_vector
from .nodes import NUMBER, is_constant, kind_of
from .random_vector import RandomVector, all_samples_of


class Generated(Protocol):
    """The deterministic rows that stand for a chance constraint."""

    scales: list[float]
    multipliers: list[float]
    outside: BlockData | None  # it holds the rows of a constraint in a disjunct
    pilot: Pilot | None  # the one that they were written from, under `tuned`

    def rows(self) -> list[ConstraintData]:
        """Return all of the rows, the cones included."""

    def limits(self) -> list[ConstraintData]:
        """Return for each inequality the row that is at most zero, in units of its scale."""

    def is_rewritten(self) -> bool:
        """Tell whether something else has changed or deactivated any of the rows."""

    def rebuilder(self) -> Callable[[], None]:
        """Plan the rows anew, which raises any error, and return a function that writes them."""

    def refuse_if_outdated(self) -> None:
        """Raise if rewritten rows have ceased to follow the data, and the data have moved on."""


def current_alpha(source: Expression) -> float:
    """Return the checked value of alpha, which was declared as a number or with parameters."""
    if kind_of(source) != NUMBER:
        if not is_constant(source):
            raise DDCCError(f"alpha={source} depends on a variable. Give a number or a Param.")
        source = value(source, exception=False)
    return checked_alpha(source)


class ChanceConstraintData(BlockWithHeading):
    """One chance constraint: one inequality, or several that hold together."""

    _rows: list[Inequality]
    _alpha: Expression
    _method: Method
    _epsilon: float  # the transformation's, for a support that states none
    _reformulation: Generated | None
    _guard: guard.Guard | None = None
    _pilot: Pilot | None = None  # that of its latest solution under `tuned`

    def _heading(self) -> Iterator[str]:
        if "_rows" in self.__dict__:
            yield f"With alpha={self._alpha} and method {label_of(self._method)}:"
            yield from (f"    {row}" for row in self._rows)

    @property
    def method(self) -> str | Method:
        """The method's name, or the method object if it has settings.

        Assign a name or an object to change the method between solves. An unknown one raises a
        DDCCError, and changes nothing.
        """
        return name_or_object(self._method)

    @method.setter
    def method(self, method: str | Method) -> None:
        assign_method([self], method)

    @property
    def alpha(self) -> float:
        """The allowed probability of violation. To change it, declare it as a mutable Param."""
        if type(self._alpha) is float:  # it was checked when it was declared
            return self._alpha
        with about(title_of, self):
            return current_alpha(self._alpha)

    @alpha.setter
    def alpha(self, _: object) -> None:
        raise AttributeError(f"{title_of(self)}: to change alpha, declare it as a mutable Param.")


def declare(
    block: ChanceConstraintData, sides: list[Sides], alpha: Expression, method: Method | None
) -> None:
    """Give a new block its inequalities, alpha and method. A method of None takes the default."""
    current_alpha(alpha)
    rows = _split(sides)
    method = method or _default_method(rows)
    # Through the dict, because a block adopts any component assigned to it.
    block.__dict__.update(_rows=rows, _alpha=alpha, _method=method, _epsilon=0.0)
    block.__dict__.update(_reformulation=None, _guard=guard.add(block, sides))


def declare_derived(
    block: ChanceConstraintData, rows: list[Inequality], alpha: Expression, method: Method | None
) -> None:
    """Do as `declare` for inequalities that `Uncertainty` has derived. It guards them itself."""
    block.__dict__.update(_rows=rows, _alpha=alpha, _method=method or _default_method(rows))
    block.__dict__.update(_epsilon=0.0, _reformulation=None)


def _default_method(rows: list[Inequality]) -> Method:
    stores = (all_samples_of(row.vector) for row in rows if row.vector is not None)
    return as_method("covariance" if any(store.policy.support for store in stores) else "auto")


def _split(sides: list[Sides]) -> list[Inequality]:
    """Split each pair of sides into a'g + h, and check that all use the same vector."""
    rows = [Inequality(*pair) for pair in sides]
    vectors = [row.vector for row in rows if row.vector is not None]
    for vector in vectors[1:]:
        require_one_vector(vectors[0], vector)
    return rows


def title_of(block: ChanceConstraintData) -> str:
    """Return the words by which messages name the constraint."""
    return f"Chance constraint '{block.name}'"


def inequalities_of(block: ChanceConstraintData) -> list[Inequality]:
    """Return the block's inequalities, each as a'g + h <= 0.

    They are split again if a named expression has changed, or a transformation has rewritten them.
    """
    rows, held = block._rows, block._guard
    rewritten = held is not None and guard.is_rewritten(held)
    if not rewritten and all(row.is_current() for row in rows):
        return rows
    with about(title_of, block):
        sides = [row.sides for row in rows]
        if held is not None and rewritten:
            sides, held = guard.read(held, sides)
        block.__dict__.update(_rows=_split(sides), _guard=held)
    return block._rows


def vector_of(block: ChanceConstraintData) -> RandomVector | None:
    """Return the block's random vector, or None if it has no random entry."""
    return next((row.vector for row in block._rows if row.vector is not None), None)


def method_of(block: ChanceConstraintData) -> Method:
    """Return the block's method as an object, even if it was given by name."""
    return block._method


@contextmanager
def _replaced(
    blocks: list[ChanceConstraintData], name: str, settings: Iterable[Method | float | Pilot | None]
) -> Iterator[None]:
    """Set the attribute `name` of each block to its own setting, within a `with` statement."""
    declared = [getattr(block, name) for block in blocks]
    try:
        for block, setting in zip(blocks, settings):
            block.__dict__[name] = setting
        yield
    finally:
        for block, setting in zip(blocks, declared):
            block.__dict__[name] = setting


def methods_replaced(
    blocks: list[ChanceConstraintData], methods: Sequence[Method]
) -> AbstractContextManager[None]:
    """Give each block another method, within a `with` statement.

    This affects the built-in route and copies. Rows that are already generated stay as they are.
    """
    return _replaced(blocks, "_method", methods)


def assign_method(blocks: list[ChanceConstraintData], given: str | Method) -> None:
    """Give all the blocks a new method, and generate again the rows of those that have any.

    If that fails for one of them, none is changed.
    """
    method = as_method(given)
    rewritten = next(filter(is_rewritten, blocks), None)
    if rewritten is not None:
        raise DDCCError(
            f"{title_of(rewritten)}: another transformation has rewritten its rows, so they cannot "
            "follow a new method. Assign it before that transformation."
        )
    with methods_replaced(blocks, [method] * len(blocks)):
        writers = [b._reformulation.rebuilder() for b in blocks if b._reformulation is not None]
    for block in blocks:
        block.__dict__["_method"] = method
    for write in writers:
        write()


def alpha_source_of(block: ChanceConstraintData) -> Expression:
    """Return alpha as it was declared: a number, or an expression of parameters."""
    return block._alpha


def alpha_replaced(
    blocks: list[ChanceConstraintData], alphas: Iterable[float]
) -> AbstractContextManager[None]:
    """Give each block another alpha, within a `with` statement."""
    return _replaced(blocks, "_alpha", alphas)


def pilot_of(block: ChanceConstraintData) -> Pilot | None:
    """Return the pilot from which `tuned` works out the block's bounds, or None."""
    return block._pilot


def set_pilot(block: ChanceConstraintData, pilot: Pilot) -> None:
    """Give the block the result of a pilot."""
    block.__dict__["_pilot"] = pilot


def pilots_replaced(
    blocks: list[ChanceConstraintData], pilots: Iterable[Pilot | None]
) -> AbstractContextManager[None]:
    """Give each block another pilot's result, within a `with` statement."""
    return _replaced(blocks, "_pilot", pilots)


def epsilon_of(block: ChanceConstraintData) -> float:
    """Return the epsilon to use if the vector's support states none."""
    return block._epsilon


def set_epsilon(block: ChanceConstraintData, epsilon: float) -> None:
    """Set the epsilon to use if the vector's support states none."""
    block.__dict__["_epsilon"] = epsilon


def generated_of(block: ChanceConstraintData) -> Generated | None:
    """Return the record of the block's generated rows, or None until it is reformulated."""
    return block._reformulation


def set_generated(block: ChanceConstraintData, generated: Generated) -> None:
    """Record the block's generated rows, and remove the guard that kept solvers away."""
    if block._reformulation is None:
        guard.remove(block, block._guard)
    block.__dict__["_reformulation"] = generated


def is_rewritten(block: ChanceConstraintData) -> bool:
    """Tell whether another transformation has changed the block's generated rows.

    If so, those rows replace its inequalities, and are solved as ordinary constraints.
    """
    return block._reformulation is not None and block._reformulation.is_rewritten()


def is_ours(block: ChanceConstraintData, component: Component) -> bool:
    """Tell whether the library, rather than the user, put this component on the block."""
    if block._guard is not None and component is block._guard[0]:
        return True
    return component.local_name in ("limit", "cones", guard.FIRST_RELEASES_ROW)


def follows_scaling(block: ChanceConstraintData) -> bool:
    """Tell whether `core.scale_model` can reach its inequalities, through the guard's rows."""
    return block._guard is not None


def vectors_of(blocks: list[ChanceConstraintData]) -> list[RandomVector]:
    """List the random vectors that the blocks use, each once."""
    return list({id(v): v for block in blocks if (v := vector_of(block)) is not None}.values())
