"""Running HiGHS on the linear rows of a program."""

from functools import partial

import highspy
import numpy as np
from scipy import sparse

from .._types import Array
from .interrupt import interruptibly, may_take_long
from .program import Matrix, Program
from .result import Claim, Status
from .settings import Options, Settings, configure_highs

_Model = highspy.HighsModelStatus
_STATUSES = {
    _Model.kOptimal: Status.OPTIMAL,
    _Model.kInfeasible: Status.INFEASIBLE,
    _Model.kUnbounded: Status.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Status.INFEASIBLE_OR_UNBOUNDED,
    _Model.kTimeLimit: Status.TIME_LIMIT,
    _Model.kIterationLimit: Status.WORK_LIMIT,
    _Model.kSolutionLimit: Status.WORK_LIMIT,
    _Model.kObjectiveBound: Status.OBJECTIVE_LIMIT,
    _Model.kObjectiveTarget: Status.OBJECTIVE_LIMIT,
}
_IN_OBJECTIVE_UNITS = ("objective_bound", "objective_target", "mip_abs_gap")


class Highs:
    """HiGHS, loaded with a program's linear part. More columns and rows can be added.

    `cost` is the factor by which the program's objective was scaled. HiGHS minimises or maximises
    as the user does, so that its log and options read as they would without us. Creating a HiGHS
    object takes longer than a small solve, so that of a `finished` instance is used again where it
    has no options or integers left in it.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        cost: float = 1.0,
        finished: "Highs | None" = None,
    ) -> None:
        self._settings, self._sense, self._cost = settings, settings.sense, cost
        self._is_integer = bool(len(program.integers))
        is_reusable = finished is not None and not (
            finished._settings.highs or finished._is_integer
        )
        self._highs: highspy.Highs = (
            finished._highs if finished and is_reusable else highspy.Highs()
        )
        highs = self._highs
        highs.setOptionValue("output_flag", settings.log)
        self._may_take_long = may_take_long(program)
        highs.setOptionValue("threads", 0 if self._may_take_long else 1)  # 0 is HiGHS's choice
        if settings.highs:
            self.configure(settings.highs)
        pattern = program.pattern
        self.width, linear = pattern.width, pattern.linear
        kept = pattern.rows < linear
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = pattern.width, linear
        lp.sense_ = highspy.ObjSense(self._sense)
        lp.col_cost_, lp.offset_ = self._sense * program.q, self._sense * program.constant
        lp.col_lower_, lp.col_upper_ = program.lower, program.upper
        lp.row_upper_ = limits = program.b[:linear]
        lp.row_lower_ = np.where(np.arange(linear) < pattern.zeros, limits, -np.inf)
        lp.a_matrix_.start_ = np.searchsorted(pattern.columns[kept], np.arange(self.width + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = pattern.rows[kept], program.a[kept]
        self._is_loaded = highs.passModel(lp) != highspy.HighsStatus.kError
        self._integers = program.integers.astype(np.int32)
        if self._is_integer:
            kinds = np.full(len(self._integers), highspy.HighsVarType.kInteger)
            highs.changeColsIntegrality(len(kinds), self._integers, kinds)

    def configure(self, options: Options) -> None:
        """Set options. Those on the objective are given in the user's units, and scaled here."""
        scaled = {
            name: float(str(setting)) * self._cost if name in _IN_OBJECTIVE_UNITS else setting
            for name, setting in options.items()
        }
        configure_highs(self._highs, scaled)

    def add_columns(self, count: int, cost: float = 0.0) -> None:
        """Add nonnegative variables, each with this cost."""
        self._highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        columns = np.arange(self.width, self.width + count, dtype=np.int32)
        self._highs.changeColsCost(count, columns, np.full(count, self._sense * cost))
        self.width += count

    def add_rows(self, matrix: Matrix, upper: Array) -> None:
        """Add the rows  matrix @ x <= upper."""
        rows = sparse.csr_matrix(matrix)
        starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        lower = np.full(len(upper), -np.inf)
        self._highs.addRows(len(upper), lower, upper, rows.nnz, starts, indices, rows.data)

    def run(self, start: Array | None = None) -> Claim:
        """Solve in the time left. `start` suggests values for the integers, with NaN for none."""
        highs = self._highs
        if not self._is_loaded:
            return Claim(Status.FAILED)
        if self._settings.seconds_left == 0:
            return Claim(Status.TIME_LIMIT)
        # For a linear program, HiGHS counts the time of all earlier runs against the limit.
        earlier = 0.0 if self._is_integer else highs.getRunTime()
        highs.setOptionValue("time_limit", earlier + self._settings.seconds_left)
        if start is not None and (known := ~np.isnan(start)).any():
            highs.setSolution(int(known.sum()), self._integers[known], start[known])
        try:
            (run_interruptibly if self._may_take_long else _run)(highs)
        except (RuntimeError, ValueError):  # as C++ raises them; the next try takes over
            return Claim(Status.FAILED)
        status, info = _STATUSES.get(highs.getModelStatus(), Status.FAILED), highs.getInfo()
        x = duals = None
        if status is Status.OPTIMAL or info.primal_solution_status == 2:  # 2 is feasible
            solution = highs.getSolution()
            x = np.array(solution.col_value)
            if solution.dual_valid and not self._is_integer:
                duals = -self._sense * np.array(solution.row_dual)
        searched = status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.WORK_LIMIT) or x is not None
        if self._is_integer and searched and np.isfinite(info.mip_dual_bound):
            return Claim(status, x, None, self._sense * info.mip_dual_bound)
        return Claim(status, x, duals)


def run_interruptibly(highs: highspy.Highs) -> highspy.HighsStatus:
    """Run HiGHS so that Ctrl-C stops it, which is done by setting its time limit to zero."""
    return interruptibly(partial(_run, highs), partial(highs.setOptionValue, "time_limit", 0.0))


def _run(highs: highspy.Highs) -> highspy.HighsStatus:
    """Run HiGHS on new threads.

    It would keep its threads between runs, and refuse any run that asks for another number.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        return highspy.Highs.run(highs)
    finally:
        highspy.Highs.resetGlobalScheduler(True)
