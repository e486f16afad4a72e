"""One date or duration, written as text."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from gofcore.ingest.options import DAY, SECONDS_IN
from gofcore.ingest.parsing.patterns import regex
from gofcore.ingest.parsing.spellings import EITHER_WAY, without_accents

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = [
    regex(rf"(?:{starts})[a-z]{{0,7}}")
    for starts in (
        *("jan|ene|gen", "feb|fev", "mar|mae|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
        *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
        "dec|dez|dic",
    )
]
_CLOCK = regex(
    r"(?P<date>.*?\d[.日]?)(?:t|:|,? |,? at )\s*"
    r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_WEEKDAY = regex(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = regex(r"(\d{1,4})(?:([-/])|\. ?|年)(\d\d?)(?(2)\2|(?:\. ?|月))(\d{1,4})[.日]?")
_COMPACT = regex(r"((?:18|19|20|21)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_GAP, _ORDINAL = r"(?: de | of |[-/., ]*)", r"(?:st|nd|rd|th|er)?"
_MONTH_SECOND = regex(rf"(\d{{1,4}}){_ORDINAL}{_GAP}([a-z]{{3,10}}){_GAP}(\d{{1,4}})")
_MONTH_FIRST = regex(rf"([a-z]{{3,10}}){_GAP}(\d\d?){_ORDINAL}[-/., ]+(\d\d|\d{{4}})")
_PARTIAL = regex(
    r"\d{4}[-/]\d\d?|\d\d?/\d{4}|[a-z]{3,9}\.?[- ]\d{2,4}|\d\d?[-. ]+[a-z]{3}|\d+:\d\d( ?[ap]m)?"
)

_AMOUNT = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_WITH_UNIT = regex(
    rf"([-+]?){_AMOUNT} ?((?:nano|micro|milli)?sec|min|h|d|w|mo|y)"
    r"(?:onds?|utes?|ours?|rs?|ays?|eeks?|ks?|nths?|ears?|s)?"
)
_DAYS_AND_CLOCK = regex(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO_SPAN = regex(rf"p(?=.*\d)(?:{_AMOUNT}d)?(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?")
_FRACTIONS = {"nanosec": 1e-9, "microsec": 1e-6, "millisec": 1e-3}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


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
        hour = hour % 12 + 12 * (found["half"] == "p")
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
