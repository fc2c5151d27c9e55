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
        self._walks = 0
        self._usual: int | None = None  # set while the limit is raised

    def __enter__(self) -> None:
        with self._lock:
            self._walks += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._walks -= 1
            if not self._walks and self._usual is not None:
                sys.setrecursionlimit(self._usual)
                self._usual = None

    def raise_limit(self) -> None:
        with self._lock:
            if (limit := sys.getrecursionlimit()) < _DEEP:
                self._usual = limit
                sys.setrecursionlimit(_DEEP)


_LIMIT = _SharedLimit()


def any_depth(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Wrap a function so that it starts again with a higher limit if it recurses too deep."""

    @wraps(function)
    def retrying(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with _LIMIT:
            try:
                return function(*args, **kwargs)
            except RecursionError:
                _LIMIT.raise_limit()
            return function(*args, **kwargs)

    return retrying
