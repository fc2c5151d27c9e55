"""`RandomVector`, which holds samples as a model component, and the functions that read it."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol, TypeAlias, cast

import pandas as pd
from pyomo.core import Any as AnyIndex
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ModelComponentFactory
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.set import Reals, Set
from pyomo.core.base.units_container import units as pyomo_units

from .._errors import DDCCError, MisplacedEntry, UnknownLabel, about, listing
from .._pyomo.components import adopt, members, poke, put_parameter
from .._pyomo.expressions import Expression
from .._pyomo.subclassing import (
    ParamWithOwnWords,
    Printed,
    is_constructed,
    mark_constructed,
    set_units,
)
from .._stats.moments import Moments
from .._stats.policy import Policy
from .._stats.regions import Region
from .._stats.store import Store
from .._stats.supports import Box, Support, region_of
from .._tables.labels import plain
from .._types import GroupsLike, TableLike
from .arrays import AsArray, SampleMean

# On an AbstractModel, each may be a function of the model.
_DeclaredSamples: TypeAlias = (
    TableLike | Moments | Callable[[BlockData], TableLike | Moments] | None
)
_DeclaredGroups: TypeAlias = GroupsLike | Callable[[BlockData], GroupsLike]


class RandomEntry(ParamData):
    """One entry of a random vector. It has no value, so no solver can take it for a number."""

    __slots__ = ("position",)

    def __call__(self, exception: bool = True) -> None:
        if exception:
            raise self.misplaced()

    def set_value(self, value: object, idx: object = None) -> None:
        raise DDCCError(f"{self.name} is random and takes no value. Add samples with update().")

    def misplaced(
        self, where: str = "an ordinary constraint, objective, bound or value()"
    ) -> DDCCError:
        """Return the error for using this entry where only a number can stand."""
        vector = self.parent_component().name
        return MisplacedEntry(
            f"the random entry {self.name} appears in {where}. Use {vector}.mean[{self.index()!r}] "
            "or expectation() for a mean, simulate() for values, and a DataDrivenChanceConstraint "
            "for an inequality. An equality needs SolverFactory('ddcc') or 'ddcc.reformulate'. To "
            "make a parameter, a bound or a fixed variable uncertain, leave it at its forecast and "
            "name it in an Uncertainty."
        )


@contextmanager
def withdrawn_on_error(component: Component) -> Iterator[None]:
    """Take a component off its model if it fails to construct, since Pyomo would leave it."""
    try:
        yield
    except Exception:
        if (parent := component.parent_block()) is not None:
            parent.del_component(component)
        raise


class _BadSlice(DDCCError, IndexError):
    """An error for a slice with ends. It is an IndexError too, since Pyomo raises that."""


class Dependent(Protocol):
    """Generated rows, which are built again if their number has to change."""

    def follow_update(self) -> None:
        """Build the rows again, after the samples or the expectation have changed."""


class Expectation(NamedTuple):
    """What the user has said of the next draw, through `RandomVector.expect`."""

    within: Region | None = None
    group: Hashable | None = None


@ModelComponentFactory.register("A random vector known through its samples.")
class RandomVector(AsArray, ParamWithOwnWords):
    """Uncertain quantities in a model, such as demands, that are known through past samples.

    Each quantity is an entry, and is indexed by its column's label. ``m.a["north"]`` is random: it
    has no value, and belongs in a chance constraint, in an equality with a :class:`Recourse`, or in
    :func:`expectation`. ``m.a.mean["north"]`` is its mean, for use anywhere else.

    Args:
        samples: A DataFrame, 2-D array or dict of columns, with a sample in each row; a Series or
            1-D array, for one entry; or :class:`Moments`. Columns without labels are numbered from
            0. On an AbstractModel it may be a function of the model, or the default, None, which
            leaves it to the data of `create_instance`.
        support: The set of values that the vector can take: a :class:`Box`, :class:`Polytope` or
            :class:`Ellipsoid`, or "learn" to take a box from the samples. Only some methods need
            one. The default is None.
        missing: What to do with a row that has a gap. The default, "error", refuses it; "drop"
            leaves it out, and warns how many were dropped.
        keep_samples: Whether to keep the rows themselves; the default is True. With False, memory
            stays constant, but only methods that need just the moments work.
        units: The Pyomo units of the entries. The default is None.
        window: Use only this many of the latest samples. The default, None, uses all.
        forgetting: A factor between 0 and 1. Each sample is weighted by it to the power of the
            sample's age in rows. The default, None, weights all alike.
        groups: A label for each sample, such as its season or a band of its forecast, for
            :meth:`expect` to choose among. The default is None.
        name: The name, as every Pyomo component takes it. The default is None.
        doc: A description, which `pprint` shows. The default is None.

    Raises:
        DDCCError: When it is added to a model, if the samples are not a table of numbers, have gaps
            or do not match the support's labels, or if the options conflict.

    Example:
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import RandomVector
        >>> m = pyo.ConcreteModel()
        >>> m.demand = RandomVector({"north": [3, 5, 4], "south": [7, 9, 11]})
        >>> list(m.demand)
        ['north', 'south']
        >>> round(pyo.value(m.demand.mean["south"]), 1)
        9.0
    """

    _groups: _DeclaredGroups = None  # until it is constructed
    _expected = Expectation()
    _stand_in: Store | None = None
    _covariance: Param | None = None  # by positions; it has the members that were asked for
    _reformulations: dict[Dependent, None] | None = None

    def __init__(
        self,
        samples: _DeclaredSamples = None,
        support: Support | str | None = None,
        *,
        missing: str = "error",
        keep_samples: bool = True,
        units: Expression | None = None,
        window: int | None = None,
        forgetting: float | None = None,
        groups: _DeclaredGroups = None,
        name: str | None = None,
        doc: str | None = None,
    ) -> None:
        super().__init__(Set(dimen=None), domain=Reals, mutable=False, name=name, doc=doc)
        set_units(self, units)
        self._source, self._groups = samples, groups
        self._options = (support, missing, keep_samples, window, forgetting)
        self._store: Store = cast(Store, None)  # until it is constructed
        self._mean: SampleMean | None = None
        self._means: list[ParamData] = []
        self._dependents: list[Dependent] = []

    def construct(self, data: _DeclaredSamples = None) -> None:
        """Read `data` from `create_instance`, or else the declared samples. Pyomo calls this."""
        if is_constructed(self):
            return
        with withdrawn_on_error(self):
            with about(self._title):
                groups = self._groups
                groups = groups(self.parent_block()) if callable(groups) else groups
                store = Store.of(self._given(data), Policy(*self._options), self._title, groups)
            mark_constructed(self)
            self._source = self._groups = None
            if (units := self.get_units()) is not None:
                units = pyomo_units.get_units(units)
                set_units(self, units)
            index = self.index_set()
            index.construct()
            for position, label in enumerate(store.labels):
                index.add(label)
                entry = RandomEntry(self)
                entry.position = position
                put_parameter(self, index.last(), entry)
            mean = SampleMean(index, initialize=0.0, mutable=True, domain=Reals, units=units)
            self._mean = adopt(self, mean, "mean")
            self._means = [mean[label] for label in index]
            self._use(store)

    def _given(self, data: _DeclaredSamples) -> TableLike | Moments:
        """Return the samples from `create_instance`'s data, or else those declared."""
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
        """Keep this store, and set the parameters of the moments to those now in use."""
        self._store = store
        whole = store_of(self, or_all=True).whole
        for parameter, value in zip(self._means, whole.mean.tolist()):
            poke(parameter, value)
        if self._covariance is not None:
            for pair, parameter in self._covariance.items():
                poke(parameter, whole.covariance.item(pair))

    def _require_data(self) -> None:
        if self._store is None:
            raise DDCCError(
                f"{self._title()} has no data yet. Add it to a ConcreteModel, or use it inside a "
                "rule and call create_instance."
            )

    @property
    def mean(self) -> Param:
        """The mean of each entry, as a Pyomo parameter that follows :meth:`update`.

        If :meth:`expect` has named a group, it is the mean of that group's samples.
        """
        self._require_data()
        return self._mean

    @property
    def moments(self) -> Moments:
        """The count, mean and covariance of the samples in use, as :class:`Moments`."""
        self._require_data()
        return self._store.moments()

    def update(self, samples: TableLike | Moments, groups: GroupsLike = None) -> None:
        """Add samples. The next solve uses them, even if the model has been reformulated.

        Args:
            samples: New rows with the same columns, in any form that the vector was declared with,
                or :class:`Moments`.
            groups: A label for each new sample, or one for them all. The default, None, is for a
                vector without groups.

        Raises:
            DDCCError: If the samples or groups do not fit the vector. Nothing is then changed.

        Example:
            >>> import pyomo.environ as pyo
            >>> from pyomo_ddcc import RandomVector
            >>> m = pyo.ConcreteModel()
            >>> m.demand = RandomVector({"north": [3, 5, 4]})
            >>> m.demand.update({"north": [6, 12]})
            >>> round(pyo.value(m.demand.mean["north"]), 1)
            6.0
        """
        self._require_data()
        set_samples(self, with_samples(self, samples, groups))

    def expect(self, within: Box | None = None, group: Hashable | None = None) -> None:
        """Say what is known of the next draw, which is the value that the vector takes next.

        Each call replaces the one before, so ``expect()`` withdraws everything.

        Args:
            within: A :class:`Box` that surely holds the draw, though past samples may lie outside
                it. No safety margin then goes beyond the box: see the manual's page on time series.
                The default is None.
            group: The label of the draw's group. The methods, `mean` and `calibrate` then use that
                group's samples alone. The default, None, uses all samples.

        Raises:
            DDCCError: If `within` is not a Box or has an epsilon, or if a `group` is given but the
                samples have no groups.

        Example:
            >>> import pyomo.environ as pyo
            >>> from pyomo_ddcc import RandomVector
            >>> m = pyo.ConcreteModel()
            >>> seasons = ["summer", "winter", "summer", "winter"]
            >>> m.demand = RandomVector({"heat": [1, 8, 3, 10]}, groups=seasons)
            >>> m.demand.expect(group="winter")
            >>> round(pyo.value(m.demand.mean["heat"]), 1)
            9.0
        """
        self._require_data()
        with about(self._title):
            if within is not None and not (isinstance(within, Box) and within.epsilon == 0):
                raise DDCCError(f"within={within!r} has to be a Box without an epsilon.")
            region = None if within is None else region_of(within, self._store.labels)
            if group is not None:
                group = _checked_group(group, self._store)
        set_expectation(self, Expectation(region, group))

    def _unknown_index(self, index: Hashable) -> Exception:
        return UnknownLabel(
            f"{self._title()} has no entry {index!r}. Its labels are {listing(self.keys())}."
        )

    def _slice_with_ends(self) -> Exception:
        return _BadSlice(
            f"{self._title()} has labels, so it takes no slice with ends. Use a list, such as "
            f"[{self.name}[u] for u in range(t)]."
        )

    def _printed(self) -> Printed:
        store = self._store

        def row(entry: RandomEntry) -> list[float]:
            return [float(v[entry.position]) for v in (store.whole.mean, store.whole.std)]

        return (
            [("Samples", store and store.count()), ("Support", self._options[0])],
            ("Mean", "Std"),
            row,
        )


# The rest of the package reads a vector through these.


def store_of(vector: RandomVector, or_all: bool = False) -> Store:
    """Return the samples in use, which are the expected group's if there is one.

    A group without samples is an error, unless `or_all` asks for all samples in that case.
    """
    if vector._stand_in is not None:
        return vector._stand_in
    group = vector._expected.group
    store = vector._store if group is None else vector._store.in_group(group)
    if store is None and not or_all:
        raise DDCCError(
            f"group {group!r} has no samples. Expect one of "
            f"{listing(vector._store.group_labels or ())}, or add samples to it."
        )
    return store or vector._store


def all_samples_of(vector: RandomVector) -> Store:
    """Return the samples of all groups, whichever is expected."""
    return vector._store


def with_samples(
    vector: RandomVector, samples: TableLike | Moments, groups: GroupsLike = None
) -> Store:
    """Return the store that the vector would hold after an update, without changing it."""
    with about(vector._title):
        return vector._store.added(samples, vector._title, groups)


def set_samples(vector: RandomVector, store: Store) -> None:
    """Give the vector another store, and rebuild the generated rows that depend on its size."""
    vector._use(store)
    for dependent in list(vector._dependents):
        dependent.follow_update()


def expectation_of(vector: RandomVector) -> Expectation:
    """Return what the last call of `expect` said of the next draw."""
    return vector._expected


def set_expectation(vector: RandomVector, expected: Expectation) -> None:
    """Set what is known of the next draw, and rebuild the generated rows that this changes."""
    before, vector._expected = vector._expected, expected
    if expected.group != before.group:
        set_samples(vector, vector._store)
    if (expected.within is None) != (before.within is None):
        for dependent in list(reformulations_of(vector)):
            dependent.follow_update()


def _checked_group(group: object, store: Store) -> Hashable:
    if store.group_names is None:
        raise DDCCError("its samples have no groups. Give groups= where it is declared.")
    if not isinstance(group, Hashable) or (not isinstance(group, tuple) and pd.isna(group)):
        raise DDCCError(
            f"group={group!r} is not a label. Give one of {listing(store.group_names)}."
        )
    return plain(group)


@contextmanager
def stores_replaced(vectors: list[RandomVector], stores: list[Store]) -> Iterator[None]:
    """Let the methods and `mean` see other samples, within a `with` statement."""
    try:
        for vector, store in zip(vectors, stores):
            vector._stand_in = store
            vector._use(vector._store)
        yield
    finally:
        for vector in vectors:
            vector._stand_in = None
            vector._use(vector._store)


@contextmanager
def boxes_withdrawn(vectors: list[RandomVector]) -> Iterator[None]:
    """Hide the boxes in which the next draws are expected, within a `with` statement."""
    expected = [vector._expected for vector in vectors]
    try:
        for vector in vectors:
            vector._expected = vector._expected._replace(within=None)
        yield
    finally:
        for vector, own in zip(vectors, expected):
            vector._expected = own


def entries_of(vector: RandomVector) -> list[RandomEntry]:
    """List the vector's entries in the order of their positions."""
    return list(members(vector))


def covariance_of(vector: RandomVector, i: int, j: int) -> ParamData:
    """Return the covariance of the entries at two positions, as a parameter like `mean`."""
    if vector._covariance is None:
        units = vector.get_units() ** 2 if has_units(vector) else None
        parameters = SampleMean(AnyIndex, mutable=True, domain=Reals, units=units)
        vector._covariance = adopt(vector, parameters, "covariance")
    pair = min(i, j), max(i, j)
    if pair not in vector._covariance:
        vector._covariance[pair] = 0.0
        poke(vector._covariance[pair], store_of(vector, or_all=True).whole.covariance.item(pair))
    return vector._covariance[pair]


def moment_parameters(vector: RandomVector) -> list[Param]:
    """List the parameters that hold the vector's mean and any covariances in use."""
    return [vector.mean] if vector._covariance is None else [vector.mean, vector._covariance]


def reformulations_of(vector: RandomVector) -> dict[Dependent, None]:
    """Return all generated rows that use the vector, as the keys of a dict, in order."""
    if vector._reformulations is None:
        vector._reformulations = {}
    return vector._reformulations


def vector_title(vector: RandomVector) -> str:
    """Return the words by which messages name the vector."""
    return vector._title()


def dependents_of(vector: RandomVector) -> list[Dependent]:
    """Return those of the vector's generated rows whose number depends on the samples."""
    return vector._dependents


def has_units(vector: RandomVector) -> bool:
    """Tell whether the vector was declared with Pyomo units."""
    return vector.get_units() is not None


def is_mean(leaf: Expression) -> bool:
    """Tell whether the leaf is a mean or a covariance of some random vector's samples."""
    component = leaf.parent_component() if leaf.is_component_type() else None
    return getattr(component, "_is_sample_mean", False)
