"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from gofcore.core.errors import InputError
from gofcore.ingest.columns import cell_text
from gofcore.ingest.formats import layout as layouts
from gofcore.ingest.formats.frames import choose_sheet
from gofcore.ingest.formats.gaps import Cause, Gap, find_gaps
from gofcore.ingest.formats.rows import gather
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table

_ROWS_JUDGED = 100
_OPEN_END = "For an open end, leave the cell empty or write Inf."
_FAULTS: dict[Cause, tuple[str, str]] = {
    "error": ("holds an error", f"Correct the formula. {_OPEN_END}"),
    "formula": (
        "holds a formula with no stored value",
        f"Open the file in a spreadsheet program and save it as .xlsx. {_OPEN_END}",
    ),
    "merge": ("is hidden by merged cells", "Unmerge them, and write the value in each row."),
    "format": (
        "shows a sign such as < only through its number format",
        "Write the sign in the cell itself, as in <0.5.",
    ),
}


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in rows]


def _layout(request: Request, values: Sequence[Sequence[Any]]) -> layouts.Layout | None:
    rows = _texts(values[: layouts.HEADER_SEARCH_ROWS + _ROWS_JUDGED])
    candidates = (
        layouts.propose(request, index, "", row, rows[index + 1 : index + _ROWS_JUDGED])
        for index, row in enumerate(rows[: layouts.HEADER_SEARCH_ROWS])
        if not layouts.is_blank(row)
    )
    return layouts.choose(request, candidates)


def _sheets(content: bytes, source: str, wanted: str | None) -> dict[str, list[list[Any]]]:
    sheets, failure = {}, None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in [wanted] if wanted in book.sheet_names else book.sheet_names:
            try:
                sheets[name] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            except (CalamineError, ValueError, OverflowError) as error:  # it may not be needed
                failure = error
    except CalamineError as error:
        failure = error
    if failure and not sheets:
        raise InputError(
            f"{source} cannot be opened as a workbook ({failure}). Save it again as .xlsx or CSV."
        )
    return sheets


def _hidden_cells(
    gap: Gap, rows: list[list[str]], first: int, used: list[int]
) -> Iterator[tuple[int, int]]:
    """The gap's cells among the data."""
    top, left = gap.rows.start, gap.columns.start
    columns = [column for column in used if column in gap.columns]
    if gap.cause != "merge":
        yield from ((row, column) for row in gap.rows if row >= first for column in columns)
        return
    has_value = first <= top < len(rows) and any(rows[top][left : left + 1])
    for row in range(
        max(top, first), gap.rows.stop if has_value else min(gap.rows.stop, len(rows))
    ):
        is_row = row < len(rows) and not layouts.is_blank(rows[row])
        if is_row or has_value:
            yield from ((row, column) for column in columns if (row, column) != (top, left))


def read_workbook(content: bytes, request: Request, source: str, sheet: str | None) -> Table:
    sheets = _sheets(content, source, sheet)
    found = {name: layout for name, rows in sheets.items() if (layout := _layout(request, rows))}
    name = choose_sheet({key: value.header for key, value in found.items()}, request, source, sheet)
    layout, rows, source = found[name], _texts(sheets[name]), f"{source}, sheet {name!r}"
    first, width = layout.index + 1, len(layout.header)
    selection, gaps = request.locate(layout.header, source), find_gaps(content, name)
    hidden = [
        (gap, row, column)
        for gap in gaps or ()
        for row, column in _hidden_cells(gap, rows, first, selection.indices)
        if not (gap.cause == "merge" and row < len(rows) and layouts.is_comment(rows[row], width))
    ]
    numbers: dict[tuple[Cause, int], list[int]] = {}
    for gap, row, column in hidden:
        rows += [[""] * width for _ in range(row + 1 - len(rows))]
        rows[row][column] = gap.text or "(merged)"
        numbers.setdefault((gap.cause, column), []).append(row + 1)
    chunk = np.arange(first, len(rows)) + 1, rows[first:]
    table = gather(request, layout, rows[: layout.index], [chunk], source, "row")
    limit = selection.roles.get("detection_limit")  # which matters only beside a non-detect
    columns = {c.name: c for c in (*table.roles.values(), *table.covariates, *table.by)}
    for (cause, index), row_numbers in numbers.items():
        if index != limit:
            faulty, (problem, cure) = columns[layout.header[index]], _FAULTS[cause]
            table.flag(
                np.isin(table.row_numbers, row_numbers),
                f"{faulty.name!r} {problem}",
                cure,
                faulty,
                dropping="refused" if cause == "format" else "offered",
            )
    for role in ("lower", "upper") if gaps is None else ():
        if role in table.roles and table.roles[role].empty.any():
            table.warnings.append(
                f"Empty cells of {table.roles[role].name!r} were read as open ends, but in this "
                "file they cannot be told from errors and merged cells. Save it as .xlsx."
            )
    return table
