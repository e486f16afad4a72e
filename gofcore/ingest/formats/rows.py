"""Tables that are stored by row, as text files and worksheets are: find the header among titles
and comments, and gather the wanted columns below it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Ints
from gofcore.ingest.parsing.dates import is_date
from gofcore.ingest.parsing.numbers import is_time_like
from gofcore.ingest.parsing.spellings import is_absent
from gofcore.ingest.request import Request
from gofcore.ingest.table import TEXT, Column, Table, sampled_rows

HEADER_SEARCH_ROWS = 500
ROWS_JUDGED = 20
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?$")
_ODD_START = re.compile(r"\n[\n \t#]")


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def is_comment(cells: Sequence[str], width: int) -> bool:
    """A full row that starts with # may be data, such as a serial number or #N/A."""
    first = cells[0].strip()
    if not first.startswith("#") or _SPREADSHEET_ERROR.match(first):
        return False
    return len(cells) != width or not any(is_time_like(c.strip()) for c in cells[1:])


def _trimmed_length(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


@dataclass(frozen=True)
class Layout:
    """A candidate header, with the first rows below it."""

    index: int
    delimiter: str
    header: tuple[str, ...]
    below: tuple[Sequence[str], ...]
    time_columns: tuple[int, ...]

    def is_data(self, cells: Sequence[str]) -> bool:
        if not self.time_columns or len(cells) <= max(self.time_columns):
            return False
        times = [cells[index].strip() for index in self.time_columns]
        numbers = list(map(is_time_like, times))
        absent = list(map(is_absent, times))
        fits = _trimmed_length(cells) <= len(self.header)
        return fits and any(numbers) and sum(numbers) + sum(absent) == len(times)


def propose_layout(
    request: Request,
    index: int,
    delimiter: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    quoted_first_cells: bool = False,
) -> Layout:
    header = [cell.strip() for cell in header]
    if header[0].startswith("#") and header[0] not in request.names:
        header[0] = header[0].lstrip("# ")
        if not header[0] and delimiter == " " and len(header) > 1:
            del header[0]
    below = [row for row in rows if not is_blank(row) and not is_comment(row, len(header))]
    if _has_row_names(header, below[:ROWS_JUDGED], delimiter, quoted_first_cells):
        header.insert(0, "")
    times = tuple(request.time_columns(header))
    return Layout(index, delimiter, tuple(header), tuple(below[:ROWS_JUDGED]), times)


def _has_row_names(
    header: Sequence[str], rows: Sequence[Sequence[str]], delimiter: str, quoted: bool
) -> bool:
    """R's write.table gives its row names no header cell."""
    if not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0].strip() for row in rows]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in rows):
        return False
    if quoted or not any(map(is_time_like, names)):
        return True
    could_be_decimals = delimiter == "," and len(header) == 1
    return not could_be_decimals and names == [str(k + 1) for k in range(len(names))]


def choose_layout(request: Request, candidates: Iterable[Layout]) -> Layout | None:
    """The first header with the wanted names and data right below it, or the nearest miss."""
    best, best_rank = None, (False, 0, 0, 0, 0)
    for layout in candidates:
        if best is not None and best_rank[0] and layout.index > best.index:
            break
        confirmed = bool(layout.below) and layout.is_data(layout.below[0])
        aligned = sum(
            len(row) == len(layout.header) and any(map(is_time_like, row)) for row in layout.below
        )
        rank = (
            confirmed and request.is_met_by(layout.header),
            request.matches(layout.header),
            sum(map(layout.is_data, layout.below)),
            aligned,
            _trimmed_length(layout.header),
        )
        if best is None or rank > best_rank:
            best, best_rank = layout, rank
    return best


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
