"""Reading the numeric coefficients of linear and quadratic expressions."""

import math
from typing import Any

from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import evaluate_expression

from .._conic.program import NOISE
from .._pyomo.expressions import Expression
from . import nodes
from .nodes import KINDS, MONOMIAL, NUMBER, SUM, VARIABLE, kind_of
from .recursion import any_depth

# Column to coefficient. Column 0 is the constant, and a pair of columns is their product.
Terms = dict[Any, float]


class NotQuadratic(Exception):
    """The expression is beyond degree two."""


class TermReader:
    """Reads expressions into `Terms`, numbering the free variables from 1 as it meets them.

    It also notes the parameters, fixed variables and named expressions that the numbers depend on.
    `saw_input` tells whether the last expression had a parameter or a fixed variable, and
    `saw_product` whether it was quadratic. With `free_fixed`, fixed variables count as free.
    """

    def __init__(self, free_fixed: bool = False) -> None:
        self.variables: list[VarData] = []
        self.columns: dict[int, int] = {}
        self.inputs: dict[int, Expression] = {}  # parameters and fixed variables, by id
        self.named: dict[int, tuple[Expression, Expression]] = {}
        self.saw_input = False
        self.saw_product = False
        #: The sum of the sizes of the numbers in the last constant read.
        self.gross = 0.0
        #: What rounding left out of that constant.
        self.lost = 0.0
        self._least = math.inf
        self._top: Terms = {}
        self._free_fixed = free_fixed

    @any_depth
    def read(self, plus: Expression, minus: Expression = 0) -> Terms:
        """Return the terms of plus - minus.

        Zero coefficients are kept, so that the columns stay the same when parameters change.
        """
        terms: Terms = {}
        self.saw_input = self.saw_product = False
        self._top, self.gross, self.lost, self._least = terms, 0.0, 0.0, math.inf
        self._add(plus, 1.0, terms)
        if minus.__class__ is not int or minus:
            self._add(minus, -1.0, terms)
        if 0 in terms and self.gross < math.inf:
            exact = terms[0] + self.lost
            self.lost -= exact - terms[0]
            # Constants that cancel leave round-off; a big-M that cancels leaves the limit.
            is_round_off = abs(exact) <= min(NOISE / 4 * self.gross, self._least / 2)
            terms[0] = 0.0 if is_round_off else exact
        if self.saw_product:
            terms = {key: c for key, c in terms.items() if c or not isinstance(key, tuple)}
            self.saw_product = any(isinstance(key, tuple) for key in terms)
        return terms

    def _add(self, node: Expression, scale: float, terms: Terms) -> None:
        kind = KINDS.get(node.__class__) or kind_of(node)
        if kind == MONOMIAL:
            factor, node = node.args
            scale *= factor if factor.__class__ is float else self._number(factor)
            kind = VARIABLE
        if kind == VARIABLE:
            if node.fixed and not self._free_fixed:
                self._add_constant(scale * self._input(node), terms)
                if terms is self._top and node.is_integer():  # its big-M shows the row's round-off
                    self.gross += abs(scale)
                return
            column = self.columns.get(id(node))
            if column is None:
                self.variables.append(node)
                column = self.columns[id(node)] = len(self.variables)
            terms[column] = terms.get(column, 0.0) + scale
        elif kind == SUM:
            for arg in node.args:
                self._add(arg, scale, terms)
        elif kind == NUMBER:
            self._add_constant(scale * float(node), terms)
        elif kind == nodes.NEGATION:
            self._add(node.args[0], -scale, terms)
        elif kind == nodes.PRODUCT:
            left, right = node.args
            if kind_of(left) == NUMBER and left:
                self._add(right, scale * float(left), terms)
            elif kind_of(right) == NUMBER and right:
                self._add(left, scale * float(right), terms)
            else:
                self._add_factors(left, right, scale, terms)
        elif kind == nodes.CHOICE:
            self._add(node.args[1 if self._number(node.args[0]) else 2], scale, terms)
        elif kind == nodes.DIVISION:
            self._add(node.args[0], scale / self._number(node.args[1]), terms)
        elif kind == nodes.NAMED:
            self.named[id(node)] = (node, node.expr)
            self._add(node.expr, scale, terms)
        elif kind == nodes.POWER:
            self._add_power(self._terms(node.args[0]), self._number(node.args[1]), scale, terms)
        else:
            self._add_constant(scale * self._number(node), terms)

    def _add_constant(self, number: float, terms: Terms) -> None:
        before = terms.get(0, 0.0)
        terms[0] = total = before + number
        if terms is self._top:
            self.gross += abs(number)
            if 0 < abs(number) < self._least:
                self._least = abs(number)
            taken = total - before
            self.lost += (before - (total - taken)) + (number - taken)

    def _terms(self, node: Expression) -> Terms:
        terms: Terms = {}
        self._add(node, 1.0, terms)
        return terms

    def _add_factors(self, left: Expression, right: Expression, scale: float, terms: Terms) -> None:
        """Add the product of two expressions. Zero times anything is zero, as it is to Pyomo."""
        try:
            self._add_product(self._terms(left), self._terms(right), scale, terms)
        except NotQuadratic:
            if not (self._is_zero(left) or self._is_zero(right)):
                raise

    def _is_zero(self, node: Expression) -> bool:
        try:
            return not any(self._terms(node).values())
        except NotQuadratic:
            return False

    def _add_product(self, left: Terms, right: Terms, scale: float, terms: Terms) -> None:
        for i, a in left.items():
            for j, b in right.items():
                key = i or j
                if i and j:
                    if isinstance(i, tuple) or isinstance(j, tuple):
                        raise NotQuadratic
                    key, self.saw_product = (min(i, j), max(i, j)), True
                if key:
                    terms[key] = terms.get(key, 0.0) + scale * a * b
                else:
                    self._add_constant(scale * a * b, terms)

    def _add_power(self, base: Terms, exponent: float, scale: float, terms: Terms) -> None:
        if not any(base) or exponent == 0:
            self._add_constant(scale * base.get(0, 0.0) ** exponent, terms)
        elif exponent in (1, 2):
            self._add_product(base, base if exponent == 2 else {0: 1.0}, scale, terms)
        else:
            raise NotQuadratic

    def _input(self, leaf: Expression) -> float:
        number = leaf()
        self.inputs[id(leaf)] = leaf
        self.saw_input = True
        if number.__class__ is not float and kind_of(number) != NUMBER:
            number = value(number)  # a parameter was given an expression, perhaps a random one
        return math.nan if number is None else float(number)

    def _number(self, node: Expression) -> float:
        """Return the value of an expression, or raise NotQuadratic if it has a free variable."""
        kind = KINDS.get(node.__class__) or kind_of(node)
        if kind == NUMBER:
            return float(node)
        if kind in (nodes.PARAMETER, nodes.ENTRY):
            return self._input(node)
        if kind == nodes.OTHER:
            numbers = [self._number(arg) for arg in node.args if kind_of(arg) != NUMBER]
            return math.nan if math.isnan(sum(numbers)) else float(evaluate_expression(node))
        terms = self._terms(node)
        if any(terms):
            raise NotQuadratic
        return terms.get(0, 0.0)
