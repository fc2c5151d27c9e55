"""What a step's set-up usually changes in a model, so that a change can be seen and undone."""

from pyomo.core import Param
from pyomo.core.base.block import BlockData

from .._components.random_vector import expectation_of, set_expectation
from .._components.walk import random_vectors, variables_of
from .._pyomo.components import members, poke


class Snapshot:
    def __init__(self, model: BlockData) -> None:
        parameters = (c for c in model.component_objects(Param, active=None) if c.mutable)
        self._parameters = [(p, p(exception=False)) for c in parameters for p in members(c)]
        self._variables = [
            (v, v.value, v.fixed, v.bounds, v.lower, v.upper) for v in variables_of(model)
        ]
        self._expected = [(vector, expectation_of(vector)) for vector in random_vectors(model)]

    def restore(self) -> bool:
        """Whether anything had changed."""
        expected = [pair for pair in self._expected if expectation_of(pair[0]) is not pair[1]]
        for vector, expectation in expected:
            set_expectation(vector, expectation)
        parameters = [(p, was) for p, was in self._parameters if not _same(p(exception=False), was)]
        for parameter, number in parameters:
            poke(parameter, Param.NoValue if number is None else number)
        variables = [
            was
            for was in self._variables
            if not _same(was[0].value, was[1]) or (was[0].fixed, was[0].bounds) != was[2:4]
        ]
        for variable, number, fixed, _, *ends in variables:
            poke(variable, number)
            variable.fixed, variable.bounds = fixed, ends
        return bool(expected or parameters or variables)


def _same(now: object, was: object) -> bool:
    return now is was or bool(now == was)
