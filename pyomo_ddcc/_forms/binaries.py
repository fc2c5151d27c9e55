"""Writing the rows of the method `saa`, with a binary for each distinct sample that may fail."""

import numpy as np
from pyomo.core import Binary, quicksum

from .._pyomo.expressions import Expression
from .counting import Count
from .plan import RowPlan
from .sink import Sink
from .units import dimensionless


def write_count(plans: list[RowPlan], count: Count, sink: Sink) -> Expression:
    """Write a row for each sample, and return the body of the row that limits how many fail."""
    can_fail = (np.array(count.excesses) > 0).any(axis=0) & (count.weights <= count.allowed)
    fails = {s: sink.variable(0) for s in np.flatnonzero(can_fail).tolist()}
    for binary in fails.values():
        binary.domain = Binary
    for plan, samples, excesses, known in zip(plans, count.samples, count.excesses, count.terms):
        row, unit = plan.row.inequality, 1 / (1000 * plan.scale)
        g, h = dimensionless(row) if plan.has_units else (row.g, row.h)
        g = g or row.g
        if known is not None:
            sink.at_least_zero(-unit * (known[1] + h))
        for s in np.flatnonzero(excesses > 0).tolist():
            term = (
                float(known[0][s])
                if known
                else quicksum(a * c for a, c in zip(samples[s].tolist(), g))
            )
            relief = float(excesses[s]) * fails[s] if s in fails else 0.0
            sink.at_least_zero(unit * (relief - term - h))
    return quicksum(int(count.weights[s]) * binary for s, binary in fails.items()) - count.allowed
