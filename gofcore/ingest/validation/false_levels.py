"""Labels that may be no levels of their own: marks for missing, slips of typing, and rare ones."""

import re
import string
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from gofcore.core.limits import MAX_COEFFICIENTS, MAX_GROUPS
from gofcore.core.records import Floats, Ints
from gofcore.ingest.columns import Column
from gofcore.ingest.parsing.patterns import regex
from gofcore.ingest.parsing.spellings import words
from gofcore.ingest.table import Table

_DASHES = frozenset({"-", "--", "---", "–", "—"})
_NOT_AVAILABLE = ("n/a", "#n/a", "n.a.", "n.a", "n\\a", "<na>", "(na)")
_NULLS = ("null", "(null)", "<null>", "[null]")
_SPREADSHEET_ERRORS = ("#null!", "#value!", "#div/0!", "#ref!", "#name?", "#num!")
# Narrower than for numbers: "None" is a common level of a treatment, and "Na" is sodium.
MISSING_LABELS = frozenset(
    {"", ".", "?", "NA", "na", "NaN", "nan", "NAN", "NaT", "N/a", r"\N", *_DASHES}
    | {f".{letter}" for letter in string.ascii_letters}  # as Stata and SAS export theirs
    | {
        case(mark)
        for mark in (*_NOT_AVAILABLE, *_NULLS, *_SPREADSHEET_ERRORS)
        for case in (str.lower, str.upper, str.title)
    }
)
_PLACE = regex(r"countr|nation|region|continent|market|territor|\biso|^land$|^pays$|^pais$")
_NOT_NULL = regex(r"wt|wild.?type|present|non.?null|het\w*", re.I)
_STRAY_MARKS = regex(
    r"""
    [()'"`´‘’“”?!\#] | (?<!^A)\*                    # but A* is a grade
    | (?<!\d)[,;:_/\\] | [.,;:_/\\](?!\d) | (?<=[^\W\d])\.  # but not in 1.0, 1/2 or .5
    | (?<=\w)[-–](?=[^\W\d]) | (?<=[^\W\d])[-–](?=\d)     # a hyphen, but not in 1-2 or -1
    | (?<=[^\W\d])\ [-–]\  | (?<=[a-z]{4})-$          # and not the sign of A- or HER2-
    """,
    re.VERBOSE,
)
_FEW_SUBJECTS, _LEVELS_NAMED = 2, 5


def missing_marks(table: Table, column: Column, labels: set[str]) -> set[str]:
    """The labels that stand for no value, unless their company shows them to be levels."""
    marks = labels & MISSING_LABELS
    if not marks - {""} or len(labels) > MAX_GROUPS:
        return marks
    others = labels - marks
    if any("+" in label and not any(map(str.isdigit, label)) for label in others):
        marks -= _DASHES  # the result of a test
    if any(map(_NOT_NULL.fullmatch, others)):
        marks -= {"null", "Null"}  # a genotype
    are_codes = others and all(re.fullmatch("[A-Z]{2,5}", label) for label in others)
    if "NA" in marks and are_codes and _PLACE.search(" ".join(words(column.name))):
        marks.remove("NA")
        table.warnings.append(
            f"'NA' in {column.name!r} was read as the code of a place, like {min(others)!r}. If it "
            "means missing, leave those cells empty."
        )
    return marks


def without_stray_marks(label: str) -> str:
    """What two labels share if they differ only in case, spacing or punctuation.

    >>> [without_stray_marks(x) for x in ("Non-smoker.", "non smoker", "A-", "<5", "1.0")]
    ['nonsmoker', 'nonsmoker', 'a-', '<5', '1.0']
    """
    narrow = unicodedata.normalize("NFKC", label)  # full-width letters
    return _STRAY_MARKS.sub("", narrow).replace(" ", "").casefold() or label


def rare_level_warnings(
    levels: dict[str, list[str]],
    variables: Floats,
    count: Floats,
    group: Ints,
    groups: Sequence[str],
) -> Iterator[str]:
    """Each group is fitted on its own, so a level is counted within it."""
    for (name, labels), values in zip(levels.items(), variables.T, strict=True):
        if not 2 <= len(labels) <= MAX_COEFFICIENTS:  # more can only be strata
            continue
        subjects = np.bincount(group * len(labels) + values.astype(int), count)
        rare = np.flatnonzero((subjects > 0) & (subjects <= _FEW_SUBJECTS))
        named = [
            f"{labels[at % len(labels)]!r} ({subjects[at]:.0f}"
            + (f" in group {groups[at // len(labels)]!r})" if groups else ")")
            for at in rare[:_LEVELS_NAMED]
        ]
        if named:
            more = f" and {len(rare) - len(named):,} more" * (len(rare) > len(named))
            yield (
                f"{name!r} has level(s) of only one or two rows: {', '.join(named)}{more}. That is "
                "too few to estimate an effect. Check the spelling, or merge levels."
            )
