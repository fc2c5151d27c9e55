"""Leaving limits that are far from binding out of a program.

A limit is an inequality row that the caller names in its `Hints`: in practice, that of a chance
constraint. The cones that only such a limit needs are left out with it. Any choice gives a
relaxation, and broken limits are put back, so a poor choice costs time but never the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array
from .program import Pattern

# A kind of limit matters once one of them has no more than this share of its size as slack.
_NEARLY_BINDING = 0.1


class Hints(NamedTuple):
    """What the caller knows of a program's structure."""

    #: Inequality rows that may be all that holds parts of it together.
    ties: Array
    #: Inequality rows, of which few may bind. Parts that are alike list theirs in the same order.
    limits: Array
    #: From this column on, the variables have no cost and serve the limits alone.
    first_auxiliary: int
    #: Each limit's slack as a share of its size, with the auxiliaries at their best.
    room: Callable[[Array], Array]
    #: Those of the limits that are likely to bind.
    likely: Array = np.zeros(0, dtype=np.intp)
    #: Is shown each point that a back end calls optimal. It may raise, to spare the proof.
    preview: Callable[[Array], None] | None = None


class Margins:
    """Which auxiliaries each limit needs. A margin is a set of them, with its defining rows."""

    def __init__(self, pattern: Pattern, hints: Hints) -> None:
        self._size = pattern.width + pattern.height
        auxiliary = pattern.columns >= hints.first_auxiliary
        is_limit = np.zeros(pattern.height, dtype=bool)
        is_limit[hints.limits] = True
        inner, outer = auxiliary & ~is_limit[pattern.rows], auxiliary & is_limit[pattern.rows]
        edges = pattern.columns[inner], pattern.width + pattern.blocks[pattern.rows[inner]]
        labels = connected_labels(self._size, *edges)
        self._of_column = labels[: pattern.width]
        self._of_row = labels[pattern.width :][pattern.blocks]
        self._is_margin = np.zeros(self._size, dtype=bool)
        self._is_margin[self._of_column[hints.first_auxiliary :]] = True
        self._users, self._used = pattern.rows[outer], self._of_column[pattern.columns[outer]]
        #: A mask of the rows that define margins.
        self.rows = self._is_margin[self._of_row]

    def needing(self, rows: Array) -> Array:
        """Return a mask of the limits whose margins have any of the rows in this mask."""
        is_marked, found = np.zeros(self._size, dtype=bool), np.zeros(len(rows), dtype=bool)
        is_marked[self._of_row[rows]] = True
        found[self._users[is_marked[self._used]]] = True
        return found

    def needed_by(self, rows: Array) -> tuple[Array, Array]:
        """Return masks of these rows and of all columns, less the margins that no limit needs."""
        is_needed = ~self._is_margin
        is_needed[self._used[rows[self._users]]] = True
        return rows & is_needed[self._of_row], is_needed[self._of_column]


class Screen:
    """Learns which kinds of limit matter to the pieces, for all programs of one pattern.

    Limits are of one kind if they have the same place in pieces that are alike, such as one line's
    limit in every hour.
    """

    def __init__(self, pattern: Pattern, hints: Hints, piece_of_row: Array) -> None:
        self.pattern, self._limits = pattern, hints.limits
        self._kinds = _kinds(piece_of_row[hints.limits])
        self._is_seen, self._matters = np.zeros((2, self._kinds.max(initial=0) + 1), dtype=bool)
        self._margins = Margins(pattern, hints)
        self._is_cheap = ~self._margins.needing(np.ones(pattern.height, dtype=bool))[hints.limits]

    def chosen(self) -> tuple[Array, Array]:
        """Return masks of the rows and of the columns to keep.

        A limit is kept if its kind matters or has not been seen yet, or if it needs no auxiliaries.
        """
        rows = np.ones(self.pattern.height, dtype=bool)
        rows[self._limits] = (self._matters | ~self._is_seen)[self._kinds] | self._is_cheap
        return self._margins.needed_by(rows)

    def learn(self, room: Array, solved: Array, kept: Array) -> Array:
        """Note which kinds nearly bind among the rows just solved.

        `solved` and `kept` are masks of rows. Returns the limits that were left out and are broken.
        """
        own = solved[self._limits]
        self._is_seen[self._kinds[own]] = True
        self._matters[self._kinds[own & ~(room > _NEARLY_BINDING)]] = True
        return self._limits[own & ~kept[self._limits] & ~(room >= 0)]


def _kinds(pieces: Array) -> Array:
    """Number each limit's kind, given each limit's piece.

    Limits are of one kind if their pieces have equally many, and they have the same place there.
    """
    order = np.argsort(pieces, kind="stable")
    _, starts, counts = np.unique(pieces[order], return_index=True, return_counts=True)
    places = np.arange(len(pieces)) - np.repeat(starts, counts)
    kinds = np.empty(len(pieces), dtype=np.intp)
    keys = np.repeat(counts, counts) * len(pieces) + places
    kinds[order] = np.unique(keys, return_inverse=True)[1]
    return kinds


def connected_labels(size: int, first: Array, second: Array) -> Array:
    """Label each of `size` nodes by its connected component.

    Edge i joins first[i] and second[i].
    """
    graph = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]
