"""Columns of codes: events, groups and the levels of covariates."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.limits import MAX_COEFFICIENTS, MAX_GROUPS
from gofcore.reading.numbers import MISSING, NumberReader
from gofcore.reading.request import normalise
from gofcore.reading.table import Column, Table, cell_text
from gofcore.records import Floats, Ints, Mask

_TRUTH = dict.fromkeys(["true", "t", "yes", "y"], "1") | dict.fromkeys(
    ["false", "f", "no", "n"], "0"
)
_NAMES_THE_OPPOSITE = re.compile(r"cens|cnsr|suspen|alive")
# Narrower than for numbers, as "None" is a common level of a treatment.
_MISSING_LABELS = frozenset({"", ".", "NA", "NaN", "nan", "N/A", "#N/A"})
_WHOLE_NUMBER = re.compile(r"([-+]?\d+)[.,]0+")


def _distinct(column: Column) -> tuple[list[str], Ints]:
    """The distinct cells as text, and each row's index among them."""
    if not column.is_text:
        values, index = np.unique(column.cells, return_inverse=True)
        return list(map(cell_text, values)), index
    seen: dict[str, int] = {}
    index = np.array([seen.setdefault(cell, len(seen)) for cell in column.cells.tolist()], int)
    return [_WHOLE_NUMBER.sub(r"\1", t) if _WHOLE_NUMBER.fullmatch(t) else t for t in seen], index


def _event_code(text: str) -> str:
    code = text.strip().casefold()
    try:
        return cell_text(float(code))
    except ValueError:
        return _TRUTH.get(code, code)


def read_events(table: Table, column: Column, event_value: Any) -> Mask:
    texts, index = _distinct(column)
    missing = np.array([text.casefold() in MISSING for text in texts], dtype=bool)
    table.flag(missing[index], f"{column.name!r} is missing", "Give the event's code.", column)
    codes = [_event_code(text) for text in texts]
    # A row that is faulty already, such as one with shifted cells, says nothing about the coding.
    found = {codes[at] for at in np.flatnonzero(np.bincount(index[~table.invalid()]))}
    if not found:
        return np.zeros(len(index), dtype=bool)

    def listing(chosen: set[str]) -> str:
        counts, shown = np.bincount(index), []
        places = [at for at, code in enumerate(codes) if code in chosen]
        for at in sorted(places, key=texts.__getitem__)[:20]:
            first = table.row_numbers[np.argmax(index == at)]
            shown.append(f"{texts[at]!r} ({counts[at]:,} rows, first on {table.row_word} {first})")
        return ", ".join(shown) + (", …" if len(chosen) > 20 else "")

    where = f"{table.source}, column {column.name!r}"
    if event_value is None:
        reason = ""
        if not found <= {"0", "1"}:
            reason = "its codes are not 0/1, true/false or yes/no"
        elif _NAMES_THE_OPPOSITE.search(normalise(column.name)):
            reason = "tools disagree on whether 1 means an event in a column of this name"
        if reason:
            raise InputError(
                f"{where}: {reason}. Found: {listing(found)}. Set `event_value` (--event-value) "
                "to the code, or codes, that mean the event happened."
            )
        wanted = {"1"}
    else:
        several = isinstance(event_value, list | tuple | set | np.ndarray)
        wanted = {_event_code(cell_text(v)) for v in (event_value if several else [event_value])}
        if not wanted or not (wanted <= found or (wanted | found) == {"0", "1"}):
            raise InputError(
                f"{where} does not hold the event_value {event_value!r}. Found: {listing(found)}."
            )
        if len(found - wanted) > 1:
            table.warnings.append(
                f"Several codes of {column.name!r} count as censored: {listing(found - wanted)}."
            )
    return np.array([code in wanted for code in codes], dtype=bool)[index]


def _natural_order(label: str) -> tuple[int, float, str]:
    try:
        return 0, float(label), label
    except ValueError:
        return 1, 0.0, label


def read_levels(table: Table, column: Column) -> tuple[list[str], Ints]:
    """Sorted labels, and each row's index among them."""
    texts, index = _distinct(column)
    texts = [unicodedata.normalize("NFC", text) for text in texts]  # é has two spellings
    labels = sorted(set(texts) - _MISSING_LABELS, key=_natural_order)
    place = {label: at for at, label in enumerate(labels)}
    level = np.array([place.get(text, -1) for text in texts], dtype=int)[index]
    table.flag(level < 0, f"{column.name!r} is missing", "Give a value.", column)
    if len({label.casefold() for label in labels}) < len(labels):
        table.warnings.append(
            f"{column.name!r} has values that differ only in letter case. They were kept apart."
        )
    return labels, level


def read_clusters(table: Table, column: Column) -> Ints:
    """A rank for each row's label, of which there may be as many as rows."""
    if column.is_text:
        return read_levels(table, column)[1]
    table.flag(np.isnan(column.cells), f"{column.name!r} is missing", "Give a value.", column)
    return np.unique(column.cells, return_inverse=True)[1]


def group_rows(
    table: Table, levels: Sequence[tuple[list[str], Ints]], rows: Mask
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
    examples = np.flatnonzero(rows)[first]
    names = (" / ".join(labels[level[row]] for labels, level in levels) for row in examples)
    return tuple(names), group


def read_covariate(
    table: Table, column: Column, numbers: NumberReader, categorical: bool
) -> Floats | tuple[list[str], Ints]:
    """Numbers, or the levels of a categorical covariate."""
    values, unreadable = numbers.parse(column)
    if categorical or column.categorical or unreadable.sum() > np.isfinite(values).sum():
        labels, level = read_levels(table, column)
        if len(labels) > MAX_COEFFICIENTS:
            raise InputError(
                f"{table.source}, column {column.name!r} is read as categories and has "
                f"{len(labels):,} levels, above the limit of {MAX_COEFFICIENTS}. Merge levels, "
                "or write it as plain numbers."
            )
        return labels, level
    values = numbers.read(column, "Write a number, or list the column under `categorical`.")
    reason = f"the covariate {column.name!r} is missing or infinite"
    table.flag(~np.isfinite(values), reason, "Give a value.", column)
    return values
