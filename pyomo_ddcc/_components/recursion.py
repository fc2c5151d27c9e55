"""Raising Python's recursion limit while a deep expression is read.

`TermReader` recurses, because that is several times faster than any loop.
"""

import sys
from collections.abc import Callable
from functools import wraps
from threading import RLock
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
_DEEP = 200_000


class _SharedLimit:
    """Python has one recursion limit for all threads, so it is put back when the last walk ends.

    Lowering it while another thread is deeper than that can abort the interpreter.
    """

    def __init__(self) -> None:
        self._lock = RLock()
        self.walks: list[None] = []  # one for each that is running; a list needs no lock
        self.usual: int | None = None  # set while the limit is raised

    def restore_if_idle(self) -> None:
        """Put the usual limit back if no walk is running, or wait for a thread that is doing so."""
        with self._lock:
            if not self.walks and self.usual is not None:
                sys.setrecursionlimit(self.usual)
                self.usual = None

    def raise_limit(self) -> None:
        with self._lock:
            if (limit := sys.getrecursionlimit()) < _DEEP:
                self.usual = limit
                sys.setrecursionlimit(_DEEP)


_LIMIT = _SharedLimit()


def any_depth(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Wrap a function so that it starts again with a higher limit if it recurses too deep."""

    @wraps(function)
    def retrying(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        _LIMIT.walks.append(None)
        try:
            if _LIMIT.usual is not None:
                _LIMIT.restore_if_idle()
            try:
                return function(*args, **kwargs)
            except RecursionError:
                _LIMIT.raise_limit()
            return function(*args, **kwargs)
        finally:
            _LIMIT.walks.pop()
            if _LIMIT.usual is not None:
                _LIMIT.restore_if_idle()

    return retrying
