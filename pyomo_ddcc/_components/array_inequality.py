"""An inequality whose coefficients are held as arrays, as `Uncertainty` derives them.

A large network has tens of millions of coefficients, far too many for a Pyomo object each.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._pyomo.expressions import Expression, plus
from .._types import Array
from .inequality import Inequality, Sides
from .nodes import is_constant
from .random_vector import RandomVector
from .splitter import Splitter, total
from .terms import Terms


class Weighted(NamedTuple):
    """An expression that is in the coefficients at some places, each time with a weight."""

    factor: Expression
    places: Array
    weights: Array


class RandomTerm(NamedTuple):
    """a'g + constant, where g is `numbers` plus the `varying` parts. Inequalities may share one."""

    entries: tuple[int, ...]
    numbers: Array
    varying: list[Weighted]
    constant: Expression


class ArrayInequality(Inequality):
    """The inequality ``smaller + scale * term <= larger``, whose sides hold no random entry.

    `g` is written out only when something asks for it.
    """

    def __init__(self, sides: Sides, vector: RandomVector, term: RandomTerm, scale: float) -> None:
        Splitter.__init__(self)
        self.smaller, self.larger, self.is_lower_end, self.origin = sides
        self.term, self.scale, self.entries = term, scale, term.entries
        self.vector = vector if term.entries else None
        self.h = plus(sides.smaller - sides.larger, scale * term.constant)
        self.is_numeric = bool(term.entries) and not term.varying
        self.has_constant_g = all(is_constant(own.factor) for own in term.varying)

    def __getstate__(self) -> dict[str, object]:
        return {name: own for name, own in self.__dict__.items() if name != "g"}

    @cached_property
    def g(self) -> list[Expression]:  # type: ignore[override]
        parts: list[list[Expression]] = [[c] if c else [] for c in self.numbers().tolist()]
        for factor, places, weights in self.term.varying:
            for place, weight in zip(places.tolist(), (self.scale * weights).tolist()):
                parts[place].append(weight * factor)
        return list(map(total, parts))

    def numbers(self) -> Array:
        """Return the part of g that is plain numbers."""
        return self.scale * self.term.numbers

    def terms_of_g(self, factors: list[Terms]) -> list[Terms]:
        """Return the linear terms of each coefficient, given those of each expression in `in_g`."""
        parts: list[Terms] = [{0: c} if c else {} for c in self.numbers().tolist()]
        for terms, (_, places, weights) in zip(factors, self.term.varying):
            own = [parts[place] for place in places.tolist()]
            for column, c in terms.items():
                for part, weight in zip(own, (self.scale * c * weights).tolist()):
                    part[column] = part.get(column, 0.0) + weight
        return parts

    def g_now(self) -> Array:
        return self.numbers() if self.is_numeric else super().g_now()

    def in_g(self) -> list[Expression]:
        return [own.factor for own in self.term.varying]


class CurvedInequality(ArrayInequality):
    """A limit of a nonlinear model. It has no a'g: only a simulation tells how it moves."""

    is_curved = True


def numbers_of(rows: list[Inequality]) -> Array:
    """Return the g of inequalities that are numeric and have the same entries, as a matrix."""
    matrix = np.empty((len(rows), len(rows[0].entries)))
    for place, row in enumerate(rows):
        matrix[place] = row.g_now()
    return matrix
