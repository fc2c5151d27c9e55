"""Leaving limits that are far from binding out of a program that is solved in pieces.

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


class Screen:
    """Learns which kinds of limit matter, for all programs of one pattern.

    Limits are of one kind if they have the same place in pieces that are alike, such as one line's
    limit in every hour.
    """

    def __init__(self, pattern: Pattern, hints: Hints, piece_of_row: Array) -> None:
        self.pattern, self._limits = pattern, hints.limits
        self._kinds = _kinds(piece_of_row[hints.limits])
        self._is_seen, self._matters = np.zeros((2, self._kinds.max(initial=0) + 1), dtype=bool)
        auxiliary = pattern.columns >= hints.first_auxiliary
        in_limit = np.isin(pattern.rows, hints.limits)
        inner, outer = auxiliary & ~in_limit, auxiliary & in_limit
        edges = pattern.columns[inner], pattern.width + pattern.blocks[pattern.rows[inner]]
        labels = connected_labels(pattern.width + pattern.height, *edges)
        # A margin is a set of auxiliaries with the rows that define them.
        self._of_column, self._of_row = labels[: pattern.width], labels[pattern.width :]
        self._of_row = self._of_row[pattern.blocks]
        self._margins = self._of_column[hints.first_auxiliary :]
        self._uses = pattern.rows[outer], self._of_column[pattern.columns[outer]]
        self._is_cheap = ~np.isin(hints.limits, self._uses[0])

    def chosen(self) -> tuple[Array, Array]:
        """Return masks of the rows and of the columns to keep.

        A limit is kept if its kind matters or has not been seen yet, or if it needs no auxiliaries.
        """
        rows = np.ones(self.pattern.height, dtype=bool)
        rows[self._limits] = (self._matters | ~self._is_seen)[self._kinds] | self._is_cheap
        is_needed = np.ones(self.pattern.width + self.pattern.height, dtype=bool)
        is_needed[self._margins] = False
        is_needed[self._uses[1][rows[self._uses[0]]]] = True
        return rows & is_needed[self._of_row], is_needed[self._of_column]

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
