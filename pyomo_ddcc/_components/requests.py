"""Which bound each inequality asks for. Inequalities that ask alike share one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData

from .._errors import DDCCError
from .._pyomo import Expression
from .._stats.store import Store
from ..methods._base import Method
from ..methods._bound import RowBound
from ..methods._fit import Fit, fit
from ..methods._sampled import Scenario
from ..methods._support_free import SampledChebyshev
from . import nodes
from .block import (
    ChanceConstraintData,
    alpha_source_of,
    current_alpha,
    epsilon_of,
    inequalities_of,
    method_of,
    title_of,
)
from .inequality import Inequality
from .nodes import kind_of, leaves
from .random_vector import RandomVector, store_of
from .walk import chance_constraints

_CERTAIN = Fit(RowBound(np.zeros(0)), 0.0, 0, 0.0)


@dataclass(eq=False)
class Request:
    title: str  # of the first constraint that asked, for errors
    vector: RandomVector | None
    method: Method
    alpha: Expression  # a number, or an expression of parameters
    entries: tuple[int, ...]
    pieces: int
    epsilon: float
    dimension: int

    @property
    def store(self) -> Store:
        """The samples of a request that has a vector."""
        assert self.vector is not None
        return store_of(self.vector)

    def fit(self, store: Store | None = None) -> Fit:
        """On the vector's data, or on `store` in their place."""
        if self.vector is None:
            return _CERTAIN
        try:
            alpha = current_alpha(self.alpha)
            settings = (self.entries, self.pieces, self.epsilon, self.dimension)
            return fit(store or self.store, self.method, alpha, *settings)
        except DDCCError as error:
            raise error.about(f"{self.title} on '{self.vector.name}'") from None

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The sample means and standard deviations of the entries."""
        if self.vector is None:
            return np.zeros(0), np.zeros(0)
        whole, entries = self.store.whole, list(self.entries)
        return whole.mean[entries], whole.std[entries]


class Row(NamedTuple):
    block: ChanceConstraintData
    inequality: Inequality
    request: Request


def rows_of(
    blocks: list[ChanceConstraintData],
    method: Method | None = None,
    epsilon: float | None = None,
    follow_alpha: bool = False,
) -> list[Row]:
    """A row for each inequality. `method` and `epsilon` replace the blocks' own.

    With `follow_alpha` a request reads its parameter anew each time, so only those with the
    same parameter can share.
    """
    shared: dict[object, Request] = {}
    rows, scenario_rank = [], 0
    for block in blocks:
        inequalities = inequalities_of(block)
        chosen = method or method_of(block)
        alpha = alpha_key = block.alpha
        if follow_alpha and kind_of(alpha_source_of(block)) != nodes.NUMBER:
            alpha, alpha_key = alpha_source_of(block), id(alpha_source_of(block))
        pieces = sum(row.vector is not None for row in inequalities)
        default = epsilon_of(block) if epsilon is None else epsilon
        for row in inequalities:
            dimension = len(row.entries)
            if isinstance(chosen, Scenario):
                dimension = scenario_rank = scenario_rank or _scenario_rank(block.model(), method)
            elif isinstance(chosen, SampledChebyshev):
                dimension = span_of(row)
            settings = (row.entries, pieces, default, dimension)
            key = (id(row.vector), id(chosen), alpha_key, settings)
            if key not in shared:
                shared[key] = Request(title_of(block), row.vector, chosen, alpha, *settings)
            rows.append(Row(block, row, shared[key]))
    return rows


def span_of(row: Inequality) -> int:
    """At least the dimension of a space, fixed before the samples came, that holds every g.

    A fixed variable counts as free, since its value may have been chosen from the samples.
    """
    variables, unrestricted = row.freedom()
    return len(row.entries) if unrestricted else min(len(row.entries), len(variables) + 1)


def _scenario_rank(model: BlockData, method: Method | None) -> int:
    """How many samples can decide the optimum: the dimension that the scenario rows see."""
    variables: set[int] = set()
    rank = 0
    for block in chance_constraints(model, chosen_only=False):
        if isinstance(method or method_of(block), Scenario):
            for row in inequalities_of(block):
                in_g, unrestricted = row.freedom()
                rank += 1 + (len(row.entries) if unrestricted else min(len(row.entries), len(in_g)))
                variables |= in_g | {id(v) for v in leaves(row.h) if kind_of(v) == nodes.VARIABLE}
    return max(min(rank, len(variables)), 1)
