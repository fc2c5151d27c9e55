"""The section on test samples: how often the plan fails its worst limit, and any limit."""

from collections.abc import Iterator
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
from .._components.random_vector import RandomVector, all_samples_of, expectation_of, vector_title
from .._components.requests import rows_of
from .._components.solution_record import measure_loaded
from .._errors import about, listing
from .._tables.samples import Samples
from .._types import Array
from .._uncertainty.derivation import nonlinear_in
from .._uncertainty.outcomes import Outcomes
from .layout import Caution, Part, Section, Table, counted, percent

MOST_SHOWN = 10
_TITLE = "Test"
_FAR_ABOVE = 1.5  # times alpha


class Violations(NamedTuple):
    """What the test samples show.

    `limits` has the worst rows of `evaluate`, worst first. `failed` names the limits that failed
    more often than luck, of the test or of the training samples, would explain.
    """

    limits: pd.DataFrame | None
    worst: float
    of_any: float
    failed: list[str]
    section: Section


UNTESTED = Violations(
    None, np.nan, np.nan, [], Section(_TITLE, ["The plan has not been tried on other samples."])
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
    multiples = table["violation"] / table["alpha"]
    table = table.iloc[np.lexsort((-multiples, table["lower"] <= table["alpha"]))]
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
        fails = _failures(blocks, tables, places)
        shares = pd.DataFrame(shares_of(fails.sum(keepdims=True), np.array([len(fails)]))).iloc[0]
        rows.append(_row("Any limit", shares, "-"))
        of_any = shares["violation"]
    elif len(blocks) > 1:
        parts.append("Failures of any limit are not counted: the tables have different rows.")
        of_any = np.nan
    failed = table.index[table["lower"] > _FAR_ABOVE * table["alpha"]].tolist()
    parts += _verdict(table, bool(failed))
    for vector in vectors_of(blocks):
        parts += _cautions_on(vector, tables[id(vector)])
    section = Section(_TITLE, parts)
    return Violations(table.head(MOST_SHOWN), worst["violation"], of_any, failed, section)


def _row(label: str, shares: pd.Series, allowed: str) -> tuple[str, str, str, str]:
    interval = f"{percent(shares['lower'])} to {percent(shares['upper'])}"
    return label, percent(shares["violation"]), interval, allowed


def _verdict(table: pd.DataFrame, is_far: bool) -> list[Part]:
    """Say whether some limit failed too often. `is_far` says that one did by far."""
    parts: list[Part] = []
    worst = table.iloc[0]
    if over := table.index[table["lower"] > table["alpha"]].tolist():
        text = (
            f"{listing(over, 3)} clearly failed more often than allowed: even the low end of the "
            "interval is too high."
        )
        if len(table) > 1 and not is_far:
            text += " Among many limits that are just met, a few do so by chance."
        parts.append(Caution(text))
    elif worst["upper"] - worst["lower"] > 2 * worst["alpha"]:
        parts.append(Caution("These samples are too few to show that the allowed risk is kept."))
    elif worst["violation"] > worst["alpha"]:
        parts.append(f"{worst.name!r} failed more often than allowed, but chance can explain that.")
    if unsolved := int(table["unsolved"].max()) if "unsolved" in table else 0:
        text = f"The model's equations have no solution for {counted(unsolved, 'sample')}."
        parts.append(Caution(f"{text} Those count as failures."))
    return parts


def _cautions_on(vector: RandomVector, table: Array) -> Iterator[Caution]:
    """Yield what makes this table an unfair test of the plan."""
    store, (within, group) = all_samples_of(vector), expectation_of(vector)
    own = set() if store.no_samples else set(map(bytes, np.ascontiguousarray(store.samples)))
    rows = list(map(bytes, np.ascontiguousarray(table)))
    # Discrete samples repeat by chance.
    if len(own) > 0.9 * store.seen and (used := sum(row in own for row in rows)) > len(rows) / 2:
        yield Caution(f"The plan was made with {used:,} of these samples, so they flatter it.")
    if group is not None:
        yield Caution(f"The plan is for group {group!r} alone, but all test samples are counted.")
    if within is not None:
        low, high = within.ranges
        if outside := int(((table < low) | (table > high)).any(axis=1).sum()):
            yield Caution(
                f"{counted(outside, 'test sample')} lay outside the range that this plan expects."
            )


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
