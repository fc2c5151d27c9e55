"""Evaluating g and h of each inequality at the values that the variables have now."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from .._errors import DDCCError
from .._pyomo.components import values_poked
from .._pyomo.expressions import Expression
from .._types import Array
from .block import generated_of, title_of
from .nodes import VARIABLE, kind_of, leaves
from .requests import Request, Row
from .roundoff import ValuesAtPoint
from .term_table import TermTable
from .terms import NotQuadratic, TermReader, Terms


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
        return samples[:, self.entries] @ self.g

    def violated(self, samples: Array) -> Array:
        """Tell for each sample whether it breaks the inequality."""
        return self.random_term(samples) + self.h > self.tolerance


class Standing(NamedTuple):
    """Some rows' numbers at a solution, and what each one's bound puts in place of a'g."""

    points: list[Measured]
    levels: list[float]


class SolvedRows:
    """The table of terms that a solve built, kept so that its rows need not be read again.

    `places` has the position in the table of each row's h, which comes just after its g.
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
    reader = table.reader
    for plus, minus in differences:
        try:
            terms = reader.read(plus, minus)
        except NotQuadratic:
            reader.saw_product = True
        if reader.saw_product:
            table.add_derived(_tangent(plus - minus, reader))
        else:
            table.add_derived(terms, reader.gross)
    table.close()
    return _at_solution(table)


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
    parts = ((part, 0) for row in rows for part in (*row.inequality.g, row.inequality.h))
    reading = read_at_solution(parts)
    places = np.cumsum([len(row.inequality.g) + 1 for row in rows], dtype=np.intp) - 1
    if len(lacking := np.flatnonzero(np.isnan(reading.values))):
        block, inequality, _ = rows[np.searchsorted(places, lacking[0])]
        found = leaves(*inequality.g, inequality.h)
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
        g = h[:, None] + np.arange(-len(entries), 0)
        tolerances = reading.tolerances(request, g, h, foreign).tolist()
        numbers = zip(members, reading.values[g], reading.values[h].tolist(), tolerances)
        measured.update((i, Measured(entries, *own)) for i, *own in numbers)
    return [measured[i] for i in range(len(rows))]


def violations(points: list[Measured], samples: Array) -> int:
    """Count the samples that break at least one of the inequalities."""
    return int(np.any([point.violated(samples) for point in points], axis=0).sum())


NO_ENTRIES = np.zeros((1, 0))  # the one sample of a constraint without random entries
