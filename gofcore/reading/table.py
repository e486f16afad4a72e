"""The columns that were asked for, before any is interpreted, and the faults in their rows."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gofcore.errors import InputError, InvalidRowsError
from gofcore.reading.columns import Column
from gofcore.records import Ints, Mask, Texts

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


def sampled_rows(start: int, stop: int) -> Ints:
    """Which of these rows are looked at in the columns that have no role."""
    later = max(start, _FIRST_ROWS)
    first = np.arange(start, min(stop, _FIRST_ROWS))
    return np.concatenate([first, np.arange(later + -later % _STRIDE, stop, _STRIDE)])


@dataclass
class Table:
    """It collects faults, so that all can be reported at once.

    `unused` has the other columns, at the `sampled_rows`. Where empty rows count as given,
    `filled` says which of the given rows are here.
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
        for fault in self.faults:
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
