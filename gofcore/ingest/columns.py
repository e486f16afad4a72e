"""One column as it was found, and the way to it from any array-like."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Ints, Mask, Texts
from gofcore.ingest.options import DAY, SECONDS_IN

TEXT = np.dtypes.StringDType()
_TRUTHS = {"false": 0, "f": 0, "0": 0, "true": 1, "t": 1, "1": 1}
_ARROW = ("polars", "pyarrow")
_CELLS_JUDGED = 200
_FEW_CODES = 4  # which are found faster by comparing whole columns


@dataclass(frozen=True)
class Column:
    """Cells as floats, with NaN for missing, or as text.

    With a `clock` the floats are seconds: on the local calendar since 1970 if it is "date", and
    otherwise of a duration whose own unit it names. `labels` name the values of a coded column.
    A column that holds several roles, as R's Surv does, has them as `parts`, and its `censoring`.
    """

    name: str
    cells: Texts
    categorical: bool = False
    clock: str = ""
    utc_offset: Floats | None = None
    labels: Mapping[float, str] = field(default_factory=dict)
    shared: bool = False  # one value, given in place of a column
    declared_missing: Mask | None = None  # cells with a code for missing, such as 999 or .d
    zone_is_lost: bool = False  # the cells are in UTC, but were not meant so
    parts: Mapping[str, "Column"] = field(default_factory=dict)
    censoring: str | None = None
    logical: bool = False  # the floats are 0 and 1, for false and true

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    @property
    def empty(self) -> Mask:
        return self.cells == "" if self.is_text else np.isnan(self.cells)

    @cached_property
    def plain(self) -> Floats | None:
        """The values if each cell is missing or a number with a decimal point: the fast case."""
        cells = self.cells
        if not self.is_text:
            return cells
        try:
            values = cells.astype(float)
        except ValueError:
            values = np.full(len(cells), np.nan)
            filled = (cells != "") & (cells != "NA") & (cells != ".")
            try:
                values[filled] = cells[filled].astype(float)
            except ValueError:
                return None
        return None if (np.strings.find(cells, "_") >= 0).any() else values

    def text_of(self, cell: Any) -> str:
        if self.is_text or not self.clock or not np.isfinite(cell):
            return cell_text(cell)
        if self.clock == "date":
            moment = np.datetime64(round(cell * 1000), "ms")
            return str(moment).replace("T", " ").removesuffix(".000").removesuffix(" 00:00:00")
        return f"{cell_text(cell / SECONDS_IN[self.clock])} {self.clock}"

    def show(self, row: int) -> str:
        cell = self.cells[row]
        if self.is_text:
            return repr(cell[:40])
        return self.text_of(cell) or "nan" if self.clock else f"{cell:.12g}"

    def distinct(self) -> tuple[list[str], Ints]:
        """The distinct cells as text, and each row's index among them."""
        if not self.is_text:
            values, index = np.unique(self.cells, return_inverse=True)
            return list(map(self.text_of, values)), index
        seen = {cell: at for at, cell in enumerate(dict.fromkeys(self.cells[:100].tolist()))}
        index = np.full(len(self.cells), -1)
        for cell, at in seen.items() if len(seen) <= _FEW_CODES else ():
            index[self.cells == np.array(cell, TEXT)] = at
        rest = index < 0
        cells = (self.cells if rest.all() else self.cells[rest]).tolist()
        index[rest] = [seen.setdefault(cell, len(seen)) for cell in cells]
        return list(seen), index

    def take(self, rows: Ints | Mask | slice) -> "Column":
        return replace(
            self,
            cells=self.cells[rows],
            utc_offset=None if self.utc_offset is None else self.utc_offset[rows],
            declared_missing=None if self.declared_missing is None else self.declared_missing[rows],
            parts={role: part.take(rows) for role, part in self.parts.items()},
        )

    def some_filled_cells(self) -> "Column":
        """Enough to tell what the column holds, from all along it."""
        filled = np.flatnonzero(~self.empty)
        return self.take(filled[:: 1 + len(filled) // _CELLS_JUDGED])

    def is_whole_days(self) -> bool:
        return not (self.cells[np.isfinite(self.cells)] % DAY).any()


def cell_text(value: Any) -> str:
    """A cell of mixed origin as text that reads back to the same value."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    # Escapes keep apart the labels that differ in a byte that cannot be decoded.
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    is_null = not isinstance(value, str) and text in ("None", "<NA>", "NaT", "--")
    return "" if is_null else text.strip()


def _seconds(cells: Texts) -> Floats:
    if np.datetime_data(cells.dtype)[0] in ("Y", "M", "generic"):
        cells = cells.astype(f"{cells.dtype.kind}8[s]")
    spans = cells - np.datetime64(0, "s") if cells.dtype.kind == "M" else cells
    whole = spans.astype("m8[s]")  # apart from the fraction, as nanoseconds overflow a float
    second = np.timedelta64(1, "s")
    return whole / second + (spans - whole) / second


def truth_of(label: str) -> int | None:
    """1 or 0, if the label is a spelling of true or false."""
    return _TRUTHS.get(label.casefold())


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


def shared_column(role: str, value: Any, rows: int) -> Column:
    """One number or date for all rows. Its decimal mark does not depend on the file's."""
    text = cell_text(value[()] if isinstance(value, np.ndarray) else value)
    whole, comma, fraction = text.partition(",")
    if comma and whole.lstrip("+-").isdigit() and fraction.isdigit():
        if len(fraction) == 3 and int(whole):
            raise InputError(f"{role} is {text!r}. Write it with a decimal point, or with no mark.")
        text = f"{whole}.{fraction}"
    try:
        return Column(role, np.full(rows, float(text)), shared=True)
    except ValueError:
        return Column(role, np.full(rows, text, dtype=TEXT), shared=True)
