"""The times of predicted curves, as numbers in the data's unit."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.ingest.options import SECONDS_IN

TIME_IN_NAME = re.compile(r"([^\d-]*)(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(\D*)")
# As pandas and Python write a duration.
DURATION_TEXT = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_SECONDS_IN = SECONDS_IN | {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SHORT_NAMES = {
    "seconds": ("s", "sec"),
    "minutes": ("min",),
    "hours": ("h", "hr"),
    "days": ("d",),
    "weeks": ("w", "wk"),
    "months": ("mo",),
    "years": ("y", "yr"),
    "milliseconds": ("ms",),
}
_UNIT_NAMED = {
    spelling: unit
    for unit in _SECONDS_IN
    for name in (unit.removesuffix("s"), *_SHORT_NAMES.get(unit, ()))
    for spelling in (name, f"{name}s")
}
_CALENDAR_UNITS = {"M": "months", "Y": "years"}  # NumPy gives them no length in seconds


class StatedTimes(NamedTuple):
    """Numbers, with the `unit` that their source names. That of a `duration` is the choice of
    whatever stored it, so its numbers mean nothing without it."""

    values: Floats
    unit: str | None = None
    is_duration: bool = False


def _unit_named(text: str) -> str | None:
    return _UNIT_NAMED.get(text.strip(" _()[]").casefold())


def _from_duration_texts(texts: list[str]) -> StatedTimes | None:
    matches = [match for text in texts if (match := DURATION_TEXT.fullmatch(text))]
    if not matches or len(matches) < len(texts):
        return None
    parts = np.array([match.groups("0") for match in matches], dtype=float)
    lengths = [SECONDS_IN[unit] for unit in ("days", "hours", "minutes", "seconds")]
    return StatedTimes(parts @ lengths, "seconds", is_duration=True)


def times_in_names(names: Any) -> StatedTimes | None:
    """From names such as t_30 and t_60, or 30 days. V1 and V2 are how R numbers columns."""
    texts = [str(name).strip() for name in names]
    if durations := _from_duration_texts(texts):
        return durations
    matches = [match for text in texts if (match := TIME_IN_NAME.fullmatch(text))]
    wrappings = {(match[1], _unit_named(match[3]) or match[3]) for match in matches}
    if len(matches) < len(texts) or len(wrappings) != 1 or ("V", "") in wrappings:
        return None
    ((before, after),) = wrappings
    # A single letter before a number, as in S30 or h30, more often names the curve than a unit.
    unit = _unit_named(after) or (_unit_named(before) if len(before.strip(" _")) > 2 else None)
    return StatedTimes(np.array([float(match[2].replace(",", ".")) for match in matches]), unit)


def _from_durations(values: Any) -> StatedTimes:
    if values.dtype == object:
        values = np.array([np.timedelta64(value) for value in values.ravel()])
    step = np.datetime_data(values.dtype)[0]
    if step in _CALENDAR_UNITS:
        return StatedTimes(values / np.ones(1, f"m8[{step}]"), _CALENDAR_UNITS[step], True)
    return StatedTimes(values / np.timedelta64(1, "s"), "seconds", is_duration=True)


def _stated(times: Any, source: str) -> StatedTimes:
    if isinstance(times, StatedTimes):
        return times
    # xarray keeps durations and dates in a file as numbers, and these attributes say which.
    attributes = getattr(times, "attrs", {})
    units = str(attributes.get("units", ""))
    try:
        values = np.atleast_1d(np.asarray(times))
        first = next(values.flat, None)
        if isinstance(first, datetime.date | np.datetime64) or " since " in units:
            raise InputError(
                f"{source}: the times are dates. Give the time since each subject's origin, as "
                "numbers in the data's unit or as durations."
            )
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return _from_durations(values)
        if isinstance(first, str) and (named := times_in_names(values)):
            return named._replace(unit=named.unit or _unit_named(units))
        is_duration = str(attributes.get("dtype")).startswith("timedelta")
        return StatedTimes(values.astype(float), _unit_named(units), is_duration)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: the times must be all plain numbers or all durations."
        ) from None


class TimeGrid(NamedTuple):
    values: Floats
    had_unit: bool
    doubts: tuple[str, ...] = ()


def in_unit_of_data(times: Any, data_unit: str | None, source: str) -> TimeGrid:
    """`data_unit` is None if the data's times are plain numbers."""
    values, unit, is_duration = _stated(times, source)
    if unit is not None and data_unit is not None:
        if unit != data_unit:
            values = values * _SECONDS_IN[unit] / _SECONDS_IN[data_unit]
        return TimeGrid(values, had_unit=True)
    if is_duration:
        raise InputError(
            f"{source}: the times are durations, but the data's times are plain numbers, whose "
            "unit is not known. Name it with the data's `unit`, or give the times of the "
            'predictions as numbers in it, as times / numpy.timedelta64(1, "D") does for days.'
        )
    if unit is None:
        return TimeGrid(values, had_unit=False)
    doubt = (
        f"{source}: the times are in {unit}, and the data's plain numbers were taken to be so too. "
        "If they are not, these p-values are wrong: give the times in the data's unit."
    )
    return TimeGrid(values, had_unit=True, doubts=(doubt,))
