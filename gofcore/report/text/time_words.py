"""Times and rates with their unit, where it is known."""

import math
import re

from gofcore.core.formatting import format_number, shortened
from gofcore.core.observations import Observations
from gofcore.ingest.options import SECONDS_IN


def time_title(sample: Observations, most: int = 48) -> str:
    """As "follow-up (days)", unless the name of the time says its unit already."""
    label, unit = shortened(sample.time_label, most), sample.time_unit
    words = {word.removesuffix("s") for word in re.split(r"[\W_]+", label.casefold())}
    if not unit or unit.removesuffix("s") in words:
        return label
    return f"{label} ({unit})"


def at_times(span: str, sample: Observations) -> str:
    """As "at age up to 70 years". The name of the time may be a unit, as in "days from entry"."""
    label, unit = shortened(sample.time_label, 40), sample.time_unit
    if (word := label.casefold().partition(" ")[0]) in SECONDS_IN and unit in (None, word):
        return f"at times {span} {label}"
    return f"at {label} {span}" if time_title(sample, 40) == label else f"at {label} {span} {unit}"


def with_unit(time: float, unit: str | None, digits: int = 7) -> str:
    number = format_number(time, digits)
    if not unit or math.isinf(time):
        return number
    return f"{number} {unit.removesuffix('s') if number == '1' else unit}"


def hazard_title(sample: Observations) -> str:
    return f"hazard per {sample.time_unit.removesuffix('s')}" if sample.time_unit else "hazard"
