"""One constraint's held-out test, and what it lets `report` say."""

from typing import Any

import numpy as np

from .._components.block import inequalities_of, title_of, vector_of
from .._components.measure import Measured
from .._components.nodes import leaves
from .._components.random_vector import is_mean, store_of
from .._errors import DDCCError
from .._stats.labels import Array
from ..methods._base import AT_MOST_ALPHA
from ..methods._held_out import HeldOutTest, held_out_test, least_held_out
from .guarantees import CERTAIN, NONE, with_data_caveats


class Certificate:
    """Made before the path is tried, and granted to the solution that is loaded."""

    def __init__(self, block: Any, held_out: int, confidence: float | None) -> None:
        self.block, self.alpha = block, block.alpha
        self.held_out, self.confidence = held_out, confidence
        self.test = HeldOutTest(0, 0.0, 0.0)
        if vector_of(block) is not None:
            self.test = held_out_test(held_out, self.alpha, confidence)
        if self.test.allowed < 0:
            raise DDCCError(
                f"{title_of(block)} needs at least {self.samples_for(0)} samples at "
                f"alpha={self.alpha:g}, but has {store_of(vector_of(block)).seen}. Give more "
                "samples, or raise alpha."
            )

    def samples_for(self, violation: float) -> int:
        """How many samples certify a solution that violates this share of them."""
        return 2 * least_held_out(self.alpha, self.confidence, violation)

    def grant(self, violations: int, points: list[Measured], standing: dict[str, Any]) -> None:
        self.violations, self._points = violations, points
        self._findings = {"guarantee": self._words(), **standing}

    def record(self, points: list[Measured] | None) -> dict[str, Any]:
        """The row of `report`. The certificate lapses once the constraint has changed."""
        record = {"method": "calibrate", "effective_alpha": self.test.eps, "samples": self.held_out}
        if points and all(map(_same, points, self._points)) and self.block.alpha >= self.alpha:
            return record | self._findings
        lapsed = f"{NONE}: the constraint has changed since calibrate ran"
        return record | {"guarantee": lapsed, "violated": True}

    def _words(self) -> str:
        vector = vector_of(self.block)
        if vector is None:
            return CERTAIN
        words = AT_MOST_ALPHA
        if self.confidence is not None:
            words = f"violation at most alpha, with confidence {self.confidence:g}"
        words += (
            f"; {self.violations} of {self.held_out} held-out samples violate it, "
            f"{self.test.allowed} allowed"
        )
        if any(
            is_mean(leaf) for row in inequalities_of(self.block) for leaf in leaves(*row.g, row.h)
        ):
            words += "; for the constraint with the training half's mean in it"
        return with_data_caveats(words, store_of(vector))


def _same(a: Measured, b: Measured) -> bool:
    return a.entries == b.entries and a.h == b.h and np.array_equal(a.g, b.g)


def refusal(certificates: list[Certificate], violations: Array) -> DDCCError:
    """Why a solution with these violations cannot be certified, and what would help."""
    rates = violations / [certificate.held_out for certificate in certificates]
    place = int((rates / [certificate.alpha for certificate in certificates]).argmax())
    worst, rate = certificates[place], rates[place]
    if rate < worst.alpha:
        needed = max(worst.samples_for(rate), 2 * worst.held_out + 2)
        remedy = f"At that rate about {needed} samples would do; or raise alpha."
    else:
        remedy = (
            "No number of samples certifies that rate. More samples help only if the fault is "
            "overfitting; if the data drift, or the limit cannot be met, raise alpha."
        )
    return DDCCError(
        f"calibrate: nothing was loaded, because the safest solution found violates "
        f"'{worst.block.name}' on {rate:.2%} of {worst.held_out} samples, too many to certify "
        f"alpha={worst.alpha:g}. {remedy}"
    )
