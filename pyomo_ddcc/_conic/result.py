"""The output of this package: a checked `Result`, and a back end's unchecked `Claim`."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .._types import Array


class Status(Enum):
    """How a solve ended. The values are the words that the user's message shows."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    TIME_LIMIT = "time limit reached"
    WORK_LIMIT = "a limit on iterations, nodes or solutions was reached"
    OBJECTIVE_LIMIT = "a limit on the objective was reached"
    FEASIBLE = "feasible, but not proved optimal"
    FAILED = "no answer passed its check"


#: A solve that ends so was stopped at the user's wish, and is not tried again.
LIMITS = (Status.TIME_LIMIT, Status.WORK_LIMIT, Status.OBJECTIVE_LIMIT)


class Result(NamedTuple):
    """What is known of a program, all of it checked in the program's own units.

    Whatever the status, an `x` has passed the check, and no feasible point has an objective
    below `bound`. With OPTIMAL the two are within the gap, and a program without integers has
    `duals` z in the dual cones, whose reduced costs are Px + q + A'z. With INFEASIBLE, `duals`
    weigh the rows that conflict.
    """

    status: Status
    solver: str
    x: Array | None = None
    duals: Array | None = None
    bound: float = -np.inf


class Claim(NamedTuple):
    """What a back end says, in the units that it was given. None of it is checked."""

    status: Status
    x: Array | None = None
    duals: Array | None = None
    bound: float = -np.inf
