"""The linear relaxation of a mixed-integer cone program, held in HiGHS and tightened by cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._stats.summary import square_root
from .._types import Array
from .highs_backend import Highs
from .polyhedron import polyhedron
from .program import Matrix, Program
from .result import Claim, Result
from .scaling import Scaling
from .settings import Options, Settings

# A scaled bound beyond this is dropped.
_FAR = 1e9


class Master:
    """The mixed-integer linear program in which HiGHS chooses the integers.

    Each cone is replaced by cuts, which are linear rows that all of its points meet, and each
    square in the objective by tangents. A linear program needs neither. HiGHS holds the program
    scaled and with its origin at `center`, but the public methods take and give the program's own
    units.
    """

    def __init__(
        self, program: Program, center: Array, scaling: Scaling, settings: Settings
    ) -> None:
        self._center, self.scaling = center, scaling
        scaled = scaling.apply(program.about(center))
        if not scaling.is_plain:  # far bounds only spoil HiGHS's arithmetic
            lower = np.where(scaled.lower < -_FAR, -np.inf, scaled.lower)
            scaled = replace(
                scaled, lower=lower, upper=np.where(scaled.upper > _FAR, np.inf, scaled.upper)
            )
        pattern, self._integers = scaled.pattern, program.integers
        self._leverage = pattern.by_column(np.abs(scaled.a))[self._integers]
        self._highs, self._size = Highs(scaled, settings, scaling.cost), pattern.width
        self._cones: list[tuple[Matrix, Array, slice]] = []
        if pattern.cone_sizes:
            matrix = scaled.matrix().tocsr()
            spans = map(slice, pattern.heads, pattern.heads + pattern.cone_sizes)
            self._cones = [(matrix[span], scaled.b[span], span) for span in spans]
        self._tolerances = [1.0] * len(self._cones)
        for cone, (_, b, _) in enumerate(self._cones):
            axes = np.eye(len(b) - 1)
            self._cut(cone, np.column_stack([np.ones(2 * len(axes)), np.vstack([axes, -axes])]))
        self._squares = None if scaled.quadratic is None else self._add_squares(scaled.quadratic)
        self._tangents: list[Array] = []

    def _scaled(self, x: Array) -> Array:
        return (x - self._center) / self.scaling.columns

    def _cut(self, cone: int, weights: Array, own: Array | None = None) -> None:
        """Add the rows  weights @ (the cone's entries) + own @ (the newest columns) >= 0."""
        matrix, b, _ = self._cones[cone]
        rows = sparse.csr_matrix(weights) @ matrix
        if own is not None:
            gap = sparse.csr_matrix((own.shape[0], self._highs.width - self._size - own.shape[1]))
            rows = sparse.hstack([rows, gap, -sparse.csr_matrix(own)])
        self._highs.add_rows(rows, weights @ b)

    def _add_squares(self, quadratic: Matrix) -> Matrix:
        """Write x'Px/2 as ||Rx||^2 / 2, and return R.

        Each square gets a variable in the objective, which tangents will bound from below.
        """
        used = np.flatnonzero(quadratic.diagonal())
        if quadratic.count_nonzero() == len(used):
            root = sparse.diags(np.sqrt(quadratic.diagonal()[used]))
        else:
            root = sparse.csr_matrix(square_root(quadratic[used][:, used].toarray()))
        self._highs.add_columns(len(used), 1.0)
        return sparse.csr_matrix(root @ sparse.eye(self._size, format="csr")[used])

    def _add_tangents(self, point: Array) -> bool:
        """Add the squares' tangents at a scaled point. False if that adds nothing new."""
        if self._squares is None:
            return False
        at = self._squares @ point
        if any(((at - known) ** 2).sum() < 1e-9 for known in self._tangents):
            return False
        self._tangents.append(at)
        rows = sparse.hstack([sparse.diags(at) @ self._squares, -sparse.eye(len(at))])
        self._highs.add_rows(rows, at**2 / 2)
        return True

    def add_cuts_from(self, result: Result) -> None:
        """Add tangents at a continuous result's point, and a cut for each cone with a dual.

        Any vector of the dual cone gives a valid cut. The solver's duals give those that bind.
        """
        if result.x is not None:
            self._add_tangents(self._scaled(result.x))
        if result.duals is None:
            return
        duals = result.duals / self.scaling.rows
        noise = 1e-7 * np.abs(duals).max(initial=0)
        for cone, (_, _, rows) in enumerate(self._cones):
            if (size := np.linalg.norm(duals[rows][1:])) > noise:
                self._cut(cone, np.array([[1.0, *duals[rows][1:] / size]]))

    def rounding_matters(self, x: Array) -> bool:
        """Whether rounding x's integers to whole numbers would move the rows noticeably."""
        values = x[self._integers]
        return bool(np.abs(values - np.round(values)) @ self._leverage > 1e-5)

    def tighten(self, x: Array | None) -> bool:
        """Approximate the cones that x breaks more closely, or all cones if x is None.

        A broken cone gets a cut that excludes x. If it is broken by much, it also gets a polyhedron
        that is a hundred times finer than its last, down to a millionth. Returns whether anything
        was added.
        """
        point = None if x is None else self._scaled(x)
        changed = point is not None and self._add_tangents(point)
        for cone, (matrix, b, _) in enumerate(self._cones):
            if point is not None:
                entries = b - matrix @ point
                size = np.linalg.norm(entries[1:])
                if size <= max(entries[0], 0) + 2e-6:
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
                self._highs.add_columns(width - len(b))
                self._cut(cone, dense[:, : len(b)], dense[:, len(b) :])
                changed = True
        return changed

    def solve(self, start: Array | None, options: Options) -> Claim:
        """Run HiGHS. `start` suggests a point; only its integers are read, and NaN is none."""
        self._highs.configure(options)
        claim = self._highs.run(None if start is None else self._scaled(start)[self._integers])
        if claim.x is None:
            return self.scaling.undo(claim)
        claim = self.scaling.undo(claim._replace(x=claim.x[: self._size]))
        return claim._replace(x=self._center + claim.x)
