"""Excel and OpenDocument workbooks."""

import io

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


def read_workbook(content: bytes, request: Request, source: str, sheet: str | None) -> Table:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: [
                list(map(cell_text, row))
                for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            ]
            for name in book.sheet_names
            if sheet not in book.sheet_names or name == sheet
        }
    except CalamineError as error:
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
