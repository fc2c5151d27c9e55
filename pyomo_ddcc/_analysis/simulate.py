"""`simulate`, which works out expressions on given samples, at the loaded solution."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numvalue import NumericValue

from .._components import nodes
from .._components.derived import derived_in, follow_edits
from .._components.inventory import random_vectors
from .._components.nodes import kind_of, leaves
from .._components.on_arrays import on_arrays
from .._components.random_vector import RandomVector, vector_title
from .._errors import DDCCError, about
from .._pyomo.expressions import Expression
from .._types import Array, TableLike
from .evaluate import SamplesLike, read_samples, samples_by_vector

_Simulated = Expression | Mapping[Hashable, Expression] | Iterable[Expression]


def simulate(expr: _Simulated, samples: SamplesLike) -> pd.DataFrame:
    """Work out the value of an expression on each sample, at the loaded solution.

    Use it to see the whole distribution of a cost, a flow or a `Recourse`. Under an
    :class:`Uncertainty`, your own variables and parameters give what they turn out as.

    Args:
        expr: Any Pyomo expression, which may hold random entries. An indexed component, a slice, a
            dict or a list gives a column for each of its members.
        samples: A table with a sample in each row. With several random vectors, a dict from each
            vector, or its name, to its table.

    Returns:
        A DataFrame with a row for each sample, under the table's own index. A single expression has
        one column, under its component's name, or else "value". A value is NaN where a function is
        undefined.

    Raises:
        DDCCError: If a variable has no value, if `expr` is not an expression of a model with a
            random vector, or if the tables do not fit the vectors or differ in their rows.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import simulate
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> spare = simulate(m.reserve - m.short["wind"], shortfalls[200:203])
        >>> spare["value"].round(1).to_dict()
        {200: 61.4, 201: 74.7, 202: 26.2}
    """
    columns = _columns(expr)
    found = leaves(*columns.values())
    for leaf in found:
        if kind_of(leaf) != nodes.ENTRY and value(leaf, exception=False) is None:
            raise DDCCError(f"simulate: '{leaf.name}' has no value. Solve the model first.")
    model = next((leaf.model() for leaf in found if hasattr(leaf, "model") and leaf.model()), None)
    if model is not None:
        follow_edits(model)
    moving = [] if model is None else [own for own in derived_in(model) if own.moves(found)]
    tables, index = _tables(model, found, [own.vector for own in moving], samples)
    changes: dict[int, Array] = {}
    for own in moving:
        with about("simulate"):
            changes |= own.changes_on(found, tables[id(own.vector)])
    found_values = on_arrays(columns.values(), partial(_leaf_values, tables, changes))
    values = [np.broadcast_to(own, len(index)) for own in found_values]
    matrix = np.array(values, dtype=float).reshape(-1, len(index)).T
    return pd.DataFrame(matrix, index, pd.Index(list(columns)))


def _columns(expr: _Simulated) -> dict[Hashable, Expression]:
    """Return the expressions to simulate, each under the label of its column."""
    if isinstance(expr, IndexedComponent_slice):  # it answers to any attribute, so it goes first
        columns = dict(expr.wildcard_items())
    elif isinstance(expr, Mapping | pd.Series) or getattr(expr, "is_indexed", bool)():
        columns = dict(expr.items())  # type: ignore[union-attr]
    elif isinstance(expr, Iterable) and not (hasattr(expr, "ctype") or isinstance(expr, str)):
        columns = {}
        for place, item in enumerate(expr):
            is_many = (
                isinstance(item, IndexedComponent_slice) or getattr(item, "is_indexed", bool)()
            )
            columns |= (
                {own.name: own for own in _columns(item).values()} if is_many else {place: item}
            )
    else:
        columns = {expr.name if hasattr(expr, "ctype") else "value": expr}
    for item in columns.values():
        if not (isinstance(item, int | float | np.number | NumericValue | ExpressionBase)):
            raise DDCCError(
                f"simulate: {item} is not an expression. For a chance constraint, use evaluate()."
            )
    return columns


def _tables(
    model: BlockData | None,
    found: list[Expression],
    vectors: list[RandomVector],
    samples: SamplesLike,
) -> tuple[dict[int, Array], pd.Index]:
    """Read the samples of these `vectors`, and of those that the `found` leaves belong to.

    Return the tables under the ids of their vectors, and the index that they share.
    """
    entries = (leaf.parent_component() for leaf in found if kind_of(leaf) == nodes.ENTRY)
    vectors = list({id(vector): vector for vector in (*vectors, *entries)}.values())
    if not vectors and model is not None:  # no sample moves it, but the rows have to be counted
        vectors = random_vectors(model)[:1]
    if not vectors:
        raise DDCCError("simulate: the expression is not from a model with a RandomVector.")
    read = {id(v): _read(v, given) for v, given in samples_by_vector(vectors, samples, "simulate")}
    index, *others = (rows for _, rows in read.values())
    if not all(index.equals(other) for other in others):
        raise DDCCError("simulate: the vectors' tables differ in their rows. Give the same ones.")
    return {key: table for key, (table, _) in read.items()}, index


def _read(vector: RandomVector, given: TableLike | None) -> tuple[Array, pd.Index]:
    """Return the vector's usable samples, and their labels in the user's table."""
    with about("simulate"), about(vector_title, vector):
        samples = read_samples(vector, given)
        table, places = samples.numbered()
    index = pd.RangeIndex(samples.shape[0]) if samples.index is None else samples.index
    return table, index if len(places) == len(index) else index[places]


def _leaf_values(
    tables: dict[int, Array], changes: dict[int, Array], leaf: Expression
) -> Array | float:
    """Return a leaf's values on the samples.

    `changes` has how far an `Uncertainty` moves leaves from their planned values, by their ids.
    """
    if kind_of(leaf) == nodes.ENTRY:
        return tables[id(leaf.parent_component())][:, leaf.position]
    return float(value(leaf)) + changes.get(id(leaf), 0.0)
