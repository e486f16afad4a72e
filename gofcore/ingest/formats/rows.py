"""Gather the wanted columns from rows of text cells, keeping each row's number."""

import re
from collections.abc import Iterable, Sequence
from operator import itemgetter

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Ints
from gofcore.ingest.columns import TEXT, Column
from gofcore.ingest.formats.layout import Layout, is_blank, is_comment
from gofcore.ingest.parsing.dates import is_date
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table, sampled_rows

_ODD_START = re.compile(r"\n[\n \t#]")


def _odd_rows(rows: list[list[str]], width: int) -> list[int]:
    """Those that may be ragged, blank or comments. Most chunks have none, which is quick to see."""
    if set(map(len, rows)) == {width}:
        starts = "\n".join(["", *map(itemgetter(0), rows), ""])
        if not _ODD_START.search(starts):
            return []
    return [at for at, row in enumerate(rows) if len(row) != width or row[0][:1] in " \t#"]


def gather(
    request: Request,
    layout: Layout,
    above: Sequence[Sequence[str]],
    chunks: Iterable[tuple[Ints, list[list[str]]]],
    source: str,
    row_word: str,
) -> Table:
    """`above` are the rows before the header; `chunks` the rows after it, with their numbers."""
    selection, width = request.locate(layout.header, source), len(layout.header)
    for number, cells in enumerate(above, start=1):
        # A date on its own is a title.
        dated = len(cells) == width and is_date(cells[0]) and not all(map(str.strip, cells))
        if (
            len(cells) == width > 1
            and layout.is_data(cells)
            and cells[0][:1].isdigit()
            and not dated
        ):
            raise InputError(
                f"{source}, {row_word} {number} looks like data, but stands above the header "
                f"on {row_word} {layout.index + 1}. Keep one header, at the top."
            )
    # Without delimiters, a short row does not show which of its cells is missing.
    least = width if layout.delimiter == " " else max(selection.indices) + 1
    parts: dict[int, list[np.ndarray]] = {index: [] for index in selection.indices}
    numbers, ragged, skipped = [np.empty(0, dtype=int)], [], 0
    sampled: list[list[str]] = []
    kept = 0
    for chunk_numbers, rows in chunks:
        unwanted = []
        for at in _odd_rows(rows, width):
            row = rows[at]
            if is_blank(row) or is_comment(row, width):
                unwanted.append(at)
            elif len(row) < least or not is_blank(row[width:]):
                ragged.append(chunk_numbers[at])
            rows[at] = row + [""] * (width - len(row))
        if unwanted:
            places = np.delete(np.arange(len(rows)), unwanted)
            rows, chunk_numbers = [rows[at] for at in places], chunk_numbers[places]
        for index, part in parts.items():
            part.append(np.array(list(map(itemgetter(index), rows)), TEXT))
        numbers.append(chunk_numbers)
        sampled += [rows[at - kept] for at in sampled_rows(kept, kept + len(rows))]
        kept, skipped = kept + len(rows), skipped + len(unwanted)

    def column(index: int) -> Column:
        cells = np.concatenate([np.empty(0, TEXT), *parts.pop(index)])
        return Column(layout.header[index], np.strings.strip(cells))

    table = selection.table(source, row_word, np.concatenate(numbers), column)
    table.unused = [
        Column(layout.header[index], np.array([row[index].strip() for row in sampled], TEXT))
        for index in selection.unused
    ]
    table.delimiter = layout.delimiter if width > 1 else ""
    table.flag(
        np.isin(table.row_numbers, ragged),
        f"the row does not have the header's {width} cells",
        "Look for a missing cell, or an unquoted delimiter or decimal comma.",
    )
    if titles := sum(not is_blank(cells) for cells in above):
        table.notes.append(f"Skipped {titles} title or comment row(s) above the header.")
    if skipped:
        table.notes.append(f"Skipped {skipped:,} empty or comment row(s).")
    return table
