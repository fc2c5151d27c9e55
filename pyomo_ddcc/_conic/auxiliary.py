"""The programs whose optima show that another is infeasible or unbounded."""

import numpy as np
from scipy import sparse

from .._types import Array
from .program import Program


def loosened(program: Program, units: Array) -> tuple[Program, Array, Array]:
    """The least t, its last variable, by which all rows must give; with their origins and signs.

    Each row gives t times its unit. The program is infeasible if t has to be positive.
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
    """The best step, of at most these sizes, that can be repeated for ever at a steady gain.

    A feasible program is unbounded if that gain is positive.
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
