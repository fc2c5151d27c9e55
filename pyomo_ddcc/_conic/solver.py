"""The way into this package."""

from . import pieces
from .continuous import Continuous
from .integer import solve_integer
from .program import Array, Program
from .proof import Check, check_of
from .result import Result
from .settings import Settings


class Solver:
    """Solves cone programs, and says only what it has checked: see `Result`.

    A linear program goes to HiGHS and any other to Clarabel; one with integers goes to both.
    Keep the object to solve a later program of the same pattern with less set-up.
    """

    def __init__(self) -> None:
        self._continuous = Continuous()

    def solve(
        self,
        program: Program,
        settings: Settings,
        check: Check | None = None,
        start: Array | None = None,
        ties: Array | None = None,
    ) -> Result:
        """Solve the program within the settings' limits.

        Args:
            check: Judges points in place of the program's own rows.
            start: Values to start an integer search from, with NaN for none.
            ties: Inequality rows that may be all that holds parts of the program together.
        """
        check = check or check_of(program)
        if len(program.integers):
            return solve_integer(program, settings, check, start)
        is_large = len(program.a) > pieces.LARGE and not program.is_linear
        if is_large and ties is not None:
            result = pieces.solve_in_pieces(program, settings, check, ties)
            if result is not None:
                return result
        return self._continuous.solve(program, settings, check)
