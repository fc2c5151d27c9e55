"""Deriving the components of an `Uncertainty`, and keeping them in step with the user's model."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import SumExpression
from scipy import sparse

from .._compile.foreign_point import broken_rows
from .._components import guard
from .._components.balance import plain_relation_of
from .._components.block import assign_method, generated_of, method_of
from .._components.derived import WATCH, derived_in, note_swap
from .._components.inequality import Sides
from .._components.inventory import Inventory
from .._components.measure import NoSolution, read_at_solution
from .._components.requests import ONLY_SIMULATED
from .._components.rewrites import is_scaled
from .._components.solution_record import remember
from .._conic.basis import Basis
from .._errors import DDCCError, about
from .._forms.live import Key, LivePool, lapsed
from .._pyomo.components import append_variable, is_attached, members, new_variables, poke
from .._pyomo.expressions import Expression
from .._types import Array
from ..methods._base import Method
from .advice import advise_on_limits, advise_on_sizes, advise_on_unused, warn_of_unsolved
from .alphas import Alpha, alphas_of
from .arguments import Declaration, require_same_data
from .contents import COPIES, Contents, linear_contents, nonlinear_contents
from .equations import Equations
from .premises import Premises, premises_of, still_hold
from .reach import Reach, name_of
from .simulation import Simulation
from .slopes import Frozen, SlopeReader
from .sources import Gains
from .survey import Survey
from .writing import COPY_EQUATIONS, EXPECTED, GAINS, erase, limits_on, write

_IDLE = "idle"


class Derivation:
    """Keeps the components of one `Uncertainty` in step with the model.

    It implements `Derived`, where most of its methods are described.

    Attributes:
        gains: Each variable named in `react`, with its gains by their labels.
        reacting, states: The variables that have those roles now.
        is_curved: Whether the model is nonlinear in what the errors move.
        objective: The user's objective if the errors move it, or else None.
    """

    is_curved = False
    _equations: Equations | None = None  # a cache, which pickles and clones go without

    def __init__(
        self,
        block: BlockData,
        declaration: Declaration,
        alpha: Alpha,
        method: Method | None,
        is_joint: bool,
    ) -> None:
        self.block, self.declaration, self.vector = block, declaration, declaration["vector"]
        self.alpha, self.method, self.is_joint = alpha, method, is_joint
        self.objective: ObjectiveData | None = None
        self.reacting: list[VarData] = []
        self.states: list[VarData] = []
        self._equalities: list[tuple[ComponentData, Sides]] = []
        self.gains: list[tuple[VarData, dict[Hashable, VarData]]] = []
        if any(signals for _, signals in declaration["rules"]):
            variables = new_variables(block, GAINS)
            for variable, signals in declaration["rules"]:
                own = {label: append_variable(variables, None, None) for label in signals}
                self.gains.append((variable, own))
        self._was_scaled = is_scaled(block)
        self._premises: Premises | None = None
        guard.add_first_row(block, WATCH)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_equations": None}

    def title(self) -> str:
        return f"Uncertainty '{self.block.name}'"

    def survey(self) -> Survey:
        """Look through the model as it is now."""
        return Survey(self.block, self.declaration, self.objective if self._is_swapped() else None)

    def follow(self) -> None:
        with about(self.title), PauseGC():
            if is_scaled(self.block) and not self._was_scaled:
                raise DDCCError(
                    "the model has been scaled since, and the errors have not. Scale the "
                    "deterministic model first, and give the errors in its units."
                )
            require_same_data(self.declaration, self.block.model())
            survey = self.survey()
            if self._premises is None or not still_hold(self._premises, survey, self.is_curved):
                self._derive(survey)
            elif self.objective is not None and self.objective.active:
                self.block.component(EXPECTED).deactivate()

    def _derive(self, survey: Survey) -> None:
        frozen = Frozen()
        has_unused = advise_on_unused(self.block, self.title, survey, self.declaration)
        equations = self._equations_of(survey, frozen)
        reach, limits = equations.reach, list(equations.reach.limits(equations.given))
        if curve := reach.curve_in(limits):
            contents = nonlinear_contents(survey, reach, limits, self.vector)
        else:
            contents = linear_contents(survey, equations, limits, frozen, self.is_joint)
        originals = [limit.original for limit in contents.limits]
        alphas = alphas_of(self.alpha, self.block, originals, self.is_joint)
        premises = premises_of(survey, self.declaration, reach.states, frozen, bool(curve))
        advise_on_sizes(self.block, self.title, survey, equations)
        advise_on_limits(self.block, self.title, alphas, has_unused, curve)
        self._replace(survey, contents, alphas)
        self.objective, self.states, self.is_curved = contents.objective, reach.states, bool(curve)
        self.reacting = [variable for variable, _ in reach.rules]
        self._equalities = [(own.original, own.sides) for own in reach.equalities]
        self._premises, self._equations = premises, equations

    def _replace(self, survey: Survey, contents: Contents, alphas: list[Expression]) -> None:
        """Write the contents in place of the last ones. What the user set on a limit is kept."""
        edited = {
            limit.name: (method_of(limit), is_active)
            for limit, is_active in limits_on(self.block)
            if not is_active or (self.method is not None and method_of(limit) is not self.method)
        }
        if self._premises is not None:
            remember(self.block, None)  # it speaks of constraints that are about to go
        self._premises = None
        self._unwatch()
        guard.add_first_row(self.block, WATCH)
        if survey.objective is not None and survey.objective.member is self.objective:
            self.take_back()
        erase(self.block)
        write(self.block, contents, alphas, self.method, self.is_joint)
        for limit, _ in limits_on(self.block) if edited else ():
            method, is_active = edited.get(limit.name, (method_of(limit), True))
            assign_method([limit], method)
            if not is_active:
                limit.deactivate()

    def _gains_by_id(self) -> Gains:
        return {id(variable): own for variable, own in self.gains}

    def _equations_of(self, survey: Survey, frozen: Frozen) -> Equations:
        reach = Reach(survey, self.declaration, frozen)
        return Equations(reach, self.vector, self._gains_by_id(), frozen)

    def _equations_now(self) -> Equations:
        if self._equations is None:
            self._equations = self._equations_of(self.survey(), Frozen())
        return self._equations

    def new_simulation(self) -> Simulation:
        """Return a simulation of a nonlinear model, which has yet to read a plan."""
        return Simulation(self._equations_now().reach, self.vector, self._gains_by_id())

    def in_place_of(self, objective: ObjectiveData) -> ObjectiveData:
        return self.block.component(EXPECTED) if objective is self.objective else objective

    def _is_swapped(self) -> bool:
        return self.objective is not None and self.block.component(EXPECTED).active

    def hand_over(self, watched: bool) -> None:
        if self.objective is not None and self.objective.active:
            self.objective.deactivate()
            self.block.component(EXPECTED).activate()
            note_swap(self.block, self.objective)
        self._unwatch()
        if watched:
            idle = Var(bounds=(0, 1), initialize=0)  # some interfaces need a variable in a row
            self.block.add_component(_IDLE, idle)
            self._pool = LivePool(self.vector)
            body = SumExpression([idle, self._pool.new(self)])
            self.block.add_component(WATCH, Constraint(expr=body <= 2))

    @property
    def is_reformulated(self) -> bool:
        """Whether it has been handed over to other solvers, and not derived again since."""
        return self.block.component(_IDLE) is not None

    def take_back(self) -> None:
        """Make the user's objective the active one again, if the expected one is."""
        note_swap(self.block, None)
        if self.objective is not None and self._is_swapped():
            self.block.component(EXPECTED).deactivate()
            if is_attached(self.objective):
                self.objective.activate()

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        swapped = [self.objective] if self.objective is not None and self._is_swapped() else []
        try:
            BlockData.deactivate(self.block)
            for objective in swapped:
                objective.activate()
            yield
        finally:
            for objective in swapped:
                objective.deactivate()
            BlockData.activate(self.block)

    def unprotected(self) -> list[str]:
        inactive = [limit for limit, is_active in limits_on(self.block) if not is_active]
        return [part.name for part in (*self.declaration["exempt"], *inactive)]

    def _unwatch(self) -> None:
        for name in (WATCH, _IDLE, guard.PARAMETER):
            self.block.del_component(name)

    def evaluate(self, key: Key) -> float:
        """Return 0 for the row that other solvers read, or raise if the model has changed."""
        if not self.block.active:
            return 0.0
        if self._premises is None or not still_hold(self._premises, self.survey(), False):
            raise lapsed(self.title(), "a part of the model that the errors reach has changed")
        for limit, is_active in limits_on(self.block):
            if is_active and generated_of(limit) is None:
                raise lapsed(self.title(), f"'{limit.name}' has been activated")
        if self.objective is not None and self.objective.active:
            raise lapsed(self.title(), f"the objective '{self.objective.name}' has been activated")
        return 0.0

    def moves(self, found: list[Expression]) -> bool:
        targets = (target for target, _ in self.declaration["errors"])
        return not set(map(id, (*targets, *self.reacting, *self.states))).isdisjoint(map(id, found))

    def changes_on(self, found: list[Expression], samples: Array) -> dict[int, Array]:
        self._require_a_plan()
        with about(self.title):
            places = self._equations_now().places
            keys = list(dict.fromkeys(key for key in map(id, found) if key in places))
            rows = [places[key] for key in keys]
            if not self.is_curved:
                weights = self._equations_now().changes_now()[rows].toarray()
                return dict(zip(keys, weights[:, :-1] @ samples.T + weights[:, -1:]))
            (simulation := self.new_simulation()).read_plan()
            parts = [(moved[rows], is_solved) for moved, is_solved in simulation.changes(samples)]
        warn_of_unsolved(self.title(), sum((~own).sum() for _, own in parts), len(samples))
        return dict(zip(keys, np.hstack([moved for moved, _ in parts])))

    def _require_a_plan(self) -> None:
        """Raise unless the values meet the equalities, from which the states' changes start."""
        reading = read_at_solution(sides[:2] for _, sides in self._equalities)
        for place in np.flatnonzero(np.abs(reading.values) > reading.loose_limits)[:1]:
            raise NoSolution(
                f"{self.title()}: the variables' values do not meet "
                f"{name_of(self._equalities[place][0])}, as after a new forecast or a failed "
                "solve. Solve again."
            )

    def settle(self) -> None:
        self._require_a_plan()
        rows = [(row, *plain_relation_of(row)) for row in Inventory(self.block).constraints]
        if not rows or next(broken_rows(rows), None) is None:
            return
        with about(self.title):
            self._equations_now().changes_now()  # it refuses shares that do not balance
        if (copies := self.block.component(COPIES)) is not None:
            _solve_for(list(members(copies)), list(members(self.block.component(COPY_EQUATIONS))))


def nonlinear_in(model: BlockData) -> Derivation | None:
    """Return that of the model's `Uncertainty` if it is nonlinear, or else None."""
    for derived in derived_in(model):
        if isinstance(derived, Derivation) and derived.is_curved:
            return derived
    return None


def require_linear(model: BlockData, caller: str) -> None:
    """Raise, in the name of `caller`, if the model has a nonlinear `Uncertainty`."""
    if nonlinear_in(model):
        raise DDCCError(f"{caller}: {ONLY_SIMULATED}")


def _solve_for(variables: list[VarData], rows: list[ComponentData]) -> None:
    """Set the variables to the solution of equations that are linear in them."""
    columns = {id(variable): i for i, variable in enumerate(variables)}
    reader, matrix, right = SlopeReader(columns), sparse.dok_matrix((len(rows), len(columns))), []
    for i, row in enumerate(rows):
        slopes, rest = reader.slopes_and_rest(row.body)
        right.append([-value(rest)])
        for key, slope in slopes.items():
            matrix[i, columns[key]] = slope
    basis = Basis(matrix.tocsr())
    for column, (number,) in zip(basis.columns, basis.solve(np.array(right)[basis.rows]).tolist()):
        poke(variables[column], number)
