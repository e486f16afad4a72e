"""The role `cause`: which of several competing events ended each row."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Ints
from gofcore.ingest.columns import Column, cell_text
from gofcore.ingest.parsing.flags import Flags, coder_among, names_censoring, stated_texts
from gofcore.ingest.parsing.labels import read_levels
from gofcore.ingest.parsing.patterns import regex
from gofcore.ingest.table import Table

_MOST_CAUSES = 50  # more are rather the values of another column
_PLAINLY_CENSORED = regex(r"0|cens(or|ored|oring)?")


class Causes(NamedTuple):
    """`of_row` is the place of each row's cause among `labels`, and −1 for a censored row."""

    labels: tuple[str, ...]
    of_row: Ints
    flags: Flags


def _evident_codes(table: Table, spellings: list[str], listing: str) -> set[str]:
    column = table.roles["cause"]
    plain = [text for text in spellings if _PLAINLY_CENSORED.fullmatch(text.casefold())]
    if len(codes := {text.casefold() for text in plain}) != 1:
        empty = " For an empty cell, give ''." if "" in spellings else ""
        raise InputError(
            f"{table.source}, column {column.name!r}: set `no_event` (--no-event) to the code, or "
            f"codes, of a censored row; or to 0 if there is none.{empty} Found: {listing}."
        )
    table.state(f"Rows whose {column.name!r} is {min(plain)!r} are censored.")
    if codes == {"0"} and names_censoring(column.name):
        table.warnings.append(
            f"Rows whose {column.name!r} is 0 were taken as censored, and its other codes as "
            "causes. In a column of this name, 0 is often the event and the others are reasons for "
            "censoring: if so, give it the role `censored` (--censored). If not, set `no_event: 0`."
        )
    return codes


def _censoring_codes(table: Table, spellings: list[str], no_event: Any) -> dict[str, str]:
    """Those of the `spellings` that mark a censored row, each with its code."""
    column = table.roles["cause"]
    listing = ", ".join(repr(text[:30]) for text in spellings[:20])
    stated = [] if no_event is None else stated_texts(no_event)
    code_of = coder_among([*spellings, *stated])
    codes = {text: code_of(text) for text in spellings}
    if no_event is None:
        wanted = _evident_codes(table, spellings, listing)
    else:
        # A labelled number goes by either.
        named = {code_of(cell_text(v)): code_of(label) for v, label in column.labels.items()}
        wanted = {c if c in codes.values() else named.get(c, c) for c in map(code_of, stated)}
    absent = wanted - set(codes.values())
    if absent and (absent != {"0"} or any(map(_PLAINLY_CENSORED.fullmatch, codes.values()))):
        raise InputError(
            f"{table.source}, column {column.name!r} does not hold the no_event {min(absent)!r}. "
            f"Found: {listing}."
        )
    if not (chosen := {text: code for text, code in codes.items() if code in wanted}):
        table.state(f"No row is censored: {column.name!r} is never 0.")
    return chosen


def _as_spelled(table: Table, column: Column) -> tuple[list[str], Ints, int]:
    """The labels and then the marks for missing, each row's place among them, and the number of
    labels. The table hears nothing of it."""
    labels, place = read_levels(replace(table, warnings=[], faults=[], gaps={}), column)
    marks, index = column.take(place < 0).distinct()
    place[place < 0] = len(labels) + index
    return [*labels, *marks], place, len(labels)


def read_causes(table: Table, no_event: Any) -> Causes:
    column = table.roles["cause"]
    spellings, place, n_labels = _as_spelled(table, column)
    censored = _censoring_codes(table, spellings, no_event)
    # What `no_event` names is not missing, and its spellings are one: tell only of the rest.
    cells, stand_in = column.cells.copy(), dict[str, int]()
    for text, code in censored.items() if n_labels else ():
        at = spellings.index(text)
        same_as = stand_in.setdefault(code, at if at < n_labels else 0)
        cells[place == at] = cells[np.argmax(place == same_as)]
    read_levels(table, replace(column, cells=cells))
    causes = tuple(label for label in spellings[:n_labels] if label not in censored)
    if not 0 < len(causes) <= _MOST_CAUSES:
        raise InputError(
            f"{table.source}, column {column.name!r} has {len(causes):,} causes, and needs 1 to "
            f"{_MOST_CAUSES}. Check `no_event`, or merge causes."
        )
    of_row = np.array([causes.index(text) if text in causes else -1 for text in spellings])[place]
    return Causes(causes, of_row, Flags.without_remarks(column, of_row >= 0))
