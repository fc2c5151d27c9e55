"""The methods in CVXPY, straight from their formulas and sharing no code with the library.

A new method needs a function here and a line in METHODS.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.stats import binom, f, hypergeom, norm

from .lines import Line, quantile
from .regions import Array, BoxRegion, Data, Mask, PolytopeRegion, Region, Unsure
from .tuned import TunedSet

RADIUS = 0.02  # of the Wasserstein and Prohorov balls


class Shape(NamedTuple):
    """What a method may know of the whole constraint."""

    lines: list[Line | None]  # for each inequality
    place: int
    scope: Mask  # the entries that any of them uses
    tuned: TunedSet | None = None


class Term(NamedTuple):
    """The random term a'g, with the samples and the risk that are left for it."""

    g: cp.Expression
    samples: Array
    alpha: float
    region: Region | None
    dimension: int
    p: float | None
    shape: Shape | None
    within: BoxRegion | None = None  # a quantile caps itself

    @property
    def count(self) -> int:
        return len(self.samples)

    @property
    def mean(self) -> cp.Expression:
        return self.samples.mean(axis=0) @ self.g


def deviation(samples: Array, g: cp.Expression) -> cp.Expression:
    centred = samples - samples.mean(axis=0)
    return cp.norm2(np.linalg.qr(centred / math.sqrt(len(samples)), mode="r") @ g)


def chebyshev_k(n: int, d: int, alpha: float) -> float:
    return math.sqrt(d * (n + 1) / (alpha * n - d))


@cache
def support_free_k(n: int, d: int, alpha: float) -> float:
    best = chebyshev_k(n, d, alpha)
    c = np.arange(int(alpha * n))
    for delta in alpha * np.array([0.1, 0.03, 0.01, 0.003, 0.001]):
        for ghosts in (4 * n, 16 * n, 64 * n):
            eps = (alpha - delta) / (1 - delta)
            j = math.floor(ghosts * eps)
            splits = 2.0 * sum(math.comb(n + ghosts - 1, i) for i in range(d + 1))
            chance = splits * hypergeom.cdf(c, n + ghosts, c + j, n) / binom.sf(j - 1, ghosts, eps)
            if (chance <= delta).any():
                best = min(best, math.sqrt(n / (c[chance <= delta].max() + 1) - 1))
    return best


def _moment_bound(term: Term, spread: cp.Expression) -> cp.Expression:
    n, alpha, p, radius = term.count, term.alpha, term.p, term.region.radius(term.g)
    if p:
        kappa = (1 - 4 / alpha * math.exp(-((n ** (1 / p) - 2) ** 2) / 2)) ** -0.5
        phi = n ** (1 / p - 0.5)
    else:
        kappa = math.sqrt(n**0.5 / (n**0.5 - 1))
        phi = (2 + math.sqrt(2 * math.log(4 * n**0.5 / alpha))) / n**0.5
    y = cp.hstack([spread, math.sqrt(2 * phi) * cp.pos(radius)])
    return term.mean + phi * radius + kappa * math.sqrt((1 - alpha) / alpha) * cp.norm2(y)


def _covariance(term: Term) -> cp.Expression:
    return _moment_bound(term, deviation(term.samples, term.g))


def _independent_variance(term: Term) -> cp.Expression:
    return _moment_bound(term, cp.norm2(cp.multiply(term.samples.std(axis=0), term.g)))


def _independent_mean(term: Term) -> cp.Expression:
    n, alpha, p = term.count, term.alpha, term.p
    if p:
        nu = math.log(1 + (1 - alpha) / (alpha * math.exp((n ** (1 / p) - 2) ** 2 / 2) - 1)) / 2
        phi = n ** (1 / p - 0.5)
    else:
        nu = math.log(1 + (1 - alpha) / (n**0.5 - 1)) / 2
        phi = (2 + math.sqrt(2 * math.log(n**0.5 / alpha))) / n**0.5
    width = 2 * term.region.radius(term.g)
    return term.mean + (phi / 2 + math.sqrt(math.log(1 / alpha) / 2 + nu)) * width


def _hoeffding(term: Term) -> cp.Expression:
    widths = cp.multiply(2 * term.region.half, term.g)
    return term.mean + math.sqrt(math.log(1 / term.alpha) / 2) * cp.norm2(widths)


def _robust(term: Term) -> cp.Expression:
    return term.region.worst(term.g)


def _scenario(term: Term) -> cp.Expression:
    return cp.max(term.samples @ term.g)


def _cvar(term: Term) -> cp.Expression:
    tail = term.alpha * term.count
    values, (whole, part) = term.samples @ term.g, divmod(tail, 1)  # older CVXPY takes no fraction
    weights = {int(whole): 1 - part, int(whole) + 1: part}
    return sum(w * cp.sum_largest(values, k) for k, w in weights.items() if k and w) / tail


def _learned_ellipsoid(term: Term) -> cp.Expression:
    shaping = term.samples[::2]
    offsets = term.samples[1::2] - shaping.mean(axis=0)
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(shaping.T, bias=True)), 1e-12)
    squares = np.einsum("ni,ij,nj->n", offsets, inverse, offsets)
    k = math.sqrt(np.sort(squares)[math.ceil((1 - term.alpha) * (len(offsets) + 1)) - 1])
    return shaping.mean(axis=0) @ term.g + k * deviation(shaping, term.g)


def _wasserstein(term: Term) -> cp.Expression:
    return _cvar(term) + RADIUS / term.alpha * cp.norm2(term.g)


def _prohorov(term: Term) -> cp.Expression:
    return _scenario(term) + RADIUS * cp.norm2(term.g)


def _quantile(term: Term) -> cp.Expression:
    return quantile(
        term.samples, term.shape.lines, term.shape.place, term.alpha, term.g, term.within
    )


def _auto(term: Term) -> cp.Expression:
    """The rule where samples are plenty: a quantile, or else the smaller multiplier."""
    lines, _, scope, _ = term.shape
    if all(line is not None for line in lines):
        return _quantile(term)
    size, sizing, alpha = int(scope.sum()), term.count // 2, term.alpha / len(lines)
    shaping, level = term.count - sizing, math.ceil((1 - term.alpha) * (sizing + 1)) / (sizing + 1)
    hotelling = size * (shaping + 1) / (shaping - size) * f.ppf(level, size, shaping - size)
    dimension = term.dimension if len(lines) == 1 else size
    if math.sqrt(hotelling) < support_free_k(term.count, dimension, alpha):
        return _learned_ellipsoid(term._replace(g=term.g[scope], samples=term.samples[:, scope]))
    return METHODS["support_free"].formula(term._replace(alpha=alpha))


def _tuned(term: Term) -> cp.Expression:
    """Until the library has run its pilot, the Gaussian stands in, to draw a likely problem."""
    lines, place, _, tuned = term.shape
    if all(line is not None for line in lines):
        return _quantile(term)
    if tuned is None:
        return METHODS["gaussian"].formula(term._replace(alpha=term.alpha / len(lines)))
    return tuned.worst(place, term.alpha, term.g)


def _deviations(k: Callable[[int, int, float], float]) -> Callable[[Term], cp.Expression]:
    """The mean plus k(count, dimension, alpha) standard deviations."""

    def formula(term: Term) -> cp.Expression:
        multiplier = k(term.count, term.dimension, term.alpha)
        return term.mean + multiplier * deviation(term.samples, term.g)

    return formula


class Method(NamedTuple):
    formula: Callable[[Term], cp.Expression]
    support: str = ""  # "", "box" or "any"
    joint: bool = False  # whether the inequalities of a joint constraint each keep all of alpha
    takes_p: bool = False
    takes_radius: bool = False
    lines: str = ""  # whether it "needs" known directions, or "takes" them where there are any


METHODS = {
    "covariance": Method(_covariance, "any", takes_p=True),
    "independent_variance": Method(_independent_variance, "box", takes_p=True),
    "independent_mean": Method(_independent_mean, "box", takes_p=True),
    "hoeffding": Method(_hoeffding, "box"),
    "robust": Method(_robust, "any", joint=True),
    "scenario": Method(_scenario, joint=True),
    "cvar": Method(_cvar),
    "learned_ellipsoid": Method(_learned_ellipsoid, joint=True),
    "plug_in": Method(_deviations(lambda n, d, alpha: math.sqrt((1 - alpha) / alpha))),
    "gaussian": Method(_deviations(lambda n, d, alpha: norm.ppf(1 - alpha))),
    "sampled_chebyshev": Method(_deviations(chebyshev_k)),
    "support_free": Method(_deviations(support_free_k)),
    "quantile": Method(_quantile, joint=True, lines="needs"),
    "auto": Method(_auto, joint=True, lines="takes"),
    "tuned": Method(_tuned, joint=True, lines="takes"),
    "wasserstein": Method(_wasserstein, takes_radius=True),
    "prohorov": Method(_prohorov, joint=True, takes_radius=True),
}


def worst_plausible(
    name: str,
    data: Data,
    g: cp.Expression,
    alpha: float,
    p: float | None = None,
    pieces: int = 1,
    dimension: int | None = None,
    shape: Shape | None = None,
    entries: Mask | None = None,
) -> cp.Expression:
    """What a method puts in place of a'g, in one of a constraint's `pieces` inequalities.

    Under `within`, it is the least of this over a variable of its own: the part of g, on the
    inequality's `entries`, that is left to the method.
    """
    method, samples = METHODS[name], data.samples
    if method.support and data.epsilon:
        samples = samples[data.region.holds(samples)]
        alpha = (alpha - data.epsilon) / (1 - data.epsilon)
    if not method.joint:
        alpha /= pieces
    dimension = dimension or samples.shape[1]
    term, box = Term(g, samples, alpha, data.region, dimension, p, shape, data.within), data.within
    if box is None or (method.lines and all(line is not None for line in shape.lines)):
        return method.formula(term)
    if g.is_constant():
        return cp.Constant(min(method.formula(term).value, box.worst(g).value))
    _require_overlap(name, term, entries)
    part = cp.multiply(entries, cp.Variable(g.size))
    return method.formula(term._replace(g=part)) + box.worst(g - part)


def _require_overlap(name: str, term: Term, entries: Mask) -> None:
    """The library widens a box that the method's own set may not reach, by a rule of its own."""
    box, region = term.within, term.region
    centres, reach = [term.samples.mean(axis=0), term.samples[::2].mean(axis=0)], box.half
    if term.shape is not None and term.shape.tuned is not None:
        centres = [term.shape.tuned.center(term.shape.place)]
    if name == "robust":
        centres = [
            region.vertices.mean(axis=0) if isinstance(region, PolytopeRegion) else region.middle
        ]
        reach = reach + 0.9 * region.half if isinstance(region, BoxRegion) else reach
    if (abs(np.array(centres) - box.middle) > reach)[:, entries].any():
        raise Unsure("the expected box is far from the samples")
