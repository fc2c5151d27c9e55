"""The user's choices of how a random vector keeps its samples."""

from dataclasses import dataclass
from numbers import Integral, Real

from .._errors import DDCCError
from .supports import Support


@dataclass(frozen=True)
class Policy:
    """The user's choices for a random vector."""

    support: Support | str | None = None
    missing: str = "error"
    keep_samples: bool = True
    window: int | None = None
    forgetting: float | None = None

    def __post_init__(self) -> None:
        support, window, forgetting = self.support, self.window, self.forgetting
        if not (support is None or isinstance(support, Support) or self.learns):
            raise DDCCError(
                f"support={support!r} is unknown. Use a Box, Polytope, Ellipsoid or 'learn'."
            )
        if window is not None and not (isinstance(window, Integral) and window >= 1):
            raise DDCCError(f"window={window!r} is not a number of samples. Give 1 or more.")
        if forgetting is not None and not (isinstance(forgetting, Real) and 0 < forgetting < 1):
            raise DDCCError(f"forgetting={forgetting!r} must lie strictly between 0 and 1.")
        if forgetting and (window or self.learns):
            raise DDCCError("forgetting goes with neither window nor support='learn'. Drop one.")
        if window and not self.keep_samples:
            raise DDCCError("a window has to keep its samples. Drop keep_samples=False.")

    @property
    def learns(self) -> bool:
        return isinstance(self.support, str) and self.support == "learn"
