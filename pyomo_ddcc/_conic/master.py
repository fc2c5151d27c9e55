"""The linear relaxation of a mixed-integer cone program, held in HiGHS and tightened by cuts."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from .._errors import DDCCError
from .._solver.outcome import Task
from .._stats.labels import Array
from .._stats.summary import square_root
from .polyhedron import polyhedron
from .program import Answer, Program
from .scaling import Scaling

Status = highspy.HighsModelStatus


class Master:
    """It works on the scaled program. Each entry of a cone is a row b - Ax."""

    def __init__(self, program: Program, integers: list[int], task: Task, gap: float) -> None:
        self._task, pattern = task, program.pattern
        balanced = Scaling.balanced(program)
        columns = balanced.columns.copy()
        columns[integers] = 1
        self._scaling = scaling = Scaling(program, balanced.rows, columns)
        self.cost_scale = scaling.cost
        a, b, q = pattern.split(program.flat * scaling.factors)
        matrix = pattern.matrix(a).tocsr()
        self._highs = highs = highspy.Highs()
        options = {
            "output_flag": task.tee,
            **task.options,
            "mip_rel_gap": gap / 2,
            "mip_abs_gap": 1e-7,
        }
        for name, setting in options.items():
            if highs.setOptionValue(name, setting) == highspy.HighsStatus.kError:
                raise DDCCError(f"HiGHS refuses the option {name}={setting!r}.")
        self._width = self._size = pattern.width
        highs.addVars(self._size, np.full(self._size, -np.inf), np.full(self._size, np.inf))
        highs.changeColsCost(self._size, np.arange(self._size, dtype=np.int32), q)
        kinds = np.full(len(integers), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(integers), np.array(integers, dtype=np.int32), kinds)
        self._integers = np.array(integers, dtype=np.int32)
        linear = pattern.linear
        self._add_rows(
            matrix[:linear],
            np.where(np.arange(linear) < pattern.zeros, b[:linear], -np.inf),
            b[:linear],
        )
        ends = linear + np.cumsum([0, *pattern.cone_sizes])
        self._cones = [(matrix[i:j], b[i:j], slice(i, j)) for i, j in zip(ends, ends[1:])]
        self._tolerances = [1.0] * len(self._cones)
        for cone, (_, b_cone, _) in enumerate(self._cones):
            axes = np.eye(len(b_cone) - 1)
            self._cut(cone, np.column_stack([np.ones(2 * len(axes)), np.vstack([axes, -axes])]))
        self._squares = None
        if scaling.quadratic is not None:
            self._add_squares(scaling.quadratic)

    def _add_rows(self, matrix: Any, lower: Array, upper: Array) -> None:
        matrix = sparse.csr_matrix(matrix)
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(upper), lower, upper, matrix.nnz, starts, indices, matrix.data)

    def _new_columns(self, count: int) -> Array:
        self._highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        self._width += count
        return np.arange(self._width - count, self._width, dtype=np.int32)

    def _cut(self, cone: int, weights: Any, own: Any = None) -> None:
        """Rows weights @ (the cone's entries) + own @ (the newest columns) >= 0."""
        matrix, b, _ = self._cones[cone]
        rows = sparse.csr_matrix(weights) @ matrix
        if own is not None:
            gap = sparse.csr_matrix((own.shape[0], self._width - self._size - own.shape[1]))
            rows = sparse.hstack([rows, gap, -sparse.csr_matrix(own)])
        self._add_rows(rows, np.full(len(weights), -np.inf), weights @ b)

    def _add_squares(self, quadratic: Any) -> None:
        """x'Px/2 as a sum of squares, each with a variable that tangents hold up."""
        used = np.flatnonzero(quadratic.diagonal())
        if quadratic.count_nonzero() == len(used):
            root = sparse.diags(np.sqrt(quadratic.diagonal()[used]))
        else:
            root = sparse.csr_matrix(square_root(quadratic[used][:, used].toarray()))
        self._squares = sparse.csr_matrix(root @ sparse.eye(self._size, format="csr")[used])
        self._highs.changeColsCost(len(used), self._new_columns(len(used)), np.ones(len(used)))

    def _add_tangents(self, point: Array) -> None:
        assert self._squares is not None
        at = self._squares @ point
        rows = sparse.hstack([sparse.diags(at) @ self._squares, -sparse.eye(len(at))])
        self._add_rows(rows, np.full(len(at), -np.inf), at**2 / 2)

    def learn(self, answer: Answer) -> None:
        """Any vector of the dual cone gives a valid cut; the solver's give the ones that matter."""
        if self._squares is not None and answer.x is not None:
            self._add_tangents(answer.x / self._scaling.columns)
        if answer.duals is None:
            return
        duals = answer.duals / self._scaling.rows
        noise = 1e-7 * np.abs(duals).max(initial=0)
        for cone, (_, _, rows) in enumerate(self._cones):
            if (size := np.linalg.norm(duals[rows][1:])) > noise:
                self._cut(cone, np.array([[1.0, *duals[rows][1:] / size]]))

    def tighten(self, x: Array | None) -> bool:
        """Wrap the cones that x breaks more tightly; all cones, if there is no x."""
        point = None if x is None else x / self._scaling.columns
        changed = self._squares is not None and point is not None
        if changed and point is not None:
            self._add_tangents(point)
        for cone, (matrix, b, _) in enumerate(self._cones):
            if point is not None:
                entries = b - matrix @ point
                size = np.linalg.norm(entries[1:])
                if size <= entries[0] + 1e-7:
                    continue
                self._cut(cone, np.array([[1.0, *-entries[1:] / size]]))
                changed = True
                if size <= entries[0] * (1 + self._tolerances[cone] / 30):
                    continue
            if self._tolerances[cone] > 1e-5:
                self._tolerances[cone] /= 100
                rows, width, _ = polyhedron(len(b) - 1, self._tolerances[cone])
                dense = np.zeros((len(rows), width))
                for dense_row, row in zip(dense, rows):
                    dense_row[list(row)] = list(row.values())
                self._new_columns(width - len(b))
                self._cut(cone, dense[:, : len(b)], dense[:, len(b) :])
                changed = True
        return changed

    def solve(self, start: Array | None) -> tuple[Any, Array | None, float]:
        highs = self._highs
        highs.setOptionValue("time_limit", self._task.seconds_left)
        if start is not None:
            highs.setSolution(len(self._integers), self._integers, start[self._integers])
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kTimeLimit):
            return status, None, -np.inf
        x = None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            x = np.array(highs.getSolution().col_value[: self._size]) * self._scaling.columns
        return status, x, info.mip_dual_bound / self.cost_scale
