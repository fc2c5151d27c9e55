"""Drawing a small power system: its quantities, its equalities and its data's errors."""

from dataclasses import dataclass, field
from itertools import pairwise

from numpy.random import Generator

from .problem import Error, Linear, Problem, Product, Role, Row


@dataclass
class Area:
    """One island in one period."""

    period: int
    balances: list[Linear]  # one for each bus
    units: list[int] = field(default_factory=list)
    demands: list[int] = field(default_factory=list)
    has_yield: bool = False


def period_of(column: int, periods: int) -> int:
    return column % periods


def draw_system(rng: Generator, problem: Problem) -> list[Area]:
    features = problem.features
    periods = (2 if features.network else 3) if features.storage else 1
    buses = int(rng.integers(2, 4 if features.storage else 5)) if features.network else 1
    islands = [buses, int(rng.integers(1, 3))] if features.islands else [buses]
    areas = [_area(rng, problem, period, size) for period in range(periods) for size in islands]
    for column in range(problem.width):
        now = [area for area in areas if area.period == period_of(column, periods)]
        _uncertain_demand(rng, problem, now[rng.integers(len(now))], column)
    if features.storage:
        _store(rng, problem, areas[:: len(islands)])
    if features.yields:
        _solar(rng, problem, areas[0])
    problem.rows += [Row("balance", balance) for area in areas for balance in area.balances]
    if features.redundant:
        row, factor = problem.rows[rng.integers(len(problem.rows))], rng.choice([1, -2, 0.3])
        linear = {i: float(factor * weight) for i, weight in row.linear.items()}
        products = tuple(own._replace(weight=float(factor * own.weight)) for own in row.products)
        problem.rows.append(Row("repeat", linear, products=products, exempt=row.exempt))
    return areas


def uncertain_datum(rng: Generator, problem: Problem, kind: str, value: float) -> int:
    """A datum whose error is a multiple of some column's."""
    datum = problem.add(kind, Role.DATUM, value)
    factors = (datum,) if problem.features.relative and rng.random() < 0.5 else ()
    weight = float(rng.choice([-1, 1])) * rng.uniform(0.2, 0.5)
    problem.errors.append(Error(datum, int(rng.integers(problem.width)), weight, factors))
    return datum


def _area(rng: Generator, problem: Problem, period: int, buses: int) -> Area:
    area = Area(period, [{} for _ in range(buses)])
    for _ in range(2 if problem.features.storage else rng.integers(2, 4)):
        area.units.append(problem.add("output", Role.UNNAMED, rng.uniform(1.5, 2.5)))
        area.balances[rng.integers(buses)][area.units[-1]] = 1.0
    area.balances[-1][problem.add("base_load", Role.DATUM, rng.uniform(2.5, 4))] = -1.0
    if buses > 1:
        _lines(rng, problem, area.balances)
    return area


def _lines(rng: Generator, problem: Problem, balances: list[Linear]) -> None:
    """A tree, and mostly one more line that closes a loop."""
    angles = [problem.add("angle", Role.UNNAMED, 0.0) for _ in balances]
    lines = [(int(rng.integers(end)), end) for end in range(1, len(angles))]
    lines += [(0, len(angles) - 1)] * (rng.random() < 0.6)
    for start, end in lines:
        flow, strength = problem.add("flow", Role.UNNAMED, 0.0), rng.uniform(0.5, 3)
        balances[start][flow], balances[end][flow] = -1.0, 1.0
        problem.rows.append(Row("law", {flow: 1, angles[start]: -strength, angles[end]: strength}))
    reference = angles[rng.integers(len(angles))]
    if problem.features.singular and rng.random() < 0.5:
        return
    if rng.random() < 0.3:
        problem.rows.append(Row("reference", {reference: 1.0}))
    else:
        problem.quantities[reference].fixed = True


def _uncertain_demand(rng: Generator, problem: Problem, area: Area, column: int) -> None:
    demand = problem.add("demand", Role.DATUM, rng.uniform(0.5, 1.5))
    area.demands.append(demand)
    area.balances[rng.integers(len(area.balances))][demand] = -1.0
    factors = (demand,) if problem.features.relative and rng.random() < 0.6 else ()
    if problem.features.actual and not factors and rng.random() < 0.8:
        problem.forecasts[column] = demand
    problem.errors.append(Error(demand, column, 1.0, factors))


def _store(rng: Generator, problem: Problem, areas: list[Area]) -> None:
    is_cyclic, kept = problem.features.cyclic, float(rng.choice([1, 0.9]))
    levels = [problem.add("level", Role.UNNAMED, 3.0) for _ in range(len(areas) + 1)]
    for area, (before, after) in zip(areas, pairwise(levels)):
        release = problem.add("release", Role.PLANNED, 0.7)
        inflow = uncertain_datum(rng, problem, "inflow", rng.uniform(0.6, 1.2))
        area.balances[0][release] = 1.0
        problem.rows.append(Row("store", {before: -kept, after: 1, release: 1, inflow: -1}))
    if is_cyclic:
        problem.quantities[levels[0]].role = Role.PLANNED
        problem.rows.append(Row("closing", {levels[-1]: 1, levels[0]: -1}, exempt=True))
    else:
        problem.quantities[levels[0]].fixed = True


def _solar(rng: Generator, problem: Problem, area: Area) -> None:
    """A yield on a planned capacity, which is a datum or a number in an exempt equality."""
    size, sun = problem.add("size", Role.PLANNED, 1.5), rng.uniform(0.4, 0.8)
    solar = problem.add("solar", Role.UNNAMED, 1.0)
    area.balances[rng.integers(len(area.balances))][solar], area.has_yield = 1.0, True
    if rng.random() < 0.6:
        product = Product(uncertain_datum(rng, problem, "sun", sun), size, -1.0)
        problem.rows.append(Row("harvest", {solar: 1.0}, products=(product,)))
    else:
        problem.quantities[solar].role = Role.DECLARED
        problem.errors.append(Error(solar, int(rng.integers(problem.width)), 0.4, (size,)))
        problem.rows.append(Row("harvest", {solar: 1.0, size: -sun}, exempt=True))
