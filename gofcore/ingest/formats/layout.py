"""Find the header among title and comment rows, in a text file or a worksheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gofcore.ingest.parsing.marks import is_time_like
from gofcore.ingest.parsing.spellings import MISSING, OPEN_ENDS
from gofcore.ingest.request import Request

HEADER_SEARCH_ROWS = 500
ROWS_JUDGED = 20
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?$")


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
        absent = [cell.casefold() in MISSING or cell in OPEN_ENDS for cell in times]
        fits = _trimmed_length(cells) <= len(self.header)
        return fits and any(numbers) and sum(numbers) + sum(absent) == len(times)


def propose(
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


def choose(request: Request, candidates: Iterable[Layout]) -> Layout | None:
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
