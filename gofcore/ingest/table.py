"""The columns that were asked for, before any is interpreted, and the faults in their rows."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gofcore.core.errors import InputError, InvalidRowsError
from gofcore.core.records import Ints, Mask, Texts
from gofcore.ingest.columns import Column

_ROWS_LISTED, _ROWS_QUOTED = 200, 5
_FIRST_ROWS, _STRIDE = 1000, 250

# Leaving out rows that are in fact censored biases the fit, so it is never offered for rows that
# may be, and refused for those that say so.
Dropping = Literal["offered", "allowed", "refused"]


@dataclass(frozen=True)
class Fault:
    rows: Mask
    reason: str
    cure: str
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
        self, rows: Mask, reason: str, cure: str, *columns: Column, dropping: Dropping = "offered"
    ) -> None:
        """Record a fault. A row keeps its first, since later ones tend to follow from it."""
        if rows.any() and (rows := rows & ~self.invalid()).any():
            self.faults.append(Fault(rows, reason, cure, columns, dropping))

    def flag_gaps(self, rows: Mask, reason: str, column: Column) -> None:
        """Missing cells are also counted by column, whatever else is wrong with their rows."""
        if not rows.any():
            return
        marks = sorted(set(column.take(rows).distinct()[0]) - {""})[:_ROWS_QUOTED]
        written = f" (written {', '.join(map(repr, marks))})" if marks else ""
        self.gaps[column.name] = f"{column.name!r} in {rows.sum():,} row(s){written}"
        if (rows := rows & ~self.invalid()).any():
            cure = "Give a value" + ", or another name if that is a level" * bool(marks) + "."
            self.faults.append(Fault(rows, reason, cure, (column,), "offered", is_gap=True))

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
                f"{', '.join(self.gaps.values())}. {max((f.cure for f in gaps), key=len)}"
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
            lines.append(f"- {fault.reason}: {'; '.join(listed)}. {fault.cure}")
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
