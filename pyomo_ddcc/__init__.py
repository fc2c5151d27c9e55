"""Constraints that hold with high probability, for Pyomo models, from data alone.

Declare a `RandomVector` of samples and a `DataDrivenChanceConstraint` on it, solve with
``SolverFactory("ddcc")``, and call `report`. ``help(SolverFactory("ddcc").solve)`` has the options.

Importing this package registers ``TransformationFactory("ddcc.reformulate")`` and
``SolverFactory("ddcc")``.
"""

import pyomo.environ  # noqa: F401  (registers the solvers and transformations that ours call)

from . import methods
from ._analysis.compare import compare
from ._analysis.evaluate import evaluate
from ._analysis.report import report
from ._analysis.simulate import simulate
from ._calibration.calibrate import Calibration, calibrate
from ._components.chance_constraint import DataDrivenChanceConstraint
from ._components.random_vector import RandomVector
from ._components.recourse import Recourse
from ._errors import DDCCError, DDCCWarning
from ._forms.expectation import expectation
from ._ledger.backtest import backtest
from ._ledger.ledger import Ledger
from ._old_pickles import register_old_names as _register_old_names
from ._solver import transformation as _transformation  # noqa: F401  (registers it)
from ._solver.known_solvers import register_idaes_ipopt as _register_idaes_ipopt
from ._stats.moments import Moments
from ._stats.supports import Box, Ellipsoid, Polytope
from ._summary.summary import summary
from ._tables.periods import by_period
from ._uncertainty.uncertainty import Uncertainty
from .methods._registry import min_samples

__all__ = [
    "Box",
    "Calibration",
    "DDCCError",
    "DDCCWarning",
    "DataDrivenChanceConstraint",
    "Ellipsoid",
    "Ledger",
    "Moments",
    "Polytope",
    "RandomVector",
    "Recourse",
    "Uncertainty",
    "backtest",
    "by_period",
    "calibrate",
    "compare",
    "evaluate",
    "expectation",
    "methods",
    "min_samples",
    "report",
    "simulate",
    "summary",
]

_register_idaes_ipopt()
_register_old_names()
