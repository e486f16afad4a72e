"""Tables that are stored by column: data frames, Parquet, and those of the other binary formats."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import require_row_limit
from gofcore.core.records import Floats, Ints, Mask, Texts
from gofcore.ingest.request import Request
from gofcore.ingest.table import TEXT, Column, Table, cell_text, sampled_rows

_ARROW = ("polars", "pyarrow")


def _seconds(cells: Texts) -> Floats:
    if np.datetime_data(cells.dtype)[0] in ("Y", "M", "generic"):
        cells = cells.astype(f"{cells.dtype.kind}8[s]")
    spans = cells - np.datetime64(0, "s") if cells.dtype.kind == "M" else cells
    whole = spans.astype("m8[s]")  # apart from the fraction, as nanoseconds overflow a float
    second = np.timedelta64(1, "s")
    return whole / second + (spans - whole) / second


def _library(value: Any) -> str:
    """Found with no import, as Polars need not be installed."""
    return next(
        (name for kind in type(value).__mro__ if (name := kind.__module__.split(".")[0]) in _ARROW),
        "",
    )


def columns_of(frame: Any) -> list[tuple[str, Any]] | None:
    """The names and columns of a table of pandas, Polars or Arrow. None for anything else."""
    library = _library(frame)
    if library == "polars" and hasattr(frame, "collect"):
        frame = frame.collect()
    if library == "polars" and hasattr(frame, "get_columns"):
        return [(series.name, series) for series in frame.get_columns()]
    if library == "pyarrow" and hasattr(frame, "column_names"):
        return list(zip(frame.column_names, frame.columns, strict=True))
    if hasattr(frame, "columns") and hasattr(frame, "items"):
        return [(str(name), series) for name, series in frame.items()]
    return None


def from_arrow(values: Any) -> Any:
    """A column of Polars or Arrow as one of pandas, with its type. Any other stays as it is."""
    if _library(values) == "polars" and hasattr(values, "dtype"):
        if str(values.dtype) in ("Object", "Int128", "UInt128"):  # which Arrow lacks
            return np.fromiter(values, object)
        values = values.to_arrow()
    if _library(values) != "pyarrow" or not hasattr(values, "null_count"):
        return values
    if is_coded := hasattr(values.type, "index_type"):
        values = values.cast(values.type.value_type)
    if values.type.num_fields:  # lists or records, which are no column
        return np.empty((len(values), 0))
    series = values.to_pandas(date_as_object=False, integer_object_nulls=True)
    return series.astype("category") if is_coded else series


def as_column(name: str, values: Any, source: str) -> Column:
    """Any one-dimensional array-like as a column."""
    values = from_arrow(values)
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        zoned = getattr(values, "dt", values)
        local = _seconds(np.asarray(zoned.tz_localize(None)))
        utc = _seconds(np.asarray(zoned.tz_convert(None)))
        return Column(name, local, clock="date", utc_offset=np.round(local - utc))
    if str(dtype).startswith("period["):
        values = getattr(values, "dt", values).to_timestamp()
    categorical = str(dtype) == "category"
    try:
        cells = np.asarray(values)
        if np.ma.is_masked(values):
            cells = np.where(values.mask, np.array(None), cells.astype(object))
    except ValueError:
        cells = np.empty(())
    if cells.ndim != 1:
        raise InputError(f"{source}: {name!r} must be one column of values, with one per row.")
    kind = cells.dtype.kind
    if kind in "mM":
        return Column(name, _seconds(cells), categorical, "date" if kind == "M" else "days")
    if kind in "biuf":
        floats = cells.astype(float)
        # Long identifiers would merge as floats.
        if kind in "bf" or np.abs(floats).max(initial=0) < 2**53:
            return Column(name, floats, categorical, logical=kind == "b")
    return Column(name, np.array(list(map(cell_text, cells.tolist())), dtype=TEXT), categorical)


@dataclass(frozen=True)
class Frame:
    """`column` converts one column at the given rows, so that no other can get in its way."""

    header: Sequence[str]
    n_rows: int
    column: Callable[[int, Ints | slice], Column]

    def readable(self, indices: Sequence[int], rows: Ints) -> Iterator[Column]:
        for index in indices:
            try:
                yield self.column(index, rows)
            except Exception:  # whatever its library raises, a column with no role does not matter
                continue


def choose_sheet(
    headers: Mapping[str, Sequence[str]], request: Request, source: str, sheet: str | None
) -> str:
    """The named table of a file, or the only one that has the wanted columns."""
    if not headers:
        raise InputError(f"{source} holds no table. It needs a header and one row per subject.")
    if sheet is not None:
        if sheet not in headers:
            raise InputError(
                f"{source} has no sheet {sheet!r} with data. It has: {', '.join(headers)}."
            )
        return sheet
    fitting = [name for name, header in headers.items() if request.is_met_by(header)]
    if len(fitting) > 1:
        raise InputError(
            f"{source} has several tables with these columns: {', '.join(fitting)}. Choose one "
            "with `sheet` (--sheet)."
        )
    return fitting[0] if fitting else max(headers, key=lambda name: request.matches(headers[name]))


def without_declared_missing(
    column: Column, values: Sequence[Any], ranges: Sequence[tuple[Any, Any]]
) -> Column:
    """SPSS lets a study declare codes, such as 999, to be missing."""
    cells = column.cells
    declared = np.zeros(len(cells), dtype=bool)
    for least, most in [*ranges, *((value, value) for value in values)]:
        declared |= (cells >= least) & (cells <= most)
    return with_missing(column, declared)


def with_missing(column: Column, declared: Mask) -> Column:
    if not declared.any():
        return column
    cells = column.cells.copy()
    cells[declared] = "" if column.is_text else np.nan
    if column.declared_missing is not None:
        declared = declared | column.declared_missing
    return replace(column, cells=cells, declared_missing=declared)


def with_labels(column: Column, labels: Mapping[float, str]) -> Column:
    """A column whose every value has a label is a factor."""
    coded = bool(labels) and bool(np.isin(column.cells[~column.empty], list(labels)).all())
    return replace(column, labels=labels, categorical=coded)


def _filled_rows(frame: Frame, columns: Mapping[int, Column], unused: Sequence[int]) -> Mask:
    filled = np.any([~column.empty for column in columns.values()], axis=0)
    if any(c.declared_missing is not None or c.parts for c in columns.values()):
        return np.ones_like(filled)
    if len(maybe_empty := np.flatnonzero(~filled)):
        others = [~column.empty for column in frame.readable(unused, maybe_empty)]
        filled[maybe_empty] = len(others) < len(unused) or np.any(others, axis=0)
    return filled


def read_columns(frame: Frame, request: Request, source: str) -> Table:
    require_row_limit(source, frame.n_rows)
    selection = request.locate(frame.header, source)
    columns = {index: frame.column(index, slice(None)) for index in selection.indices}
    filled = _filled_rows(frame, columns, selection.unused)
    places = np.flatnonzero(filled)
    if len(places) < frame.n_rows:
        columns = {index: column.take(places) for index, column in columns.items()}
    table = selection.table(source, "row", places + 1, columns.__getitem__)
    table.unused = list(frame.readable(selection.unused, places[sampled_rows(0, len(places))]))
    table.filled = filled
    if len(places) < frame.n_rows:
        table.notes.append(f"Skipped {frame.n_rows - len(places):,} empty row(s).")
    return table


def read_frame(columns: Sequence[tuple[str, Any]], request: Request, source: str) -> Table:
    def column(index: int, rows: Ints | slice) -> Column:
        name, values = columns[index]
        if not isinstance(rows, slice):
            values = values.gather(rows) if hasattr(values, "gather") else values.take(rows)
        return as_column(name, values, source)

    header, n_rows = [name for name, _ in columns], len(columns[0][1]) if columns else 0
    return read_columns(Frame(header, n_rows, column), request, source)


def read_parquet(content: bytes, request: Request, source: str) -> Table:
    import pyarrow.parquet  # slow to import

    def column(index: int, rows: Ints | slice) -> Column:
        name = header[index]
        values = file.read([name], use_threads=False).column(0)
        values = values if isinstance(rows, slice) else values.take(rows)
        if pyarrow.types.is_float32(values.type):  # 0.1 is meant, not 0.10000000149
            values = values.cast(pyarrow.string()).cast(pyarrow.float64())
        return as_column(name, values, source)

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        header = file.schema_arrow.names
        return read_columns(Frame(header, file.metadata.num_rows, column), request, source)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{source} cannot be read as a Parquet file ({error}). Save it again, or as CSV."
        ) from None
    finally:
        pyarrow.default_memory_pool().release_unused()  # or it keeps all that decoding took
