"""Advice on columns that are probably not random quantities."""

import re
from collections.abc import Hashable, Iterator

import numpy as np

from .._errors import listing
from .._types import Array
from .calendar_labels import calendar_range
from .probes import chunks, complete, probe_of
from .samples import Samples
from .suspicions import Advice, Flaw, SuspectColumn

_TOTAL = re.compile(r"(?<![a-z])(sub ?)?(totals?|sum|gesamt|summe)(?![a-z])", re.IGNORECASE)
_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|index|level_\d|__index_level_\d__|")
_PROBABILITY = re.compile(r"(?<![a-z])(prob|probs|probabilit(y|ies)|likelihood)(?![a-z])", re.I)
_WEIGHT = re.compile(
    r"(?<![a-z])(weight(s|ings?)?|wt|w|p|pi|freq|frequency|count|days)(?![a-z])", re.I
)
_ROW_WEIGHT = re.compile(r"(sample|scenario|row|day|snapshot|period|cluster).?weight", re.I)
_TOTAL_WEIGHTS = (52, 100, 365, 366, 8760, 8784)  # percentages, and the parts of a year


def advice_on_columns(samples: Samples) -> Iterator[Advice]:
    """Yield advice on columns that look like weights, dates, counters or totals."""
    probe = probe_of(samples)
    if len(probe) and probe.shape[1] >= 2:
        yield from _advice_on_weights(samples, probe)
        if len(probe) >= 5:
            yield from _advice_on_labels_and_totals(samples, probe)


def _advice_on_weights(samples: Samples, probe: Array) -> Iterator[Advice]:
    labels, low, high = samples.labels, probe.min(axis=0), probe.max(axis=0)
    named = np.array([bool(_PROBABILITY.search(str(x)) or _WEIGHT.search(str(x))) for x in labels])
    fractions = (low > 0) & (probe.sum(axis=0) <= 1 + 1e-6) & (samples.shape[0] >= 10)
    if fractions.all():  # profiles, each scaled to a total of 1
        fractions[:] = False
    places = np.flatnonzero((low >= 0) & (named | fractions))
    if not len(places):
        return
    totals = sum(np.nansum(chunk[:, places], axis=0) for _, chunk in chunks(samples))
    for place, total in zip(places.tolist(), np.asarray(totals).tolist()):
        label = labels[place]
        if not _are_weights(str(label), total, samples.shape[0]):
            continue
        start = f"column {label!r} looks like weights or probabilities of the rows."
        values = np.append(probe[:, place], samples.take(slice(-1, None))[:, place])
        if (values == high[place]).all():
            yield Advice("weights", f"{start} They are equal, so drop it.")
            continue
        message = (
            f"{start} Weights are not supported: every row counts equally, and the column is now "
            f"a random entry. To follow them, draw rows by weight with {samples.source}.sample("
            f"10000, replace=True, weights={label!r}, ignore_index=True).drop(columns=[{label!r}])"
            ". The answer then holds for these scenarios, and says nothing of others."
        )
        yield Advice("weights", message, columns=(SuspectColumn(Flaw.WEIGHTS, place),))


def _are_weights(name: str, total: float, rows: int) -> bool:
    """Tell whether a column holds weights of the rows, by its name and its total together.

    The name alone is not enough, since a weight or a probability can be a measurement.
    """
    if _ROW_WEIGHT.search(name):
        return True
    if _PROBABILITY.search(name):  # part of a table adds up to less
        return 0 < total <= 1.05 or abs(total - 100) <= 1
    if _WEIGHT.search(name):
        wholes = (*_TOTAL_WEIGHTS, rows) if "weight" in name.lower() else (365, 366, 8760, 8784)
        return abs(total - 1) <= 0.01 or any(abs(total - whole) <= 1e-6 * whole for whole in wholes)
    return abs(total - 1) <= 1e-6


def _advice_on_labels_and_totals(samples: Samples, probe: Array) -> Iterator[Advice]:
    labels = samples.labels
    head = complete(samples.take(slice(0, min(200, samples.shape[0] - 1))))
    whole = (probe == np.round(probe)).all(axis=0)
    calendar = [j for j in np.flatnonzero(whole) if _is_calendar(labels[j], probe[:, j])]
    is_counter = _are_counters(head)
    if is_counter.all():  # made-up data
        is_counter[:] = False
    for j in np.flatnonzero(whole):
        if _SAVED_INDEX.fullmatch(str(labels[j])) and 2 * len(np.unique(probe[:, j])) > len(probe):
            is_counter[j] = True
    counters = [j for j in np.flatnonzero(is_counter) if j not in calendar]
    remedy = "It is now a random entry: make it the index, or drop it."
    for flaw, places, words in (
        (Flaw.CALENDAR, calendar, f"a calendar column. {remedy}"),
        (
            Flaw.COUNTER,
            counters,
            f"a saved index or a counter. {remedy} read_csv does that with index_col=.",
        ),
    ):
        if places:
            message = f"column {listing(labels[j] for j in places)} looks like {words}"
            yield Advice(
                "columns", message, columns=tuple(SuspectColumn(flaw, int(j)) for j in places)
            )
    varying = np.ptp(probe, axis=0) > 0
    varying[calendar + counters] = False
    rest = np.flatnonzero(varying)
    if totals := _totals_columns(probe[:, rest], [labels[j] for j in rest]):
        columns = tuple(
            SuspectColumn(Flaw.TOTALS_COLUMN, int(rest[j]), parts=tuple(rest[parts].tolist()))
            for j, parts in sorted(totals.items())
        )
        message = (
            f"column {listing(labels[c.entry] for c in columns)} looks like a totals column: it is "
            "the sum of others. A sum over all entries counts them twice, so drop it unless you "
            "use it on its own."
        )
        yield Advice("columns", message, columns=columns)


def _is_calendar(label: Hashable, values: Array) -> bool:
    """Tell whether a column of whole numbers holds years, months, hours or the like."""
    low, high = values.min(), values.max()
    if limits := calendar_range(label):
        return bool(limits[0] <= low and high <= limits[1])
    if low == high:
        return bool(1950 <= low <= 2100 and low % 50)  # a round number may well be a capacity
    steps = np.diff(values)
    is_sorted = len(values) >= 20 and ((steps >= 0).all() or (steps <= 0).all())
    return bool(is_sorted and any(1900 * s <= low and high <= 2100 * s for s in (1, 100, 10_000)))


def _are_counters(head: Array) -> Array:
    """Tell which columns never stand still, and mostly move by one fixed step."""
    if len(head) < 15:
        return np.zeros(head.shape[1], dtype=bool)
    steps = np.diff(head, axis=0)
    usual = np.sort(steps, axis=0)[len(steps) // 2]
    regular = (np.abs(steps - usual) <= 1e-6 * np.abs(usual)).mean(axis=0) >= 0.9
    return regular & (steps != 0).all(axis=0)


def _totals_columns(probe: Array, labels: list[Hashable]) -> dict[int, Array]:
    """Find the columns that are totals, and return the positions of the parts of each.

    A total is the sum of all other columns, or is named as a total and is the sum of some.
    """
    size = len(labels)
    if size < 3:
        return {}
    spread = np.abs(probe - probe.mean(axis=0)).mean(axis=0)
    tolerance = 0.05 * spread.min()  # for rounding, and too little to hide a column in
    misfit = np.abs(probe.sum(axis=1)[:, None] - 2 * probe).max(axis=0)
    has_enough_terms = (np.count_nonzero(probe, axis=1) >= 3).sum() >= 5
    every = np.arange(size)
    found = {int(j): np.delete(every, j) for j in every[misfit <= tolerance] if has_enough_terms}
    named = [j for j in range(size) if _TOTAL.search(str(labels[j]))]
    parts = np.delete(probe, named, axis=1)
    if named and 2 <= parts.shape[1] < min(len(probe), 300):
        weights = np.linalg.lstsq(parts, probe[:, named], rcond=None)[0].round().clip(0, 1)
        fits = np.abs(parts @ weights - probe[:, named]).max(axis=0) <= tolerance
        for i in np.flatnonzero(fits & (weights.sum(axis=0) >= 2)):
            found[named[i]] = np.delete(every, named)[weights[:, i] > 0]
    return found
