"""Tracking the draws that lie outside `within` or the support, in order to warn of them.

Safe decisions rely on those limits, so such a draw can violate even a safe decision.
"""

import math
from typing import NamedTuple

import numpy as np

from .._components.advice import too_many_outside
from .._stats.regions import Region
from .._stats.store import Store
from .._types import Array, Labels

_WITHIN, _SUPPORT = "`within`", "the support"


class Outside(NamedTuple):
    """How many draws lay outside a limit, how far the farthest did, and where, in words."""

    draws: int
    distance: float
    where: str

    def joined(self, other: "Outside | None") -> "Outside":
        """Return the total of both counts, with the farther of the two distances."""
        if other is None:
            return self
        farthest = self if self.distance >= other.distance else other
        return farthest._replace(draws=self.draws + other.draws)

    def is_worth_a_warning(self, before: "Outside | None") -> bool:
        """Whether this is the first such draw, or the distance has passed another power of two."""
        return before is None or math.frexp(self.distance)[1] > math.frexp(before.distance)[1]


#: The key is the vector's name and the limit, which is `_WITHIN` or `_SUPPORT`.
OutsideByLimit = dict[tuple[str, str], Outside]


def with_outside_draws(
    known: OutsideByLimit, name: str, rows: Array, boxes: list[Region | None], store: Store
) -> OutsideByLimit:
    """Return `known` with those of the rows added that lie outside the limits of vector `name`.

    `boxes` has the `within` of each row's decision. `store` already holds the rows.
    """
    limits = [(_WITHIN, box, rows[i : i + 1]) for i, box in enumerate(boxes) if box is not None]
    is_declared = store.region is not None and not store.policy.learns
    if is_declared and (not store.epsilon or too_many_outside(store, store.epsilon)):
        assert store.region is not None
        limits.append((_SUPPORT, store.region, rows))
    for limit, region, own in limits:
        if found := _outside(region, own, store.labels):
            known = {**known, (name, limit): found.joined(known.get((name, limit)))}
    return known


def _outside(region: Region, rows: Array, labels: Labels) -> Outside | None:
    """Describe the rows that lie outside the region, or return None if none does."""
    beyond = region.beyond_range(rows)
    is_out = np.asarray(beyond.any(axis=1))
    if region.kind != "box":
        complete = ~np.isnan(rows).any(axis=1)
        is_out[complete] |= ~region.contains(rows[complete])
    if not is_out.any():
        return None
    if not beyond.any():
        distance = _distances(region, rows[is_out]).max()
        return Outside(int(is_out.sum()), float(distance), "beyond its edge, seen from its centre")
    low, high = region.ranges
    gaps = np.where(beyond, np.maximum(low - rows, rows - high), 0)
    row, entry = np.unravel_index(gaps.argmax(), gaps.shape)
    side = "below the lower" if rows[row, entry] < low[entry] else "above the upper"
    return Outside(int(is_out.sum()), float(gaps.max()), f"{side} limit of {labels[entry]!r}")


def _distances(region: Region, rows: Array) -> Array:
    """Return each row's distance to the region's edge, along the line to its centre."""
    rays, inside = rows - region.center, np.zeros(len(rows))
    for halvings in range(1, 31):
        trial = inside + 0.5**halvings
        inside = np.where(region.contains(region.center + trial[:, None] * rays), trial, inside)
    return (1 - inside) * np.linalg.norm(rays, axis=1)


def advice_on(key: tuple[str, str], outside: Outside) -> str:
    """Return the warning for the draws that lay outside one limit of one vector."""
    name, limit = key
    return (
        f"draws of '{name}' lie outside {limit}, {outside.draws} so far, by up to "
        f"{outside.distance:.4g} ({outside.where}). Decisions count on that limit, so such a draw "
        "can violate even the safest one, and a ledger then pays for the worst case to make up for "
        f"it. Widen {limit} by at least that much, or correct the draws."
    )
