"""Drawing a well-scaled problem around an anchor, a point that is usually feasible."""

import itertools
from copy import deepcopy
from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from .features import Features
from .formulas import METHODS
from .problem import Chance, Piece, Problem, Row, Rules
from .regions import Array, BoxRegion, Data, EllipsoidRegion, PolytopeRegion

ALPHAS = (0.1, 0.15, 0.2, 0.3)
_EPSILON = 0.03
_P = 2.4  # low enough for the fewest samples and the least risk that are drawn
# How many values each integer variable can take. The reference tries every combination.
_GRIDS = ((2,), (4,), (7,), (2, 2), (2, 3), (2, 5), (3, 4), (2, 2, 2), (2, 2, 3))


def draw_problem(rng: Generator, features: Features) -> Problem:
    homogeneous = rng.random() < 0.15
    problem = _unconstrained(rng, features)
    anchor = np.zeros(problem.size) if homogeneous else _anchor(rng, problem)
    if rng.random() < 0.25:
        j = int(rng.integers(problem.size))
        problem.fixed[j] = float(anchor[j])
    constant = not homogeneous and rng.random() < 0.25
    for i in range(rng.choice([1, 2, 3], p=[0.5, 0.3, 0.2])):
        is_cone = homogeneous and i == 0
        problem.chances.append(_chance(rng, problem, features, anchor, constant, is_cone))
    problem.rows += [_row(rng, anchor) for _ in range(rng.integers(4))]
    _add_switches(rng, problem, anchor)
    if features.disjunction:
        _add_disjunction(rng, problem)
    if rng.random() < 0.1:
        problem.rows.append(_opposing_row(rng, problem))
    if features.rules:
        _add_rules(rng, problem, features, anchor)
    if features.within:
        problem.data = replace(problem.data, within=draw_within(rng, problem.data))
    return problem


def draw_within(rng: Generator, data: Data) -> BoxRegion:
    """Mostly around the samples' mean, and now and then beside it."""
    samples = data.in_use().samples
    half = rng.uniform(0.4, 3, samples.shape[1]) * np.maximum(samples.std(axis=0), 0.05)
    reach = 1.5 if rng.random() < 0.3 else 0.5
    return BoxRegion(samples.mean(axis=0) + half * rng.uniform(-reach, reach, len(half)), half)


def _signed(rng: Generator, *shape: int) -> Array:
    return rng.choice([-1, 1], shape) * rng.uniform(0.3, 2, shape)


def _sparse(rng: Generator, *shape: int, density: float = 0.6) -> Array:
    kept = rng.random(shape) < density
    kept.flat[rng.integers(kept.size)] = True
    return _signed(rng, *shape) * kept


def _unconstrained(rng: Generator, features: Features) -> Problem:
    size = int(rng.integers(6, 13) if features.long_coefficients else rng.integers(2, 9))
    lower = -rng.uniform(1, 5, size) * (rng.random(size) < 0.5)
    upper = rng.uniform(1, 5, size)
    openness = rng.choice([0, 0.25, 0.6]) * (not features.disjunction)
    lower[rng.random(size) < openness / 2] = -np.inf
    upper[rng.random(size) < openness] = np.inf
    integer = np.zeros(size, dtype=bool)
    if rng.random() < 0.35 or features.disjunction:
        grids = [grid for grid in _GRIDS if grid[0] == 2 or not features.disjunction]
        for j, values in zip(rng.permutation(size), grids[rng.integers(len(grids))]):
            integer[j], lower[j] = True, 0 if values == 2 else -rng.integers(2)
            upper[j] = lower[j] + values - 1
    cost, weights = _signed(rng, size), np.zeros(size)
    if rng.random() < 0.25:
        weights = abs(_sparse(rng, size, density=0.7))
        cost[weights > 0] *= rng.random() < 0.3
    learns = rng.random() < 0.12
    data = _data(rng, features, bare=learns or rng.random() < 0.15)
    targets = rng.uniform(-2, 4, size)
    problem = Problem(lower, upper, integer, {}, cost, weights, targets, data, learns, [], [])
    if features.second_vector:
        entries = data.samples.shape[1]
        samples = rng.gamma(3, 0.2, (350, entries)) - rng.uniform(0, 1, entries)
        problem.second = Data(samples, window=300 if features.window else None)
        problem.second_prices = _sparse(rng, entries, size, density=0.2)
    return problem


def _data(rng: Generator, features: Features, bare: bool) -> Data:
    """Skewed samples in a sheared cube, and a support around that cube."""
    fewest = 2 if features.long_coefficients or features.rank_deficient else 1
    entries, count = int(rng.integers(fewest, 5)), int(rng.choice([200, 300]))
    count *= 2 * features.groups + 1
    window = count if features.window else None
    count += 100 * features.window
    shear = np.diag(rng.uniform(0.2, 0.6, entries)) + rng.uniform(-0.05, 0.05, (entries, entries))
    middle = _signed(rng, entries) * (rng.random() < 0.6)
    cube = 2 * rng.beta(*rng.uniform(1, 4, (2, entries)), (count, entries)) - 1
    epsilon = _EPSILON * (not bare and rng.random() < 0.3)
    if epsilon:
        first = 200 * features.window  # so that they outlast the first update
        cube[first : first + 3] = rng.choice([-1, 1], (3, entries)) * rng.uniform(
            1.5, 2.5, (3, entries)
        )
    groups = rng.integers(2, size=count) if features.groups else None
    if features.groups:
        cube[groups == 1] = 0.6 * cube[groups == 1] + 0.3
    if features.rank_deficient:
        _lower_rank(rng, cube, shear)
    samples = middle + cube @ shear.T
    known = {"window": window, "groups": groups, "group": 0 if features.groups else None}
    if bare:
        return Data(samples, **known)
    corners = [*itertools.product([-1, 1], repeat=entries), 1.4 * np.eye(entries)[0]]
    box = BoxRegion(middle, abs(shear).sum(axis=1))
    polytope = PolytopeRegion(middle + np.array(corners) @ shear.T)
    ellipsoid = EllipsoidRegion(middle, np.linalg.inv(shear @ shear.T) / entries)
    return Data(
        samples, (box, polytope, ellipsoid)[rng.choice(3, p=[0.4, 0.3, 0.3])], epsilon, **known
    )


def _lower_rank(rng: Generator, cube: Array, shear: Array) -> None:
    """Make the last entry constant, or the last ones follow from the first."""
    if rng.random() < 0.4:
        cube[:, -1], shear[-1, :-1] = rng.choice([0, 0.5]), 0
    else:
        rank = int(rng.integers(1, cube.shape[1]))
        cube[:, rank:] = cube[:, :rank] @ rng.uniform(-1, 1, (rank, cube.shape[1] - rank)) / rank


def _anchor(rng: Generator, problem: Problem) -> Array:
    point = rng.uniform(np.maximum(problem.lower, -1.5), np.minimum(problem.upper, 1.5))
    return np.where(problem.integer, point.round(), point)


def _method(rng: Generator, problem: Problem, features: Features, on_second: bool = False) -> str:
    if features.tuned and rng.random() < 0.7:
        return "tuned"
    region = None if on_second else problem.data.region
    has_box = (problem.learns_support and not on_second) or isinstance(region, BoxRegion)
    usable = {"": True, "box": has_box, "any": has_box or region is not None}
    # A method that reads the support or directions has more cases, so it is drawn twice as often.
    names = [
        name
        for name, method in METHODS.items()
        if name != "tuned"
        for _ in range(usable[method.support] * (2 if method.support or method.lines else 1))
    ]
    return str(rng.choice(names))


def _chance(
    rng: Generator,
    problem: Problem,
    features: Features,
    anchor: Array,
    constant: bool,
    is_cone: bool,
) -> Chance:
    size, entries = problem.size, problem.data.samples.shape[1]
    on_second = features.second_vector and rng.random() < 0.4
    method, density = (
        _method(rng, problem, features, on_second),
        0.95 if features.long_coefficients else 0.4,
    )
    along_lines = rng.random() < {"needs": 1, "takes": 0.3, "": 0}[METHODS[method].lines]

    def draw_piece() -> Piece:
        slopes, offsets = _sparse(rng, entries, size, density=density), _sparse(rng, entries)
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
    chance = Chance(method, p, float(rng.choice(ALPHAS)), [first], on_second=on_second)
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


def _add_disjunction(rng: Generator, problem: Problem) -> None:
    """A binary variable chooses whether some chance constraints apply, at a cost if they do not."""
    binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    switch = int(np.flatnonzero(binary)[0])
    problem.cost[switch] = rng.uniform(0.3, 3)
    for chance in problem.chances:
        if chance is problem.chances[-1] or rng.random() < 0.5:
            chance.switch, chance.in_disjunct, chance.reacts = switch, True, False


def _add_rules(rng: Generator, problem: Problem, features: Features, anchor: Array) -> None:
    """Their constants and gains become further variables, and their limits further constraints."""
    size, entries = problem.size, problem.data.samples.shape[1]
    places = size + np.arange(2 * (1 + entries)).reshape(2, -1)
    problem.widen(places.size)
    weights, inflow = _signed(rng, 2), _sparse(rng, entries) / 2
    problem.rules = Rules(places, _signed(rng, 2), weights, inflow, len(problem.rows))
    others = _sparse(rng, size)
    for place, limit in zip(places.T, [others @ anchor, *-inflow]):
        linear = np.zeros(problem.size)
        linear[place], linear[:size] = weights, others * (place[0] == size)
        problem.rows.append(Row(linear, limit, equality=True, in_balance=True))

    def react(piece: Piece, rule: Array, weight: float) -> Piece:
        piece.linear[rule[0]], piece.slopes[np.arange(entries), rule[1:]] = weight, weight
        return piece

    for chance in problem.chances:
        can_react = METHODS[chance.method].lines != "needs" and not chance.is_range
        if can_react and not (chance.in_disjunct or chance.on_second) and rng.random() < 0.6:
            react(chance.pieces[0], places[rng.integers(2)], _signed(rng, 1)[0] / 2)
    for rule in places:
        while METHODS[method := _method(rng, problem, features)].lines == "needs":
            pass
        blank = Piece(np.zeros((entries, problem.size)), np.zeros(entries), np.zeros(problem.size))
        pieces = [react(deepcopy(blank), rule, sign) for sign in (1, -1)]
        for piece in pieces:
            piece.limit = rng.uniform(2, 8)
        problem.chances.append(Chance(method, None, float(rng.choice(ALPHAS)), pieces, True))


def _opposing_row(rng: Generator, problem: Problem) -> Row:
    """Ask a piece's mean to come near its limit, which seldom leaves room for the spread."""
    piece, mean = problem.chances[0].pieces[0], problem.data.samples.mean(axis=0)
    linear = piece.linear + mean @ piece.slopes
    return Row(-linear, mean @ piece.offsets - piece.limit + rng.uniform(-0.5, 0.1))
