"""Deciding, before the model is touched, what each inequality will become."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from pyomo.core.base.block import BlockData

from .._components.advice import advise
from .._components.block import ChanceConstraintData, title_of
from .._components.inventory import disjuncts_around
from .._components.nodes import leaves
from .._components.requests import Request, Row, needs_binaries
from .._components.sizes import Gauge, unit_of
from .._errors import DDCCError, about, listing
from ..methods._base import traits_of
from .big_m import largest_excess, unbounded
from .counting import Count, count_for
from .curvature import curvature
from .limits import PYOMO_TERMS, refuse_beyond
from .template import Shape, shape_of
from .units import any_has_units, refuse_inconsistent

# Cones are written in thousandths of the row's natural size. Solvers' absolute tolerances then
# stay harmless after squaring.
_UNITS_PER_SIZE = 1000


@dataclass(eq=False)
class RowPlan:
    """What one inequality will become.

    Attributes:
        shape: The layout of its bound, which selects a template.
        scale: The number that its rows are divided by.
        signs: Each coefficient's sign if that is sure and of use, or else 0.
        convex: Whether its rows are provably convex.
        multiplier: A factor on its margin.
    """

    row: Row
    shape: Shape
    scale: float
    signs: tuple[int, ...]
    # For a nonlinear coefficient's stand-in v: +1 for v >= g, -1 for v <= g, 0 for v == g.
    stand_ins: dict[int, int]
    convex: bool
    multiplier: float = 1.0
    has_units: bool = False
    is_switched: bool = False  # its constraint is in a disjunct, and bounds give it a big-M
    count: Count | None = None  # of its constraint, if that is written with binaries

    @property
    def follows_samples(self) -> bool:
        """Whether new samples can change the number of its rows."""
        if self.count is None and self.row.inequality.has_constant_g:
            return False
        return bool(self.shape.points) or traits_of(self.row.request.method).chooses

    @property
    def has_cone(self) -> bool:
        is_round = self.shape.factor or self.shape.region == "ellipsoid"
        return bool(is_round) and not self.row.inequality.has_constant_g


def plan_rows(rows: list[Row]) -> list[RowPlan]:
    """Plan each row. Every error that the rows can cause is raised here, so writing is safe."""
    gauge = Gauge()
    shapes: dict[Request, Shape] = {}
    sizes: dict[Request, list[tuple[RowPlan, list[float], float]]] = {}
    plans, total, largest = [], 0, (0, "")
    for row in rows:
        block, inequality, request = row
        if request not in shapes:
            shapes[request] = shape_of(request.fit().bound)
        plan = RowPlan(row, shapes[request], 1.0, (), {}, True)
        with about(title_of, block):
            refuse_inconsistent(inequality)
            sizes.setdefault(request, []).append((plan, *_inspect(plan, gauge)))
        if not inequality.has_constant_g:
            total += plan.shape.nonzeros
            largest = max(largest, (plan.shape.nonzeros, request.title))
        plans.append(plan)
    refuse_beyond(PYOMO_TERMS, total, largest[1])
    for block, group in groupby(plans, lambda plan: plan.row.block):
        own = list(group)
        if traits_of(own[0].row.request.method).by_binaries:
            _plan_count(block, own)
        if disjuncts := disjuncts_around(block):
            _plan_switch(own, disjuncts[0])
    if any_has_units([*gauge.reader.variables, *gauge.reader.inputs.values()]):
        for plan in plans:
            plan.has_units = True
    for request, members in sizes.items():
        alike, g_sizes, constants = zip(*members)
        mean, std = request.spread()
        unit = unit_of(mean, std, np.array(g_sizes), np.array(constants))
        # A power of two is exact, and lets rows of like size share their parameters.
        for plan, scale in zip(alike, (2 ** np.round(np.log2(unit / _UNITS_PER_SIZE))).tolist()):
            plan.scale = scale
    return plans


def _plan_switch(plans: list[RowPlan], disjunct: BlockData) -> None:
    """Let the disjunct's binary switch a constraint's rows, if bounds give them all a big-M.

    Otherwise the limits stay in the disjunct, where the user may give a big-M.
    """
    open_rows = [plan.row for plan in plans if largest_excess(plan.row) == math.inf]
    if open_rows and not disjunct.active:  # it has been transformed already
        raise unbounded(open_rows[0])
    for plan in plans:
        plan.is_switched = not open_rows


def _plan_count(block: ChanceConstraintData, plans: list[RowPlan]) -> None:
    """Give the plans of a constraint under `saa` their `Count`, if it needs binaries."""
    if needs_binaries([block], plans[0].row.request.method):
        with about(title_of, block):
            if disjuncts_around(block):
                raise DDCCError("method 'saa' cannot be in a disjunct. Use another method there.")
            count = count_for([plan.row for plan in plans])
        for plan in plans:
            plan.count = count


def _inspect(plan: RowPlan, gauge: Gauge) -> tuple[list[float], float]:
    """Fill in signs and curvature, and return the sizes of g and h's constant."""
    inequality = plan.row.inequality
    signs: list[int] = []
    sizes = np.abs(inequality.g_now()).tolist() if inequality.is_numeric else []
    uses_signs = plan.shape.region == "box" and not plan.shape.has_cap
    for i, part in enumerate([] if inequality.is_numeric else inequality.g):
        terms = gauge.terms(part)
        # A parameter or a named expression may be given another sign later.
        settled = uses_signs and not (gauge.reader.saw_input or inequality.named)
        signs.append(gauge.sign(terms) if settled else 0)
        sizes.append(gauge.size(terms))
        if terms is None:
            proved = curvature(part)
            side = _entry_sign(plan.row, i)
            if not ((side > 0 and proved.convex) or (side < 0 and proved.concave)):
                side = 0
                plan.convex &= proved.convex and proved.concave
            plan.stand_ins[i] = side
    plan.signs = tuple(signs)
    h_terms = gauge.terms(inequality.h)
    if h_terms is None:
        plan.convex &= curvature(inequality.h).convex
    if h_terms is None or plan.stand_ins:  # the gauge stopped short of some leaves
        plan.has_units = any_has_units(leaves(*inequality.parts()))
    constant = (h_terms or {}).get(0, 0.0)
    if not math.isfinite(sum(sizes)) or math.isnan(constant):
        raise DDCCError("a coefficient is NaN or infinite. Check its parameters.")
    return sizes, constant if math.isfinite(constant) else 0.0


def _entry_sign(row: Row, i: int) -> int:
    """Return the i-th entry's sign if it is sure for every draw that is covered, or else 0."""
    request = row.request
    store = request.store
    if store.region is None or store.policy.learns or request.directions or request.pilot:
        return 0
    if request.fit().epsilon and not request.fit().method.support:
        return 0
    low, high = (end[request.entries[i]] for end in store.region.ranges)
    return 1 if low >= 0 else -1 if high <= 0 else 0


def advise_on_convexity(model: BlockData, plans: list[RowPlan]) -> None:
    """Warn if any of the planned rows is not provably convex."""
    if names := [plan.row.block.name for plan in plans if not plan.convex]:
        advise(
            model,
            "nonconvex",
            f"The reformulation of {listing(dict.fromkeys(names))} is not convex, or not provably "
            "so. A feasible point keeps its guarantee, but a local solver may miss the best one. "
            "It is convex if each nonlinear coefficient is convex on an entry whose support is "
            "nonnegative, or concave on a nonpositive one, and the rest is convex.",
        )
