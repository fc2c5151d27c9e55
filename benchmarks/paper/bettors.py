"""Each method as a bettor, who takes a batch of samples and returns stakes.

A bettor returns None while it has too few samples, and the study then bets nothing, as the
paper does. docs/paper.md says how far each comparator's formulas could be checked.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy import stats

from pyomo_ddcc import DDCCError, Ellipsoid, Moments, calibrate, methods
from pyomo_ddcc.examples import betting
from pyomo_ddcc.examples.betting import ALPHA, LOSS, ODDS

DELTA = 0.1  # the chance that a comparator's guarantee fails, as in the paper
CENTER, HALF = (ODDS - 1) / 2, (ODDS + 1) / 2
FIXED_P = (2.1, 3, 5)
RADIUS = 0.01  # of the Wasserstein and Prohorov balls; the paper runs neither


class Bettor(Protocol):
    def step(self, batch: np.ndarray) -> np.ndarray | None: ...


def _width(spare: float, delta: float) -> float:
    return 2 + math.sqrt(2 * math.log(spare / delta))


class CalafioreElGhaoui(methods.Method):
    """The paper's Lemma 4 in Euclidean norms, so the support has to be a ball."""

    support = "any"

    def bound(self, data: methods.Statistics, alpha: float) -> methods.Bound:
        root = math.sqrt(data.count)
        phi, psi = _width(2, DELTA) / root, math.sqrt(2 * _width(4, DELTA) / root)
        return methods.Bound(data.mean, data.factor, math.sqrt(1 / alpha - 1), phi, psi)

    def min_samples(self, alpha: float, dimension: int) -> int:
        return math.ceil(_width(4, DELTA) ** 2)


class Hong(methods.Method):
    """A ball about the mean of half the samples, sized by an order statistic of the rest."""

    def bound(self, data: methods.Statistics, alpha: float) -> methods.Bound:
        center = data.samples[::2].mean(axis=0)
        distances = np.sort(np.linalg.norm(data.samples[1::2] - center, axis=1))
        radius = distances[int(stats.binom.ppf(1 - DELTA, len(distances), 1 - alpha))]
        return methods.Bound(center, np.ones(len(center)), float(radius))

    def min_samples(self, alpha: float, dimension: int) -> int:
        return 2 * math.ceil(math.log(DELTA) / math.log(1 - alpha))


class Library:
    """One model and one solver, kept from step to step."""

    def __init__(self, method: Any, **options: Any) -> None:
        self._method, self._options = method, options
        self._model: Any = None
        self._solver = pyo.SolverFactory("ddcc")

    def step(self, batch: np.ndarray) -> np.ndarray | None:
        calibrating = self._method == "calibrate"
        if self._model is None:
            declared = "plug_in" if calibrating else self._method
            self._model = betting.build(batch, declared, **self._options)
        else:
            self._model.a.update(batch)
        try:
            if calibrating:
                calibrate(self._model, progress=False)
            else:
                pyo.assert_optimal_termination(self._solver.solve(self._model))
        except DDCCError as error:
            if "needs at least" not in str(error) and "nothing was loaded" not in str(error):
                raise
            return None
        return betting.stakes(self._model)


class DelageYe:
    """The worst CVaR over their moment set and the box, as a semidefinite program.

    It is written for the whitened returns z, where a = mean + root @ z.
    """

    def __init__(self, half: np.ndarray = HALF) -> None:
        self._moments: Any = 0
        self._mean, self._root = cp.Parameter(4), cp.Parameter((4, 4))
        self._mean_reach, self._spread = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
        self._x = x = cp.Variable(4, nonneg=True)
        square, linear = cp.Variable((4, 4), symmetric=True), cp.Variable(4)
        constant, threshold = cp.Variable(), cp.Variable()
        limits = [cp.sum(x) <= 1]
        # One quadratic lies above both pieces of max(0, loss - threshold), all over the box.
        for slope, offset in ((np.zeros(4), 0), (-x, -LOSS - threshold)):
            above, below = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
            pull = above - below - slope
            edge = cp.reshape(linear + self._root.T @ pull, (4, 1), order="F") / 2
            corner = constant - offset + self._mean @ pull
            corner += below @ (CENTER - half) - above @ (CENTER + half)
            limits.append(
                cp.bmat([[square, edge], [edge.T, cp.reshape(corner, (1, 1), order="F")]]) >> 0
            )
        worst = constant + self._spread * cp.trace(square) + self._mean_reach * cp.norm2(linear)
        limits.append(ALPHA * threshold + worst <= 0)
        self._problem = cp.Problem(cp.Maximize(self._mean @ x), limits)

    def step(self, batch: np.ndarray) -> np.ndarray | None:
        self._moments += Moments.from_samples(batch)
        gammas = self.gammas(self._moments)
        return None if gammas is None else self.decide(self._moments, *gammas)

    @staticmethod
    def gammas(moments: Moments) -> tuple[float, float] | None:
        """How far the true mean and covariance may lie from the samples'."""
        if np.linalg.eigvalsh(moments.covariance)[0] < 1e-9:
            return None
        corners = np.where(np.indices([2] * 4).reshape(4, -1).T, ODDS, -1) - moments.mean
        reach = (corners @ np.linalg.inv(moments.covariance) * corners).sum(axis=1).max()
        delta, root = 1 - math.sqrt(1 - DELTA), math.sqrt(moments.count)
        room = 1 - (reach + 2) * _width(4, delta) / root
        if room <= 0:
            return None
        reach /= room
        a = reach / root * (math.sqrt(1 - 4 / reach**2) + math.sqrt(math.log(4 / delta)))
        b = reach / moments.count * _width(2, delta) ** 2
        return (b / (1 - a - b), (1 + b) / (1 - a - b)) if a + b < 1 else None

    def decide(self, moments: Moments, gamma1: float, gamma2: float) -> np.ndarray:
        self._mean.value, self._root.value = moments.mean, np.linalg.cholesky(moments.covariance)
        self._mean_reach.value, self._spread.value = math.sqrt(gamma1), gamma2
        return _solved(self._problem, self._x)


class YanikogluDenHertog:
    """Grow a ball within the box until the outcomes that are safe hold 1 - alpha.

    Each of the nine outcomes is a cell, and their probabilities lie in a chi-squared set.
    """

    _RADII = np.linspace(0, 2, 21)

    def __init__(self) -> None:
        self._cells, self._counts = betting.outcomes()[0], np.zeros(9)
        self._mean, self._radius = cp.Parameter(4), cp.Parameter(nonneg=True)
        self._x = x = cp.Variable(4, nonneg=True)
        in_ball = cp.Variable(4)
        margin = cp.norm1(cp.multiply(HALF, x) - in_ball) + self._radius * cp.norm2(in_ball)
        limits = [cp.sum(x) <= 1, margin - CENTER @ x <= LOSS]
        self._problem = cp.Problem(cp.Maximize(self._mean @ x), limits)

    def step(self, batch: np.ndarray) -> np.ndarray | None:
        self._counts += (batch[:, None] == self._cells).all(axis=2).sum(axis=0)
        if self._counts.min() < 5:
            return None
        self._mean.value = self._counts @ self._cells / self._counts.sum()
        for radius in self._RADII:
            self._radius.value = radius
            x = _solved(self._problem, self._x)
            if self.least_probability(self._counts, self._cells @ x >= -LOSS - 1e-7) >= 1 - ALPHA:
                return x
        return None

    @staticmethod
    def least_probability(counts: np.ndarray, safe: np.ndarray) -> float:
        """Of the safe cells. They and the others each move as one, so it is a quadratic's root."""
        share = counts[safe].sum() / counts.sum()
        rho = _CHI_SQUARED / counts.sum()
        return (share + rho / 2 - math.sqrt(rho * share * (1 - share) + rho**2 / 4)) / (1 + rho)


_CHI_SQUARED = stats.chi2.ppf(1 - DELTA, 8)


class LinearConvexOrdering:
    """The worst CVaR over the distributions that the linear-convex ordering test accepts.

    After Bertsimas, Gupta and Kallus. A distribution passes if its mean of max(0, v'a - b) is at
    most the samples' plus a threshold, for every (v, b) of unit 1-norm.
    """

    _RESAMPLES = 1000

    def __init__(self) -> None:
        self._cells, self._samples = betting.outcomes()[0], np.empty((0, 4))
        self._rng = np.random.default_rng(0)
        # The test's statistic is linear between these planes, so it peaks where four of them meet.
        lifted = np.column_stack([self._cells, -np.ones(9)])
        meeting = np.array(list(itertools.combinations([*lifted, *np.eye(5)], 4)))
        rays = np.linalg.svd(meeting)[2][:, -1]
        rays = np.vstack([rays, -rays])
        rays = np.unique((rays / np.abs(rays).sum(axis=1, keepdims=True)).round(12), axis=0)
        self._hinges = np.maximum(lifted @ rays.T, 0)

    def step(self, batch: np.ndarray) -> np.ndarray:
        self._samples = np.vstack([self._samples, batch])
        count = len(self._samples)
        shares = (self._samples[:, None] == self._cells).all(axis=2).mean(axis=0)
        resampled = self._rng.multinomial(count, shares, self._RESAMPLES) / count
        threshold = np.quantile(self.statistic(resampled - shares), 1 - DELTA)
        return self.decide(self._samples, float(threshold))

    def statistic(self, shifts: np.ndarray) -> np.ndarray:
        """For each row of changes to the nine outcomes' probabilities."""
        return np.maximum((shifts @ self._hinges).max(axis=1), 0)

    @staticmethod
    def decide(samples: np.ndarray, threshold: float) -> np.ndarray:
        """With a row a sample, as in the paper's table 1, though these samples repeat."""
        x, level = cp.Variable(4, nonneg=True), cp.Variable()
        tail = cp.sum(cp.pos(-samples @ x - level)) / len(samples)
        tail += threshold * (cp.sum(x) + cp.abs(level))
        limits = [cp.sum(x) <= 1, level + tail / ALPHA <= LOSS]
        return _solved(cp.Problem(cp.Maximize(samples.mean(axis=0) @ x), limits), x)


def _solved(problem: cp.Problem, x: cp.Variable) -> np.ndarray:
    problem.solve(cp.CLARABEL)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"a comparator's solve ended as {problem.status}")
    return x.value


_BALL = Ellipsoid(CENTER, np.eye(4) / (HALF @ HALF))
BETTORS: dict[str, Callable[[], Bettor]] = {
    **{
        name: partial(Library, name, keep_samples=False)
        for name in ("covariance", "plug_in", "sampled_chebyshev", "support_free")
    },
    **{f"p = {p}": partial(Library, methods.Covariance(p), keep_samples=False) for p in FIXED_P},
    "calibrate": partial(Library, "calibrate"),
    "Calafiore and El Ghaoui": partial(Library, CalafioreElGhaoui(), support=_BALL),
    "Hong et al.": partial(Library, Hong()),
    "Delage and Ye": DelageYe,
    "Yanikoglu and den Hertog": YanikogluDenHertog,
}
# Their problems have a row a sample, so the study gives them fewer sets and samples.
PER_SAMPLE: dict[str, Callable[[], Bettor]] = {
    "Wasserstein": partial(Library, methods.Wasserstein(RADIUS)),
    "Prohorov": partial(Library, methods.Prohorov(RADIUS)),
    "Linear-convex ordering": LinearConvexOrdering,
}
