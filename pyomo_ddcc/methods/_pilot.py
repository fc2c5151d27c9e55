"""What a pilot solve leaves behind, and the bounds that `tuned` works out from it.

A constraint's set of draws is a wide ball around the pilot's mean, cut by one plane for each
inequality. The pilot's samples alone give the set its shape. Each other sample gets a *score*, the
least size at which the set holds it, and a quantile of the scores sets the size. docs/guarantees.md
has the proof.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._stats.masks import held_out_mask
from .._stats.store import Store
from .._stats.summary import correlation, is_round_off
from .._types import Array
from ._bound import Cut, RowBound
from ._deviations import ridge
from ._guarantee import Clause
from ._ranks import order_statistic
from ._steady_quantiles import at_ranks
from ._tuned import PILOT_EVERY

_BALLS_SHARE = 0.02  # of alpha, that the ball alone should leave outside
# The least score of a sample that varies where the pilot's were all equal. Sizes are mostly near 0,
# so the set mostly stays flat in such an entry.
_SURPRISE = 0.5
# In a joint constraint, an inequality with room to spare moves its plane out by this share of it.
# That leaves the risk to those that bind.
_ROOM_TAKEN = 0.8
_FAR = 1.5  # an inequality with room for so many margins of the ball alone needs no plane
_SURE_RANK = 5  # with fewer of the pilot's samples beyond the limit, the share is less


@dataclass(eq=False)
class SetAside:
    """The samples of one vector that the pilot saw, by their row numbers.

    `group` was expected then, and `clauses` are the conditions and doubts that the pilot adds.
    """

    numbers: Array
    group: Hashable = None
    clauses: tuple[Clause, ...] = ()
    _latest: tuple[Store, dict[Hashable, Any]] | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_latest": None}

    def cache_for(self, store: Store) -> dict[Hashable, Any]:
        """Return a cache for this store. Unlike the store's own, it is freed with the pilot."""
        latest = self._latest
        if latest is None or latest[0] is not store:
            latest = self._latest = store, {}
        return latest[1]

    def scored(self, store: Store) -> Array:
        """Return the store's samples that the pilot did not see."""
        cache = self.cache_for(store)
        if (found := cache.get("scored")) is None:
            found = cache["scored"] = store.samples[~store.row_numbers.isin(self.numbers)]
        return found


class Ball:
    """The centre and shape of the pilot's samples in some entries.

    An entry in which they are all equal gets the others' typical spread, in case it varies later.
    """

    def __init__(self, seen: Store, entries: tuple[int, ...]) -> None:
        self.entries, self.center = entries, seen.whole.mean[list(entries)]
        matrix, std = correlation(seen.whole.covariance[np.ix_(entries, entries)])
        self._is_constant = is_round_off(std, self.center)
        std = np.where(self._is_constant, 0.0, std)
        matrix[self._is_constant] = matrix[:, self._is_constant] = 0
        typical = np.median(std[std > 0]) if std.any() else np.abs(self.center).max() or 1.0
        np.fill_diagonal(matrix, 1 + ridge(seen.seen, len(entries)))
        self._factor = np.linalg.cholesky(matrix).T * np.where(std > 0, std, typical)
        # Where one of the pilot's samples stands alone, other entries have rare events too.
        samples = seen.samples[:, entries][:, ~self._is_constant]
        has_rare_events = ((samples != np.median(samples, axis=0)).sum(axis=0) == 1).any()
        self._surprise = -1.0 if has_rare_events else _SURPRISE

    def factor(self, size: float) -> Array:
        """Return the triangular F, whose ||F g|| is the spread of a'g, for a set of this size."""
        return self._factor if size >= self._surprise else self._factor * ~self._is_constant

    def distances(self, samples: Array) -> Array:
        """Return how many standard deviations each sample lies from the centre."""
        offsets = samples[:, self.entries] - self.center
        return np.linalg.norm(solve_triangular(self._factor, offsets.T, trans="T"), axis=0)

    def least_scores(self, samples: Array) -> Array:
        """Return for each sample the least size at which the set is not too flat to hold it."""
        flat, center = np.array(self.entries)[self._is_constant], self.center[self._is_constant]
        stays = is_round_off(samples[:, flat] - center, 10 * center).all(axis=1)
        return np.where(stays, -1.0, self._surprise)

    def distances_if_new(self, seen: Store) -> Array:
        """Estimate each pilot sample's distance from a ball that had been fitted without it."""
        squares = self.distances(seen.samples) ** 2
        return np.sqrt(squares / np.maximum(1 - (1 + squares) / seen.seen, 1 / seen.seen))


class Plane(NamedTuple):
    """The plane (a - center)'g = offset + size * step. g is scaled to give a'g a spread of 1."""

    g: Array
    offset: float
    step: float


@dataclass(frozen=True, eq=False)
class Pilot:
    """The shape of one constraint's set. It has a ball and a plane for each random inequality.

    A plane is None where the pilot found no direction. At a size of s, a ball has 1 + s times its
    radius. `failure` says why the pilot had no solution, if it had none.
    """

    aside: SetAside
    balls: Sequence[Ball]
    radii: dict[Ball, float]
    planes: Sequence[Plane | None]
    failure: str = ""

    def __deepcopy__(self, memo: dict[int, object]) -> "Pilot":
        return self

    def matches(self, other: "Pilot | None") -> bool:
        """Tell whether another pilot has the same samples and planes, but for round-off."""
        if other is None or not np.array_equal(self.aside.numbers, other.aside.numbers):
            return False
        own, others = (_numbers_of(pilot.planes) for pilot in (self, other))
        return own.shape == others.shape and np.allclose(own, others, 1e-4, 1e-4)

    def bounds(self, store: Store, above: int) -> list[RowBound]:
        """Return each inequality's bound, on the least set that leaves out `above` samples."""
        size = float(order_statistic(self._scores(store), above))
        return [self._bound(ball, plane, size) for ball, plane in zip(self.balls, self.planes)]

    def _scores(self, store: Store) -> Array:
        samples, cache = self.aside.scored(store), self.aside.cache_for(store)
        scores = np.full(len(samples), -1.0)
        for ball, radius in self.radii.items():
            if (known := cache.get(ball)) is None:  # many constraints may share a ball
                known = cache[ball] = ball.distances(samples), ball.least_scores(samples)
            scores = np.maximum(scores, np.maximum(known[0] / radius - 1, known[1]))
        for ball, plane in zip(self.balls, self.planes):
            if plane is not None:
                values = (samples[:, ball.entries] - ball.center) @ plane.g
                scores = np.maximum(scores, (values - plane.offset) / plane.step)
        return scores

    def _bound(self, ball: Ball, plane: Plane | None, size: float) -> RowBound:
        factor, radius = ball.factor(size), (1 + size) * self.radii[ball]
        if plane is None:
            return RowBound(ball.center, factor, radius)
        normal = factor @ plane.g
        length = np.linalg.norm(normal)
        if length == 0:  # the set is flat in that direction already
            return RowBound(ball.center, factor, radius, cut=Cut(normal, radius))
        # The centre stays inside, so that no margin is negative or lost in round-off.
        limit = np.clip((plane.offset + size * plane.step) / length, 1e-5 * radius, radius)
        return RowBound(ball.center, factor, radius, cut=Cut(normal / length, float(limit)))


def _numbers_of(planes: Sequence[Plane | None]) -> Array:
    """Return the planes as one array, in units that do not depend on those of the samples."""
    parts = ([*(p.g / np.abs(p.g).max()), p.offset] if p else [0.0] for p in planes)
    return np.concatenate(list(parts))


class Aim(NamedTuple):
    """One inequality a'g + h <= 0 at the pilot's solution, and its k in mean + k std.

    A spread of a'g up to `noise` is round-off.
    """

    g: Array
    h: float
    k: float
    noise: float


class PilotSamples:
    """The samples of one vector that the pilot sees, from which it shapes each constraint's set."""

    def __init__(
        self, seen: Store, group: Hashable = None, clauses: tuple[Clause, ...] = ()
    ) -> None:
        self._seen, self._aside = seen, SetAside(seen.row_numbers.to_numpy(), group, clauses)
        self._balls: dict[tuple[int, ...], Ball] = {}
        self._distances: dict[Ball, Array] = {}
        self._plain: dict[tuple[float, tuple[int, ...]], Pilot] = {}

    @classmethod
    def share_of(cls, store: Store) -> "PilotSamples":
        """Set the pilot's share of one vector's samples aside, without regard to other vectors."""
        return cls(store.part(held_out_mask(store.seen, store.seen, PILOT_EVERY)))

    def pilot(
        self,
        alpha: float,
        entries: list[tuple[int, ...]],
        aims: Sequence[Aim] = (),
        failure: str = "",
    ) -> Pilot:
        """Shape the set for inequalities on these entries. Without aims it has only the balls."""
        balls = list(map(self._ball, entries))
        rank = alpha * (self._seen.seen + 1)
        planes = [self._plane(ball, aim, rank, len(aims) > 1) for ball, aim in zip(balls, aims)]
        radii = self._radii(list(dict.fromkeys(balls)), alpha)
        return Pilot(self._aside, balls, radii, planes or [None] * len(balls), failure)

    def ball_alone(self, alpha: float, entries: tuple[int, ...], aim: Aim) -> Pilot | None:
        """Return a set without a plane if the inequality is far from binding on it, or else None.

        All such inequalities on the same entries get the same object, and so share one bound.
        """
        if (alpha, entries) not in self._plain:
            self._plain[alpha, entries] = self.pilot(alpha, [entries])
        pilot = self._plain[alpha, entries]
        ball = pilot.balls[0]
        margin = pilot.radii[ball] * np.linalg.norm(ball.factor(np.inf) @ aim.g)
        return pilot if -aim.h - ball.center @ aim.g > _FAR * margin + aim.noise else None

    def _ball(self, entries: tuple[int, ...]) -> Ball:
        if entries not in self._balls:
            ball = self._balls[entries] = Ball(self._seen, entries)
            self._distances[ball] = ball.distances_if_new(self._seen)
        return self._balls[entries]

    def _radii(self, balls: list[Ball], alpha: float) -> dict[Ball, float]:
        """Return radii at which the balls together should leave out a small share of alpha."""
        distances = np.array([self._distances[ball] for ball in balls])
        typical = np.maximum(np.sqrt((distances**2).mean(axis=1)), 1.0)
        rank = np.array([_BALLS_SHARE * alpha * (self._seen.seen + 1)])
        widest = at_ranks((distances / typical[:, None]).max(axis=0)[None], rank).item()
        return dict(zip(balls, (max(widest, 1.0) * typical).tolist()))

    def _plane(self, ball: Ball, aim: Aim, rank: float, is_joint: bool) -> Plane | None:
        """Return the plane across the aim's direction, or None if the row has no random term.

        `rank` is that of the pilot's sample which should lie on the limit; 1 is the worst.
        """
        seen, possible = (np.linalg.norm(ball.factor(size) @ aim.g) for size in (-np.inf, np.inf))
        # In units of a spread that is nearly none, a change in a constant entry would be enormous.
        spread = seen if seen > 0.01 * possible else possible
        if not spread > aim.noise:
            return None
        g = aim.g / spread
        values = (self._seen.samples[:, ball.entries] - ball.center) @ g
        quantile = order_statistic(values, int(np.clip(rank - 1, 0, len(values) - 1)))
        # A value that most samples share, such as "no outage", is a better guess than k.
        is_usual = np.mean(np.abs(values - quantile) <= aim.noise / spread + 1e-9) > 0.5
        offset = float(quantile if is_usual else aim.k * seen / spread)
        if is_joint:
            spare = np.clip(-aim.h / spread - ball.center @ g - offset, 0, 1e3)
            offset += float(_ROOM_TAKEN * min(rank / _SURE_RANK, 1) * spare)
        return Plane(g, offset, max(aim.k, 1.0))
