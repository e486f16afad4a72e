"""CSV, TSV and whitespace tables."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_ROWS, require_row_limit
from gofcore.core.records import Ints
from gofcore.ingest.formats import layout as layouts
from gofcore.ingest.formats.encodings import decode
from gofcore.ingest.formats.rows import gather
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table

_DELIMITERS = (",", ";", "\t", "|", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "whitespace": " "}
_CHUNK_ROWS = 500  # fewer new lists than it takes to wake the garbage collector


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines_spanned(row: list[str]) -> int:
    return 1 + sum(cell.count("\n") for cell in row)


def _candidates(
    request: Request, head: list[str], delimiters: Iterable[str]
) -> Iterator[layouts.Layout]:
    for index, line in enumerate(head[: layouts.HEADER_SEARCH_ROWS]):
        if not line.strip():
            continue
        lines = head[index : index + 5 * layouts.ROWS_JUDGED]
        for delimiter in delimiters:
            try:
                rows = _split(lines, delimiter)
                header = next(rows)
                if index > 30 and not request.matches(header):
                    continue
                quoted = all(text[:1] == '"' for text in lines[1:] if text.strip())
                yield layouts.propose(request, index, delimiter, header, rows, quoted)
            except csv.Error:
                continue


def _chunks(
    lines: Iterator[str], layout: layouts.Layout, source: str
) -> Iterator[tuple[Ints, list[list[str]]]]:
    reader = _split(lines, layout.delimiter)
    line = layout.index + 1 + _lines_spanned(next(reader))
    while True:
        try:
            rows = list(islice(reader, _CHUNK_ROWS))
        except csv.Error as error:
            raise InputError(
                f"{source}, after line {line}: {error}. Look for a quote that is never closed."
            ) from None
        if not rows:
            return
        numbers = line + np.arange(len(rows))
        following = layout.index + reader.line_num + 1  # type: ignore[attr-defined]
        if following != line + len(rows):
            spans = np.array(list(map(_lines_spanned, rows)))
            numbers = line + np.cumsum(spans) - spans
            for at in np.flatnonzero(spans > 1):
                _refuse_swallowed_rows(rows[at], layout, f"{source}, line {numbers[at]}")
        yield numbers, rows
        line = following


def _refuse_swallowed_rows(row: list[str], layout: layouts.Layout, where: str) -> None:
    inside = [line.replace('"', "") for cell in row for line in cell.split("\n")[1:]]
    if any(map(layout.is_data, _split(inside, layout.delimiter))):
        raise InputError(
            f"{where} opens a quote that takes in the rows after it. Close or remove the quote."
        )


def read_text(
    content: bytes, request: Request, source: str, delimiter: str | None, encoding: str | None
) -> Table:
    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"delimiter must be one character, tab or whitespace, not {delimiter!r}.")
    if len(content) > MAX_ROWS:
        require_row_limit(source, max(content.count(b"\n"), content.count(b"\r")) - 1)
    text, notes = decode(content, encoding, request.names, source)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text table: it holds NUL bytes. Save it as CSV, as an Excel "
            "workbook or as an R file; unpack it if it is compressed; or set `encoding`."
        )
    encoded = text.encode(errors="replace")
    del text

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(encoded), "utf-8", newline=None)

    head = list(islice(lines(), layouts.HEADER_SEARCH_ROWS + 5 * layouts.ROWS_JUDGED))
    candidates = _candidates(request, head, [delimiter] if delimiter else _DELIMITERS)
    layout = layouts.choose(request, candidates)
    if layout is None:
        raise InputError(f"{source} is empty. It needs a header and one row per subject.")
    above = [
        next(_split([line.replace('"', "")], layout.delimiter)) for line in head[: layout.index]
    ]
    chunks = _chunks(islice(lines(), layout.index, None), layout, source)
    table = gather(request, layout, above, chunks, source, "line")
    table.notes[:0] = notes
    table.encoding_is_guessed = bool(notes) and "read as utf-8" not in notes[0]
    return table
