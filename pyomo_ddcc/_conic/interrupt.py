"""Letting Ctrl-C through while a back end runs.

Python handles a signal only between its own instructions, so never during a call into a solver.
A long call therefore goes on a thread of its own, while the caller's thread waits.
"""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

from .program import Program

_Answer = TypeVar("_Answer")
# Up to this many nonzeros, a continuous program takes a fraction of a second.
_QUICK = 5_000


def may_take_long(program: Program) -> bool:
    """Whether a solve deserves a thread. Starting one costs as much as a small solve."""
    return len(program.a) > _QUICK or bool(len(program.integers))


def interruptibly(run: Callable[[], _Answer], stop: Callable[[], object]) -> _Answer:
    """Call `run` on a thread, and return its result.

    On Ctrl-C, `stop` is called to ask it to end. The interrupt is raised within half a second, even
    if `run` has not ended by then.
    """
    future: Future[_Answer] = Future()

    def work() -> None:
        try:
            future.set_result(run())
        except BaseException as error:
            future.set_exception(error)

    try:
        Thread(target=work, daemon=True).start()
        while not wait([future], 0.2).done:  # on Windows, a wait without end hears no signal
            pass
    except BaseException:
        stop()
        wait([future], 0.5)
        raise
    return future.result()
