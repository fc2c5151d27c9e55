"""Ways to write a problem badly that leave its answer as it is."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .formulas import METHODS
from .reference import LEAST_BIG_M, LEAST_PENALTY, Reference
from .regions import Array, Mask


@dataclass
class Disguise:
    """The model's variable is variable_scales * (x + shifts).

    Its objective is sense * objective_scale * (the problem's + constant + penalty * slack).
    """

    variable_scales: Array
    shifts: Array
    column_scales: Array
    row_scales: Array
    chance_scales: Array
    objective_scale: float
    sense: int
    constant: float
    stand_in: float  # replaces each infinite bound
    round_off: Mask  # the variables whose zero coefficients become tiny
    penalty: float  # the price of a slack in the first chance constraint; 0 for no slack
    big_m: float
    integer_bounds_as_rows: bool
    expected: bool  # the objective is the expectation of a random one

    def features(self) -> list[str]:
        present = {
            "variable scales": (self.variable_scales != 1).any(),
            "column scales": (self.column_scales != 1).any(),
            "row scales": (self.chance_scales != 1).any(),
            "objective scale": self.objective_scale != 1,
            "shifted targets": self.shifts.any(),
            "constant": self.constant,
            "stand-in bounds": self.stand_in < math.inf,
            "round-off": self.round_off.any(),
            "penalty": self.penalty,
            "expected objective": self.expected,
            "integer bounds as rows": self.integer_bounds_as_rows,
        }
        return [name for name, is_present in present.items() if is_present]


def draw_disguise(rng: Generator, references: list[Reference]) -> Disguise:
    """A disguise that is exact for each of the problems that a model is edited into."""
    problem, optima = references[0].problem, np.array([each.optimum for each in references])
    bounded = np.isfinite(problem.lower) & np.isfinite(problem.upper)
    # A sign is read from the declared bounds, and a radius is in the samples' own units.
    can_move_bounds = problem.integer.any() and not (problem.integer & problem.signing).any()
    can_move_bounds &= not any(chance.in_disjunct for chance in problem.chances)
    as_rows = bool(can_move_bounds) and rng.random() < 0.25
    has_radius = any(METHODS[chance.method].takes_radius for chance in problem.chances)

    def scales(count: int) -> Array:
        return 10 ** (rng.uniform(-6, 6, count) * (rng.random() < 0.35))

    def between(least: float, most: float) -> float:
        return 10.0 ** int(rng.integers(round(math.log10(least)), round(math.log10(most)) + 1))

    constant = 0.0
    if (kind := rng.random()) < 0.15:
        constant = float(rng.choice([-1, 1])) * between(1, 1e9)
    elif kind < 0.3 and np.isfinite(optima[0]):
        constant = between(1e-6, 1e-2) - float(optima[0])
    can_bound = (optima > -math.inf).all() and (as_rows or not bounded.all())
    can_penalise = np.isfinite(optima).all() and not problem.chances[0].is_range
    # A big-M times a shifted switch would be a constant of 1e15, which floats cannot cancel.
    can_shift = (problem.weights > 0) & ~(problem.integer & problem.has_switches) & ~problem.signing
    all_rows = scales(len(problem.rows) + len(problem.chances))
    disguise = Disguise(
        variable_scales=np.where(problem.integer, 1, scales(problem.size)),
        shifts=can_shift * between(1e2, 1e6) * (rng.random() < 0.6),
        column_scales=scales(problem.data.samples.shape[1]) ** (not has_radius),
        row_scales=all_rows[: len(problem.rows)],
        chance_scales=all_rows[len(problem.rows) :],
        objective_scale=float(scales(1)[0]),
        sense=int(rng.choice([1, -1])),
        constant=constant,
        stand_in=between(1e7, 1e30) if can_bound and rng.random() < 0.4 else math.inf,
        round_off=bounded & (rng.random() < 0.2),
        penalty=between(LEAST_PENALTY, 1e9) if can_penalise and rng.random() < 0.2 else 0.0,
        big_m=between(LEAST_BIG_M, 1e9),
        integer_bounds_as_rows=as_rows,
        expected=rng.random() < 0.2,
    )
    if problem.rules is not None:  # a gain's units are those of its rule over those of its entry
        own = disguise.variable_scales[problem.rules.places[:, :1]]
        disguise.variable_scales[problem.rules.places] = own / np.append(1, disguise.column_scales)
    if disguise.penalty:  # it would put a price on the round-off in a fixed, shifted value
        disguise.shifts[[j for each in references for j in each.problem.fixed]] = 0
    return disguise
