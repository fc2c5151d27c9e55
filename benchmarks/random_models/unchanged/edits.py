"""Drawing the edits that are made between solves."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .drawing import side_row
from .problem import Problem, Role

NEW_SAMPLES = 20


class Edit(NamedTuple):
    kind: str
    place: int  # of the quantity or the row
    problem: Problem  # as the edit leaves it


def draw_edits(rng: Generator, problem: Problem) -> list[Edit]:
    edits = []
    for _ in range(rng.integers(1, 3) * problem.features.edits):
        problem, kind = deepcopy(problem), str(rng.choice(list(_EDITS)))
        if (place := _EDITS[kind](rng, problem)) is not None:
            edits.append(Edit(kind, place, problem))
    return edits


def _one_of(rng: Generator, allowed: list[bool]) -> int | None:
    return int(rng.choice(np.flatnonzero(allowed))) if any(allowed) else None


def _forecast(rng: Generator, problem: Problem) -> int:
    place = problem.errors[_one_of(rng, [problem.held[e.target] for e in problem.errors])].target
    problem.quantities[place].value += rng.uniform(-0.1, 0.1)
    return place


def _samples(rng: Generator, problem: Problem) -> int:
    data = problem.data
    corners = rng.uniform(-0.9, 0.9, (NEW_SAMPLES, problem.width))
    samples = np.vstack([data.samples, data.region.middle + data.region.half * corners])
    labels = rng.integers(2, size=NEW_SAMPLES)
    groups = None if data.groups is None else np.append(data.groups, labels)
    problem.data = replace(data, samples=samples, groups=groups)
    return 0


def _coefficient(rng: Generator, problem: Problem) -> int | None:
    place = _one_of(rng, [row.kind in ("law", "store", "side") for row in problem.rows])
    if place is not None:
        row = problem.rows[place]
        row.linear[row.first] *= rng.uniform(0.85, 1.15)
    return place


def _bound(rng: Generator, problem: Problem) -> int | None:
    place = _one_of(rng, [row.kind == "bound" and np.isfinite(row.high) for row in problem.rows])
    if place is not None:
        row = problem.rows[place]
        row.high += (row.high - problem.values[row.first]) * rng.uniform(-0.5, 0.5)
    return place


def _fix(rng: Generator, problem: Problem) -> int | None:
    """Under an Uncertainty this may take a variable's role from it, and so change the states."""
    targets = {error.target for error in problem.errors}
    allowed = [
        not own.is_held
        and i not in targets
        and (own.role is Role.PLANNED or own.binary or not problem.features.recourse)
        for i, own in enumerate(problem.quantities)
    ]
    if (place := _one_of(rng, allowed)) is not None:
        problem.quantities[place].fixed = True
    return place


def _row(rng: Generator, problem: Problem) -> int | None:
    if problem.features.recourse and problem.features.joint:
        return None  # a joint constraint of the user's takes no more inequalities
    problem.rows.append(side_row(rng, problem))
    return len(problem.rows) - 1


_EDITS = {
    "forecast": _forecast,
    "samples": _samples,
    "coefficient": _coefficient,
    "bound": _bound,
    "fix": _fix,
    "row": _row,
}
