"""The expected objective: the mean of what the user's objective turns out as."""

from collections.abc import Hashable

import numpy as np
from pyomo.core import quicksum, value

from .._components import nodes
from .._components.arrays import SampleMean
from .._components.fold import DESCEND, Descend, fold
from .._components.random_vector import RandomVector, store_of
from .._errors import DDCCError
from .._forms.expectation import Mean, expectation
from .._forms.live import Key, LivePool
from .._pyomo.expressions import Expression, as_written
from .._types import Array
from .response import Products, Response
from .signals import CONSTANT, Signal
from .slopes import NotLinear, SlopeReader, is_void

# A moment of signals with more terms than this is one parameter, and not written out.
_FEW_TERMS = 9

#: The positions of some entries, a weight for each, and the parameters that multiply each.
_Weighted = tuple[Array, Array, list[Expression]]


def expected_value(
    expression: Expression, moving: dict[int, Expression], response: Response
) -> Expression | None:
    """Return the mean of what the expression turns out as, or None if the errors do not move it."""
    walk = _MeanOfMoved(moving, response)
    return fold(expression, walk.of_leaf, walk.of_node)


class _MeanOfMoved(Mean):
    """The steps of `expectation`, for an expression whose leaves move by their changes."""

    def __init__(self, moving: dict[int, Expression], response: Response) -> None:
        super().__init__()
        self._moving, self._response, self._atoms = moving, response, response.atoms
        self._reader, self._positions = SlopeReader(moving), response.atoms.positions
        self._pool = LivePool(response.atoms.vector, SampleMean)
        self._means: dict[int, Expression | None] = {}
        self._moments: dict[Hashable, Expression] = {}

    def of_leaf(self, node: Expression, kind: int) -> Expression | None | Descend:
        if id(node) not in self._moving:
            return None if kind < nodes.NAMED or is_void(node, kind) else DESCEND
        if id(node) not in self._means:
            terms = [own * self._mean(s) for own, s in self._response.products_of(id(node))]
            self._means[id(node)] = node + quicksum(terms) if terms else None
        return self._means[id(node)]

    def covariance(self, node: Expression, left: Expression, right: Expression) -> Expression:
        try:
            first, second = self._random_products(left), self._random_products(right)
        except NotLinear:
            raise self.refusal(node) from None
        return quicksum(
            ours * quicksum(self._moment(signal, other) * theirs for theirs, other in second)
            for ours, signal in first
        )

    def refusal(self, node: Expression) -> DDCCError:
        return DDCCError(
            f"the term {as_written(node)} is neither linear nor quadratic in what the errors move, "
            "so its mean is not known. Name its variables in planned=, or approximate it."
        )

    def _random_products(self, expression: Expression) -> Products:
        """Return an affine expression's change, without the part that is not random."""
        grouped: dict[Hashable, tuple[list[Expression], Signal]] = {}
        for key, slope in self._reader.slopes(expression).items():
            for factor, whole in self._response.products_of(key):
                if len((signal := self._parts(whole)[0]).atoms):
                    size = float(signal.weights[0])
                    terms, _ = grouped.setdefault(signal.key(), ([], signal.times(1 / size)))
                    terms.append(size * slope * factor)
        return [(quicksum(terms), signal) for terms, signal in grouped.values()]

    def _parts(self, signal: Signal) -> tuple[Signal, Signal]:
        """Split a signal into its random part and its constant part."""
        is_random = self._positions[signal.atoms] != CONSTANT
        random, constant = (
            Signal(*(own[mask] for own in signal)) for mask in (is_random, ~is_random)
        )
        return random, constant

    def _mean(self, signal: Signal) -> Expression:
        random, constant = self._parts(signal)
        if not len(random.atoms):
            return self._atoms.written(constant)
        size = float(random.weights[0])
        return size * self._moment(random.times(1 / size)) + self._atoms.written(constant)

    def _moment(self, *signals: Signal) -> Expression:
        """Return the mean of one signal, or the covariance of two. Their first weights are 1."""
        key = len(signals), frozenset(signal.key() for signal in signals)
        if key not in self._moments:
            if np.prod([len(signal.atoms) for signal in signals]) > _FEW_TERMS:
                source = Moment(self._atoms.vector, self._pool, list(map(self._weighted, signals)))
                self._moments[key] = self._pool.new(source)
            else:
                written = list(map(self._atoms.written, signals))
                self._moments[key] = (
                    expectation(*written)
                    if len(written) == 1
                    else super().covariance(None, *written)
                )
        return self._moments[key]

    def _weighted(self, signal: Signal) -> _Weighted:
        factors = [self._atoms.table[atom][0] for atom in signal.atoms.tolist()]
        written = list(map(self._atoms.written_product, factors)) if any(factors) else []
        return self._positions[signal.atoms], signal.weights, written


class Moment:
    """The source of a parameter that is a long signal's mean, or the covariance of two."""

    def __init__(self, vector: RandomVector, pool: LivePool, signals: list[_Weighted]) -> None:
        self.vector, self.signals = vector, signals
        self.pool = pool  # its parameters refer to it only weakly

    def evaluate(self, key: Key) -> float:
        store, rows = store_of(self.vector, or_all=True), []
        for positions, weights, factors in self.signals:
            numbers = weights * [value(factor) for factor in factors] if factors else weights
            rows.append(np.bincount(positions, numbers, len(store.labels)))
        if len(rows) == 1:
            return float(rows[0] @ store.whole.mean)
        asked = np.array(rows).tobytes()
        known = store.cache.get(("covariance", id(self)))
        if known is None or known[0] != asked:
            known = asked, float(rows[0] @ store.whole.covariance @ rows[1])
            store.cache["covariance", id(self)] = known
        return known[1]
