"""The two ways to a sample: from arrays by role, and from a file or data frame."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import require_row_limit
from gofcore.core.observations import Observations
from gofcore.ingest.assemble import assemble
from gofcore.ingest.formats.files import read_file
from gofcore.ingest.formats.frames import as_column, columns_of, read_frame
from gofcore.ingest.options import ROLES, Options, explaining_unknown_keywords, split_keywords
from gofcore.ingest.parsing.spellings import normalise
from gofcore.ingest.predictions.row_order import RowLabels, row_labels
from gofcore.ingest.request import Request, names_among
from gofcore.ingest.sources import FileSource, MemorySource, unshared
from gofcore.ingest.table import Column, Table, shared_column

ARRAYS_SOURCE = "The sample"


def _is_one_value(value: Any) -> bool:
    single = (
        isinstance(value, str) or not hasattr(value, "__iter__") or getattr(value, "ndim", 1) == 0
    )
    return single and not isinstance(value, bool | np.bool_)


def _named_column(default_name: str, values: Any) -> Column:
    if hasattr(values, "__len__") and getattr(values, "ndim", None) != 0:
        require_row_limit(ARRAYS_SOURCE, len(values))
    name = getattr(values, "name", None)
    return as_column(
        name if isinstance(name, str) and name else default_name, values, ARRAYS_SOURCE
    )


def _named_columns(stem: str, values: Any) -> list[Column]:
    """A mapping, a data frame, a matrix or one array, as columns."""
    if values is None:
        return []
    if (named := values.items() if isinstance(values, Mapping) else columns_of(values)) is not None:
        return [as_column(str(name), column, ARRAYS_SOURCE) for name, column in named]
    if np.ndim(values) == 2:
        columns = np.asarray(values).T
        return [
            as_column(f"{stem}{k}", column, ARRAYS_SOURCE) for k, column in enumerate(columns, 1)
        ]
    return [_named_column(stem, values)]


def _pandas_indexes(arguments: list[Any]) -> list[Any]:
    nested = (item.values() if isinstance(item, Mapping) else [item] for item in arguments)
    return [part.index for parts in nested for part in parts if hasattr(part, "iloc")]


def _index_warning(indexes: list[Any]) -> list[str]:
    """pandas would match rows by their labels, so its users may expect that here."""
    first, *others = indexes or [None]
    if not any(not other.equals(first) and set(other) == set(first) for other in others):
        return []
    return [
        "The pandas columns hold the same index labels in different orders. Rows were matched by "
        "position, not by label: if that is wrong, join them in one data frame first."
    ]


class Sample(Observations):
    """Checked data, from array-likes by role.

    Each role, from `time` to `weight`, takes one value per row. `covariates` and `by` take a
    mapping of names to arrays, a data frame, or an array.

    Args:
        time: The time or value. Cells may read <0.5, >100, 12+ or ND.
        event: True where the event was seen.
        censored: True, or any positive code, where the row is censored.
        cause: Which of several competing events it was. Each is then tested on its own.
        entry: When the subject came under observation. Or one value for all rows.
        trunc_lower: The lower truncation limit. Or one value for all rows.
        trunc_upper: The upper truncation limit. Or one value for all rows.
        inspection: The time of a single inspection.
        lower: The event came after this time.
        upper: The event came by this time.
        detection_limit: The limit for cells such as ND. Or one value for all rows.
        origin: The date from which times and limits are counted. Or one value for all rows.
        count: The number of subjects that the row stands for.
        cluster: A label shared by rows that may depend on each other.
        weight: The sampling weight.
        covariates: Fit and test a regression on these.
        categorical: The names of covariates whose numbers are labels.
        by: Test each group on its own.
        event_value: The code of an event, or a list of such codes.
        no_event: With `cause`, the code of a censored row, or a list of such codes.
        censoring: What a row that is no event says: "right" (default), or "left" for non-detects.
        unit: Of times from dates: seconds, minutes, hours, days (default), weeks, months or years.
        date_format: Such as "%d/%m/%Y", or just "dmy" or "mdy". Detected by default.
        shift: A number, or "min", to subtract from all times.
        resolution: The unit to which times were rounded.
        rounding: How: "nearest" (default), "down", "up", "difference" or "none". Whole dates get
            "difference" where it matters.
        window_edges: A window covers its end units "whole" (default), or to their "middle".
        invalid_rows: "error" refuses them; "drop" leaves them out and lists them.
        missing_limits: An empty truncation limit or declared missing end: "error" or "open".
        decimal: The decimal mark in text, "." or ",". Detected by default.

    >>> Sample(time=[3.1, 4.5, 2.2], event=[1, 0, 1])
    <Sample: right-censored, n = 3: 2 events, 1 censored>
    """

    row_labels: RowLabels
    _source: FileSource | MemorySource | None = None
    _options: Options

    @explaining_unknown_keywords(from_file=False)
    def __init__(
        self,
        *,
        time: Any = None,
        event: Any = None,
        censored: Any = None,
        cause: Any = None,
        entry: Any = None,
        trunc_lower: Any = None,
        trunc_upper: Any = None,
        inspection: Any = None,
        lower: Any = None,
        upper: Any = None,
        detection_limit: Any = None,
        origin: Any = None,
        count: Any = None,
        cluster: Any = None,
        weight: Any = None,
        covariates: Any = None,
        categorical: str | Sequence[str] | None = None,
        by: Any = None,
        event_value: Any = None,
        no_event: Any = None,
        censoring: str | None = None,
        unit: str | None = None,
        date_format: str | None = None,
        shift: float | str | None = None,
        resolution: float | None = None,
        rounding: str | None = None,
        window_edges: str | None = None,
        invalid_rows: str = "error",
        missing_limits: str = "error",
        decimal: str | None = None,
    ) -> None:
        arrays, options = split_keywords(locals() | {"covariates": None, "by": None})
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
        table = Table(ARRAYS_SOURCE, "row", numbers, roles, *extras)
        indexes = _pandas_indexes([*arrays.values(), covariates, by])
        table.warnings += _index_warning(indexes)
        self._read(table, options, indexes[0] if indexes else None, MemorySource(unshared(table)))

    def _read(
        self, table: Table, options: Options, index: Any, source: FileSource | MemorySource
    ) -> "Sample":
        vars(self).update(vars(assemble(table, options)), row_labels=row_labels(table, index))
        vars(self).update(_source=source if self.levels else None, _options=options)
        return self

    def read_again(self, covariates: Sequence[str]) -> Observations:
        if self._source is None:
            return super().read_again(covariates)
        declared = names_among(self._options.categorical or (), list(self.levels))
        is_categorical = replace(self._options, categorical=declared).is_categorical
        categorical = tuple(filter(is_categorical, covariates))
        options = replace(self._options, covariates=tuple(covariates), categorical=categorical)
        table = self._source.table(covariates, options)
        omitted = set(map(normalise, self.levels)) - set(map(normalise, covariates))
        roles = [name for name, role in ROLES.items() if role.by_name and name in omitted]
        if roles and not table.time_is_named:
            raise InputError(
                f"{self.source}: a model's `covariates` leave out {roles[0]!r}, which would then "
                "take the role of that name. Name the `time` column and the other roles."
            )
        return Sample.__new__(Sample)._read(table, options, self.row_labels.index, self._source)


@explaining_unknown_keywords(from_file=True)
def read_sample(
    source: Any,
    *,
    time: str | int | None = None,
    event: str | int | None = None,
    censored: str | int | None = None,
    cause: str | int | None = None,
    entry: Any = None,
    trunc_lower: Any = None,
    trunc_upper: Any = None,
    inspection: str | int | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    detection_limit: Any = None,
    origin: Any = None,
    count: str | int | None = None,
    cluster: str | int | None = None,
    weight: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    event_value: Any = None,
    no_event: Any = None,
    censoring: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
    shift: float | str | None = None,
    resolution: float | None = None,
    rounding: str | None = None,
    window_edges: str | None = None,
    invalid_rows: str = "error",
    missing_limits: str = "error",
    decimal: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Sample:
    """Read a text table, a workbook, a data frame, or an R, Stata, SAS, SPSS or Parquet file.

    Each role, from `time` to `weight`, names a column, and `covariates` and `by` one or several.
    Unless a time column is named, the columns that bear the roles' names are used.

    Args:
        source: A file's path, or a table of pandas, Polars or Arrow.
        time: The time or value. Cells may read <0.5, >100, 12+ or ND.
        event: True where the event was seen.
        censored: True, or any positive code, where the row is censored.
        cause: Which of several competing events it was. Each is then tested on its own.
        entry: When the subject came under observation. Or one value for all rows.
        trunc_lower: The lower truncation limit. Or one value for all rows.
        trunc_upper: The upper truncation limit. Or one value for all rows.
        inspection: The time of a single inspection.
        lower: The event came after this time.
        upper: The event came by this time.
        detection_limit: The limit for cells such as ND. Or one value for all rows.
        origin: The date from which times and limits are counted. Or one value for all rows.
        count: The number of subjects that the row stands for.
        cluster: A label shared by rows that may depend on each other.
        weight: The sampling weight.
        covariates: Fit and test a regression on these.
        categorical: The names of covariates whose numbers are labels.
        by: Test each group on its own.
        event_value: The code of an event, or a list of such codes.
        no_event: With `cause`, the code of a censored row, or a list of such codes.
        censoring: What a row that is no event says: "right" (default), or "left" for non-detects.
        unit: Of times from dates: seconds, minutes, hours, days (default), weeks, months or years.
        date_format: Such as "%d/%m/%Y", or just "dmy" or "mdy". Detected by default.
        shift: A number, or "min", to subtract from all times.
        resolution: The unit to which times were rounded.
        rounding: How: "nearest" (default), "down", "up", "difference" or "none". Whole dates get
            "difference" where it matters.
        window_edges: A window covers its end units "whole" (default), or to their "middle".
        invalid_rows: "error" refuses them; "drop" leaves them out and lists them.
        missing_limits: An empty truncation limit or declared missing end: "error" or "open".
        decimal: The decimal mark in text, "." or ",". Detected by default.
        sheet: The worksheet, or the table or R object of a file that holds several.
        delimiter: One character, "tab" or "whitespace". Detected by default.
        encoding: Such as "cp1250". Detected by default.
    """
    roles, options = split_keywords(locals())
    for role, name in roles.items():
        if not (_is_one_value(name) if ROLES[role].shareable else isinstance(name, str | int)):
            raise InputError(f"{role} must be the name of a column. To pass arrays, use Sample.")
    request = Request(
        roles, tuple(options.covariates or ()), tuple(options.by or ()), bool(options.date_format)
    )
    kept: FileSource | MemorySource
    if isinstance(source, str | os.PathLike):
        table, index = read_file(Path(source), request, options), None
        kept = FileSource(Path(source).absolute(), request, table.source, table.checksum)
    elif (columns := columns_of(source)) is not None:
        table = read_frame(columns, request, "The data frame")
        index = source.index if hasattr(source, "iloc") else None
        kept = MemorySource(unshared(table), tuple(name for name, _ in columns))
    else:
        raise InputError(
            "Give a file's path or a pandas DataFrame, or a table of Polars or Arrow, not a "
            f"{type(source).__name__}."
        )
    return Sample.__new__(Sample)._read(table, options, index, kept)
