"""`Uncertainty` takes what real models hold."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCWarning,
    RandomVector,
    Uncertainty,
    evaluate,
    report,
    simulate,
)
from tests.helpers import reformulate, solve
from tests.models import unchanged

SAMPLES = np.random.default_rng(0).normal(0.5, 2, 399)
LOW, HIGH = np.sort(SAMPLES)[[19, -20]]  # the limits at alpha = 0.05


def model(**variable):
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=10, mutable=True), pyo.Var(**variable)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.a = RandomVector(SAMPLES)
    return m


def at_risk(m, **options):
    m.risk = Uncertainty([(m.p, m.a)], **{"alpha": 0.05, **options})
    return solve(m)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals, pyo.Integers])
def test_data_in_a_bound(domain):
    m = model(domain=domain)
    m.x.setub(2 * m.p)
    wanted = 2 * (10 + LOW)
    assert at_risk(m) == pytest.approx(np.floor(wanted) if domain is pyo.Integers else wanted)
    assert list(report(m).index) == ["risk.upper.x"]


@pytest.mark.parametrize("exempt", [False, True])
def test_a_states_domain_is_a_limit_unless_it_is_exempt(exempt):
    m = model()
    m.left = pyo.Var(domain=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(expr=m.x + m.left == m.p)
    found = at_risk(m, planned=m.x, exempt=[m.left] * exempt)
    assert found == pytest.approx(10 if exempt else 10 + LOW)


@pytest.mark.parametrize("way", ["bounds", "range", "parameters"])
def test_equal_ends_make_an_equality(way):
    m = model()
    m.y = pyo.Var()
    if way == "bounds":
        m.y.bounds = (2 * m.p, 2 * m.p)
    elif way == "range":
        m.tie = pyo.Constraint(expr=(2 * m.p, m.y, 2 * m.p))
    else:
        m.ends = pyo.Param([0, 1], initialize=0, mutable=True)
        m.tie = pyo.Constraint(expr=(m.ends[0], m.y - 2 * m.p, m.ends[1]))
    m.cap = pyo.Constraint(expr=m.x <= m.y)
    assert at_risk(m) == pytest.approx(2 * (10 + LOW))


def test_a_variable_with_equal_bounds_is_planned():
    m = model(bounds=(None, 50))
    m.y, m.idle = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(3, 3))
    m.balance = pyo.Constraint(expr=m.x + m.y + m.idle == m.p)
    assert at_risk(m, planned=m.x) == pytest.approx(7 + LOW)
    assert m.risk.roles().loc["idle", "planned"] == 1


def test_named_expressions_powers_and_zero_terms():
    m = model()
    m.y, m.other = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, 2))
    m.supply = pyo.Expression(expr=m.x + m.y**1 + 0 * m.other)
    m.balance = pyo.Constraint(expr=m.supply / 2 + 3 * m.y**0 == 0.5 * m.p + 3 + 0 * m.y**3)
    m.gain.expr = m.x + 0 * m.y**4 + m.y**0 - 1
    assert at_risk(m, planned=m.x) == pytest.approx(10 + LOW)


def test_data_in_the_objective_multiply_what_reacts():
    m = model(bounds=(0, None))
    m.price = pyo.Param(initialize=4, mutable=True)
    m.sold = pyo.Constraint(expr=m.x == m.p)
    m.gain.expr = m.price * m.x
    m.risk = Uncertainty([(m.p, m.a[0]), (m.price, -0.5 * m.a[0])], alpha=0.05)
    assert solve(m) == 40
    assert m.risk.expected() == pytest.approx(np.mean((4 - 0.5 * SAMPLES) * (10 + SAMPLES)))


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_yield_on_a_capacity(as_parameter):
    m = model(bounds=(0, None))
    m.made = pyo.Var(bounds=(None, 100))
    m.making = pyo.Constraint(expr=m.made == m.x * (m.p if as_parameter else 10))
    if as_parameter:
        m.risk = Uncertainty([(m.p, m.a)], planned=m.x, alpha=0.05)
    else:
        m.risk = Uncertainty([(m.made, m.x * m.a[0])], exempt=m.making, alpha=0.05)
    assert solve(m) == pytest.approx(100 / (10 + HIGH))
    assert simulate(m.made, SAMPLES).to_numpy()[:, 0] == pytest.approx(m.x() * (10 + SAMPLES))


class Node:
    """An index that is an object, as oemof's are."""

    def __init__(self, label):
        self.label = label

    def __str__(self):
        return self.label


def test_nested_blocks_and_objects_as_indices_keep_their_names():
    m, nodes = model(), [Node("east"), Node("west")]
    m.site = pyo.Block(nodes)
    for node, share in zip(nodes, (1, 2)):
        m.site[node].plant = plant = pyo.Block()
        plant.cap = pyo.Constraint([(node, 1)], rule=lambda b, *_, k=share: m.x <= k * m.p)
    m.holder = pyo.Block()
    m.holder.risk = Uncertainty([(m.p, m.a)], alpha=0.05, exempt=m.site[nodes[0]])
    assert solve(m) == 10
    assert list(report(m).index) == ["holder.risk.upper.site[west].plant.cap[west,1]"]


def test_a_member_without_a_column_is_certain():
    m = unchanged.network(True, samples=unchanged.load_errors()[[3, 1]])
    m.risk = Uncertainty({m.demand: m.error}, react=[m.output[:]], alpha=0.05)
    solve(m)
    roles = m.risk.roles()
    assert roles.loc["demand"].tolist() == [2, 1, 0, 0, 0]
    assert roles.loc["angle"].tolist() == [0, 1, 0, 3, 0]
    assert roles.loc["output", "reacts"] == 3 and list(m.risk.rules()) == [3, 1]


def test_a_slice_is_matched_by_its_open_index():
    m = model()
    m.q = pyo.Param(["in", "out"], [0], initialize=10, mutable=True)
    m.cap = pyo.Constraint(expr=m.x <= m.q["in", 0] + m.q["out", 0])
    m.risk = Uncertainty([(m.q["in", :], m.a)], alpha=0.05)
    assert solve(m) == pytest.approx(20 + LOW)


@pytest.mark.parametrize("way", ["names", "components", "rule"])
def test_each_limit_can_have_its_own_alpha(way):
    m = unchanged.network()
    alpha = {
        "names": {"line": 0.02, "line[1]": 0.01, "output": 0.1},
        "components": pyo.ComponentMap([(m.line, 0.02), (m.line[1], 0.01), (m.output, 0.1)]),
        "rule": lambda m, own: 0.01 if own is m.line[1] else 0.1 if own.ctype is pyo.Var else 0.02,
    }[way]
    m.risk = Uncertainty(unchanged.fixed_shares(m), alpha=alpha)
    upper = m.risk.upper
    assert [own.alpha for own in (upper.line[0], upper.line[1], upper.output[2])] == [
        0.02,
        0.01,
        0.1,
    ]


def test_a_joint_constraint_covers_all_limits_and_names_each():
    m, fresh = unchanged.network(), unchanged.load_errors(20_000, seed=1)
    m.risk = Uncertainty(unchanged.fixed_shares(m), alpha=0.1, joint=True)
    solve(m)
    outputs, flows = unchanged.outcomes(m, fresh, np.outer([0.5, 0.3, 0.2], np.ones(3)))
    excess = np.hstack([np.abs(flows) - unchanged.RATING, -outputs, outputs - [150, 90, 80]])
    counted = (excess > 1e-6).any(axis=1).mean()
    assert evaluate(m, fresh).loc["risk.joint", "violation"] == pytest.approx(counted, abs=1e-4)
    assert 0.02 < counted < 0.1
    assert "the upper limit of line[4]" in set(report(m, detail=True)["expression"])


def test_an_exempt_chance_constraint_reads_the_plan():
    m = model(bounds=(None, 100))
    m.tie = pyo.Constraint(expr=m.x == m.p + 20)
    m.own = DataDrivenChanceConstraint(expr=m.x + m.a[0] <= 30 + HIGH, alpha=0.05)
    at_risk(m, exempt=m.own)
    assert report(m).loc["own", "slack"] == pytest.approx(0, abs=1e-9)


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.p, m.x, m.a = pyo.Param(mutable=True, initialize=10), pyo.Var(), RandomVector(SAMPLES)
    m.gain = pyo.Objective(rule=lambda m: m.x, sense=pyo.maximize)
    m.risk = Uncertainty(lambda m: [(m.p, m.a[0])], alpha=0.05)
    m.cap = pyo.Constraint(rule=lambda m: m.x <= m.p)
    assert solve(m.create_instance()) == pytest.approx(10 + LOW)


def test_units():
    m, u = pyo.ConcreteModel(), pyo.units
    m.p = pyo.Param(initialize=10, mutable=True, units=u.MW)
    m.x, m.stored = pyo.Var(units=u.MW), pyo.Var(bounds=(0, None), units=u.MWh)
    m.balance = pyo.Constraint(expr=m.stored == (m.p - m.x) * 2 * u.h)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.a = RandomVector(SAMPLES, units=u.MW)
    assert at_risk(m, planned=m.x) == pytest.approx(10 + LOW)
    assert solve(reformulate(m), "appsi_highs") == pytest.approx(10 + LOW)


def test_a_target_that_was_written_in_as_a_number_draws_a_warning():
    m = model()
    m.cap = pyo.Constraint(expr=m.x <= pyo.value(m.p))
    with pytest.warns(DDCCWarning, match="'p' is in no active constraint"):
        m.risk = Uncertainty([(m.p, m.a)], alpha=0.05)
