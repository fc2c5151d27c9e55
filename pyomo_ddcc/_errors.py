"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType, TracebackType


class DDCCError(Exception):
    """Bad input. The message names the component, the cause and the remedy."""

    def about(self, component: str) -> "DDCCError":
        """The same error, with the name of the component that it concerns in front."""
        return type(self)(f"{component}: {self}")


class about:
    """``with about("m.x"):`` puts that name in front of a DDCCError that the block raises.

    A Pyomo name is slow to work out, so ``about(title_of, block)`` calls the function only then.
    """

    __slots__ = ("_subject", "_arguments")

    def __init__(self, subject: str | Callable[..., str], *arguments: object) -> None:
        self._subject, self._arguments = subject, arguments

    def __enter__(self) -> None:
        pass

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if isinstance(error, DDCCError):
            subject = self._subject
            name = subject if isinstance(subject, str) else subject(*self._arguments)
            raise error.about(name) from error.__cause__


class UnknownLabel(DDCCError, KeyError):
    """Also a KeyError, as Pyomo users expect from a bad index."""

    __str__ = Exception.__str__


class MisplacedEntry(DDCCError):
    """A random entry stands where a number is needed."""


class MixedVectors(DDCCError):
    """Entries of two random vectors meet, whose joint distribution is unknown."""


class NoRows(DDCCError):
    """A table has no complete sample."""


class DDCCWarning(UserWarning):
    """Advice about a model that can be solved as it is, but perhaps should not be."""


def warn(message: str) -> None:
    """Point at the user's line: the first one outside this package and Pyomo."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pyomo.", "pyomo_ddcc.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DDCCWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
