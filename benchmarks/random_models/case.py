"""Everything that a seed decides: a problem, its edits, their answers and a disguise."""

import math
from typing import NamedTuple

import numpy as np

from .disguise import Disguise, draw_disguise
from .drawing import draw_problem
from .edits import Edit, draw_edit
from .formulas import METHODS
from .problem import Problem
from .reference import Reference, Unsure


class Case(NamedTuple):
    problem: Problem
    edits: list[Edit]
    references: list[Reference]  # for the problem, and then after each edit
    disguise: Disguise
    redraws: int

    def features(self) -> list[str]:
        problem, chances = self.problem, self.problem.chances
        pieces = [piece for chance in chances for piece in chance.pieces]
        optima = [reference.optimum for reference in self.references]
        reads_support = any(METHODS[chance.method].support for chance in chances)
        support = type(problem.data.region).__name__.removesuffix("Region").lower()
        present = {
            "learned support" if problem.learns_support else support: reads_support,
            "relaxed support": reads_support and problem.data.epsilon,
            "free": (np.isinf(problem.lower) & np.isinf(problem.upper)).any(),
            "fixed": problem.fixed,
            "integer": problem.integer.any(),
            "constant coefficients": not any(piece.slopes.any() for piece in pieces),
            "homogeneous": pieces[0].limit == 0,
            "range": any(chance.is_range for chance in chances),
            "joint": any(len(chance.pieces) > 1 and not chance.is_range for chance in chances),
            "recourse": any(chance.reacts for chance in chances),
            "equality": any(row.equality for row in problem.rows),
            "quadratic row": any(row.curvature is not None for row in problem.rows),
            "tracking": problem.weights.any(),
            "big-M": problem.has_switches,
            "infeasible": math.inf in optima,
            "unbounded": -math.inf in optima,
        }
        return [
            *sorted({chance.method for chance in chances}),
            *(name for name, is_present in present.items() if is_present),
            *self.disguise.features(),
            *sorted({f"edit: {edit.change}" for edit in self.edits}),
        ]


def case_of(seed: int) -> Case:
    """The first case that the seed draws whose answers are beyond doubt."""
    rng, redraws = np.random.default_rng(seed), 0
    edit_count = rng.integers(1, 4) if rng.random() < 0.2 else 0
    while True:
        problem, edits = draw_problem(rng), []
        for _ in range(edit_count):
            edits.append(draw_edit(rng, edits[-1].result if edits else problem))
        try:
            references = [Reference(each) for each in (problem, *(edit.result for edit in edits))]
        except Unsure:
            redraws += 1
        else:
            return Case(problem, edits, references, draw_disguise(rng, references), redraws)
