"""The quick part of the random-model study of `Uncertainty`, and checks of its judge."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from benchmarks.random_models import Fault, Grade
from benchmarks.random_models.large import ELIMINATED, judge_as_large
from benchmarks.random_models.unchanged import Features, judge
from benchmarks.random_models.unchanged.checks import Truth, assess, fault_in_duals
from benchmarks.random_models.unchanged.judge import model_of, problem_of
from benchmarks.random_models.unchanged.model import Model
from benchmarks.random_models.unchanged.response import Response
from benchmarks.random_models.unchanged.uncertain_model import UncertainModel
from pyomo_ddcc import DDCCError

NETWORK = Features(network=True, react=True, quadratic=True, scaled=True)
both_ways = pytest.mark.parametrize(
    "features", [NETWORK, NETWORK._replace(recourse=True)], ids=["uncertainty", "recourse"]
)


@pytest.mark.parametrize("first", [0, 20, 40])
def test_no_model_is_wrong_and_few_are_left_unjudged(first):
    verdicts = [judge(seed) for seed in range(first, first + 20)]
    assert not [str(verdict) for verdict in verdicts if verdict.grade is Grade.WRONG]
    assert len([str(verdict) for verdict in verdicts if verdict.grade is not Grade.RIGHT]) <= 1


@pytest.mark.parametrize("first", [60, 80])
def test_the_paths_for_large_models_are_right_on_small_ones(first):
    verdicts = [judge_as_large(judge, seed) for seed in range(first, first + 20)]
    assert not [str(verdict) for verdict in verdicts if verdict.grade is Grade.WRONG]
    assert sum(ELIMINATED in verdict.features for verdict in verdicts) >= 8


def solved(features, **misread):
    """A model that has been solved, perhaps with other data than its truth has."""
    seed = 2 if features.recourse else 1  # in these, a margin binds and has a price
    problem = problem_of(seed, features)
    model = model_of(seed, replace(problem, **misread))
    results = pyo.SolverFactory("ddcc").solve(model.pyomo)
    return Truth(problem, Response(problem), pieces=1), model, results


@both_ways
@pytest.mark.parametrize(("alpha", "fault"), [(0.4, Fault.VIOLATED), (0.001, Fault.POOR)])
def test_the_judge_catches_a_wrong_margin(features, alpha, fault):
    assert assess(*solved(features)).grade is Grade.RIGHT
    assert assess(*solved(features, alpha=alpha)).fault is fault


@both_ways
def test_the_judge_catches_a_false_claim_of_infeasibility(features):
    truth, model, results = solved(features)
    results.solver.termination_condition = Condition.infeasible
    assert assess(truth, model, results).fault is Fault.FALSE_STATUS


def test_the_judge_catches_the_cost_of_the_plan_in_place_of_the_expected_cost():
    truth, model, results = solved(NETWORK)
    model.pyomo.risk.expected.set_value(model.pyomo.objective.expr)
    assert "expected objective" in assess(truth, model, results).detail


def test_the_judge_catches_a_simulation_that_is_off(monkeypatch):
    outcomes = Model.outcomes
    monkeypatch.setattr(Model, "outcomes", lambda model, samples: outcomes(model, 1.01 * samples))
    assert "simulate" in assess(*solved(NETWORK)).detail


@both_ways
@pytest.mark.parametrize("ctype", [pyo.Constraint, pyo.Block])
def test_the_judge_catches_planted_duals(features, ctype):
    truth, model, _ = solved(features)
    assert not fault_in_duals(truth, model)
    for member in [member for member in model.pyomo.dual if member.ctype is ctype]:
        model.pyomo.dual[member] *= 1.5
    assert "predict" in fault_in_duals(truth, model)


def test_the_judge_catches_an_edit_that_is_not_followed(monkeypatch):
    features = NETWORK._replace(edits=True)
    monkeypatch.setattr(Model, "apply", lambda model, edit: setattr(model, "problem", edit.problem))
    wrong = [own for seed in range(4) if (own := judge(seed, features)).grade is Grade.WRONG]
    assert wrong and all(verdict.edits_made for verdict in wrong)


def test_a_refusal_is_right_only_if_the_states_are_undetermined(monkeypatch):
    def refuse(model):
        raise DDCCError("the equalities do not say which takes up an error")

    monkeypatch.setattr(UncertainModel, "_uncertainty", refuse)
    features = Features(network=True, singular=True)
    faults = {judge(seed, features).fault for seed in range(12)}
    assert faults == {None, Fault.FALSE_REFUSAL}
