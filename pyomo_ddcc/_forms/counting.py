"""The distinct samples of a constraint under `saa`, and how far each can break it."""

from typing import NamedTuple

import numpy as np

from .._components.random_vector import expectation_of
from .._components.requests import Row
from .._types import Array
from ..methods._sampled import may_fail
from .big_m import largest_excesses


class Count(NamedTuple):
    """The numbers from which a constraint's rows under `saa` are written.

    Attributes:
        samples: For each inequality, the distinct samples of its entries.
        excesses: For each inequality, how far each of those samples can break it.
        weights: How often each distinct sample occurs.
        allowed: How many samples may fail.
    """

    samples: list[Array]
    excesses: list[Array]
    #: For an inequality with constant coefficients, each sample's a'g and the least that must hold.
    terms: list[tuple[Array, float] | None]
    weights: Array
    allowed: int

    def covers(self, now: "Count") -> bool:
        """Tell whether the rows that were written from this count are still right for `now`."""
        if now.allowed != self.allowed or not np.array_equal(now.weights, self.weights):
            return False
        terms = [(a[0], b[0]) for a, b in zip(now.terms, self.terms) if a and b]
        pairs = [*zip(now.samples, self.samples), *terms]
        return all(np.array_equal(new, old) for new, old in pairs) and all(
            (new <= np.maximum(old, 0)).all() for new, old in zip(now.excesses, self.excesses)
        )


def count_for(rows: list[Row]) -> Count:
    """Work out the `Count` for the rows of one constraint, from its present samples and bounds."""
    block, _, request = next(row for row in rows if row.request.vector is not None)
    assert request.vector is not None
    samples, within = request.store.samples, expectation_of(request.vector).within
    samples = samples if within is None else np.clip(samples, *within.ranges)
    used = sorted({entry for row in rows for entry in row.inequality.entries})
    distinct, weights = np.unique(samples[:, used], axis=0, return_counts=True)
    count = Count([], [], [], weights, may_fail(block.alpha, len(samples)))
    for _, row, _ in rows:
        own = distinct[:, np.searchsorted(used, row.entries)]
        count.samples.append(own)
        if row.has_constant_g:  # so many samples must hold that the rest need no bounds
            terms = own @ row.g_now()
            least = float(np.sort(np.repeat(terms, weights))[-1 - count.allowed])
            count.excesses.append(terms - least)
            count.terms.append((terms, least))
        else:
            # A block may be solved alone, and then the rows outside it bound nothing.
            count.excesses.append(largest_excesses(block.parent_block(), row, own))
            count.terms.append(None)
    return count
