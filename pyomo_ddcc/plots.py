"""Pictures of a model's chance constraints. They need matplotlib, from the ``plots`` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. None changes the model.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from ._analysis.common import constraints_of, violations
from ._analysis.compare import compare
from ._analysis.evaluate import tables_for
from ._components.block import ChanceConstraintData, alpha_replaced, vector_of
from ._components.loaded import measure_loaded
from ._components.measure import Measured
from ._components.requests import Row, rows_of
from ._errors import DDCCError
from ._solver.outcome import NamedSolver
from ._stats.store import Store
from .methods import Method
from .methods._registry import as_method, checked_alpha, label_of, one_or_several

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["cost_against_risk", "distribution", "margin_against_samples"]


def cost_against_risk(
    model: BlockData,
    alphas: Iterable[float],
    methods: Iterable[str | Method],
    *,
    solver: NamedSolver = "ddcc",
    ax: "Axes | None" = None,
) -> "Axes":
    """The objective under each method, with every constraint at each alpha in turn.

    A method without a guarantee is dashed. One that fails at some alpha leaves a gap there.
    """
    blocks = constraints_of(model, "cost_against_risk", chosen_only=False)
    risks = sorted(map(checked_alpha, alphas))
    listed = one_or_several(methods)
    tables = {}
    for alpha in risks:
        with alpha_replaced(blocks, [alpha] * len(blocks)):
            tables[alpha] = compare(model, listed, solver=solver)
    ax = _axes(ax)
    for name, runs in pd.concat(tables).groupby("method", sort=False):
        ax.plot(risks, runs["objective"], "o-" if runs["guaranteed"].any() else "o--", label=name)
    ax.set(xscale="log", xlabel="alpha, the allowed probability of violation", ylabel="objective")
    ax.set_xticks(risks, [f"{alpha:g}" for alpha in risks])
    ax.tick_params(which="minor", labelbottom=False)
    ax.legend(title="dashed: no guarantee", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def distribution(
    constraint: ChanceConstraintData, samples: object = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A histogram of how far the constraint is beyond its limit, at the loaded solution.

    `samples` are by default the model's own. A joint constraint shows its worst inequality in
    each sample.
    """
    _, points = _at_solution(constraint, "distribution")
    table = tables_for([constraint], samples)[id(vector_of(constraint))]
    excess = np.max([p.random_term(table) + p.h for p in points], axis=0)
    ax = _axes(ax)
    ax.hist(excess, bins=min(60, max(10, len(excess) // 8)), color="tab:blue", alpha=0.7)
    share = violations(points, table) / len(table)
    ax.axvline(0, color="tab:red", label=f"limit: {share:.1%} beyond, alpha {constraint.alpha:g}")
    ax.axvline(excess.mean(), color="black", linestyle=":", label="mean")
    ax.set(title=constraint.name, xlabel="excess over the limit", ylabel="samples")
    ax.legend()
    return ax


def margin_against_samples(
    constraint: ChanceConstraintData,
    methods: Iterable[str | Method],
    counts: Iterable[int] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The margin that each method would ask of the loaded solution, from the first N samples.

    A line starts where its method has enough samples. A joint constraint shows its first random
    inequality.
    """
    rows, points = _at_solution(constraint, "margin_against_samples")
    place = next(i for i, row in enumerate(rows) if row.request.vector is not None)
    store, point = rows[place].request.store, points[place]
    total = len(tables_for([constraint], None)[id(vector_of(constraint))])
    if counts is None:
        counts = np.unique(np.geomspace(min(10, total), total, 30).round().astype(int)).tolist()
    sizes = [count for count in counts if count <= total]
    stores = [Store.of(store.samples[:count], store.policy, advise=False) for count in sizes]
    ax = _axes(ax)
    for method in map(as_method, one_or_several(methods)):
        request = rows_of([constraint], method)[place].request
        request.fit()  # a method that all the samples cannot serve is an error, not a blank
        margins = np.full(len(sizes), np.nan)
        for i, part in enumerate(stores):
            with suppress(DDCCError):
                level = request.fit(part).bound.level(point.g[None])[0]
                margins[i] = level - point.g @ part.whole.mean[point.entries]
        ax.plot(sizes, margins, "-" if method.guarantee else "--", label=label_of(method))
    ax.set(xscale="log", xlabel="samples", ylabel="margin", title=constraint.name)
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.legend(title="dashed: no guarantee")
    return ax


def _at_solution(constraint: ChanceConstraintData, caller: str) -> tuple[list[Row], list[Measured]]:
    if not isinstance(constraint, ChanceConstraintData) or vector_of(constraint) is None:
        raise DDCCError(
            f"{caller}: '{constraint}' is not one chance constraint with random entries. Give one "
            "such as m.safe or m.limit[3]."
        )
    rows = rows_of([constraint])
    return rows, measure_loaded(rows)


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise DDCCError("the plots need matplotlib. Run: pip install matplotlib") from None
    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
