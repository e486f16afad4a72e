"""Times and rates with their unit, where it is known."""

import re

from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations


def time_title(sample: Observations, most: int = 48) -> str:
    """As "follow-up (days)", unless the name of the time says its unit already."""
    label, unit = shortened(sample.time_label, most), sample.time_unit
    words = {word.removesuffix("s") for word in re.split(r"[\W_]+", label.casefold())}
    if not unit or unit.removesuffix("s") in words:
        return label
    return f"{label} ({unit})"


def with_unit(time: str, sample: Observations) -> str:
    if not (unit := sample.time_unit):
        return time
    return f"{time} {unit.removesuffix('s') if time == '1' else unit}"


def hazard_title(sample: Observations) -> str:
    return f"hazard per {sample.time_unit.removesuffix('s')}" if sample.time_unit else "hazard"
