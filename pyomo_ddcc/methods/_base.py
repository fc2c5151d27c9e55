"""The base class of the methods, and the statistics that a method is given."""

import math
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

from .._errors import DDCCError
from .._stats.regions import Region
from .._stats.store import Store
from .._stats.summary import Summary, square_root
from .._types import Array
from ._bound import Bound
from ._guarantee import NO_GUARANTEE, Guarantee, Kind


class Traits(NamedTuple):
    """What a method declares of itself. The rest of the package asks these, never its class."""

    guarantee: Guarantee = NO_GUARANTEE
    #: What its proof counts: the inequality's entries, the span of its coefficients, or the
    #: decisions. The last kind of proof is the scenario bound, which the whole model can spoil.
    dimension: Literal["entries", "span", "decisions"] = "entries"
    reads_samples: bool = True  # False if the support alone gives the bound
    reads_alpha: bool = True  # False if the bound is the same at any risk
    needs_covariances: Literal["never", "off a box", "always"] = "never"
    along_lines: bool = False  # it reads the known directions of the random terms
    chooses: bool = False  # it stands for another method
    #: Its bound holds on a set that the draw is likely to be in, whatever the decision knew.
    covers_a_set: bool = False
    assumes_nothing: bool = False  # not even that the samples lie in the support
    by_binaries: bool = False  # it has no convex form
    #: The methods that it is to be tried with, all of them, itself included.
    partners: tuple[str, ...] = ()


class Statistics:
    """What a method is told about a random vector's samples.

    The library makes these and passes them to :meth:`Method.bound`; you never construct one. For a
    method that needs a support, `count`, `mean`, `std` and `factor` describe only the samples
    inside it.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> class Largest(methods.Method):
        ...     def bound(self, data: methods.Statistics, alpha):
        ...         return methods.Bound(data.samples.max(axis=0))
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=Largest()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.0
    """

    def __init__(
        self,
        store: Store,
        inside: bool,
        dimension: int,
        scope: tuple[int, ...] = (),
        within: Region | None = None,
    ) -> None:
        self._store, self._inside, self._scope, self._within = store, inside, scope, within
        self._summary: Summary = (inside and store.inside) or store.whole
        self._factor: Array | None = None
        #: The number of samples.
        self.count: int = store.count(inside)
        #: The dimension of the space in which the inequality's coefficients can move.
        self.dimension: int = dimension

    @property
    def mean(self) -> Array:
        """Each entry's mean."""
        return self._summary.mean

    @property
    def std(self) -> Array:
        """Each entry's standard deviation."""
        return self._summary.std

    @property
    def factor(self) -> Array:
        """A square root F of the covariance: F'F is the covariance, with `count` as divisor.

        So ``||F g||`` is the standard deviation of a'g. For summaries of independent entries F is
        diagonal, and only its diagonal is given.
        """
        if self._summary.independent:
            return self.std
        if self._factor is None:
            cache, key = self._store.cache, ("factor", self._inside)
            if (factor := cache.get(key)) is None:
                factor = cache[key] = square_root(self._summary.covariance)
            self._factor = factor
        return self._factor

    @property
    def samples(self) -> Array:
        """All samples, with one in each row. It raises a DDCCError if they were not kept."""
        return self._store.samples


def region_of(data: Statistics) -> Region:
    """Return the support, for a method that has declared that it needs one."""
    assert data._store.region is not None
    return data._store.region


def scope_of(data: Statistics) -> list[int]:
    """Return the positions of the entries that the constraint uses, if `auto` chose the method."""
    return list(data._scope)


def within_of(data: Statistics) -> Region | None:
    """Return the box in which the next draw is expected, or None."""
    return data._within


def limits_of(data: Statistics) -> Region | None:
    """Return what surely holds the next draw: the expected box, else the support, else None."""
    return data._within or data._store.region


def is_own_factor(data: Statistics, factor: Array | None) -> bool:
    """Tell whether this is `data.factor`, which is triangular already."""
    return factor is data._factor


class Method:
    """The base class of all methods. To write your own, subclass it and define :meth:`bound`.

    A method turns the :class:`Statistics` of the samples and an allowed risk into a :class:`Bound`.
    Set the class attributes below to say what it needs and promises. Do not change an instance
    after use, because its results are cached.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, methods
        >>> class TwoSigma(methods.Method):
        ...     def bound(self, data, alpha):
        ...         return methods.Bound(data.mean, data.factor, k=2.0)
        >>> m = pyo.ConcreteModel()
        >>> samples = np.random.default_rng(0).uniform(0, 10, 1000)
        >>> m.demand = RandomVector(samples)
        >>> m.stock = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.stock)
        >>> m.enough = DataDrivenChanceConstraint(
        ...     expr=m.demand[0] <= m.stock, alpha=0.1, method=TwoSigma()
        ... )
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(m.stock.value, 1)
        10.9
    """

    #: The name that `report` and `compare` show; by default the class's.
    name: ClassVar[str] = ""
    #: The guarantee in words; empty if there is none.
    guarantee: ClassVar[str] = ""
    #: "" for none, "any" or "box". With one, a relaxed support adjusts alpha and the samples.
    support: ClassVar[str] = ""
    #: Whether the entries have to be independent of each other.
    independent: ClassVar[bool] = False
    #: Whether all inequalities hold together, so that a joint constraint need not split alpha.
    joint: ClassVar[bool] = False

    _traits: ClassVar[Traits] = Traits()

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)
        if "guarantee" in cls.__dict__:
            stated = Guarantee.of(Kind.STATED, cls.guarantee) if cls.guarantee else NO_GUARANTEE
            cls._traits = cls._traits._replace(guarantee=stated)
        elif "_traits" in cls.__dict__:
            declared = cls._traits.guarantee
            cls.guarantee = str(declared) if declared.is_given else ""

    def _promise(self) -> Guarantee:
        """Return the guarantee. A method whose settings are part of it overrides this."""
        return self._traits.guarantee

    def bound(self, data: Statistics, alpha: float) -> Bound:
        """Work out the safe stand-in for the random terms. The library calls this.

        Args:
            data: The statistics of the whole random vector.
            alpha: The risk that is left for one inequality. It is the constraint's alpha, reduced
                for a support's epsilon and shared among a joint constraint's inequalities.

        Returns:
            A :class:`Bound` with a column for every entry of the vector.

        Raises:
            NotImplementedError: If a subclass has not defined it.
        """
        raise NotImplementedError

    def min_samples(self, alpha: float, dimension: int) -> int:
        """Return the fewest samples with which :meth:`bound` may be called.

        Args:
            alpha: The risk that is left for one inequality.
            dimension: The number of random entries in the inequality; for the scenario methods, the
                number of decisions.

        Returns:
            The number of samples, which is 1 unless a subclass says otherwise.
        """
        return 1


def traits_of(method: Method) -> Traits:
    """Return what the method declares of itself."""
    return method._traits


def promise_of(method: Method) -> Guarantee:
    """Return the method's guarantee, before the data and the model add their conditions."""
    return method._promise()


def cantelli(alpha: float) -> float:
    """Return how many standard deviations no distribution exceeds with a risk above alpha."""
    return math.sqrt((1 - alpha) / alpha)


def least(enough: Callable[[int], bool], start: int = 1) -> int:
    """Return the least count from `start` on that is `enough`. Any larger one must be too."""
    low, high = start - 1, start
    while not enough(high):
        low, high = high, 2 * high
        if high > 1e18:
            raise DDCCError("no practical number of samples is enough. Raise alpha, or lower p.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
