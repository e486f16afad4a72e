"""Predicted survival curves, as other packages return them or as files hold them, with their times
as numbers in the data's unit."""

import datetime
import io
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.ingest.formats.files import file_content
from gofcore.ingest.formats.text import decode
from gofcore.ingest.options import SECONDS_IN

_TIME_IN_NAME = re.compile(r"([^\d-]*)(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(\D*)")
# As pandas and Python write a duration.
_DURATION_TEXT = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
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
_ROUNDING = 1e-6  # a curve kept in single precision may rise by this much
_NETCDF_MARKS = (b"CDF", b"\x89HDF")


class _StatedTimes(NamedTuple):
    """Numbers, with the `unit` that their source names. That of a `duration` is the choice of
    whatever stored it, so its numbers mean nothing without it."""

    values: Floats
    unit: str | None = None
    is_duration: bool = False


def _unit_named(text: str) -> str | None:
    return _UNIT_NAMED.get(text.strip(" _()[]").casefold())


def _from_duration_texts(texts: list[str]) -> _StatedTimes | None:
    matches = [match for text in texts if (match := _DURATION_TEXT.fullmatch(text))]
    if not matches or len(matches) < len(texts):
        return None
    parts = np.array([match.groups("0") for match in matches], dtype=float)
    lengths = [SECONDS_IN[unit] for unit in ("days", "hours", "minutes", "seconds")]
    return _StatedTimes(parts @ lengths, "seconds", is_duration=True)


def _times_in_names(names: Any) -> _StatedTimes | None:
    """From names such as t_30 and t_60, or 30 days. V1 and V2 are how R numbers columns."""
    texts = [str(name).strip() for name in names]
    if durations := _from_duration_texts(texts):
        return durations
    matches = [match for text in texts if (match := _TIME_IN_NAME.fullmatch(text))]
    wrappings = {(match[1], _unit_named(match[3]) or match[3]) for match in matches}
    if len(matches) < len(texts) or len(wrappings) != 1 or ("V", "") in wrappings:
        return None
    ((before, after),) = wrappings
    # A single letter before a number, as in S30 or h30, more often names the curve than a unit.
    unit = _unit_named(after) or (_unit_named(before) if len(before.strip(" _")) > 2 else None)
    return _StatedTimes(np.array([float(match[2].replace(",", ".")) for match in matches]), unit)


def _from_durations(values: Any) -> _StatedTimes:
    if values.dtype == object:
        values = np.array([np.timedelta64(value) for value in values.ravel()])
    step = np.datetime_data(values.dtype)[0]
    if step in _CALENDAR_UNITS:
        return _StatedTimes(values / np.ones(1, f"m8[{step}]"), _CALENDAR_UNITS[step], True)
    return _StatedTimes(values / np.timedelta64(1, "s"), "seconds", is_duration=True)


def _stated(times: Any, source: str) -> _StatedTimes:
    if isinstance(times, _StatedTimes):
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
        if isinstance(first, str) and (named := _times_in_names(values)):
            return named._replace(unit=named.unit or _unit_named(units))
        is_duration = str(attributes.get("dtype")).startswith("timedelta")
        return _StatedTimes(values.astype(float), _unit_named(units), is_duration)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: the times must be all plain numbers or all durations."
        ) from None


class _TimeGrid(NamedTuple):
    values: Floats
    had_unit: bool
    warnings: tuple[str, ...] = ()


def _in_unit_of_data(times: Any, data_unit: str | None, source: str) -> _TimeGrid:
    """`data_unit` is None if the data's times are plain numbers."""
    values, unit, is_duration = _stated(times, source)
    if unit is not None and data_unit is not None:
        if unit != data_unit:
            values = values * _SECONDS_IN[unit] / _SECONDS_IN[data_unit]
        return _TimeGrid(values, had_unit=True)
    if is_duration:
        raise InputError(
            f"{source}: the times are durations, but the data's times are plain numbers, whose "
            "unit is not known. Name it with the data's `unit`, or give the times of the "
            'predictions as numbers in it, as times / numpy.timedelta64(1, "D") does for days.'
        )
    if unit is None:
        return _TimeGrid(values, had_unit=False)
    warning = (
        f"{source}: the times are in {unit}, and the data's plain numbers were taken to be so too. "
        "If they are not, these p-values are wrong: give the times in the data's unit."
    )
    return _TimeGrid(values, had_unit=True, warnings=(warning,))


@dataclass(frozen=True)
class Predictions:
    """`survival` is rows × times, with the rows as the user gave those of the sample.
    `labels` are each set of names that the source has for the rows."""

    survival: Floats
    times: Floats
    source: str
    labels: Sequence[Any]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _GivenCurves:
    """Rows × times, with whatever the source says of either."""

    values: Any
    times: Any = None
    labels: Sequence[Any] = ()
    may_be_numbered: bool = False


def _numbers(values: Any, what: str) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("dates or durations")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be plain numbers, in a full table ({error}).") from None


def _rise(values: Any) -> float:
    """How far the rows are from being curves that all fall, or as incidences all rise."""
    steps = np.diff(np.asarray(values, dtype=float), axis=1)
    return float(min(np.nansum(np.maximum(sign * steps, 0)) for sign in (1, -1)))


def _from_steps(curves: list[Any], times: Any) -> _GivenCurves:
    """scikit-survival's step functions. Those of several folds have different times."""
    end = min(curve.x[-1] for curve in curves)
    if times is None:
        grids = {id(curve.x): curve.x for curve in curves}.values()
        times = np.unique(np.concatenate(list(grids)))
        times = times[times <= end]
    if (times > end).any():
        raise InputError(f"The step functions end at {end:g}. Leave `times` out.")
    # Before its first time, a step function would repeat its first value.
    start = float(sum(f(f.x[0]) - f(f.x[-1]) for f in curves) >= 0)  # an incidence rises from 0
    values = [np.where(times < f.x[0], start, f(np.maximum(times, f.x[0]))) for f in curves]
    return _GivenCurves(values, times)


def _from_frame(frame: Any, rows: int) -> _GivenCurves:
    """lifelines has a column per subject, and the times as the index."""
    values = _numbers(frame, "The predictions")
    if values.shape[1] == rows and (len(values) != rows or _rise(values.T) < _rise(values)):
        return _GivenCurves(values.T, frame.index, [frame.columns], may_be_numbered=True)
    are_names = all(isinstance(name, str) for name in frame.columns)
    times = _times_in_names(frame.columns) if are_names else frame.columns
    return _GivenCurves(values, times, [frame.index], may_be_numbered=True)


def _from_object(survival: Any, times: Any, rows: int) -> _GivenCurves:
    if hasattr(survival, "dims") and hasattr(survival, "coords") and survival.ndim == 2:  # xarray
        named = [dim for dim in survival.dims if str(dim).lower().startswith("time")]
        axis = (
            named or [dim for dim in survival.dims if survival.sizes[dim] != rows] or survival.dims
        )[-1]
        stated = survival[axis] if axis in survival.coords else None
        along_rows = (c for c in survival.coords.values() if c.ndim == 1 and c.dims != (axis,))
        labels = [coordinate.values for coordinate in along_rows]
        return _GivenCurves(survival.transpose(..., axis).values, stated, labels)
    if hasattr(survival, "columns"):
        return _from_frame(survival, rows)
    parts = list(survival) if np.iterable(survival) else []
    if parts and all(callable(part) and hasattr(part, "x") for part in parts):
        labels = [survival.index] if hasattr(survival, "iloc") else []
        return replace(_from_steps(parts, times), labels=labels)
    values = _numbers(survival, "The predictions")
    return _GivenCurves(values[:, None] if values.ndim == 1 and np.size(times) == 1 else values)


def is_netcdf(path: Path) -> bool:
    return file_content(path, 4).startswith(_NETCDF_MARKS)


def table_in_netcdf(path: Path, name: str, dimensions: tuple[str, ...]) -> Any:
    """The variable of that name, or the only one with so many dimensions."""
    import xarray

    try:
        with xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as file:
            ids = [key for key in file if str(key).lower().endswith("id")]
            labelled = file.set_coords([key for key in ids if file[key].ndim == 1])
            tables = {k: v.load() for k, v in labelled.items() if v.ndim == len(dimensions)}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}).") from None
    if name not in tables and len(tables) != 1:
        listed = f"{', '.join(dimensions[:-1])} and {dimensions[-1]}"
        raise InputError(f"{path} needs a variable `{name}`, with the dimensions {listed}.")
    return tables.get(name, next(iter(tables.values())))


def _may_be_time(heading: str) -> bool:
    if "Unnamed" in heading:
        return False
    return bool(_TIME_IN_NAME.fullmatch(heading) or _DURATION_TEXT.fullmatch(heading))


def _from_text(content: bytes, rows: int, source: str, needs_times: bool) -> _GivenCurves:
    import pandas as pd

    text = decode(content, None, [], source)[0].lstrip("\ufeff")
    delimiter = next((mark for mark in "\t;," if mark in text.partition("\n")[0]), r"\s+")
    read = partial(pd.read_csv, sep=delimiter, header=None, dtype=str, na_filter=False)
    try:
        header = [str(cell).strip() for cell in read(io.StringIO(text), nrows=1).iloc[0]]
        body = read(io.StringIO(text.lstrip("\r\n").partition("\n")[2]))
    except ValueError as error:
        raise InputError(f"{source} cannot be read as a table ({str(error).strip()}).") from None
    if body.shape[1] == len(header) + 1 and (body.iloc[:, -1] != "").any():
        header.insert(0, "")  # R's write.table gives its row names no heading
    if body.shape[1] != len(header):
        raise InputError(
            f"{source} has {len(header):,} headings, but {body.shape[1]:,} cells in its first row."
        )
    cells = body if delimiter == "," else body.apply(lambda column: column.str.replace(",", "."))
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    labels = next((at for at, name in enumerate(header) if _may_be_time(name)), len(header))
    # As lifelines saves it: the times, and then a column per subject. R puts row names first.
    first = len(header) - rows
    curves = values[:, first:]
    if 0 < first <= min(labels, 2) and (len(values) != rows or _rise(curves.T) < _rise(curves)):
        down: Any = values[:, first - 1]
        if np.isnan(down).any():  # text is a time only if it has a unit, as ids have none
            named = _times_in_names(body.iloc[:, first - 1])
            down = named if named and named.unit else None
        if down is not None:
            return _GivenCurves(curves.T, down, [header[first:]], may_be_numbered=True)
    times = _times_in_names(header[labels:])
    if labels == len(header) or (times is None and needs_times):
        raise InputError(
            f"{source}: the header must give each column's time, as in 30,60,90, after any "
            f"columns of labels. Or give the times in the first column, and then a column for each "
            f"of the data's {rows:,} rows; the file has {len(header):,} columns."
        )
    names = [body[column] for column in body.columns[:labels]]
    return _GivenCurves(values[:, labels:], times, names, may_be_numbered=True)


def _numbering_warnings(found: Predictions) -> Iterator[str]:
    numbered = np.arange(len(found.times)) + (found.times[0] == 1)
    if np.array_equal(found.times, numbered):
        start = f"{found.source}: the times are read as {numbered[0]}, {numbered[0] + 1}, …"
        hint = "If that is only their numbering, label them with their times."
        if found.times[0] == 0 and (found.survival[:, 0] < 1 - _ROUNDING).any():
            raise InputError(f"{start}, but survival at 0 is below 1. {hint} Or give `times`.")
        yield f"{start} {hint}"


def _check(predictions: Predictions, rows: int) -> None:
    survival, times, source = predictions.survival, predictions.times, predictions.source
    if (
        times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
        or (np.diff(times) <= 0).any()
    ):
        raise InputError(f"{source}: the times must be a list of finite numbers that increase.")
    if survival.shape != (rows, len(times)):
        hint = (
            "Give one curve for each row of the data, with any that gofcore leaves out. A table "
            f"needs a header; one with a column per subject needs the times and {rows:,} columns."
        )
        if survival.shape == (len(times), rows):
            hint = "Transpose it."
        elif survival.ndim == 2 and len(survival) == rows:
            hint = "`times` must list the time of every value of a curve."
        raise InputError(
            f"{source} has the shape {survival.shape}, but needs {rows:,} rows by {len(times):,} "
            f"times. {hint}"
        )


def require_survival_curves(predictions: Predictions, used: Any, incidence: bool = False) -> None:
    """Only the rows in use matter: one that was left out of the sample may have no curve.
    An `incidence` was given as one minus these curves."""
    wanted = "P(T ≤ t and this cause)" if incidence else "P(T > t)"
    wrong_way = ("falls", "the cumulative incidence") if incidence else ("rises", "survival")
    others = "a survival curve" if incidence else "the risk or the cumulative hazard"
    used = np.unique(used)
    survival = predictions.survival[used]
    rises = np.diff(survival, axis=1, prepend=np.inf) > _ROUNDING
    for faulty, fault, hint in (
        (np.isnan(survival), "is missing or no number", "Give a value at every time."),
        (
            np.abs(survival - 0.5) > 0.5 + _ROUNDING,
            "is no probability",
            f"Give {wanted}, from 0 to 1.",
        ),
        (rises, wrong_way[0], f"Give {wrong_way[1]}, {wanted}, not {others}."),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            value = survival[row, column]
            raise InputError(
                f"{predictions.source}: the curve {fault} in {faulty.any(axis=1).sum():,} row(s), "
                f"first in row {used[row] + 1} at time {predictions.times[column]:g} "
                f"({1 - value if incidence else value:g}). {hint}"
            )


def _given_curves(survival: Any, times: Floats | None, rows: int) -> _GivenCurves:
    if not isinstance(survival, str | os.PathLike):
        return _from_object(survival, times, rows)
    if is_netcdf(path := Path(survival)):
        return _from_object(table_in_netcdf(path, "survival", ("row", "time")), times, rows)
    return _from_text(file_content(path), rows, str(survival), needs_times=times is None)


def read_predictions(
    survival: Any, times: Any, rows: int, time_unit: str | None = None, incidence: bool = False
) -> Predictions:
    """`time_unit` is that of the data, where it is known."""
    source = str(survival) if isinstance(survival, str | os.PathLike) else "The predictions"
    grid = None if times is None else _in_unit_of_data(times, time_unit, source)
    table = _given_curves(survival, None if grid is None else grid.values, rows)
    if grid is None and table.times is None:
        raise InputError(f"{source}: give the time of each column, as `times` or as a coordinate.")
    grid = grid or _in_unit_of_data(table.times, time_unit, source)
    values = _numbers(table.values, source)
    values = 1 - values if incidence else values
    found = Predictions(values, grid.values, source, table.labels, grid.warnings)
    _check(found, rows)
    if table.may_be_numbered and times is None and not grid.had_unit:
        return replace(found, warnings=tuple(_numbering_warnings(found)))
    return found
