"""One model under several methods."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value

from .._components.advice import advise
from .._components.loaded import last_loaded
from .._components.walk import Inventory
from .._errors import DDCCError
from .._solver.external import MissingSolver
from .._solver.loading import load
from .._stats.labels import Array
from ..methods import Method
from ..methods._registry import as_method, label_of, one_or_several
from .calibrate import calibrate
from .common import constraints_of, engine_and_task, solution_restored
from .evaluate import evaluate_on, tables_for
from .guarantees import NONE, weakest
from .report import report

_COLUMNS = ["guarantee", "guaranteed", "objective", "worst_violation", "time", "status"]


def compare(
    model: Any,
    methods: Iterable[str | Method],
    test: Any = None,
    load_best: bool = False,
    *,
    solver: Any = "ddcc",
) -> pd.DataFrame:
    """Solve the model with each method in place of those declared; "calibrate" may be one.

    For independent entries the paper advises solving under both of its methods and keeping the
    better: ``compare(m, ["independent_mean", "independent_variance"], load_best=True)``.

    Args:
        test: Samples for the violations, as for :func:`evaluate`; by default the model's own.
        load_best: Load the best solution among the guaranteed ones. Otherwise the model stays as
            it was.
        solver: As for :func:`calibrate`.

    Returns:
        A row for each method, with `guarantee` in words; `guaranteed`, on the conditions that
        those words give; `objective`, `worst_violation`, `time` in seconds, and `status`, which
        says why if a method failed.
    """
    blocks = constraints_of(model, "compare", chosen_only=False)
    try:
        listed = one_or_several(methods)
        chosen = [None if method == "calibrate" else as_method(method) for method in listed]
    except DDCCError as error:
        raise error.about("compare") from None
    try:
        tables = tables_for(blocks, test)
    except DDCCError:
        if test is not None:
            raise
        tables = {}  # the samples were not kept
    labels = ["calibrate" if method is None else label_of(method) for method in chosen]
    records = []
    solutions: list[tuple[Any, Any]] = []
    for method in chosen:
        with solution_restored(model):
            record, outcome = _try(model, method, tables, solver)
            records.append(record)
            solutions.append((outcome, last_loaded(model)))
    table = pd.DataFrame(records, pd.Index(labels, name="method"), _COLUMNS)
    if load_best:
        eligible = np.flatnonzero(table["guaranteed"])
        if not len(eligible):
            raise DDCCError(
                "compare: load_best found no solution with a guarantee. Add a guaranteed method, "
                f"or declare the one you want and solve.\n{table[['guarantee', 'status']]}"
            )
        best = min(eligible, key=lambda i: solutions[i][0].sense * records[i]["objective"])
        outcome, loaded = solutions[best]
        load(model, outcome, chosen[best], loaded["certificates"])
    elif len({"independent_mean", "independent_variance"} & set(labels)) == 1:
        advise(
            model,
            "independent pair",
            "Neither 'independent_mean' nor 'independent_variance' is always the cheaper. The "
            "paper advises solving under both and keeping the better: list both, with load_best.",
        )
    return table


def _try(
    model: Any, method: Method | None, tables: dict[int, Array], solver: Any
) -> tuple[dict[str, Any], Any]:
    start = time.perf_counter()
    record: dict[str, Any] = {"guarantee": f"{NONE}: no solution", "guaranteed": False}
    try:
        if method is None:
            outcome = calibrate(model, solver, progress=False)._outcome
        else:
            engine, task = engine_and_task(model, solver)
            outcome = engine.solve(model, replace(task, method=method), advise=False)
    except MissingSolver:
        raise
    except DDCCError as error:
        return {**record, "status": str(error)}, None
    record |= {"time": time.perf_counter() - start, "status": str(outcome.condition)}
    if outcome.values is None:
        return record, None
    if method is not None:
        load(model, outcome, method)
    words = weakest(report(model)["guarantee"])
    record["guaranteed"] = not words.startswith(NONE)
    # One constraint's held-out count says nothing of the whole model.
    record["guarantee"] = "; ".join(part for part in words.split("; ") if "held-out" not in part)
    record["objective"] = next((value(o) for o in Inventory(model).objectives), 0.0)
    if tables:
        rates = evaluate_on(constraints_of(model, "compare"), tables)["violation"]
        record["worst_violation"] = rates.max()
    return record, outcome
