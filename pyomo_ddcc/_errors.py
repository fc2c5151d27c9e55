"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType, TracebackType


class DDCCError(Exception):
    """The error that this library raises for input that it cannot use.

    The message names the component, the cause and the remedy.

    Example:
        >>> from pyomo_ddcc import Box, DDCCError
        >>> try:
        ...     Box(lower=5, upper=1)
        ... except DDCCError as error:
        ...     print(error)
        the Box's lower bound exceeds its upper for 0. Swap them.
    """

    def about(self, component: str) -> "DDCCError":
        """Put the name of the component that the error concerns in front of its message.

        Args:
            component: The name to put in front.

        Returns:
            A new error of the same class.

        Example:
            >>> from pyomo_ddcc import DDCCError
            >>> print(DDCCError("it has no samples.").about("wind"))
            wind: it has no samples.
        """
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
    """A label names no entry. It is also a KeyError, as Pyomo users expect from a bad index."""

    __str__ = Exception.__str__


class MisplacedEntry(DDCCError):
    """A random entry stands where a number is needed."""


class MixedVectors(DDCCError):
    """Entries of two random vectors meet, whose joint distribution is unknown."""


class NoRows(DDCCError):
    """A table has no complete sample."""


class DDCCWarning(UserWarning):
    """The warning about data or a model that can be used as it is, but perhaps should not be.

    Python's `warnings` module can silence it, or turn it into an error, by this category.

    Example:
        >>> import warnings
        >>> from pyomo_ddcc import DDCCWarning, Moments
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", DDCCWarning)
        ...     moments = Moments.from_samples([1.0, float("nan"), 3.0], missing="drop")
        >>> print(caught[0].message)
        Moments: dropped 1 of 3 rows with missing values (NaN), in column 0.
    """


def warn(message: str) -> None:
    """Issue a DDCCWarning that points at the first calling line outside this package and Pyomo."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pyomo.", "pyomo_ddcc.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DDCCWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Write the first `most` items for a message, and say how many more there are."""
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
