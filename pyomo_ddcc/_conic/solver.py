"""The entry to this package: `Solver`, which picks the algorithm for a program."""

from .._types import Array
from . import pieces, rounds
from .continuous import Continuous
from .integer import solve_integer
from .program import Program
from .proof import Check, check_of
from .result import Result
from .screen import Hints
from .settings import Settings


class Solver:
    """Solves cone programs, and says only what it has checked: see `Result`.

    A linear program goes to HiGHS and any other to Clarabel; one with integers goes to both.
    Keep the object to solve a later program of the same pattern with less set-up.
    """

    def __init__(self) -> None:
        self._continuous = Continuous()
        self._pieces, self._rounds = pieces.Pieces(), rounds.Rounds()

    def solve(
        self,
        program: Program,
        settings: Settings,
        check: Check | None = None,
        start: Array | None = None,
        hints: Hints | None = None,
    ) -> Result:
        """Solve the program within the settings' limits.

        Args:
            program: The cone program.
            settings: The time limit, and the back ends' options.
            check: Decides whether a point is feasible. By default, the program's own rows do.
            start: Values to start an integer search from, with NaN for none.
            hints: Facts on the program's structure, which let a large one be solved without its
                states, or in pieces.
        """
        check = check or check_of(program)
        if len(program.integers):
            return solve_integer(program, settings, check, start)
        if len(program.a) > rounds.LARGE and hints is not None:
            result = self._rounds.solve(program, settings, check, hints)
            if result is not None:
                return result
        is_large = len(program.a) > pieces.LARGE and not program.is_linear
        if is_large and hints is not None:
            result = self._pieces.solve(program, settings, check, hints)
            if result is not None:
                return result
        return self._continuous.solve(program, settings, check, hints.preview if hints else None)
