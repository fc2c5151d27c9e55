"""Drawing a problem: a system with its samples, and limits and costs around a plan."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..regions import Array, BoxRegion, Data
from .features import Features
from .problem import Linear, Problem, Product, Role, Row
from .roles import draw_roles
from .system import draw_system, uncertain_datum

_BOUNDED = {"output": 1.0, "release": 1.0, "size": 1.0, "level": 0.7, "flow": 0.6, "angle": 0.1}


def draw_problem(rng: Generator, features: Features) -> Problem:
    alpha = 0.2 if features.joint else float(rng.choice([0.05, 0.1, 0.2]))
    problem = Problem(features, alpha, _errors(rng, features))
    problem.limits_bind_plan = not features.recourse or rng.random() < 0.3
    draw_roles(rng, problem, draw_system(rng, problem))
    _settle_plan(problem)
    _draw_limits(rng, problem)
    _draw_costs(rng, problem)
    problem.data = shifted(problem.data, problem.origin)
    return problem


def shifted(data: Data, shift: Array) -> Data:
    """With the samples and both boxes moved."""
    region, within = (
        box and BoxRegion(box.middle + shift, box.half) for box in (data.region, data.within)
    )
    return replace(data, samples=data.samples + shift, region=region, within=within)


def _errors(rng: Generator, features: Features) -> Data:
    """Bounded, skewed, correlated and biased, so that no term of a formula drops out."""
    width, count = int(rng.integers(2, 5)), 4000 if features.joint else 600
    if features.method == "cvar":  # it has a row for each sample
        count = 120 if features.groups else 60
    mixing = np.eye(width) + rng.uniform(-0.3, 0.3, (width, width))
    groups = rng.integers(2, size=count)
    samples = (rng.beta(2, 4, (count, width)) - 1 / 3) @ mixing + rng.uniform(-0.05, 0.05, width)
    samples *= (1 + 0.4 * groups[:, None]) * (0.08 if features.joint else 0.25)
    samples *= 12 if features.wild else 1
    mean, deviation = samples.mean(axis=0), samples.std(axis=0)
    return Data(
        samples,
        BoxRegion(mean, 1.1 * abs(samples - mean).max(axis=0)),
        window=count * 3 // 4 if features.window else None,
        groups=groups if features.groups else None,
        group=int(rng.integers(2)) if features.groups else None,
        within=BoxRegion(mean, deviation * rng.uniform(1, 3, width)) if features.within else None,
    )


def _settle_plan(problem: Problem) -> None:
    """Move the variables' values as little as makes the equalities hold."""
    matrix = problem.matrix()[[row.is_equality for row in problem.rows]]
    step = np.linalg.lstsq(matrix * ~problem.held, -matrix @ problem.values, rcond=1e-10)[0]
    # A reference angle has to be exactly zero, since an edit may fix it there.
    plan = np.where(abs(problem.values + step) < 1e-12, 0, problem.values + step)
    for quantity, value in zip(problem.quantities, plan.tolist()):
        quantity.value = quantity.value if quantity.is_held else value


def row_around(rng: Generator, problem: Problem, kind: str, linear: Linear) -> Row:
    """A range that the plan meets with some room."""
    middle = float(problem.dense(linear) @ problem.values)
    return Row(kind, linear, middle - rng.uniform(0.4, 1.3), middle + rng.uniform(0.4, 1.3))


def side_row(rng: Generator, problem: Problem) -> Row:
    """An inequality on some variables, and perhaps on data."""
    kinds = [*_BOUNDED, *["demand"] * problem.features.uncertain_limits]
    places = [i for i, own in enumerate(problem.quantities) if own.kind in kinds]
    chosen = [int(rng.choice(np.flatnonzero(~problem.held[places]))), *rng.choice(len(places), 2)]
    linear = {places[i]: float(rng.choice([-1, 1, 0.5])) for i in chosen}
    row = row_around(rng, problem, "side", linear)
    return replace(row, **[{}, {"low": -math.inf}, {"high": math.inf}][rng.integers(3)])


def _draw_limits(rng: Generator, problem: Problem) -> None:
    switches = int(rng.integers(1, 3)) * problem.features.integers
    for i, quantity in enumerate(problem.quantities[:]):
        if quantity.fixed or rng.random() >= _BOUNDED.get(quantity.kind, 0):
            continue
        row = row_around(rng, problem, "bound", {i: 1.0})
        if quantity.kind == "output" and switches and rng.random() < 0.6:
            switches -= 1
            _commit(problem, row)
        elif problem.features.uncertain_limits and rng.random() < 0.25:
            rating = uncertain_datum(rng, problem, "rating", row.high)
            problem.rows.append(replace(row, high=math.inf))
            problem.rows.append(Row("rated", {i: 1.0, rating: -1.0}, -math.inf, 0.0))
        else:
            is_nonnegative = quantity.value > 0.4 and rng.random() < 0.4
            problem.rows.append(replace(row, low=0.0) if is_nonnegative else row)
    problem.rows += [side_row(rng, problem) for _ in range(rng.integers(3))]


def _commit(problem: Problem, bounds: Row) -> None:
    """The unit is within its bounds if it is on, and near zero if it is off."""
    on, unit = problem.add("on", Role.UNNAMED, 1.0, binary=True), bounds.first
    problem.rows.append(Row("commitment", {unit: 1.0, on: -bounds.high}, -math.inf, 0.05))
    problem.rows.append(Row("commitment", {unit: 1.0, on: -bounds.low}, -0.05, math.inf))


def _draw_costs(rng: Generator, problem: Problem) -> None:
    features = problem.features
    for i, quantity in enumerate(problem.quantities[:]):
        if features.recourse and quantity.role is Role.UNNAMED and not quantity.binary:
            continue  # a state that costs nothing can be eliminated
        if quantity.kind in ("output", "size", "on", "release", "share", "demand"):
            problem.cost[i] = rng.uniform(0.3, 3)
        if quantity.kind == "output" and features.uncertain_prices and rng.random() < 0.5:
            problem.priced.append(Product(uncertain_datum(rng, problem, "price", 1.0), i, 1.0))
        if quantity.kind in ("output", "flow") and features.quadratic and rng.random() < 0.6:
            other = {int(rng.choice(list(problem.cost))): -0.5} if problem.cost else {}
            problem.squares.append(other | {i: rng.uniform(0.3, 1)})
