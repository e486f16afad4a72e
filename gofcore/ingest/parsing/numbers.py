"""Text cells to numbers: the censoring marks beside them (<0.5, >100, 12+, 0.5 U, ND), decimal
commas and marks for missing."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask
from gofcore.ingest.options import Options
from gofcore.ingest.parsing.dates import is_date, is_duration, is_part_of_a_date
from gofcore.ingest.parsing.spellings import (
    EITHER_WAY,
    MISSING,
    NUMBER_LIKE,
    OPEN_ENDS,
    hints_at_censoring,
    is_non_detect,
    squeezed,
)
from gofcore.ingest.table import TEXT, Column, Table

_SIGNS = {
    "≤": r"<=|=<|[≤≦⩽]|at most|up to",
    "≥": r">=|=>|[≥≧⩾]|at least",
    "<": r"<|&lt;|less than|below|under|before|lt",
    ">": r">|&gt;|(?:more|greater) than|above|over|after|gt",
    "=": r"=",
}
_BEFORE = [(sign, re.compile(rf"(?:{forms})\s*(.+)", re.I)) for sign, forms in _SIGNS.items()]
# U and J are laboratories' qualifiers: not detected, and detected but estimated.
_AFTER = [
    (sign, re.compile(rf"(.*\d)\s*(?:{form})"))
    for sign, form in (("+", r"\+"), ("≤", r"UJ?|\(?ND\)?"), ("=", "J"))
]
_WORD_AND_LIMIT = re.compile(r"(\D+?)[\s(\[]*[<≤=@]?\s*([\d.,]+(?:[eE][-+]?\d+)?)\s*[)\]]?")
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_DECIMAL = {
    mark: re.compile(rf"[-+−]?[\d{_OTHER_MARK[mark]} ]*\{mark}\d+([eE][-+]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '\xa0\u202f]\d{{3}})+(\{mark}\d*)?"
    )
    for mark in ".,"
}
_DECIMAL_HINT = "Say which mark is the decimal one with `decimal` (--decimal): '.' or ','."
_CELLS_JUDGED, _FIRST_CELLS = 5000, 500
# Full-width forms, the true minus sign and the sign for infinity.
_TYPOGRAPHY = {0xFEE0 + code: chr(code) for code in range(33, 127)} | {0x2212: "-", 0x221E: "inf"}


@dataclass(frozen=True)
class Marks:
    """`wordy` cells are below a limit that they do not give. `turned` cells are < or ≥, which
    put the value itself on the other side than an interval (low, high] does. `plus` cells are like
    12+, which is "12 or more" of a count, and "after 12" of a time."""

    below: Mask
    above: Mask
    wordy: Mask
    turned: Mask
    plus: Mask

    @property
    def at_least(self) -> Mask:
        return self.plus | (self.above & self.turned)

    @property
    def less_than(self) -> Mask:
        return self.below & self.turned


def _is_value(text: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(text)) or is_date(text) or is_duration(text)


def split_mark(cell: str) -> tuple[str, str]:
    """The sign, which is ND for a word, and the rest. Text that is not understood stays whole.

    >>> [split_mark(cell) for cell in ("≤ 0,5", "12+", "n.d.", "ND (<2)", "12+3")]
    [('≤', '0,5'), ('+', '12'), ('ND', ''), ('≤', '2'), ('', '12+3')]
    """
    text = unicodedata.normalize("NFKC", cell).strip().removeprefix("'")
    if text in OPEN_ENDS:
        return "", ""
    if is_non_detect(text):
        return "ND", ""
    for sign, pattern in _BEFORE:
        if found := pattern.fullmatch(text):
            bare = next((m[1] for _, p in _AFTER[1:] if (m := p.fullmatch(found[1]))), found[1])
            if _is_value(bare):
                return sign, bare
    for sign, pattern in _AFTER:
        if (found := pattern.fullmatch(text)) and _is_value(found[1]):
            return sign, found[1]
    found = _WORD_AND_LIMIT.fullmatch(text)
    if found and is_non_detect(found[1]) and len(squeezed(found[1])) > 1:
        return "≤", found[2]
    return "", cell


@lru_cache(maxsize=4096)  # the search for a header asks about the same cells again and again
def is_time_like(cell: str) -> bool:
    """Whether a column of times can hold this cell, other than as a missing value."""
    if NUMBER_LIKE.fullmatch(cell):
        return True
    if not any(map(str.isdigit, cell)):
        return cell.casefold() not in MISSING and is_non_detect(cell)
    return _is_value(cell) or bool(split_mark(cell)[0])


def split_marks(column: Column, with_signs: bool) -> tuple[Column, Marks]:
    """The column with bare values. Without `with_signs`, only open ends are taken out."""
    cells, marks = column.cells, Marks(*np.zeros((5, len(column.cells)), dtype=bool))
    if column.plain is not None:
        return column, marks
    rows = np.flatnonzero(
        (np.strings.strip(np.strings.lstrip(cells, "-"), "0123456789.,") != "")
        | np.strings.endswith(cells, "-")
    )
    texts, index = column.take(rows).distinct()
    pairs = [split_mark(text) for text in texts]
    if not with_signs:
        pairs = [
            ("", text if sign else bare) for text, (sign, bare) in zip(texts, pairs, strict=True)
        ]
    for mask, signs in (
        (marks.below, ("<", "≤", "ND")),
        (marks.above, (">", "≥", "+")),
        (marks.wordy, ("ND",)),
        (marks.turned, ("<", "≥")),
        (marks.plus, ("+",)),
    ):
        mask[rows] = np.array([sign in signs for sign, _ in pairs], dtype=bool)[index]
    bare = cells.copy()
    bare[rows] = np.array([rest for _, rest in pairs], dtype=TEXT)[index]
    return replace(column, cells=bare), marks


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
        columns = [*columns, *(c for c in table.covariates if not options.is_categorical(c.name))]
        self.mark = options.decimal or self._settle([c for c in columns if c.is_text])

    def _settle(self, columns: Sequence[Column]) -> str:
        """The mark of most cells that can be read in one way only."""
        # Semicolons come with decimal commas, so there a point may mark thousands.
        usual = "," if self.table.delimiter == ";" else "."
        if usual == "." and all(column.plain is not None for column in columns):
            return "."
        votes, ambiguous = {".": 0, ",": 0}, None
        for column, mark in itertools.product(columns, votes):
            rows = np.flatnonzero(np.strings.find(column.cells, mark) >= 0)
            trusted = mark == usual or (mark == "." and not np.strings.isdigit(column.cells).any())
            for row in rows[:: 1 + len(rows) // _CELLS_JUDGED]:
                if trusted or not EITHER_WAY.fullmatch(column.cells[row]):
                    votes[mark] += bool(_DECIMAL[mark].fullmatch(column.cells[row]))
                else:
                    ambiguous = ambiguous or (row, column)
        if ambiguous and not any(votes.values()):
            raise self._ambiguous(*ambiguous)
        return "," if votes[","] > votes["."] else "."

    def _ambiguous(self, row: int, column: Column) -> InputError:
        return InputError(
            f"{self.table.where(row, column)}: {column.show(row)} may be a decimal number, or a "
            f"whole number with a thousands separator. {_DECIMAL_HINT}"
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
                f"thousands, as in {max(pointed):.3f}. {_DECIMAL_HINT}"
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

    def read(self, column: Column, hint: str = "", is_time: bool = False) -> Floats:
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
            else hint or "Only times can be censored, so give a plain number.",
            column,
            dropping="refused" if is_time else "allowed",
        )
        hint = hint or "Write a plain number with no unit."
        self.table.flag(unreadable, f"{column.name!r} holds text, not a number", hint, column)
        return values
