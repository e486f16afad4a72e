"""Columns as they were found, before any is interpreted, and the faults found in their rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gofcore.errors import InputError, InvalidRowsError
from gofcore.records import Ints, Mask, Texts

TEXT = np.dtypes.StringDType()
_ROWS_LISTED, _ROWS_QUOTED = 200, 5


@dataclass(frozen=True)
class Column:
    """Cells as floats, with NaN for missing, or as text."""

    name: str
    cells: Texts
    categorical: bool = False

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    def show(self, row: int) -> str:
        cell = self.cells[row]
        return repr(cell[:40]) if self.is_text else f"{cell:.12g}"


@dataclass(frozen=True)
class Fault:
    rows: Mask
    reason: str
    cure: str
    columns: tuple[Column, ...] = ()


@dataclass
class Table:
    """The columns that were asked for. It collects faults, so all can be reported at once."""

    source: str
    row_word: str
    row_numbers: Ints
    roles: dict[str, Column]
    covariates: list[Column]
    by: list[Column]
    # Where empty rows count as given: which of the given rows these are.
    filled: Mask | None = None
    delimiter: str = ""
    checksum: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def where(self, row: int, column: Column) -> str:
        return f"{self.source}, {self.row_word} {self.row_numbers[row]}, column {column.name!r}"

    def flag(self, rows: Mask, reason: str, cure: str, *columns: Column) -> None:
        """Record a fault. A row keeps its first, since later ones tend to follow from it."""
        if rows.any() and (rows := rows & ~self.invalid()).any():
            self.faults.append(Fault(rows, reason, cure, columns))

    def invalid(self) -> Mask:
        invalid = np.zeros(len(self.row_numbers), dtype=bool)
        for fault in self.faults:
            invalid |= fault.rows
        return invalid

    def reasons(self) -> Texts:
        """Why each invalid row is so."""
        reasons = np.empty(len(self.row_numbers), dtype=object)
        for fault in self.faults:
            reasons[fault.rows] = fault.reason
        return reasons[self.invalid()]

    def refusal(self) -> InputError:
        lines = [f"{self.source}: {self.invalid().sum():,} row(s) cannot be used."]
        for fault in self.faults:
            rows = np.flatnonzero(fault.rows)
            listed = [self._cite(row, fault.columns) for row in rows[:_ROWS_QUOTED]]
            if len(rows) > _ROWS_QUOTED:
                numbers = ", ".join(map(str, self.row_numbers[rows[_ROWS_QUOTED:_ROWS_LISTED]]))
                more = f" and {len(rows) - _ROWS_LISTED:,} more" if len(rows) > _ROWS_LISTED else ""
                listed.append(f"{self.row_word}s {numbers}{more}")
            lines.append(f"- {fault.reason}: {'; '.join(listed)}. {fault.cure}")
        lines.append(
            "Mend these rows, or set `invalid_rows: drop` (--invalid-rows drop) to leave them "
            "out and have them listed."
        )
        return InvalidRowsError("\n".join(lines))

    def _cite(self, row: int, columns: tuple[Column, ...]) -> str:
        values = ", ".join(f"{column.name} = {column.show(row)}" for column in columns)
        return f"{self.row_word} {self.row_numbers[row]}" + (f" ({values})" if values else "")


def dates_error(where: str) -> InputError:
    return InputError(
        f"{where} holds dates or clock times, but gofcore needs durations as plain numbers. "
        "Subtract each subject's origin (birth, diagnosis, installation) and give the result in "
        "one unit, such as days."
    )


def cell_text(value: Any) -> str:
    """A cell of mixed origin as text that reads back to the same value."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    is_null = not isinstance(value, str) and text in ("None", "<NA>", "NaT", "--")
    return "" if is_null else text.strip()


def as_column(name: str, values: Any, source: str) -> Column:
    """Any one-dimensional array-like as a column."""
    categorical = str(getattr(values, "dtype", "")) == "category"
    try:
        cells = np.asarray(values)
        if np.ma.is_masked(values):
            cells = np.where(values.mask, np.array(None), cells.astype(object))
    except ValueError:
        cells = np.empty(())
    if cells.ndim != 1:
        raise InputError(f"{source}: {name!r} must be one column of values, with one per row.")
    if cells.dtype.kind in "mM":
        return Column(name, np.array(list(map(cell_text, cells)), dtype=TEXT), categorical)
    # Long identifiers would merge as floats.
    too_long = cells.dtype.kind in "iu" and np.abs(cells.astype(float)).max(initial=0) >= 2**53
    if cells.dtype.kind in "biuf" and not too_long:
        return Column(name, cells.astype(float), categorical)
    return Column(name, np.array(list(map(cell_text, cells.tolist())), dtype=TEXT), categorical)
