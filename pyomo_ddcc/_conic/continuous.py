"""Solving a program without integers: try a back end, prove its answer, or else try again.

A back end's tolerances are absolute, so it can be wrong on a badly scaled program. Each try
therefore uses other units or options. A correction is a try that moves the origin to an earlier
try's point and magnifies the region around it, to gain digits. The search ends when a point passes
the check and the duals prove it optimal.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._types import Array
from .auxiliary import loosened, recession
from .clarabel_backend import Clarabel
from .highs_backend import Highs
from .program import Program
from .proof import (
    Check,
    check_of,
    drowns_objective,
    gap_of,
    in_dual_cones,
    is_imprecise,
    noise_in_objective,
    tidied,
)
from .result import LIMITS, Claim, Result, Status
from .scaling import Scaling, steps_costing, typical_cost
from .settings import Options, Settings

# The unit of each correction in turn, as a share of the variables' sizes.
_ZOOMS = (1e-2, 1e-4, 1e-7, 1.0)
# A magnified correction may move each variable by at most this many of its units.
_CORRECTION_RANGE = 1e4
# An unproved point is dropped if it lies beyond this, and a back end has called the program
# infeasible. Otherwise it is dropped beyond the square of this, times the variables' sizes.
_FAR = 1e4
# A gap is bounded only to first order, so one above this share of the objective proves nothing.
_WIDEST_USEFUL_GAP = 0.01
# Clarabel's tolerances for corrections.
_PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_USUAL: Options = {}
# Where some variables can move together at no cost, as gains on collinear columns can, Clarabel's
# factorisation breaks down unless it is regularised more.
_FLAT: Options = {"static_regularization_constant": 1e-6}
_NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED)


class _Try(NamedTuple):
    """One run of a back end: its claim in the program's own units, and how it was scaled.

    `center` is the point that a correction started from, and None for any other try.
    """

    claim: Claim
    solver: str
    scaling: Scaling
    center: Array | None = None


class _ClarabelSetup(NamedTuple):
    """A Clarabel solver that is kept, with what it was set up for, to speed up a re-solve."""

    program: Program
    settings: Settings
    scaling: Scaling
    clarabel: Clarabel

    def run_on(self, program: Program, settings: Settings) -> _Try | None:
        """Run the kept solver on a program that differs in A, b and q alone.

        Returns None if anything else differs, or if the run finds no point.
        """
        old, old_settings, scaling, clarabel = self
        same = program.pattern is old.pattern and program.quadratic is old.quadratic
        same = same and program.lower is old.lower and program.upper is old.upper
        if not (same and settings == old_settings and clarabel.update(scaling.apply(program))):
            return None
        claim = clarabel.run()
        return _Try(scaling.undo(claim), "Clarabel", scaling) if claim.x is not None else None


class Continuous:
    """Solves programs without integers, and keeps the back ends' set-up for the next one."""

    def __init__(self) -> None:
        self._kept: _ClarabelSetup | None = None
        self._highs: Highs | None = None

    @property
    def scaling(self) -> Scaling | None:
        """The balanced scaling of Clarabel's last program, or None if that set-up was not kept."""
        return None if self._kept is None else self._kept.scaling

    def solve(
        self,
        program: Program,
        settings: Settings,
        check: Check | None = None,
        preview: Callable[[Array], None] | None = None,
    ) -> Result:
        """Solve the program. `check` decides what is feasible; by default the program's rows do.

        `preview` is shown each point that a back end calls optimal, and may raise to end the solve.
        """
        search = _Search(program, settings, check or check_of(program))
        search.preview = preview
        if (program.lower > program.upper).any():
            return Result(Status.INFEASIBLE, "bounds")
        if not program.pattern.width:
            return search.without_variables()
        # After an interrupt a back end may still be running, so none is kept until the end.
        kept, search.highs, self._kept, self._highs = self._kept, self._highs, None, None
        warm = kept and kept.run_on(program, settings)
        result = (warm and search.judge(warm)) or search.run()
        self._kept, self._highs = search.kept or (kept if warm else None), search.highs
        return result


class _Search:
    """The tries of one solve, and the best that they have found so far.

    `may_prove_no_optimum` is False for the auxiliary programs, which would otherwise be given
    auxiliary programs of their own.
    """

    def __init__(
        self, program: Program, settings: Settings, check: Check, may_prove_no_optimum: bool = True
    ) -> None:
        self._program, self._settings, self._check = program, settings, check
        self._may_prove_no_optimum = may_prove_no_optimum
        self._best: Result | None = None  # the best point that passed the check
        self._bound = -np.inf  # the best that any try's duals have proved
        self.rough: Result | None = None  # an optimum that more tries may sharpen
        self._was_called_infeasible = False  # a back end has called the program infeasible
        self._start: Array | None = None  # a point that the loosened program gave
        self.kept: _ClarabelSetup | None = None
        self.highs: Highs | None = None
        self.preview: Callable[[Array], None] | None = None

    def without_variables(self) -> Result:
        """Solve a program of constants alone, whose rows either hold or do not."""
        x, program = np.zeros(0), self._program
        if self._check(x) is not None:
            return Result(Status.INFEASIBLE, "no free variables")
        duals = np.zeros(program.pattern.height)
        return Result(Status.OPTIMAL, "no free variables", x, duals, program.constant)

    def run(self) -> Result:
        """Go through the tries until one is proved, a limit is reached, or none is left.

        Once there is a rough optimum, three more tries may make it precise before it is returned.
        """
        tries_left = 3
        for attempt in self._tries():
            tries_left -= self.rough is not None
            if result := self.judge(attempt) or (self.rough if tries_left <= 0 else None):
                return result
            status = attempt.claim.status
            self._was_called_infeasible |= status is Status.INFEASIBLE and attempt.center is None
            if status in LIMITS or self._settings.seconds_left == 0:
                stop = status if status in LIMITS else Status.TIME_LIMIT
                return self.rough or self._unproved(stop, attempt)
            if status in _NO_OPTIMUM and not self.rough and (result := self._prove_no_optimum()):
                return result
        failure = Status.FAILED if self._best is None else Status.FEASIBLE
        return self.rough or self._prove_no_optimum() or self._unproved(failure, attempt)

    def results(self, most_tries: int) -> Iterator[Result]:
        """Yield the result of each of the first tries that gives one, and end at a limit."""
        for number, attempt in enumerate(islice(self._tries(), most_tries)):
            status, self.rough = attempt.claim.status, None
            if result := self.judge(attempt) or self.rough:
                yield result
            elif status in LIMITS or self._settings.seconds_left == 0:
                yield Result(status if status in LIMITS else Status.TIME_LIMIT, attempt.solver)
                return
            elif status in _NO_OPTIMUM:
                # After a try that broke down, such a claim is seldom worth the cost of its proof.
                yield from filter(None, [None if number else self._prove_no_optimum()])
                return

    def _unproved(self, status: Status, last: _Try) -> Result:
        """Return the best point and bound so far, for a search that ends without a proof."""
        best = self._best or Result(status, last.solver)
        # Far enough from the origin, any conflict between rows passes for round-off.
        reach = (
            _FAR if self._was_called_infeasible else _FAR**2 * np.maximum(self._balanced.columns, 1)
        )
        if best.x is not None and (np.abs(best.x) > reach).any():
            return Result(Status.FAILED if status is Status.FEASIBLE else status, last.solver)
        bound = self._bound if best.x is None else min(self._bound, self._program.objective(best.x))
        return best._replace(status=status, bound=bound)

    @cached_property
    def _balanced(self) -> Scaling:
        return Scaling.balanced(self._program)

    def _tries(self) -> Iterator[_Try]:
        """Run the back ends lazily, with the likeliest and cheapest try first.

        A linear program goes to HiGHS unscaled, then balanced, then for two corrections. After
        that, or for any other program, Clarabel runs balanced and unscaled, with each of its two
        regularisations. Each of those four runs is followed by its corrections.
        """
        program = self._program
        if program.is_linear and not self._settings.prefers_clarabel:
            yield self._highs(program, Scaling.plain(program))
            yield (last := self._highs(program, self._balanced))
            if last.claim.x is not None:
                center = program.clipped(last.claim.x)
                for zoom in _ZOOMS[:2]:
                    yield self._highs(*self._magnified_about(center, self._balanced, zoom), center)
        scaling, plain = self._balanced, Scaling.plain(program)
        likely, other = (_FLAT, _USUAL) if self._settings.expects_flat else (_USUAL, _FLAT)
        clarabel = Clarabel(scaling.apply(program), self._settings, likely)
        self.kept = _ClarabelSetup(program, self._settings, scaling, clarabel)
        yield (first := _Try(scaling.undo(clarabel.run()), "Clarabel", scaling))
        series = [(scaling, likely), (plain, likely), (scaling, other), (plain, other)]
        if first.claim.status is Status.FAILED and likely is _USUAL:
            series = series[2:] + series[:2]
        for units, options in series:
            start = first
            if units is not scaling or options is not likely:
                self.kept = None
                yield (start := self._clarabel(program, units, None, options))
            yield from self._corrections(start, options)

    def _corrections(self, first: _Try, options: Options) -> Iterator[_Try]:
        """Solve again about a try's point, once for each zoom and with tight tolerances."""
        last, options = first, {**options, **_PRECISE}
        for zoom in _ZOOMS:
            point = self._start if last.claim.x is None else last.claim.x
            if point is None:
                return
            center = self._program.clipped(point)
            attempt = self._clarabel(
                *self._magnified_about(center, first.scaling, zoom), center, options
            )
            yield attempt
            if attempt.claim.status is Status.OPTIMAL:
                last = attempt

    def _magnified_about(
        self, center: Array, scaling: Scaling, zoom: float
    ) -> tuple[Program, Scaling]:
        """Return the program with its origin at `center`, and a scaling that magnifies it.

        No variable's unit costs more than the whole objective, or exceeds the width of its bounds.
        """
        program, moved = self._program, self._program.about(center)
        columns = scaling.columns
        worth = max(
            abs(moved.constant), float(np.abs(moved.q) @ np.abs(center)), self._negligible_gap
        )
        columns = np.minimum(np.maximum(columns, np.abs(center)), steps_costing(moved, worth))
        width = program.upper - program.lower
        columns = np.where(width > 0, np.minimum(columns, width), columns)
        # Far bounds, magnified, would pass for none. The proof is against the true ones.
        reach = _CORRECTION_RANGE * zoom * columns
        lower, upper = np.maximum(moved.lower, -reach), np.minimum(moved.upper, reach)
        moved = replace(moved, lower=lower, upper=upper) if zoom < 1 else moved
        return moved, Scaling.by_columns(moved, zoom * columns)

    def _highs(self, program: Program, scaling: Scaling, center: Array | None = None) -> _Try:
        self.highs = Highs(scaling.apply(program), self._settings, scaling.cost, self.highs)
        claim = self.highs.run()
        return _Try(_shifted(scaling.undo(claim), center), "HiGHS", scaling, center)

    def _clarabel(
        self, program: Program, scaling: Scaling, center: Array | None, defaults: Options
    ) -> _Try:
        claim = Clarabel(scaling.apply(program), self._settings, defaults).run()
        return _Try(_shifted(scaling.undo(claim), center), "Clarabel", scaling, center)

    @cached_property
    def _negligible_gap(self) -> float:
        return negligible_gap(self._program, self._balanced)

    def judge(self, attempt: _Try) -> Result | None:
        """Return an optimal result if the try's point is feasible and duals prove it optimal.

        Otherwise return None, and remember the point and the bound if they are the best so far. An
        optimum that is proved only up to round-off is remembered as the rough optimum.
        """
        program, claim = self._program, attempt.claim
        if claim.x is None:
            return None
        raw = program.clipped(claim.x)
        if self.preview is not None and claim.status is Status.OPTIMAL:
            self.preview(raw)
        scales = partial(self._scales, attempt)
        x = tidied(program, raw, self._check, scales)
        if x is None:
            return None
        objective = program.objective(x)
        relative, absolute = self._settings.gaps(integer=False)
        allowed = max(relative * abs(objective), absolute)
        moved = 0.0 if x is raw else program.rise(raw, x)
        is_far = np.maximum.reduce(np.abs(x)) > _FAR**2
        for duals in self._dual_guesses(attempt, raw):
            if is_far and drowns_objective(program, x, duals):
                continue
            gap = gap_of(program, raw, duals, scales, attempt.center, allowed)
            excess, is_precise = gap + abs(moved), True
            if excess < _WIDEST_USEFUL_GAP * abs(objective):
                self._bound = max(self._bound, objective - excess)
            if excess > allowed:
                # An optimum at zero leaves no relative gap. Allow for round-off, which a
                # magnified try can mostly remove.
                noise = noise_in_objective(program, x, duals)
                is_fine = (
                    attempt.center is not None
                    and excess <= allowed + self._negligible_gap + noise / 30
                )
                is_precise = is_fine or attempt.solver == "HiGHS"
                excess -= noise + self._negligible_gap
            if excess <= allowed:
                bound = objective - max(gap + moved, 0.0)
                result = Result(Status.OPTIMAL, attempt.solver, x, duals, bound)
                if is_precise and not is_imprecise(program, x):
                    return result
                self.rough = result
                break
        if self._best is None or self._best.x is None or self._is_better(x, self._best.x):
            self._best = Result(Status.FEASIBLE, attempt.solver, x)
        return None

    def _is_better(self, x: Array, other: Array) -> bool:
        """Whether x is the better point.

        An imprecise point owes some of its objective to the rows that it breaks, so any precise one
        beats it.
        """
        program = self._program
        return (is_imprecise(program, x), program.rise(other, x)) < (
            is_imprecise(program, other),
            0,
        )

    def _scales(self, attempt: _Try) -> Array:
        """Guess the variables' sizes. A correction's scaling and the plain one do not tell them."""
        is_balanced = attempt.center is None and not attempt.scaling.is_plain
        return (attempt.scaling if is_balanced else self._balanced).columns

    def _dual_guesses(self, attempt: _Try, x: Array) -> Iterator[Array]:
        """Yield duals to prove x optimal with. Any that lie in the dual cones give a true bound.

        First come the back end's own, then those with zero for the rows that do not bind, and then
        all zeros.
        """
        program, scaling, pattern = self._program, attempt.scaling, self._program.pattern
        if attempt.claim.duals is not None:
            duals = attempt.claim.duals
            if attempt.solver != "Clarabel":  # an interior-point method never leaves them
                duals = in_dual_cones(program, duals)
            yield duals
            depth = pattern.depth(program.slack(x)[0] * scaling.rows)
            idle = depth > pattern.by_block(np.abs(duals) / scaling.rows * scaling.cost)
            yield np.where(idle[pattern.blocks], 0.0, duals)
        yield np.zeros(pattern.height)

    def _prove_no_optimum(self) -> Result | None:
        """Prove the program infeasible or unbounded, by solving auxiliary programs.

        Returns None if neither is proved. It runs at most once in a search.
        """
        if not self._may_prove_no_optimum:
            return None
        self._may_prove_no_optimum, program = False, self._program
        # Of Clarabel's options, only how it factorises suits another objective.
        kept = {k: own for k, own in self._settings.clarabel.items() if k == "direct_solve_method"}
        settings = replace(self._settings.for_inner_solve(), clarabel=kept)
        if self._best is None:
            elastic, origins, signs = loosened(program, 1 / self._balanced.rows)
            least = _Search(elastic, settings, check_of(elastic), may_prove_no_optimum=False).run()
            if least.x is not None:
                if least.duals is not None and least.bound > noise_in_objective(
                    elastic, least.x, least.duals
                ):
                    weights = np.bincount(origins, signs * least.duals, program.pattern.height)
                    return Result(Status.INFEASIBLE, least.solver, None, weights)
                self._start = least.x[:-1]
                self.judge(_Try(Claim(least.status, self._start), least.solver, self._balanced))
        rays = recession(program, self._balanced.columns)
        ray = _Search(rays, settings, check_of(rays, 1e-9), may_prove_no_optimum=False).run()
        if ray.x is None or -rays.q @ ray.x <= 1e-5 * (np.abs(rays.q) @ np.abs(ray.x)):
            return None
        status = Status.INFEASIBLE_OR_UNBOUNDED if self._best is None else Status.UNBOUNDED
        return Result(status, ray.solver)


def first_results(
    program: Program,
    settings: Settings,
    check: Check,
    preview: Callable[[Array], None],
    most_tries: int,
) -> Iterator[Result]:
    """Yield what a few tries find, for a caller who judges each, and has another way if none do."""
    if (program.lower > program.upper).any() or not program.pattern.width:
        return iter([Continuous().solve(program, settings, check)])
    search = _Search(program, settings, check)
    search.preview = preview
    return search.results(most_tries)


def proved(
    program: Program, settings: Settings, check: Check, claim: Claim, solver: str, sizes: Array
) -> Result | None:
    """Return an optimal result if a point and duals that were found elsewhere pass the proof.

    `sizes` guesses the variables' sizes.
    """
    search = _Search(program, settings, check)
    return search.judge(_Try(claim, solver, Scaling.by_columns(program, sizes))) or search.rough


def negligible_gap(program: Program, balanced: Scaling) -> float:
    """Return a gap that counts as none, for an optimum of zero, which has no relative gap."""
    return 1e-9 * min(typical_cost(program, balanced.columns), 1.0)


def _shifted(claim: Claim, center: Array | None) -> Claim:
    """Move a correction's point back to the program's own origin."""
    return claim if center is None or claim.x is None else claim._replace(x=center + claim.x)
