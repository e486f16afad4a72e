"""Covariates of new subjects, in the form in which a sample holds its own."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.provenance import Provenance
from gofcore.core.records import Floats
from gofcore.ingest.formats.frames import as_column, columns_of, from_arrow
from gofcore.ingest.parsing.covariates import as_known_levels, as_numbers, as_years
from gofcore.ingest.table import Column
from gofcore.models.formula.syntax import matching_columns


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
            values[:] = as_years(column, date_origins[name], date_format)
        elif labels:
            codes = provenance.level_codes.get(name, {}) if provenance else {}
            values[:] = as_known_levels(column, labels, codes)
        elif provenance:
            values[:] = as_numbers(column, provenance.duration_units.get(name), provenance.decimal)
        else:
            values[:] = as_numbers(column, "days", ".")
    return variables, bool(shape)
