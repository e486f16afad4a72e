"""CSV, TSV and whitespace tables. An encoding is marked or named, or else guessed with a note."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_ROWS, require_row_limit
from gofcore.core.records import Ints
from gofcore.ingest.formats.rows import (
    HEADER_SEARCH_ROWS,
    ROWS_JUDGED,
    Layout,
    choose_layout,
    gather,
    propose_layout,
)
from gofcore.ingest.parsing.spellings import normalise
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    "mac_roman",
)
_DELIMITERS = (",", ";", "\t", "|", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "whitespace": " "}
_CHUNK_ROWS = 500  # fewer new lists than it takes to wake the garbage collector


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(
    content: bytes, encoding: str | None, names: Sequence[str], source: str
) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be guessed."""
    if encoding := encoding or _marked_encoding(content):
        try:
            return content.decode(encoding), None
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"{source} cannot be read as {encoding} ({error}). Set `encoding`, or save it "
                "as UTF-8."
            ) from None
    try:
        return content.decode("utf-8"), None
    except UnicodeDecodeError:
        encoding = _likely_encoding(content, names)
    return content.decode(encoding, "backslashreplace"), encoding  # escapes keep labels distinct


def _likely_encoding(content: bytes, names: Sequence[str]) -> str:
    """Numbers read alike in all code pages, so take the first that spells the wanted names."""
    head = content[:65536]
    as_utf8 = head.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # but for a stray byte
    wanted = [normalise(name) for name in names if not name.isascii()]
    heads = {page: normalise(head.decode(page, "replace")) for page in _CODE_PAGES}
    return next((p for p in _CODE_PAGES if all(name in heads[p] for name in wanted)), "cp1252")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines_spanned(row: list[str]) -> int:
    return 1 + sum(cell.count("\n") for cell in row)


def _candidates(request: Request, head: list[str], delimiters: Iterable[str]) -> Iterator[Layout]:
    for index, line in enumerate(head[:HEADER_SEARCH_ROWS]):
        if not line.strip():
            continue
        lines = head[index : index + 5 * ROWS_JUDGED]
        for delimiter in delimiters:
            try:
                rows = _split(lines, delimiter)
                header = next(rows)
                if index > 30 and not request.matches(header):
                    continue
                quoted = all(text[:1] == '"' for text in lines[1:] if text.strip())
                yield propose_layout(request, index, delimiter, header, rows, quoted)
            except csv.Error:
                continue


def _chunks(
    lines: Iterator[str], layout: Layout, source: str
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


def _refuse_swallowed_rows(row: list[str], layout: Layout, where: str) -> None:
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
    text, guess = decode(content, encoding, request.names, source)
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

    head = list(islice(lines(), HEADER_SEARCH_ROWS + 5 * ROWS_JUDGED))
    candidates = _candidates(request, head, [delimiter] if delimiter else _DELIMITERS)
    layout = choose_layout(request, candidates)
    if layout is None:
        raise InputError(f"{source} is empty. It needs a header and one row per subject.")
    above = [
        next(_split([line.replace('"', "")], layout.delimiter)) for line in head[: layout.index]
    ]
    chunks = _chunks(islice(lines(), layout.index, None), layout, source)
    table = gather(request, layout, above, chunks, source, "line")
    if guess:
        why = "Some bytes are damaged; the rest was" if guess == "utf-8" else "Not valid UTF-8, so"
        table.notes.insert(0, f"{why} read as {guess}. If labels look wrong, set `encoding`.")
        table.encoding_is_guessed = guess != "utf-8"
    return table
