"""Splitting an expression that is affine in some of its leaves into their coefficients."""

from pyomo.core import Expr_if, quicksum

from .._errors import DDCCError
from .._pyomo.expressions import Expression
from . import nodes
from .fold import Descend, fold
from .nodes import fixed_exponent, is_constant, kind_of

#: The terms that multiply each leaf, under its number; under None, those that multiply none.
Parts = dict[int | None, list[Expression]]


class Splitter:
    """The base of classes that split expressions. A subclass says which leaves to split by."""

    def __init__(self) -> None:
        # Named expressions with what they held, since a split is void once that changes.
        self.named: list[tuple[Expression, Expression]] = []
        self.inlined: list[tuple[Expression, Expression]] = []  # those that were taken apart

    def _split_leaf(self, node: Expression, kind: int) -> Parts | None | Descend:
        """Split a leaf, or ask to descend. None means that it holds no leaf to split by."""
        raise NotImplementedError

    def _not_affine(self, node: Expression) -> DDCCError:
        """Return the error for an operation that is not affine in those leaves."""
        raise NotImplementedError

    def _split_difference(self, plus: Expression, minus: Expression) -> Parts:
        left, right = self._split(plus), self._split(minus)
        for key, terms in right.items():
            left.setdefault(key, []).append(-total(terms))
        return left

    def _split(self, side: Expression) -> Parts:
        found = fold(side, self._split_leaf, self._split_node)
        return {None: [side]} if found is None else found

    def _split_node(self, node: Expression, kind: int, splits: list[Parts | None]) -> Parts | None:
        """Split an operation, given the splits of its arguments."""
        if kind == nodes.NAMED:
            self.named.append((node, node.expr))
            if splits[0] is not None:
                self.inlined.append((node, node.expr))
            return splits[0]
        if not any(splits):
            return None
        args = node.args
        if kind == nodes.SUM:
            parts: Parts = {}
            for arg, split in zip(args, splits):
                for key, terms in split.items() if split else ((None, [arg]),):
                    parts.setdefault(key, []).extend(terms)
            return parts
        first, last = splits[0], splits[-1]
        if kind == nodes.NEGATION and first:
            return {key: [-total(terms)] for key, terms in first.items()}
        if kind in (nodes.PRODUCT, nodes.MONOMIAL) and not (first and last):
            factor = args[1] if first else args[0]
            random = first or last or {}
            return {key: [total(terms) * factor] for key, terms in random.items()}
        if kind == nodes.DIVISION and first and not last:
            return {key: [total(terms) / args[1]] for key, terms in first.items()}
        if kind == nodes.CHOICE and not first and is_constant(args[0]):
            then, other = (splits[i] or {None: [args[i]]} for i in (1, 2))
            return {
                key: [Expr_if(args[0], total(then.get(key, [])), total(other.get(key, [])))]
                for key in then | other
            }
        if (exponent := fixed_exponent(node)) in (0, 1):
            return first if exponent else {None: [1]}
        raise self._not_affine(node)


def total(terms: list[Expression]) -> Expression:
    """Add up the terms."""
    return terms[0] if len(terms) == 1 else quicksum(terms)


def coefficient(terms: list[Expression]) -> Expression:
    """Add up one leaf's terms. Numbers that cancel, as 0.1 + 0.2 - 0.3, give exactly 0."""
    summed = total(terms)
    if len(terms) > 1 and kind_of(summed) == nodes.NUMBER:
        return 0 if abs(summed) < 1e-14 * min(map(abs, terms)) * len(terms) else summed
    return summed
