"""Text cells to numbers, with decimal commas, missing marks and dates told apart."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from gofcore.errors import InputError
from gofcore.reading.table import Column, Table, dates_error
from gofcore.records import Floats, Mask

MISSING = frozenset({"", ".", "na", "nan", "n/a", "#n/a", "null", "none", "<na>"})
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{2,4}}([ T].*)?|\d{{4}}[-/]\d\d?([-/]\d)?|\d\d?/\d\d?/\d"
    rf"|(\d\d?[-. ]*)?{_MONTH}[-, ]*\d[\d, ]*|\d+:\d\d(:[\d.]+)?( ?[ap]m)?"
    r"|-?\d+ (days?|hours|minutes|\w*seconds)\b.*",
    re.I,
)
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
# 1,234 or 1.234: a decimal, or a whole number with its thousands marked?
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = {
    mark: re.compile(rf"[-+−]?[\d{_OTHER_MARK[mark]} ]*\{mark}\d+([eE][-+]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '\xa0\u202f]\d{{3}})+(\{mark}\d*)?"
    )
    for mark in ".,"
}
_CELLS_JUDGED = 5000
# Full-width forms, the true minus sign and the sign for infinity.
_TYPOGRAPHY = {0xFEE0 + code: chr(code) for code in range(33, 127)} | {0x2212: "-", 0x221E: "inf"}


class NumberReader:
    """Reads a table's numeric columns with one decimal mark, settled from all of them."""

    def __init__(self, table: Table, columns: Sequence[Column], decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        self.table = table
        self.told = decimal is not None
        self.mark = decimal or self._settle([column for column in columns if column.is_text])

    def _settle(self, columns: Sequence[Column]) -> str:
        """The mark of most cells that can be read in one way only."""
        votes, doubt = {".": 0, ",": 0}, None
        for column, mark in itertools.product(columns, votes):
            rows = np.flatnonzero(np.strings.find(column.cells, mark) >= 0)
            # Semicolons come with decimal commas, so there a point may mark thousands.
            usual = "," if self.table.delimiter == ";" else "."
            trusted = mark == usual or (mark == "." and not np.strings.isdigit(column.cells).any())
            for row in rows[:: 1 + len(rows) // _CELLS_JUDGED]:
                if trusted or not _EITHER_WAY.fullmatch(column.cells[row]):
                    votes[mark] += bool(_DECIMAL[mark].fullmatch(column.cells[row]))
                else:
                    doubt = doubt or (row, column)
        if doubt and not any(votes.values()):
            raise self._ambiguous(*doubt)
        return "," if votes[","] > votes["."] else "."

    def _ambiguous(self, row: int, column: Column) -> InputError:
        return InputError(
            f"{self.table.where(row, column)}: {column.show(row)} may be a decimal number, or a "
            "whole number with a thousands separator. Say which mark is the decimal one with "
            "`decimal` (--decimal): '.' or ','."
        )

    def _value(self, cell: str) -> float | None:
        if cell.casefold() in MISSING:
            return np.nan
        cell = cell.translate(_TYPOGRAPHY)
        other = _OTHER_MARK[self.mark]
        if _GROUPED[self.mark].fullmatch(cell) and (self.told or not _EITHER_WAY.fullmatch(cell)):
            cell = re.sub(rf"[{other} '\xa0\u202f]", "", cell)
        if other in cell:
            return None
        cell = cell.replace(",", ".")
        return float(cell) if _PLAIN.fullmatch(cell) else None

    def parse(self, column: Column) -> tuple[Floats, Mask]:
        """The values, NaN where missing or unreadable, and which cells are unreadable."""
        cells, unreadable = column.cells, np.zeros(len(column.cells), dtype=bool)
        if not column.is_text:
            return cells, unreadable
        values = np.full(len(cells), np.nan)
        odd = (np.strings.find(cells, _OTHER_MARK[self.mark]) >= 0) | (
            np.strings.find(cells, "_") >= 0
        )
        odd |= (cells == "") | (cells == "NA") | (cells == ".")
        plain = cells[~odd] if self.mark == "." else np.strings.replace(cells[~odd], ",", ".")
        try:
            values[~odd] = plain.astype(float)
        except ValueError:
            odd[:] = True
        texts = cells[odd].tolist()
        readings = {text: self._value(text) for text in set(texts)}
        values[odd] = np.array([readings[text] for text in texts], dtype=float)
        unreadable[odd] = [readings[text] is None for text in texts]
        return values, unreadable

    def read(self, column: Column, cure: str = "") -> Floats:
        """The values, after flagging the rows that hold text."""
        values, unreadable = self.parse(column)
        rows = np.flatnonzero(unreadable)
        for row in rows[:_CELLS_JUDGED]:
            cell = column.cells[row]
            if _DATE.fullmatch(cell) and 2 * len(rows) > np.isfinite(values).sum():
                raise dates_error(f"{self.table.where(row, column)} ({column.show(row)})")
            if _EITHER_WAY.fullmatch(cell):
                raise self._ambiguous(row, column)
        cure = cure or (
            "Write a plain number with no unit. For a value such as '<5' or '12+', use the "
            "`lower` and `upper` columns, or `event`."
        )
        self.table.flag(unreadable, f"{column.name!r} holds text, not a number", cure, column)
        return values
