"""The random vector: samples as a model component."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from pyomo.core.base.component import Component, ModelComponentFactory
from pyomo.core.base.param import IndexedParam, Param, ParamData
from pyomo.core.base.set import Reals, Set
from pyomo.core.base.units_container import units as pyomo_units

from .._errors import DDCCError, UnknownLabel, listing
from .._pyomo import Expression, adopt, poke, put_parameter
from .._stats.moments import Moments
from .._stats.store import Policy, Store


class RandomEntry(ParamData):
    """One entry of a random vector. It has no value, so no solver can take it for a number."""

    __slots__ = ("position",)

    def __call__(self, exception: Any = True) -> None:
        if exception:
            raise self.misplaced()

    def set_value(self, value: Any, idx: Any = None) -> None:
        raise DDCCError(f"{self.name} is random and takes no value. Add samples with update().")

    def misplaced(self, where: str = "an ordinary constraint, objective or bound") -> DDCCError:
        vector = self.parent_component().name
        return DDCCError(
            f"the random entry {self.name} appears in {where}. Use {vector}.mean[{self.index()!r}] "
            "for its mean, or move the inequality to a DataDrivenChanceConstraint."
        )


@contextmanager
def withdrawn_on_error(component: Component) -> Iterator[None]:
    """Pyomo leaves a component that failed to construct on the model; take it off again."""
    try:
        yield
    except Exception:
        if (parent := component.parent_block()) is not None:
            parent.del_component(component)
        raise


class Dependent(Protocol):
    """Generated rows whose number follows the samples."""

    def follow_update(self) -> None: ...


@ModelComponentFactory.register("A random vector known through its samples.")
class RandomVector(IndexedParam):
    """Random terms, known through samples.

    ::

        m.a = RandomVector(errors, support=Box(-capacity, capacity))
        m.a["north"]       # a random entry, for chance constraints
        m.a.mean["north"]  # its sample mean, for everything else

    Args:
        samples: A DataFrame, 2-D array or dict of columns, with a sample in each row; a Series
            or 1-D array (one entry); or :class:`Moments`. Entries are indexed by column label,
            or 0..m-1. On an AbstractModel, a function of the model, or left to the data.
        support: A :class:`Box`, :class:`Polytope` or :class:`Ellipsoid`, or "learn".
        missing: "drop" drops incomplete rows, and warns how many.
        keep_samples: With False, memory stays constant and only moment methods work.
        units: The Pyomo units of the entries.
        window: Use only this many of the latest samples.
        forgetting: Weight each sample by this factor, below 1, to the power of its age.
    """

    _constructed: bool

    def __init__(
        self,
        samples: Any = None,
        support: Any = None,
        *,
        missing: str = "error",
        keep_samples: bool = True,
        units: Any = None,
        window: int | None = None,
        forgetting: float | None = None,
        name: str | None = None,
        doc: str | None = None,
    ) -> None:
        super().__init__(Set(dimen=None), domain=Reals, mutable=False, name=name, doc=doc)
        self._units = units
        self._source = samples
        self._options = (support, missing, keep_samples, window, forgetting)
        self._store: Any = None
        self._mean: Any = None
        self._means: list[ParamData] = []
        self._dependents: list[Dependent] = []

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        with withdrawn_on_error(self):
            try:
                store = Store.of(self._given(data), Policy(*self._options), self._title)
            except DDCCError as error:
                raise error.about(self._title()) from None
            self._constructed, self._source = True, None
            if self._units is not None:
                self._units = pyomo_units.get_units(self._units)
            index = self.index_set()
            index.construct()
            for position, label in enumerate(store.labels):
                index.add(label)
                entry = RandomEntry(self)
                entry.position = position
                put_parameter(self, index.last(), entry)
            mean = Param(index, initialize=0.0, mutable=True, domain=Reals, units=self._units)
            mean._is_sample_mean = True
            self._mean = adopt(self, mean, "mean")
            self._means = [mean[label] for label in index]
            self._use(store)

    def _given(self, data: Any) -> Any:
        source = self._source if data is None else data
        if isinstance(source, dict) and list(source) == [None]:
            source = source[None]
        if callable(source):
            source = source(self.parent_block())
        if source is None:
            raise DDCCError("no samples were given. Pass them here, or in create_instance's data.")
        return source

    def _title(self) -> str:
        return f"RandomVector '{self.name}'"

    def _use(self, store: Store) -> None:
        self._store = store
        for parameter, value in zip(self._means, store.whole.mean.tolist()):
            poke(parameter, value)

    def _require_data(self) -> None:
        if self._store is None:
            raise DDCCError(
                f"{self._title()} has no data yet. Add it to a ConcreteModel, or use it inside a "
                "rule and call create_instance."
            )

    @property
    def mean(self) -> Param:
        """The mean of all samples, as a parameter that follows updates."""
        self._require_data()
        return self._mean

    @property
    def moments(self) -> Moments:
        """The moments of all samples in use."""
        self._require_data()
        return self._store.moments()

    def update(self, samples: Any) -> None:
        """Add samples or :class:`Moments`. The next solve uses them, reformulated or not.

        A refused batch changes nothing.
        """
        self._require_data()
        try:
            store = self._store.added(samples, self._title)
        except DDCCError as error:
            raise error.about(self._title()) from None
        self._use(store)
        for dependent in list(self._dependents):
            dependent.follow_update()

    def _validate_index(self, index: Any) -> Any:
        try:
            return super()._validate_index(index)
        except KeyError:
            raise UnknownLabel(
                f"{self._title()} has no entry {index!r}. Its labels are {listing(self._data)}."
            ) from None

    def _pprint(self) -> tuple[Any, ...]:
        store = self._store
        facts = [("Size", len(self._data)), ("Samples", store and store.count())]
        facts.append(("Support", self._options[0]))

        def row(_: Any, entry: RandomEntry) -> list[float]:
            return [float(v[entry.position]) for v in (store.whole.mean, store.whole.std)]

        return facts, self._data.items(), ("Mean", "Std"), row


# The rest of the package reads a vector through these.


def store_of(vector: RandomVector) -> Store:
    return vector._store


@contextmanager
def stores_replaced(vectors: list[RandomVector], stores: list[Store]) -> Iterator[None]:
    """Other samples, for the methods and for `mean`."""
    before = [vector._store for vector in vectors]
    try:
        for vector, store in zip(vectors, stores):
            vector._use(store)
        yield
    finally:
        for vector, store in zip(vectors, before):
            vector._use(store)


def vector_title(vector: RandomVector) -> str:
    return vector._title()


def dependents_of(vector: RandomVector) -> list[Dependent]:
    return vector._dependents


def has_units(vector: RandomVector) -> bool:
    return vector._units is not None


def is_mean(leaf: Expression) -> bool:
    """Whether this is an entry of some random vector's `mean`."""
    component = leaf.parent_component() if leaf.is_component_type() else None
    return getattr(component, "_is_sample_mean", False)
