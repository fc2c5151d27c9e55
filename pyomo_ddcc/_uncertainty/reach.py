"""Following the errors through the equalities, to find the states and the limits that move."""

from collections.abc import Container, Hashable, Iterator
from typing import NamedTuple

from pyomo.core import Var
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from .._components.inequality import Sides
from .._components.measure import free_variables
from .._errors import DDCCError, about
from .._pyomo.components import declared_bounds
from .._pyomo.expressions import Expression, as_written
from .arguments import Declaration, members_of
from .slopes import Frozen, NotLinear, SlopeReader, Slopes
from .survey import Part, Survey, bounds_of, part_of


class Relation(NamedTuple):
    """An equality or a limit of the user's, and the slopes of its ``smaller - larger``."""

    original: ComponentData  # a constraint, or the variable whose bound it is
    sides: Sides
    slopes: Slopes


class Reach:
    """All that the errors reach.

    Attributes:
        errors: Each target with its error.
        data: The ids of the targets that are fixed variables.
        rules: Each variable that is free to react, with its signals.
        states: The variables that the equalities have to determine.
        moving: All of those targets and variables, by id.
        equalities: Those that hold something moving. Their slopes are numbers, unless they depend
            on a planned variable. Those of a nonlinear equality only show what it holds.
        is_linearised: Whether those slopes have been replaced by the true ones at a plan.
    """

    is_linearised = False

    def __init__(self, survey: Survey, declaration: Declaration, frozen: Frozen) -> None:
        self._survey, self._frozen = survey, frozen
        self.errors = declaration["errors"]
        self.data = {id(own) for own, _ in self.errors if own.ctype is Var and own.fixed}
        self.rules: list[tuple[VarData, dict[Hashable, Expression]]] = [
            (variable, signals)
            for variable, signals in declaration["rules"]
            if signals and id(variable) in survey.variables and can_move(survey, variable)
        ]
        self.moving = {id(own): own for own, _ in (*self.errors, *self.rules)}
        self._declared = set(self.moving)
        self._curves: dict[int, str] = {}
        self.states: list[VarData] = []
        self.equalities: list[Relation] = []
        self._inequalities: list[tuple[Part, list[Sides]]] = []
        planned = [*members_of(declaration["planned"]), *declaration["certain"]]
        planned += [variable for variable, _ in declaration["rules"]]
        self._follow_equalities(set(map(id, planned)))
        for part, obstacle in survey.closed:
            if moved := [own for key, own in part.leaves.items() if key in self.moving]:
                raise DDCCError(
                    f"the errors move '{moved[0].name}' in '{part.member.name}', which {obstacle}."
                )

    def _follow_equalities(self, planned: set[int]) -> None:
        """Take in each equality that holds something moving, and its other variables as states."""
        survey, equalities = self._survey, list(self._all_equalities())
        holding: dict[int, list[int]] = {}
        for place, (part, _) in enumerate(equalities):
            for key in part.leaves:
                holding.setdefault(key, []).append(place)
        candidates = {
            key: variable
            for key, variable in survey.variables.items()
            if key in holding and key not in planned and can_move(survey, variable)
        }
        reader = SlopeReader(candidates.keys() | self.moving.keys())
        read: dict[int, Slopes] = {}
        reached, waiting = set(), list(self.moving)
        for key in waiting:  # it grows
            for place in holding.get(key, ()):
                if place not in read:
                    read[place] = self._slopes_of_equality(reader, *equalities[place])
                if place not in reached and key in read[place]:
                    reached.add(place)
                    for other in read[place]:
                        if other not in self.moving:
                            self.moving[other] = candidates[other]
                            self.states.append(candidates[other])
                            waiting.append(other)
        for place in sorted(reached):
            part, sides = equalities[place]
            self.equalities.append(Relation(part.member, sides, read[place]))

    def _all_equalities(self) -> Iterator[tuple[Part, Sides]]:
        for part in self._survey.rows:
            rows, is_equality = self._survey.relation(part)
            if is_equality:
                yield part, rows[0]
            else:
                self._inequalities.append((part, rows))
        for variable, *_ in self._survey.bounded:
            if self._survey.is_tied_to_bounds(variable):
                end = declared_bounds(variable)[1]
                yield part_of(variable, variable, end), Sides(variable, end)

    def _slopes_of_equality(self, reader: SlopeReader, part: Part, sides: Sides) -> Slopes:
        found = self._slopes(reader, part.member, sides)
        for key, slope in list(found.items()):
            if slope.__class__ in (int, float) or not free_variables(slope):
                with about(name_of, part.member):
                    found[key] = self._frozen.number(slope)
                if not found[key]:
                    del found[key]
            elif key not in self._declared:  # a state's response then depends on the plan
                self._note_curve(part.member, f"the product with {as_written(slope)}")
                return reader.generic_slopes(sides.smaller, sides.larger)
        return found

    def _slopes(self, reader: SlopeReader, original: ComponentData, sides: Sides) -> Slopes:
        try:
            return reader.slopes(sides.smaller, sides.larger)
        except NotLinear as term:
            self._note_curve(original, f"the term {term}")
            return reader.generic_slopes(sides.smaller, sides.larger)

    def _note_curve(self, original: ComponentData, term: str) -> None:
        self._curves.setdefault(id(original), f"{term} in {name_of(original)}")

    def curve_in(self, limits: list[Relation]) -> str:
        """Name a nonlinear term of the equalities or of these limits; empty if there is none."""
        reached = (id(own.original) for own in (*self.equalities, *limits))
        return next((self._curves[key] for key in reached if key in self._curves), "")

    def limits(self, given: Container[int]) -> Iterator[Relation]:
        """Yield each limit that holds something moving.

        `given` has the ids of the targets whose errors no decision can change.
        """
        survey, reader = self._survey, SlopeReader(self.moving)
        own = [
            (part.member, rows)
            for part, rows in self._inequalities
            if not self.moving.keys().isdisjoint(part.leaves)
        ]
        bounded = {id(part.member) for part in survey.bounded}
        for key, variable in survey.variables.items():
            if (key in self.moving or key in bounded) and not survey.is_exempt(variable):
                if key in given and variable.fixed:
                    continue
                if key in given and survey.is_held(variable):
                    raise DDCCError(
                        f"'{variable.name}' has equal bounds, so its error would always break "
                        "them. Give it no error or share; or if it is data, name it in exempt=."
                    )
                rows = bounds_of(variable)
                if key in bounded and survey.is_tied_to_bounds(variable):
                    ends = set(map(id, declared_bounds(variable)))
                    rows = [row for row in rows if ends.isdisjoint(map(id, row[:2]))]
                own.append((variable, rows))
        for original, rows in own:
            for sides in rows:
                if slopes := self._slopes(reader, original, sides):
                    yield Relation(original, sides, slopes)


def can_move(survey: Survey, variable: VarData) -> bool:
    """Tell whether a variable could differ from its planned value."""
    return variable.is_continuous() and not survey.is_held(variable)


def name_of(original: ComponentData) -> str:
    """Return the words by which messages name a constraint, or a variable's bounds."""
    return f"the bounds of '{original.name}'" if original.ctype is Var else f"'{original.name}'"
