"""Covariates of new subjects, in the form in which a sample holds its own."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.provenance import Provenance
from gofcore.core.records import Floats
from gofcore.ingest.columns import Column, as_column, columns_of, from_arrow, truth_of
from gofcore.ingest.options import SECONDS_IN
from gofcore.ingest.parsing.calendars import Calendar
from gofcore.ingest.parsing.date_covariates import years_since
from gofcore.ingest.parsing.labels import label_texts
from gofcore.ingest.parsing.numbers import number_in
from gofcore.ingest.parsing.spellings import EITHER_WAY
from gofcore.models.formula.syntax import clipped, matching_columns

_LAST_YEAR = 3000  # a number of years that leads beyond it is a calendar year or a timestamp


def columns_given(covariates: Any, names: Collection[str]) -> dict[str, Any]:
    """The values that a mapping or a data frame has for these covariates, by the sample's names."""
    if covariates is None:
        return {}
    if hasattr(covariates, "keys"):
        keys = {str(key): key for key in covariates.keys()}  # noqa: SIM118, as a Series has values
    elif (columns := columns_of(covariates)) is not None:
        covariates, keys = dict(columns), {name: name for name, _ in columns}
    else:
        raise InputError("Give covariates as a mapping of names to values, or as a data frame.")
    found = {}
    for name in names:
        matches = matching_columns(name, [key for key in keys if key == name or key not in names])
        if len(matches) > 1:
            raise InputError(f"{matches[0]!r} and {matches[1]!r} both name {name!r}. Give one.")
        if matches:
            found[name] = from_arrow(covariates[keys[matches[0]]])
    return found


def _column(name: str, values: Any) -> Column:
    if np.ndim(values) == 0 or not hasattr(values, "dtype"):
        values = np.atleast_1d(values)
    if values.dtype == object and all(isinstance(v, datetime.timedelta) for v in values):
        values = np.array(list(values), dtype="m8[us]")
    return as_column(name, values, "The covariates")


def _number(text: str) -> float | None:
    """None for what is no number, or too long to be told from its neighbours."""
    value = number_in(text, ".", is_sure_of_mark=False)
    return value if value is not None and abs(value) < 2**53 else None


def _places(column: Column, labels: list[str], codes: Mapping[str, str]) -> Floats:
    """A library that read the file may have made 7 of "007", True of "TRUE", or kept the codes
    of labelled values."""
    texts, index = label_texts(column)
    place = {label: at for at, label in enumerate(labels)}
    if set(texts) - place.keys() and set(texts) <= codes.keys():
        texts = [codes[text] for text in texts]

    def find(text: str) -> int:
        if (label := text if text in place else text.removesuffix(" 00:00:00")) in place:
            return place[label]
        truth = truth_of(text)
        if truth is not None and (column.logical or set(map(truth_of, labels)) == {0, 1}):
            alike = [label for label in labels if truth_of(label) == truth]
        elif (number := _number(text)) is not None:
            alike = [
                label for label in labels if _number(label) in (number, float(f"{number:.15g}"))
            ]
        else:
            alike = []
        if len(alike) != 1:
            shown = repr(text) if column.is_text or column.clock else text or "nan"
            raise InputError(
                f"{column.name!r} has no level {shown}. It has: {clipped(', '.join(labels), 300)}."
            )
        return place[alike[0]]

    return np.array(list(map(find, texts)), dtype=float)[index]


def _years(column: Column, origin: str, date_format: str | None) -> Floats:
    """Dates, or numbers of years, as years from the origin."""
    years = np.full(len(column.cells), np.nan)
    if column.plain is not None and not column.clock:
        years = np.where(int(origin[:-6]) + column.plain > _LAST_YEAR, np.nan, column.plain)
    for calendar in (Calendar.stated(date_format), Calendar()):
        if column.clock in ("", "date") and np.isnan(years).any():
            dated = years_since(origin, calendar.read(column, "date")[0].cells)
            years = np.where(np.isnan(years), dated, years)
    if (unusable := ~np.isfinite(years)).any():
        raise InputError(
            f"Give {column.name!r} as a date, such as '{origin}', or as a number of years from "
            f"that day, not as {column.show(int(np.argmax(unusable)))}."
        )
    return years


def _numbers(column: Column, unit: str | None, decimal: str) -> Floats:
    if unit and column.clock not in ("", "date"):
        return column.cells / SECONDS_IN[unit]
    if not column.clock and column.plain is not None and not (column.is_text and decimal == ","):
        return column.plain

    def read(text: str) -> float:
        if decimal == "," and "." in text and EITHER_WAY.fullmatch(text):
            raise InputError(
                f"The data have decimal commas, so {text!r} for {column.name!r} can be read in two "
                f"ways. Write {float(text):g} or {text.replace('.', '')}."
            )
        readings = (number_in(text, decimal, decimal == ","), _number(text), truth_of(text))
        if (value := next((each for each in readings if each is not None), None)) is None:
            raise InputError(f"The covariate {column.name!r} must be a number, not {text!r:.80}.")
        return value

    texts, index = column.distinct()
    return np.array(list(map(read, texts)), dtype=float)[index]


def variables_from(
    covariates: Any,
    levels: dict[str, list[str]],
    needed: Collection[str],
    date_origins: Mapping[str, str] | None = None,
    provenance: Provenance | None = None,
) -> tuple[Floats, bool]:
    """Rows × variables, and whether the values came as columns rather than one each. With the
    sample's `provenance`, cells are read as its own were."""
    given = columns_given(covariates, levels)
    if missing := [name for name in levels if name in needed and name not in given]:
        raise InputError(f"Give a value for each covariate of the model: {', '.join(missing)}.")
    try:
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
    except ValueError:
        shape = (0, 0)
    if len(shape) > 1:
        raise InputError("Give each covariate one value, or one column; all of the same length.")
    variables = np.zeros((shape[0] if shape else 1, len(levels)))
    for values, (name, labels) in zip(variables.T, levels.items(), strict=True):
        if name not in needed:
            continue
        column = _column(name, given[name])
        if date_origins and name in date_origins:
            date_format = provenance.date_format if provenance else None
            values[:] = _years(column, date_origins[name], date_format)
        elif labels:
            codes = provenance.level_codes.get(name, {}) if provenance else {}
            values[:] = _places(column, labels, codes)
        elif provenance:
            values[:] = _numbers(column, provenance.duration_units.get(name), provenance.decimal)
        else:
            values[:] = _numbers(column, "days", ".")
    return variables, bool(shape)
