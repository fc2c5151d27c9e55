"""Everything that a seed decides: a problem, its edits, their answers and a disguise."""

import math
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_ddcc.methods._pilot import Pilot

from .disguise import Disguise, draw_disguise
from .drawing import draw_problem
from .edits import Edit, draw_edit
from .features import Features, draw_features
from .formulas import METHODS
from .problem import Problem
from .reference import Reference
from .regions import Unsure
from .transformed import Transformation, draw_transformations
from .tuned import TunedSet


class Case(NamedTuple):
    problem: Problem
    edits: list[Edit]
    references: list[Reference]  # for the problem, and then after each edit
    disguise: Disguise
    redraws: int
    drawn: Features = Features()
    transformations: tuple[Transformation, ...] = ()

    def reference(self, step: int, pilots: dict[int, Pilot]) -> Reference:
        """The answer after so many edits, given these pilots. Raises Unsure if it is in doubt."""
        drawn = self.references[step]
        if not pilots:
            return drawn
        problem = deepcopy(drawn.problem)
        for i, pilot in pilots.items():
            chance = problem.chances[i]
            if chance.is_range:  # the model has its lower side first
                pilot = replace(pilot, planes=pilot.planes[::-1])
            data = problem.second if chance.on_second else problem.data
            chance.tuned = TunedSet.of(pilot, data, self.disguise.column_scales)
        found = Reference(problem)
        if found.optimum != drawn.optimum and not math.isfinite(found.optimum + drawn.optimum):
            raise Unsure("the disguise suits another outcome")
        return found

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
            "side as recourse": any(chance.reacts for chance in chances),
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
            *(name for name in self.drawn.names() if name != "tuned"),
            *(f"{each.name} after edit {each.after}" for each in self.transformations),
            *self.disguise.features(),
            *sorted({f"edit: {edit.change}" for edit in self.edits}),
        ]


def case_of(seed: int, features: Features | None = None) -> Case:
    """The first case that the seed draws whose answers are beyond doubt."""
    rng, redraws = np.random.default_rng(seed), 0
    features = draw_features(np.random.default_rng([seed, 1])) if features is None else features
    edit_count = rng.integers(1, 4) if rng.random() < 0.2 or features.transformed else 0
    while True:
        try:
            problem, edits = draw_problem(rng, features), []
            for _ in range(edit_count):
                edits.append(draw_edit(rng, edits[-1].result if edits else problem, features))
            references = [Reference(each) for each in (problem, *(edit.result for edit in edits))]
        except Unsure:
            redraws += 1
        else:
            disguise = draw_disguise(rng, references)
            transformations = tuple(draw_transformations(rng, features, edit_count))
            return Case(problem, edits, references, disguise, redraws, features, transformations)
