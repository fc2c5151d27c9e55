"""Margins of k standard deviations, where each row's k is a quantile of its own random term.

calibrate and the ledger both steer a model so. The model is solved with `OneDeviation`, and each
row's margin is multiplied by its k.
"""

import numpy as np

from .._stats.regions import Region
from .._stats.summary import Summary
from .._types import Array
from ._base import Method, Statistics, Traits, within_of
from ._bound import Bound


class OneDeviation(Method):
    """A method whose bound is the mean plus one standard deviation."""

    joint = True
    _traits = Traits(assumes_nothing=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(center_within(data.mean, within_of(data)), data.factor, 1.0)


def center_within(mean: Array, within: Region | None) -> Array:
    """Return the mean, moved into the expected box so that a cap never has to widen that box."""
    return mean if within is None else mean.clip(*within.ranges)


def unit_directions(summary: Summary, g: Array, least: Array | float) -> tuple[Array, Array]:
    """Divide each row of g by the standard deviation of its a'g, if that is above `least`.

    Also return for each row whether it was.
    """
    spread = summary.deviations(list(range(g.shape[1])), g)
    varies = spread > least
    return g / np.where(varies, spread, 1)[:, None], varies


def usable(k: Array, has_constant_g: Array, nudge: Array | float) -> Array:
    """Return multipliers just above k, so that samples on the limit hold.

    A negative one becomes 0 unless g is constant, since the row would not be convex.
    """
    k = np.where(has_constant_g, k, np.maximum(k, 0))
    return k + nudge * np.abs(k)
