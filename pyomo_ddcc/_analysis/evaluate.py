"""How often the loaded solution fails on given samples."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from .._components.block import vector_of
from .._components.loaded import measure_loaded
from .._components.random_vector import RandomVector, store_of, vector_title
from .._components.requests import rows_of
from .._errors import DDCCError, listing
from .._stats.labels import Array
from .._stats.samples import Samples
from .common import by_constraint, constraints_of, violations
from .split import NO_ENTRIES


def evaluate(model: Any, samples: Any) -> pd.DataFrame:
    """The share of `samples` on which each chance constraint fails, at the loaded solution.

    With several random vectors, `samples` is a dict from each vector, or its name, to its
    samples. Solver round-off is not a violation.

    Returns:
        A row for each constraint, with `alpha`, `violation`, and the exact (Clopper-Pearson)
        95% interval `lower`, `upper`, which assumes independent samples.
    """
    blocks = constraints_of(model, "evaluate")
    return evaluate_on(blocks, tables_for(blocks, samples))


def evaluate_on(blocks: list[Any], tables: dict[int, Array]) -> pd.DataFrame:
    rows = rows_of(blocks)
    points = measure_loaded(rows)
    failures, counts = np.zeros((2, len(blocks)))
    for i, (block, span) in enumerate(by_constraint(rows)):
        table = tables[id(vector_of(block))]
        failures[i], counts[i] = violations(points[span], table), len(table)
    passes = counts - failures
    columns = {
        "alpha": [block.alpha for block in blocks],
        "violation": failures / counts,
        "lower": np.where(failures > 0, betaincinv(failures, passes + 1, 0.025), 0.0),
        "upper": np.where(passes > 0, betaincinv(failures + 1, passes, 0.975), 1.0),
    }
    return pd.DataFrame(columns, pd.Index([block.name for block in blocks], name="constraint"))


def tables_for(blocks: list[Any], samples: Any) -> dict[int, Array]:
    """The samples for the blocks' vectors, by the vector's id; None as samples means its own."""
    vectors = list({id(v): v for b in blocks if (v := vector_of(b)) is not None}.values())
    names = [vector.name for vector in vectors]
    is_by_vector = isinstance(samples, Mapping) and (
        any(isinstance(key, RandomVector) for key in samples)
        or (any(key in names for key in samples) and set(samples) != set(vectors[0].keys()))
    )
    if len(vectors) > 1 and not is_by_vector and samples is not None:
        raise DDCCError(
            f"evaluate: the model has several random vectors, {listing(names)}. Give a dict from "
            "each to its samples."
        )
    if is_by_vector:
        samples = {getattr(key, "name", key): table for key, table in samples.items()}
    tables = {id(None): NO_ENTRIES}
    for vector in vectors:
        store = store_of(vector)
        try:
            if is_by_vector and vector.name not in samples:
                raise DDCCError("the dict has no samples for it. Add them.")
            given = samples[vector.name] if is_by_vector else samples
            if given is None:
                tables[id(vector)] = store.samples
            else:
                tables[id(vector)] = Samples(
                    given, store.labels, store.policy.missing, partial(vector_title, vector)
                ).array()
        except DDCCError as error:
            raise error.about(f"evaluate: {vector_title(vector)}") from None
    return tables
