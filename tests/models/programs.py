"""Small cone programs, as matrices."""

from dataclasses import replace

import numpy as np

from pyomo_ddcc._conic.program import Program
from pyomo_ddcc._conic.settings import Settings
from pyomo_ddcc._conic.solver import Solver

INF = np.inf


def program(a, b, q, lower=-INF, upper=INF, zeros=0, cones=None, **more):
    b, q = np.array(b, float), np.array(q, float)
    ends = (np.broadcast_to(np.array(end, float), q.shape) for end in (lower, upper))
    return replace(Program.of(np.array(a, float), b, q, *ends, zeros, cones), **more)


def disc(**more):
    """Minimise -x - y on the unit disc."""
    return program([[0, 0], [-1, 0], [0, -1]], [1, 0, 0], [-1, -1], cones=[3], **more)


def solve(given, **options):
    return Solver().solve(given, Settings().with_options(options, 1))
