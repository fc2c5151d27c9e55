"""The models of the coverage study. Each has the random vector `a`, and minimises `limit`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import InequalityExpression

from pyomo_ddcc import Uncertainty

_ROUND_OFF = 1e-6


class Shape(NamedTuple):
    """The inequalities to hold together, if it declares none itself, and which draws break them."""

    inequalities: list[InequalityExpression]
    fails: Callable[[np.ndarray], np.ndarray]


def mix(m: pyo.ConcreteModel, short: bool) -> Shape:
    """The mix x, summing to 1, whose loss a'x has the lowest limit.

    So it is drawn to whichever entries, or hedges between entries, the samples happen to flatter.
    """
    m.x = pyo.Var(range(len(m.a)), bounds=(-9 * short, 9))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    return Shape(
        [sum(m.a[k] * m.x[k] for k in m.x) <= m.limit],
        lambda draws: draws @ [x.value for x in m.x.values()] > m.limit.value + _ROUND_OFF,
    )


def mixes(m: pyo.ConcreteModel, short: bool) -> Shape:
    """Three mixes under one limit: of the first two entries, the first four, and all."""
    sizes = (2, 4, len(m.a))
    m.x = pyo.Var([(n, k) for n in sizes for k in range(n)], bounds=(-9 * short, 9))
    m.whole = pyo.Constraint(sizes, rule=lambda m, n: sum(m.x[n, :]) == 1)

    def fails(draws: np.ndarray) -> np.ndarray:
        losses = [draws[:, :n] @ [m.x[n, k].value for k in range(n)] for n in sizes]
        return np.max(losses, axis=0) > m.limit.value + _ROUND_OFF

    return Shape([sum(m.a[k] * m.x[n, k] for k in range(n)) <= m.limit for n in sizes], fails)


def nearby_mix(m: pyo.ConcreteModel, short: bool, radius: float) -> Shape:
    """Judged with each draw moved by the radius, in the direction that hurts most."""
    inequalities, fails = mix(m, short)

    def moved(draws: np.ndarray) -> np.ndarray:
        x = np.array([x.value for x in m.x.values()])
        return fails(draws + radius * x / np.linalg.norm(x))

    return Shape(inequalities, moved)


def bounded_mix(m: pyo.ConcreteModel, short: bool) -> Shape:
    """With the bound that a big-M needs."""
    m.limit.setlb(-99)
    return mix(m, short)


def total(m: pyo.ConcreteModel, short: bool) -> Shape:
    """A limit on the sum of the entries."""
    return Shape(
        [sum(m.a.values()) <= m.limit],
        lambda draws: draws.sum(axis=1) > m.limit.value + _ROUND_OFF,
    )


def band(m: pyo.ConcreteModel, short: bool) -> Shape:
    """The narrowest band around the sum."""
    m.middle = pyo.Var()
    offset = sum(m.a.values()) - m.middle
    return Shape(
        [offset <= m.limit, -offset <= m.limit],
        lambda draws: abs(draws.sum(axis=1) - m.middle.value) > m.limit.value + _ROUND_OFF,
    )


def open_sign(m: pyo.ConcreteModel, short: bool) -> Shape:
    """The sum times a decision whose bounds allow either sign."""
    m.sign = pyo.Var(bounds=(-1, 1))
    m.chosen = pyo.Constraint(expr=m.sign == (-1 if short else 1))
    return Shape(
        [sum(m.a.values()) * m.sign <= m.limit],
        lambda draws: draws.sum(axis=1) * m.sign.value > m.limit.value + _ROUND_OFF,
    )


def rows(m: pyo.ConcreteModel, short: bool) -> Shape:
    """A limit on each entry."""
    m.x = pyo.Var(range(len(m.a)))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == m.limit)
    return Shape(
        [m.a[k] <= m.x[k] for k in m.x],
        lambda draws: (draws > [x.value + _ROUND_OFF for x in m.x.values()]).any(axis=1),
    )


def growth(m: pyo.ConcreteModel, alpha: float, linearised: bool) -> Shape:
    """A deterministic model with an `Uncertainty`: loads that grow exponentially with the errors.

    Their tangents lie below them, so a margin that is exact for those is too narrow.
    """
    entries, rate = range(len(m.a)), 1 / len(m.a) ** 0.25
    m.p = pyo.Param(entries, initialize=0.0, mutable=True)
    m.usage = pyo.Var(initialize=len(entries))
    grown = (1 + rate * m.p[k] if linearised else pyo.exp(rate * m.p[k]) for k in entries)
    m.physics = pyo.Constraint(expr=m.usage == sum(grown))
    m.cap = pyo.Constraint(expr=m.usage <= m.limit)
    m.risk = Uncertainty([(m.p, m.a)], alpha=alpha)
    return Shape([], lambda draws: np.exp(rate * draws).sum(axis=1) > m.limit.value + _ROUND_OFF)
