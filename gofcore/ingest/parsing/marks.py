"""Censoring written into a column of times: <0.5, ≤ 0,5, >100, 12+, 0.5 U, ND."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gofcore.core.records import Mask
from gofcore.ingest.columns import TEXT, Column
from gofcore.ingest.parsing.dates import is_date, is_duration
from gofcore.ingest.parsing.spellings import (
    MISSING,
    NUMBER_LIKE,
    OPEN_ENDS,
    is_non_detect,
    regex,
    squeezed,
)

_SIGNS = {
    "≤": r"<=|=<|[≤≦⩽]|at most|up to",
    "≥": r">=|=>|[≥≧⩾]|at least",
    "<": r"<|&lt;|less than|below|under|before|lt",
    ">": r">|&gt;|(?:more|greater) than|above|over|after|gt",
    "=": r"=",
}
_BEFORE = [(sign, regex(rf"(?:{forms})\s*(.+)", re.I)) for sign, forms in _SIGNS.items()]
# U and J are laboratories' qualifiers: not detected, and detected but estimated.
_AFTER = [
    (sign, regex(rf"(.*\d)\s*(?:{form})"))
    for sign, form in (("+", r"\+"), ("≤", r"UJ?|\(?ND\)?"), ("=", "J"))
]
_WORD_AND_LIMIT = regex(r"(\D+?)[\s(\[]*[<≤=@]?\s*([\d.,]+(?:[eE][-+]?\d+)?)\s*[)\]]?")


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

    @classmethod
    def none(cls, rows: int) -> "Marks":
        return cls(*np.zeros((5, rows), dtype=bool))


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
    cells, marks = column.cells, Marks.none(len(column.cells))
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
