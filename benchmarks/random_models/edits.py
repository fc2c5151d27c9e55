"""The changes that are made to a model between two solves."""

import copy
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .drawing import ALPHAS
from .problem import Problem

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


class Edit(NamedTuple):
    change: Change
    index: int  # of the variable, row or chance constraint
    value: float
    result: Problem


def draw_edit(rng: Generator, before: Problem) -> Edit:
    problem = copy.deepcopy(before)
    candidates = _candidates(problem)
    change = Change(rng.choice([change for change in Change if len(candidates[change])]))
    index = int(rng.choice(candidates[change]))
    return Edit(change, index, float(_make(rng, problem, change, index)), problem)


def _candidates(problem: Problem) -> dict[Change, list[int]]:
    free = [j for j in range(problem.size) if j not in problem.fixed]
    rows = [i for i, row in enumerate(problem.rows) if row.active]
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
        Change.CHANCE_GAIN: chances,
        Change.ALPHA: chances,
        Change.DEACTIVATE_CHANCE: chances,
        Change.SAMPLES: [0],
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
            # Points between two samples stay inside a support that holds both.
            old, share = problem.data.samples, rng.uniform(0.6, 0.9, (_ADDED_SAMPLES, 1))
            new = share * old[-_ADDED_SAMPLES:] + (1 - share) * old[:_ADDED_SAMPLES]
            problem.data, value = replace(problem.data, samples=np.vstack([old, new])), len(new)
    return value
