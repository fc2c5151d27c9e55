"""All that is known about one random vector, as samples arrive."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import DDCCError, listing
from .labels import Array, Labels
from .moments import Filtered, Moments, contents_of, moments_of
from .policy import Policy
from .regions import BoxRegion, Region
from .samples import Samples, refuse_transposed
from .summary import Summary, pool, summarise, summarise_inside
from .supports import Support, region_of, size_of

_LAG_PAIRS = 20_000  # enough neighbours to measure autocorrelation to 0.01
_NOTHING = Summary(0, np.empty(0), np.empty((0, 0)))


@dataclass(eq=False)
class Store:
    """Never changed once made: `added` returns a new store, so a refused batch leaves no trace."""

    labels: Labels
    policy: Policy
    region: Region | None = None
    whole: Summary = _NOTHING  # of all samples
    inside: Summary | None = None  # of those in the support
    seen: int = 0
    slid_past: int = 0  # samples that have left the window
    outside: int = 0
    outside_by_entry: Array | int = 0
    unfiltered: bool = False  # some Moments came without the support's filter
    square_weights: tuple[float, float] = (0.0, 0.0)  # of whole and inside, under forgetting
    set_aside: Summary | None = None  # the samples that a learned box bounds
    waiting: Array | None = None  # samples outside a learned box, which may yet grow to hold them
    no_samples: str = ""  # why the samples are not at hand
    lag_pairs: int = 0
    lag_squares: Array | float = 0.0
    last: Array | None = None
    # Stores share this list, and each reads its own first `kept` blocks: appending is O(1).
    blocks: list[Array] = field(default_factory=list)
    kept: int = 0
    cache: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: object, policy: Policy, name: Callable[[], str] = str) -> "Store":
        if not isinstance(data, Moments):
            data = Samples(data, missing=policy.missing, name=name)
            if isinstance(policy.support, Support) and not data.labelled:
                refuse_transposed(data.shape, size_of(policy.support))
        return cls._empty(data.labels, policy).added(data, name)

    @classmethod
    def _empty(cls, labels: Labels, policy: Policy) -> "Store":
        store = cls(labels, policy)
        if isinstance(policy.support, Support):
            store.region = region_of(policy.support, labels)
        if policy.forgetting:
            store.no_samples = "forgetting weights them unequally; use window instead"
        elif not policy.keep_samples:
            store.no_samples = "keep_samples=False discards them; drop that option"
        return store

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "cache": {}, "blocks": self.blocks[: self.kept]}

    def __deepcopy__(self, memo: dict[int, object]) -> "Store":
        return self

    def added(self, data: object, name: Callable[[], str] = str) -> "Store":
        new = object.__new__(Store)
        new.__dict__.update(self.__dict__, cache={})
        if isinstance(data, Moments):
            new._add_moments(data)
            return new
        if not isinstance(data, Samples):
            data = Samples(data, self.labels, self.policy.missing, name)
        if self.policy.window:
            rows = np.concatenate([*self.blocks[: self.kept], *data.blocks()])
            new = self._empty(self.labels, self.policy)
            new._add_block(rows[-self.policy.window :])
            new.slid_past = self.slid_past + len(rows) - new.seen
            return new
        for block in data.blocks():
            new._add_block(block)
        return new

    def part(self, rows: Array) -> "Store":
        """A store of some of the samples alone. A learned support would carry the others in."""
        policy = Policy(None if self.policy.learns else self.policy.support)
        return self._empty(self.labels, policy).added(self.samples[rows])

    def moments(self) -> Moments:
        whole = self.whole
        if self.policy.forgetting:
            whole = replace(whole, count=self.count())
        elif isinstance(self.policy.support, Support) and self.region and not self.unfiltered:
            return moments_of(whole, self.labels, Filtered(self.region, self.inside))
        return moments_of(whole, self.labels)

    @property
    def samples(self) -> Array:
        if self.no_samples:
            raise DDCCError(f"this needs the samples themselves, but {self.no_samples}.")
        if "samples" not in self.cache:
            self.cache["samples"] = np.concatenate(self.blocks[: self.kept])
            self.cache["samples"].flags.writeable = False
        return self.cache["samples"]

    @property
    def epsilon(self) -> float:
        if self.set_aside is not None:
            return 2 * len(self.labels) / (self.set_aside.count + 1)
        return self.policy.support.epsilon if isinstance(self.policy.support, Support) else 0.0

    def count(self, inside: bool = False) -> int:
        """The number of samples; under forgetting, Kish's effective number."""
        summary = self.inside if inside else self.whole
        if summary is None:
            return 0
        if self.policy.forgetting:
            squares = self.square_weights[inside]
            return int(summary.count**2 / squares + 1e-9) if squares else 0
        return int(summary.least_count)

    def autocorrelation(self) -> Array:
        """Each entry's lag-1 autocorrelation, from the mean square step between neighbours."""
        variance = self.whole.covariance.diagonal()
        if not self.lag_pairs:
            return np.zeros_like(variance)
        steps = self.lag_squares / (2 * self.lag_pairs)
        return 1 - np.divide(steps, variance, out=np.ones_like(variance), where=variance > 0)

    def _add_block(self, block: Array) -> None:
        if self.policy.forgetting:
            self._add_fading(block, self.policy.forgetting)
        else:
            part = summarise(block)
            all_inside = self.inside is self.whole or not self.seen
            self.whole = pool(self.whole if self.seen else None, part)
            if self.policy.learns:
                self._learn(block)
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
            self.lag_squares = self.lag_squares + np.einsum("ij,ij->j", steps, steps)
            self.lag_pairs += len(steps)
            self.last = block[-1:].copy()
        if not self.no_samples:
            if len(self.blocks) != self.kept:
                self.blocks = self.blocks[: self.kept]
            self.blocks.append(block.copy())
            self.kept += 1

    def _count_outside(self, block: Array, inside: int) -> None:
        assert self.region is not None
        self.outside += len(block) - inside
        self.outside_by_entry = self.outside_by_entry + self.region.beyond_range(block).sum(axis=0)

    def _add_fading(self, block: Array, forgetting: float) -> None:
        weights = forgetting ** np.arange(len(block) - 1, -1, -1)
        fade = forgetting ** len(block)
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

    def _learn(self, block: Array) -> None:
        """Samples 0, 2, 4, ... bound the box; those of the others inside it give the moments."""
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

    def _add_moments(self, moments: Moments) -> None:
        policy = self.policy
        if policy.window or policy.forgetting or policy.learns:
            raise DDCCError(
                "window, forgetting and support='learn' need samples in order, not Moments. "
                "Give the samples."
            )
        part, filtered = contents_of(moments, self.labels)
        self.whole = pool(self.whole if self.seen else None, part)
        self.seen += moments.count
        self.no_samples = self.no_samples or "some came as Moments; give the samples instead"
        self.blocks, self.kept, self.last = [], 0, None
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
    """Moments hide their samples, but often still show that some lie outside."""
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
