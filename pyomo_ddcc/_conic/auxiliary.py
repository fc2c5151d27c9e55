"""Auxiliary programs, whose optima show that another program is infeasible or unbounded."""

import numpy as np
from scipy import sparse

from .._types import Array
from .program import Program


def loosened(program: Program, units: Array) -> tuple[Program, Array, Array]:
    """Build the program that finds how far all rows must be loosened to become feasible.

    It minimises a new last variable t, and loosens each row by t times its entry in `units`. The
    original is infeasible if t has to be positive. An equality becomes two inequalities, so the
    original row and the sign of each new row are returned too.
    """
    pattern = program.pattern
    origins = np.concatenate([np.arange(pattern.zeros), np.arange(pattern.height)])
    signs = np.where(np.arange(len(origins)) < pattern.zeros, -1.0, 1.0)
    gives = np.zeros(pattern.height)
    gives[: pattern.linear] = gives[pattern.heads] = 1
    rows = sparse.diags(signs) @ program.matrix().tocsr()[origins]
    elastic = Program.of(
        sparse.hstack([rows, sparse.csr_matrix(-(gives * units)[origins, None])]),
        signs * program.b[origins],
        np.append(np.zeros(pattern.width), 1.0),
        np.append(program.lower, -1.0),
        np.append(program.upper, np.inf),
        0,
        pattern.cone_sizes,
    )
    return elastic, origins, signs


def recession(program: Program, steps: Array) -> Program:
    """Build the program that finds a direction in which the objective falls without end.

    The direction must keep every row and bound, and leave the quadratic part unchanged. Each
    variable moves by at most its entry in `steps`. A feasible program is unbounded if this one's
    optimum is negative.
    """
    pattern, matrix = program.pattern, program.matrix()
    if program.quadratic is not None:
        curved = sparse.csr_matrix(program.quadratic)
        matrix = sparse.vstack([curved[np.flatnonzero(curved.diagonal())], matrix])
    return Program.of(
        matrix,
        np.zeros(matrix.shape[0]),
        program.q,
        np.where(program.lower > -np.inf, 0.0, -steps),
        np.where(program.upper < np.inf, 0.0, steps),
        pattern.zeros + matrix.shape[0] - pattern.height,
        pattern.cone_sizes,
    )
