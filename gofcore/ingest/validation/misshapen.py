"""Faults of a whole row or column, which are named before they show as many faulty cells."""

import re

import numpy as np

from gofcore.core.errors import InvalidRowsError
from gofcore.ingest.options import LIMIT_ROLES, TIME_ROLES, Options
from gofcore.ingest.parsing.numbers import is_time_like
from gofcore.ingest.parsing.spellings import MISSING, hints_at_censoring, is_absent
from gofcore.ingest.table import Column, Table

_UNIT = re.compile(
    r"[(\[].*[)\]]|\S+/\S+|%|°.|[yd]{2,4}[-.]mm\S+|"
    r"(in )?(m?s|[hdya]|pp[mbt]|[kcmµμu]?[mgl]|mi|[kmg]?pa|k?[nvw]|"
    r"(sec|second|min|minute|hr|hour|day|wk|week|mo|mth|month|yr|year|cycle|mile|unit|date)s?)\.?",
    re.I,
)
_ROWS_JUDGED = 20
_NO_VALUE = MISSING - {"none"}


def _caption(column: Column) -> str:
    """The first cell, if it is text that stands above numbers or dates."""
    first, *below = column.cells[:_ROWS_JUDGED].tolist()
    below = [cell for cell in below if not is_absent(cell)]
    heads_numbers = 2 * sum(map(is_time_like, below)) > len(below)
    is_text = not (is_absent(first) or is_time_like(first) or hints_at_censoring(first))
    return first if heads_numbers and is_text else ""


def _starts_with_dashes(columns: list[Column]) -> bool:
    """A dash stands for no unit, and a row of them also underlines a header."""
    cells = [c.cells[0] if c.is_text else c.text_of(c.cells[0]) for c in columns if not c.shared]
    return any(cells) and not "".join(cells).strip("-–—=")


def _flag_row_of_units(table: Table) -> None:
    times = [table.roles[role] for role in TIME_ROLES if role in table.roles]
    lacks_time = all(
        _caption(c) or is_absent(c.cells[0]) if c.is_text else c.empty[0] for c in times
    )
    named = [*table.roles.values(), *table.covariates, *table.by]
    columns = [*named, *table.unused]
    captioned = [column for column in columns if column.is_text and _caption(column)]
    # One word that is no unit is more likely a slip in a row of data.
    has_units = len(captioned) > 1 or any(_UNIT.fullmatch(c.cells[0]) for c in captioned)
    if (lacks_time and has_units) or _starts_with_dashes(columns):
        table.flag(
            np.arange(len(table)) == 0,
            "the row under the header seems to hold units or dashes, not data",
            "Delete it, or put the units in the header.",
            *[column for column in named if column.is_text and _caption(column)][:3],
        )


def _is_empty(table: Table, column: Column) -> bool:
    if column.shared or not column.is_text:
        return not column.shared and bool(column.empty.all())
    if column.cells[-1].casefold() not in _NO_VALUE:
        return False
    texts = column.take(~table.invalid()).distinct()[0]
    return bool(texts) and all(text.casefold() in _NO_VALUE for text in texts)


def _check_empty_columns(table: Table, options: Options) -> None:
    may_be_empty = {"detection_limit", *(LIMIT_ROLES if options.missing_limits == "open" else ())}
    if "detection_limit" in table.roles:
        may_be_empty.add("time")
    uses = [
        *table.roles.items(),
        *(("covariates", c) for c in table.covariates),
        *(("by", c) for c in table.by),
    ]
    for use, column in uses:
        if use in may_be_empty or not _is_empty(table, column):
            continue
        problem = f"column {column.name!r} is empty: every value is missing"
        if use in ("lower", "upper"):
            table.warnings.append(f"The {problem}, so every {use} end is open.")
            continue
        hint = f"Fill it in, or give another column as `{use}`."
        if use not in TIME_ROLES:
            hint = f"Fill it in, or do not give it as `{use}`."
        if use in LIMIT_ROLES:
            hint += " If there is no limit, set `missing_limits: open` (--missing-limits open)."
        raise InvalidRowsError(f"{table.source}: the {problem}. {hint}")


def warn_of_labelled_numbers(table: Table, column: Column, read_as: str) -> None:
    """A label on some values only, as on 99 for "unknown", speaks of a code."""
    labelled = {v: label for v, label in column.labels.items() if (column.cells == v).any()}
    if labelled and not column.categorical:
        value, label = max(labelled.items())
        table.warnings.append(
            f"The value {value:g} of {column.name!r} is labelled {label!r}, but was read as "
            f"{read_as}. If it is a code, mend those rows."
        )


def check_shape(table: Table, options: Options) -> None:
    _flag_row_of_units(table)
    _check_empty_columns(table, options)
    for role in TIME_ROLES:
        if role in table.roles:
            warn_of_labelled_numbers(table, table.roles[role], "a time")
