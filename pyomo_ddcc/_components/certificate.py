"""What `report` says of one constraint, and how a calibration's or ledger's result is kept."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..methods._guarantee import Doubt, Guarantee, Kind, Lapse, Proviso
from .block import ChanceConstraintData, vector_of
from .measure import Measured
from .random_vector import all_samples_of, expectation_of
from .requests import Row


class Room(NamedTuple):
    """How far one inequality is from its limit at a solution.

    Attributes:
        margin: What the bound adds to the mean of the random term.
        slack: How far the bound is below the limit.
        excess: Minus the slack, in units of the round-off that is tolerated.
    """

    margin: float
    slack: float
    excess: float


def rooms_of(rows: list[Row], points: list[Measured], levels: list[float]) -> list[Room]:
    """Return each row's `Room`, from its numbers at a solution and its bound's level there."""
    means = {request: request.spread()[0] for request in {row.request for row in rows}}
    return [
        Room(
            level - float(point.g @ means[row.request]),
            -level - point.h,
            (level + point.h) / point.tolerance,
        )
        for row, point, level in zip(rows, points, levels)
    ]


class Finding(NamedTuple):
    """A row of `report`. `rooms` has one for each inequality, or none without a solution."""

    method: str
    guarantee: Guarantee
    effective_alpha: float
    samples: int
    rooms: list[Room]
    is_violated: bool = False


@dataclass(eq=False)
class Certificate:
    """A finding from `calibrate` or a ledger, which the declared method would not give.

    It holds only while the constraint has the numbers in `points`, and an alpha that is no smaller.
    """

    block: ChanceConstraintData
    alpha: float
    points: list[Measured]
    finding: Finding
    #: The numbers of the first and the last sample that it tested, counted as they were added.
    tested: tuple[int, int] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_findings" in state:  # as the first release kept it
            old = state["_findings"]
            rooms = [Room(old["margin"], old["slack"], 2.0 * old["violated"])] * len(
                state["_points"]
            )
            words = Guarantee.of(Kind.STATED, old["guarantee"])
            found = Finding("calibrate", words, state["test"].eps, state["held_out"], rooms)
            state = {key: state[key] for key in ("block", "alpha")} | {"points": state["_points"]}
            state["finding"] = found
        self.__dict__.update(state)

    def finding_at(self, points: list[Measured] | None) -> Finding:
        """Return the finding for the constraint's present numbers, withdrawn if they differ."""
        is_same = (
            points and len(points) == len(self.points) and all(map(_same, points, self.points))
        )
        if not is_same or self.block.alpha < self.alpha or self._is_for_another_group():
            lapsed = Guarantee.lapsed(Lapse.CHANGED, self.finding.method)
            return self.finding._replace(guarantee=lapsed, rooms=[], is_violated=True)
        return self.finding._replace(guarantee=self._aged(self.finding.guarantee))

    def _is_for_another_group(self) -> bool:
        vector, guarantee = vector_of(self.block), self.finding.guarantee
        if self.tested is None or vector is None or not guarantee.is_given:
            return False
        groups = (c.numbers[0] for c in guarantee.clauses if c.what is Proviso.GROUP)
        return next(groups, None) != expectation_of(vector).group

    def _aged(self, guarantee: Guarantee) -> Guarantee:
        """Add to the guarantee what has happened to the tested samples since the test."""
        vector = vector_of(self.block)
        if self.tested is None or vector is None:
            return guarantee
        store, (first, last) = all_samples_of(vector), self.tested
        if store.total == last:
            return (
                guarantee.adding(Proviso.WINDOW, store.seen) if store.policy.window else guarantee
            )
        guarantee = guarantee.adding(Proviso.EARLIER_SAMPLES, first, last)
        if (gone := min(store.slid_past, last) - first + 1) > 0:
            return guarantee.adding(Doubt.LEFT_WINDOW, gone, last - first + 1)
        return guarantee


def _same(a: Measured, b: Measured) -> bool:
    if a.entries != b.entries:
        return False
    is_equal = a.h == b.h and np.array_equal(a.g, b.g)
    return bool(is_equal or np.allclose([a.h, *a.g], [b.h, *b.g], 1e-12, 1e-6 * a.tolerance))
