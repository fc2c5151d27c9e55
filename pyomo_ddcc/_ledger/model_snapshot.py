"""Recording a model's values, so that a change by `prepare` can be noticed and undone."""

from typing import NamedTuple

from pyomo.core import Param
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .._components.inventory import random_vectors, variables_of
from .._components.random_vector import expectation_of, set_expectation
from .._pyomo.components import members, poke
from .._pyomo.expressions import Expression


class _SavedVariable(NamedTuple):
    """A variable as it was. Its bounds are compared as numbers, and restored as expressions."""

    variable: VarData
    value: float | None
    fixed: bool
    bounds: tuple[float | None, float | None]
    bound_expressions: tuple[Expression, Expression]

    def has_changed(self) -> bool:
        now = self.variable
        is_same_value = _same(now.value, self.value)
        return not is_same_value or (now.fixed, now.bounds) != (self.fixed, self.bounds)


class Snapshot:
    """A record of the mutable parameters, the variables, and what each vector expects."""

    def __init__(self, model: BlockData) -> None:
        parameters = (c for c in model.component_objects(Param, active=None) if c.mutable)
        self._parameters = [(p, p(exception=False)) for c in parameters for p in members(c)]
        self._variables = [
            _SavedVariable(v, v.value, v.fixed, v.bounds, (v.lower, v.upper))
            for v in variables_of(model)
        ]
        self._expected = [(vector, expectation_of(vector)) for vector in random_vectors(model)]

    def restore(self) -> bool:
        """Put back whatever has changed since the record was made. Return whether anything had."""
        expected = [pair for pair in self._expected if expectation_of(pair[0]) is not pair[1]]
        for vector, expectation in expected:
            set_expectation(vector, expectation)
        parameters = [(p, was) for p, was in self._parameters if not _same(p(exception=False), was)]
        for parameter, number in parameters:
            poke(parameter, Param.NoValue if number is None else number)
        variables = [saved for saved in self._variables if saved.has_changed()]
        for saved in variables:
            poke(saved.variable, saved.value)
            saved.variable.fixed = saved.fixed
            saved.variable.bounds = saved.bound_expressions
        return bool(expected or parameters or variables)


def _same(now: object, was: object) -> bool:
    return now is was or bool(now == was)
