"""Writing a ledger as plain data for JSON, and reading it back.

docs/time-series.md describes the format. Every later release has to read it.
"""

import hashlib
import json
from collections import Counter, deque
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._components.block import inequalities_of, vector_of
from .._components.inventory import chance_constraints
from .._components.measure import Measured
from .._components.nodes import VARIABLE, kind_of, leaves
from .._components.random_vector import (
    Expectation,
    RandomVector,
    all_samples_of,
    expectation_of,
    set_expectation,
    set_samples,
)
from .._errors import DDCCError, about, listing, warn
from .._stats.json_format import Json, check_heading, heading, label_from_json, label_to_json
from .._stats.regions import BoxRegion, Region
from .._stats.store import Store
from .._tables.groups import NO_GROUP
from .._tables.times import Clock, read_times
from .account import Account, LedgerOptions
from .draws import as_frame
from .pending import DecidedConstraint, Decision, PendingDecisions
from .state import Charge, LedgerState

_VERSION = 1


def write_ledger(model: BlockData, state: LedgerState) -> dict[str, Json]:
    """Return the data of `Ledger.to_dict`."""
    options, pending = state.options, state.pending
    data = {
        **heading("Ledger", _VERSION),
        "burst": options.burst and float(options.burst),
        "horizon": options.horizon and int(options.horizon),
        "pooled": options.pooled,
        "constraints": _constraint_signatures(model),
        "vectors": {name: _write_vector(vector) for name, vector in pending.vectors.items()},
        "accounts": [[name, asdict(account)] for name, account in state.accounts.items()],
        "directions": {name: [g.tolist() for g in own] for name, own in state.directions.items()},
        "outstanding": [
            _write_decision(*pair, pending) for pair in zip(pending.waiting, state.charges)
        ],
    }
    if others := _write_other_vectors(pending):
        data["other_vectors"] = others
    return {**data, "checksum": _checksum(data)}


def _write_other_vectors(pending: PendingDecisions) -> dict[str, Json]:
    """Write the vectors that no chance constraint reads, but that `observe` has added draws to."""
    found = {}
    for name, vector in pending.all_vectors().items():
        if name in pending.observed and name not in pending.vectors:
            if reason := all_samples_of(vector).no_samples:
                warn(
                    f"Ledger.to_dict: the draws of '{name}' are not stored. That needs its "
                    f"samples, but {reason}. Otherwise, give it its draws again after a restart."
                )
            else:
                found[name] = _write_vector(vector)
    return found


def _checksum(data: Mapping[str, Json]) -> str:
    """Return a hash that stays the same if a JSON tool reorders keys, or writes 1.0 as 1."""

    def canonical(item: Json) -> Json:
        if isinstance(item, Mapping):
            return {key: canonical(part) for key, part in item.items()}
        if isinstance(item, list | tuple):
            return [canonical(part) for part in item]
        return item + 0.0 if type(item) in (int, float) else item

    rest = {key: part for key, part in data.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(canonical(rest), sort_keys=True).encode()).hexdigest()


def _constraint_signatures(model: BlockData) -> dict[str, Json]:
    """Return the facts on each constraint that identify the model and outlast any solve."""
    found = {}
    for block in chance_constraints(model):
        rows, vector = inequalities_of(block), vector_of(block)
        used = leaves(*(side for row in rows for side in row.parts()))
        found[block.name] = {
            "alpha": block.alpha,
            "vector": None if vector is None else vector.name,
            "entries": [list(row.entries) for row in rows],
            "variables": sorted({leaf.name for leaf in used if kind_of(leaf) == VARIABLE}),
        }
    return found


def _write_vector(vector: RandomVector) -> dict[str, Json]:
    store, (within, group) = all_samples_of(vector), expectation_of(vector)
    return {
        **_vector_signature(store),
        "samples": store.samples.tolist(),
        "slid_past": int(store.slid_past),
        "times": _write_times(store.keys),
        "groups": None if store.groups is None else list(map(_write_label, store.groups)),
        "within": None if within is None else _write_box(within),
        "group": _write_label(group),
        **({} if store.flaws is None else {"flaws": store.flaws.tolist()}),
    }


def _write_box(box: Region) -> Json:
    return [end.tolist() for end in box.ranges]


def _read_box(ends: Json) -> Region:
    return BoxRegion.between(*np.array(ends, dtype=float))


def _vector_signature(store: Store) -> dict[str, Json]:
    """Return the facts that a vector has to share with the stored one to take its samples."""
    window = store.policy.window
    return {
        "labels": list(map(str, store.labels)),
        "window": window and int(window),
        "grouped": store.group_names is not None,
    }


def _write_times(keys: pd.Index | None) -> Json:
    found = None if keys is None else read_times(keys)
    if found is None:
        return None
    times, clock = found
    period = keys.freqstr if isinstance(keys, pd.PeriodIndex) else None
    zone = None if clock.zone is None else _zone_name(str(clock.zone))
    ticks = list(map(str, times.astype(np.int64).tolist()))  # beyond what JSON's floats hold
    return {"type": str(times.dtype), "zone": zone, "period": period, "ticks": ticks}


def _zone_name(name: str) -> str:
    """Return the zone's name, or "UTC" if it cannot be read back. The ticks are in UTC anyway."""
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError):
        return "UTC"
    return name


def _read_index(times: Json) -> pd.Index | None:
    if times is None:
        return None
    ticks = np.array(list(map(int, times["ticks"])), dtype=np.int64).astype(times["type"])
    return Clock("", times["zone"], times["period"]).as_index(ticks)


def _write_label(group: Hashable) -> Json:
    with about("Ledger.to_dict"):
        return label_to_json(group, "group")


def _write_decision(
    decision: Decision, charges: list[Charge], pending: PendingDecisions
) -> dict[str, Json]:
    entries = [
        {
            "constraint": entry.name,
            "vector": entry.vector,
            **charge._asdict(),
            # An open limit is left out, since JSON has no infinity.
            "rows": [
                [p.entries, p.g.tolist(), p.h if p.h > -np.inf else None, p.tolerance]
                for p in entry.points
            ],
        }
        for entry, charge in zip(decision.entries, charges)
    ]
    groups = {}
    for name, group in decision.groups.items():
        # A label that JSON cannot hold is no error on a vector that the ledger never used.
        is_foreign = name not in pending.vectors and name not in pending.observed
        with suppress(DDCCError) if is_foreign else nullcontext():
            groups[name] = _write_label(group)
    within = {name: _write_box(box) for name, box in decision.within.items()}
    return {"groups": groups, "within": within, "entries": entries}


@contextmanager
def _errors_as_damage() -> Iterator[None]:
    """Turn the errors that malformed data cause into one DDCCError."""
    try:
        yield
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DDCCError(f"the data are damaged ({error!r}). Use an earlier copy.") from None


def options_in(data: Mapping[str, Json]) -> LedgerOptions:
    """Check the data's heading and checksum, and return the options that they hold."""
    check_heading(data, "Ledger", _VERSION)
    with _errors_as_damage():
        if data["checksum"] != _checksum(data):
            raise ValueError("the checksum does not match")
        return LedgerOptions(data["burst"], data["horizon"], data["pooled"])


def restore(model: BlockData, state: LedgerState, data: Mapping[str, Json]) -> None:
    """Fill the state of a new ledger from the data, and give the vectors their stored samples.

    The model is changed only after everything has been read, so an error leaves it as it was.
    """
    with _errors_as_damage():
        others = data.get("other_vectors", {})
        vectors = {
            name: vector
            for name, vector in state.pending.all_vectors().items()
            if name in state.pending.vectors or name in others
        }
        saved = {**data["vectors"], **others}
        _refuse_another_model(model, vectors, {**data["constraints"], **saved})
        stores = [_read_store(all_samples_of(v), saved[name]) for name, v in vectors.items()]
        expected = [_read_expectation(saved[name]) for name in vectors]
        state.pending.observed = frozenset(vectors)
        state.accounts = {name: Account(**account) for name, account in data["accounts"]}
        state.directions = {
            name: [np.array(g, dtype=float) for g in own]
            for name, own in data["directions"].items()
        }
        decisions = list(map(_read_decision, data["outstanding"]))
        state.pending.waiting = deque(decision for decision, _ in decisions)
        state.charges = deque(charges for _, charges in decisions)
        risks = Counter(c.account for charges in state.charges for c in charges if c.is_risky)
        if any(account.risks != risks[name] for name, account in state.accounts.items()):
            raise ValueError("the accounts do not match the outstanding decisions")
    for vector, store, expectation in zip(vectors.values(), stores, expected):
        set_samples(vector, store)
        set_expectation(vector, expectation)


def _refuse_another_model(
    model: BlockData, vectors: dict[str, RandomVector], saved: Mapping[str, Json]
) -> None:
    current = _constraint_signatures(model) | {
        name: _vector_signature(all_samples_of(v)) for name, v in vectors.items()
    }
    differing = list(current.keys() ^ saved.keys()) + [
        f"{name}: {key}"
        for name, facts in current.items()
        for key, fact in facts.items()
        if name in saved and saved[name][key] != fact
    ]
    if differing:
        raise DDCCError(
            f"it is the ledger of another model, which differs in {listing(sorted(differing))}. "
            "Build the model as it was, or start a new ledger."
        )


def _read_store(current: Store, data: Mapping[str, Json]) -> Store:
    rows, groups = np.array(data["samples"], dtype=float), None
    if data["groups"] is not None:
        labels = (NO_GROUP if label is None else label_from_json(label) for label in data["groups"])
        groups = np.fromiter(labels, dtype=object)
    table = as_frame(rows, _read_index(data["times"]), current)
    store = Store.of(table, current.policy, groups=groups, advise=False)
    flaws = np.array(data["flaws"], dtype=np.uint8) if "flaws" in data else None
    return store.resumed(int(data["slid_past"]), flaws)


def _read_expectation(data: Mapping[str, Json]) -> Expectation:
    within = None if data["within"] is None else _read_box(data["within"])
    return Expectation(within, label_from_json(data["group"]))


def _read_decision(data: Mapping[str, Json]) -> tuple[Decision, list[Charge]]:
    entries, charges = [], []
    for entry in data["entries"]:
        points = [
            Measured(list(used), np.array(g, dtype=float), -np.inf if h is None else h, tolerance)
            for used, g, h, tolerance in entry["rows"]
        ]
        entries.append(DecidedConstraint(entry["constraint"], entry["vector"], points))
        charges.append(Charge(entry["account"], entry["is_risky"], entry["rate"]))
    groups = {name: label_from_json(label) for name, label in data["groups"].items()}
    within = {name: _read_box(ends) for name, ends in data.get("within", {}).items()}
    return Decision(entries, groups, within), charges
