"""Plots of a model's chance constraints. They need matplotlib, from the ``plots`` extra.

Each plot draws on the axes that you give, or on a new figure, and returns the axes. None changes
the model.
"""

import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from ._analysis.compare import compare
from ._analysis.evaluate import SamplesLike, tables_for
from ._components.block import ChanceConstraintData, alpha_replaced, vector_of
from ._components.measure import Measured, count_violations
from ._components.requests import Row, rows_of
from ._components.rewrites import constraints_of
from ._components.solution_record import measure_loaded
from ._errors import DDCCError, listing
from ._ledger.backtest import Backtest
from ._solver.outcome import NamedSolver
from ._solver.pilot import aimed_at
from ._stats.store import Store
from ._uncertainty.derivation import require_linear
from .methods import Method
from .methods._registry import as_method, checked_alpha, label_of, one_or_several

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "colour",
    "cost_against_risk",
    "distribution",
    "margin_against_samples",
    "running_violations",
]

# Methods that are often compared get the colours that are easiest to tell apart.
_COLOURS = {
    "ledger": "#000000",
    "tuned": "#005a32",
    "quantile": "#1f77b4",
    "gaussian": "#ff7f0e",
    "calibrate": "#2ca02c",
    "covariance": "#d62728",
    "support_free": "#9467bd",
    "robust": "#8c564b",
    "learned_ellipsoid": "#e377c2",
    "plug_in": "#17becf",
    "scenario": "#bcbd22",
    "cvar": "#393b79",
    "saa": "#637939",
    "auto": "#7f7f7f",
    "sampled_chebyshev": "#e6b800",
    "independent_mean": "#e7969c",
    "independent_variance": "#bd9e39",
    "hoeffding": "#6baed6",
}
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def cost_against_risk(
    model: BlockData,
    alphas: Iterable[float],
    methods: Iterable[str | Method],
    *,
    solver: NamedSolver = "ddcc",
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the objective against alpha for each method, to show what safety costs.

    The model is solved for each method and alpha, with every chance constraint at that alpha. A
    method without a guarantee is dashed, and one whose guarantee the data put in doubt has hollow
    points. One that fails at some alpha leaves a gap there.

    Args:
        model: A Pyomo model with chance constraints.
        alphas: The allowed probabilities of violation to try, each between 0 and 1.
        methods: The methods, as names or objects. "calibrate" may be one of them.
        solver: The Pyomo solver to use, or its name. The default, "ddcc", is the built-in one.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes, with a line for each method.

    Raises:
        DDCCError: If an alpha is out of range, a method is unknown, or matplotlib is missing.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import plots
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> ax = plots.cost_against_risk(m, [0.05, 0.2], ["quantile", "gaussian"])
        >>> [line.get_label() for line in ax.lines]
        ['quantile', 'gaussian']
    """
    blocks = constraints_of(model, "cost_against_risk", chosen_only=False)
    risks = sorted(map(checked_alpha, alphas))
    listed = one_or_several(methods)
    tables = {}
    for alpha in risks:
        with alpha_replaced(blocks, [alpha] * len(blocks)):
            tables[alpha] = compare(model, listed, solver=solver)
    ax, doubted = _axes(ax), False
    for name, runs in pd.concat(tables).groupby("method", sort=False):
        in_doubt = runs["guarantee"].str.startswith("in doubt").any()
        style = "o-" if in_doubt or runs["guaranteed"].any() else "o--"
        fill = "white" if in_doubt else colour(name)
        ax.plot(risks, runs["objective"], style, label=name, color=colour(name), mfc=fill)
        doubted |= in_doubt
    ax.set_title("How the objective changes with the allowed risk")
    ax.set(xscale="log", xlabel="alpha, the allowed probability of violation", ylabel="objective")
    ax.set_xticks(risks, [f"{alpha:g}" for alpha in risks])
    ax.tick_params(which="minor", labelbottom=False)
    key = "dashed: no guarantee" + ("\nhollow: guarantee in doubt" if doubted else "")
    ax.legend(title=key, handlelength=3, **_BESIDE)
    return ax


def distribution(
    constraint: ChanceConstraintData,
    samples: SamplesLike | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a histogram of how far each sample takes a constraint beyond its limit.

    It uses the loaded solution. Samples to the right of zero violate the constraint. A joint
    constraint shows its worst inequality in each sample.

    Args:
        constraint: One chance constraint of a solved model, such as ``m.safe`` or ``m.limit[3]``.
        samples: A table with a sample in each row. The default is the vector's own samples.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes, with the histogram and lines at the limit and at the mean.

    Raises:
        DDCCError: If `constraint` is not one chance constraint with random entries, if a variable
            has no value, if the samples do not fit the vector, or if matplotlib is missing.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import plots
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> ax = plots.distribution(m.cover, shortfalls[200:])
        >>> ax.lines[0].get_label()
        'the limit: 6.0% fail, 10% allowed'
    """
    _, points = _at_solution(constraint, "distribution")
    table = tables_for([constraint], samples)[id(vector_of(constraint))]
    excess = np.max([p.random_term(table) + p.h for p in points], axis=0)
    ax = _axes(ax)
    ax.hist(excess, bins=min(60, max(10, len(excess) // 8)), color="tab:blue", alpha=0.7)
    share = count_violations([points], [table]).item() / len(table)
    label = f"the limit: {share:.1%} fail, {100 * constraint.alpha:g}% allowed"
    ax.axvline(0, color="tab:red", label=label)
    ax.axvline(excess.mean(), color="black", linestyle=":", label="mean")
    ax.set(xlabel="distance beyond the limit (negative: within it)", ylabel="number of samples")
    ax.set_title(f"How near the samples take '{constraint.name}' to its limit")
    ax.legend(**_BESIDE)
    return ax


def margin_against_samples(
    constraint: ChanceConstraintData,
    methods: Iterable[str | Method],
    counts: Iterable[int] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each method's margin against the number of samples, to show what more data would save.

    The margin is what a method adds to the mean of the random term. It is worked out at the loaded
    solution, from the vector's first N samples. A line starts where its method has enough samples,
    and is dashed if the method has no guarantee. A joint constraint shows its first random
    inequality. Under "tuned" it is as if the pilot had found the loaded solution.

    Args:
        constraint: One chance constraint of a solved model, such as ``m.safe`` or ``m.limit[3]``.
        methods: The methods, as names or objects.
        counts: The values of N. Any above the number of samples are left out. The default is up to
            30 values, from 10 to all of the samples.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes, with a line for each method.

    Raises:
        DDCCError: If `constraint` is not one chance constraint with random entries, if a variable
            has no value, if the samples were not kept, if a method cannot be used even with all of
            them, or if matplotlib is missing.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import plots
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> ax = plots.margin_against_samples(m.cover, ["quantile"], counts=[20, 50, 200])
        >>> ax.lines[0].get_ydata().round(1).tolist()
        [40.0, 38.6, 39.4]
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
        own = rows_of([constraint], method)
        request = own[place].request
        request.fit()  # a method that all the samples cannot serve is an error, not a blank
        margins = np.full(len(sizes), np.nan)
        for i, part in enumerate(stores):
            with suppress(DDCCError):
                request = aimed_at(own, points, part) if request.needs_pilot else request
                level = request.fit(part).bound.level(point.g[None])[0]
                margins[i] = level - point.g @ part.whole.mean[point.entries]
        name, style = label_of(method), "-" if method.guarantee else "--"
        ax.plot(sizes, margins, style, label=name, color=colour(name))
    ax.set(xscale="log", xlabel="samples", ylabel="margin")
    ax.set_title(f"The margin of '{constraint.name}', by the number of samples")
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.legend(title="dashed: no guarantee", **_BESIDE)
    return ax


def running_violations(
    result: Backtest, constraint: str | None = None, *, axes: "Sequence[Axes] | None" = None
) -> "tuple[Axes, Axes]":
    """Plot each method's cumulative violations in a backtest, beside its mean objective.

    The dotted line is what alpha allows: alpha times the number of steps. A ledger may run ahead of
    it by its burst, until its horizon.

    Args:
        result: What :func:`~pyomo_ddcc.backtest` returned.
        constraint: The name of the constraint to show, such as "limit[3]". By default each method
            shows its worst one.
        axes: Two matplotlib axes, for the violations and for the objective. By default a new figure
            is made.

    Returns:
        The two matplotlib axes, in that order.

    Raises:
        DDCCError: If `result` is not from a backtest, if it has no such constraint, or if
            matplotlib is missing.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import backtest, plots
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> result = backtest(m, shortfalls[200:210], ["quantile"], progress=False)
        >>> violations, objective = plots.running_violations(result)
        >>> violations.get_title()
        "Violations of 'cover', cumulative"
    """
    if not isinstance(result, Backtest):
        raise DDCCError("running_violations: give it the result of backtest.")
    if constraint is not None and str(constraint) not in result.alphas:
        raise DDCCError(
            f"running_violations: no constraint '{constraint}'. Give one of "
            f"{listing(result.alphas.index)}."
        )
    left, right = _figure(10).subplots(1, 2, width_ratios=(3, 1)) if axes is None else axes
    shown = {m: str(constraint or worst) for m, worst in result.summary["constraint"].items()}
    names = list(dict.fromkeys(shown.values()))
    for method, name in shown.items():
        failed = result.excess.loc[method][name] != 0
        counts = np.arange(1, len(failed) + 1)
        times = failed.index if isinstance(failed.index, pd.DatetimeIndex) else counts
        line_name = f"{method}, {name}" if len(names) > 1 else method
        label = f"{line_name}: {failed.mean():.1%}"
        left.plot(times, failed.cumsum().to_numpy(), label=label, color=colour(method))
    for alpha in result.alphas[names].unique():
        left.plot(times, alpha * counts, ":", color="grey", label=f"allowed: {100 * alpha:g}%")
    if times is counts:
        left.set_xlabel("step")
    else:
        from matplotlib.dates import ConciseDateFormatter

        left.xaxis.set_major_formatter(ConciseDateFormatter(left.xaxis.get_major_locator()))
    subject = f"'{names[0]}'" if len(names) == 1 else "each method's worst constraint"
    left.set(title=f"Violations of {subject}, cumulative", ylabel="violations")
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
    colours = list(map(colour, shown))
    bars = right.barh(list(shown), result.summary["objective"], color=colours)
    right.bar_label(bars, fmt="{:,.6g}", padding=3)
    right.margins(x=0.5)
    right.invert_yaxis()
    right.set(title="Mean objective", xticks=[])
    return left, right


def colour(method: str) -> str:
    """Return the colour that every plot gives a method, so that your own plots can match.

    Args:
        method: The method's label, as in the index of :func:`~pyomo_ddcc.compare`. Any other text
            gets a colour too, and always the same one.

    Returns:
        The colour in hexadecimal, as matplotlib takes it.

    Example:
        >>> from pyomo_ddcc import plots
        >>> plots.colour("quantile")
        '#1f77b4'
    """
    return _COLOURS.get(method) or f"#{zlib.crc32(method.encode()) & 0xBFBFBF:06x}"


def _at_solution(constraint: ChanceConstraintData, caller: str) -> tuple[list[Row], list[Measured]]:
    """Return the constraint's rows, and their numbers at the loaded solution."""
    if not isinstance(constraint, ChanceConstraintData) or vector_of(constraint) is None:
        raise DDCCError(
            f"{caller}: '{constraint}' is not one chance constraint with random entries. Give one "
            "such as m.safe or m.limit[3]."
        )
    rows = rows_of([constraint])
    require_linear(constraint.model(), caller)
    return rows, measure_loaded(rows)


def _axes(ax: "Axes | None") -> "Axes":
    return _figure(8).subplots() if ax is None else ax


def _figure(width: float) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise DDCCError("the plots need matplotlib. Run: pip install matplotlib") from None
    return pyplot.figure(figsize=(width, 4), layout="constrained")
