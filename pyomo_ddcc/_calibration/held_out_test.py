"""One constraint's held-out test: what it allows, what passing proves, and why it refuses."""

from .._components.block import ChanceConstraintData, title_of, vector_of
from .._components.random_vector import store_of
from .._errors import DDCCError
from .._types import Array
from ..methods._guarantee import Guarantee, Kind, Note
from ..methods._held_out import Confidence, HeldOutTest, held_out_test, least_held_out


class ConstraintTest:
    """The test of one constraint on `held_out` samples.

    Making it raises an error if the samples are too few, so it is made before anything is solved.
    """

    def __init__(self, block: ChanceConstraintData, held_out: int, confidence: Confidence) -> None:
        self.block, self.alpha = block, block.alpha
        self.held_out, self._confidence = held_out, confidence
        self.test = HeldOutTest(0, 0.0, 0.0)
        if (vector := vector_of(block)) is None:
            return
        self.test = held_out_test(held_out, self.alpha, confidence)
        if self.test.allowed < 0:
            raise DDCCError(
                f"{title_of(block)} needs at least {self.samples_for(0)} samples at "
                f"alpha={self.alpha:g}, but has {store_of(vector).seen}. Give more samples, or "
                f"raise alpha.{self.cheaper_test_advice(0)}"
            )

    def samples_for(self, violation: float) -> int:
        """Return how many samples, in both halves, certify a solution that violates this share."""
        return 2 * least_held_out(self.alpha, self._confidence, violation)

    def cheaper_test_advice(self, violation: float) -> str:
        """Return a sentence that suggests a test or a method which needs fewer samples."""
        if self._confidence == "mean":
            return " Where coefficients are constant, method='quantile' needs half as many."
        return (
            " calibrate(confidence='mean') bounds the mean violation alone, and would need "
            f"{2 * least_held_out(self.alpha, 'mean', violation)}."
        )

    def proved(self, violations: int) -> Guarantee:
        """Return the guarantee of a solution that passed with so many held-out violations."""
        if vector_of(self.block) is None:
            return Guarantee.of(Kind.CERTAIN)
        if self._confidence is None:
            guarantee = Guarantee.of(Kind.STRICT, self.test.eps, self.test.delta)
        elif self._confidence == "mean":
            guarantee = Guarantee.of(Kind.MEAN)
        else:
            guarantee = Guarantee.of(Kind.CONFIDENCE, self._confidence)
        return guarantee.adding(Note.HELD_OUT, violations, self.held_out, self.test.allowed)


def refusal(tests: list[ConstraintTest], violations: Array) -> DDCCError:
    """Return the error that says why these violations cannot be certified, and what would help."""
    rates = violations / [each.held_out for each in tests]
    place = int((rates / [each.alpha for each in tests]).argmax())
    worst, rate = tests[place], float(rates[place])
    if rate < worst.alpha:
        needed = max(worst.samples_for(rate), 2 * worst.held_out + 2)
        remedy = (
            f"At that rate about {needed} samples would do; or raise alpha."
            f"{worst.cheaper_test_advice(rate)}"
        )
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
