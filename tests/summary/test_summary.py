"""`summary` has the right numbers and the right warnings, and leaves the model as it was."""

import base64
import pickle
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.stats import binomtest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    Ledger,
    RandomVector,
    Recourse,
    Uncertainty,
    calibrate,
    expectation,
    report,
    summary,
)
from pyomo_ddcc._summary.layout import amount
from pyomo_ddcc._summary.promise import _SENTENCES
from pyomo_ddcc.methods._guarantee import Kind

DEMANDS = np.random.default_rng(0).normal([50, 20, 5], [10, 4, 1], (3000, 3))
PAST, LATER = DEMANDS[:1000], DEMANDS[1000:]
PRICES = np.array([1.0, 7.0, 2.0])


def solved(m, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m, **options))
    return m


def shops(names=("a", "b", "c"), samples=PAST, domain=pyo.Reals, support=None, **options):
    m = pyo.ConcreteModel()
    m.demand = RandomVector(samples, support)
    m.stock = pyo.Var(names, domain=domain, bounds=(0, 500))
    m.enough = DataDrivenChanceConstraint(
        names,
        rule=lambda m, k: m.demand[names.index(k)] <= m.stock[k],
        **{"alpha": 0.1, **options},
    )
    m.cost = pyo.Objective(expr=sum(c * x for c, x in zip(PRICES.tolist(), m.stock.values())))
    return m


def town():
    """Coal is planned, and gas follows the demand, whose errors have a mean of about 1."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.coal, m.gas = pyo.Var(bounds=(0, 90)), pyo.Var(bounds=(0, 50))
    m.balance = pyo.Constraint(expr=m.coal + m.gas == m.demand)
    m.cost = pyo.Objective(expr=20 * m.coal + 50 * m.gas)
    m.error = RandomVector(PAST[:, 0] - 49)
    m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.coal], alpha=0.05)
    return m


def words(page):
    return " ".join(str(page).split())


def stocks(m):
    return np.array([x.value for x in m.stock.values()])


def test_the_costs_and_violations_are_those_counted_by_hand():
    page = summary(m := solved(shops()), LATER)
    assert page.errors_ignored == pytest.approx(PRICES @ PAST.mean(axis=0))
    assert page.expected == pytest.approx(PRICES @ stocks(m))
    failed = stocks(m) < LATER
    assert page.worst_violation == failed.mean(axis=0).max()
    assert page.any_violation == failed.any(axis=1).mean() > 2 * page.worst_violation
    low, high = binomtest(int(failed.any(axis=1).sum()), len(LATER)).proportion_ci()
    assert f"Any limit {page.any_violation:.1%} {low:.1%} to {high:.1%}" in words(page)
    assert f"Difference +{amount(page.expected - page.errors_ignored)}" in words(page)
    assert "Each of the 3 limits fails with probability at most 10%." in words(page)


def test_the_dearest_limit_comes_first_with_its_margin_times_its_price():
    text = str(summary(m := solved(shops()))).split("Dearest")[1]
    rows = re.findall(r"enough\[(\w)\] +(\S+) +(\S+) +(\S+)", text)
    assert [row[0] for row in rows] == ["b", "a", "c"]
    margin = m.stock["b"].value - PAST[:, 1].mean()
    assert list(map(float, rows[0][1:])) == pytest.approx([margin, 7, 7 * margin], rel=1e-3)


def test_the_worst_limit_is_the_worst_for_its_alpha():
    m = solved(shops(alpha={"a": 0.3, "b": 0.01, "c": 0.1}))
    page = summary(m, wider := LATER + np.array([0, 3, 0]))
    assert page.worst_violation == (wider[:, 1] > m.stock["b"].value).mean() < 0.2
    assert "because: - 'enough[b]' failed far too often" in words(page)
    assert "by chance" not in words(page)
    assert "The limit 'enough[b]' fails with probability at most 1%" in words(page)


@pytest.mark.parametrize("reformulated", [False, True])
def test_an_unchanged_model_is_compared_with_itself_and_left_as_it_was(reformulated):
    m = town()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if reformulated:
        pyo.TransformationFactory("ddcc.reformulate").apply_to(m)
        pyo.SolverFactory("appsi_highs").solve(m)
    else:
        solved(m)

    def state():
        parts = m.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block), active=True)
        values = [(x.name, x.value) for x in m.component_data_objects(pyo.Var)]
        return list(map(id, parts)), values, list(m.dual.values()), str(report(m))

    before, page = state(), summary(m, LATER[:, 0] - 49)
    assert state() == before and m.error.mean[0].value == pytest.approx(PAST[:, 0].mean() - 49)
    assert page.errors_ignored == pytest.approx(20 * 90 + 50 * 10)
    assert page.expected == pytest.approx(m.cost() + 50 * (PAST[:, 0].mean() - 49))
    assert "risk.lower.gas" in str(page).split("Dearest")[1]


def test_ignoring_the_errors_also_takes_their_variance_out_of_the_cost():
    m = pyo.ConcreteModel()
    m.demand = RandomVector(PAST[:, 0])
    m.made = Recourse(on=m.demand)
    m.balance = pyo.Constraint(expr=m.made == m.demand[0])
    m.size = pyo.Var()
    m.fits = DataDrivenChanceConstraint(expr=m.made <= m.size, alpha=0.1, method="gaussian")
    m.value = pyo.Objective(expr=-expectation(m.made**2) - m.size, sense=pyo.maximize)
    page, mean = summary(solved(m)), PAST[:, 0].mean()
    assert page.errors_ignored == pytest.approx(-(mean**2) - mean)
    assert "Expected value of this plan" in words(page)
    assert "Nothing is promised for 'fits': the method gaussian has no guarantee." in words(page)


def test_what_speaks_against_the_promise_is_said():
    drifting = np.sort(PAST, axis=0)
    assert "in doubt, because: - the samples are autocorrelated" in words(
        summary(solved(shops(samples=drifting)))
    )
    m = solved(shops())
    m.stock["a"].value = 40
    m.floor = pyo.Constraint(expr=m.stock["c"] >= 100)
    text = words(summary(m))
    assert "Nothing is promised for 'enough[a]': the loaded solution violates" in text
    assert "Each of 2 limits" in text and "own constraints or bounds: 'floor'." in text
    assert "Out of date" not in words(summary(solved(m)))


EDITS = {
    "bound": lambda m: m.stock["a"].setub(55),
    "domain": lambda m: setattr(m.stock["a"], "domain", pyo.Integers),
    "price": lambda m: m.cost.set_value(2 * m.cost.expr),
    "samples": lambda m: m.demand.update(PAST / 2),
    "value": lambda m: m.stock["a"].set_value(99),
}


@pytest.mark.parametrize("edit", EDITS)
def test_after_an_edit_the_page_is_out_of_date_and_has_no_prices(edit):
    assert "Out of date" not in words(summary(m := solved(shops())))
    EDITS[edit](m)
    text = words(summary(m))
    assert "Out of date" in text and "No prices" in text and "what it takes" not in text


@pytest.mark.parametrize("way", ["tuned", "calibrate", "highs"])
def test_a_fresh_solution_is_not_out_of_date(way):
    m = town()
    if way == "calibrate":
        calibrate(m, progress=False)
    else:
        solved(m, **({"solver": way} if way == "highs" else {}))
    assert "Out of date" not in words(summary(m))


def test_what_is_exempt_or_deactivated_is_named():
    m = town()
    m.del_component(m.risk)
    m.cap = pyo.Constraint(expr=m.gas <= 17)
    m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.coal], exempt=[m.cap], alpha=0.05)
    m.risk.upper.gas.deactivate()
    assert "nor tested: 'cap', 'risk.upper.gas'." in words(summary(solved(m)))


def test_a_rare_slip_does_not_hide_a_clear_failure():
    m = solved(shops(("a", "b"), PAST[:, :2], alpha={"a": 0.001, "b": 0.2}))
    test = np.zeros((200, 2))
    test[0, 0] = test[:120, 1] = 999
    assert summary(m, test).worst_violation == 0.6


def test_an_unfair_test_is_pointed_out():
    m = solved(shops())
    assert "made with 1,000 of these samples" in words(summary(m, PAST))
    assert "too few" in words(summary(m, LATER[:5]))
    assert not re.search("flatter|too few|outside", words(summary(m, LATER)))
    m.demand.expect(within=Box(0, 70))
    outside = ((LATER < 0) | (LATER > 70)).any(axis=1).sum()
    assert f"{outside} test samples lay outside" in words(summary(solved(m), LATER))


def test_a_plan_that_beats_the_average_is_not_said_to_pay_for_safety():
    outages = 100.0 * (np.arange(1000) % 40 == 0)
    text = words(summary(solved(shops(("a",), outages))))
    assert "Difference -2.500 (-100%)" in text and "does not make safety free" in text


def test_a_ledgers_breaches_are_not_counted_as_allowed():
    ledger = Ledger(shops(("a",), PAST[:, 0]), burst=2)
    for step in range(10):
        ledger.solve()
        ledger.observe([100.0 + 10 * step])
    assert "enough[a] 10 10 3.000 8 failures came on" in words(summary(ledger))


def test_a_calibrated_plan_keeps_its_certificate():
    calibrate(m := shops(), confidence=0.9, progress=False)
    assert "The samples show that with a confidence of 0.9." in words(summary(m, LATER))
    assert set(report(m)["method"]) == {"calibrate"}


def test_a_ledger_shows_its_counts_and_decides_as_it_would_have():
    def run(look):
        ledger, decisions = Ledger(m := shops(support=Box(-99, 200)), burst=5), []
        for row in 1.2 * LATER[:12]:
            ledger.solve()
            decisions.append(stocks(m))
            page = look(ledger)
            ledger.observe([row])
        return np.array(decisions), page

    (decisions, page), (alone, _) = run(summary), run(id)
    assert decisions == pytest.approx(alone)
    failed = (1.2 * LATER[:11] > decisions[:11]).sum(axis=0)
    assert f"enough[a] 11 {failed[0]} 6.100" in words(page) and failed[0]
    assert "Not counted: 1 decision " in words(page) and "whatever the data" in words(page)


def test_several_vectors_are_counted_together_only_on_the_same_rows():
    m = shops(("a",), PAST[:, :1])
    m.other = RandomVector(PAST[:, 1], missing="drop")
    m.more = DataDrivenChanceConstraint(expr=m.other[0] <= 0.4 * m.stock["a"], alpha=0.1)
    gappy = np.where(np.arange(len(LATER)) % 3, LATER[:, 1], np.nan)
    page = summary(solved(m), {"demand": LATER[:, :1], "other": gappy})
    failed = (LATER[:, 0] > stocks(m)) | (gappy > 0.4 * stocks(m))
    assert page.any_violation == failed[~np.isnan(gappy)].mean()
    shorter = summary(m, {"demand": LATER[:, :1], "other": LATER[:99, 1]})
    assert np.isnan(shorter.any_violation) and "different rows" in words(shorter)


def test_without_prices_the_tightest_limits_are_listed():
    page = summary(solved(shops(domain=pyo.Integers)))
    assert page.errors_ignored == PRICES @ np.ceil(PAST.mean(axis=0))
    assert "No prices are known" in words(page) and "enough[c]" in words(page)


def test_a_margin_that_is_round_off_is_not_called_dear():
    m = pyo.ConcreteModel()
    m.error, m.stock = RandomVector(1e-9 * PAST[:, 0]), pyo.Var()
    m.enough = DataDrivenChanceConstraint(expr=100 + m.error[0] <= m.stock, alpha=0.1)
    m.cost = pyo.Objective(expr=m.stock)
    assert "No limit's margin is known to add to the cost." in words(summary(solved(m)))


def test_a_joint_constraint_names_its_dear_inequalities():
    m = town()
    m.del_component(m.risk)
    m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.coal], alpha=0.05, joint=True)
    assert re.search(r"risk\.joint: .*gas", str(summary(solved(m))))


def test_a_solve_that_finds_no_optimum_is_reported_and_not_raised():
    m = shops()
    m.stock["a"].bounds = (None, None)
    m.enough["a"].deactivate()
    m.stock["a"].value, m.stock["b"].value, m.stock["c"].value = 1, 50, 50
    page = summary(m)
    assert np.isnan(page.errors_ignored) and "no optimum was found" in words(page)
    assert "Difference" not in words(page)


@pytest.mark.slow
def test_a_nonlinear_model_is_tried_on_its_own_equations():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.lift, m.head = pyo.Var(), pyo.Var(bounds=(30, 75))
    m.pipe = pyo.Constraint(expr=m.head == m.lift - 0.2 * m.demand**2)
    m.cost = pyo.Objective(expr=m.lift)
    m.error = RandomVector(PAST[:, 2] - 5)
    m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.lift], alpha=0.05)
    page = summary(solved(m), errors := 3 * (LATER[:, 2] - 5))
    heads = m.lift.value - 0.2 * (10 + errors) ** 2
    assert page.any_violation == ((heads < 30) | (heads > 75)).mean()
    assert page.errors_ignored == pytest.approx(50)
    assert "Nothing is promised for any limit: the model is nonlinear" in words(page)


def test_bad_input_is_refused():
    with pytest.raises(DDCCError, match=r"summary: .* Solve the model first"):
        summary(shops())
    with pytest.raises(DDCCError, match=r"summary: .*demand"):
        summary(solved(shops()), LATER[:, :2])
    with pytest.raises(DDCCError, match="no active"):
        summary(pyo.ConcreteModel())


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_file_stands_alone_and_names_stay_text(tmp_path):
    names = ("<script>x</script>", r"$\frac$&amp;", "風{0}")
    m = solved(shops(names, alpha=dict(zip(names, (0.1, 0.2, 0.3)))))
    m.name = "</title><b>"
    path = summary(m, LATER).to_html(tmp_path / "plan.html")
    page = Parsed(path.read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "link"}
    assert page.texts.count("Summary of the plan: </title><b>") == 2
    (image,) = page.addresses
    drawn = ElementTree.fromstring(base64.b64decode(image.split("base64,")[1]))
    for limit in m.enough.values():
        assert limit.name in page.texts and limit.name in list(drawn.itertext())


def test_without_matplotlib_the_page_has_no_figure(monkeypatch):
    page = pickle.loads(pickle.dumps(summary(solved(shops()))))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "img" not in Parsed(page._repr_html_()).tags and "enough[b]" in page._repr_html_()


def test_many_limits_still_make_one_page():
    m, count = pyo.ConcreteModel(), 150
    m.demand, m.stock = RandomVector(pd.Series(PAST[:, 0])), pyo.Var(range(count))
    m.enough = DataDrivenChanceConstraint(
        range(count),
        rule=lambda m, k: m.demand[0] <= m.stock[k],
        alpha={k: 0.05 + k / 1000 for k in range(count)},
    )
    m.cost = pyo.Objective(expr=sum(m.stock.values()))
    lines = str(summary(solved(m), LATER[:, 0])).splitlines()
    assert len(lines) < 90 and max(map(len, lines)) <= 80


def test_each_kind_of_promise_has_a_sentence():
    assert set(_SENTENCES) == set(Kind) - {Kind.NONE}
