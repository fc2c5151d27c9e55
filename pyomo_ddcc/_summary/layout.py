"""The sections of a summary, and how they are laid out as text and as HTML."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from .._analysis.display import WIDTH, aligned

_STYLE = """
.ddcc { font: 16px/1.5 system-ui, sans-serif; max-width: 46em; margin: 1.5em auto; padding: 0 1em }
.ddcc h1 { font-size: 1.5em } .ddcc h2 { font-size: 1.15em; margin: 1.6em 0 .4em }
.ddcc h1, .ddcc p, .ddcc li, .ddcc td:first-child { overflow-wrap: anywhere }
.ddcc table { border-collapse: collapse; width: 100% }
.ddcc th, .ddcc td { padding: .25em .5em; border-bottom: 1px solid #8884 }
.ddcc table tr > :not(:first-child) { text-align: right; white-space: nowrap }
.ddcc td { font-variant-numeric: tabular-nums }
.ddcc th:first-child, .ddcc td:first-child { text-align: left; padding-left: 0 }
.ddcc .doubt { border-left: 4px solid #c2410c; padding-left: .7em }
.ddcc img { width: 100%; margin-top: 1.5em }
"""


class Table(NamedTuple):
    """Rows of cells, with a name in the first cell of each. `head` may be empty."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]


class Bullets(NamedTuple):
    items: Sequence[str]


class Caution(NamedTuple):
    """A paragraph that the reader must not miss."""

    text: str


#: A plain string is a paragraph.
Part = str | Caution | Bullets | Table


class Section(NamedTuple):
    title: str
    parts: Sequence[Part]


def amount(number: float) -> str:
    """Write a number with four significant digits or more, and commas between its thousands."""
    if not math.isfinite(number):
        return "-"
    if abs(number) < 1e-3 or abs(number) >= 1e15:
        return f"{number + 0.0:.4g}"
    return f"{number:,.{max(3 - math.floor(math.log10(abs(number))), 0)}f}"


def percent(share: float) -> str:
    """Write a share as a percentage, with three significant digits."""
    return f"{100 * share:.3g}%" if abs(share) < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_text(title: str, sections: Sequence[Section]) -> str:
    blocks = [title]
    for section in sections:
        parts = "\n\n".join(map(_part_as_text, section.parts))
        blocks.append(f"{section.title}\n{'-' * len(section.title)}\n{parts}")
    return "\n\n".join(blocks)


def _part_as_text(part: Part) -> str:
    if isinstance(part, Table):
        return "\n".join(_table_lines(part))
    if isinstance(part, Bullets):
        return "\n".join(_filled(f"- {item}", "  ") for item in part.items)
    return _filled(part if isinstance(part, str) else part.text)


def _filled(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _table_lines(table: Table) -> Iterator[str]:
    rows = [table.head, *table.rows] if table.head else table.rows
    return aligned(list(zip(*rows)), gap="  ")


def as_html(title: str, sections: Sequence[Section], image: str | None) -> str:
    """Return the page as one element with its style. `image` is the address of the figure."""
    lines = [f"<style>{_STYLE}</style>", '<div class="ddcc">', _tag("h1", title)]
    for section in sections:
        lines += [_tag("h2", section.title), *map(_part_as_html, section.parts)]
    if image is not None:
        lines.append(f'<img alt="The limits of the tables above, as bars" src="{image}">')
    return "\n".join([*lines, "</div>"])


def as_file(title: str, body: str) -> str:
    """Return a whole HTML document around the result of `as_html`."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', title)}\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _part_as_html(part: Part) -> str:
    if isinstance(part, Table):
        rows = [[_tag("th", cell) for cell in part.head]] if part.head else []
        rows += [[_tag("td", cell) for cell in row] for row in part.rows]
        return "<table>\n" + "".join(f"<tr>{''.join(row)}</tr>\n" for row in rows) + "</table>"
    if isinstance(part, Bullets):
        return f"<ul>{''.join(_tag('li', item) for item in part.items)}</ul>"
    if isinstance(part, Caution):
        return f'<p class="doubt">{escape(part.text)}</p>'
    return _tag("p", part)


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"
