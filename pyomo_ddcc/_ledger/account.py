"""The running count of violations that gives the ledger its bound, and the ledger's options.

docs/time-series.md has the rule and its proof.
"""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from .._errors import DDCCError

_USUAL_BURST = 48


@dataclass
class Account:
    """The count of decisions and violations for one constraint, or for a pool of them.

    The `debt` is how far the violations have run ahead of the allowed rate. Debt plus `risks` never
    exceeds the burst, unless a safe decision has been violated, which `breaches` counts.
    """

    burst: float
    debt: float = 0.0
    risks: int = 0  # decisions that took a risk, and are not yet observed
    outstanding: int = 0  # all decisions that are not yet observed
    decisions: int = 0  # decisions that have been observed
    violations: int = 0
    breaches: int = 0
    earned: float = 0.0  # the sum of the observed decisions' rates

    @property
    def allowed(self) -> float:
        """The most violations that the ledger's bound allows so far."""
        return self.earned + self.burst + self.breaches

    def level(self, rate: float, earlier: int = 0) -> float | None:
        """Return the probability of violation that the next decision may take; None to be safe.

        `earlier` counts the risks that other members of a pool have taken in the same solve.
        """
        if self.debt + self.risks + earlier + 1 > self.burst:
            return None
        return rate * (1 - self.debt / self.burst)

    def is_crowded(self, earlier: int) -> bool:
        """Whether the decisions that wait would use up the burst, even with no debt."""
        return self.risks + earlier + 1 > self.burst >= 2

    def open(self, is_risky: bool) -> None:
        """Count a decision that now waits for its draw."""
        self.outstanding += 1
        self.risks += is_risky

    def close(self, is_risky: bool, is_violated: bool, rate: float) -> None:
        """Count the result of a waiting decision, whose draw has arrived."""
        self.outstanding -= 1
        self.risks -= is_risky
        self.decisions += 1
        self.violations += is_violated
        self.breaches += is_violated and not is_risky
        self.earned += rate
        self.debt = max(-self.burst / 2, self.debt + is_violated - rate)


@dataclass(frozen=True)
class LedgerOptions:
    """The options that the user gave to `Ledger`, checked. `horizon` is a number of solves."""

    burst: float | None
    horizon: int | None
    pooled: bool

    def __post_init__(self) -> None:
        burst, horizon = self.burst, self.horizon
        if burst is not None and not (isinstance(burst, Real) and 1 <= float(burst) < math.inf):
            raise DDCCError(f"burst={burst!r} is not a number of violations. Give 1 or more.")
        if horizon is not None and not (isinstance(horizon, Integral) and horizon >= 1):
            raise DDCCError(f"horizon={horizon!r} is not a number of decisions. Give 1 or more.")

    def burst_for(self, alpha: float, members: int) -> float:
        """Return the burst of an account of `members` constraints, whose least alpha is given."""
        if self.burst is not None:
            return float(self.burst)
        usual = float(max(_USUAL_BURST, 2 * members))
        if self.horizon is None:
            return usual
        # About an eighth of what the horizon allows; but a tiny burst would take no risk at all.
        budget = alpha * self.horizon * members
        return max(min(usual, max(budget / 7.5, min(budget / 2, 8 * members))), 1.0)

    def rate(self, alpha: float, burst: float, members: int) -> float:
        """Return the allowed rate: alpha, less the burst spread over the horizon, if any."""
        if self.horizon is None:
            return alpha
        rate = alpha - burst / (self.horizon * members)
        if rate <= 0:
            raise DDCCError(
                f"burst must be less than alpha times the decisions in the horizon. A horizon of "
                f"{self.horizon} allows {alpha * self.horizon * members:g} violations at "
                f"alpha={alpha:g}, and burst is {burst:g}. Lower the burst, lengthen the horizon, "
                "or pass horizon=None."
            )
        return rate
