"""Drawing a well-scaled problem around an anchor, a point that is usually feasible."""

import itertools

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from .formulas import METHODS
from .problem import Chance, Piece, Problem, Row
from .regions import Array, BoxRegion, Data, EllipsoidRegion, PolytopeRegion

ALPHAS = (0.1, 0.15, 0.2, 0.3)
_EPSILON = 0.03
_P = 2.4  # low enough for the fewest samples and the least risk that are drawn
# How many values each integer variable can take. The reference tries every combination.
_GRIDS = ((2,), (4,), (7,), (2, 2), (2, 3), (2, 5), (3, 4), (2, 2, 2), (2, 2, 3))


def draw_problem(rng: Generator) -> Problem:
    homogeneous = rng.random() < 0.15
    problem = _unconstrained(rng)
    anchor = np.zeros(problem.size) if homogeneous else _anchor(rng, problem)
    if rng.random() < 0.25:
        j = int(rng.integers(problem.size))
        problem.fixed[j] = float(anchor[j])
    constant = not homogeneous and rng.random() < 0.25
    for i in range(rng.choice([1, 2, 3], p=[0.5, 0.3, 0.2])):
        is_cone = homogeneous and i == 0
        problem.chances.append(_chance(rng, problem, anchor, constant, is_cone))
    problem.rows += [_row(rng, anchor) for _ in range(rng.integers(4))]
    _add_switches(rng, problem, anchor)
    if rng.random() < 0.1:
        problem.rows.append(_opposing_row(rng, problem))
    return problem


def _signed(rng: Generator, *shape: int) -> Array:
    return rng.choice([-1, 1], shape) * rng.uniform(0.3, 2, shape)


def _sparse(rng: Generator, *shape: int, density: float = 0.6) -> Array:
    kept = rng.random(shape) < density
    kept.flat[rng.integers(kept.size)] = True
    return _signed(rng, *shape) * kept


def _unconstrained(rng: Generator) -> Problem:
    size = int(rng.integers(2, 9))
    lower = -rng.uniform(1, 5, size) * (rng.random(size) < 0.5)
    upper = rng.uniform(1, 5, size)
    openness = rng.choice([0, 0.25, 0.6])
    lower[rng.random(size) < openness / 2] = -np.inf
    upper[rng.random(size) < openness] = np.inf
    integer = np.zeros(size, dtype=bool)
    if rng.random() < 0.35:
        for j, values in zip(rng.permutation(size), _GRIDS[rng.integers(len(_GRIDS))]):
            integer[j], lower[j] = True, 0 if values == 2 else -rng.integers(2)
            upper[j] = lower[j] + values - 1
    cost, weights = _signed(rng, size), np.zeros(size)
    if rng.random() < 0.25:
        weights = abs(_sparse(rng, size, density=0.7))
        cost[weights > 0] *= rng.random() < 0.3
    learns = rng.random() < 0.12
    data = _data(rng, bare=learns or rng.random() < 0.15)
    targets = rng.uniform(-2, 4, size)
    return Problem(lower, upper, integer, {}, cost, weights, targets, data, learns, [], [])


def _data(rng: Generator, bare: bool) -> Data:
    """Skewed samples in a sheared cube, and a support around that cube."""
    entries, count = int(rng.integers(1, 5)), int(rng.choice([200, 300]))
    shear = np.diag(rng.uniform(0.2, 0.6, entries)) + rng.uniform(-0.05, 0.05, (entries, entries))
    middle = _signed(rng, entries) * (rng.random() < 0.6)
    cube = 2 * rng.beta(*rng.uniform(1, 4, (2, entries)), (count, entries)) - 1
    epsilon = _EPSILON * (not bare and rng.random() < 0.3)
    if epsilon:
        cube[:3] = rng.choice([-1, 1], (3, entries)) * rng.uniform(1.5, 2.5, (3, entries))
    samples = middle + cube @ shear.T
    if bare:
        return Data(samples)
    corners = [*itertools.product([-1, 1], repeat=entries), 1.4 * np.eye(entries)[0]]
    box = BoxRegion(middle, abs(shear).sum(axis=1))
    polytope = PolytopeRegion(middle + np.array(corners) @ shear.T)
    ellipsoid = EllipsoidRegion(middle, np.linalg.inv(shear @ shear.T) / entries)
    return Data(samples, (box, polytope, ellipsoid)[rng.choice(3, p=[0.4, 0.3, 0.3])], epsilon)


def _anchor(rng: Generator, problem: Problem) -> Array:
    point = rng.uniform(np.maximum(problem.lower, -1.5), np.minimum(problem.upper, 1.5))
    return np.where(problem.integer, point.round(), point)


def _method(rng: Generator, problem: Problem) -> str:
    region = problem.data.region
    has_box = problem.learns_support or isinstance(region, BoxRegion)
    usable = {"": True, "box": has_box, "any": has_box or region is not None}
    # A method that reads the support or directions has more cases, so it is drawn twice as often.
    names = [
        name
        for name, method in METHODS.items()
        for _ in range(usable[method.support] * (2 if method.support or method.lines else 1))
    ]
    return str(rng.choice(names))


def _chance(
    rng: Generator, problem: Problem, anchor: Array, constant: bool, is_cone: bool
) -> Chance:
    size, entries = problem.size, problem.data.samples.shape[1]
    method = _method(rng, problem)
    along_lines = rng.random() < {"needs": 1, "takes": 0.3, "": 0}[METHODS[method].lines]

    def draw_piece() -> Piece:
        slopes, offsets = _sparse(rng, entries, size, density=0.4), _sparse(rng, entries)
        if along_lines:
            slopes = np.outer(offsets, _sparse(rng, size, density=0.2))
        if is_cone:
            return Piece(slopes, 0 * offsets, 2 * _sparse(rng, size))
        if constant or rng.random() < 0.1:
            return Piece(0 * slopes, offsets, _sparse(rng, size))
        linear = _sparse(rng, size) * (rng.random() < 0.8)
        return Piece(slopes, offsets * (rng.random() < 0.5), linear)

    p = _P if METHODS[method].takes_p and rng.random() < 0.25 else None
    first = draw_piece()
    chance = Chance(method, p, float(rng.choice(ALPHAS)), [first])
    chance.reacts = not METHODS[method].lines and rng.random() < 0.25
    shape = rng.random()
    if shape < 0.12 and not is_cone:
        chance.pieces.append(Piece(-first.slopes, -first.offsets, -first.linear))
        chance.is_range = True
    elif shape < 0.24:
        chance.pieces += [draw_piece() for _ in range(rng.integers(1, 3))]
    if not is_cone:
        for piece in chance.pieces:
            at_anchor = problem.left_side(chance, piece, cp.Constant(anchor)).value
            piece.limit = float(at_anchor) + rng.uniform(0.1, 2)
    return chance


def _row(rng: Generator, anchor: Array) -> Row:
    linear, kind, margin = _sparse(rng, len(anchor)), rng.random(), rng.uniform(0.1, 2)
    if kind < 0.25:
        return Row(linear, linear @ anchor, equality=True)
    if kind < 0.4:
        curvature = _sparse(rng, int(rng.integers(1, 4)), len(anchor)) / 2
        linear *= rng.random() < 0.5
        limit = linear @ anchor + np.square(curvature @ anchor).sum() + margin
        return Row(linear, limit, curvature=curvature)
    return Row(linear, linear @ anchor + margin)


def _add_switches(rng: Generator, problem: Problem, anchor: Array) -> None:
    """Let binary variables lift a constraint, at a cost."""
    binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    if problem.integer.all() or rng.random() < 0.4:
        return
    for switch in np.flatnonzero(binary).tolist():
        problem.cost[switch] = rng.uniform(0.3, 3)
        chance = problem.chances[-1]
        if rng.random() < 0.3 and not chance.is_range and chance.switch is None:
            chance.switch = switch
            continue
        j = rng.choice(np.flatnonzero(~problem.integer))
        linear = -np.sign(problem.cost[j] or 1) * np.eye(problem.size)[j]
        problem.rows.append(Row(linear, linear @ anchor * rng.integers(2), switch=switch))


def _opposing_row(rng: Generator, problem: Problem) -> Row:
    """Ask a piece's mean to come near its limit, which seldom leaves room for the spread."""
    piece, mean = problem.chances[0].pieces[0], problem.data.samples.mean(axis=0)
    linear = piece.linear + mean @ piece.slopes
    return Row(-linear, mean @ piece.offsets - piece.limit + rng.uniform(-0.5, 0.1))
