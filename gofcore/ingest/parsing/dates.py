"""Dates and durations written as text. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask
from gofcore.ingest.options import DAY, SECONDS_IN
from gofcore.ingest.parsing.spellings import EITHER_WAY, MISSING, without_accents
from gofcore.ingest.table import Column, Table

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = [
    re.compile(rf"(?:{starts})[a-z]{{0,7}}")
    for starts in (
        *("jan|ene|gen", "feb|fev", "mar|mae|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
        *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
        "dec|dez|dic",
    )
]
_CLOCK = re.compile(
    r"(?P<date>.*?\d[.日]?)(?:t|:|,? |,? at )\s*"
    r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{1,4})(?:([-/])|\. ?|年)(\d\d?)(?(2)\2|(?:\. ?|月))(\d{1,4})[.日]?")
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_GAP, _ORDINAL = r"(?: de | of |[-/., ]*)", r"(?:st|nd|rd|th|er)?"
_MONTH_SECOND = re.compile(rf"(\d{{1,4}}){_ORDINAL}{_GAP}([a-z]{{3,10}}){_GAP}(\d{{1,4}})")
_MONTH_FIRST = re.compile(rf"([a-z]{{3,10}}){_GAP}(\d\d?){_ORDINAL}[-/., ]+(\d\d|\d{{4}})")
_PARTIAL = re.compile(
    r"\d{4}[-/]\d\d?|\d\d?/\d{4}|[a-z]{3,9}\.?[- ]\d{2,4}|\d\d?[-. ]+[a-z]{3}|\d+:\d\d( ?[ap]m)?"
)

_AMOUNT = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_WITH_UNIT = re.compile(
    rf"([-+]?){_AMOUNT} ?((?:nano|micro|milli)?sec|min|h|d|w|mo|y)"
    r"(?:onds?|utes?|ours?|rs?|ays?|eeks?|ks?|nths?|ears?|s)?"
)
_DAYS_AND_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO_SPAN = re.compile(
    rf"p(?=.*\d)(?:{_AMOUNT}d)?(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"
)
_FRACTIONS = {"nanosec": 1e-9, "microsec": 1e-6, "millisec": 1e-3}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_PLACEHOLDERS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "M8[s]").astype(float)
_YEAR_2200 = np.datetime64("2200", "s").astype(float)


@dataclass(frozen=True)
class WrittenDate:
    """A date's three numbers as they stand, and the orders in which they may be meant."""

    numbers: tuple[str, str, str]
    orders: tuple[str, ...]
    seconds: float
    utc_offset: float

    def value(self, order: str | None) -> float | None:
        if order is None or order not in self.orders:
            order = self.orders[0]
        parts = dict(zip(order, self.numbers, strict=True))
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 2000 if year < 69 else 1900  # as in strptime
        elif len(parts["y"]) != 4:
            return None
        try:
            day = datetime.date(year, int(parts["m"]), int(parts["d"]))
        except ValueError:
            return None
        return (day.toordinal() - _EPOCH) * DAY + self.seconds


def _month(word: str) -> str | None:
    return next((str(k) for k, name in enumerate(_MONTHS, 1) if name.fullmatch(word)), None)


def _split_clock(text: str) -> tuple[str, float, float]:
    """The date's text, the time of day and the zone's offset, which is NaN if there is none."""
    found = _CLOCK.fullmatch(text) if ":" in text else None
    if not found or int(found["h"]) > (12 if found["half"] else 24) or int(found["m"]) > 59:
        return text, 0.0, np.nan
    hour, zone, offset = int(found["h"]), found["zone"], np.nan
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    if zone and zone[0] in "+-":
        minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        offset = 60.0 * minutes * (1 if zone[0] == "+" else -1)
    elif zone:
        offset = 0.0
    seconds = float((found["s"] or "0").replace(",", "."))
    return found["date"], 3600 * hour + 60 * int(found["m"]) + seconds, offset


def _tidy(cell: str) -> str:
    return " ".join((cell if cell.isascii() else without_accents(cell)).casefold().split())


def parse_date(cell: str) -> WrittenDate | None:
    text, seconds, offset = _split_clock(_WEEKDAY.sub("", _tidy(cell)))
    orders: tuple[str, ...]
    if found := _NUMERIC.fullmatch(text):
        numbers = found[1], found[3], found[4]
        orders = ("dmy", "mdy") if len(numbers[2]) == 4 else ("dmy", "mdy", "ymd")
    elif found := _COMPACT.fullmatch(text):
        numbers, orders = (found[1], found[2], found[3]), ()
    elif (found := _MONTH_SECOND.fullmatch(text)) and (month := _month(found[2])):
        numbers, orders = (found[1], month, found[3]), ("dmy",)
    elif (found := _MONTH_FIRST.fullmatch(text)) and (month := _month(found[1])):
        numbers, orders = (month, found[2], found[3]), ("mdy",)
    else:
        return None
    if 3 in map(len, numbers):  # such as 1.23.456
        return None
    return WrittenDate(numbers, ("ymd",) if len(numbers[0]) == 4 else orders, seconds, offset)


def is_date(cell: str) -> bool:
    return not cell.isdigit() and parse_date(cell) is not None


def is_part_of_a_date(cell: str) -> bool:
    """Such as 2020-03, 4-Mar or 10:30, which cannot be read without `date_format`."""
    text = _tidy(cell)
    return bool(_PARTIAL.fullmatch(text)) and all(map(_month, re.findall("[a-z]{3,}", text)))


def parse_duration(cell: str) -> tuple[float, str] | None:
    """Its seconds, and its own unit."""
    text = _tidy(cell)
    if (found := _WITH_UNIT.fullmatch(text)) and not (
        "," in found[2] and EITHER_WAY.fullmatch(found[2])
    ):
        amount = float(found[1] + found[2].replace(",", ".")) * _FRACTIONS.get(found[3], 1)
        unit = next((name for name in SECONDS_IN if name.startswith(found[3])), "seconds")
        return amount * SECONDS_IN[unit], unit
    if found := _DAYS_AND_CLOCK.fullmatch(text) or _ISO_SPAN.fullmatch(text):
        amounts = [float((part or "0").replace(",", ".")) for part in found.groups()]
        return float(np.dot(amounts, [DAY, 3600, 60, 1])), "days"
    return None


def is_duration(cell: str) -> bool:
    return parse_duration(cell) is not None


def _by_format(cell: str, date_format: str) -> tuple[float, float] | None:
    digits = len(datetime.datetime(2000, 10, 10, 10, 10, 10).strftime(date_format))
    try:
        # A column of numbers has lost its leading zeros.
        padded = cell.zfill(digits) if cell.isdigit() else cell
        moment = datetime.datetime.strptime(padded, date_format)
    except (ValueError, re.error):
        return None
    offset = moment.utcoffset()
    since = moment.replace(tzinfo=None) - datetime.datetime(1970, 1, 1)
    return since.total_seconds(), np.nan if offset is None else offset.total_seconds()


def _order_in(date_format: str) -> str | None:
    letters = re.findall("%-?([dmyYbB])" if "%" in date_format else "[dmyDMY]", date_format)
    order = "".join(dict.fromkeys("".join(letters).lower().replace("b", "m")))
    if order not in _ORDERS and "%" not in date_format:
        raise InputError(
            f"date_format {date_format!r} is not understood. Write it as for strptime, such as "
            "%d/%m/%Y, or give the order alone: dmy, mdy or ymd."
        )
    return order if order in _ORDERS else None


@dataclass(frozen=True)
class Calendar:
    """How one table writes its dates."""

    order: str | None = None
    pattern: str | None = None

    @classmethod
    def stated(cls, date_format: str | None) -> "Calendar":
        if date_format is None:
            return cls()
        return cls(_order_in(date_format), date_format if "%" in date_format else None)

    def _date(self, cell: str, shared: bool) -> tuple[float, float] | None:
        written = parse_date(cell)
        iso = written is not None and written.orders == ("ymd",)
        if self.pattern and not (shared and iso):
            found = _by_format(cell, self.pattern)
            if found or cell.isdigit() or re.match("%Y.%d", self.pattern):
                return found
        if written is None or (len(written.orders) > 1 and self.order not in written.orders):
            return None
        value = written.value(self.order)
        return None if value is None else (value, written.utc_offset)

    def kind_of(self, column: Column, expect_dates: bool) -> str:
        """Whether most cells are a "date" or a "duration". 20260312 is one only if expected."""
        if column.clock:
            return "date" if column.clock == "date" else "duration"
        if column.plain is not None and not expect_dates:
            return ""
        texts, _ = column.some_filled_cells().distinct()
        texts = [
            text for text in texts if text.casefold() not in MISSING and "inf" not in text.lower()
        ]
        dates = sum(
            is_date(text) or (expect_dates and self._date(text, column.shared) is not None)
            for text in texts
        )
        if 2 * dates > len(texts) or (expect_dates and any(map(is_date, texts))):
            return "date"
        return "duration" if 2 * sum(map(is_duration, texts)) > len(texts) else ""

    def read(self, column: Column, kind: str) -> tuple[Column, Mask]:
        """The column in seconds, and which of its cells cannot be read."""
        if column.clock:
            return column, np.zeros(len(column.cells), dtype=bool)
        parse: Callable[[str], tuple[float, float | str] | None] = (
            partial(self._date, shared=column.shared) if kind == "date" else parse_duration
        )
        texts, index = column.distinct()
        found = [parse(text) for text in texts]
        seconds = np.array(
            [pair[0] if pair else _no_value(t) for pair, t in zip(found, texts, strict=True)], float
        )
        unreadable = np.isnan(seconds) & [text.casefold() not in MISSING for text in texts]
        details = [pair[1] if pair else np.nan for pair in found]
        if kind == "date":
            offset = np.array(details, dtype=float)[index]
            zoned = None if np.isnan(offset).all() else offset
            dates = replace(column, cells=seconds[index], clock="date", utc_offset=zoned)
            return dates, unreadable[index]
        units = {unit for unit in details if isinstance(unit, str)}
        own_unit = units.pop() if len(units) == 1 else "days"
        return replace(column, cells=seconds[index], clock=own_unit), unreadable[index]


def _no_value(text: str) -> float:
    endless = re.fullmatch(r"([-+−]?)(inf|infinity|∞)", text, re.I)
    return np.nan if not endless else np.inf if endless[1] in "+" else -np.inf


def settle_calendar(table: Table, columns: Sequence[Column], date_format: str | None) -> Calendar:
    """The one order of day, month and year that the table's dates allow, unless it is stated."""
    cells = [
        (column, text, written)
        for column in columns
        if column.is_text
        for text in sorted(set(column.cells[: 1 if column.shared else None].tolist()))
        if (written := parse_date(text))
    ]
    if any(len(w.numbers[2]) == 2 and len(w.numbers[0]) < 4 for *_, w in cells):
        table.notes.append("Years of two digits were taken to lie between 1969 and 2068.")
    ambiguous = [cell for cell in cells if len(cell[2].orders) > 1]
    _warn_of_half_converted(table, cells)
    if date_format is not None or not ambiguous:
        return Calendar.stated(date_format)
    # A date that was typed as a setting says nothing about the file.
    evidence = [cell for cell in ambiguous if not cell[0].shared] or ambiguous
    readings = {
        order: np.array(
            [w.value(order) if order in w.orders else None for *_, w in evidence], float
        )
        for order in _ORDERS
    }
    possible = ~np.isnan([*readings.values()]).all(axis=0)
    fitting = {
        o: values[possible]
        for o, values in readings.items()
        if not np.isnan(values[possible]).any()
    }
    if len(fitting) > 1 and "ymd" in fitting and possible.any():
        # Days that are mistaken for years scatter the dates over decades.
        others = [np.ptp(values) for order, values in fitting.items() if order != "ymd"]
        if np.ptp(fitting["ymd"]) > 2 * max(others):
            del fitting["ymd"]

    def cite(at: int) -> str:
        column, text, _ = evidence[at]
        return f"{table.where(int(np.argmax(column.cells == text)), column)} ({text!r})"

    hint = (
        "Set `date_format` (--date-format): %d/%m/%Y or dmy if the day comes first, %m/%d/%Y or "
        "mdy if the month does."
    )
    if all(any(column is c for c in table.covariates) for column, *_ in evidence):
        hint += " If these are labels, list the column under `categorical`."
    if not fitting:
        first, second = (int(np.argmax(np.isnan(readings[o]) & possible)) for o in ("mdy", "dmy"))
        raise InputError(
            f"The dates disagree on the order of day and month: {cite(first)} and "
            f"{cite(second)}. {hint}"
        )
    order, values = next(iter(fitting.items()))
    if (differ := np.any([other != values for other in fitting.values()], axis=0)).any():
        raise InputError(
            f"{cite(int(np.flatnonzero(possible)[np.argmax(differ)]))} may be "
            f"{' or '.join(_ORDERS[name] for name in fitting)}, and no date settles it. {hint}"
        )
    table.notes.append(f"Dates were read as {_ORDERS[order]}, the order that fits them all.")
    return Calendar(order)


def warn_of_placeholders(table: Table, given: Column, seconds: Floats) -> None:
    odd = np.isin(seconds, _PLACEHOLDERS) | (np.isfinite(seconds) & (seconds > _YEAR_2200))
    if odd.any():
        row = int(np.argmax(odd))
        table.warnings.append(
            f"{table.where(row, given)}: {given.show(row)} was read as a date, but looks "
            f"like a placeholder for none. {odd.sum():,} row(s) have such a date."
        )


def _warn_of_half_converted(table: Table, cells: list[tuple[Column, str, WrittenDate]]) -> None:
    """A spreadsheet set to the other order turns 03/04 into a wrong date, and leaves 25/04 text."""
    own = [written for column, _, written in cells if not column.shared]
    converted = [int(w.numbers[2]) for w in own if w.orders == ("ymd",)]
    left = [max(map(int, w.numbers[:2])) for w in own if len(w.orders) > 1]
    if len(converted) > 2 and left and max(converted) <= 12 < min(left):
        table.warnings.append(
            "Only the dates with a day up to 12 are stored as dates, and the rest as text. A "
            "spreadsheet does that when it swaps day and month: check them against the source."
        )
