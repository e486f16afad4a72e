"""Columns of labels: groups, clusters and the levels of covariates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS, MAX_GROUPS, MAX_GROUPS_BY_CAUSES
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.columns import TEXT, Column, cell_text, truth_of
from gofcore.ingest.options import SECONDS_IN
from gofcore.ingest.parsing.calendars import Calendar
from gofcore.ingest.parsing.date_covariates import holds_dates, read_trend
from gofcore.ingest.parsing.numbers import NumberReader
from gofcore.ingest.parsing.patterns import regex
from gofcore.ingest.parsing.spellings import EITHER_WAY, MISSING
from gofcore.ingest.table import Table
from gofcore.ingest.validation.false_levels import (
    MISSING_LABELS,
    missing_marks,
    without_stray_marks,
)
from gofcore.ingest.validation.misshapen import warn_of_labelled_numbers

_WHOLE_NUMBER = regex(r"([-+]?\d+)[.,]0+")
_THOUSANDS = regex(r"[-+]?[1-9]\d*[.,]000")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u180e\u200e\u200f\xad"))
_UNDECODED = regex(r"(?:\\x[0-9a-f]{2}|[\ufffd\udc80-\udcff])+")
_BEYOND_ASCII = regex(r"[^\0-\x7f]+")
_PAIRS_COMPARED = 10**6


def tidy_label(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)  # é has two spellings
    text = " ".join(text.split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole and not _THOUSANDS.fullmatch(text) else text  # 10,000 is not 10


def label_texts(column: Column) -> tuple[list[str], Ints]:
    texts, index = column.distinct()
    if column.labels and column.categorical:
        names = {cell_text(value): tidy_label(label) for value, label in column.labels.items()}
        chosen = [names.get(text, text) for text in texts]
        uses = Counter(chosen)
        texts = [
            f"{name} ({text})"
            if text and (not name or (uses[name] > 1 and name not in MISSING_LABELS))
            else name
            for name, text in zip(chosen, texts, strict=True)
        ]
    return list(map(tidy_label, texts)), index


def _natural_order(label: str) -> tuple[int, float, str]:
    try:
        value = float(label)
    except ValueError:
        value = np.nan
    return (1, 0.0, label) if value != value else (0, value, label)


def _twins(labels: Sequence[str], key: Callable[[str], object]) -> tuple[str, str] | None:
    seen: dict[object, str] = {}
    return next(((first, x) for x in labels if (first := seen.setdefault(key(x), x)) != x), None)


def _repaired(label: str) -> str:
    """What UTF-8 said before it was read as a Windows code page."""
    try:
        return label if label.isascii() else label.encode("cp1252").decode()
    except UnicodeError:
        return label


def _damaged_twins(labels: Sequence[str], guessed: bool) -> tuple[str, str] | None:
    """Two labels that may be one, but for bytes that could not be decoded with certainty."""
    patterns = []
    for label in labels:
        if "\\" in label or not label.isascii():
            if _UNDECODED.search(label):
                patterns.append((label, _UNDECODED.split(label), r"(?:\\x..|.){0,2}"))
            elif guessed and len(label) > 2 * sum(map(len, _BEYOND_ASCII.findall(label))):
                patterns.append((label, _BEYOND_ASCII.split(label), r"[^\0-\x7f]{0,3}"))
    for label, pieces, wildcard in patterns[: _PAIRS_COMPARED // max(len(labels), 1)]:
        pattern = re.compile(wildcard.join(map(re.escape, pieces[:8])) + ".*" * (len(pieces) > 8))
        if twin := next((x for x in labels if x != label and pattern.fullmatch(x)), None):
            return label, twin
    return _twins(labels, _repaired)


def _number_or_label(label: str) -> object:
    kind, value, _ = _natural_order(label)
    return label if kind or EITHER_WAY.fullmatch(label) or abs(value) >= 2**53 else value


def _levels(table: Table, column: Column) -> tuple[list[str], Ints]:
    texts, index = label_texts(column)
    present = set(texts)
    labels = sorted(present - missing_marks(table, column, present), key=_natural_order)
    place = {label: at for at, label in enumerate(labels)}
    level = np.array([place.get(text, -1) for text in texts], dtype=int)[index]
    table.flag_gaps(level < 0, f"{column.name!r} is missing", column)
    _warn(table, column, _twins(labels, str.casefold), "letter case")
    _warn(
        table,
        column,
        _damaged_twins(labels, table.encoding_is_guessed),
        "a byte that cannot be decoded with certainty (check `encoding`)",
    )
    return labels, level


def _warn(table: Table, column: Column, twins: tuple[str, str] | None, difference: str) -> None:
    if twins:
        table.warnings.append(
            f"{column.name!r} has values that differ only in {difference}, such as {twins[0]!r} "
            f"and {twins[1]!r}. They were kept apart."
        )


def read_levels(table: Table, column: Column) -> tuple[list[str], Ints]:
    """Sorted labels, and each row's index among them."""
    labels, level = _levels(table, column)
    _warn(table, column, _twins(labels, lambda label: label.replace(" ", "")), "a space")
    _warn(table, column, _twins(labels, _number_or_label), "how a number is written")
    if len(labels) <= MAX_GROUPS:  # more are codes, and not typed by hand
        unspaced = {label.replace(" ", ""): label for label in labels}
        unwarned = list({label.casefold(): label for label in unspaced.values()}.values())
        twins = _twins(unwarned, without_stray_marks)
        _warn(table, column, twins, "punctuation, spacing or the form of letters")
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
    if not levels:
        return (), np.zeros(rows.sum(), dtype=int)
    group = np.zeros(rows.sum(), dtype=int)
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


def _with_truths_alike(column: Column) -> Column:
    """TRUE and true are one value, in a column that holds nothing but the two truths."""
    texts, index = column.distinct()
    words = sorted(set(texts) - MISSING_LABELS)
    if len(words) == 2 or {word.casefold() for word in words} != {"false", "true"}:
        return column
    spelling = {word: ("TRUE" if truth_of(word) else "FALSE") for word in words}
    return replace(column, cells=np.array([spelling.get(t, t) for t in texts], TEXT)[index])


def _read_factor(table: Table, column: Column, is_declared: bool) -> tuple[list[str], Ints]:
    if not is_declared and column.cells[0].casefold() in ("true", "false", *MISSING):
        column = _with_truths_alike(column)
    labels, level = read_levels(table, column)
    if len(labels) > MAX_COEFFICIENTS and len(labels) == (level >= 0).sum():
        raise InputError(
            f"{table.source}, column {column.name!r} is read as categories and has "
            f"{len(labels):,} levels, one for each row: above the limit of {MAX_COEFFICIENTS} for "
            "a term, and of no use as strata. Merge levels, or write it as plain numbers."
        )
    if column.labels and column.categorical:
        codes = zip(column.distinct()[0], label_texts(column)[0], strict=True)
        table.level_codes[column.name] = {code: label for code, label in codes if label in labels}
    truths = list(map(truth_of, labels)) if len(labels) == 2 and not is_declared else []
    if truths == [1, 0]:  # TRUE sorts before false
        labels, level, truths = labels[::-1], np.where(level < 0, level, 1 - level), [0, 1]
    if truths == [0, 1]:
        table.logical.append(column.name)
    return labels, level


def read_covariate(
    table: Table, column: Column, numbers: NumberReader, calendar: Calendar, categorical: bool
) -> Floats | tuple[list[str], Ints]:
    """Numbers, or the levels of a categorical covariate."""
    if not categorical and holds_dates(column, calendar):
        return read_trend(table, column, calendar)
    values, unreadable = numbers.parse(column)
    textual = unreadable.sum() > np.isfinite(values).sum()
    if categorical or column.categorical or textual:
        return _read_factor(table, column, categorical or column.categorical)
    if column.logical:
        table.logical.append(column.name)
    if column.clock:
        values = values / SECONDS_IN[column.clock]
        table.duration_units[column.name] = column.clock
        table.notes.append(f"The covariate {column.name!r} is in {column.clock}.")
    else:
        values = numbers.read(column, "Write a number, or list the column under `categorical`.")
    reason = f"the covariate {column.name!r} is missing or infinite"
    table.flag(np.isinf(values), reason, "Give a value.", column)
    table.flag_gaps(np.isnan(values) & ~unreadable, reason, column)
    warn_of_labelled_numbers(table, column, "a number")
    return values
