"""Checking a point, and bounding how far from optimal it is, in a program's own units."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._types import Array
from .program import NOISE, Program
from .scaling import typical_cost

#: Judges a point that is within its bounds. It returns None if the point is feasible, and otherwise
#: the columns that appear in the broken rows.
Check = Callable[[Array], Array | None]

#: A row may be broken by this share of the sum of its terms' absolute values at the point.
ROUND_OFF = 1e-6
_BALANCED = 1e-5  # a reduced cost below this share of its terms is round-off
# A value below these shares of its variable's size may be meant as zero. The size is a guess, so
# the smallest share is tried first.
_NEAR_ZERO = (
    1e-11,
    1e-8,
    1e-5,
)  # of a variable's scale. That is a guess, so the finest goes first.


def check_of(program: Program, tolerance: float = ROUND_OFF) -> Check:
    """Return the check of a point against the program's own rows.

    Integers are exact, so they count as constants, and a big-M does not widen the tolerance.
    """
    pattern = program.pattern

    def check(x: Array) -> Array | None:
        whole = np.zeros(len(x))
        whole[program.integers] = x[program.integers]
        slack, size = (program.about(whole) if whole.any() else program).slack(x - whole)
        broken = ~(pattern.depth(slack) >= -tolerance * pattern.by_block(size))
        return pattern.columns[broken[pattern.blocks[pattern.rows]]] if broken.any() else None

    return check


def tidied(program: Program, x: Array, check: Check, scales: Callable[[], Array]) -> Array | None:
    """Return x or a point next to it that passes the check, or None if there is none.

    x must be within its bounds. Solvers leave tiny values where zero is meant, and a row that has
    only such terms is badly broken in relation to its size. So tiny values in broken rows are set
    to zero. The caller has to account for the change in the objective.
    """
    point, suspects = zero_tiny_values(program, x, check, scales)
    return point if suspects is None else None


def zero_tiny_values(
    program: Program, x: Array, check: Check, scales: Callable[[], Array]
) -> tuple[Array, Array | None]:
    """Set tiny values in broken rows to zero, until the check passes or none is left.

    Returns the point reached, and what the check says of it. `scales` guesses the variables' sizes,
    and is called only if a row is broken.
    """
    while (suspects := check(x)) is not None:
        values = x[suspects]
        can_vanish = (values != 0) & (program.lower[suspects] <= 0) & (program.upper[suspects] >= 0)
        sizes = np.where(can_vanish, np.abs(values) / scales()[suspects], np.inf)
        limit = next((threshold for threshold in _NEAR_ZERO if (sizes <= threshold).any()), None)
        if limit is None:
            break
        x = x.copy()
        x[suspects[sizes <= limit]] = 0
    return x, suspects


def is_imprecise(program: Program, x: Array) -> bool:
    """Whether a point far from the origin breaks a row by an amount that would matter near it.

    The check takes that for round-off, since the row's terms are large. Solving again about the
    point removes it. A point within 1000 of the origin is never imprecise.
    """
    if x @ x < 1e6:
        return False
    pattern = program.pattern
    slack, size = program.slack(x)
    allowed = ROUND_OFF * pattern.by_row(np.abs(program.a))
    if pattern.cone_sizes:
        # A sum of squares lies along its cone's edge, where a large head hides its excess.
        squares, heads = slack.copy(), slack[pattern.heads]
        squares[np.minimum(pattern.heads + 1, pattern.height - 1)] = 0
        shares = pattern.tail_norms(squares) / np.maximum(heads, 1)
        is_edge = (heads > 100) & (shares < 0.03) & (np.array(pattern.cone_sizes) > 2)
        weights = np.where(is_edge, np.maximum(shares, 1 / np.maximum(heads, 1)), 1)
        allowed[pattern.linear :] *= np.repeat(weights, pattern.cone_sizes)
    allowed += 10 * NOISE * size
    return bool((pattern.depth(slack) < -pattern.by_block(allowed)).any())


def gap_of(
    program: Program,
    x: Array,
    duals: Array,
    scales: Callable[[], Array],
    center: Array | None = None,
    enough: float = 0.0,
) -> float:
    """Bound how far the objective at x lies above the optimum; infinite if the duals do not fit.

    By weak duality, the gap is the product s'z of slacks and duals, plus what the reduced costs
    could still gain. A variable gains at most its reduced cost times the distance to its bound.
    Without a near bound, the reduced cost has to vanish. In floats, that means that it is small
    beside the terms that it is the sum of.

    `center` is the point about which the program was solved. `scales` guesses the variables' sizes,
    which can only add to the gap. A quick, rough bound is returned if it is below `enough`.
    """
    pattern = program.pattern
    slack = program.b - pattern.by_row(program.a * x[pattern.columns])
    products = float(np.add.reduce(np.abs(pattern.by_block(slack * duals))))
    dual_terms = program.a * duals[pattern.rows]
    reduced = program.gradient(x) + pattern.by_column(dual_terms)
    dual_terms = np.abs(dual_terms)
    dual_sizes = pattern.by_column(dual_terms)
    if program.quadratic is None and center is None:
        excess = np.abs(reduced)
        reach = np.where(reduced > 0, x - program.lower, program.upper - x)
        np.minimum(reach, np.abs(x), out=reach, where=excess <= _BALANCED * dual_sizes)
        if (rough := products + float(excess @ reach)) <= enough:
            return rough
    size, weights = program.slack(x)[1], np.abs(duals)
    gap = max(products - NOISE * float(weights @ size), 0.0)
    step = np.abs(x if center is None else x - center)
    costs = np.abs(program.q if center is None else program.gradient(center))
    terms = exact = costs + dual_sizes
    if program.quadratic is not None:
        curved = abs(program.quadratic)
        terms, exact = terms + curved @ step, np.abs(program.q) + dual_sizes + curved @ np.abs(x)

    def possible_gains(r: Array) -> Array:
        """For each variable, how much the objective could fall at the reduced costs r."""
        excess = np.abs(r) - NOISE * exact
        j = np.flatnonzero(excess > 0)
        excess, gains = excess[j], np.zeros(len(r))
        room = np.where(r[j] > 0, x[j] - program.lower[j], program.upper[j] - x[j])
        reach = step[j]
        unbalanced = (excess > _BALANCED * terms[j]) & (room > 0)
        if unbalanced.any():
            # A variable without a cost can gain only by loosening the rows that it is in.
            at_stake = (weights * pattern.by_block(size)[pattern.blocks])[pattern.rows]
            loosened = pattern.by_column(dual_terms * at_stake)[j] / np.maximum(
                terms[j] ** 2, 1e-300
            )
            # Rows through the origin have no size, so its gain must also be tiny beside the costs.
            sizes = scales()
            matters = terms[j] > dual_sizes[j]
            matters |= excess * sizes[j] > 1e-4 * typical_cost(program, sizes)
            beyond = np.where(matters, np.inf, np.maximum(loosened + reach, sizes[j]))
            reach = np.where(unbalanced, beyond, reach)
        gains[j] = excess * np.minimum(room, reach)
        return gains

    gains = possible_gains(reduced)
    if program.quadratic is None or not gains.any():
        return gap + float(gains.sum())
    # Curvature limits the gains too: take the dual at the point that a Newton step reaches.
    diagonal = program.quadratic.diagonal()
    j = np.flatnonzero(diagonal > 0)
    is_loose = 2 * diagonal[j] * gains[j] >= reduced[j] ** 2
    j = j[is_loose | (np.abs(reduced[j]) <= _BALANCED * terms[j])]
    if not len(j):
        return gap + float(gains.sum())
    newton = np.zeros(len(x))
    system = program.quadratic[j][:, j] + sparse.diags(1e-11 * diagonal[j])
    newton[j] = spsolve(system.tocsc(), reduced[j])
    change = program.quadratic @ newton
    with_curvature = abs(newton @ change) / 2 + possible_gains(reduced - change).sum()
    return gap + float(min(gains.sum(), with_curvature))


def in_dual_cones(program: Program, duals: Array) -> Array:
    """Return the duals, raised where they lie outside the dual cones."""
    pattern, duals = program.pattern, duals.copy()
    inequalities = duals[pattern.zeros : pattern.linear]
    np.maximum(inequalities, 0, out=inequalities)
    if pattern.cone_sizes:
        duals[pattern.heads] = np.maximum(duals[pattern.heads], pattern.tail_norms(duals))
    return duals


def noise_in_objective(program: Program, x: Array, duals: Array | None) -> float:
    """Return the change in the objective at x that is too small for floats to resolve."""
    size = np.abs(program.gradient(x)) @ np.abs(x)
    if duals is not None:
        size += np.abs(duals) @ program.slack(x)[1]
    return 100 * NOISE * float(size)


def drowns_objective(program: Program, x: Array, duals: Array) -> bool:
    """Whether round-off in the rows, at these prices, outweighs all the objective's terms.

    Duals grow like that on an infeasible program, at a point so far out that the rows' conflict
    passes for round-off.
    """
    return noise_in_objective(program, x, duals) > np.abs(program.gradient(x)) @ np.abs(x) > 0
