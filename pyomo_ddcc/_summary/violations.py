"""The section on test samples: how often the plan fails its worst limit, and any limit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.evaluate import (
    SamplesLike,
    evaluate_on,
    read_samples,
    samples_by_vector,
    shares_of,
)
from .._components.block import ChanceConstraintData, vector_of, vectors_of
from .._components.measure import NO_ENTRIES, violated
from .._components.random_vector import vector_title
from .._components.requests import rows_of
from .._components.solution_record import measure_loaded
from .._errors import about
from .._tables.samples import Samples
from .._types import Array
from .._uncertainty.derivation import nonlinear_in
from .._uncertainty.outcomes import Outcomes
from .layout import Caution, Part, Section, Table, counted, percent

MOST_SHOWN = 10
_TITLE = "Test"


class Violations(NamedTuple):
    """What the test samples show. `limits` has the worst rows of `evaluate`, worst first."""

    limits: pd.DataFrame | None
    worst: float
    of_any: float
    section: Section


UNTESTED = Violations(
    None, np.nan, np.nan, Section(_TITLE, ["The plan has not been tried on other samples."])
)


def violations_on(blocks: list[ChanceConstraintData], test: SamplesLike) -> Violations:
    """Count the plan's violations on the test samples."""
    given: list[Samples] = []
    tables, places = {id(None): NO_ENTRIES}, {}
    for vector, own in samples_by_vector(vectors_of(blocks), test, "summary"):
        with about("summary"), about(vector_title, vector):
            given.append(read_samples(vector, own))
            tables[id(vector)], places[id(vector)] = given[-1].numbered()
    if not given:
        return UNTESTED
    table = evaluate_on(blocks, tables)
    table = table.iloc[np.argsort(-(table["violation"] / table["alpha"]).to_numpy(), kind="stable")]
    name, worst = table.index[0], table.iloc[0]
    sizes = " or ".join(dict.fromkeys(f"{len(own):,}" for own in places.values()))
    label = f"Worst limit: {name}" if len(blocks) > 1 else name
    rows, of_any = [_row(label, worst, percent(worst["alpha"]))], worst["violation"]
    parts: list[Part] = [
        f"The plan was tried on {sizes} samples. The true risk lies in the interval with 95% "
        "confidence, if the samples are independent and the plan was made without them.",
        Table(("", "Failed", "Interval", "Allowed"), rows),
    ]
    if len(blocks) > 1 and _are_of_the_same_rows(given):
        failed = _failures(blocks, tables, places)
        shares = pd.DataFrame(shares_of(failed.sum(keepdims=True), np.array([len(failed)]))).iloc[0]
        rows.append(_row("Any limit", shares, "-"))
        of_any = shares["violation"]
    elif len(blocks) > 1:
        parts.append("Failures of any limit are not counted: the tables have different rows.")
        of_any = np.nan
    parts += _verdict(table)
    return Violations(table.head(MOST_SHOWN), worst["violation"], of_any, Section(_TITLE, parts))


def _row(label: str, shares: pd.Series, allowed: str) -> tuple[str, str, str, str]:
    interval = f"{percent(shares['lower'])} to {percent(shares['upper'])}"
    return label, percent(shares["violation"]), interval, allowed


def _verdict(table: pd.DataFrame) -> list[Part]:
    """Say whether some limit clearly failed too often."""
    parts: list[Part] = []
    if over := int((table["lower"] > table["alpha"]).sum()):
        text = f"{counted(over, 'limit')} failed more often than allowed, by the whole interval."
        if len(table) > 1:
            text += " Among many limits that are just met, a few do so by chance."
        parts.append(Caution(text))
    elif (table["violation"] > table["alpha"]).any():
        parts.append("That is above what is allowed, but by no more than chance can explain.")
    if unsolved := int(table["unsolved"].max()) if "unsolved" in table else 0:
        text = f"The model's equations have no solution for {counted(unsolved, 'sample')}."
        parts.append(Caution(f"{text} Those count as failures."))
    return parts


def _are_of_the_same_rows(given: list[Samples]) -> bool:
    """Tell whether the tables' rows belong together, by their number and any index."""
    indexes = [own.index for own in given if own.index is not None]
    is_as_long = all(own.shape[0] == given[0].shape[0] for own in given)
    return is_as_long and all(index.equals(indexes[0]) for index in indexes)


def _failures(
    blocks: list[ChanceConstraintData], tables: dict[int, Array], places: dict[int, Array]
) -> Array:
    """Tell for each row that no table has a gap in whether it violates any constraint."""
    rows = rows_of(blocks)
    if derivation := nonlinear_in(blocks[0].model()):
        (outcomes := Outcomes(derivation.new_simulation(), rows)).read_plan()
        parts = outcomes.changes(tables[id(derivation.vector)])
        return np.concatenate([outcomes.broken(changes).any(axis=0) for changes, _, _ in parts])
    points, owners = measure_loaded(rows), [id(vector_of(row.block)) for row in rows]
    failed = {}
    for key, table in tables.items():
        failed[key] = np.zeros(len(table), dtype=bool)
        for _, own in violated([p for p, owner in zip(points, owners) if owner == key], table):
            failed[key] |= own.any(axis=0)
    series = [pd.Series(failed[key], own) for key, own in places.items()]
    return pd.concat(series, axis=1, join="inner").any(axis=1).to_numpy() | failed[id(None)]
