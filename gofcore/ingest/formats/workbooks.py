"""Excel and OpenDocument workbooks.

Some cells read as empty but are not, and none of these may pass for an open end. Calamine, which
reads the values, does not tell them from empty ones, so they are looked up in the file itself.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from gofcore.core.errors import InputError
from gofcore.ingest.formats.frames import choose_sheet
from gofcore.ingest.formats.rows import (
    HEADER_SEARCH_ROWS,
    Layout,
    choose_layout,
    gather,
    is_blank,
    is_comment,
    propose_layout,
)
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table, cell_text

Cause = Literal["error", "formula", "merge", "format"]
_REFERENCE = re.compile(r"\$?([A-Z]+)\$?(\d+)")
# A format such as "<"0.00 shows a sign that the number does not have.
_SHOWS_A_SIGN = re.compile(r"[^\[;]*[<>≤≥][^;]*|[^\[;]*[0#][\\\" ]*\+\"?")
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


@dataclass(frozen=True)
class Gap:
    """A block of cells, counted from 0. A merge shows the value of its first cell only."""

    cause: Cause
    rows: range
    columns: range
    text: str = ""


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _all(part: bytes, tag: str) -> list[dict[str, str]]:
    return [_attributes(element) for element in ElementTree.fromstring(part).iterfind(f".//{tag}")]


def _block(reference: str) -> tuple[range, range]:
    corners = [
        (int(row) - 1, sum((ord(c) - 64) * 26**k for k, c in enumerate(reversed(letters))) - 1)
        for letters, row in _REFERENCE.findall(reference)
    ]
    (top, left), (bottom, right) = corners[0], corners[-1]
    return range(top, bottom + 1), range(left, right + 1)


def _signed_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = archive.read("xl/styles.xml")
    signed = {
        form["numFmtId"]
        for form in _all(styles, "{*}numFmts/{*}numFmt")
        if _SHOWS_A_SIGN.fullmatch(form.get("formatCode", ""))
    }
    cells = _all(styles, "{*}cellXfs/{*}xf") if signed else []
    return {str(at) for at, style in enumerate(cells) if style.get("numFmtId") in signed}


def _xlsx_gaps(archive: zipfile.ZipFile, sheet: str) -> Iterator[Gap]:
    book = archive.read("xl/workbook.xml")
    links = _all(archive.read("xl/_rels/workbook.xml.rels"), "{*}Relationship")
    link = next(entry["id"] for entry in _all(book, "{*}sheet") if entry["name"] == sheet)
    target = next(entry["Target"] for entry in links if entry["Id"] == link)
    part = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    signed = _signed_styles(archive)
    if not signed and not re.search(rb"""[<:](?:f[ >/]|mergeCell )| t=["']e["']""", part):
        return
    row, zeros, computed = -1, [], False
    for _, element in ElementTree.iterparse(io.BytesIO(part)):
        if (tag := _local(element.tag)) == "mergeCell":
            yield Gap("merge", *_block(element.attrib["ref"]))
        if tag != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            column = _block(cell.attrib["r"])[1].start if "r" in cell.attrib else column + 1
            here = range(row, row + 1), range(column, column + 1)
            formula, value, kind = cell.find("{*}f"), cell.findtext("{*}v"), cell.get("t", "n")
            if kind == "e":
                yield Gap("error", *here, value or "")
            elif cell.get("s") in signed and value and kind == "n":
                yield Gap("format", *here, value)
            elif formula is not None:
                block = _block(formula.attrib["ref"]) if formula.get("t") == "array" else here
                gap = Gap("formula", *block, f"={formula.text or ''}")
                # A formula may well give empty text, which is then stored as such.
                if kind != "inlineStr" and (value is None or (not value and kind != "str")):
                    yield gap
                elif value == "0":
                    zeros.append(gap)
                else:
                    computed = True
        element.clear()
    # Some programs store 0 for every formula, and ask the spreadsheet to compute it on opening.
    if not computed and re.search(rb'fullCalcOnLoad="(1|true)"', book):
        yield from zeros


def _ods_cell_gaps(cell: ElementTree.Element, rows: range, columns: range) -> Iterator[Gap]:
    about, text = _attributes(cell), "".join(cell.itertext()).strip()
    down, across = (int(about.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
    if down * across > 1:
        top, left = rows.start, columns.start
        yield Gap("merge", range(top, top + down), range(left, left + across))
    is_error = "error" in (v for name, v in cell.attrib.items() if _local(name) == "value-type")
    if is_error or ("formula" in about and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)):
        yield Gap("error", rows, columns, text)
    elif "formula" in about and not any(name.endswith("value") for name in about):
        kind = about.get("value-type")
        if (kind != "string" and (kind or text)) or cell.find("{*}p") is None:
            yield Gap("formula", rows, columns, about["formula"].removeprefix("of:"))


def _ods_gaps(archive: zipfile.ZipFile, sheet: str) -> Iterator[Gap]:
    part = archive.read("content.xml")
    if not re.search(rb'formula=|-spanned=|="error"', part):
        return
    name, row = None, 0
    for event, element in ElementTree.iterparse(io.BytesIO(part), ("start", "end")):
        tag = _local(element.tag)
        if (event, tag) == ("start", "table"):
            name, row = _attributes(element).get("name"), 0
        elif (event, tag) == ("end", "table-row"):
            rows = range(row, row + int(_attributes(element).get("number-rows-repeated", 1)))
            column = 0
            if name == sheet:
                for cell in element:
                    width = int(_attributes(cell).get("number-columns-repeated", 1))
                    yield from _ods_cell_gaps(cell, rows, range(column, column + width))
                    column += width
            row = rows.stop
            element.clear()


def _xls_gaps(content: bytes, name: str) -> Iterator[Gap]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
    )
    sheet = book.sheet_by_name(name)
    for top, bottom, left, right in sheet.merged_cells:
        yield Gap("merge", range(top, bottom), range(left, right))
    signed = {
        key
        for key, form in book.format_map.items()
        if _SHOWS_A_SIGN.fullmatch(form.format_str or "")
    }
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            here = range(row, row + 1), range(column, column + 1)
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield Gap("error", *here, xlrd.error_text_from_code.get(cell.value, ""))
            elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                # This format stores an uncomputed formula just like one that gives empty text.
                yield Gap("formula", *here, "=")
            elif (
                cell.ctype == xlrd.XL_CELL_NUMBER
                and book.xf_list[cell.xf_index].format_key in signed
            ):
                yield Gap("format", *here, f"{cell.value:g}")


def _find_gaps(content: bytes, sheet: str) -> list[Gap] | None:
    """None if they cannot be told, as in an .xlsb file."""
    try:
        if not content.startswith(b"PK"):
            return list(_xls_gaps(content, sheet))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            is_ods = "content.xml" in archive.namelist()
            return list((_ods_gaps if is_ods else _xlsx_gaps)(archive, sheet))
    except Exception:  # the values were read, so the caller warns and goes on
        return None


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in rows]


def _layout(request: Request, values: Sequence[Sequence[Any]]) -> Layout | None:
    rows = _texts(values[: HEADER_SEARCH_ROWS + _ROWS_JUDGED])
    candidates = (
        propose_layout(request, index, "", row, rows[index + 1 : index + _ROWS_JUDGED])
        for index, row in enumerate(rows[:HEADER_SEARCH_ROWS])
        if not is_blank(row)
    )
    return choose_layout(request, candidates)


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
        is_row = row < len(rows) and not is_blank(rows[row])
        if is_row or has_value:
            yield from ((row, column) for column in columns if (row, column) != (top, left))


def read_workbook(content: bytes, request: Request, source: str, sheet: str | None) -> Table:
    sheets = _sheets(content, source, sheet)
    found = {name: layout for name, rows in sheets.items() if (layout := _layout(request, rows))}
    name = choose_sheet({key: value.header for key, value in found.items()}, request, source, sheet)
    layout, rows, source = found[name], _texts(sheets[name]), f"{source}, sheet {name!r}"
    first, width = layout.index + 1, len(layout.header)
    selection, gaps = request.locate(layout.header, source), _find_gaps(content, name)
    hidden = [
        (gap, row, column)
        for gap in gaps or ()
        for row, column in _hidden_cells(gap, rows, first, selection.indices)
        if not (gap.cause == "merge" and row < len(rows) and is_comment(rows[row], width))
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
            faulty, (problem, hint) = columns[layout.header[index]], _FAULTS[cause]
            table.flag(
                np.isin(table.row_numbers, row_numbers),
                f"{faulty.name!r} {problem}",
                hint,
                faulty,
                dropping="refused" if cause == "format" else "offered",
            )
    for role in ("lower", "upper"):
        if gaps is None and role in table.roles and table.roles[role].empty.any():
            table.warnings.append(
                f"Empty cells of {table.roles[role].name!r} were read as open ends, but in this "
                "file they cannot be told from errors and merged cells. Save it as .xlsx."
            )
    return table
