"""The running statistics of samples that arrive in order."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import DDCCError, listing
from .._tables.suspicions import NO_SUSPICIONS, Suspicions
from .._types import Array, Labels
from .moments import Filtered, Moments, contents_of, moments_of
from .policy import Policy
from .regions import BoxRegion, Region
from .summary import Summary, pool, summarise, summarise_inside
from .supports import Support

_LAG_PAIRS = 20_000  # enough neighbours to measure autocorrelation to 0.01
_EMPTY_SUMMARY = Summary(0, np.empty(0), np.empty((0, 0)))


@dataclass(eq=False)
class Tally:
    """The running statistics of a random vector: the part of a Store that needs no samples kept.

    The `absorb` methods rebind fields and change none in place, so a shallow copy is a snapshot.
    """

    labels: Labels
    policy: Policy
    region: Region | None = None
    whole: Summary = _EMPTY_SUMMARY  # of all samples
    inside: Summary | None = None  # of those in the support
    seen: int = 0  # how many samples there are
    outside: int = 0  # how many of them lie outside the support
    outside_by_entry: Array | int = 0  # how many lie beyond the support's range in each entry
    unfiltered: bool = False  # some Moments came without the support's filter
    # Under forgetting, the sums of the squared weights in `whole` and in `inside`.
    square_weights: tuple[float, float] = (0.0, 0.0)
    set_aside: Summary | None = None  # the samples that a learned box bounds
    waiting: Array | None = None  # samples outside a learned box, which may yet grow to hold them
    lag_pairs: int = 0  # how many pairs of successive samples were compared
    lag_squares: Array | float = 0.0  # the sum of their squared differences, for each entry
    last: Array | None = None  # the latest sample, to pair with the next
    last_time: np.generic | None = None  # of that sample
    last_place: int = -1  # its place among the samples of all groups
    suspicions: Suspicions = NO_SUSPICIONS

    def moments(self) -> Moments:
        """Return the statistics as the Moments that users see."""
        whole, filtered = self.whole, None
        if self.policy.forgetting:
            whole = replace(whole, count=self.count())
        elif isinstance(self.policy.support, Support) and self.region and not self.unfiltered:
            filtered = Filtered(self.region, self.inside)
        return moments_of(whole, self.labels, filtered, self.suspicions)

    @property
    def epsilon(self) -> float:
        """The probability of a draw outside the support, whether declared or learned."""
        if self.set_aside is not None:
            return 2 * len(self.labels) / (self.set_aside.count + 1)
        return self.policy.support.epsilon if isinstance(self.policy.support, Support) else 0.0

    def count(self, inside: bool = False) -> int:
        """Count all samples, or those inside the support.

        Under forgetting it is Kish's effective number: how many samples of equal weight would give
        a mean that is as precise.
        """
        summary = self.inside if inside else self.whole
        if summary is None:
            return 0
        if self.policy.forgetting:
            squares = self.square_weights[inside]
            return int(summary.count**2 / squares + 1e-9) if squares else 0
        return int(summary.least_count)

    def autocorrelation(self) -> Array:
        """Estimate each entry's lag-1 autocorrelation from the steps between successive samples."""
        variance = self.whole.covariance.diagonal()
        if not self.lag_pairs:
            return np.zeros_like(variance)
        steps = self.lag_squares / (2 * self.lag_pairs)
        return 1 - np.divide(steps, variance, out=np.ones_like(variance), where=variance > 0)

    def absorb(self, block: Array, times: Array | None = None, places: Array | None = None) -> None:
        """Add a block of samples, oldest first, to the statistics.

        For the tally of one group, `places` numbers the rows among those of all groups, since under
        forgetting a sample of any group makes the earlier ones older.
        """
        if self.policy.forgetting:
            self._add_fading(block, self.policy.forgetting, places)
        else:
            part = summarise(block)
            all_inside = self.inside is self.whole or not self.seen
            self.whole = pool(self.whole if self.seen else None, part)
            if self.policy.learns:
                self._learn_box(block)
            elif self.region is not None:
                inside = summarise_inside(block, part, self.region)
                if inside is not part:
                    self._count_outside(block, int(inside.count) if inside else 0)
                same = all_inside and inside is part
                self.inside = self.whole if same else pool(self.inside, inside)
        self.seen += len(block)
        if self.lag_pairs < _LAG_PAIRS:
            run = block if self.last is None else np.concatenate([self.last, block])
            steps = run[1:] - run[:-1]
            if times is not None:  # copies that sorting put side by side are no neighbours
                if self.last is not None:
                    before = times.dtype.type("NaT") if self.last_time is None else self.last_time
                    times = np.append(before, times)
                steps = steps.compress(times[1:] != times[:-1], axis=0)
            self.lag_squares = self.lag_squares + np.einsum("ij,ij->j", steps, steps)
            self.lag_pairs += len(steps)
            self.last, self.last_time = block[-1:].copy(), None if times is None else times[-1]

    def absorb_flaws(self, flaws: Array | None) -> None:
        """Note the flaws of some new rows, given the bits for each row."""
        if flaws is not None:
            self.suspicions = self.suspicions.joined(Suspicions(int(np.bitwise_or.reduce(flaws))))

    def _count_outside(self, block: Array, inside: int) -> None:
        assert self.region is not None
        self.outside += len(block) - inside
        self.outside_by_entry = self.outside_by_entry + self.region.beyond_range(block).sum(axis=0)

    def _add_fading(self, block: Array, forgetting: float, places: Array | None) -> None:
        """Add a block under forgetting, where each sample shrinks the earlier ones' weights."""
        if places is None:
            places = self.last_place + 1 + np.arange(len(block))
        weights = forgetting ** (places[-1] - places)
        fade = forgetting ** int(places[-1] - self.last_place)
        self.last_place = int(places[-1])
        inside = np.zeros(len(block), dtype=bool)
        if self.region is not None:
            inside = self.region.contains(block)
            self._count_outside(block, int(inside.sum()))

        def faded(old: Summary | None, rows: Array | slice) -> Summary | None:
            new = summarise(block[rows], weights[rows]) if weights[rows].any() else None
            return pool(old and old.faded(fade), new)

        self.whole = faded(self.whole if self.seen else None, slice(None)) or self.whole
        self.inside = faded(self.inside, inside)
        whole_squares, inside_squares = (fade**2 * old for old in self.square_weights)
        self.square_weights = (
            whole_squares + (weights**2).sum(),
            inside_squares + (weights[inside] ** 2).sum(),
        )

    def _learn_box(self, block: Array) -> None:
        """Grow the learned box around samples 0, 2, 4, ..., and summarise the others inside it."""
        first = self.seen % 2
        if len(bounding := block[first::2]):
            self.set_aside = pool(self.set_aside, summarise(bounding))
        assert self.set_aside and self.set_aside.low is not None and self.set_aside.high is not None
        self.region = BoxRegion.between(self.set_aside.low, self.set_aside.high)
        others = block[1 - first :: 2]
        if self.waiting is not None:
            others = np.concatenate([self.waiting, others])
        inside = self.region.contains(others)
        self.waiting = others[~inside]
        if inside.any():
            self.inside = pool(self.inside, summarise(others[inside]))

    def absorb_moments(self, moments: Moments) -> None:
        """Add Moments to the statistics, unless the policy needs samples in order."""
        policy = self.policy
        if policy.window or policy.forgetting or policy.learns:
            raise DDCCError(
                "window, forgetting and support='learn' need samples in order, not Moments. "
                "Give the samples."
            )
        part, filtered, suspicions = contents_of(moments, self.labels)
        self.suspicions = self.suspicions.joined(suspicions)
        self.whole = pool(self.whole if self.seen else None, part)
        self.seen += moments.count
        self.last = None
        if self.region is None:
            return
        if filtered is not None and filtered.region.same_as(self.region):
            self.inside = pool(self.inside, filtered.inside)
            self.outside += int(part.count - (filtered.inside.count if filtered.inside else 0))
            return
        _refuse_impossible(part, self.region, self.labels)
        self.inside = pool(self.inside, part)
        self.unfiltered |= not part.surely_within(self.region)


def _refuse_impossible(part: Summary, region: Region, labels: Labels) -> None:
    """Refuse Moments whose extremes or variances prove that some sample lay outside the region."""
    low, high = region.padded_ranges
    # No distribution on [low, high] has a larger variance (Bhatia and Davis).
    strays = part.covariance.diagonal() > (high - part.mean) * (part.mean - low)
    if part.low is not None:
        strays |= (part.low < low) | (part.high > high)
    if strays.any():
        raise DDCCError(
            "the Moments come from samples outside the support, in column "
            f"{listing(labels[i] for i in np.flatnonzero(strays))}. Widen the support, or give "
            "it an epsilon and filter with Moments.from_samples(samples, support)."
        )
