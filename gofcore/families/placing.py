"""Knots and cuts: given as times, or placed at quantiles of the event times."""

import itertools
import math
import numbers
import reprlib
import sys
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families.base import Family, Hints, Parameter, Response, UnfittableError

_MOST = 20
_LONGEST_QUOTE = 100


def brief(value: Any) -> str:
    """For a message: the start of a setting, however long it is, and if it holds itself."""
    shortener = reprlib.Repr()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 3, 60, _LONGEST_QUOTE
    try:
        text = shortener.repr(value)
    except ValueError:  # Python refuses to print it
        return "so long a number"
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def is_number(value: Any) -> bool:
    if isinstance(value, int):  # which may be too large for a float
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real) and math.isfinite(value)


def count_or_times(option: str, value: Any) -> int | Floats:
    value = value.tolist() if hasattr(value, "tolist") else value
    if is_number(value) and value in range(_MOST + 1):
        return int(value)
    listed = isinstance(value, list | tuple) and len(value) <= _MOST and all(map(is_number, value))
    if listed and all(a < b for a, b in itertools.pairwise(value)):
        return np.array(value, dtype=float)
    raise InputError(
        f"`{option}` must say how many, from 0 to {_MOST}, or be a list of so many rising times, "
        f"such as [180, 365], not {brief(value)}."
    )


def on_sample_clock(option: str, times: Floats, sample: Observations | None) -> Floats:
    """Options are in the times of the user's file, before any `shift`."""
    shift = sample.shift if sample else 0.0
    if sample and (times <= shift).any():
        raise InputError(f"`{option}` must lie after the origin of time, {shift:g}.")
    return times - shift


def event_times(sample: Observations, above: float = -math.inf) -> tuple[Floats, Floats]:
    """The distinct times of events, and how many each has. An interval counts at its middle,
    or at its end if it has no beginning."""
    seen = np.isfinite(sample.high)
    low, high = sample.low[seen], sample.high[seen]
    time = np.where(low > above, low + (high - low) / 2, high)
    distinct, index = np.unique(time[time > above], return_inverse=True)
    return distinct, np.bincount(index, sample.count[seen][time > above]).astype(float)


def quantiles(values: Floats, counts: Floats, levels: Floats) -> Floats:
    """Hyndman and Fan's type 7, of sorted values that are each repeated so often."""
    last = np.cumsum(counts) - 1
    ranks = np.column_stack([last - counts + 1, last]).ravel()
    return np.interp(levels * last[-1], ranks, values.repeat(2))


def spread_over_events(option: str, inner: int, sample: Observations) -> Floats:
    """Log times: of the first event, of `inner` evenly spaced quantiles, and of the last."""
    times, counts = event_times(sample, 0.0)
    if len(times) < inner + 2:
        raise UnfittableError(
            f"{len(times)} distinct event time(s) above 0 are too few to place the {option}: "
            f"{inner + 2} are needed. Ask for fewer {option}, or try a simpler family."
        )
    levels = np.linspace(0, 1, inner + 2)
    placed = quantiles(np.log(times), counts, levels)
    # Heavy ties would put two in one place.
    return placed if np.diff(placed).all() else np.quantile(np.log(times), levels)


def listed(log_times: Floats, sample: Observations | None) -> str:
    return ", ".join(f"{t:.6g}" for t in np.exp(log_times) + (sample.shift if sample else 0.0))


def unplaced(name: str, parameters: tuple[Parameter, ...], needs: str) -> Family:
    """Only the parameters, which is all that is known until there is a sample."""

    def refuse(*_: Any) -> Any:
        raise InputError(f"Without a sample to place them by, {name} needs {needs}.")

    hints = Hints(refuse, refuse, refuse)
    return Family(name, parameters, refuse, refuse, refuse, refuse, hints, Response())
