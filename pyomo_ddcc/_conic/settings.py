"""The limits and options of a solve, and how they are passed to HiGHS and Clarabel."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real

import clarabel
import highspy
from scipy import sparse

from .._errors import DDCCError

Options = Mapping[str, object]


@dataclass(slots=True)
class Settings:
    """The limits and options of one solve.

    `clarabel` and `highs` hold each back end's own options. An option on the objective, such as an
    absolute gap, is in the user's units however the program is scaled.
    """

    deadline: float = math.inf  # on the clock of time.perf_counter
    log: bool = False
    clarabel: Options = field(default_factory=dict)
    highs: Options = field(default_factory=dict)
    prefers_clarabel: bool = False  # even for a linear program
    sense: int = 1  # -1 if the user maximises minus the program's objective
    expects_flat: bool = False  # some variables can probably move together at no cost

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def threads(self) -> int:
        """How many pieces to solve at once. Logs would mingle, so with one they take turns."""
        return 1 if self.log else max(int(float(str(self.highs.get("threads", 1)))), 1)

    def show(self, words: str) -> None:
        """Print a line of progress, if the log is on."""
        if self.log:
            print(f"ddcc: {words}", flush=True)

    def with_options(self, options: Options, sense: int) -> "Settings":
        """Return settings with each of a user's options given to the back end that knows it.

        `time_limit` covers the whole solve. A bad option raises a DDCCError now, before any solve.
        """
        if not options:
            return Settings(self.deadline, self.log, {}, {}, self.prefers_clarabel, sense)
        deadline, for_clarabel, for_highs = self.deadline, {}, {}
        for name, setting in options.items():
            if name == "time_limit":
                deadline = min(deadline, time.perf_counter() + checked_seconds(name, setting))
            elif name in _clarabel_names():
                for_clarabel[name] = setting
            else:
                for_highs[name] = setting
        _try_on_clarabel(for_clarabel)
        probe = highspy.Highs()
        probe.setOptionValue("output_flag", False)
        configure_highs(probe, for_highs)
        prefers = self.prefers_clarabel or bool(for_clarabel)
        return replace(
            self,
            deadline=deadline,
            clarabel=for_clarabel,
            highs=for_highs,
            prefers_clarabel=prefers,
            sense=sense,
        )

    def gaps(self, integer: bool) -> tuple[float, float]:
        """The relative and the absolute gap within which an answer counts as optimal."""
        if integer:
            relative = float(str(self.highs.get("mip_rel_gap", 1e-4)))
            return relative, float(str(self.highs.get("mip_abs_gap", 0)))
        if not self.clarabel:
            return 1e-6, 0.0
        relative = float(str(self.clarabel.get("tol_gap_rel", 0)))
        return max(relative, 1e-6), float(str(self.clarabel.get("tol_gap_abs", 0)))

    @property
    def cutoff(self) -> float:
        """The objective value above which HiGHS does not search, in the minimised program."""
        return float(str(self.highs.get("objective_bound", math.inf)))

    def for_inner_solve(self) -> "Settings":
        """Return settings for a subproblem: no log, and none of the user's options for HiGHS."""
        return replace(self, log=False, highs={}, sense=1)


def checked_seconds(name: str, seconds: object) -> float:
    """Return a user's time limit as a float, or raise a DDCCError that names the option."""
    if isinstance(seconds, str) and seconds.replace(".", "", 1).isdecimal():
        return float(seconds)
    if not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise DDCCError(f"{name}={seconds!r} is not a number of seconds.")
    return float(seconds)


@cache
def _clarabel_names() -> frozenset[str]:
    return frozenset(dir(clarabel.DefaultSettings()))


def configure_clarabel(options: Options) -> clarabel.DefaultSettings:
    """Return Clarabel's settings with these options, or raise a DDCCError for a bad one."""
    settings = clarabel.DefaultSettings()
    for name, setting in options.items():
        try:
            setattr(settings, name, setting)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise DDCCError(f"Clarabel refuses the option {name}={setting!r}: {error}.") from None
    return settings


def _try_on_clarabel(options: Options) -> None:
    """Try the options on a tiny program, since Clarabel checks some values only then."""
    settings, one = configure_clarabel(options), sparse.csc_matrix([[1.0]])
    try:
        clarabel.DefaultSolver(one, [0.0], one, [1.0], [clarabel.NonnegativeConeT(1)], settings)
    except BaseException as error:  # it may be a panic of Rust's, which is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        raise DDCCError(f"Clarabel refuses the options {dict(options)}: {error}.") from None


def configure_highs(highs: highspy.Highs, options: Options) -> None:
    """Set these options on HiGHS, or raise a DDCCError for a bad one."""
    for name, setting in options.items():
        if highs.getOptionType(name)[0] == highspy.HighsStatus.kError:
            raise DDCCError(
                f"neither HiGHS nor Clarabel has the option {name!r}. For another solver's "
                "options, name that solver with solver=."
            )
        # As text, a whole number serves where HiGHS wants a float, as does a NumPy number.
        text = str(setting).lower() if isinstance(setting, bool) else str(setting)
        if highs.setOptionValue(name, text.removesuffix(".0")) == highspy.HighsStatus.kError:
            raise DDCCError(f"HiGHS refuses the option {name}={setting!r}.")
