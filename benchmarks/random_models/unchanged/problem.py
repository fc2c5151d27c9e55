"""A deterministic model and its errors in well-scaled units, as plain numbers."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..regions import Array, Data, Mask
from .features import Features

#: Coefficients, by the places of their quantities.
Linear = dict[int, float]


class Role(Enum):
    DATUM = auto()
    PLANNED = auto()
    DECLARED = auto()  # it has a rule, or a known response
    UNNAMED = auto()  # it follows, if equalities tie it to the errors


@dataclass
class Quantity:
    """A variable or a datum. A variable's value is that of a plan which meets every row."""

    kind: str
    role: Role
    value: float
    fixed: bool = False
    binary: bool = False

    @property
    def is_held(self) -> bool:
        return self.fixed or self.role is Role.DATUM


class Product(NamedTuple):
    datum: int
    variable: int
    weight: float


@dataclass
class Row:
    """low <= linear'z + products <= high. Bounds are rows too."""

    kind: str
    linear: Linear
    low: float = 0.0
    high: float = 0.0
    products: tuple[Product, ...] = ()
    exempt: bool = False

    @property
    def is_equality(self) -> bool:
        return self.low == self.high

    @property
    def first(self) -> int:
        return next(iter(self.linear))

    def ends(self) -> dict[int, float]:
        """The finite ends, under -1 for the lower and 1 for the upper."""
        return {sign: end for sign, end in ((-1, self.low), (1, self.high)) if np.isfinite(end)}


class Error(NamedTuple):
    """One term of a target's error: weight * a column's error * the factors' planned values."""

    target: int
    column: int
    weight: float
    factors: tuple[int, ...] = ()


class Rule(NamedTuple):
    """A variable with a gain for each of some columns, or one gain for their total."""

    variable: int
    columns: tuple[int, ...]
    on_total: bool = False

    def signals(self) -> list[tuple[int, ...]]:
        return [self.columns] if self.on_total else [(column,) for column in self.columns]


@dataclass
class Problem:
    """Minimise the mean of cost'z + priced + the sum of (square'z)²."""

    features: Features
    alpha: float
    data: Data
    quantities: list[Quantity] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    errors: list[Error] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    cost: Linear = field(default_factory=dict)
    priced: list[Product] = field(default_factory=list)
    squares: list[Linear] = field(default_factory=list)
    #: For each column that samples a quantity itself, the datum that is its forecast.
    forecasts: dict[int, int] = field(default_factory=dict)
    #: Whether the limits that move hold for the plan too, as they do under an Uncertainty.
    limits_bind_plan: bool = True

    @property
    def width(self) -> int:
        return self.data.samples.shape[1]

    @property
    def values(self) -> Array:
        return np.array([quantity.value for quantity in self.quantities])

    @property
    def held(self) -> Mask:
        return np.array([quantity.is_held for quantity in self.quantities])

    @property
    def origin(self) -> Array:
        """The sample at which every error is zero."""
        origin = np.zeros(self.width)
        origin[list(self.forecasts)] = self.values[list(self.forecasts.values())]
        return origin

    def add(self, kind: str, role: Role, value: float, **flags: bool) -> int:
        self.quantities.append(Quantity(kind, role, value, **flags))
        return len(self.quantities) - 1

    def dense(self, linear: Linear) -> Array:
        vector = np.zeros(len(self.quantities))
        vector[list(linear)] = list(linear.values())
        return vector

    def matrix(self) -> Array:
        """The rows' coefficients in the plan, where a product is linear."""
        matrix = np.array([self.dense(row.linear) for row in self.rows])
        for own, row in zip(matrix, self.rows):
            for datum, variable, weight in row.products:
                own[variable] += weight * self.quantities[datum].value
        return matrix
