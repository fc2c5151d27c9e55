"""The section on the limits whose margins cost the most."""

import numpy as np
import pandas as pd

from .._analysis.display import clipped, is_binding
from .._components.block import ChanceConstraintData, inequalities_of
from .._components.certificate import Finding
from .layout import Part, Section, Table, amount
from .violations import MOST_SHOWN

_MARGIN = "A limit's margin is the room that the plan keeps for the errors, in the limit's units."


def dearest_limits(
    blocks: list[ChanceConstraintData],
    found: list[Finding],
    duals: list[list[float]],
    objective: float,
) -> tuple[pd.DataFrame, Section]:
    """Return the limits that bind, with their `margin` and `cost`, and the section on them.

    Without duals the cost is NaN, and the limits with the least room are taken.
    """
    records = [
        (block, place, room.margin, room.slack, abs(dual))
        for block, finding, own in zip(blocks, found, duals)
        for place, (room, dual) in enumerate(zip(finding.rooms, own))
        if room.margin > 0
    ]
    table = pd.DataFrame(records, columns=["block", "place", "margin", "slack", "dual"])
    table = table.astype({"margin": float, "slack": float, "dual": float})
    table["cost"] = table["margin"] * table["dual"]
    if has_prices := bool(table["dual"].notna().any()):
        round_off = max(1e-4 * table["cost"].max(), 1e-8 * abs(objective))
        table = table[is_binding(table) & (table["cost"] > round_off)]
        order = -table["cost"]
    else:
        table = table[table["margin"] > 1e-6 * table["margin"].max()]
        order = (table["slack"] / table["margin"]).clip(lower=1e-4)
    shown = table.iloc[np.lexsort((-table["margin"], order))[:MOST_SHOWN]]
    shown = shown.set_axis(list(map(_label, shown["block"], shown["place"])))
    parts = _priced(shown, len(table)) if has_prices else _unpriced(shown)
    if shown.empty:
        parts = ["No limit's margin is known to add to the cost."]
    return shown[["margin", "cost"]], Section("Dearest limits", parts)


def _label(block: ChanceConstraintData, place: int) -> str:
    rows = inequalities_of(block)
    return block.name if len(rows) == 1 else f"{block.name}: {clipped(str(rows[place]), 100)}"


def _priced(shown: pd.DataFrame, total: int) -> list[Part]:
    rows = [
        (name, *map(amount, own)) for name, *own in shown[["margin", "dual", "cost"]].itertuples()
    ]
    more = f" These are the {len(rows)} dearest of {total:,} that bind." * (total > len(rows))
    return [
        f"{_MARGIN} The price is what one unit less of it would save. Their product is a first "
        f"estimate of the margin's cost, and these need not add up to the difference above.{more}",
        Table(("Limit", "Margin", "Price", "Cost"), rows),
    ]


def _unpriced(shown: pd.DataFrame) -> list[Part]:
    rows = [
        (name, amount(margin), amount(slack * (abs(slack) > 1e-4 * margin)))
        for name, margin, slack in shown[["margin", "slack"]].itertuples()
    ]
    return [
        f"{_MARGIN} No prices are known for this plan, so these are the "
        "limits with the least room left beyond their margins.",
        Table(("Limit", "Margin", "Room left"), rows),
    ]
