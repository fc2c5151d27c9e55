"""Solving the rows that the transformations emit, as another solver would be given them."""

from typing import NamedTuple

import pyomo.environ as pyo
from numpy.random import Generator
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.opt import SolverResults

from pyomo_ddcc import DDCCError

from .features import Features

REFORMULATE = "ddcc.reformulate"


class Transformation(NamedTuple):
    name: str
    after: int  # so many edits


def draw_transformations(rng: Generator, features: Features, edits: int) -> list[Transformation]:
    if not features.transformed:
        return []
    first, second = sorted(rng.integers(edits + 1, size=2).tolist())
    relaxation = Transformation(str(rng.choice(["gdp.bigm", "gdp.hull"])), second)
    return [Transformation(REFORMULATE, first), *[relaxation] * features.disjunction]


def solve_emitted(model: pyo.ConcreteModel, seconds: float) -> SolverResults:
    """Load the optimum of the active rows. Rows may refuse, and must then work once renewed."""
    try:
        return _solve_rows(model, seconds)
    except DDCCError as error:
        if "since it was reformulated" not in str(error):
            raise
    pyo.TransformationFactory(REFORMULATE).apply_to(model)
    return _solve_rows(model, seconds)


def _solve_rows(model: pyo.ConcreteModel, seconds: float) -> SolverResults:
    """They go on a model of their own, where nothing tells of chance constraints."""
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    plain, twins = pyo.ConcreteModel(), ComponentMap()
    plain.x, plain.rows = pyo.VarList(), pyo.ConstraintList()
    for part in (*rows, objective):
        for variable in identify_variables(part.expr, include_fixed=False):
            if variable not in twins:
                twins[variable] = twin = plain.x.add()
                twin.domain, twin.bounds = variable.domain, variable.bounds
    substitutes = {id(variable): twin for variable, twin in twins.items()}
    for row in rows:
        plain.rows.add(replace_expressions(row.expr, substitutes))
    cost = replace_expressions(objective.expr, substitutes)
    plain.objective = pyo.Objective(expr=cost, sense=objective.sense)
    results = pyo.SolverFactory("ddcc").solve(plain, timelimit=seconds)
    for variable, twin in twins.items():
        variable.set_value(twin.value, skip_validation=True)
    return results
