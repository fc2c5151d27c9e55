"""The changes that are made to a model between two solves."""

import copy
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .drawing import ALPHAS, draw_within
from .features import Features
from .problem import Problem
from .regions import Data

_ADDED_SAMPLES = 100


class Change(StrEnum):
    COST = "cost"
    OBJECTIVE_SCALE = "objective scale"
    BOUND = "bound"
    FIX = "fix"
    UNFIX = "unfix"
    ROW_LIMIT = "row limit"
    ROW_COEFFICIENT = "row coefficient"
    DEACTIVATE_ROW = "deactivate row"
    CHANCE_LIMIT = "chance limit"
    CHANCE_GAIN = "chance gain"
    ALPHA = "alpha"
    DEACTIVATE_CHANCE = "deactivate chance constraint"
    SAMPLES = "samples"
    SECOND_SAMPLES = "second samples"
    GROUP = "group"
    WITHIN = "within"


class Edit(NamedTuple):
    change: Change
    index: int  # of the variable, row or chance constraint
    value: float
    result: Problem


def draw_edit(rng: Generator, before: Problem, features: Features) -> Edit:
    problem = copy.deepcopy(before)
    candidates = _candidates(problem, features)
    change = Change(rng.choice([change for change in Change if len(candidates[change])]))
    index = int(rng.choice(candidates[change]))
    return Edit(change, index, float(_make(rng, problem, change, index)), problem)


def _candidates(problem: Problem, features: Features) -> dict[Change, list[int]]:
    free = [j for j in range(problem.size) if j not in problem.fixed]
    rows = [i for i, row in enumerate(problem.rows) if row.active and not row.in_balance]
    chances = [i for i, chance in enumerate(problem.chances) if chance.active]
    return {
        Change.COST: list(range(problem.size)),
        Change.OBJECTIVE_SCALE: [0],
        Change.BOUND: [j for j in free if not problem.integer[j]],
        Change.FIX: free if len(free) > 1 else [],
        Change.UNFIX: list(problem.fixed),
        Change.ROW_LIMIT: rows,
        Change.ROW_COEFFICIENT: rows,
        Change.DEACTIVATE_ROW: rows,
        Change.CHANCE_LIMIT: chances,
        Change.CHANCE_GAIN: [i for i in chances if not problem.has_rule(problem.chances[i])],
        Change.ALPHA: chances,
        Change.DEACTIVATE_CHANCE: chances,
        Change.SAMPLES: [0],
        Change.SECOND_SAMPLES: [0] * features.second_vector,
        Change.GROUP: [0] * features.groups,
        Change.WITHIN: [0] * features.within,
    }


def _make(rng: Generator, problem: Problem, change: Change, i: int) -> float:
    """Change the problem in place, and return the new number if there is one."""
    value = rng.choice([-1, 1]) * rng.uniform(0.3, 2)
    match change:
        case Change.COST:
            problem.cost[i] = value
        case Change.OBJECTIVE_SCALE:
            value = 10 ** rng.uniform(-6, 6)
        case Change.BOUND:
            problem.upper[i] = value = max(problem.lower[i], -1) + abs(value)
        case Change.FIX:
            value = np.clip(value, problem.lower[i], problem.upper[i])
            problem.fixed[i] = value = float(value.round() if problem.integer[i] else value)
        case Change.UNFIX:
            del problem.fixed[i]
        case Change.ROW_LIMIT:
            problem.rows[i].limit = value = problem.rows[i].limit + value / 2
        case Change.ROW_COEFFICIENT:
            problem.rows[i].linear[0] = value
        case Change.DEACTIVATE_ROW:
            problem.rows[i].active = False
        case Change.CHANCE_LIMIT:
            piece = problem.chances[i].pieces[0]
            piece.limit = value = piece.limit + abs(value)
        case Change.CHANCE_GAIN:
            problem.chances[i].gain = value = rng.uniform(0.5, 1.2)
        case Change.ALPHA:
            problem.chances[i].alpha = value = float(rng.choice(ALPHAS))
        case Change.DEACTIVATE_CHANCE:
            problem.chances[i].active = False
        case Change.SAMPLES:
            problem.data, value = _with_more_samples(rng, problem.data), _ADDED_SAMPLES
        case Change.SECOND_SAMPLES:
            problem.second, value = _with_more_samples(rng, problem.second), _ADDED_SAMPLES
        case Change.GROUP:
            others = [group for group in (0, 1, None) if group != problem.data.group]
            problem.data = replace(problem.data, group=others[rng.integers(2)])
        case Change.WITHIN:
            is_cleared = problem.data.within is not None and rng.random() < 0.4
            within = None if is_cleared else draw_within(rng, problem.data)
            problem.data = replace(problem.data, within=within)
    return value


def _with_more_samples(rng: Generator, data: Data) -> Data:
    # Points between two samples stay inside a support that holds both.
    old, share = data.samples, rng.uniform(0.6, 0.9, (_ADDED_SAMPLES, 1))
    new = share * old[-_ADDED_SAMPLES:] + (1 - share) * old[:_ADDED_SAMPLES]
    groups = None if data.groups is None else np.append(data.groups, data.groups[-len(new) :])
    return replace(data, samples=np.vstack([old, new]), groups=groups)
