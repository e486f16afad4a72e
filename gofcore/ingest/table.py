"""The columns that were asked for, before any is interpreted, and the faults in their rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gofcore.core.errors import InputError, InvalidRowsError
from gofcore.core.records import Floats, Ints, Mask, Texts
from gofcore.ingest.options import DAY, SECONDS_IN

TEXT = np.dtypes.StringDType()
_TRUTHS = {"false": 0, "f": 0, "0": 0, "true": 1, "t": 1, "1": 1}
_CELLS_JUDGED = 200
_FEW_CODES = 4  # which are found faster by comparing whole columns
_ROWS_LISTED, _ROWS_QUOTED = 200, 5
_FIRST_ROWS, _STRIDE = 1000, 250

# Leaving out rows that are in fact censored biases the fit, so it is never offered for rows that
# may be, and refused for those that say so.
Dropping = Literal["offered", "allowed", "refused"]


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
        if len(seen) <= _FEW_CODES:
            for cell, at in seen.items():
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


def truth_of(label: str) -> int | None:
    """1 or 0, if the label is a spelling of true or false."""
    return _TRUTHS.get(label.casefold())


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


@dataclass(frozen=True)
class Fault:
    rows: Mask
    reason: str
    hint: str
    columns: tuple[Column, ...]
    dropping: Dropping
    is_gap: bool = False


def sampled_rows(start: int, stop: int) -> Ints:
    """Which of these rows are looked at in the columns that have no role."""
    later = max(start, _FIRST_ROWS)
    first = np.arange(start, min(stop, _FIRST_ROWS))
    return np.concatenate([first, np.arange(later + -later % _STRIDE, stop, _STRIDE)])


@dataclass
class Table:
    """It collects faults, so that all can be reported at once.

    `unused` has the other columns, at the `sampled_rows`. Where empty rows count as given,
    `filled` says which of the given rows are here. `gaps` describe the missing cells of each
    covariate, group or cluster.
    """

    source: str
    row_word: str
    row_numbers: Ints
    roles: dict[str, Column]
    covariates: list[Column]
    by: list[Column]
    unused: list[Column] = field(default_factory=list)
    filled: Mask | None = None
    time_is_named: bool = True
    censoring: str | None = None  # as the source itself states it
    delimiter: str = ""
    encoding_is_guessed: bool = False
    checksum: str = ""
    notes: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    gaps: dict[str, str] = field(default_factory=dict)
    date_origins: dict[str, str] = field(default_factory=dict)
    duration_units: dict[str, str] = field(default_factory=dict)
    level_codes: dict[str, dict[str, str]] = field(default_factory=dict)
    logical: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, row: int, column: Column) -> str:
        if column.shared:
            return f"{self.source}, `{column.name}`"
        return f"{self.source}, {self.row_word} {self.row_numbers[row]}, column {column.name!r}"

    def state(self, sentence: str) -> None:
        """A note that also belongs in a paper's methods."""
        self.notes.append(sentence)
        self.readings.append(sentence)

    def flag(
        self, rows: Mask, reason: str, hint: str, *columns: Column, dropping: Dropping = "offered"
    ) -> None:
        """Record a fault. A row keeps its first, since later ones tend to follow from it."""
        if rows.any() and (rows := rows & ~self.invalid()).any():
            self.faults.append(Fault(rows, reason, hint, columns, dropping))

    def flag_gaps(self, rows: Mask, reason: str, column: Column) -> None:
        """Missing cells are also counted by column, whatever else is wrong with their rows."""
        if not rows.any():
            return
        marks = sorted(set(column.take(rows).distinct()[0]) - {""})[:_ROWS_QUOTED]
        written = f" (written {', '.join(map(repr, marks))})" if marks else ""
        self.gaps[column.name] = f"{column.name!r} in {rows.sum():,} row(s){written}"
        if (rows := rows & ~self.invalid()).any():
            hint = "Give a value, or another name if that is a level." if marks else "Give a value."
            self.faults.append(Fault(rows, reason, hint, (column,), "offered", is_gap=True))

    def left_out(self) -> str:
        """One line on the invalid rows, however many they are."""
        causes = [f"{f.reason} ({f.rows.sum():,})" for f in self.faults if not f.is_gap]
        line = f"{self.invalid().sum():,} invalid row(s) were left out"
        line += f": {'; '.join(causes)}." if causes else "."
        return f"{line} Missing: {', '.join(self.gaps.values())}." if self.gaps else line

    def invalid(self) -> Mask:
        invalid = np.zeros(len(self), dtype=bool)
        for fault in self.faults:
            invalid |= fault.rows
        return invalid

    def reasons(self) -> Texts:
        """Why each invalid row is so."""
        reasons = np.empty(len(self) if self.faults else 0, dtype=object)
        for fault in self.faults:
            reasons[fault.rows] = fault.reason
        return reasons[self.invalid()] if self.faults else reasons

    def refusal(self) -> InputError:
        lines = [f"{self.source}: {self.invalid().sum():,} row(s) cannot be used."]
        gaps = [fault for fault in self.faults if fault.is_gap]
        if are_many := sum(fault.rows.sum() for fault in gaps) > _ROWS_QUOTED:
            first = min(self.row_numbers[np.argmax(fault.rows)] for fault in gaps)
            lines.append(
                f"- values are missing, first on {self.row_word} {first}: "
                f"{', '.join(self.gaps.values())}. {max((f.hint for f in gaps), key=len)}"
            )
        for fault in self.faults:
            if fault.is_gap and are_many:
                continue
            rows = np.flatnonzero(fault.rows)
            listed = [self._cite(row, fault.columns) for row in rows[:_ROWS_QUOTED]]
            if len(rows) > _ROWS_QUOTED:
                numbers = ", ".join(map(str, self.row_numbers[rows[_ROWS_QUOTED:_ROWS_LISTED]]))
                more = f" and {len(rows) - _ROWS_LISTED:,} more" if len(rows) > _ROWS_LISTED else ""
                listed.append(f"{self.row_word}s {numbers}{more}")
            lines.append(f"- {fault.reason}: {'; '.join(listed)}. {fault.hint}")
        if all(fault.dropping == "offered" for fault in self.faults):
            lines.append(
                "Mend these rows, or set `invalid_rows: drop` (--invalid-rows drop) to leave them "
                "out and have them listed."
            )
        else:
            lines.append("Mend these rows and keep them: a fit without them may be biased.")
        return InvalidRowsError("\n".join(lines))

    def _cite(self, row: int, columns: tuple[Column, ...]) -> str:
        values = ", ".join(f"{column.name} = {column.show(row)}" for column in columns)
        return f"{self.row_word} {self.row_numbers[row]}" + (f" ({values})" if values else "")
