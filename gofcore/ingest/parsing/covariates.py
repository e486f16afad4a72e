"""A covariate's cells as numbers, levels or dates: in a sample, and then for a prediction.

A date enters as a trend, in years from 1 January of its earliest year.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.limits import MAX_COEFFICIENTS
from gofcore.core.records import Floats, Ints
from gofcore.ingest.options import SECONDS_IN
from gofcore.ingest.parsing.dates import Calendar, parse_date, warn_of_placeholders
from gofcore.ingest.parsing.labels import MISSING_LABELS, label_texts, read_levels
from gofcore.ingest.parsing.numbers import NumberReader, number_in
from gofcore.ingest.parsing.spellings import EITHER_WAY, MISSING
from gofcore.ingest.table import TEXT, Column, Table, truth_of
from gofcore.ingest.validation.misshapen import warn_of_labelled_numbers

_LAST_YEAR = 3000  # a number of years that leads beyond it is a calendar year or a timestamp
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
    judged = column.some_filled_cells()
    texts, index = judged.distinct()
    given = np.array([text.casefold() not in MISSING for text in texts], dtype=bool)[index]
    dated = np.array(list(map(_is_a_real_date, texts)), dtype=bool)[index]
    if calendar.pattern:
        dated |= np.isfinite(calendar.read(judged, "date")[0].cells)
    return bool(2 * dated.sum() > given.sum())


def years_since(origin: str, seconds: Floats) -> Floats:
    return (seconds - np.datetime64(origin, "s").astype(float)) / SECONDS_IN["years"]


def _read_trend(table: Table, column: Column, calendar: Calendar) -> Floats:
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


def _with_truths_alike(column: Column) -> Column:
    """TRUE and true are one value, in a column that holds nothing but the two truths."""
    texts, index = column.distinct()
    words = sorted(set(texts) - MISSING_LABELS)
    if len(words) == 2 or {word.casefold() for word in words} != {"false", "true"}:
        return column
    spelling = {word: ("TRUE" if truth_of(word) else "FALSE") for word in words}
    return replace(column, cells=np.array([spelling.get(t, t) for t in texts], TEXT)[index])


def _read_factor(table: Table, column: Column, is_declared: bool) -> tuple[list[str], Ints]:
    if not is_declared and column.cells[0].casefold() in ("true", "false", *MISSING):
        column = _with_truths_alike(column)
    labels, level = read_levels(table, column)
    if len(labels) > MAX_COEFFICIENTS and len(labels) == (level >= 0).sum():
        raise InputError(
            f"{table.source}, column {column.name!r} is read as categories and has "
            f"{len(labels):,} levels, one for each row: above the limit of {MAX_COEFFICIENTS} for "
            "a term, and of no use as strata. Merge levels, or write it as plain numbers."
        )
    if column.labels and column.categorical:
        codes = zip(column.distinct()[0], label_texts(column)[0], strict=True)
        table.level_codes[column.name] = {code: label for code, label in codes if label in labels}
    truths = list(map(truth_of, labels)) if len(labels) == 2 and not is_declared else []
    if truths == [1, 0]:  # TRUE sorts before false
        labels, level, truths = labels[::-1], np.where(level < 0, level, 1 - level), [0, 1]
    if truths == [0, 1]:
        table.logical.append(column.name)
    return labels, level


def read_covariate(
    table: Table, column: Column, numbers: NumberReader, calendar: Calendar, categorical: bool
) -> Floats | tuple[list[str], Ints]:
    """Numbers, or the levels of a categorical covariate."""
    if not categorical and holds_dates(column, calendar):
        return _read_trend(table, column, calendar)
    values, unreadable = numbers.parse(column)
    textual = unreadable.sum() > np.isfinite(values).sum()
    if categorical or column.categorical or textual:
        return _read_factor(table, column, categorical or column.categorical)
    if column.logical:
        table.logical.append(column.name)
    if column.clock:
        values = values / SECONDS_IN[column.clock]
        table.duration_units[column.name] = column.clock
        table.notes.append(f"The covariate {column.name!r} is in {column.clock}.")
    else:
        values = numbers.read(column, "Write a number, or list the column under `categorical`.")
    reason = f"the covariate {column.name!r} is missing or infinite"
    table.flag(np.isinf(values), reason, "Give a value.", column)
    table.flag_gaps(np.isnan(values) & ~unreadable, reason, column)
    warn_of_labelled_numbers(table, column, "a number")
    return values


def _number(text: str) -> float | None:
    """None for what is no number, or too long to be told from its neighbours."""
    value = number_in(text, ".", is_sure_of_mark=False)
    return value if value is not None and abs(value) < 2**53 else None


def as_known_levels(column: Column, labels: list[str], codes: Mapping[str, str]) -> Floats:
    """A library that read the file may have made 7 of "007", True of "TRUE", or kept the codes
    of labelled values."""
    texts, index = label_texts(column)
    place = {label: at for at, label in enumerate(labels)}
    if set(texts) - place.keys() and set(texts) <= codes.keys():
        texts = [codes[text] for text in texts]

    def find(text: str) -> int:
        if (label := text if text in place else text.removesuffix(" 00:00:00")) in place:
            return place[label]
        truth = truth_of(text)
        if truth is not None and (column.logical or set(map(truth_of, labels)) == {0, 1}):
            alike = [label for label in labels if truth_of(label) == truth]
        elif (number := _number(text)) is not None:
            alike = [
                label for label in labels if _number(label) in (number, float(f"{number:.15g}"))
            ]
        else:
            alike = []
        if len(alike) != 1:
            shown = repr(text) if column.is_text or column.clock else text or "nan"
            raise InputError(
                f"{column.name!r} has no level {shown}. It has: {clipped(', '.join(labels), 300)}."
            )
        return place[alike[0]]

    return np.array(list(map(find, texts)), dtype=float)[index]


def as_years(column: Column, origin: str, date_format: str | None) -> Floats:
    """Dates, or numbers of years, as years from the origin."""
    years = np.full(len(column.cells), np.nan)
    if column.plain is not None and not column.clock:
        years = np.where(int(origin[:-6]) + column.plain > _LAST_YEAR, np.nan, column.plain)
    for calendar in (Calendar.stated(date_format), Calendar()):
        if column.clock in ("", "date") and np.isnan(years).any():
            dated = years_since(origin, calendar.read(column, "date")[0].cells)
            years = np.where(np.isnan(years), dated, years)
    if (unusable := ~np.isfinite(years)).any():
        raise InputError(
            f"Give {column.name!r} as a date, such as '{origin}', or as a number of years from "
            f"that day, not as {column.show(int(np.argmax(unusable)))}."
        )
    return years


def as_numbers(column: Column, unit: str | None, decimal: str) -> Floats:
    if unit and column.clock not in ("", "date"):
        return column.cells / SECONDS_IN[unit]
    if not column.clock and column.plain is not None and not (column.is_text and decimal == ","):
        return column.plain

    def read(text: str) -> float:
        if decimal == "," and "." in text and EITHER_WAY.fullmatch(text):
            raise InputError(
                f"The data have decimal commas, so {text!r} for {column.name!r} can be read in two "
                f"ways. Write {float(text):g} or {text.replace('.', '')}."
            )
        readings = (number_in(text, decimal, decimal == ","), _number(text), truth_of(text))
        if (value := next((each for each in readings if each is not None), None)) is None:
            raise InputError(f"The covariate {column.name!r} must be a number, not {text!r:.80}.")
        return value

    texts, index = column.distinct()
    return np.array(list(map(read, texts)), dtype=float)[index]
