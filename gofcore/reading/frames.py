"""Data frames: those of pandas, and those in R's .rda and .rds files."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.limits import require_row_limit
from gofcore.reading.request import Request
from gofcore.reading.table import Table, as_column


def choose_sheet(
    headers: Mapping[str, Sequence[str]], request: Request, source: str, sheet: str | None
) -> str:
    """The named table of a file, or the only one that has the wanted columns."""
    if not headers:
        raise InputError(f"{source} holds no table. It needs a header and one row per subject.")
    if sheet is not None:
        if sheet not in headers:
            raise InputError(
                f"{source} has no sheet {sheet!r} with data. It has: {', '.join(headers)}."
            )
        return sheet
    fitting = [name for name, header in headers.items() if request.is_met_by(header)]
    if len(fitting) > 1:
        raise InputError(
            f"{source} has several tables with these columns: {', '.join(fitting)}. Choose one "
            "with `sheet` (--sheet)."
        )
    return fitting[0] if fitting else max(headers, key=lambda name: request.matches(headers[name]))


def _header(frame: Any) -> list[str]:
    return [str(name) for name in frame.columns]


def read_frame(frame: Any, request: Request, source: str) -> Table:
    require_row_limit(source, len(frame))
    header = _header(frame)
    selection = request.locate(header, source)
    has_value = np.asarray(frame.notna().any(axis=1), dtype=bool)
    filled = np.flatnonzero(has_value)
    table = selection.table(
        source,
        "row",
        filled + 1,
        lambda index: as_column(header[index], frame.iloc[filled, index], source),
    )
    table.filled = has_value
    if len(filled) < len(frame):
        table.notes.append(f"Skipped {len(frame) - len(filled):,} empty row(s).")
    return table


def read_r_file(content: bytes, request: Request, source: str, sheet: str | None) -> Table:
    import pandas as pd
    import rdata

    def dates(unit: Any) -> Any:
        return lambda values, attributes: pd.to_datetime(
            np.ma.filled(values * 1.0, np.nan), unit=unit
        )

    # R stores dates as bare numbers, which must not pass for durations.
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes and encodings of unrelated objects
            parsed = rdata.parser.parse_file(io.BytesIO(content), extension=_r_extension(source))
            found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"{source} cannot be read as an R data file ({type(error).__name__}: {error}). "
            "Save the table again in R with saveRDS() or write.csv()."
        ) from None
    objects = found if isinstance(found, dict) else {"data": found}
    frames = {}
    for name, value in objects.items():
        if getattr(value, "ndim", 0) == 2 and hasattr(value, "to_pandas"):
            value = value.to_pandas()  # a matrix with column names
        if isinstance(value, pd.DataFrame):
            frames[str(name)] = value
    name = choose_sheet({key: _header(f) for key, f in frames.items()}, request, source, sheet)
    return read_frame(frames[name], request, source)


def _r_extension(source: str) -> str:
    return ".rds" if source.lower().endswith(".rds") else ".rda"
