"""A date as a covariate: a trend, in years from 1 January of its earliest year."""

import numpy as np

from gofcore.core.records import Floats
from gofcore.ingest.columns import Column
from gofcore.ingest.options import SECONDS_IN
from gofcore.ingest.parsing.calendars import Calendar, warn_of_placeholders
from gofcore.ingest.parsing.dates import parse_date
from gofcore.ingest.parsing.spellings import MISSING
from gofcore.ingest.table import Table

_CELLS_JUDGED = 200
_COMPACT_DATES = 18e6, 22e6  # yyyymmdd


def _is_a_real_date(text: str) -> bool:
    """The version 1.2.3 and the mixture 20-20-20 are only written like one."""
    written = parse_date(text)
    return written is not None and any(written.value(order) is not None for order in written.orders)


def holds_dates(column: Column, calendar: Calendar) -> bool:
    """Whether most cells are dates. Numbers are dates only if they all read as yyyymmdd."""
    if column.categorical or column.clock:
        return column.clock == "date" and not column.categorical
    if column.plain is not None:
        least, most = _COMPACT_DATES
        if (column.plain < least).any() or (column.plain > most).any():
            return False
        texts = column.take(~np.isnan(column.plain)).distinct()[0]
        return len(texts) > 1 and all(map(_is_a_real_date, texts))
    filled = np.flatnonzero(~column.empty)
    judged = column.take(filled[:: 1 + len(filled) // _CELLS_JUDGED])
    texts, index = judged.distinct()
    given = np.array([text.casefold() not in MISSING for text in texts], dtype=bool)[index]
    dated = np.array(list(map(_is_a_real_date, texts)), dtype=bool)[index]
    if calendar.pattern:
        dated |= np.isfinite(calendar.read(judged, "date")[0].cells)
    return bool(2 * dated.sum() > given.sum())


def years_since(origin: str, seconds: Floats) -> Floats:
    return (seconds - np.datetime64(origin, "s").astype(float)) / SECONDS_IN["years"]


def read_trend(table: Table, column: Column, calendar: Calendar) -> Floats:
    dates, unreadable = calendar.read(column, "date")
    seconds, known = dates.cells, np.isfinite(dates.cells)
    table.flag(
        unreadable,
        f"{column.name!r} is not a date",
        "Write a whole date, such as 2026-03-12; set `date_format` (--date-format); or list the "
        "column under `categorical`.",
        column,
    )
    reason = f"the covariate {column.name!r} is missing or infinite"
    table.flag_gaps(~known & ~unreadable, reason, column)
    if not known.any():
        return seconds
    warn_of_placeholders(table, column, seconds)
    first_year = np.datetime64(int(seconds[known].min() // 1), "s").astype("M8[Y]")
    origin = table.date_origins[column.name] = str(first_year.astype("M8[D]"))
    table.state(f"The date {column.name!r} enters as a trend, in years from {origin}.")
    return years_since(origin, seconds)
