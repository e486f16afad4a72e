"""The role `cause`: which of several competing events ended each row."""

from typing import Any, NamedTuple

import numpy as np

from gofcore.errors import InputError
from gofcore.reading.columns import cell_text
from gofcore.reading.flags import Flags, code_of
from gofcore.reading.labels import read_levels
from gofcore.reading.patterns import regex
from gofcore.reading.table import Table
from gofcore.records import Ints

_MOST_CAUSES = 50  # more are rather the values of another column
_PLAINLY_CENSORED = regex(r"0|cens(or|ored|oring)?")


class Causes(NamedTuple):
    """`of_row` is the place of each row's cause among `labels`, and −1 for a censored row."""

    labels: tuple[str, ...]
    of_row: Ints
    flags: Flags


def _censoring_labels(table: Table, labels: list[str], no_event: Any) -> set[str]:
    column = table.roles["cause"]
    where = f"{table.source}, column {column.name!r}"
    found = ", ".join(repr(label[:30]) for label in labels[:20])
    if no_event is None:
        if len(plain := {x for x in labels if _PLAINLY_CENSORED.fullmatch(x.casefold())}) == 1:
            table.state(f"Rows whose {column.name!r} is {min(plain)!r} are censored.")
            return plain
        raise InputError(
            f"{where}: set `no_event` (--no-event) to the code, or codes, of a censored row; or to "
            f"0 if there is none. Found: {found}."
        )
    several = isinstance(no_event, list | tuple | set | np.ndarray)
    # A labelled number goes by either.
    named = {code_of(cell_text(value)): code_of(label) for value, label in column.labels.items()}
    wanted = {code_of(cell_text(value)) for value in (no_event if several else [no_event])}
    codes = {label: code_of(label) for label in labels}
    spelt = {code if code in codes.values() else named.get(code, code) for code in wanted}
    absent = spelt - set(codes.values())
    if absent and (absent != {"0"} or any(map(_PLAINLY_CENSORED.fullmatch, codes.values()))):
        raise InputError(f"{where} does not hold the no_event {min(absent)!r}. Found: {found}.")
    if not (chosen := {label for label, code in codes.items() if code in spelt}):
        table.state(f"No row is censored: {column.name!r} is never 0.")
    return chosen


def read_causes(table: Table, no_event: Any) -> Causes:
    column = table.roles["cause"]
    labels, level = read_levels(table, column)
    censored = _censoring_labels(table, labels, no_event)
    causes = tuple(label for label in labels if label not in censored)
    if not 0 < len(causes) <= _MOST_CAUSES:
        raise InputError(
            f"{table.source}, column {column.name!r} has {len(causes):,} causes, and needs 1 to "
            f"{_MOST_CAUSES}. Check `no_event`, or merge causes."
        )
    places = np.array([-1 if label in censored else causes.index(label) for label in labels] + [-1])
    of_row = places[level]
    return Causes(causes, of_row, Flags(column, of_row >= 0, np.zeros(len(level), bool), False))
