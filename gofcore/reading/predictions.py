"""Predicted survival curves, as other packages return them or as files hold them."""

import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.reading.files.encodings import decode
from gofcore.records import Floats

_ROUNDING = 1e-6  # a curve kept in single precision may rise by this much
_NETCDF_MARKS = (b"CDF", b"\x89HDF")
_TIME_IN_NAME = re.compile(r"([^\d-]*)(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(\D*)")


@dataclass(frozen=True)
class Predictions:
    """`survival` is rows × times, with the rows as the user gave those of the sample."""

    survival: Floats
    times: Floats
    source: str


def _numbers(values: Any, what: str) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("dates or durations")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be plain numbers, in a full table ({error}).") from None


def _from_object(survival: Any, times: Any, rows: int) -> tuple[Any, Any]:
    if hasattr(survival, "dims") and hasattr(survival, "coords") and survival.ndim == 2:  # xarray
        named = [dim for dim in survival.dims if str(dim).lower().startswith("time")]
        axis = (
            named or [dim for dim in survival.dims if survival.sizes[dim] != rows] or survival.dims
        )[-1]
        stated = survival.coords[axis].values if axis in survival.coords else None
        return survival.transpose(..., axis).values, stated if times is None else times
    if hasattr(survival, "columns"):
        # lifelines has a column per subject, and the times as the index.
        index_is_times = times is None or np.array_equal(survival.index, times)
        if index_is_times and survival.shape[1] == rows:
            return survival.to_numpy().T, survival.index
        return survival.to_numpy(), survival.columns if times is None else times
    first = next(iter(survival), None) if np.iterable(survival) else None
    if callable(first) and hasattr(first, "x"):  # scikit-survival's step functions
        times = first.x if times is None else np.asarray(times)
        if np.max(times) > first.x[-1]:
            raise InputError(f"The step functions end at {first.x[-1]:g}. Leave `times` out.")
        return [curve(times) for curve in survival], times
    return survival, times


def _from_netcdf(path: Path) -> Any:
    import xarray

    try:
        with xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as file:
            tables = {name: values.load() for name, values in file.items() if values.ndim == 2}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}).") from None
    if "survival" not in tables and len(tables) != 1:
        raise InputError(f"{path} needs a variable `survival`, with the dimensions row and time.")
    return tables.get("survival", next(iter(tables.values())))


def _from_text(content: bytes, rows: int, source: str) -> tuple[Floats, Floats]:
    import pandas as pd

    text = decode(content, None, [], source)[0].lstrip("\ufeff")
    delimiter = next((mark for mark in "\t;," if mark in text.partition("\n")[0]), r"\s+")
    try:
        cells = pd.read_csv(
            io.StringIO(text), sep=delimiter, header=None, dtype=str, na_filter=False
        )
    except ValueError as error:
        raise InputError(f"{source} cannot be read as a table ({str(error).strip()}).") from None
    header, body = [str(cell).strip() for cell in cells.iloc[0]], cells.iloc[1:]
    if delimiter != ",":
        body = body.apply(lambda column: column.str.replace(",", "."))
    values = body.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    found = [_TIME_IN_NAME.fullmatch(name) for name in header]
    labels = next((at for at, match in enumerate(found) if match), len(header))
    by_subject = len(header) == rows + 1 and labels > 0 and not np.isnan(values[:, 0]).any()
    if by_subject and (len(values) != rows or (np.diff(values[:, 1:], axis=1) > _ROUNDING).any()):
        return values[:, 1:].T, values[:, 0]  # as lifelines saves it
    named = [match for match in found[labels:] if match]
    if len(named) < len(header) - labels or len({(m[1], m[3]) for m in named}) != 1:
        raise InputError(
            f"{source}: the header must give each column's time, as in 30,60,90, after any "
            f"columns of labels. It reads: {', '.join(header[:12])}."
        )
    return values[:, labels:], np.array([float(match[2].replace(",", ".")) for match in named])


def _check(predictions: Predictions, rows: int) -> None:
    survival, times, source = vars(predictions).values()
    if (
        times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
        or (np.diff(times) <= 0).any()
    ):
        raise InputError(f"{source}: the times must be a list of finite numbers that increase.")
    if survival.shape != (rows, len(times)):
        cure = (
            "Transpose it."
            if survival.shape == (len(times), rows)
            else "Give one curve for each row of the data as you gave them, with any that gofcore "
            "leaves out."
        )
        raise InputError(
            f"{source} has the shape {survival.shape}, but needs {rows:,} rows by {len(times):,} "
            f"times. {cure}"
        )


def require_survival_curves(predictions: Predictions, used: Any) -> None:
    """Only the rows in use matter: one that was left out of the sample may have no curve."""
    used = np.unique(used)
    survival = predictions.survival[used]
    rises = np.diff(survival, axis=1, prepend=np.inf) > _ROUNDING
    for faulty, fault, cure in (
        (np.isnan(survival), "is missing or no number", "Give a value at every time."),
        (
            np.abs(survival - 0.5) > 0.5 + _ROUNDING,
            "is no probability",
            "Give P(T > t), from 0 to 1.",
        ),
        (rises, "rises", "Give survival, P(T > t), not the risk or the cumulative hazard."),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"{predictions.source}: the curve {fault} in {faulty.any(axis=1).sum():,} row(s), "
                f"first in row {used[row] + 1} at time {predictions.times[column]:g} "
                f"({survival[row, column]:g}). {cure}"
            )


def read_predictions(survival: Any, times: Any, rows: int) -> Predictions:
    source = "The predictions"
    if isinstance(survival, str | os.PathLike):
        path, source = Path(survival), str(survival)
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{source} cannot be read: {error.strerror}. Check the path."
            ) from None
        if content.startswith(_NETCDF_MARKS):
            survival = _from_netcdf(path)
        else:
            survival, stated = _from_text(content, rows, source)
            times = stated if times is None else times
    survival, times = _from_object(survival, times, rows)
    if times is None:
        raise InputError(f"{source}: give the time of each column, as `times` or as a coordinate.")
    found = Predictions(_numbers(survival, source), _numbers(times, f"{source}: the times"), source)
    _check(found, rows)
    return found
