"""Sending small models down the paths that the library keeps for large ones."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from pyomo_ddcc._compile import layout
from pyomo_ddcc._conic import elimination, rounds
from pyomo_ddcc._conic.result import Result
from pyomo_ddcc._solver import pilot

from .judge import Verdict

ELIMINATED = "states eliminated"
_THRESHOLDS = [
    (rounds, "LARGE", 0),
    (rounds, "MOST_DENSE", math.inf),
    (elimination, "STATES_PER_DECISION", 0),
    (layout, "MANY_NONZEROS", 0),
    (layout, "LARGE_CONE", 1),
    (pilot, "MANY_CONSTRAINTS", 0),
]


@contextmanager
def taken_for_large() -> Iterator[list[Result | None]]:
    """Lower every threshold of size. Yields what each attempt without the states has given."""
    results: list[Result | None] = []
    solve = rounds.Rounds.solve

    def noted(*arguments: object) -> Result | None:
        results.append(solve(*arguments))
        return results[-1]

    with ExitStack() as stack:
        for module, name, threshold in [*_THRESHOLDS, (rounds.Rounds, "solve", noted)]:
            stack.enter_context(mock.patch.object(module, name, threshold))
        yield results


def judge_as_large(judge: Callable[[int], Verdict], seed: int) -> Verdict:
    """Judge a seed so, and add to its features whether any answer was found without the states."""
    with taken_for_large() as results:
        verdict = judge(seed)
    return verdict._replace(features=verdict.features + [ELIMINATED] * any(results))
