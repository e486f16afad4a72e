"""Covariates of new subjects, in the form in which a sample holds its own."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.reading.calendars import Calendar
from gofcore.reading.columns import as_column
from gofcore.reading.date_covariates import years_since
from gofcore.records import Floats

_LAST_YEAR = 3000  # a number of years that leads beyond it is a calendar year or a timestamp


def _level(name: str, value: Any, labels: list[str]) -> float:
    spellings = [str(value).strip(), str(value).removesuffix(" 00:00:00")]
    if isinstance(value, int | float):
        spellings.append(f"{value:.15g}")
    for text in spellings:
        if text in labels:
            return labels.index(text)
    raise InputError(f"{name!r} has no level {value!r}. It has: {', '.join(labels)}.")


def _cells(name: str, values: Any) -> list[Any]:
    """NumPy's dates and durations as text, since they would pass for numbers of nanoseconds."""
    if values.dtype.kind not in "mM":
        return values.tolist()
    column = as_column(name, values, "The covariates")
    return list(map(column.text_of, column.cells))


def _years(name: str, cells: list[Any], origin: str) -> Floats:
    """Dates, or numbers of years, as years from the origin."""
    column = as_column(name, np.array(cells, dtype=object), "The covariates")
    years = column.plain
    if years is None:
        years = years_since(origin, Calendar().read(column, "date")[0].cells)
    unusable = ~np.isfinite(years)
    if column.plain is not None:
        unusable |= int(origin[:-6]) + years > _LAST_YEAR
    if unusable.any():
        raise InputError(
            f"Give {name!r} as a date, such as '{origin}', or as a number of years from that day, "
            f"not as {column.show(int(np.argmax(unusable)))}."
        )
    return years


def variables_from(
    covariates: Any,
    levels: dict[str, list[str]],
    needed: Collection[str],
    date_origins: Mapping[str, str] | None = None,
) -> tuple[Floats, bool]:
    """Rows × variables, and whether the values came as columns rather than one each."""
    given = {} if covariates is None else covariates
    if not isinstance(given, Mapping) and not hasattr(given, "keys"):
        raise InputError("Give covariates as a mapping of names to values, or as a data frame.")
    if missing := [name for name in levels if name in needed and name not in given]:
        raise InputError(f"Give a value for each covariate of the model: {', '.join(missing)}.")
    present = {name: np.asarray(given[name]) for name in levels if name in given}
    try:
        shape = np.broadcast_shapes(*(values.shape for values in present.values()))
    except ValueError:
        shape = (0, 0)
    if len(shape) > 1:
        raise InputError("Give each covariate one value, or one column; all of the same length.")
    variables = np.zeros((shape[0] if shape else 1, len(levels)))
    for column, (name, labels) in zip(variables.T, levels.items(), strict=True):
        if name not in needed:
            continue
        values = _cells(name, np.atleast_1d(present[name]))
        if date_origins and name in date_origins:
            column[:] = _years(name, values, date_origins[name])
            continue
        try:
            column[:] = [_level(name, v, labels) for v in values] if labels else values
        except (TypeError, ValueError) as error:
            if labels:
                raise
            raise InputError(f"The covariate {name!r} must be a number ({error}).") from None
    return variables, bool(shape)
