"""Keeping the generated rows consistent in Pyomo's units, by making them dimensionless."""

from collections.abc import Iterable

from pyomo.core.base.units_container import UnitsError, units

from .._components.inequality import Inequality
from .._components.nodes import NUMBER, kind_of
from .._components.random_vector import has_units
from .._errors import DDCCError
from .._pyomo.expressions import Expression


def any_has_units(found: Iterable[Expression]) -> bool:
    """Tell whether any of these leaves has units.

    Asking for a whole expression's units is slow and needs pint, so this comes first.
    """
    return any(not hasattr(leaf, "get_units") or leaf.get_units() is not None for leaf in found)


def dimensionless(row: Inequality) -> tuple[list[Expression], Expression]:
    """Return g and h, each divided by its own units. A numeric g is left out."""
    return [_stripped(part) for part in ([] if row.is_numeric else row.g)], _stripped(row.h)


def _stripped(expression: Expression) -> Expression:
    try:
        unit = units.get_units(expression)
    except UnitsError:
        return expression  # for assert_units_consistent to report, as in any constraint
    return expression if unit is None or str(unit) == "dimensionless" else expression / unit


def refuse_inconsistent(row: Inequality) -> None:
    """Raise if the two sides differ in units, which making them dimensionless would hide.

    A row that `Uncertainty` derived has plain numbers for coefficients, so it cannot be checked.
    """
    if row.vector is None or row.origin or not has_units(row.vector):
        return
    sides = [s for s in (row.smaller, row.larger) if kind_of(s) != NUMBER or s != 0]
    try:
        units.get_units(sides[0] - sides[-1])
    except UnitsError as error:
        raise DDCCError(f"its units are inconsistent ({error}). Use units.convert.") from None
