"""A number with its confidence interval."""

from typing import NamedTuple

from scipy.special import ndtri

from gofcore.core.errors import InputError


class Estimate(NamedTuple):
    """A value with its confidence interval."""

    value: float
    low: float
    high: float


def critical_value(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return float(ndtri((1 + level) / 2))
