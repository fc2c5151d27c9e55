"""What the stored formats of Moments and of a Ledger share: their heading, and labels."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._errors import DDCCError
from .._tables.labels import plain

#: What JSON can hold. Its shape is checked as it is read.
Json: TypeAlias = Any


def heading(owner: str, version: int) -> dict[str, Json]:
    """Return the keys that say which class wrote the data, and in which version of its format."""
    return {"format": f"pyomo_ddcc.{owner}", "version": version}


def check_heading(data: Json, owner: str, version: int) -> None:
    """Refuse data that another class wrote, or that have another version of the format."""
    if not isinstance(data, Mapping) or data.get("format") != heading(owner, version)["format"]:
        raise DDCCError(f"this is not the output of {owner}.to_dict.")
    if data.get("version") != version:
        raise DDCCError(
            f"format version {data.get('version')!r} is unknown to this release, which reads "
            f"version {version}. Upgrade pyomo_ddcc."
        )


def label_to_json(label: Hashable, what: str) -> Json:
    """Return a label as JSON data. `what` names the kind of label in an error, such as "group"."""
    label = plain(label)
    if isinstance(label, tuple):
        return [label_to_json(part, what) for part in label]
    if isinstance(label, pd.Interval):
        return {"interval": [*label_to_json((label.left, label.right), what), label.closed]}
    if isinstance(label, float) and not np.isfinite(label):
        return {"float": str(label)}
    if label is None or isinstance(label, str | int | float):
        return label
    raise DDCCError(
        f"JSON cannot hold the {what} {label!r}. Use strings, numbers, intervals or tuples of them."
    )


def label_from_json(label: Json) -> Hashable:
    """Read the output of `label_to_json`."""
    if isinstance(label, list):
        return tuple(map(label_from_json, label))
    if isinstance(label, Mapping):
        if "float" in label:
            return float(label["float"])
        return pd.Interval(*map(label_from_json, label["interval"]))
    return label
