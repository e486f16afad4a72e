"""The two ways to a sample: from arrays by role, and from a file or data frame."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.limits import require_row_limit
from gofcore.observations import Observations
from gofcore.reading.assemble import Options, assemble
from gofcore.reading.frames import read_frame, read_r_file
from gofcore.reading.request import ROLES, Request
from gofcore.reading.table import Column, Table, as_column
from gofcore.reading.text import read_text

_ARRAYS = "The sample"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R_SUFFIXES = (".rda", ".rdata", ".rds")
_OPTION_NAMES = [option.name for option in fields(Options)]


def _names(value: str | Sequence[str] | None) -> tuple[str, ...]:
    if value is None:
        return ()
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Options]:
    given = {key: value for key, value in keywords.items() if value is not None}
    if unknown := set(keywords) - {*ROLES, *_OPTION_NAMES}:
        raise InputError(
            f"Unknown role or option: {', '.join(sorted(unknown))}. The roles are "
            f"{', '.join(ROLES)}; the options are covariates, by, {', '.join(_OPTION_NAMES)}."
        )
    given["categorical"] = _names(given.get("categorical"))
    options = Options(**{key: given[key] for key in _OPTION_NAMES if key in given})
    return {role: given[role] for role in ROLES if role in given}, options


def _named_column(default_name: str, values: Any) -> Column:
    if hasattr(values, "__len__") and getattr(values, "ndim", None) != 0:
        require_row_limit(_ARRAYS, len(values))
    name = getattr(values, "name", None)
    return as_column(name if isinstance(name, str) else default_name, values, _ARRAYS)


def _named_columns(stem: str, values: Any) -> list[Column]:
    """A mapping, a data frame, a matrix or one array, as columns."""
    if values is None:
        return []
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        return [as_column(str(name), column, _ARRAYS) for name, column in values.items()]
    if np.ndim(values) == 2:
        columns = np.asarray(values).T
        return [as_column(f"{stem}{k}", column, _ARRAYS) for k, column in enumerate(columns, 1)]
    return [_named_column(stem, values)]


def _index_warning(arguments: list[Any]) -> list[str]:
    """pandas would match rows by their labels, so its users may expect that here."""
    nested = (item.values() if isinstance(item, Mapping) else [item] for item in arguments)
    indexes = [part.index for parts in nested for part in parts if hasattr(part, "iloc")]
    first, *others = indexes or [None]
    if not any(not other.equals(first) and set(other) == set(first) for other in others):
        return []
    return [
        "The pandas columns hold the same index labels in different orders. Rows were matched by "
        "position, not by label: if that is wrong, join them in one data frame first."
    ]


class Sample(Observations):
    """Checked data, from array-likes by role.

    Roles: time, event, entry, trunc_lower, trunc_upper, inspection, lower, upper, count,
    cluster, weight.
    `covariates` and `by` take a mapping of names to arrays, a data frame, or an array.
    Options: event_value, shift, resolution, rounding, window_edges, categorical, invalid_rows,
    missing_limits, decimal.

    >>> Sample(time=[3.1, 4.5, 2.2], event=[1, 0, 1])
    <Sample: right-censored, n = 3: 2 events, 1 censored>
    """

    def __init__(self, *, covariates: Any = None, by: Any = None, **roles_and_options: Any) -> None:
        arrays, options = _split_keywords(roles_and_options)
        roles = {role: _named_column(role, values) for role, values in arrays.items()}
        extras = _named_columns("x", covariates), _named_columns("group", by)
        columns = [*roles.values(), *extras[0], *extras[1]]
        lengths = {len(column.cells) for column in columns}
        if len(lengths) > 1:
            listing = ", ".join(f"{column.name} has {len(column.cells)}" for column in columns)
            raise InputError(
                f"All columns need the same length, with one value per row: {listing}."
            )
        numbers = np.arange(1, max(lengths, default=0) + 1)
        table = Table(_ARRAYS, "row", numbers, roles, *extras)
        table.warnings += _index_warning([*arrays.values(), covariates, by])
        self._adopt(assemble(table, options))

    def _adopt(self, observations: Observations) -> "Sample":
        vars(self).update(vars(observations))
        return self


def _read_file(
    path: Path, request: Request, sheet: str | None, delimiter: str | None, encoding: str | None
) -> Table:
    source = str(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from None
    if path.suffix.lower() in _R_SUFFIXES:
        table = read_r_file(content, request, source, sheet)
    elif content.startswith(_WORKBOOK_MARKS):
        from gofcore.reading.workbooks import read_workbook

        table = read_workbook(content, request, source, sheet)
    else:
        table = read_text(content, request, source, delimiter, encoding)
    table.checksum = hashlib.sha256(content).hexdigest()
    return table


def read_sample(
    source: Any,
    *,
    covariates: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    **roles_and_options: Any,
) -> Sample:
    """Read a text table, a workbook, an R data file or a pandas DataFrame.

    Roles, `covariates` and `by` name columns; the other options are those of `Sample`.
    Unless a time column is named, the columns that bear the roles' names are used.
    """
    roles, options = _split_keywords(roles_and_options)
    for role, name in roles.items():
        if not isinstance(name, str | int):
            raise InputError(f"{role} must be the name of a column. To pass arrays, use Sample.")
    request = Request(
        {role: str(name) for role, name in roles.items()}, _names(covariates), _names(by)
    )
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source), request, sheet, delimiter, encoding)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table = read_frame(source, request, "The data frame")
    else:
        raise InputError(
            f"Give a file's path or a pandas DataFrame, not a {type(source).__name__}."
        )
    return Sample.__new__(Sample)._adopt(assemble(table, options))
