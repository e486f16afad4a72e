"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from gofcore.errors import InputError
from gofcore.reading import layout as layouts
from gofcore.reading.frames import choose_sheet
from gofcore.reading.request import Request
from gofcore.reading.rows import gather
from gofcore.reading.table import Table, cell_text


def _layout(request: Request, rows: list[list[str]]) -> layouts.Layout | None:
    candidates = (
        layouts.propose(request, index, "", row, rows[index + 1 : index + 100])
        for index, row in enumerate(rows[: layouts.HEADER_SEARCH_ROWS])
        if not layouts.is_blank(row)
    )
    return layouts.choose(request, candidates)


def _has_error_cells(content: bytes) -> bool:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(b' t="e"' in archive.read(name) for name in sheets)


def _sheet_readers(content: bytes) -> dict[str, Callable[[], Iterable[Sequence[Any]]]]:
    """Calamine is much the faster, but would pass #DIV/0! off as an empty cell: an open end."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if not _has_error_cells(content):
        return {
            name: partial(
                lambda n: book.get_sheet_by_name(n).to_python(skip_empty_area=False), name
            )
            for name in book.sheet_names
        }
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(content), data_only=True).worksheets
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}


def read_workbook(content: bytes, request: Request, source: str, sheet: str | None) -> Table:
    try:
        readers = _sheet_readers(content)
        sheets = {
            name: [list(map(cell_text, row)) for row in read()]
            for name, read in readers.items()
            if sheet not in readers or name == sheet
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source} cannot be opened as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    found = {name: layout for name, rows in sheets.items() if (layout := _layout(request, rows))}
    name = choose_sheet({key: value.header for key, value in found.items()}, request, source, sheet)
    layout, rows = found[name], sheets[name]
    first = layout.index + 1
    chunk = np.arange(first, len(rows)) + 1, rows[first:]
    return gather(
        request, layout, rows[: layout.index], [chunk], f"{source}, sheet {name!r}", "row"
    )
