"""Drawing what takes up the errors: followers, shares and rules."""

from numpy.random import Generator

from .problem import Problem, Role, Row, Rule
from .system import Area, period_of

_WAYS = ("fixed_shares", "share_variables", "react")


def draw_roles(rng: Generator, problem: Problem, areas: list[Area]) -> None:
    for area in areas:
        _respond(rng, problem, area)
    releases = [i for i, own in enumerate(problem.quantities) if own.kind == "release"]
    for period, release in enumerate(releases if problem.features.react else ()):
        past = [c for c in range(problem.width) if period_of(c, len(releases)) < period]
        problem.quantities[release].role = Role.DECLARED
        problem.rules.append(Rule(release, tuple(past)))


def _respond(rng: Generator, problem: Problem, area: Area) -> None:
    """Without a follower, the balances restrict the shares and gains, and may be beyond them."""
    ways = [way for way in _WAYS if getattr(problem.features, way)]
    followers = int(not ways or rng.random() < (0.9 if area.has_yield else 0.45))
    if problem.features.singular and rng.random() < 0.5:
        followers = 2
    units = area.units[followers:]
    if followers:
        chosen = [str(rng.choice([*ways, *ways, "planned"])) for _ in units]
    else:
        chosen = [str(rng.choice(ways))] * len(units)
    shares = rng.dirichlet([2] * len(area.units)).tolist()
    for unit, way, share in zip(units, chosen, shares):
        if way == "react":
            problem.rules.append(_rule(rng, problem, unit, sees_all=not followers))
        elif way == "planned" or not area.demands:
            problem.quantities[unit].role = Role.PLANNED
            continue
        else:
            _share(problem, area, unit, share, is_chosen=way == "share_variables")
        problem.quantities[unit].role = Role.DECLARED


def _rule(rng: Generator, problem: Problem, unit: int, sees_all: bool) -> Rule:
    columns, kind = tuple(range(problem.width)), rng.random()
    if kind < (0.75 if sees_all else 0.3):
        return Rule(unit, columns)
    if rng.random() < 0.5:
        return Rule(unit, columns, on_total=True)
    return Rule(unit, tuple(column for column in columns if rng.random() < 0.6))


def _share(problem: Problem, area: Area, unit: int, share: float, is_chosen: bool) -> None:
    """The unit takes a share of the total error in its area's demands."""
    factors: tuple[int, ...] = ()
    if is_chosen:
        factors, share = (problem.add("share", Role.PLANNED, share),), 1.0
        problem.rows.append(Row("bound", {factors[0]: 1.0}, 0.0, 1.0))
    problem.errors += [
        error._replace(target=unit, weight=share * error.weight, factors=factors + error.factors)
        for error in problem.errors
        if error.target in area.demands
    ]
