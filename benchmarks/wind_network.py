"""A DC network with wind farms, whose units share the farms' total error, written in four ways."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.stats import norm

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, Recourse, Uncertainty, expectation

from .egret_cases import case_data

ALPHA, SAMPLES = 0.05, 4000


@dataclass
class WindNetwork:
    """The case as arrays, in megawatts. Buses, lines, units and farms are numbered from 0."""

    load: np.ndarray
    start: np.ndarray
    end: np.ndarray
    susceptance: np.ndarray
    rating: np.ndarray
    unit_bus: np.ndarray
    capacity: np.ndarray
    price: np.ndarray
    farm_bus: np.ndarray
    forecast: float  # of each farm
    errors: np.ndarray

    @classmethod
    def of(cls, case: str, farms: int = 10) -> "WindNetwork":
        """The farms forecast a tenth of the load, at every third of the best connected buses."""
        data = case_data(case).clone_in_service()
        buses = pd.Index([name for name, _ in data.elements("bus")])
        load = np.zeros(len(buses))
        for _, own in data.elements("load"):
            load[buses.get_loc(own["bus"])] += own["p_load"]
        lines = pd.DataFrame([line for _, line in data.elements("branch")])
        units = pd.DataFrame([unit for _, unit in data.elements("generator")]).query("p_max > 0")
        start, end = (buses.get_indexer(lines[side]) for side in ("from_bus", "to_bus"))
        rating = lines["rating_long_term"].to_numpy(float)
        ratings = np.bincount(np.append(start, end), np.tile(rating, 2), len(buses))
        rng, forecast = np.random.default_rng(0), load.sum() / 10 / farms
        z = 0.6 * rng.normal(size=(SAMPLES, 1)) + 0.8 * rng.normal(size=(SAMPLES, farms))
        return cls(
            load,
            start,
            end,
            1 / lines["reactance"].to_numpy(),
            rating,
            buses.get_indexer(units["bus"]),
            units["p_max"].to_numpy(),
            np.array([cost["values"].get(1, 0.0) for cost in units["p_cost"]]),
            np.argsort(-ratings, kind="stable")[: 3 * farms : 3],
            forecast,
            forecast * np.tanh(0.3 * z),
        )

    def at_buses(self, places: np.ndarray) -> sparse.csr_matrix:
        """Return the matrix that adds up, at each bus, what stands at these places."""
        shape = (len(self.load), len(places))
        return sparse.csr_matrix((np.ones(len(places)), (places, range(len(places)))), shape)

    @property
    def incidence(self) -> sparse.csr_matrix:
        return (self.at_buses(self.start) - self.at_buses(self.end)).T.tocsr()

    def worst_violation(self, output: np.ndarray, gains: np.ndarray, errors: np.ndarray) -> float:
        """Count by a power flow. `gains` has each unit's change for each farm's error."""
        weighted = sparse.diags(self.susceptance) @ self.incidence[:, 1:]
        solve = sparse.linalg.splu((self.incidence[:, 1:].T @ weighted).tocsc()).solve
        outputs = output[:, None] + gains @ errors.T
        wind = self.at_buses(self.farm_bus) @ (self.forecast + errors.T)
        injections = self.at_buses(self.unit_bus) @ outputs + wind - self.load[:, None]
        assert np.abs(injections.sum(axis=0)).max() < 1e-2
        flows, rating = weighted @ solve(injections[1:]), self.rating[:, None]
        excesses = (flows - rating, -flows - rating, outputs - self.capacity[:, None], -outputs)
        return max(float((excess > 1e-3).mean(axis=1).max()) for excess in excesses)


def in_cvxpy(net: WindNetwork) -> float:
    """Solve by hand, with one more vector of angles for the shares, and return the cost."""
    weighted = sparse.diags(net.susceptance) @ net.incidence[:, 1:]
    laplacian, units, farms = (
        net.incidence.T @ weighted,
        net.at_buses(net.unit_bus),
        net.at_buses(net.farm_bus),
    )
    by_farm = weighted @ sparse.linalg.splu(laplacian[1:].tocsc()).solve(farms[1:].toarray())
    mean, covariance = net.errors.mean(axis=0), np.cov(net.errors.T, bias=True)
    k, total_std = norm.ppf(1 - ALPHA), np.sqrt(covariance.sum())
    # A line moves by by_farm @ errors less its own multiple of their total: a cone of two entries.
    along = by_farm @ covariance.sum(axis=1) / total_std
    across = np.sqrt(np.maximum(((by_farm @ covariance) * by_farm).sum(axis=1) - along**2, 0))
    output, share = (cp.Variable(len(net.price), nonneg=True) for _ in range(2))
    angle, moved = (cp.Variable(len(net.load) - 1) for _ in range(2))
    flow = weighted @ angle + by_farm @ mean - mean.sum() * (weighted @ moved)
    spread = cp.norm(cp.vstack([along - total_std * (weighted @ moved), across]), axis=0)
    expected = output - mean.sum() * share
    wind = farms @ np.full(len(net.farm_bus), net.forecast)
    rows = [
        laplacian @ angle == units @ output + wind - net.load,
        laplacian[1:] @ moved == units[1:] @ share,
        cp.sum(share) == 1,
        cp.abs(flow) + k * spread <= net.rating,
        expected + k * total_std * share <= net.capacity,
        expected - k * total_std * share >= 0,
    ]
    return cp.Problem(cp.Minimize(net.price @ expected), rows).solve(cp.CLARABEL)


def _add_network(m: pyo.ConcreteModel, net: WindNetwork, outputs: list, winds: list) -> list:
    """Add the buses' balances on `m.angle`, and return the lines' flows."""
    angles = [0, *m.angle.values()]
    lines = zip(net.susceptance.tolist(), net.start.tolist(), net.end.tolist())
    flows = [b * (angles[start] - angles[end]) for b, start, end in lines]
    inflows: list[list] = [[] for _ in net.load]
    leaving = [-flow for flow in flows]
    places = (net.unit_bus, net.farm_bus, net.end, net.start)
    for buses, terms in zip(places, (outputs, winds, flows, leaving)):
        for bus, term in zip(buses.tolist(), terms):
            inflows[bus].append(term)
    loads = net.load.tolist()
    m.balance = pyo.Constraint(range(len(loads)), rule=lambda m, i: sum(inflows[i]) == loads[i])
    return flows


def with_recourse(net: WindNetwork, by_shares: bool = True) -> pyo.ConcreteModel:
    """The angles are a `Recourse`. The units take shares, or each is a `Recourse` on all farms."""
    m, units = pyo.ConcreteModel(), range(len(net.price))
    m.error = RandomVector(net.errors)
    m.angle = Recourse(range(1, len(net.load)), on=m.error)
    if by_shares:
        m.output, m.share = (pyo.Var(units, bounds=(0, None)) for _ in range(2))
        total = sum(m.error.values())
        outputs = [m.output[g] - m.share[g] * total for g in units]
    else:
        m.output = Recourse(units, on=m.error)
        outputs = list(m.output.values())
    flows = _add_network(m, net, outputs, [net.forecast + own for own in m.error.values()])
    limits = [own <= high for own, high in zip(outputs, net.capacity.tolist())]
    limits += [own >= 0 for own in outputs]
    for flow, rating in zip(flows, net.rating.tolist()):
        limits += [flow <= rating, flow >= -rating]
    m.limit = DataDrivenChanceConstraint(
        range(len(limits)), expr=dict(enumerate(limits)), alpha=ALPHA, method="gaussian"
    )
    m.cost = pyo.Objective(
        expr=expectation(sum(c * p for c, p in zip(net.price.tolist(), outputs)))
    )
    return m


def deterministic(net: WindNetwork) -> pyo.ConcreteModel:
    """The model that a planner would already have."""
    m, units = pyo.ConcreteModel(), range(len(net.price))
    m.wind = pyo.Param(range(len(net.farm_bus)), initialize=net.forecast, mutable=True)
    m.output = pyo.Var(units, bounds=lambda m, g: (0, net.capacity[g]))
    m.angle = pyo.Var(range(1, len(net.load)))
    flows = _add_network(m, net, list(m.output.values()), list(m.wind.values()))
    rating = net.rating.tolist()
    m.line = pyo.Constraint(range(len(flows)), rule=lambda m, k: (-rating[k], flows[k], rating[k]))
    m.cost = pyo.Objective(expr=sum(c * m.output[g] for g, c in enumerate(net.price.tolist())))
    return m


def add_uncertainty(m: pyo.ConcreteModel, net: WindNetwork, method: str = "gaussian") -> None:
    """Add the farms' errors to the deterministic model, and shares for the solver to choose."""
    m.error, m.share = RandomVector(net.errors), pyo.Var(m.output.index_set(), bounds=(0, None))
    total = sum(m.error.values())
    errors = [(m.wind, m.error), (m.output, lambda m, g: -m.share[g] * total)]
    m.risk = Uncertainty(errors, alpha=ALPHA, method=method)
