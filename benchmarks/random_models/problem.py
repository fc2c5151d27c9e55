"""A problem in well-scaled units, as plain numbers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .formulas import METHODS, Shape, worst_plausible
from .lines import line_of
from .regions import Array, Data, Mask, with_learned_box
from .tuned import TunedSet


@dataclass
class Row:
    """linear'x + ||curvature x||² <= limit, or an equality. It is lifted if x[switch] is 1."""

    linear: Array
    limit: float
    equality: bool = False
    curvature: Array | None = None
    switch: int | None = None
    active: bool = True
    in_balance: bool = False  # the model has it only as a part of the rules' balance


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
    in_disjunct: bool = False  # the switch chooses another disjunct, and is no big-M
    on_second: bool = False  # its entries are the second vector's
    tuned: TunedSet | None = None


@dataclass
class Rules:
    """Decisions y[r] = x[places[r, 0]] + a'x[places[r, 1:]], whose expected cost is prices'y.

    They balance: weights'y + a'inflow + the first row's other terms = its limit, for every a.
    """

    places: NDArray[np.int_]
    prices: Array
    weights: Array
    inflow: Array
    first_row: int


@dataclass
class Problem:
    """Minimise expected_cost'x + sum(weights (x - targets)²)."""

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
    rules: Rules | None = None
    second: Data | None = None
    #: With a second vector b, the objective also has the expectation of b'second_prices x.
    second_prices: Array | None = None

    @property
    def in_rules(self) -> Mask:
        return np.isin(np.arange(self.size), () if self.rules is None else self.rules.places)

    @property
    def is_free(self) -> Mask:
        """The continuous variables that are not fixed."""
        return ~self.integer & ~np.isin(np.arange(self.size), list(self.fixed))

    @property
    def expected_cost(self) -> Array:
        cost = self.cost.copy()
        if self.rules is not None:
            means = np.append(1, self.data.in_use().samples.mean(axis=0))
            cost[self.rules.places] += np.outer(self.rules.prices, means)
        if self.second is not None:
            cost += self.second.in_use().samples.mean(axis=0) @ self.second_prices
        return cost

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
            chance.tuned,
        )

    def has_rule(self, chance: Chance) -> bool:
        return any(piece.linear[self.in_rules].any() for piece in chance.pieces)

    def widen(self, count: int) -> None:
        """Add so many free variables, which nothing uses yet."""

        def padded(array: Array, fill: float = 0) -> Array:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, count)], constant_values=fill)

        self.lower, self.upper = padded(self.lower, -np.inf), padded(self.upper, np.inf)
        pieces = [piece for chance in self.chances for piece in chance.pieces]
        names = (
            "integer",
            "cost",
            "weights",
            "targets",
            "second_prices",
            "linear",
            "curvature",
            "slopes",
        )
        for part in (self, *self.rows, *pieces):
            for name in names:
                if getattr(part, name, None) is not None:
                    setattr(part, name, padded(getattr(part, name)))

    def box(self) -> tuple[Array, Array]:
        """The bounds, closed around the fixed variables."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for j, value in self.fixed.items():
            lower[j] = upper[j] = value
        return lower, upper

    def objective(self, x: Array) -> float:
        return float(self.expected_cost @ x + self.weights @ np.square(x - self.targets))

    def left_side(self, chance: Chance, piece: Piece, x: cp.Expression) -> cp.Expression:
        """A piece's left side, with the method's bound in place of the random term."""
        data = (self.second if chance.on_second else self.data).in_use()
        if self.learns_support and METHODS[chance.method].support:
            data = with_learned_box(data)
        g = piece.slopes @ x + piece.offsets if piece.slopes.any() else cp.Constant(piece.offsets)
        if chance.reacts and data.within is not None:  # its gains are variables, so it is split
            g = g + 0 * cp.Variable()
        shape = self.shape(chance, piece) if METHODS[chance.method].lines else None
        dimension = int(piece.entries.sum()) if chance.reacts else piece.dimension
        settings = (chance.alpha, chance.p, len(chance.pieces), dimension, shape, piece.entries)
        return chance.gain * worst_plausible(chance.method, data, g, *settings) + piece.linear @ x
