"""The part of a Store that holds the samples themselves, with their times and groups."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .._tables.batch import UNMARKED, Marks, joined_marks
from .._tables.groups import labels_of
from .._tables.times import Clock
from .._types import Array, Labels
from .tally import Tally


@dataclass(eq=False)
class KeptSamples(Tally):
    """A Tally that also keeps the rows, in the blocks in which they arrived.

    The blocks are joined into one array only when somebody asks for it.
    """

    slid_past: int = 0  # how many samples have left the window
    no_samples: str = ""  # why the samples are not kept, for a message; empty if they are
    # Successive stores share these two lists, so that an update need not copy them. Each store
    # reads only its own first `kept` items, and only `_hold` may change the lists.
    blocks: list[Array] = field(default_factory=list)
    marks: list[Marks] | None = None  # one for each block; None while no block has any
    kept: int = 0
    clock: Clock | None = None
    group_names: Labels | None = None  # every label so far; a group's code is its position
    # The joined samples, the joined marks and each group's store, once they were asked for.
    _views: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def total(self) -> int:
        """How many samples have ever been added."""
        return self.seen + self.slid_past

    @property
    def samples(self) -> Array:
        """The samples as one read-only array. It raises a DDCCError if they are not kept."""
        if self.no_samples:
            raise DDCCError(f"this needs the samples themselves, but {self.no_samples}.")
        if "samples" not in self._views:
            samples = np.concatenate(self.blocks[: self.kept])
            samples.flags.writeable = False
            self._views.setdefault("samples", samples)
        return self._views["samples"]

    @property
    def keys(self) -> pd.Index | None:
        """The time of each of `samples`, or else its unique row label; None unless all have one."""
        if self.no_samples or self.marks is None:
            return None
        times, names, *_ = self._all_marks()
        if times is not None and self.clock is not None:
            return None if np.isnat(times).any() else self.clock.as_index(times)
        return names if names is not None and names.is_unique else None

    @property
    def row_numbers(self) -> pd.Index:
        """The place of each of `samples` among all rows ever given, in the order given."""
        return pd.Index(self._all_marks().numbers)

    @property
    def flaws(self) -> Array | None:
        """The bits of each sample's `Flaw`s, if any has some."""
        return self._all_marks().flaws if self.suspicions.rows else None

    @property
    def groups(self) -> Array | None:
        """The group of each of `samples`; None if there are no groups, or no samples at hand."""
        if self.no_samples or self.group_names is None:
            return None
        codes = self._all_marks().codes
        assert codes is not None
        return labels_of(codes, self.group_names)

    def _pieces(self) -> list[tuple[Array, Marks]]:
        """Return this store's blocks, each with its marks."""
        return list(zip(self.blocks[: self.kept], self.marks or [UNMARKED] * self.kept))

    def _all_marks(self) -> Marks:
        """Return the marks of all the samples, joined."""
        if "marks" not in self._views:
            marks = joined_marks(self._pieces())
            if marks.numbers is None:  # earlier releases' pickles have none
                marks = marks._replace(numbers=np.arange(self.slid_past, self.total))
            self._views["marks"] = marks
        return self._views["marks"]

    def _hold(self, block: Array, marks: Marks) -> None:
        """Append a copy of the block, without changing what any other store sees."""
        block = block.copy()
        if self.kept and len(self.blocks) == self.kept:
            self.blocks.append(block)
        # Another update of the same store may have taken the place, even since the test above.
        if not self.kept or self.blocks[self.kept] is not block:
            self.blocks = [*self.blocks[: self.kept], block]
            self.marks = self.marks and self.marks[: self.kept]
        if self.marks is None and marks is not UNMARKED:
            self.marks = [UNMARKED] * self.kept
        if self.marks is not None:
            self.marks.append(marks)
        self.kept += 1
