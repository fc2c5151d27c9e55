"""Running Clarabel, the interior-point solver for cone programs."""

import math
from threading import Event

import clarabel
import numpy as np
from scipy import sparse

from .._types import Array
from .interrupt import interruptibly, may_take_long
from .program import Program
from .result import Claim, Status
from .settings import Options, Settings, configure_clarabel

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxTime": Status.TIME_LIMIT,
}
# The row of a bound that is larger than this is scaled down to it.
_FAR = 1e3


class Clarabel:
    """Clarabel, set up for one program whose numbers can be replaced.

    It has no bounds on variables, so those become rows below the program's own. The user's options
    override `defaults`.
    """

    def __init__(self, program: Program, settings: Settings, defaults: Options) -> None:
        self._program, self._is_capped = program, "max_iter" in settings.clarabel
        pattern, lower, upper = program.pattern, program.lower, program.upper
        free = lower != upper
        groups = [~free, free & (lower > -np.inf), free & (upper < np.inf)]
        fixed, above, below = map(np.flatnonzero, groups)
        bounded = np.concatenate([fixed, above, below])
        ends = np.concatenate([upper[fixed], -lower[above], upper[below]])
        signs = np.repeat([1.0, -1.0, 1.0], [len(fixed), len(above), len(below)])
        shrink = np.maximum(np.abs(ends) / _FAR, 1)
        self._bound_a, self._bound_b = signs / shrink, ends / shrink
        columns = np.concatenate([pattern.columns, bounded])
        self._order = np.argsort(columns, kind="stable")
        rows = np.concatenate([pattern.rows, pattern.height + np.arange(len(bounded))])
        starts = np.searchsorted(columns[self._order], np.arange(pattern.width + 1))
        a, b = self._stacked(program)
        matrix = sparse.csc_matrix((a, rows[self._order], starts), (len(b), pattern.width))
        cones = [
            clarabel.ZeroConeT(pattern.zeros),
            clarabel.NonnegativeConeT(pattern.nonnegatives),
            *map(clarabel.SecondOrderConeT, pattern.cone_sizes),
            clarabel.ZeroConeT(len(fixed)),
            clarabel.NonnegativeConeT(len(above) + len(below)),
        ]
        if program.quadratic is None:
            triangle = sparse.csc_matrix((pattern.width, pattern.width))
        else:
            triangle = sparse.triu(program.quadratic, format="csc")
        own = {"verbose": settings.log, "time_limit": settings.seconds_left}
        options = configure_clarabel({**own, **defaults, **settings.clarabel})
        self._solver = clarabel.DefaultSolver(triangle, program.q, matrix, b, cones, options)

    def _stacked(self, program: Program) -> tuple[Array, Array]:
        """Return the entries of A and b, with those of the bounds' rows added."""
        a = np.concatenate([program.a, self._bound_a])[self._order]
        return a, np.concatenate([program.b, self._bound_b])

    def update(self, program: Program) -> bool:
        """Take a program that differs in A, b and q alone. False if Clarabel cannot."""
        if not self._solver.is_data_update_allowed():
            return False
        a, b = self._stacked(program)
        self._solver.update(A=a.tolist(), b=b.tolist(), q=program.q.tolist())
        return True

    def run(self) -> Claim:
        """Solve.

        A run that stalls still gives its point, which may pass the check or be corrected.
        """
        if may_take_long(self._program):
            stop = Event()
            self._solver.set_termination_callback(lambda _: stop.is_set())
            solution = interruptibly(self._solve, stop.set)
        else:
            solution = self._solve()
        if solution is None:
            return Claim(Status.FAILED)
        name = str(solution.status)
        status = _STATUSES.get(name, Status.FAILED)
        if name == "MaxIterations" and self._is_capped:
            status = Status.WORK_LIMIT
        if status not in (Status.OPTIMAL, Status.FAILED):
            return Claim(status)
        x, duals = solution.x, solution.z[: self._program.pattern.height]
        if not math.isfinite(sum(x) + sum(duals)):
            return Claim(status)
        return Claim(status, np.array(x), np.array(duals))

    def _solve(self) -> "clarabel.DefaultSolution | None":
        """Return Clarabel's solution, or None after a Rust panic, which is not an Exception."""
        try:
            return self._solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            return None
