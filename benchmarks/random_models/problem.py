"""A problem in well-scaled units, as plain numbers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .formulas import METHODS, Shape, worst_plausible
from .lines import line_of
from .regions import Array, Data, Mask, with_learned_box


@dataclass
class Row:
    """linear'x + ||curvature x||² <= limit, or an equality. It is lifted if x[switch] is 1."""

    linear: Array
    limit: float
    equality: bool = False
    curvature: Array | None = None
    switch: int | None = None
    active: bool = True


@dataclass
class Piece:
    """a'(slopes x + offsets) + linear'x <= limit."""

    slopes: Array
    offsets: Array
    linear: Array
    limit: float = 0.0

    @property
    def entries(self) -> Mask:
        return self.slopes.any(axis=1) | (self.offsets != 0)

    @property
    def dimension(self) -> int:
        """The d of docs/guarantees.md."""
        return int(min(self.entries.sum(), self.slopes.any(axis=0).sum() + 1))


@dataclass
class Chance:
    """Pieces that hold together. The second piece of a range mirrors the first."""

    method: str
    p: float | None
    alpha: float
    pieces: list[Piece]
    is_range: bool = False
    reacts: bool = False  # each left side is a Recourse, which a balance defines
    gain: float = 1.0  # multiplies the random terms
    switch: int | None = None
    active: bool = True


@dataclass
class Problem:
    """Minimise cost'x + sum(weights (x - targets)²)."""

    lower: Array
    upper: Array
    integer: Mask
    fixed: dict[int, float]
    cost: Array
    weights: Array
    targets: Array
    data: Data
    learns_support: bool
    rows: list[Row]
    chances: list[Chance]

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.weights.any()) or any(row.curvature is not None for row in self.rows)

    @property
    def has_switches(self) -> bool:
        return any(part.switch is not None for part in (*self.rows, *self.chances))

    @property
    def signing(self) -> Mask:
        """The variables whose bounds may settle the sign of a random term."""
        pieces = [p for c in self.chances if METHODS[c.method].lines for p in c.pieces]
        return np.vstack([np.zeros(self.size), *(piece.slopes for piece in pieces)]).any(axis=0)

    def shape(self, chance: Chance, piece: Piece) -> Shape:
        """A fixed variable counts as free between its bounds."""
        return Shape(
            [line_of(p.slopes, p.offsets, self.lower, self.upper) for p in chance.pieces],
            [p is piece for p in chance.pieces].index(True),
            np.any([p.entries for p in chance.pieces], axis=0),
        )

    def box(self) -> tuple[Array, Array]:
        """The bounds, closed around the fixed variables."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for j, value in self.fixed.items():
            lower[j] = upper[j] = value
        return lower, upper

    def objective(self, x: Array) -> float:
        return float(self.cost @ x + self.weights @ np.square(x - self.targets))

    def left_side(self, chance: Chance, piece: Piece, x: cp.Expression) -> cp.Expression:
        """A piece's left side, with the method's bound in place of the random term."""
        data = self.data
        if self.learns_support and METHODS[chance.method].support:
            data = with_learned_box(data.samples)
        g = piece.slopes @ x + piece.offsets if piece.slopes.any() else cp.Constant(piece.offsets)
        shape = self.shape(chance, piece) if METHODS[chance.method].lines else None
        dimension = int(piece.entries.sum()) if chance.reacts else piece.dimension
        settings = (chance.alpha, chance.p, len(chance.pieces), dimension, shape)
        return chance.gain * worst_plausible(chance.method, data, g, *settings) + piece.linear @ x
