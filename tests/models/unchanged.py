"""Deterministic models, to which the tests add an `Uncertainty`."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import RandomVector

LINES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
SUSCEPTANCE, RATING = np.array([10, 8, 12, 6, 9.0]), np.array([45, 40, 40, 45, 35.0])
UNITS = {0: (10, 150), 2: (25, 90), 3: (40, 80)}  # the price and the capacity at each bus
LOADS = {1: 60.0, 2: 50.0, 3: 55.0}
SHARES = {0: 0.5, 2: 0.3, 3: 0.2}


def load_errors(count=1000, seed=0):
    z = np.random.default_rng(seed).gamma(4, 1, (count, 4)) - 3.8
    return pd.DataFrame(1.5 * z[:, 1:] + z[:, :1], columns=list(LOADS))


def network(as_variables=False, square=0.0, samples=None):
    """A DC network of four buses. Its loads are parameters, or else fixed variables."""
    m = pyo.ConcreteModel()
    if as_variables:
        m.demand = pyo.Var(list(LOADS), initialize=LOADS, domain=pyo.NonNegativeReals)
        m.demand.fix()
    else:
        m.demand = pyo.Param(list(LOADS), initialize=LOADS, mutable=True)
    m.output = pyo.Var(list(UNITS), bounds=lambda m, g: (0, UNITS[g][1]))
    m.angle, m.flow = pyo.Var(range(4)), pyo.Var(range(5))
    m.angle[0].fix(0)

    @m.Constraint(range(5))
    def physics(m, k):
        return m.flow[k] == SUSCEPTANCE[k] * (m.angle[LINES[k][0]] - m.angle[LINES[k][1]])

    @m.Constraint(range(4))
    def balance(m, b):
        out = sum(m.flow[k] * ((i == b) - (j == b)) for k, (i, j) in enumerate(LINES))
        return (m.output[b] if b in UNITS else 0) - out == (m.demand[b] if b in LOADS else 0)

    m.line = pyo.Constraint(range(5), rule=lambda m, k: (-RATING[k], m.flow[k], RATING[k]))
    costs = (UNITS[g][0] * m.output[g] + square * m.output[g] ** 2 for g in UNITS)
    m.cost = pyo.Objective(expr=sum(costs))
    m.error = RandomVector(load_errors() if samples is None else samples)
    return m


def transfer_factors():
    """Each line's flow for a unit that goes in at each bus, and out at bus 0."""
    incidence = np.array([[(i == b) - (j == b) for b in range(4)] for i, j in LINES], dtype=float)
    weighted = SUSCEPTANCE[:, None] * incidence[:, 1:]
    return np.hstack([np.zeros((5, 1)), weighted @ np.linalg.inv(incidence[:, 1:].T @ weighted)])


def outcomes(m, errors, gains):
    """The outputs and flows on each sample, by NumPy alone. `gains` is units by loads."""
    outputs = [m.output[g].value for g in UNITS] + np.asarray(errors) @ np.asarray(gains).T
    injections = np.zeros((len(errors), 4))
    injections[:, list(UNITS)] += outputs
    injections[:, list(LOADS)] -= [pyo.value(m.demand[b]) for b in LOADS] + np.asarray(errors)
    assert np.abs(injections.sum(axis=1)).max() < 1e-4
    return outputs, injections @ transfer_factors().T


def fixed_shares(m, shares=SHARES):
    total = sum(m.error.values())
    return [(m.demand, m.error), *((m.output[g], shares[g] * total) for g in UNITS)]


INFLOW, PRICE = [30.0, 45.0, 60.0, 35.0, 20.0], [40.0, 30.0, 20.0, 45.0, 60.0]


def reservoir(count=800):
    """A store over five periods, which has to end where it began."""
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(0, 4)
    m.inflow = pyo.Param(m.t, initialize=dict(enumerate(INFLOW)), mutable=True)
    m.release, m.level = pyo.Var(m.t, bounds=(5, 70)), pyo.Var(range(6), bounds=(10, 90))
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.level[t + 1] == m.level[t] + m.inflow[t] - m.release[t]
    )
    m.cyclic = pyo.Constraint(expr=m.level[5] == m.level[0])
    m.income = pyo.Objective(expr=sum(PRICE[t] * m.release[t] for t in m.t), sense=pyo.maximize)
    m.error = RandomVector(np.random.default_rng(1).normal(0.3, 4, (count, 5)))
    return m


def past(m, t):
    return [m.error[u] for u in range(t)]
