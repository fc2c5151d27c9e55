"""Linear expressions as one sparse table, whose numbers can be read again in place."""

import math

import numpy as np

from .._conic.program import INFINITE
from .._errors import DDCCError
from .._pyomo.expressions import Expression
from .._types import Array
from .nodes import VARIABLE, kind_of
from .terms import TermReader, Terms


class TermTable:
    """Linear expressions, stored as the rows of a sparse matrix.

    Add the expressions, and then call `close` to make the arrays. Expression e is the sum of
    ``coefficient * (1, x)[column]`` over the places from ``starts[e]`` to ``starts[e + 1]``.
    """

    def __init__(self) -> None:
        self.reader = TermReader()
        self._columns: list[int] = []
        self._coefficients: list[float] = []
        self._starts = [0]
        self._volatile: list[tuple[int, Expression, Expression, list[int], Terms]] = []
        self._gross: list[float] = []
        #: Set it if a derived expression rests on a parameter.
        self.has_frozen_inputs = False

    def add(self, terms: Terms, source: tuple[Expression, Expression]) -> int:
        """Store the linear terms that the reader has just read, and return their number.

        `source` is the pair that it read, which `refresh` reads again if it holds parameters.
        """
        products: Terms = {}
        if self.reader.saw_product:
            products = {key: c for key, c in terms.items() if isinstance(key, tuple)}
            terms = {key: c for key, c in terms.items() if key not in products}
        if self.reader.saw_input:
            self._volatile.append((len(self._gross), *source, list(terms), products))
        return self.add_derived(terms, self.reader.gross)

    def add_derived(self, terms: Terms, gross: float = 0.0) -> int:
        """Store terms that `refresh` leaves as they are, and return the expression's number."""
        self._gross.append(gross)
        self._columns += terms
        self._coefficients += terms.values()
        self._starts.append(len(self._columns))
        return len(self._gross) - 1

    def add_all_derived(self, expressions: list[Terms]) -> None:
        """Do as `add_derived` for several expressions."""
        self._gross += [abs(terms.get(0, 0.0)) for terms in expressions]
        columns, coefficients, starts = self._columns, self._coefficients, self._starts
        for terms in expressions:
            columns += terms
            coefficients += terms.values()
            starts.append(len(columns))

    @property
    def size(self) -> int:
        """How many expressions it has so far."""
        return len(self._gross)

    def close(self) -> None:
        """Turn what was added into arrays. Nothing can be added afterwards."""
        self.count = len(self._starts) - 1
        self.starts = np.array(self._starts)
        self.columns = np.array(self._columns, dtype=np.intp)
        self.coefficients = np.array(self._coefficients, dtype=float)
        #: For each expression, the sum of the sizes of the numbers that make up its constant.
        self.gross = np.nan_to_num(np.array(self._gross, dtype=float), posinf=0)
        self.owners = np.repeat(np.arange(self.count), np.diff(self.starts))
        self.is_volatile = np.zeros(self.count, dtype=bool)
        self.is_volatile[[entry[0] for entry in self._volatile]] = True
        del self._columns, self._coefficients
        self.variables = self.reader.variables
        self._inputs = list(self.reader.inputs.values())
        self._fixed = [leaf for leaf in self._inputs if kind_of(leaf) == VARIABLE]
        self._named = list(self.reader.named.values())
        self._seen = [leaf() for leaf in self._inputs]
        self._is_finite = (np.abs(self.coefficients) < INFINITE).all()

    def require_values(self) -> None:
        """Raise if a parameter or a fixed variable has no value, or is NaN."""
        for leaf, number in zip(self._inputs, self._seen):
            if number is None or math.isnan(number):
                raise DDCCError(f"'{leaf.name}' is {number}. Give it a value before solving.")

    def _has_its_pattern(self) -> bool:
        """Tell whether the same variables are fixed, and no named expression has changed."""
        for variable in self.variables:
            if variable.fixed:
                return False
        return all(v.fixed for v in self._fixed) and all(n.expr is e for n, e in self._named)

    def is_current(self) -> bool:
        """Tell whether nothing that the table was read from has changed."""
        return self._has_its_pattern() and [leaf(False) for leaf in self._inputs] == self._seen

    def refresh(self) -> bool:
        """Read new parameters and fixed values. Return False if the table must be built anew."""
        if not self._has_its_pattern():
            return False
        current = [leaf() for leaf in self._inputs]
        if current == self._seen:
            return True
        if self.has_frozen_inputs or not self._is_finite:
            return False
        for index, plus, minus, columns, products in self._volatile:
            terms = self.reader.read(plus, minus)
            if any(terms.pop(key, None) != c for key, c in products.items()):
                return False
            numbers = list(terms.values())
            if list(terms) != columns or not sum(map(abs, numbers)) < INFINITE:
                return False
            self.coefficients[self._starts[index] : self._starts[index + 1]] = numbers
            self.gross[index] = self.reader.gross
        self._seen = current
        return True

    def sums(self, weights: Array) -> Array:
        """Return for each expression the sum of its terms' weights."""
        return np.bincount(self.owners, weights, self.count)

    def largest(self, weights: Array) -> Array:
        """Return for each expression the largest of its terms' weights, or 0."""
        result = np.zeros(self.count)
        np.maximum.at(result, self.owners, weights)
        return result

    def terms_of(self, expressions: Array) -> tuple[Array, Array]:
        """Return the places of these expressions' terms, and which of them each belongs to."""
        first = self.starts[expressions]
        lengths = self.starts[expressions + 1] - first
        which = np.repeat(np.arange(len(expressions)), lengths)
        return np.arange(len(which)) + (first - np.cumsum(lengths) + lengths)[which], which
