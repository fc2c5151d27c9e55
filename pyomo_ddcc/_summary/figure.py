"""The summary's figure, as an image that needs no file of its own."""

import base64
import io
import warnings
from typing import TYPE_CHECKING

import pandas as pd

from .._analysis.display import clipped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Names stay text, which the browser draws, and a dollar sign in one starts no formula.
_STYLE = {"svg.fonttype": "none", "text.parse_math": False, "text.usetex": False, "font.size": 10}
_BARS, _LIMIT = "#4c78a8", "#c2410c"


def image_of(dearest: pd.DataFrame, tested: pd.DataFrame | None) -> str | None:
    """Return the figure as a data address, or None without matplotlib or anything to show."""
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        return None
    both = [(_draw_tested, tested), (_draw_dearest, dearest)]
    panels = [(draw, table) for draw, table in both if table is not None and len(table)]
    if not panels:
        return None
    heights, data = [len(table) + 1 for _, table in panels], io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure((8, 0.26 * sum(heights) + 0.9 * len(panels)), layout="constrained")
        grid = {"height_ratios": heights, "hspace": 0.12}
        axes = figure.subplots(len(panels), squeeze=False, gridspec_kw=grid)[:, 0]
        for ax, (draw, table) in zip(axes, panels):
            draw(ax, table)
            names = [clipped("".join(filter(str.isprintable, name)), 44) for name in table.index]
            ax.set_yticks(range(len(table)), names)
            ax.set_ylim(len(table), -1)
            ax.spines[["top", "right"]].set_visible(False)
        figure.savefig(data, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(data.getvalue()).decode()}"


def _draw_tested(ax: "Axes", table: pd.DataFrame) -> None:
    places, shares = range(len(table)), 100 * table
    ax.barh(places, shares["violation"], 0.6, color=_BARS)
    ax.hlines(places, shares["lower"], shares["upper"], "black", label="95% interval")
    ax.plot(shares["alpha"], places, "|", color=_LIMIT, ms=16, mew=2.5, label="allowed")
    ax.set(title="Limits that failed most often", xlabel="% of the test samples")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_dearest(ax: "Axes", table: pd.DataFrame) -> None:
    has_prices = table["cost"].notna().all()
    ax.barh(range(len(table)), table["cost" if has_prices else "margin"], 0.6, color=_BARS)
    ax.set_title("Dearest limits" if has_prices else "Limits with the least room")
    ax.set_xlabel("margin times price" if has_prices else "margin")
