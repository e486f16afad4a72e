"""Text cells to numbers, with decimal commas, missing marks and dates told apart."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask
from gofcore.ingest.columns import Column
from gofcore.ingest.options import Options
from gofcore.ingest.parsing.dates import is_date, is_part_of_a_date
from gofcore.ingest.parsing.spellings import (
    EITHER_WAY,
    MISSING,
    hints_at_censoring,
    normalise,
    regex,
)
from gofcore.ingest.table import Table

_PLAIN = regex(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_DECIMAL = {
    mark: regex(rf"[-+−]?[\d{_OTHER_MARK[mark]} ]*\{mark}\d+([eE][-+]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: regex(rf"[-+]?[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '\xa0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark in ".,"
}
_CELLS_JUDGED, _FIRST_CELLS = 5000, 500
# Full-width forms, the true minus sign and the sign for infinity.
_TYPOGRAPHY = {0xFEE0 + code: chr(code) for code in range(33, 127)} | {0x2212: "-", 0x221E: "inf"}


def number_in(cell: str, mark: str, is_sure_of_mark: bool) -> float | None:
    """NaN if the cell is missing, and None if it is no number with this decimal mark."""
    if cell.casefold() in MISSING:
        return np.nan
    cell = cell.translate(_TYPOGRAPHY)
    other = _OTHER_MARK[mark]
    if _GROUPED[mark].fullmatch(cell) and (is_sure_of_mark or not EITHER_WAY.fullmatch(cell)):
        cell = re.sub(rf"[{other} '\xa0\u202f]", "", cell)
    if other in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


class NumberReader:
    """Reads a table's numeric columns with one decimal mark, settled from all of them."""

    def __init__(self, table: Table, columns: Sequence[Column], options: Options) -> None:
        self.table = table
        self.told = options.decimal is not None
        labels = set(map(normalise, options.categorical or ()))
        columns = [*columns, *(c for c in table.covariates if normalise(c.name) not in labels)]
        self.mark = options.decimal or self._settle([c for c in columns if c.is_text])

    def _settle(self, columns: Sequence[Column]) -> str:
        """The mark of most cells that can be read in one way only."""
        # Semicolons come with decimal commas, so there a point may mark thousands.
        usual = "," if self.table.delimiter == ";" else "."
        if usual == "." and all(column.plain is not None for column in columns):
            return "."
        votes, doubt = {".": 0, ",": 0}, None
        for column, mark in itertools.product(columns, votes):
            rows = np.flatnonzero(np.strings.find(column.cells, mark) >= 0)
            trusted = mark == usual or (mark == "." and not np.strings.isdigit(column.cells).any())
            for row in rows[:: 1 + len(rows) // _CELLS_JUDGED]:
                if trusted or not EITHER_WAY.fullmatch(column.cells[row]):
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

    def _warn_of_thousands(self, column: Column) -> None:
        """947 beside 1.310, with no other kind of number in sight."""
        cells = column.cells[:_FIRST_CELLS].tolist()
        if any("." in cell and not EITHER_WAY.fullmatch(cell) for cell in cells):
            return
        pointed = [float(cell) for cell in cells if "." in cell]
        whole = [float(cell) for cell in cells if cell.isdecimal()]
        if pointed and 10 * len(whole) > len(cells) and max(pointed) < np.median(whole) < 1000:
            self.table.warnings.append(
                f"The points in {column.name!r} were read as decimal marks, but may mark "
                f"thousands, as in {max(pointed):.3f}. Say which mark is the decimal one with "
                "`decimal` (--decimal): '.' or ','."
            )

    def parse(self, column: Column) -> tuple[Floats, Mask]:
        """The values, NaN where missing or unreadable, and which cells are unreadable."""
        cells, unreadable = column.cells, np.zeros(len(column.cells), dtype=bool)
        if column.plain is not None and (self.mark == "." or not column.is_text):
            return column.plain, unreadable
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
        readings = {text: number_in(text, self.mark, self.told) for text in set(texts)}
        values[odd] = np.array([readings[text] for text in texts], dtype=float)
        unreadable[odd] = [readings[text] is None for text in texts]
        return values, unreadable

    def read(self, column: Column, cure: str = "", is_time: bool = False) -> Floats:
        """The values, after flagging the rows that hold text."""
        if column.clock:
            raise InputError(
                f"{self.table.source}, column {column.name!r} holds dates or durations, where "
                "plain numbers are needed. Check which column plays which role."
            )
        values, unreadable = self.parse(column)
        if column.is_text and self.mark == "." and not self.told:
            self._warn_of_thousands(column)
        if not unreadable.any():
            return values
        rows = np.flatnonzero(unreadable)
        if column.shared:
            raise InputError(
                f"{self.table.where(0, column)}: {column.show(0)} is no number or date."
            )
        mostly_text = 2 * len(rows) > np.isfinite(values).sum()
        for row in rows[:_CELLS_JUDGED]:
            cell = column.cells[row]
            if mostly_text and (is_date(cell) or is_part_of_a_date(cell)):
                raise InputError(
                    f"{self.table.where(row, column)} ({column.show(row)}) looks like a date or a "
                    "clock time. Give durations as plain numbers; or, for times and limits, give "
                    "`origin` (--origin), with `date_format` if the dates are not whole."
                )
            if EITHER_WAY.fullmatch(cell):
                raise self._ambiguous(row, column)
        texts, index = column.take(rows).distinct()
        censored = np.zeros_like(unreadable)
        censored[rows] = np.array(list(map(hints_at_censoring, texts)))[index]
        self.table.flag(
            censored,
            f"{column.name!r} looks censored, in a form that cannot be read here",
            "Write <5 for a value below 5 and >12 or 12+ for one above 12, with no unit; for a "
            "range, give its ends as `lower` and `upper`."
            if is_time
            else cure or "Only times can be censored, so give a plain number.",
            column,
            dropping="refused" if is_time else "allowed",
        )
        cure = cure or "Write a plain number with no unit."
        self.table.flag(unreadable, f"{column.name!r} holds text, not a number", cure, column)
        return values
