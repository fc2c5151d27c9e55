"""How a report prints."""

import textwrap
from typing import SupportsIndex

import pandas as pd

_WIDTH = 80
_SHOWN = ["method", "alpha", "margin", "slack", "dual", "guarantee"]


class Report(pd.DataFrame):
    """A table that prints in 80 columns, with each guarantee in full below it."""

    def __repr__(self) -> str:
        if not len(self) or not set(_SHOWN) <= set(self.columns):
            return super().__repr__()
        most = pd.get_option("display.max_rows") or len(self)
        shown = self if len(self) <= most else pd.concat([self.head(5), self.tail(5)])
        marks = {words: f"[{i}]" for i, words in enumerate(dict.fromkeys(shown["guarantee"]), 1)}
        noise = 1e-7 * shown["margin"].abs().fillna(0)
        names = [
            " ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in shown.index
        ]
        columns = [
            ["constraint", *names],
            ["method", *(_clipped(method, 20) for method in shown["method"])],
            ["alpha", *(f"{alpha:.3g}" for alpha in shown["alpha"])],
            ["margin", *map(_number, shown["margin"])],
            ["slack", *map(_number, shown["slack"].mask(shown["slack"].abs() < noise, 0))],
            ["dual", *map(_number, shown["dual"])],
            ["guarantee", *(marks[words] for words in shown["guarantee"])],
        ]
        widths = [max(map(len, column)) for column in columns]
        widths[0] = min(widths[0], _WIDTH - sum(widths[1:]) - len(widths) + 1)
        lines = [
            " ".join(
                [_clipped(name, widths[0]).ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
            )
            for name, *rest in zip(*columns)
        ]
        if len(shown) < len(self):
            lines.insert(
                6, f"... {len(self) - len(shown)} more; {self['violated'].sum()} violated in all"
            )
        notes = [
            textwrap.fill(f"{mark} {words}", _WIDTH, subsequent_indent="    ")
            for words, mark in marks.items()
        ]
        return "\n".join([*lines, "", *notes])

    def _repr_html_(self) -> None:
        """A notebook then shows the text, in which no guarantee is cut short."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


def _number(number: float) -> str:
    return "-" if pd.isna(number) else f"{number + 0.0:.5g}"


def _clipped(text: str, width: int) -> str:
    """The end stays, since that is where a member's index is."""
    half = (width - 2) // 2
    return text if len(text) <= width else f"{text[:half]}..{text[half + 2 - width :]}"
