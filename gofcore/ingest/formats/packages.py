"""The files of Stata, SAS and SPSS."""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyreadstat

from gofcore.core.errors import InputError
from gofcore.core.records import Ints, Mask
from gofcore.ingest.formats.frames import (
    Frame,
    as_column,
    choose_sheet,
    read_columns,
    with_labels,
    with_missing,
    without_declared_missing,
)
from gofcore.ingest.options import DAY, Options
from gofcore.ingest.request import Request
from gofcore.ingest.table import Column, Table

# Of a SAS transport file, in which pyreadstat sees neither several tables nor .A to .Z.
_RECORD = 80  # bytes; each header starts a record
_LIBRARY_HEADER = 3 * _RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEMB|NAM|OBS)[A-Z8 ]{4,5}HEADER RECORD!{7}")
_SPECIAL_MARKS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_", np.uint8)
_FORMATS = {
    "dta": ("Stata", "read_dta"),
    "sav": ("SPSS", "read_sav"),
    "zsav": ("SPSS", "read_sav"),
    "por": ("SPSS", "read_por"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS", "read_xport"),
}
_1960, _1582 = (float(np.datetime64(day, "s").astype(int)) for day in ("1960-01-01", "1582-10-14"))
# A date is a number with a display format: its pattern, the seconds per unit, and the first day.
# Durations have no first day. The library's own conversion would wrap them at 24 hours.
_CLOCKS: dict[str, list[tuple[str, float, float | None]]] = {
    "Stata": [(r"%-?t?d.*", DAY, _1960), (r"%-?tc.*", 1e-3, _1960)],
    "SPSS": [
        (r"([aejs]?date|datetime|ymdhms|moyr|qyr|wkyr)[\d.]*", 1, _1582),
        (r"[dm]?time[\d.]*", 1, None),
    ],
    "SAS": [
        (r"(datetime|dateampm|mdyampm|nldatm\w*?|dtdate|(e|b|is)8601d[tnzx])[\d.]*", 1, _1960),
        (r"(time|timeampm|hhmm|mmss|tod|(e|b|is)8601t[mz])[\d.]*", 1, None),
        (
            r"(date|(ddmmyy|mmddyy|yymmdd|yymm|mmyy|yyq)[bcdnpsr]?|monyy|yymon|julian|nldate\w*?|"
            r"(week|word)dat[ex]|eurdf(dd|de|my|wdx|wkx)|(e|b|is)8601da)[\d.]*",
            DAY,
            _1960,
        ),
    ],
}


def _headers(content: bytes, *kinds: bytes) -> Iterator[re.Match[bytes]]:
    return (h for h in _HEADER.finditer(content) if h[1] in kinds and not h.start() % _RECORD)


def _split_tables(content: bytes) -> list[bytes]:
    """Each table of a transport file as a file of its own."""
    headers = list(_headers(content, b"LIB", b"MEMB"))
    spans = pairwise([*(header.start() for header in headers), len(content)])
    return [
        content[:_LIBRARY_HEADER] + content[start:stop]
        for header, (start, stop) in zip(headers, spans, strict=True)
        if header[1] == b"MEMB"
    ] or [content]


def _lettered_cells(table: bytes, column: int, n_rows: int) -> Mask:
    """A special missing value starts with its letter, where the plain one starts with a point."""
    member, names, rows = (h.start() for h in islice(_headers(table, b"MEMB", b"NAM", b"OBS"), 3))
    entry_size = int(table[member + 74 : member + 78])
    n_columns = int(table[names + 48 : names + 58])
    widths = [
        struct.unpack_from(">H", table, names + _RECORD + k * entry_size + 4)[0]
        for k in range(n_columns)
    ]
    first = rows + _RECORD + sum(widths[:column])
    first_bytes = np.frombuffer(table, np.uint8)[first :: sum(widths)][:n_rows]
    return np.isin(first_bytes, _SPECIAL_MARKS)


def _column(name: str, values: Any, about: Any, package: str, source: str) -> Column:
    kind = about.readstat_variable_types[name]
    special = np.zeros(len(values), dtype=bool)
    if kind != "string":
        if about.missing_user_values.get(name):  # .a to .z come as letters
            special = np.array([isinstance(value, str) for value in values], dtype=bool)
            values = np.where(special, np.nan, values)
        values = np.array(values, dtype=float)
    if kind == "float":  # 0.1 is meant, not 0.10000000149
        values = values.astype(np.float32).astype(str).astype(float)
    ranges = [(ends["lo"], ends["hi"]) for ends in about.missing_ranges.get(name, [])]
    column = without_declared_missing(as_column(name, values, source), [], ranges)
    column = with_missing(column, special)
    if column.is_text:
        return column
    for pattern, seconds, first_day in _CLOCKS[package]:
        if re.fullmatch(pattern, about.original_variable_types.get(name) or "", re.I):
            clock = "days" if first_day is None else "date"
            return replace(column, cells=column.cells * seconds + (first_day or 0), clock=clock)
    labels = {
        float(value): str(label)
        for value, label in about.variable_value_labels.get(name, {}).items()
        if not isinstance(value, str)
    }
    return with_labels(column, labels)


def _load(
    content: bytes, suffix: str, source: str, encoding: str | None, header_only: bool = False
) -> tuple[dict[str, Any], Any, list[str]]:
    """The columns, their description, and a note if the encoding had to be guessed."""
    package, reader = _FORMATS[suffix]
    settings: dict[str, Any] = {
        "output_format": "dict",
        "disable_datetime_conversion": True,
        "metadataonly": header_only,
    }
    if suffix not in ("por", "xpt"):
        settings["user_missing"] = True
    # Old files name no encoding, and a label in a column with no role must not stop the reading.
    for attempt in [encoding] if encoding or suffix == "por" else [None, "cp1252", "latin1"]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about repeated names, which it numbers
                data, about = getattr(pyreadstat, reader)(
                    io.BytesIO(content), **settings, **({"encoding": attempt} if attempt else {})
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            failure = error
            continue
        note = f"Its text was read as {attempt}. If labels look wrong, set `encoding`."
        return data, about, [] if attempt == encoding else [note]
    raise InputError(
        f"{source} cannot be read as a {package} file ({failure}). Save it again, or as CSV."
    )


def _transport_table(
    content: bytes, request: Request, source: str, options: Options
) -> tuple[bytes, str]:
    """The wanted table of a transport file, and what to call it."""
    tables, headers = {}, {}
    for number, table in enumerate(_split_tables(content), start=1):
        about = _load(table, "xpt", source, options.encoding, header_only=True)[1]
        name = about.table_name or str(number)
        name = f"{name} ({number})" if name in tables else name
        tables[name], headers[name] = table, about.column_names
    sheet = options.sheet  # SAS ignores the case of names
    if sheet is not None and sheet not in tables:
        sheet = {name.casefold(): name for name in tables}.get(sheet.casefold(), sheet)
    name = choose_sheet(headers, request, source, sheet)
    return tables[name], f"{source}, table {name!r}" if len(tables) > 1 else source


def read_package_file(
    content: bytes, suffix: str, request: Request, source: str, options: Options
) -> Table:
    if suffix == "xpt":
        content, source = _transport_table(content, request, source, options)
    data, about, notes = _load(content, suffix, source, options.encoding)
    header = list(data)

    def column(index: int, rows: Ints | slice) -> Column:
        name = header[index]
        values = np.array(data[name], dtype=object)[rows]
        found = _column(name, values, about, _FORMATS[suffix][0], source)
        if suffix == "xpt" and not found.is_text and found.empty.any():
            lettered = _lettered_cells(content, index, len(data[name]))[rows]
            return with_missing(found, found.empty & lettered)
        return found

    frame = Frame(header, max(map(len, data.values()), default=0), column)
    table = read_columns(frame, request, source)
    table.notes[:0] = notes
    return table
