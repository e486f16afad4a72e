"""The files of Stata, SAS and SPSS."""

import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pyreadstat

from gofcore.errors import InputError
from gofcore.reading.columns import Column, as_column
from gofcore.reading.files.frames import Frame, read_columns, without_declared_missing
from gofcore.reading.options import DAY
from gofcore.reading.request import Request
from gofcore.reading.table import Table
from gofcore.records import Ints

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


def _column(name: str, values: Any, about: Any, package: str, source: str) -> Column:
    kind = about.readstat_variable_types[name]
    if kind != "string":
        values = np.array(values, dtype=float)
    if kind == "float":  # 0.1 is meant, not 0.10000000149
        values = values.astype(np.float32).astype(str).astype(float)
    ranges = [(ends["lo"], ends["hi"]) for ends in about.missing_ranges.get(name, [])]
    column = without_declared_missing(as_column(name, values, source), [], ranges)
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
    coded = bool(labels) and bool(np.isin(column.cells[~column.empty], list(labels)).all())
    return replace(column, labels=labels, categorical=coded)


def read_package_file(
    content: bytes, suffix: str, request: Request, source: str, encoding: str | None
) -> Table:
    package, reader = _FORMATS[suffix]
    settings: dict[str, Any] = {"output_format": "dict", "disable_datetime_conversion": True}
    if reader == "read_sav":
        settings["user_missing"] = True
    notes = []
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
        if attempt != encoding:
            notes = [f"Its text was read as {attempt}. If labels look wrong, set `encoding`."]
        break
    else:
        raise InputError(
            f"{source} cannot be read as a {package} file ({failure}). Save it again, or as CSV."
        )
    header = list(data)

    def column(index: int, rows: Ints | slice) -> Column:
        values = np.array(data[header[index]], dtype=object)[rows]
        return _column(header[index], values, about, package, source)

    frame = Frame(header, max(map(len, data.values()), default=0), column)
    table = read_columns(frame, request, source)
    table.notes[:0] = notes
    return table
