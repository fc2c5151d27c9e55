"""Parameters that work out their value when a solver's interface asks for it.

So a reformulated model follows new samples and a new alpha without being told, and refuses to
be written once an assumption behind its rows has lapsed.
"""

from typing import Protocol

from pyomo.core import NonNegativeIntegers, Param, Reals
from pyomo.core.base.param import ParamData

from .._components.random_vector import RandomEntry, RandomVector
from .._components.requests import Request, Row
from .._errors import DDCCError
from .._pyomo.components import adopt, put_parameter
from .._pyomo.expressions import Expression
from .._pyomo.solvers import introduce_to_scip
from ..methods._bound import RowBound
from .template import numbers, shape_of

#: A place among a bound's numbers, and a sign; None for a source of one number.
Key = tuple[int, float] | None
AGAIN = "Apply TransformationFactory('ddcc.reformulate') again"


class LiveParameter(ParamData):
    """A parameter whose value is ``source.evaluate(key)``, worked out each time it is read."""

    __slots__ = ("source", "key")

    def __call__(self, exception: bool = True) -> float | None:
        try:
            return self.source.evaluate(self.key)
        except DDCCError:
            if exception:
                raise
            return None


introduce_to_scip(ParamData, LiveParameter, RandomEntry)


class Source(Protocol):
    """Anything that can give a live parameter its value."""

    def evaluate(self, key: Key) -> float:
        """Return the present value for `key`, or raise a DDCCError if the rows are void."""


class FrozenPool:
    """Gives plain numbers in place of live parameters, for a copy that is solved once."""

    def new(self, source: Source, key: Key = None) -> float:
        return source.evaluate(key)


class LivePool:
    """Owns the live parameters that one run of the transformation makes for one vector.

    `kind` is the class of their component.
    """

    def __init__(self, vector: RandomVector, kind: type[Param] = Param) -> None:
        parameters = kind(NonNegativeIntegers, mutable=True, domain=Reals)
        self._parameters = adopt(vector, parameters, "ddcc")

    def new(self, source: Source, key: Key = None) -> LiveParameter:
        parameter = LiveParameter(self._parameters)
        parameter.source, parameter.key = source, key
        put_parameter(self._parameters, len(self._parameters), parameter)
        return parameter


Pool = LivePool | FrozenPool


class LiveNumbers:
    """The numbers of one bound at one scale, shared by all rows that use them."""

    def __init__(self, request: Request, scale: float, pool: Pool) -> None:
        self.request, self.scale, self.pool = request, scale, pool
        self._shape = shape_of(request.fit().bound)
        self._parameters: dict[tuple[int, float], Expression] = {}
        self._values: list[float] = []
        self._bound: RowBound | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_bound": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _bound=None)

    def parameter(self, place: int, sign: float) -> Expression:
        """Return the parameter for `sign` times the number at `place` in `numbers(bound)`."""
        key = (place, sign)
        if key not in self._parameters:
            self._parameters[key] = self.pool.new(self, key)
        return self._parameters[key]

    def evaluate(self, key: Key) -> float:
        assert key is not None
        request = self.request
        bound = request.fit().bound
        if bound is not self._bound:
            if shape_of(bound) != self._shape:
                raise lapsed(request.title, "the number of rows that it needs has changed")
            self._values, self._bound = numbers(bound, self.scale).tolist(), bound
        return key[1] * self._values[key[0]]


class LiveLevel:
    """The source of a row's whole level, which is one number if its coefficients are constant."""

    def __init__(self, row: Row, scale: float, multiplier: float) -> None:
        self.row, self.scale, self.multiplier = row, scale, multiplier

    def evaluate(self, key: Key) -> float:
        _, inequality, request = self.row
        g = inequality.g_now()[None]
        return float(request.fit().bound.level(g, self.multiplier)[0]) / self.scale


def lapsed(title: str, change: str) -> DDCCError:
    """Return the error for generated rows that a later `change` has made void."""
    return DDCCError(
        f"{title}: {change} since it was reformulated. {AGAIN}, or solve with "
        "SolverFactory('ddcc')."
    )
