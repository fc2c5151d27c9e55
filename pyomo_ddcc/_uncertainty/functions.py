"""The user's equalities and limits as functions of how far the moving quantities change.

The linear terms become one matrix, so that only the nonlinear ones are walked for each sample.
"""

from typing import NamedTuple

import numpy as np
from pyomo.core import value
from scipy import sparse

from .._components.measure import NoSolution, read_at_solution
from .._components.nodes import leaves
from .._components.on_arrays import on_arrays
from .._pyomo.expressions import Expression
from .._types import Array
from .slopes import NotLinear, SlopeReader, summands


class _Curve(NamedTuple):
    """A nonlinear term of one function, and the places of the moving quantities in it."""

    row: int
    scale: float
    node: Expression
    places: list[int]


class Functions:
    """Some differences ``plus - minus``. Call `read_plan` first, and again at each new plan.

    An array of changes has a row for each moving quantity, at its place, and a column for each
    sample.

    Attributes:
        is_curved: A mask of the moving quantities that are in a nonlinear term.
        plan: Each moving quantity's value at the plan.
        planned: Each function's value there.
        sizes: The size of each function's terms there.
        tolerance: How much of each value may be round-off.
    """

    def __init__(self, pairs: list[tuple[Expression, Expression]], places: dict[int, int]) -> None:
        self._pairs, self._places = pairs, places
        self._cells: list[tuple[int, int, Expression]] = []
        self._curves: list[_Curve] = []
        reader = SlopeReader(places)
        for row, pair in enumerate(pairs):
            for scale, node in summands(*pair):
                try:
                    slopes = reader.slopes(node)
                    self._cells += [(row, places[key], scale * c) for key, c in slopes.items()]
                except NotLinear:
                    own = {places[id(leaf)]: None for leaf in leaves(node) if id(leaf) in places}
                    self._curves.append(_Curve(row, scale, node, list(own)))
        self.is_curved = np.zeros(len(places), dtype=bool)
        self.is_curved[[place for curve in self._curves for place in curve.places]] = True

    def read_plan(self, moving: list[Expression]) -> None:
        """Take the present values as the plan. `moving` has the quantities in their order."""
        for leaf in leaves(*(side for pair in self._pairs for side in pair)):
            if leaf(False) is None:
                raise NoSolution(f"'{leaf.name}' has no value. Solve the model first.")
        reading = read_at_solution(self._pairs)
        self.planned = reading.values
        self.sizes = np.nan_to_num(reading.sizes) + reading.absolute_limits + 1e-290
        self.tolerance = 1e-6 * self.sizes
        self.plan = np.array([own(False) for own in moving], dtype=float)
        cells = np.array([(row, place, value(c)) for row, place, c in self._cells]).reshape(-1, 3)
        shape = (len(self._pairs), len(moving))
        self._matrix = sparse.csr_matrix((cells[:, 2], cells[:, :2].T.astype(int)), shape)
        self._at_plan = self._curves_at(self.plan)

    def _curves_at(self, values: Array) -> list[Array | float]:
        def of_leaf(leaf: Expression) -> Array | float:
            place = self._places.get(id(leaf))
            return float(value(leaf)) if place is None else values[place]

        return on_arrays((curve.node for curve in self._curves), of_leaf)

    def changes(self, moved: Array) -> Array:
        """Return how far each function changes, for each column of these changes."""
        found = self._matrix @ moved
        now = self._curves_at(self.plan[:, None] + moved) if self._curves else []
        with np.errstate(invalid="ignore"):
            for curve, values, planned in zip(self._curves, now, self._at_plan):
                found[curve.row] += curve.scale * (values - planned)
        return found

    def jacobian(self) -> sparse.csr_matrix:
        """Return the functions' slopes at the plan."""
        return self.jacobians(np.zeros((len(self.plan), 1)), np.arange(len(self._pairs)), 0)

    def jacobians(self, moved: Array, rows: Array, first: int) -> sparse.csr_matrix:
        """Return the slopes at each column of these changes, as blocks along a diagonal.

        A block has these rows, and the columns from `first` on.
        """
        count, values, linear = (
            moved.shape[1],
            self.plan[:, None] + moved,
            self._matrix[rows, first:],
        )
        numbers = np.full(len(self._pairs), -1)
        numbers[rows] = np.arange(len(rows))
        cells = [(numbers[own.row], place - first) for own in self._curves for place in own.places]
        places = np.array(cells, dtype=int).reshape(-1, 2)
        slopes = np.vstack([np.zeros((0, count)), *(self._slopes(c, values) for c in self._curves)])
        is_kept = (places >= 0).all(axis=1)
        i, j = (places[is_kept, k, None] + linear.shape[k] * np.arange(count) for k in (0, 1))
        blocks = sparse.kron(sparse.eye(count), linear, "csr")
        return blocks + sparse.csr_matrix(
            (slopes[is_kept].ravel(), (i.ravel(), j.ravel())), blocks.shape
        )

    def _slopes(self, curve: _Curve, values: Array) -> Array:
        """Return a term's slope in each of its quantities, by differences, for each sample.

        Differences serve any function that Pyomo can evaluate, and a kink such as that of abs.
        """
        count, own = len(curve.places), values[curve.places]
        steps = 1e-6 * np.abs(own) + 1e-9
        # The first axis is the quantity, and the second the point: as it is, or with one step.
        signs = np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
        points = dict(zip(curve.places, own[:, None] + signs[:, :, None] * steps[:, None]))

        def of_leaf(leaf: Expression) -> Array | float:
            place = self._places.get(id(leaf))
            return float(value(leaf)) if place is None else points[place]

        found = np.broadcast_to(on_arrays([curve.node], of_leaf)[0], (2 * count + 1, own.shape[1]))
        with np.errstate(invalid="ignore"):
            up, down = found[1 : count + 1] - found[0], found[0] - found[count + 1 :]
            # At the edge of a function's domain, only one side has a value.
            mean = np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))
        return curve.scale * np.nan_to_num(mean / steps, posinf=0, neginf=0)
