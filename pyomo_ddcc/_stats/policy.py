"""The user's choices of how a random vector keeps its samples."""

from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .supports import Support

# NumPy's is also an Integral, so these are ruled out first.
_DURATIONS = (timedelta, np.timedelta64, pd.offsets.BaseOffset)


@dataclass(frozen=True)
class Policy:
    """The options of a RandomVector that concern its samples. RandomVector documents each."""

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
        if isinstance(window, (str, *_DURATIONS)):
            raise DDCCError(
                f"window={window!r} is not a number of samples. A window counts rows, not time: "
                "for 30 days of hourly samples, give window=30 * 24."
            )
        if isinstance(forgetting, _DURATIONS):
            raise DDCCError(
                f"forgetting={forgetting!r} must lie strictly between 0 and 1. It is a factor, not "
                "a time: to halve a sample's weight after n rows, give forgetting=0.5 ** (1 / n)."
            )
        if window is not None and not (isinstance(window, Integral) and window >= 1):
            raise DDCCError(f"window={window!r} is not a number of samples. Give 1 or more.")
        if forgetting is not None and not (isinstance(forgetting, Real) and 0 < forgetting < 1):
            raise DDCCError(f"forgetting={forgetting!r} must lie strictly between 0 and 1.")
        if forgetting and (window or self.learns):
            raise DDCCError("forgetting goes with neither window nor support='learn'. Drop one.")
        if window and not self.keep_samples:
            raise DDCCError("a window has to keep its samples. Drop keep_samples=False.")
        if window is not None:  # NumPy's unsigned integers cannot count from the end
            object.__setattr__(self, "window", int(window))

    @property
    def learns(self) -> bool:
        """Whether the support is learned from the samples."""
        return isinstance(self.support, str) and self.support == "learn"
