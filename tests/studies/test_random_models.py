"""The quick part of the random-model study, and checks of its judge."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.opt import TerminationCondition as Condition

from benchmarks.random_models import DisguisedModel, Fault, Features, Grade, case_of, judge
from benchmarks.random_models.duals import fault_in_duals
from benchmarks.random_models.formulas import METHODS
from benchmarks.random_models.judge import NAMED_SOLVERS, assess
from pyomo_ddcc.methods import _registry


def test_the_study_has_every_method():
    # The reference for saa would try every set of samples; test_binaries.py does so on few.
    assert set(METHODS) == set(_registry.METHODS) - {"saa"} | {"wasserstein", "prohorov"}


@pytest.mark.parametrize("first", [0, 40, 80])
def test_the_built_in_route_is_never_wrong_and_seldom_gives_up(first):
    verdicts = [judge(seed) for seed in range(first, first + 40)]
    assert not [str(verdict) for verdict in verdicts if verdict.grade is Grade.WRONG]
    assert len([str(verdict) for verdict in verdicts if verdict.grade is Grade.GIVEN_UP]) <= 1


@pytest.mark.parametrize("seed", [1045, 2057, 3735, 4473, 5427, 6043])
def test_models_at_the_edge_of_floats_are_not_wrong(seed):
    """Points that are far from the origin, and integer rows that HiGHS calls infeasible."""
    assert judge(seed, features=Features()).grade is not Grade.WRONG


@pytest.mark.parametrize("seed", [436, 1471, 1500, 1635, 2625])
def test_combinations_that_were_once_wrong_are_right(seed):
    """A big-M that bound, round-off beside a switch, a cap on fixed terms, a slope on a curve,
    and a column that is constant but for round-off."""
    features = case_of(seed).drawn._replace(tuned=False)
    assert judge(seed, features=features).grade is Grade.RIGHT


def test_an_equality_of_fixed_variables_may_be_off_by_round_off():
    assert judge(200450).grade is Grade.RIGHT


def test_an_infeasible_model_with_bounds_of_1e13_claims_nothing_false():
    features = case_of(3769).drawn._replace(tuned=False)
    assert judge(3769, features=features).grade is not Grade.WRONG


@pytest.mark.parametrize("solver", NAMED_SOLVERS)
def test_a_named_solver_calls_no_violated_point_optimal(solver):
    if not pyo.SolverFactory("ddcc", solver=solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    verdicts = [judge(seed, solver) for seed in range(8)]
    assert not [str(verdict) for verdict in verdicts if verdict.fault is Fault.VIOLATED]
    assert any(verdict.grade is Grade.RIGHT for verdict in verdicts)


@pytest.fixture(scope="module")
def case():
    """A case with an optimum, whose tolerance no constant widens."""
    cases = (case_of(seed, Features()) for seed in range(100))
    return next(
        case
        for case in cases
        if math.isfinite(case.references[0].optimum)
        and case.disguise.penalty
        and not case.disguise.constant
    )


def planted(case, condition=Condition.optimal, step=0.0, slack=0.0, bound_error=0.0):
    """The finding on the reference's own answer, after it has been spoilt."""
    model, reference, disguise = DisguisedModel(case), case.references[0], case.disguise
    values = disguise.variable_scales * (reference.point + step + disguise.shifts)
    model.pyomo.x.set_values(dict(enumerate(values.tolist())), skip_validation=True)
    model.pyomo.slack.value = slack
    results = SolverResults()
    results.solver.termination_condition = condition
    bound = model.pyomo.objective() + bound_error * disguise.objective_scale
    results.problem.lower_bound = results.problem.upper_bound = bound
    return assess(case, reference, model, results)


@pytest.mark.parametrize(
    ("spoilt", "grade", "fault"),
    [
        ({}, Grade.RIGHT, None),
        ({"condition": Condition.maxTimeLimit}, Grade.GIVEN_UP, None),
        ({"condition": Condition.infeasible}, Grade.WRONG, Fault.FALSE_STATUS),
        ({"condition": Condition.unbounded}, Grade.WRONG, Fault.FALSE_STATUS),
        ({"step": -100}, Grade.WRONG, Fault.VIOLATED),
        ({"slack": 1e-7}, Grade.WRONG, Fault.POOR),
        ({"bound_error": 0.1}, Grade.WRONG, Fault.FALSE_BOUND),
        ({"bound_error": -0.1}, Grade.WRONG, Fault.FALSE_BOUND),
    ],
)
def test_the_judge_catches_a_planted_answer(case, spoilt, grade, fault):
    assert planted(case, **spoilt)[:2] == (grade, fault)


def test_the_judge_catches_a_planted_dual():
    cases = (case_of(seed, Features(rules=True)) for seed in range(100))
    case = next(
        each
        for each in cases
        if each.references[0].point is not None and not each.problem.integer.any()
    )
    model, reference = DisguisedModel(case), case.references[0]
    pyo.SolverFactory("ddcc").solve(m := model.pyomo)
    assert not fault_in_duals(reference, model, 1e-4)
    m.dual[m.row[case.problem.rules.first_row]] *= 1.5
    assert "predict" in fault_in_duals(reference, model, 1e-4)
