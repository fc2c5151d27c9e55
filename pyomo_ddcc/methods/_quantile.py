"""The method `quantile`, for random terms whose coefficients have a known direction."""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from .._errors import DDCCError, about
from .._stats.regions import Region
from .._stats.summary import columns_of
from .._types import Array
from ._base import Method, Statistics, Traits
from ._bound import RowBound
from ._guarantee import Guarantee, Kind
from ._held_out import Confidence, checked_confidence, held_out_test, least_held_out
from ._ranks import order_statistic

_CHUNK = 2**22  # the most values of a'g that are held at once
_MANY_ROWS = 100


class Line(NamedTuple):
    """A random term a'g whose g is a multiple of `direction`.

    The multiple is at least zero, unless the line is two-sided. Each side needs a limit of its own.
    """

    entries: tuple[int, ...]
    direction: tuple[float, ...]
    is_two_sided: bool


@dataclass(frozen=True)
class Quantile(Method):
    """Takes the limit from the sorted samples, so that about alpha of them lie beyond it.

    It is guaranteed, needs no support, and needs about 1 / alpha samples. The coefficients of the
    random entries have to be constants, or constants times one expression. Its name is "quantile".

    Args:
        confidence: The probability, over the samples that you might have had, that the solution's
            true violation is at most alpha. The default, None, bounds the violation on average over
            those samples, which is cheaper.

    Raises:
        DDCCError: If `confidence` is not strictly between 0 and 1; or when a model is solved, if
            the coefficients are of another form or the samples are too few.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=methods.Quantile(confidence=0.95)
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        9.1
    """

    confidence: float | None = None

    name = "quantile"
    joint = True
    _traits = Traits(Guarantee.of(Kind.MEAN), along_lines=True, covers_a_set=True)

    def __post_init__(self) -> None:
        with about("Quantile"):
            checked_confidence(self.confidence)

    def _promise(self) -> Guarantee:
        if not isinstance(confidence := self._confidence(1), float):
            return super()._promise()
        return Guarantee.of(Kind.CONFIDENCE, confidence)

    def _confidence(self, parts: int) -> Confidence:
        """Return the confidence that each of several statements needs for all to hold together."""
        confidence = checked_confidence(self.confidence)
        return 1 - (1 - confidence) / parts if isinstance(confidence, float) else "mean"

    def min_samples(self, alpha: float, dimension: int) -> int:
        return least_held_out(alpha, self._confidence(1))

    def bound(self, data: Statistics, alpha: float) -> NoReturn:
        """Raise a DDCCError, since `data` and `alpha` alone do not settle this method's bound."""
        raise DDCCError("method 'quantile' has a bound only along a known direction.")


def least_for_sides(method: Quantile, alpha: float, sides: int) -> int:
    """Return the fewest samples for a constraint with so many sides."""
    if _splits_alpha(sides):
        return least_held_out(alpha / sides, method._confidence(sides))
    return max(2 * method.min_samples(alpha, 1), 4)


def _splits_alpha(sides: int) -> bool:
    """Tell whether to share alpha equally among the sides.

    Two sides are mostly those of a range. They cannot fail together, so sharing wastes nothing.
    """
    return sides <= 2


def count_sides(lines: tuple[Line, ...]) -> int:
    """Count the limits that the lines need: two for a two-sided line, and else one."""
    return sum(1 + line.is_two_sided for line in lines)


def quantile_bounds(
    method: Quantile, samples: Array, lines: tuple[Line, ...], alpha: float, within: Region | None
) -> tuple[list[RowBound], float]:
    """Return a bound for each line, such that all hold together, and each side's risk."""
    sides = [(line, sign) for line in lines for sign in ((1, -1) if line.is_two_sided else (1,))]
    values = np.array([sign * samples[:, line.entries] @ line.direction for line, sign in sides])
    if _splits_alpha(len(sides)):
        alpha /= len(sides)
        limits = _passing_limit(values, alpha, method._confidence(len(sides)))
    else:
        limits = _joint_limits(values, alpha, method._confidence(1))
    if within is not None:
        worst = [
            within.restrict(list(line.entries)).worst(sign * np.array([line.direction]))[0]
            for line, sign in sides
        ]
        limits = np.minimum(limits, worst)
    found = iter(limits.tolist())
    return [
        _along(line, next(found), next(found) if line.is_two_sided else None) for line in lines
    ], alpha


@dataclass(slots=True, eq=False)
class QuantileBound(RowBound):
    """The bound for any constant g: the sample of a'g that has `above` others above it."""

    samples: Array | None = None
    above: int = 0

    def level(self, g: Array, multiplier: Array | float = 1.0, part: Array | None = None) -> Array:
        assert self.samples is not None
        distinct, source, scale = _up_to_scale(g)
        ends = np.empty((2, len(distinct)))
        step = max(_CHUNK // len(self.samples), 1)
        for first in range(0, len(distinct), step):
            values = g[distinct[first : first + step]] @ self.samples.T
            places = [self.above, values.shape[1] - 1 - self.above]
            values.partition(places, axis=1)
            ends[:, first : first + step] = values[:, places].T
        level = scale * ends[(scale > 0).astype(int), source]
        return level if self.cap is None else np.minimum(level, self.cap.worst(g))


def any_quantile(
    method: Quantile, samples: Array, entries: list[int], alpha: float, within: Region | None
) -> QuantileBound:
    """Return the bound for any single inequality that has constant coefficients on the entries."""
    above = held_out_test(len(samples), alpha, method._confidence(1)).allowed
    cap = within and within.restrict(entries)
    own = columns_of(samples, entries)
    return QuantileBound(np.zeros(len(entries)), cap=cap, samples=own, above=above)


def _up_to_scale(g: Array) -> tuple[Array, Array, Array]:
    """Find rows of g of which all are multiples, as the two sides of a range are of each other.

    Returns those rows, and for each row of g its place among them and its factor.
    """
    own = np.arange(len(g))
    if len(g) < _MANY_ROWS:
        return own, own, np.ones(len(g))
    probes = g @ np.random.default_rng(0).normal(size=(g.shape[1], 3))
    with np.errstate(all="ignore"):
        keys = (probes[:, 1:] / probes[:, :1]).astype(np.float32)
        _, first, source = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        source = first[source.ravel()]
        scale = probes[:, 0] / probes[source, 0]
        gaps = np.abs(probes - scale[:, None] * probes[source]).max(axis=1)
    is_multiple = gaps <= 1e-12 * np.abs(probes).max(axis=1)
    distinct, places = np.unique(np.where(is_multiple, source, own), return_inverse=True)
    return distinct, places, np.where(is_multiple, scale, 1.0)


def _passing_limit(values: Array, alpha: float, confidence: Confidence) -> Array:
    """Return for each row of values the lowest limit that passes the held-out test."""
    return order_statistic(values, held_out_test(values.shape[-1], alpha, confidence).allowed)


def _joint_limits(values: Array, alpha: float, confidence: Confidence) -> Array:
    """Return limits that all sides keep together, given a row of values for each side.

    Samples 0, 2, 4, ... give each side's mean and spread. The others set how many spreads all sides
    get.
    """
    shaping, sizing = values[:, ::2], values[:, 1::2]
    middle = shaping[:, :1] + (shaping - shaping[:, :1]).mean(axis=1, keepdims=True)
    spread = (shaping - shaping[:, :1]).std(axis=1, keepdims=True)
    flat = np.where(sizing > middle, np.inf, -np.inf)
    scores = np.divide(sizing - middle, spread, out=flat, where=spread > 0)
    k = float(_passing_limit(scores.max(axis=0), alpha, confidence))
    if k == np.inf:
        raise DDCCError(
            "method 'quantile' found random terms that are constant in the samples that "
            "standardise them but vary in the others. Give more samples, or use 'support_free'."
        )
    limits = middle + (k * spread if np.isfinite(k) else 0)
    # Round-off must not put a limit just below the sample that set it.
    return np.maximum(limits[:, 0], np.where(scores <= k, sizing, -np.inf).max(axis=1))


def _along(line: Line, above: float, below: float | None) -> RowBound:
    """Return the bound with the limit `above` along the line, and `below` along its opposite."""
    direction = np.array(line.direction)
    unit, i = np.zeros(len(direction)), int(np.abs(direction).argmax())
    unit[i] = 1 / direction[i] if direction[i] else 0
    if below is None:
        return RowBound(above * unit)
    half = max(above + below, 0) / 2
    return RowBound((above - below) / 2 * unit, points=np.array([half * unit, -half * unit]))
