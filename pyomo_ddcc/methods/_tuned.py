"""The method `tuned`, and how many samples it needs. `_pilot` works out its bounds."""

from dataclasses import dataclass
from typing import NoReturn

from .._errors import DDCCError, about
from ._base import Method, Statistics, Traits
from ._guarantee import Guarantee, Kind
from ._held_out import Confidence, checked_confidence, held_out_test, least_held_out

#: One in so many samples goes to the pilot.
PILOT_EVERY = 4
LEAST_FOR_PILOT = 2


@dataclass(frozen=True)
class Tuned(Method):
    """Fits each margin to the decision, so that about alpha of the draws lie beyond it.

    This is the method to try first. It is guaranteed, needs no support, and takes any coefficients.
    A *pilot*, two trial solves on a quarter of the samples, finds which combination of the random
    entries matters to each inequality. The other samples then set the margin for that combination.
    If the coefficients have a known direction, it is :class:`Quantile`, and needs no pilot. Its
    name is "tuned".

    The margins are tight, so they leave no room for a distribution that drifts. For that, use a
    :class:`~pyomo_ddcc.Ledger`.

    Args:
        confidence: The probability, over the samples that you might have had, that the solution's
            true violation is at most alpha. The default, None, bounds the violation on average over
            those samples, which is cheaper.

    Raises:
        DDCCError: If `confidence` is not strictly between 0 and 1; or when a model is solved, if
            the samples were not kept or are fewer than about 1.33 / alpha.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, evaluate
        >>> rng = np.random.default_rng(0)
        >>> m = pyo.ConcreteModel()
        >>> m.output = RandomVector(rng.normal([5, 6, 7], [1, 2, 3], (2000, 3)))
        >>> m.size = pyo.Var(range(3), bounds=(0, None))
        >>> m.cost = pyo.Objective(expr=sum(m.size[i] for i in range(3)))
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=sum(m.output[i] * m.size[i] for i in range(3)) >= 100,
        ...     alpha=0.1,
        ...     method="tuned",
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> fresh = rng.normal([5, 6, 7], [1, 2, 3], (100_000, 3))
        >>> round(float(evaluate(m, fresh).loc["enough", "violation"]), 1)
        0.1
    """

    confidence: float | None = None

    name = "tuned"
    joint = True
    _traits = Traits(Guarantee.of(Kind.MEAN), along_lines=True, covers_a_set=True, has_pilot=True)

    def __post_init__(self) -> None:
        with about("Tuned"):
            checked_confidence(self.confidence)

    def _promise(self) -> Guarantee:
        if isinstance(confidence := confidence_of(self), float):
            return Guarantee.of(Kind.CONFIDENCE, confidence)
        return super()._promise()

    def min_samples(self, alpha: float, dimension: int) -> int:
        scored = least_held_out(alpha, confidence_of(self))
        return max(with_pilot(scored), LEAST_FOR_PILOT * PILOT_EVERY)

    def bound(self, data: Statistics, alpha: float) -> NoReturn:
        """Raise a DDCCError, since `data` and `alpha` alone do not settle this method's bound."""
        raise DDCCError("method 'tuned' has a bound only for a given inequality.")


def confidence_of(method: Tuned) -> Confidence:
    """Return the method's confidence as the held-out test takes it."""
    return checked_confidence(method.confidence) or "mean"


def risk_of(method: Tuned, alpha: float, count: int) -> float:
    """Return about what share of the draws the method's set leaves out, given `count` samples."""
    scored = count - count // PILOT_EVERY
    return (held_out_test(scored, alpha, confidence_of(method)).allowed + 1) / (scored + 1)


def with_pilot(scored: int) -> int:
    """Return how many samples leave this many once the pilot has had its share."""
    return -(-scored * PILOT_EVERY // (PILOT_EVERY - 1))
