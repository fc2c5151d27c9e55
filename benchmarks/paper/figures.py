"""The paper's figures, with this library's own methods on the same axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

from pyomo_ddcc import methods, min_samples
from pyomo_ddcc.examples import betting

from .bettors import BETTORS, FIXED_P, PER_SAMPLE
from .study import BY_HAND

_OURS = ["support_free", "calibrate"]
_GROUPS = {
    "moment_methods": ["plug_in", "Calafiore and El Ghaoui", "sampled_chebyshev", *_OURS],
    "other_methods": ["Delage and Ye", "Yanikoglu and den Hertog", "Hong et al.", *_OURS],
    "fixed_p": [f"p = {p}" for p in FIXED_P],
}
_COLOURS = {name: f"C{i % 10}" for i, name in enumerate(list(BETTORS)[1:])}
_COLOURS |= {"covariance": "black", BY_HAND: "grey"}
_COLOURS |= dict(zip(PER_SAMPLE, ["navy", "deeppink", "darkgreen"]))


def figures(rewards: pd.DataFrame, times: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    yield (
        "constants",
        _constants(
            methods.Covariance,
            {
                r"$\kappa\sqrt{\phi}$": lambda phi, kappa: kappa * np.sqrt(phi),
                r"$\kappa - 1$": lambda phi, kappa: kappa - 1,
                r"$\phi$": lambda phi, kappa: phi,
            },
        ),
    )
    yield (
        "constants_independent",
        _constants(
            methods.IndependentMean,
            {r"$\sqrt{\nu}$": lambda phi, nu: np.sqrt(nu), r"$\phi$": lambda phi, nu: phi},
        ),
    )
    yield "multipliers", _multipliers()
    for name, group in _GROUPS.items():
        yield name, _rewards(rewards, ["covariance", *group], optimum="calibrate" in group)
    yield "step_time", _times(times)


def per_sample(rewards: pd.DataFrame) -> Figure:
    figure = _rewards(rewards, ["covariance", *PER_SAMPLE], optimum=False)
    figure.suptitle("Reward and violation of the methods with a row for each sample")
    return figure


def times_by_method(times: pd.DataFrame) -> Figure:
    figure = Figure((9, 4), layout="constrained")
    ax = figure.subplots()
    for name, column in times.items():
        ax.loglog(column, "o-", color=_COLOURS[name], markersize=4, label=name)
    ax.set(title="The time for a step, by method", xlabel="samples N", ylabel="milliseconds")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _panels(count: int) -> tuple[Figure, Any]:
    figure = Figure((max(7, min(11, 5 * count)), 4), layout="constrained")
    return figure, figure.subplots(1, count)


def _constants(kind: Any, panels: dict[str, Any]) -> Figure:
    figure, axes = _panels(len(panels))
    for p in (None, *FIXED_P):
        counts = np.geomspace(min_samples(0.1, kind(p)), 1e7, 400).round().astype(int)
        constants = np.array([kind(p).constants(int(count), 0.1) for count in counts]).T
        name = "covariance" if p is None else f"p = {p}"
        for ax, (label, value) in zip(axes, panels.items()):
            shown = "corollary" if p is None else name
            ax.loglog(counts, value(*constants), color=_COLOURS[name], label=shown)
            ax.set(xlabel="samples N", ylabel=label)
    for ax in axes:
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-5), top=10)
    axes[-1].legend(title="alpha = 0.1")
    return figure


def _multipliers() -> Figure:
    figure, ax = _panels(1)
    alpha = np.geomspace(0.005, 0.5, 200)
    ax.semilogx(alpha, np.sqrt(1 / alpha - 1), label="general")
    ax.semilogx(alpha, np.sqrt(-np.log(alpha) / 2), label="independent (of the interval's width)")
    ax.semilogx(alpha, norm.isf(alpha), label="Gaussian")
    ax.set(xlabel="alpha", ylabel="multiplier")
    ax.legend()
    return figure


def _rewards(rewards: pd.DataFrame, names: list[str], optimum: bool) -> Figure:
    """A line starts where most training sets have enough samples for the method."""
    figure, (left, middle, right) = _panels(3)
    for name in names:
        rows = rewards.loc[name]
        rows = rows[(rows["bets"] > 0.5).cummax()]
        style = {"color": _COLOURS[name], "marker": "o", "markersize": 3}
        left.plot(rows.index, rows["reward"], label=name, **style)
        middle.plot(rows.index, rows["violation"], **style)
        right.plot(rows.index, rows["worst"], **style)
    if optimum:
        left.axhline(betting.exact_optimum(), color="grey", linestyle=":", label="exact optimum")
        left.set_yscale("log")
    right.axhline(betting.ALPHA, color="grey", linestyle="--", label="alpha")
    middle.axhline(betting.ALPHA, color="grey", linestyle="--")
    middle.set(xscale="log", xlabel="samples N", ylabel="mean violation")
    left.set(xscale="log", xlabel="samples N", ylabel="mean reward")
    right.set(xscale="log", xlabel="samples N", ylabel="worst violation")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _times(times: pd.DataFrame) -> Figure:
    figure, ax = _panels(1)
    smooth = times.rolling(max(len(times) // 50, 1), center=True, min_periods=1).median()
    for name in smooth:
        ax.semilogy(smooth.index, smooth[name], color=_COLOURS[name], label=name)
    ax.set(xlabel="samples N", ylabel="milliseconds a step")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
