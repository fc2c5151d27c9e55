"""Evaluating g and h of each inequality at the values that the variables have now."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from .._errors import DDCCError
from .._pyomo.components import values_poked
from .._pyomo.expressions import Expression
from .._stats.summary import columns_of
from .._types import Array
from .array_inequality import ArrayInequality, numbers_of
from .block import generated_of, title_of
from .nodes import VARIABLE, kind_of, leaves
from .requests import Request, Row
from .roundoff import ValuesAtPoint
from .term_table import TermTable
from .terms import NotQuadratic, TermReader, Terms

_CHUNK = 2**18  # the most values of a'g that are held at once


class NoSolution(DDCCError):
    """A variable has no value."""


class Measured(NamedTuple):
    """The numbers of a'g + h <= 0 at a solution. An excess up to `tolerance` is round-off."""

    entries: list[int]
    g: Array
    h: float
    tolerance: float

    def random_term(self, samples: Array) -> Array:
        """Return a'g for each sample."""
        return columns_of(samples, self.entries) @ self.g


class Standing(NamedTuple):
    """Some rows' numbers at a solution, and what each one's bound puts in place of a'g."""

    points: list[Measured]
    levels: list[float]


class SolvedRows:
    """The table of terms that a solve built, kept so that its rows need not be read again.

    `places` has the position in the table of each row's h, which comes just after its g
    unless that is numeric.
    """

    def __init__(self, table: TermTable, rows: list[Row], places: Array) -> None:
        self.table, self._rows, self.places = table, rows, places

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(None), ()  # a copy of the model goes without

    def serves(self, rows: list[Row]) -> bool:
        """Tell whether the table is for these rows, and is still up to date."""
        is_same = len(rows) == len(self._rows) and all(
            row.inequality is own.inequality for row, own in zip(rows, self._rows)
        )
        return is_same and self.table.is_current()


def read_at_solution(differences: Iterable[tuple[Expression, Expression]]) -> ValuesAtPoint:
    """Evaluate ``first - second`` for each pair, with NaN where a value is lacking.

    A nonlinear expression is replaced by its tangent, which has the same value.
    """
    table = TermTable()
    for plus, minus in differences:
        table.add_derived(*_linear_terms(plus, minus, table.reader))
    table.close()
    return _at_solution(table)


def _linear_terms(plus: Expression, minus: Expression, reader: TermReader) -> tuple[Terms, float]:
    """Return the terms of plus - minus or of its tangent, and the size of its constants."""
    try:
        terms = reader.read(plus, minus)
    except NotQuadratic:
        reader.saw_product = True
    return (_tangent(plus - minus, reader), 0.0) if reader.saw_product else (terms, reader.gross)


def _read_rows(rows: list[Row]) -> tuple[ValuesAtPoint, Array]:
    """Evaluate each row's g, unless it is numeric, and its h. Also return the place of each h."""
    table, places = TermTable(), []
    for _, row, _ in rows:
        in_g = [_linear_terms(part, 0, table.reader) for part in row.in_g()]
        if not isinstance(row, ArrayInequality):
            for terms, gross in in_g:
                table.add_derived(terms, gross)
        elif in_g:
            table.add_all_derived(row.terms_of_g([terms for terms, _ in in_g]))
        places.append(table.add_derived(*_linear_terms(row.h, 0, table.reader)))
    table.close()
    return _at_solution(table), np.array(places, dtype=np.intp)


def _at_solution(table: TermTable) -> ValuesAtPoint:
    variables = table.variables
    point = np.array([1.0, *(variable.value for variable in variables)], dtype=float)
    integers = np.flatnonzero([variable.is_integer() for variable in variables])
    return ValuesAtPoint(table, point, integers)


def free_variables(*expressions: Expression) -> list[VarData]:
    """List the variables in the expressions that are not fixed, each once."""
    found = (leaf for leaf in leaves(*expressions) if kind_of(leaf) == VARIABLE)
    return list({id(variable): variable for variable in found if not variable.fixed}.values())


def _tangent(expression: Expression, reader: TermReader) -> Terms:
    """Return the terms of the expression's linear approximation at the present values."""
    variables = free_variables(expression)
    at_point = _value_or_nan(expression)
    terms: Terms = {0: at_point}
    for variable, slope in zip(variables, _slopes(expression, variables, at_point)):
        (column,) = reader.read(variable)
        terms[column] = slope
        terms[0] -= slope * variable.value
    return terms


def _slopes(expression: Expression, variables: list[VarData], at_point: float) -> list[float]:
    if not np.isfinite(at_point):
        return []
    try:
        slopes = differentiate(expression, wrt_list=variables, mode=Modes.reverse_numeric)
    except Exception:  # Pyomo has no rule for some function, or the function has a kink here
        slopes = []
        for variable in variables:
            step = 1e-7 * (abs(variable.value) or 1.0)
            with values_poked([variable], [variable.value + step]):
                slopes.append((_value_or_nan(expression) - at_point) / step)
    return np.nan_to_num(np.array(slopes, dtype=float), posinf=0, neginf=0).tolist()


def _value_or_nan(expression: Expression) -> float:
    """Return the expression's value, or NaN if it has none."""
    try:
        return float(value(expression, exception=False))
    except (ArithmeticError, TypeError):
        return np.nan


def measure(
    rows: list[Row], loaded_by_us: bool = True, recall: SolvedRows | None = None
) -> list[Measured]:
    """Evaluate each row at the variables' values, or raise NoSolution if one has none.

    Args:
        rows: The rows to evaluate.
        loaded_by_us: Whether the library loaded the values, and so has set to zero those that were
            zero but for round-off. Another solver's values get a wider tolerance.
        recall: The last solve's table, which is used if it still fits.
    """
    if recall is not None and recall.serves(rows):
        reading = _at_solution(recall.table)
        if not np.isnan(reading.values).any():
            return _measured(rows, reading, recall.places, loaded_by_us)
    reading, places = _read_rows(rows)
    if len(lacking := np.flatnonzero(np.isnan(reading.values))):
        block, inequality, _ = rows[np.searchsorted(places, lacking[0])]
        found = leaves(*inequality.parts())
        unset = (leaf for leaf in found if kind_of(leaf) == VARIABLE and leaf.value is None)
        name = next((f"'{variable.name}'" for variable in unset), "one of its terms")
        raise NoSolution(f"{title_of(block)}: {name} has no value. Solve the model first.")
    return _measured(rows, reading, places, loaded_by_us)


def _measured(
    rows: list[Row], reading: ValuesAtPoint, places: Array, loaded_by_us: bool
) -> list[Measured]:
    groups: dict[tuple[Request, bool], list[int]] = {}
    for i, row in enumerate(rows):
        foreign = not loaded_by_us and generated_of(row.block) is not None
        groups.setdefault((row.request, foreign), []).append(i)
    measured: dict[int, Measured] = {}
    for (request, foreign), members in groups.items():
        h, entries = places[members], list(request.entries)
        if request.is_numeric:
            values = numbers_of([rows[i].inequality for i in members])
            tolerances = reading.numeric_tolerances(request, values, h)
        else:
            g = h[:, None] + np.arange(-len(entries), 0)
            values, tolerances = reading.values[g], reading.tolerances(request, g, h, foreign)
        numbers = zip(members, values, reading.values[h].tolist(), tolerances.tolist())
        measured.update((i, Measured(entries, *own)) for i, *own in numbers)
    return [measured[i] for i in range(len(rows))]


def random_terms(points: list[Measured], samples: Array) -> Iterator[tuple[list[int], Array]]:
    """Yield the places of some of the points, and a row of their a'g on the samples for each."""
    alike: dict[int, list[int]] = {}
    for place, point in enumerate(points):
        alike.setdefault(id(point.entries), []).append(place)
    step = max(_CHUNK // len(samples), 1)
    for places in alike.values():
        own = columns_of(samples, points[places[0]].entries).T
        for first in range(0, len(places), step):
            some = places[first : first + step]
            yield some, np.array([points[i].g for i in some]) @ own


def violated(points: list[Measured], samples: Array) -> Iterator[tuple[list[int], Array]]:
    """Do as `random_terms`, but tell for each sample whether it breaks the inequality."""
    for places, terms in random_terms(points, samples):
        terms += np.array([[points[i].h] for i in places])
        yield places, terms > np.array([[points[i].tolerance] for i in places])


def count_violations(constraints: list[list[Measured]], tables: list[Array]) -> Array:
    """Count for each constraint the samples of its table that break any of its inequalities."""
    counts = np.zeros(len(constraints), dtype=int)
    singles: dict[int, list[int]] = {}
    for place, (points, table) in enumerate(zip(constraints, tables)):
        if len(points) == 1:
            singles.setdefault(id(table), []).append(place)
        else:
            failed = [own.any(axis=0) for _, own in violated(points, table)]
            counts[place] = np.any(failed, axis=0).sum()
    for places in map(np.array, singles.values()):
        for some, own in violated([constraints[i][0] for i in places], tables[places[0]]):
            counts[places[some]] = np.count_nonzero(own, axis=1)
    return counts


NO_ENTRIES = np.zeros((1, 0))  # the one sample of a constraint without random entries
