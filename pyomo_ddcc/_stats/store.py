"""The `Store`, which holds all that is known about one random vector as samples arrive."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import DDCCError, warn
from .._tables.batch import (
    Batch,
    Destination,
    Marks,
    concatenated,
    read_batch,
)
from .._tables.gap_codes import gap_codes_among
from .._tables.groups import (
    MISSING,
    NO_GROUP,
    NO_GROUP_CODE,
    check_grouping,
    is_one_label,
    read_groups,
)
from .._tables.samples import Samples, refuse_transposed
from .._tables.suspicions import (
    SuspectColumn,
    Suspicions,
)
from .._tables.times import Clock, Stamps, fingerprints, has_ties, merged_order
from .._types import Array, GroupsLike, Labels, TableLike
from .kept_samples import KeptSamples
from .moments import Moments
from .policy import Policy
from .supports import Support, region_of, size_of

_RECENT_TIMES = 10_000  # times to remember, against which an update is checked for repeats
_NEGLIGIBLE_WEIGHT = 1e-12  # below this weight, the order of samples no longer matters


@dataclass(eq=False)
class Store(KeptSamples):
    """The statistics of one random vector, and its samples if they are kept.

    A store is never changed once it is made. `added` returns a new one, so a batch that is refused
    leaves no trace. The private methods that do change a store are called only on a copy that is
    still being made.

    Samples that come with times are in time order. Those without follow the ones before them.
    """

    dropped: int = 0  # rows that had gaps
    recent: Stamps | None = None  # the latest times, against which updates are checked
    repeated_times: int = 0  # samples whose time suggests that they duplicate another
    # Under forgetting, `blocks` holds only the latest rows, in case older ones arrive and must be
    # merged with them. This is the store as it was before those rows.
    settled: "Store | None" = None
    tallies: "dict[int, Store] | None" = None  # by group code, if the samples are not kept
    # Clones in other threads fill and clear `cache`, so read an item once and keep it.
    cache: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        data: TableLike | Samples | Moments,
        policy: Policy,
        name: Callable[[], str] = str,
        groups: GroupsLike | None = None,
        *,
        advise: bool = True,
    ) -> "Store":
        """Make a store of the first samples or Moments, which also set the entries' labels.

        `policy` holds the user's choices. `added` explains the other arguments.
        """
        if not isinstance(data, Moments):
            data = Samples(data, missing=policy.missing, name=name)
            if isinstance(policy.support, Support) and not data.labelled:
                refuse_transposed(data.shape, size_of(policy.support))
        store = cls._empty(data.labels, policy)
        if groups is not None and groups is not NO_GROUP:
            store.group_names = ()
        return store.added(data, name, groups, advise=advise)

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
        own = {"blocks": self.blocks[: self.kept], "marks": self.marks and self.marks[: self.kept]}
        return {**self.__dict__, **own, "cache": {}, "_views": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _views={})

    def __deepcopy__(self, memo: dict[int, object]) -> "Store":
        return self

    def added(
        self,
        data: TableLike | Samples | Moments,
        name: Callable[[], str] = str,
        groups: GroupsLike | None = None,
        *,
        advise: bool = True,
    ) -> "Store":
        """Return a new store that also has these samples or Moments.

        `name` returns the vector's name, for warnings. `groups` is a label for each sample or one
        for all, with NO_GROUP for none. `advise` says whether to warn of suspect data, which are
        noted in `suspicions` either way.
        """
        if groups is not None or self.group_names is not None:
            check_grouping(groups, self.group_names)
        if isinstance(data, Moments):
            return self._with_moments(data, groups)
        policy, rows_given = self.policy, self.total + self.dropped
        keeps_samples, favours_latest = (
            not self.no_samples,
            bool(policy.window or policy.forgetting),
        )
        destination = Destination(
            self.labels,
            self.seen,
            rows_given,
            self.clock,
            self.group_names,
            keeps_samples,
            favours_latest,
        )
        batch = read_batch(data, policy.missing, name, destination, groups)
        new = self._with_batch(batch)
        new.dropped = rows_given + batch.samples.shape[0] - new.total
        batch.check_values(new.whole, self.whole if self.seen else None)
        if batch.advice or self.suspicions.columns:
            new._note_columns(self.suspicions.joined(batch.suspicions).columns)
        repeats_a_time = new.repeated_times > self.repeated_times
        if advise and (batch.advice or repeats_a_time):
            batch.give_advice(new.repeated_times if repeats_a_time else 0, new.seen)
        return new

    def resumed(self, slid_past: int, flaws: Array | None) -> "Store":
        """Return this store of saved samples with what else was saved about them.

        `slid_past` samples had left the window, and `flaws` has the bits of each row's flaws.
        """
        new, marks = self._copy(), self._all_marks()
        marks = marks._replace(numbers=slid_past + np.arange(self.seen))
        new.blocks, new.kept, new.slid_past = [self.samples], 1, slid_past
        new.marks = [marks if flaws is None else marks._replace(flaws=flaws)]
        new.absorb_flaws(flaws)
        return new

    def part(self, rows: Array | slice) -> "Store":
        """Return a store of some of the samples alone.

        It has no learned support, since that was fitted to the other samples too.
        """
        policy = Policy(None if self.policy.learns else self.policy.support)
        places = np.arange(len(self.samples))[rows]
        if not len(places):
            raise DDCCError("the samples have no rows. Give at least one sample.")
        if self.clock is not None:
            places = np.sort(places)
        part = self._store_of_rows(self.samples[places], self._all_marks().take(places), policy)
        part.group_names = self.group_names
        return part

    def in_group(self, label: Hashable) -> "Store | None":
        """Return an ungrouped store of one group's samples, or None if the group has none."""
        if self.group_names is None or label not in self.group_names:
            return None
        code = self.group_names.index(label)
        if self.no_samples:
            return (self.tallies or {}).get(code)
        if code not in self._views:
            marks = self._all_marks()
            rows = np.flatnonzero(marks.codes == code)
            own = marks._replace(codes=None).take(rows)
            found = (
                self._store_of_rows(self.samples.take(rows, axis=0), own, self.policy)
                if len(rows)
                else None
            )
            self._views.setdefault(code, found)
        return self._views[code]

    @property
    def group_labels(self) -> Labels | None:
        """The groups that have samples now, in the order first met; None if there are no groups."""
        if self.group_names is None:
            return None
        codes = None if self.no_samples else self._all_marks().codes
        present = sorted(self.tallies or ()) if codes is None else np.unique(codes).tolist()
        return tuple(self.group_names[code] for code in present if code != NO_GROUP_CODE)

    def _copy(self) -> "Store":
        """Return a shallow copy with empty caches, which the caller may go on to change."""
        new = object.__new__(Store)
        new.__dict__ = self.__dict__.copy()
        new.cache, new._views = {}, {}
        return new

    def _store_of_rows(
        self, rows: Array, marks: Marks, policy: Policy, clock: Clock | None = None
    ) -> "Store":
        """Make a store of just these rows, which are in time order."""
        new = Store(self.labels, policy, None if self.policy.learns else self.region)
        new.clock = clock or self.clock
        new._add(rows, marks)
        if marks.times is not None and new.clock is not None:
            timed = ~np.isnat(marks.times)
            times = marks.times[timed]
            if len(times) and (has_ties(times) or not policy.window):
                stamps = Stamps(times, fingerprints(rows[timed]))
                new.repeated_times = stamps.repeats(new.clock)
                new.recent = None if policy.window else stamps.last(_RECENT_TIMES)
        return new

    def _with_batch(self, batch: Batch) -> "Store":
        """Return a new store that has absorbed the batch.

        Usually the rows are added at the end. Under a window, or if some are older than rows that
        are held, the statistics are worked out again from the merged rows.
        """
        window, start, recent = self.policy.window, batch.start, self.recent
        late = start is not None and recent is not None and bool(start < recent.times[-1])
        if window or (late and not self.no_samples):
            rows, marks = self._merged(batch)
            latest = slice(-window if window else 0, None)
            new = self._store_of_rows(rows[latest], marks.take(latest), self.policy, batch.clock)
            new.slid_past = self.slid_past + len(rows) - new.seen
            new.group_names = batch.group_names
            return new
        if late and self.settled is not None:
            new = self.settled._copy()
            new.settled = self.settled
            new._add(*self._merged(batch))
        else:
            new = self._copy()
            if start is not None and self.policy.forgetting and self.policy.keep_samples:
                new.settled = self.settled or self._copy()
            for block, marks in batch.pieces():
                new._add(block, marks)
        new.clock, new.group_names = batch.clock, batch.group_names
        if start is not None and batch.clock is not None:
            stamps = batch.stamps(recent.times[-1] if recent else None, _RECENT_TIMES)
            stamps = recent.merged(stamps) if recent else stamps
            more = stamps.repeats(batch.clock) - (recent.repeats(batch.clock) if recent else 0)
            new.repeated_times = self.repeated_times + max(more, 0)
            new.recent = stamps.last(_RECENT_TIMES)
        if late and self.policy.forgetting and self.settled is None:
            warn(
                f"{batch.samples.name()}: some of these rows are older than earlier ones, but "
                "forgetting weights them as the latest, since keep_samples=False leaves nothing "
                "to merge them with. Drop that option, or add the rows in time order."
            )
        return new

    def _merged(self, batch: Batch) -> tuple[Array, Marks]:
        """Return the rows that are held and those of the batch, in time order."""
        held = self._pieces()
        rows, marks = concatenated([*held, *batch.pieces()])
        if batch.start is None or marks.times is None:
            return rows, marks
        order = merged_order(marks.times, sum(len(block) for block, _ in held))
        return rows.take(order, axis=0), marks.take(order)

    def _add(self, block: Array, marks: Marks) -> None:
        """Add a block of rows to the statistics, and hold it if that is needed."""
        if marks.codes is not None and self.no_samples:
            self._add_to_groups(block, marks)
        self.absorb(block, marks.times)
        self.absorb_flaws(marks.flaws)
        if not self.no_samples:
            self._hold(block, marks)
        elif self.settled is not None:
            self._hold(block, marks)
            self._settle(self.settled)

    def _settle(self, settled: "Store") -> None:
        """Let go of the rows that are all but forgotten, so that memory stays bounded."""
        assert self.policy.forgetting
        horizon = math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(self.policy.forgetting))
        if self.seen - settled.seen > 2 * horizon:
            rows, marks = concatenated(self._pieces())
            self.settled = settled._copy()
            self.settled._add(rows[:-horizon], marks.take(slice(-horizon)))
            self.kept = 0
            self._hold(rows[-horizon:], marks.take(np.arange(len(rows) - horizon, len(rows))))

    def _add_to_groups(self, block: Array, marks: Marks) -> None:
        """Add each row to the statistics of its group, for a store that keeps no samples."""
        assert marks.codes is not None
        tallies = dict(self.tallies or {})
        for code in np.unique(marks.codes[marks.codes != NO_GROUP_CODE]).tolist():
            rows = np.flatnonzero(marks.codes == code)
            tallies[code] = tally = self._tally_copy(code)
            own = marks.take(rows)
            tally.absorb(block[rows], own.times, self.seen + rows)
            tally.absorb_flaws(own.flaws)
        self.tallies = tallies

    def _tally_copy(self, code: int) -> "Store":
        """Return a copy of one group's statistics, which are empty if the group is new."""
        if self.tallies and code in self.tallies:
            return self.tallies[code]._copy()
        region = None if self.policy.learns else self.region
        return Store(self.labels, self.policy, region, no_samples=self.no_samples)

    def _with_moments(self, moments: Moments, groups: GroupsLike | None) -> "Store":
        """Return a new store that has absorbed the Moments, and so can keep no samples."""
        new = self._copy()
        new.absorb_moments(moments)
        new.no_samples = self.no_samples or "some came as Moments; give the samples instead"
        new.blocks, new.marks, new.kept = [], None, 0
        if self.group_names is None:
            return new
        code = MISSING
        if is_one_label(groups, self.group_names):
            codes, new.group_names = read_groups(groups, self.group_names, 1, None)
            code = int(codes[0])
        if code == MISSING:
            raise DDCCError(
                "Moments have no rows to put in groups. Give one label for them all, and add "
                "each group's Moments on their own."
            )
        new.tallies = {
            code: replace(group, no_samples=new.no_samples, blocks=[], marks=None, kept=0)._copy()
            for code, label in enumerate(self.group_names)
            if (group := self.in_group(label))
        }
        if code != NO_GROUP_CODE:
            new.tallies[code] = new._tally_copy(code)
            new.tallies[code].absorb_moments(moments)
        return new

    def _note_columns(self, columns: tuple[SuspectColumn, ...]) -> None:
        """Record those of the suspect columns whose flaws the samples still show."""
        standing = tuple(column for column in columns if column.shows_in(self.whole))
        self.suspicions = Suspicions(self.suspicions.rows, standing)
        if len(standing) < len(columns) and not self.no_samples:
            # A code that has left the window may have hidden a smaller one.
            self.suspicions = self.suspicions.joined(gap_codes_among(self.samples, self.whole))
