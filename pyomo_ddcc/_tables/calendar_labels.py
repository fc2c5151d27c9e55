"""Telling labels that are parts of a date, such as years and hours, from other labels."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .times import as_times, looks_like_a_date

_RANGES = {
    "year": (1000, 2200),
    "yr": (0, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (0, 366),
    "weekday": (0, 7),
    "dayofweek": (0, 7),
    "dayofyear": (1, 366),
    "doy": (0, 366),
    "hour": (0, 24),
    "hourofday": (0, 24),
    "minute": (0, 59),
    "period": (0, 288),
    "date": (10_000, np.inf),
    "timestamp": (10_000, np.inf),
}
_NAME = re.compile(
    r"(?<![a-z])(date|datetime|time|timestamp|t|year|yr|season|quarter|month|week|weekday|day|doy"
    r"|dayofweek|dayofyear|hour|hr|minute|period|step|timestep|interval|slot)s?(?![a-z])",
    re.IGNORECASE,
)
_WORD = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|spring|summer|autumn"
    r"|fall|winter|week(day|end)|q[1-4]|\d\d?:\d\d(:\d\d)?|(19|20)\d\d",
    re.IGNORECASE,
)


def calendar_range(name: Hashable) -> tuple[float, float] | None:
    """Return the least and greatest number in a calendar column of this name, if it is one."""
    return _RANGES.get(re.sub(r"[\s_]", "", str(name).lower()))


def are_dates(labels: pd.Index) -> bool:
    """Tell by the first label whether these are dates or times, or text that looks like them."""
    return looks_like_a_date(labels[0]) or as_times(labels[:1]) is not None


def are_years(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf" and bool(labels.min() >= 1900 and labels.max() <= 2200)


def are_calendar_words(labels: pd.Index) -> bool:
    """Tell whether the labels are names of months, days or seasons, times of day, or the like."""
    return all(
        isinstance(label, datetime.time) or (isinstance(label, str) and _WORD.fullmatch(label))
        for label in labels[:50]
    )


def are_part_of_a_date(name: Hashable, labels: pd.Index) -> bool:
    """Tell whether a column or index level with these distinct labels is a date or part of one."""
    if are_dates(labels) or are_calendar_words(labels) or _NAME.search(str(name)):
        return True
    return name is None and are_years(labels)
