"""A heading over titled blocks, laid out for a terminal or for a notebook."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gofcore.core.formatting import aligned

_MARGIN, WIDTH = 11, 86


class Block(NamedTuple):
    """A `table`, by column, and then `lines`. With no title, the lines start at the margin."""

    title: str
    lines: Sequence[str] = ()
    table: Mapping[str, Sequence[str]] = {}


def wrapped(*sentences: str) -> list[str]:
    return [
        line for text in sentences for line in textwrap.wrap(text, WIDTH, break_on_hyphens=False)
    ]


def as_text(heading: str, blocks: Iterable[Block]) -> str:
    shown = [heading]
    for title, lines, table in blocks:
        margin = _MARGIN if title else 0
        for at, line in enumerate(filter(None, [*aligned(table), *lines])):
            shown.append("  " + ("" if at else title).ljust(margin) + line)
    return "\n".join(shown)


def _row(tag: str, cells: Iterable[str]) -> str:
    style = "text-align: left; vertical-align: top"
    return "<tr>" + "".join(f'<{tag} style="{style}">{cell}</{tag}>' for cell in cells) + "</tr>"


def _escaped(text: str) -> str:
    """A notebook would set the text between two dollar signs as maths."""
    return html.escape(text).replace("$", "<span>$</span>")


def _html_table(table: Mapping[str, Sequence[str]]) -> str:
    """Less the columns that are empty."""
    columns = [[title, *cells] for title, cells in table.items() if any(cells)]
    rows = [map(_escaped, cells) for cells in zip(*columns, strict=True)]
    body = "".join(_row("td" if at else "th", cells) for at, cells in enumerate(rows))
    return f"<table>{body}</table>" if rows else ""


def as_html(heading: str, blocks: Iterable[Block]) -> str:
    rows = []
    for title, lines, table in blocks:
        if content := _html_table(table) + "<br>".join(map(_escaped, filter(None, lines))):
            rows.append(_row("td", [f"<b>{_escaped(title)}</b>", content]))
    return f"<p><b>{_escaped(heading)}</b></p><table>{''.join(rows)}</table>"
