"""Columns of labels: groups, clusters and a factor's levels. Some labels may be no levels of their
own, but marks for missing or slips of typing."""

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS, MAX_GROUPS, MAX_GROUPS_BY_CAUSES
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.parsing.spellings import EITHER_WAY, words
from gofcore.ingest.table import Column, Table, cell_text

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
_PLACE = re.compile(r"countr|nation|region|continent|market|territor|\biso|^land$|^pays$|^pais$")
_NOT_NULL = re.compile(r"wt|wild.?type|present|non.?null|het\w*", re.I)
_STRAY_MARKS = re.compile(
    r"""
    [()'"`´‘’“”?!\#] | (?<!^A)\*                    # but A* is a grade
    | (?<!\d)[,;:_/\\] | [.,;:_/\\](?!\d) | (?<=[^\W\d])\.  # but not in 1.0, 1/2 or .5
    | (?<=\w)[-–](?=[^\W\d]) | (?<=[^\W\d])[-–](?=\d)     # a hyphen, but not in 1-2 or -1
    | (?<=[^\W\d])\ [-–]\  | (?<=[a-z]{4})-$          # and not the sign of A- or HER2-
    """,
    re.VERBOSE,
)
_FEW_SUBJECTS, _LEVELS_NAMED = 2, 5
_WHOLE_NUMBER = re.compile(r"([-+]?\d+)[.,]0+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d*[.,]000")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u180e\u200e\u200f\xad"))
_UNDECODED = re.compile(r"(?:\\x[0-9a-f]{2}|[\ufffd\udc80-\udcff])+")
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]+")
_PAIRS_COMPARED = 10**6


def _missing_marks(table: Table, column: Column, labels: set[str]) -> set[str]:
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


def _without_stray_marks(label: str) -> str:
    """What two labels share if they differ only in case, spacing or punctuation.

    >>> [_without_stray_marks(x) for x in ("Non-smoker.", "non smoker", "A-", "<5", "1.0")]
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
            more = f" and {len(rare) - len(named):,} more" if len(rare) > len(named) else ""
            yield (
                f"{name!r} has level(s) of only one or two rows: {', '.join(named)}{more}. That is "
                "too few to estimate an effect. Check the spelling, or merge levels."
            )


def _tidy_label(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)  # é has two spellings
    text = " ".join(text.split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole and not _THOUSANDS.fullmatch(text) else text  # 10,000 is not 10


def label_texts(column: Column) -> tuple[list[str], Ints]:
    texts, index = column.distinct()
    if column.labels and column.categorical:
        names = {cell_text(value): _tidy_label(label) for value, label in column.labels.items()}
        chosen = [names.get(text, text) for text in texts]
        uses = Counter(chosen)
        texts = [
            f"{name} ({text})"
            if text and (not name or (uses[name] > 1 and name not in MISSING_LABELS))
            else name
            for name, text in zip(chosen, texts, strict=True)
        ]
    return list(map(_tidy_label, texts)), index


def _natural_order(label: str) -> tuple[int, float, str]:
    try:
        value = float(label)
    except ValueError:
        value = np.nan
    return (1, 0.0, label) if value != value else (0, value, label)


def _alike(labels: Sequence[str], key: Callable[[str], object]) -> tuple[str, str] | None:
    seen: dict[object, str] = {}
    return next(((first, x) for x in labels if (first := seen.setdefault(key(x), x)) != x), None)


def _repaired(label: str) -> str:
    """What UTF-8 said before it was read as a Windows code page."""
    try:
        return label if label.isascii() else label.encode("cp1252").decode()
    except UnicodeError:
        return label


def _alike_but_damaged(labels: Sequence[str], guessed: bool) -> tuple[str, str] | None:
    """Two labels that may be one, but for bytes that could not be decoded with certainty."""
    patterns = []
    for label in labels:
        if "\\" in label or not label.isascii():
            if _UNDECODED.search(label):
                patterns.append((label, _UNDECODED.split(label), r"(?:\\x..|.){0,2}"))
            elif guessed and len(label) > 2 * sum(map(len, _BEYOND_ASCII.findall(label))):
                patterns.append((label, _BEYOND_ASCII.split(label), r"[^\0-\x7f]{0,3}"))
    for label, pieces, wildcard in patterns[: _PAIRS_COMPARED // max(len(labels), 1)]:
        rest = ".*" if len(pieces) > 8 else ""
        pattern = re.compile(wildcard.join(map(re.escape, pieces[:8])) + rest)
        if other := next((x for x in labels if x != label and pattern.fullmatch(x)), None):
            return label, other
    return _alike(labels, _repaired)


def _number_or_label(label: str) -> object:
    kind, value, _ = _natural_order(label)
    return label if kind or EITHER_WAY.fullmatch(label) or abs(value) >= 2**53 else value


def _levels(table: Table, column: Column) -> tuple[list[str], Ints]:
    texts, index = label_texts(column)
    present = set(texts)
    labels = sorted(present - _missing_marks(table, column, present), key=_natural_order)
    place = {label: at for at, label in enumerate(labels)}
    level = np.array([place.get(text, -1) for text in texts], dtype=int)[index]
    table.flag_gaps(level < 0, f"{column.name!r} is missing", column)
    _warn(table, column, _alike(labels, str.casefold), "letter case")
    damaged = _alike_but_damaged(labels, table.encoding_is_guessed)
    _warn(table, column, damaged, "a byte that cannot be decoded with certainty (check `encoding`)")
    return labels, level


def _warn(table: Table, column: Column, pair: tuple[str, str] | None, difference: str) -> None:
    if pair:
        table.warnings.append(
            f"{column.name!r} has values that differ only in {difference}, such as {pair[0]!r} "
            f"and {pair[1]!r}. They were kept apart."
        )


def read_levels(table: Table, column: Column) -> tuple[list[str], Ints]:
    """Sorted labels, and each row's index among them."""
    labels, level = _levels(table, column)
    _warn(table, column, _alike(labels, lambda label: label.replace(" ", "")), "a space")
    _warn(table, column, _alike(labels, _number_or_label), "how a number is written")
    if len(labels) <= MAX_GROUPS:  # more are codes, and not typed by hand
        unspaced = {label.replace(" ", ""): label for label in labels}
        unwarned = list({label.casefold(): label for label in unspaced.values()}.values())
        pair = _alike(unwarned, _without_stray_marks)
        _warn(table, column, pair, "punctuation, spacing or the form of letters")
    return labels, level


def read_clusters(table: Table, column: Column) -> Ints:
    """A rank for each row's label, of which there may be as many as rows."""
    if column.is_text:
        return _levels(table, column)[1]
    table.flag_gaps(column.empty, f"{column.name!r} is missing", column)
    return np.unique(column.cells, return_inverse=True)[1]


def group_rows(
    table: Table, levels: Sequence[tuple[list[str], Ints]], rows: Mask, causes: int = 1
) -> tuple[tuple[str, ...], Ints]:
    """Labels of the combinations of `levels` that occur in `rows`, and those rows' groups."""
    group = np.zeros(rows.sum(), dtype=int)
    if not levels:
        return (), group
    for labels, level in levels:
        _, first, group = np.unique(
            group * len(labels) + level[rows], return_index=True, return_inverse=True
        )
    if len(first) > MAX_GROUPS:
        raise InputError(
            f"{table.source}: `by` gives {len(first):,} groups, above the limit of "
            f"{MAX_GROUPS:,}. For a continuous variable, use `covariates`."
        )
    if len(first) * causes > MAX_GROUPS_BY_CAUSES:
        raise InputError(
            f"{table.source}: {len(first):,} groups × {causes} causes are {len(first) * causes:,} "
            f"tests, above the limit of {MAX_GROUPS_BY_CAUSES:,}. Merge causes or groups, or "
            "split the file."
        )
    examples = np.flatnonzero(rows)[first]
    names = tuple(" / ".join(labels[level[row]] for labels, level in levels) for row in examples)
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        raise InputError(
            f"{table.source}: two groups would both be named {name!r}. "
            "Take the ' / ' out of the labels."
        )
    return names, group
