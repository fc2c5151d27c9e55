"""Solving a program with integers, by outer approximation.

HiGHS chooses the integers in the master program, where polyhedra that contain the cones stand in
for them. That bounds the optimum. The true program is then solved with those integers fixed. That
gives a checked point, and its duals give cuts: linear rows that make the master exact for that
choice. A linear program takes one round.

HiGHS takes a millionth for zero, which a big-M turns into a bound that no true point reaches. Where
the gap stays open like that, the search branches on the variable at fault. A node is the program
with the narrower bounds of one branch.
"""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np

from .._types import Array
from .continuous import Continuous, negligible_gap
from .master import Master
from .program import Program
from .proof import Check, noise_in_objective, tidied
from .result import LIMITS, Claim, Result, Status
from .scaling import (
    Scaling,
    cost_sizes,
    has_extreme_big_m,
    is_well_scaled,
    steps_costing,
    typical_cost,
)
from .settings import Settings

# The most times that one node's master is solved.
_ROUNDS = 200
# The most nodes that are searched.
_NODES = 200
# The smallest difference in the scaled objective that HiGHS can tell.
_RESOLUTION = 1e-6
# HiGHS's error in the objective, as a share of its change from the master's centre.
_ACCURACY = 1e-9


def solve_integer(
    program: Program, settings: Settings, check: Check, start: Array | None = None
) -> Result:
    """Solve a program with integers. `start` suggests the variables' values, with NaN for none."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integers] = np.ceil(lower[program.integers] - 1e-9)
    upper[program.integers] = np.floor(upper[program.integers] + 1e-9)
    if (lower > upper).any():
        return Result(Status.INFEASIBLE, "bounds")
    return _Search(replace(program, lower=lower, upper=upper), settings, check, start).run()


class _Stop(Exception):
    """Ends the whole search with this status, as when a limit is reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


class _Search:
    """One branch-and-bound search. `_best` is its best checked point, of objective `_upper`."""

    def __init__(
        self, program: Program, settings: Settings, check: Check, start: Array | None
    ) -> None:
        self._program, self._settings, self._check, self._start = program, settings, check, start
        self._inner = settings.for_inner_solve()
        self._balanced = Scaling.balanced(program)
        self._negligible_gap = negligible_gap(program, self._balanced)
        self._is_well_scaled = is_well_scaled(program)
        self._best: Array | None = None
        self._upper = np.inf
        self._bound = -np.inf  # of the node in hand
        self._continuous_results: list[Result] = []
        self._tried: dict[bytes, Result] = {}

    def run(self) -> Result:
        """Search the nodes, lowest bound first, and return the best point and the proved bound."""
        order, root = count(), self._program
        queue, closed, status = [(-np.inf, next(order), root)], np.inf, None
        try:
            for _ in range(_NODES):
                self._bound, _, node = heapq.heappop(queue)
                children = [] if self._is_closed() else self._search_node(node)
                if not children:
                    closed = min(closed, self._bound)
                for child in children:
                    heapq.heappush(queue, (self._bound, next(order), child))
                if not queue:
                    break
        except _Stop as stop:
            status, closed = stop.status, min(closed, self._bound)
        self._bound = min([closed, self._upper, *(bound for bound, *_ in queue)])
        if self._best is not None and self._is_closed():
            status = Status.OPTIMAL
        elif status is None and self._bound == np.inf:
            status = Status.INFEASIBLE
        elif status is None:
            status = Status.FAILED if self._best is None else Status.FEASIBLE
        solver = "HiGHS" if root.is_linear else "HiGHS and Clarabel"
        bound = self._bound if self._bound < np.inf else -np.inf
        return Result(status, solver, self._best, None, bound)

    def _allowed_gap(self) -> float:
        """Return the gap within which the best point counts as optimal.

        The relative gap is at least two millionths, as the continuous solves could not close less.
        """
        assert self._best is not None
        relative, absolute = self._settings.gaps(integer=True)
        noise = noise_in_objective(self._program, self._best, None) + 10 * self._negligible_gap
        return max(max(relative, 2e-6) * abs(self._upper), absolute) + noise

    def _is_closed(self) -> bool:
        """Whether the bound in hand shows that no point is much better than the best so far."""
        if self._best is None:
            return self._bound == np.inf
        return self._upper - self._bound <= self._allowed_gap()

    def _search_node(self, node: Program) -> list[Program]:
        """Raise the node's bound until it is closed, or else return its two halves."""
        integers = node.integers
        if (node.lower[integers] == node.upper[integers]).all():
            return self._take_bound(self._solve_at_integers(node.lower))
        center = np.zeros(node.pattern.width)
        if not (node.is_linear and self._is_well_scaled):
            relaxed = self._relax(node)
            if relaxed.status is Status.INFEASIBLE or self._is_closed():
                return []
            center = center if relaxed.x is None else relaxed.x
        stuck = self._approximate(node, center)
        return [] if self._is_closed() else _halves(node, center if stuck is None else stuck)

    def _take_bound(self, result: Result) -> list[Program]:
        """Raise the node's bound to that of a continuous result. Returns no child nodes."""
        infeasible = result.status is Status.INFEASIBLE
        self._bound = np.inf if infeasible else max(self._bound, result.bound)
        return []

    def _relax(self, node: Program) -> Result:
        """Solve the node with its integers taken as continuous, which bounds it and gives cuts."""
        fixed = node.integers[node.lower[node.integers] == node.upper[node.integers]]
        result = _solve_with_fixed(node, fixed, node.lower[fixed], self._inner)
        if result.status in LIMITS:
            raise _Stop(result.status)
        if result.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            raise _Stop(Status.INFEASIBLE_OR_UNBOUNDED)
        self._take_bound(result)
        self._continuous_results.append(result)
        return result

    def _approximate(self, node: Program, center: Array) -> Array | None:
        """Solve the master and the true program in turn, and return the master's last point.

        It stops when the node is closed, or when more cuts cannot help and the node has to be
        split.
        """
        master, x = self._master(node, center), None
        relative, absolute = self._settings.gaps(integer=True)
        share = 1.0 if node.is_linear else 0.5  # the cuts need the rest of the gap
        for _ in range(_ROUNDS):
            gaps = {"mip_rel_gap": share * relative, "mip_abs_gap": share * absolute}
            claim = master.solve(self._start if self._best is None else self._best, gaps)
            if claim.status is Status.INFEASIBLE and not master.scaling.is_plain:
                claim = master.solve(None, {**gaps, "presolve": "off"})  # presolve can err
            if claim.status is Status.INFEASIBLE and not (self._is_well_scaled or self._tried):
                master = self._master(node, center, by_values=True)  # try other units
                claim = master.solve(None, gaps)
            x, tried = claim.x, len(self._tried)
            if x is not None:
                master.add_cuts_from(self._solve_at_integers(x))
            if self._best is None or not self._is_coarse(master, center):
                self._accept(node, claim)
            elif claim.status not in LIMITS:
                center = self._best
                master = self._master(node, center)
                continue
            if self._is_closed():
                break
            if claim.status in LIMITS or self._settings.seconds_left == 0:
                raise _Stop(claim.status if claim.status in LIMITS else Status.TIME_LIMIT)
            is_stuck = x is not None and len(self._tried) == tried and master.rounding_matters(x)
            if is_stuck or has_extreme_big_m(node, self._balanced.columns) or not master.tighten(x):
                break
        return x

    def _accept(self, node: Program, claim: Claim) -> None:
        """Take the master's bound, unless a checked point or a big-M discredits it."""
        if has_extreme_big_m(node, self._balanced.columns):
            return
        bound = np.inf if claim.status is Status.INFEASIBLE else claim.bound
        best = self._best
        holds_best = best is not None and np.array_equal(node.clipped(best), best)
        cutoff = self._settings.cutoff
        if best is None and not node.is_linear and bound < cutoff:
            return  # only a point can show whether the master's scale resolves the objective
        if not holds_best or min(bound, cutoff) <= self._upper + self._allowed_gap():
            self._bound = max(self._bound, min(bound, cutoff))
        if cutoff < np.inf and bound >= cutoff and not self._is_closed():
            raise _Stop(Status.OBJECTIVE_LIMIT)
        unbounded = claim.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED)
        if unbounded and node.is_linear and self._is_well_scaled:
            self._relax(node)

    def _is_coarse(self, master: Master, center: Array) -> bool:
        """Whether HiGHS cannot resolve the gap, so that the master's bound is not to be trusted.

        That is so if its objective is scaled too small, or its centre is far from the best point.
        """
        distance = abs(self._program.objective(center) - self._upper)
        return max(_RESOLUTION / master.scaling.cost, _ACCURACY * distance) > self._allowed_gap()

    def _master(self, node: Program, center: Array, by_values: bool = False) -> Master:
        """Build a node's master about `center`, scaled, and with all the cuts found so far.

        With `by_values`, a variable's size is its value at the centre, unless that is zero.
        """
        # A binary stays as it is: about 1, its big-M would be a difference of large numbers.
        center, whole = center.copy(), np.round(center[node.integers])
        center[node.integers] = np.where(np.abs(whole) > 1, whole, 0)
        if node.is_linear and self._is_well_scaled and self._best is None:
            scaling = Scaling.plain(node)
        else:
            moved, width = node.about(center), node.upper - node.lower
            columns = np.minimum(self._balanced.columns, np.where(width > 0, width, np.inf))
            cost = 1 / typical_cost(moved, columns)
            steps = np.isin(np.arange(len(width)), node.integers).astype(float)
            if cost_sizes(moved, steps).any():  # only the integers' sizes are certain
                cost = max(cost, 1 / typical_cost(moved, steps))
            if self._best is not None:
                cost = max(cost, 100 * _RESOLUTION / self._allowed_gap())
            # A variable with a penalty may yet be needed, so it must stay visible in its rows.
            is_curved = node.quadratic is not None and node.quadratic.diagonal() > 0
            least = np.where(is_curved, 0, 1e-4 * columns)
            columns = np.clip(steps_costing(moved, 1e3 / cost), least, columns)
            if by_values:
                columns = np.where(center != 0, np.maximum(np.abs(center), 1e-6 * columns), columns)
            columns[node.integers] = 1
            scaling = Scaling.for_search(moved, columns).with_cost(cost)
        master = Master(node, center, scaling, self._settings)
        for result in self._continuous_results:
            master.add_cuts_from(result)
        return master

    def _solve_at_integers(self, x: Array) -> Result:
        """Solve for the continuous variables at x's integers, and keep the best point."""
        program = self._program
        choice = np.round(x[program.integers]) + 0.0
        if (key := choice.tobytes()) in self._tried:
            return self._tried[key]
        # The last integers found are worth a checked point, even past the deadline.
        settings = replace(self._inner, deadline=np.inf)
        result = _solve_with_fixed(program, program.integers, choice, settings, self._check)
        point = result.x
        if point is None and result.status is not Status.INFEASIBLE:
            point = program.clipped(x)
            point[program.integers] = choice
            point = tidied(program, point, self._check, lambda: self._balanced.columns)
        if point is not None and (self._best is None or program.rise(self._best, point) < 0):
            self._best, self._upper = point, program.objective(point)
        self._tried[key] = result = result._replace(x=point)
        self._continuous_results.append(result)
        return result


def _solve_with_fixed(
    program: Program, fixed: Array, values: Array, settings: Settings, check: Check | None = None
) -> Result:
    """Solve the program with the columns `fixed` held at `values`, and the rest continuous.

    The fixed columns are taken out, so that their big-Ms do not spoil the scaling.
    """
    held = np.zeros(program.pattern.width)
    held[fixed] = values
    free = np.setdiff1d(np.arange(len(held)), fixed)

    def whole(part: Array) -> Array:
        point = held.copy()
        point[free] = part
        return point

    def check_part(part: Array) -> Array | None:
        suspects = check(whole(part)) if check else None
        return None if suspects is None else np.flatnonzero(np.isin(free, suspects))

    rest = program.about(held).part(np.arange(program.pattern.height), free)
    result = Continuous().solve(rest, settings, check and check_part)
    if result.status is Status.INFEASIBLE:
        # Where the fixed terms cancel, what is left of a limit is round-off, and proves nothing.
        pattern = program.pattern
        sizes = pattern.by_block(program.slack(held)[1])[pattern.blocks]
        limits = np.where(np.abs(rest.b) <= 1e-9 * sizes, 0, rest.b)
        if (limits != rest.b).any():
            again = Continuous().solve(replace(rest, b=limits), settings, check and check_part)
            result = result if again.x is None else again
    return result if result.x is None else result._replace(x=whole(result.x))


def _halves(node: Program, x: Array) -> list[Program]:
    """Split a node in two, on the unfixed integer whose rounding moves the rows and cost most."""
    pattern, integers = node.pattern, node.integers
    integers = integers[node.lower[integers] < node.upper[integers]]
    leverage = np.abs(node.q) + pattern.by_column(np.abs(node.a))
    rounding_effect = (np.abs(x - np.round(x)) + 1e-18) * leverage
    j = integers[rounding_effect[integers].argmax()]
    cut = np.clip(np.floor(x[j]), node.lower[j], node.upper[j] - 1)
    lower, upper = node.lower.copy(), node.upper.copy()
    upper[j], lower[j] = cut, cut + 1
    return [replace(node, upper=upper), replace(node, lower=lower)]
