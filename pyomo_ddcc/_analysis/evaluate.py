"""`evaluate`, which counts the loaded solution's violations, and the reading of its samples."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData
from scipy.special import betaincinv

from .._components.block import ChanceConstraintData, vector_of, vectors_of
from .._components.measure import NO_ENTRIES, count_violations
from .._components.random_vector import RandomVector, all_samples_of, store_of, vector_title
from .._components.requests import Row, by_constraint, rows_of
from .._components.rewrites import constraints_of
from .._components.solution_record import measure_loaded
from .._errors import DDCCError, about, listing
from .._tables.groups import MISSING, is_one_label, read_groups
from .._tables.samples import Samples
from .._tables.times import local_times
from .._types import Array, GroupsLike, TableLike
from .._uncertainty.advice import warn_of_unsolved
from .._uncertainty.derivation import Derivation, nonlinear_in
from .._uncertainty.outcomes import Outcomes
from .display import detail_index

#: What a user gives for a model: one table, or a dict from each vector, or its name, to its table.
SamplesLike: TypeAlias = TableLike | Mapping[RandomVector, TableLike] | Mapping[str, TableLike]
#: Each vector's samples as numbers, under the id of the vector.
Tables = dict[int, Array]
_CALENDAR = ("year", "quarter", "month", "week", "weekday", "hour")


def evaluate(
    model: BlockData, samples: SamplesLike, by: GroupsLike = None, detail: bool = False
) -> pd.DataFrame:
    """Find the share of `samples` on which each chance constraint fails, at the loaded solution.

    For a fair estimate of the risk, give samples that the solve did not use. Solver round-off is
    not counted as a violation.

    Args:
        model: A Pyomo model with chance constraints, which has been solved.
        samples: A table with a sample in each row. With several random vectors, a dict from each
            vector, or its name, to its table.
        by: A label for each sample, such as its season. Each label then gets its own row. If the
            samples have times, "year", "quarter", "month", "week" (ISO 8601), "weekday" or "hour"
            takes the labels from their local clock. By default all samples are counted together.
        detail: If True, each inequality of a joint constraint gets its own row, with its
            `expression`. The default is False.

    Returns:
        A DataFrame with a row for each constraint. `alpha` is the risk that was declared, and
        `violation` is the share of the samples that fail. `lower` and `upper` are the ends of an
        exact (Clopper-Pearson) 95% confidence interval for the true risk, which assumes independent
        samples. Under a nonlinear :class:`Uncertainty`, each sample is judged on the model's own
        equations. `unsolved` is the number for which those have no solution, and they count as
        violations.

    Raises:
        DDCCError: If a variable has no value, if the samples do not fit the vectors, or if `by`
            does not give each sample a label.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import evaluate
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> table = evaluate(m, shortfalls[200:])
        >>> table.loc["cover"].round(3).to_dict()
        {'alpha': 0.1, 'violation': 0.06, 'lower': 0.031, 'upper': 0.102}
    """
    blocks = constraints_of(model, "evaluate")
    if by is None:
        return evaluate_on(blocks, tables_for(blocks, samples), detail)
    parts: dict[Hashable, Tables] = {}
    for vector, given in samples_by_vector(vectors_of(blocks), samples, "evaluate"):
        with about(f"evaluate: by=, for {vector_title(vector)}"):
            for label, table in _split_by(read_samples(vector, given), by).items():
                parts.setdefault(label, {id(None): NO_ENTRIES})[id(vector)] = table
    tables = []
    for label, part in parts.items():
        table = evaluate_on([b for b in blocks if id(vector_of(b)) in part], part, detail)
        tables.append(table.assign(by=pd.Series([label] * len(table), table.index)))
    table = pd.concat(tables).set_index("by", append=True)
    order = {block.name: place for place, block in enumerate(blocks)}
    return table.sort_index(key=lambda i: i.map(order) if i.name == "constraint" else i)


def _split_by(samples: Samples, by: GroupsLike) -> dict[Hashable, Array]:
    """Return the samples that have each label of `by`, under that label."""
    if is_one_label(by, ()):
        by = _from_calendar(samples.index, by)
    codes, labels = read_groups(by, (), samples.shape[0], samples.index)
    table, places = samples.numbered()
    codes = codes[places]
    if (codes == MISSING).any():
        raise DDCCError("a sample has a missing label. Give each one a label.")
    return {labels[code]: table[codes == code] for code in np.unique(codes).tolist()}


def _from_calendar(index: pd.Index | None, field: GroupsLike) -> Array:
    """Return a field of the calendar, such as "month", for each time of the index."""
    times = None if index is None else local_times(index)
    if times is None or not (isinstance(field, str) and field in _CALENDAR):
        raise DDCCError(
            f"{field!r} is a single label, which cannot split the samples. Give a label for each "
            f"sample; or index the samples by their times, and give one of {listing(_CALENDAR)}."
        )
    if field == "week":
        return times.isocalendar()["week"].to_numpy()
    return getattr(times, "day_of_week" if field == "weekday" else field).to_numpy()


def evaluate_on(
    blocks: list[ChanceConstraintData], tables: Tables, detail: bool = False
) -> pd.DataFrame:
    """Return the table of `evaluate` for these constraints, on samples that are already read."""
    rows = rows_of(blocks)
    points, constraints, own_tables, alphas = measure_loaded(rows), [], [], []
    for block, span in by_constraint(rows):
        counted = [[point] for point in points[span]] if detail else [points[span]]
        constraints += counted
        own_tables += [tables[id(vector_of(block))]] * len(counted)
        alphas += [block.alpha] * len(counted)
    if blocks and (derivation := nonlinear_in(blocks[0].model())):
        starts = np.cumsum([0, *map(len, constraints)])[:-1].tolist()
        failures, unsolved = _by_simulation(derivation, rows, starts, own_tables[0])
    else:
        failures, unsolved = count_violations(constraints, own_tables), None
    columns = {"alpha": alphas, **shares_of(failures, np.array(list(map(len, own_tables))))}
    if unsolved is not None:
        columns["unsolved"] = unsolved
    if not detail:
        return pd.DataFrame(columns, pd.Index([block.name for block in blocks], name="constraint"))
    index, expressions = detail_index(blocks)
    return pd.DataFrame({**columns, "expression": expressions}, index)


def shares_of(failures: Array, counts: Array) -> dict[str, Array]:
    """Return the shares of the samples that fail, and the ends of their exact 95% intervals."""
    passes = counts - failures
    return {
        "violation": failures / counts,
        "lower": np.where(failures > 0, betaincinv(failures, passes + 1, 0.025), 0.0),
        "upper": np.where(passes > 0, betaincinv(failures + 1, passes, 0.975), 1.0),
    }


def _by_simulation(
    derivation: Derivation, rows: list[Row], starts: list[int], table: Array
) -> tuple[Array, int]:
    """Count a nonlinear model's violations, and the samples for which it has no solution."""
    outcomes = Outcomes(derivation.new_simulation(), rows)
    with about(derivation.title):
        outcomes.read_plan()
        failures, unsolved = outcomes.violations(table, starts)
    warn_of_unsolved(derivation.title(), unsolved, len(table))
    return failures, unsolved


def samples_by_vector(
    vectors: list[RandomVector], samples: SamplesLike | None, caller: str
) -> list[tuple[RandomVector, TableLike | None]]:
    """Pair each vector with its table, as the user gave it.

    One vector may be given a table alone. Several need a dict, by vector or by name.
    """
    by_name = samples_by_name(vectors, samples)
    if by_name is None:
        if len(vectors) > 1 and samples is not None:
            raise DDCCError(
                f"{caller}: the model has several random vectors, "
                f"{listing(vector.name for vector in vectors)}. Give a dict from each to its "
                "samples."
            )
        return [(vector, samples) for vector in vectors]
    for vector in vectors:
        if vector.name not in by_name:
            title = vector_title(vector)
            raise DDCCError(f"{caller}: {title}: the dict has no samples for it. Add them.")
    return [(vector, by_name[vector.name]) for vector in vectors]


def samples_by_name(
    vectors: list[RandomVector], samples: SamplesLike | None
) -> dict[Hashable, TableLike] | None:
    """Return a user's dict of tables under the vectors' names; None if `samples` is one table."""
    if not isinstance(samples, Mapping):
        return None
    has_names = any(vector.name in samples for vector in vectors)
    if any(isinstance(key, RandomVector) for key in samples) or (
        has_names and not _are_its_labels(samples, vectors)
    ):
        return {getattr(key, "name", key): table for key, table in samples.items()}
    return None


def _are_its_labels(keys: Iterable[Hashable], vectors: list[RandomVector]) -> bool:
    """Whether the dict's keys are the labels of the only vector, which makes it one table."""
    return len(vectors) == 1 and set(keys) == set(vectors[0].keys())


def read_samples(vector: RandomVector, given: TableLike | None) -> Samples:
    """Read a table under the vector's labels and its rule for gaps; None means its own samples."""
    store = all_samples_of(vector)
    given = store_of(vector).samples if given is None else given
    return Samples(given, store.labels, store.policy.missing, partial(vector_title, vector))


def tables_for(blocks: list[ChanceConstraintData], samples: SamplesLike | None) -> Tables:
    """Read the samples for each vector of these constraints; None means their own samples."""
    tables = {id(None): NO_ENTRIES}
    for vector, given in samples_by_vector(vectors_of(blocks), samples, "evaluate"):
        with about("evaluate"), about(vector_title, vector):
            tables[id(vector)] = read_samples(vector, given).array()
    return tables
