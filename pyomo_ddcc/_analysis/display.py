"""The table that `report` returns, and how it is printed."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import SupportsIndex

import numpy as np
import pandas as pd

from .._components.block import ChanceConstraintData, inequalities_of

WIDTH = 80
_LEAST_ROWS = 10  # of a table that is too long to print whole
_PRINTED_COLUMNS = {"method", "alpha", "margin", "slack", "dual", "guarantee", "violated"}
_VIOLATED, _BINDING, _IN_DOUBT, _OTHER = range(4)


class Report(pd.DataFrame):
    """A table that prints in 80 columns, with each guarantee in full below it.

    Violated rows are printed first, then those that bind, then those in doubt.
    """

    def __repr__(self) -> str:
        if not len(self) or not set(self.columns) >= _PRINTED_COLUMNS:
            return super().__repr__()
        priorities = _priorities(self)
        rows = _rows_to_show(self, priorities)
        shown = self.iloc[rows]
        marks = {words: f"[{i}]" for i, words in enumerate(dict.fromkeys(shown["guarantee"]), 1)}
        lines = _lines(shown, marks)
        if len(shown) < len(self):
            violated, binding = (priorities == _VIOLATED).sum(), (priorities == _BINDING).sum()
            lines.append(
                f"... {len(self) - len(shown)} more; {violated} violated, "
                f"{binding} binding and {_in_doubt(self).sum()} in doubt in all"
            )
        notes = [
            textwrap.fill(f"{mark} {words}", WIDTH, subsequent_indent="    ")
            for words, mark in marks.items()
        ]
        return "\n".join([*lines, "", *notes])

    def _repr_html_(self) -> None:
        """A notebook then shows the text, in which no guarantee is cut short."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


def _in_doubt(table: pd.DataFrame) -> np.ndarray:
    return np.array([str(words).startswith("in doubt") for words in table["guarantee"]])


def _relative_slack(table: pd.DataFrame) -> np.ndarray:
    """Return the slack as a share of the margin, so that rows in different units compare."""
    margin = table["margin"].abs().to_numpy(float)
    return table["slack"].to_numpy(float) / np.where(margin > 1e-9, margin, 1e-2)


def is_binding(table: pd.DataFrame) -> np.ndarray:
    """Tell for each row, from its `margin`, `slack` and `dual`, whether it has no room left."""
    room, price = _relative_slack(table), table["dual"].abs().fillna(0).to_numpy(float)
    # A solver leaves a little slack in a row that binds, and a tiny dual on one that does not.
    return (room <= 1e-4) | ((room <= 1e-2) & (price > 1e-4 * price.max(initial=0)))


def _priorities(table: pd.DataFrame) -> np.ndarray:
    """Return each row's priority in print: violated, binding, in doubt, or other."""
    cases = [table["violated"].to_numpy(bool), is_binding(table), _in_doubt(table)]
    return np.select(cases, [_VIOLATED, _BINDING, _IN_DOUBT], _OTHER)


def _rows_to_show(table: pd.DataFrame, priorities: np.ndarray) -> np.ndarray:
    """Return the positions of the rows to print, in order.

    A long table is cut to the rows that are violated or bind, the tightest of the others, and one
    row for each kind of doubt.
    """
    most = pd.get_option("display.max_rows") or len(table)
    if len(table) <= most:
        return np.argsort(priorities, kind="stable")
    order = np.lexsort((np.where(priorities > _BINDING, _relative_slack(table), 0), priorities))
    count = min(max((priorities <= _BINDING).sum(), _LEAST_ROWS), most)
    ordered = table.iloc[order]
    new_doubts = np.flatnonzero(_in_doubt(ordered) & ~ordered["guarantee"].duplicated().to_numpy())
    return order[np.union1d(np.arange(count), new_doubts[:most])]


def _lines(shown: pd.DataFrame, marks: dict[str, str]) -> list[str]:
    """Lay the rows out as lines of text. `marks` has the footnote mark of each guarantee."""
    noise = 1e-7 * shown["margin"].abs().fillna(0)
    duals = shown["dual"]
    duals = duals.mask(
        (duals.abs() < 1e-9 * duals.abs().max()) & (_relative_slack(shown) > 1e-2), 0
    )
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in shown.index]
    columns = [
        ["constraint", *names],
        ["method", *(clipped(method, 20) for method in shown["method"])],
        ["alpha", *(f"{alpha:.3g}" for alpha in shown["alpha"])],
        ["margin", *map(_number, shown["margin"])],
        ["slack", *map(_number, shown["slack"].mask(shown["slack"].abs() < noise, 0))],
        ["dual", *map(_number, duals)],
        ["guarantee", *(marks[words] for words in shown["guarantee"])],
    ]
    return list(aligned(columns))


def aligned(columns: Sequence[Sequence[str]], gap: str = " ") -> Iterator[str]:
    """Yield the lines of a table whose first column has names, and whose others have numbers.

    A name that is too long for its column gets a line of its own, above its numbers.
    """
    longest, *widths = (max(map(len, column)) for column in columns)
    room = min(longest, WIDTH - sum(widths) - len(gap) * len(widths))
    for name, *cells in zip(*columns):
        if len(name) > room:
            yield name
            name = ""
        yield gap.join([name.ljust(room), *map(str.rjust, cells, widths)])


def _number(number: float) -> str:
    return "-" if pd.isna(number) else f"{number + 0.0:.5g}"


def clipped(text: str, width: int) -> str:
    """Shorten the text by cutting out its middle, since a method's settings are at its end."""
    half = (width - 2) // 2
    return text if len(text) <= width else f"{text[:half]}..{text[half + 2 - width :]}"


def detail_index(blocks: list[ChanceConstraintData]) -> tuple[pd.MultiIndex, list[str]]:
    """Return the index of a table with a row for each inequality, and each inequality as text."""
    rows = [(b.name, i, str(row)) for b in blocks for i, row in enumerate(inequalities_of(b))]
    index = pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["constraint", "inequality"])
    return index, [row[2] for row in rows]
