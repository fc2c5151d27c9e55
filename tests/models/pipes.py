"""Nonlinear models whose outcomes are known in closed form, or from SciPy."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import fsolve

from pyomo_ddcc import RandomVector, Uncertainty

PIPES = {(0, 1): 0.02, (1, 2): 0.06, (1, 3): 0.05, (2, 3): 0.2}  # the resistance of each
DEMAND = {1: 8.0, 2: 10.0, 3: 9.0}


def demand_errors(count, seed):
    z = np.random.default_rng(seed).gamma(5, 1, (count, 4)) - 5
    return dict(zip(DEMAND, (0.7 * z[:, 1:] + 0.4 * z[:, :1]).T))


def loop(count=1000, **options):
    """A pump feeds a loop of pipes with Hazen-Williams losses. Every head must stay above 20."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(list(DEMAND), initialize=DEMAND, mutable=True)
    m.flow, m.head = pyo.Var(list(PIPES), initialize=5), pyo.Var(range(4), bounds=(20, 90))
    m.speed = pyo.Var(bounds=(0.2, 2), initialize=1)
    m.pump = pyo.Constraint(expr=m.head[0] == 60 * m.speed**2 - 0.01 * m.flow[0, 1] ** 2)

    @m.Constraint(list(PIPES))
    def loss(m, i, j):
        return m.head[i] - m.head[j] == PIPES[i, j] * m.flow[i, j] * abs(m.flow[i, j]) ** 0.852

    @m.Constraint(list(DEMAND))
    def balance(m, n):
        return sum(m.flow[i, j] * ((j == n) - (i == n)) for i, j in PIPES) == m.demand[n]

    m.energy = pyo.Objective(expr=m.flow[0, 1] * m.head[0])
    m.error = RandomVector(demand_errors(count, 0))
    m.risk = Uncertainty([(m.demand, m.error)], planned=m.speed, **{"alpha": 0.1, **options})
    return m


def heads(speed, errors):
    """The heads on each sample, from the one unknown flow round the loop."""

    def loss(pipe, flow):
        return PIPES[pipe] * flow * np.abs(flow) ** 0.852

    first, second, third = (DEMAND[n] + errors[n] for n in DEMAND)

    def round_the_loop(q, a, b):
        return loss((1, 2), a + q) + loss((2, 3), q) - loss((1, 3), b - q)

    across = np.array([fsolve(round_the_loop, 0.1, own)[0] for own in zip(second, third)])
    total = first + second + third
    pumped = 60 * speed**2 - 0.01 * total**2
    fork = pumped - loss((0, 1), total)
    ends = fork - loss((1, 2), second + across), fork - loss((1, 3), third - across)
    return np.column_stack([pumped, fork, *ends])


def one_state(equation, samples, start=1.0, bounds=(None, 10), **options):
    """Maximise x, with a state y that `equation(x, y, p)` defines. The error is on p = 0."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=0.0, mutable=True)
    m.x, m.y = pyo.Var(bounds=(-5, 50), initialize=1), pyo.Var(bounds=bounds, initialize=start)
    m.physics = pyo.Constraint(expr=equation(m.x, m.y, m.p))
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.a = RandomVector(samples)
    m.risk = Uncertainty([(m.p, m.a[0])], planned=m.x, **{"alpha": 0.1, **options})
    return m
