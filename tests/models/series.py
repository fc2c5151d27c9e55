"""Small models that the tests of the ledger, backtests and calendars share."""

import json

import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import DataDrivenChanceConstraint as Chance
from pyomo_ddcc import RandomVector, Recourse, expectation

PAST = np.random.default_rng(11).normal(size=99)


def reserve(samples=PAST, support=None, most=None, alpha=0.1, **options):
    m = pyo.ConcreteModel()
    m.a = RandomVector(samples, support, **options)
    m.r = pyo.Var(bounds=(None, most))
    m.cover = Chance(expr=sum(m.a.values()) <= m.r, alpha=alpha, method="gaussian")
    m.cost = pyo.Objective(expr=m.r)
    return m


def play(m, ledger, draws):
    held = []
    for each in draws:
        ledger.solve()
        held.append(m.r.value)
        ledger.observe([each])
    return held


def through_json(ledger):
    return json.loads(json.dumps(ledger.to_dict(), allow_nan=False))


def counts(ledger):
    return ledger.status()[["decisions", "violations", "breaches"]].to_numpy().tolist()


def with_prices(m, prices, use="expectation", **options):
    """Add a vector that no chance constraint is on."""
    m.price = RandomVector(prices, **options)
    if use == "expectation":
        m.cost.expr = expectation(m.price[0] * m.r)
    elif use == "variance":
        m.cost.expr = m.r + expectation(m.price[0] ** 2)
    elif use == "bound":
        m.r.setlb(m.price.mean[0])
    elif use == "limit":
        m.cover.deactivate()
        m.shifted = Chance(expr=m.a[0] + m.price.mean[0] <= m.r, alpha=0.1, method="gaussian")
    elif use == "balance":
        m.hedge = Recourse(on=m.price)
        m.balance = pyo.Constraint(expr=m.hedge == m.price[0])
        m.cost.expr = m.r + expectation(m.hedge)
    return m
