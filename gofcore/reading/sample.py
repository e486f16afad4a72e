"""The two ways to a sample: from arrays by role, and from a file or data frame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.limits import require_row_limit
from gofcore.observations import Observations
from gofcore.reading.assemble import assemble
from gofcore.reading.columns import Column, as_column, shared_column
from gofcore.reading.files.formats import read_file
from gofcore.reading.files.frames import read_frame
from gofcore.reading.options import ROLES, split_keywords
from gofcore.reading.request import Request
from gofcore.reading.table import Table

_ARRAYS = "The sample"


def _is_one_value(value: Any) -> bool:
    single = (
        isinstance(value, str) or not hasattr(value, "__iter__") or getattr(value, "ndim", 1) == 0
    )
    return single and not isinstance(value, bool | np.bool_)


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

    Roles: time, event, censored, entry, trunc_lower, trunc_upper, inspection, lower, upper,
    detection_limit, origin, count, cluster, weight. A limit or an origin may be one number or date.
    `covariates` and `by` take a mapping of names to arrays, a data frame, or an array.
    Options: event_value, censoring, unit, date_format, shift, resolution, rounding, window_edges,
    categorical, invalid_rows, missing_limits, decimal.

    >>> Sample(time=[3.1, 4.5, 2.2], event=[1, 0, 1])
    <Sample: right-censored, n = 3: 2 events, 1 censored>
    """

    def __init__(self, *, covariates: Any = None, by: Any = None, **roles_and_options: Any) -> None:
        arrays, options = split_keywords(roles_and_options, from_file=False)
        shared = {
            role: v for role, v in arrays.items() if ROLES[role].shareable and _is_one_value(v)
        }
        roles = {role: _named_column(role, v) for role, v in arrays.items() if role not in shared}
        extras = _named_columns("x", covariates), _named_columns("group", by)
        columns = [*roles.values(), *extras[0], *extras[1]]
        lengths = {len(column.cells) for column in columns}
        if len(lengths) > 1:
            listing = ", ".join(f"{column.name} has {len(column.cells)}" for column in columns)
            raise InputError(
                f"All columns need the same length, with one value per row: {listing}."
            )
        numbers = np.arange(1, max(lengths, default=0) + 1)
        roles |= {role: shared_column(role, v, len(numbers)) for role, v in shared.items()}
        table = Table(_ARRAYS, "row", numbers, roles, *extras)
        table.warnings += _index_warning([*arrays.values(), covariates, by])
        self._adopt(assemble(table, options))

    def _adopt(self, observations: Observations) -> "Sample":
        vars(self).update(vars(observations))
        return self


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
    """Read a text table, a workbook, a pandas DataFrame, or an R, Stata, SAS, SPSS or Parquet file.

    Roles, `covariates` and `by` name columns; the other options are those of `Sample`.
    Unless a time column is named, the columns that bear the roles' names are used.
    """
    own = {
        "covariates": covariates,
        "by": by,
        "sheet": sheet,
        "delimiter": delimiter,
        "encoding": encoding,
    }
    roles, options = split_keywords(roles_and_options | own, from_file=True)
    for role, name in roles.items():
        if not (_is_one_value(name) if ROLES[role].shareable else isinstance(name, str | int)):
            raise InputError(f"{role} must be the name of a column. To pass arrays, use Sample.")
    request = Request(
        roles, tuple(options.covariates or ()), tuple(options.by or ()), bool(options.date_format)
    )
    if isinstance(source, str | os.PathLike):
        table = read_file(Path(source), request, options)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table = read_frame(source, request, "The data frame")
    else:
        raise InputError(
            f"Give a file's path or a pandas DataFrame, not a {type(source).__name__}."
        )
    return Sample.__new__(Sample)._adopt(assemble(table, options))
