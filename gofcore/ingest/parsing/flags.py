"""The column that says how each row ended, under the role `event`, `censored` or `cause`."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.notes import OTHER_CAUSES, Note
from gofcore.core.records import Ints, Mask
from gofcore.ingest.parsing.labels import read_levels
from gofcore.ingest.parsing.spellings import (
    MISSING,
    is_non_detect,
    normalise,
    squeezed,
    words,
)
from gofcore.ingest.table import Column, Table, cell_text

_TRUTH = dict.fromkeys(["true", "t", "yes", "y"], "1")
_TRUTH |= dict.fromkeys(["false", "f", "no", "n"], "0")
_NAMES_THE_OPPOSITE = re.compile(r"cens|cnsr|suspen|alive")
_BELOW = re.compile(r"<=?|=<|≤|lt|lessthan|below|left(censored)?")
_ABOVE = re.compile(r">=?|=>|≥|gt|greaterthan|above|right(censored)?")
# These are about the row's value. "left" may be of the study, and "BLQ" of an assay at that time.
_PLAINLY_BELOW = re.compile(r"<=?|=<|≤|lessthan|leftcensored")
_PLAINLY_ABOVE = re.compile(r">=?|=>|≥|greaterthan|rightcensored")
_TURNED = re.compile(r"<|lt|lessthan|below|>=|=>|≥")
_DETECTED = re.compile(r"=|d|det|detect(s|ed)?|quantified|measured")
_ESTIMATED = ("j", "j+", "e")  # qualifiers of a detected value
_CENSORED = re.compile(r"c|s|cens(ored)?|susp(ended|ension)?|[+*]")
_UNCENSORED = re.compile(r"(un|not|non)censored|event|exact|observed|fail(ed|ure)?")
_OF_DETECTION = re.compile(r".*detect(?!or).*|det|qual|qualifiers?|l?lo[dq]|m?dl|nachweis.*")
_OF_NON_DETECTS = re.compile(r"below|lessthan|(non|not|un)detect.*|nd|bdl|bld|blq|bql|bl?loq|blod")
_MOST_CAUSES = 50  # more are rather the values of another column
_PLAINLY_CENSORED = re.compile(r"0|cens(or|ored|oring)?")


@dataclass(frozen=True)
class Flags:
    """`above` and `below` are the rows whose code itself says on which side the value lies, and
    `turned` those where it is < or ≥. `likely_non_detects` lists the other censored codes that,
    as a rule, stand for a non-detect."""

    column: Column
    event: Mask
    above: Mask
    below: Mask
    turned: Mask
    speaks_of_detection: bool = False
    likely_non_detects: str = ""


def code_of(text: str) -> str:
    code = text.strip().casefold()
    try:
        return cell_text(float(code.replace(",", ".")) + 0.0)
    except ValueError:
        return _TRUTH.get(code, code)


def _coder_among(texts: Iterable[str]) -> Callable[[str], str]:
    """`code_of`, but that F beside N or 0 is an initial, as of "failed", and so is T beside Y."""
    company = {text.strip().casefold() for text in texts}
    initials = set()
    if company & {"n", "no", "0"} and not company & {"t", "true"}:
        initials.add("f")
    if company & {"y", "yes", "1"} and not company & {"f", "false"}:
        initials.add("t")
    initials &= company
    return lambda text: letter if (letter := text.strip().casefold()) in initials else code_of(text)


def _stated_texts(option: Any) -> list[str]:
    """Of an option that takes a code, or several."""
    if option is None:
        return []
    several = isinstance(option, list | tuple | set | np.ndarray)
    return [cell_text(value) for value in (option if several else [option])]


def _names_censoring(name: str) -> bool:
    """Whether 0, in a column of this name, may well mark an event."""
    return bool(_NAMES_THE_OPPOSITE.search(normalise(name))) or "cen" in words(name)


def says_below(code: str) -> bool:
    return is_non_detect(code) or bool(_BELOW.fullmatch(squeezed(code)))


def _names_non_detects(name: str) -> bool:
    """Whether true, in a column of this name, marks a value below a limit."""
    parts = words(name)
    joined = [*parts, *map("".join, pairwise(parts))]
    return any(map(_OF_NON_DETECTS.fullmatch, joined)) or name.lstrip().startswith("<")


def names_detection(name: str) -> bool:
    return _names_non_detects(name) or any(map(_OF_DETECTION.fullmatch, words(name)))


def _meaning(code: str, role: str) -> bool | None:
    """Whether a code that needs no `event_value` is an event."""
    word = squeezed(code)
    if code in ("0", "1"):
        return (code == "1") == (role == "event")
    if says_below(code) or _ABOVE.fullmatch(word):
        return False
    if _DETECTED.fullmatch(word) or word in _ESTIMATED:
        return True
    if role == "event":
        return None
    if _CENSORED.fullmatch(word) or re.fullmatch(r"\d+", code):
        return False
    return True if _UNCENSORED.fullmatch(word) else None


@dataclass(frozen=True)
class _Coding:
    """One way to read the column: by its values, or by their labels."""

    table: Table
    texts: list[str]
    codes: list[str]
    index: Ints
    found: set[str]
    code_of: Callable[[str], str]

    def listing(self, chosen: set[str]) -> str:
        counts, shown = np.bincount(self.index), []
        places = [at for at, code in enumerate(self.codes) if code in chosen]
        for at in sorted(places, key=self.texts.__getitem__)[:20]:
            first = f"{self.table.row_word} {self.table.row_numbers[np.argmax(self.index == at)]}"
            shown.append(f"{self.texts[at]!r} ({counts[at]:,} rows, first on {first})")
        return ", ".join(shown) + (", …" if len(chosen) > 20 else "")

    def rows(self, chosen: set[str]) -> Mask:
        return np.array([code in chosen for code in self.codes], dtype=bool)[self.index]


def _missing_cells(texts: list[str], stated: list[str]) -> set[str]:
    """Not those that `event_value` names, nor "none" as the one alternative to named events."""
    named = set(map(code_of, stated))
    missing = {text for text in texts if text.casefold() in MISSING and code_of(text) not in named}
    others = {code_of(text) for text in texts if text not in missing} - named
    if stated and not others and "1" not in named:
        return {text for text in missing if text.casefold() != "none"}
    return missing


def _codings(table: Table, column: Column, role: str, stated: list[str]) -> list[_Coding]:
    texts, index = column.distinct()
    missing, coder = _missing_cells(texts, stated), _coder_among(texts)
    given = [coder(text) for text in texts if text and text not in missing]
    # A column of qualifiers marks the exceptions, and is empty for a measured value.
    has_marks = any(
        says_below(code) or _ABOVE.fullmatch(code) or (role == "censored" and code in "+*")
        for code in given
    )
    has_code_for_measured = any(
        _DETECTED.fullmatch(squeezed(code)) or code in ("0", "1") or code in MISSING
        for code in given
    )
    measured = missing if has_marks and not has_code_for_measured else set()
    table.flag(
        np.array([text in missing - measured for text in texts], dtype=bool)[index],
        f"{column.name!r} is missing",
        "Give the event's code.",
        column,
    )

    def code(text: str) -> str:
        return "=" if not text or text in measured else coder(text)

    # A row that is faulty already, such as one with shifted cells, says nothing about the coding.
    present = np.flatnonzero(np.bincount(index[~table.invalid()]))
    spellings = [texts]
    if column.labels:
        labels = {cell_text(value): label for value, label in column.labels.items()}
        spellings.insert(0, [labels.get(text, text) for text in texts])
    return [
        _Coding(table, spelling, codes, index, {codes[at] for at in present}, code)
        for spelling in spellings
        for codes in [list(map(code, spelling))]
    ]


def _stated_events(
    codings: list[_Coding], column: Column, event_value: Any, where: str
) -> tuple[_Coding, set[str]]:
    wanted = set(map(codings[0].code_of, _stated_texts(event_value)))
    for coding in codings:
        if wanted and (wanted <= coding.found or (wanted | coding.found) == {"0", "1"}):
            others = coding.found - wanted
            if len(others) > 1 and any(_meaning(code, "event") is not False for code in others):
                text = (
                    f"Several codes of {column.name!r} count as censored: {coding.listing(others)}."
                )
                coding.table.warnings.append(Note(text, OTHER_CAUSES))
            return coding, wanted
    raise InputError(
        f"{where} does not hold the event_value {event_value!r}. Found: "
        f"{codings[0].listing(codings[0].found)}."
    )


def _evident_events(
    codings: list[_Coding], column: Column, role: str, where: str
) -> tuple[_Coding, set[str]]:
    reason, name_is_ambiguous = "its codes are not 0/1, true/false or yes/no", False
    for coding in codings:
        meanings = {code: _meaning(code, role) for code in coding.found}
        spoken = coding.found - {"0", "1"}
        # A letter such as D or E is a qualifier only beside a non-detect.
        letters = {"d", "u", *_ESTIMATED} & spoken
        if None in meanings.values() or (
            letters and (spoken != coding.found or not any(map(says_below, spoken)))
        ):
            continue
        events = {code for code, is_event in meanings.items() if is_event}
        labels = {
            label
            for label, code in zip(codings[0].codes, coding.codes, strict=True)
            if code in events
        }
        if coding is not codings[0] and any(
            re.match(r"cens|suspen|alive|no\b|not (?!cens)", label) and role == "event"
            for label in labels
        ):
            reason = "the label of its code 1 speaks of no event"
            name_is_ambiguous = False
        elif (
            role == "event"
            and not spoken
            and (_names_censoring(column.name) or _names_non_detects(column.name))
        ):
            reason = "tools disagree on whether 1 means an event in a column of this name"
            name_is_ambiguous = True
        else:
            return coding, events
    hint = "Set `event_value` (--event-value) to the code, or codes, that mean the event happened."
    if role == "censored":
        reason = "its codes are not true/false, yes/no, or 0 and positive whole numbers"
        hint = f"Give it the role `event` instead. {hint}"
    elif name_is_ambiguous:
        hint += " If 1 means censored, give the column the role `censored` (--censored) instead."
    raise InputError(f"{where}: {reason}. Found: {codings[0].listing(codings[0].found)}. {hint}")


def _matching(pattern: re.Pattern[str], codes: set[str]) -> set[str]:
    return {code for code in codes if pattern.fullmatch(squeezed(code))}


def _sides(coding: _Coding, events: set[str], where: str) -> tuple[set[str], set[str]]:
    """The codes that say of themselves that the value is above, and below, the one given."""
    is_inspected = "inspection" in coding.table.roles  # where an event is one before the time
    bounds = _matching(_PLAINLY_ABOVE, events)
    if not is_inspected:
        bounds |= _matching(_PLAINLY_BELOW, events)
    if bounds:
        raise InputError(
            f"{where}: `event_value` names {coding.listing(bounds)}, which says that the value is "
            "only a bound. Name the code of the measured rows, or leave `event_value` out."
        )
    censored = coding.found - events
    if above := _matching(_ABOVE, censored):
        return above, set(filter(says_below, censored))
    return above, set() if is_inspected else _matching(_PLAINLY_BELOW, censored)


def read_flags(table: Table, event_value: Any) -> Flags | None:
    role = next((role for role in ("event", "censored") if role in table.roles), None)
    if role is None:
        return None
    column = table.roles[role]
    codings = _codings(table, column, role, _stated_texts(event_value))
    where = f"{table.source}, column {column.name!r}"
    if not codings[0].found:
        coding, events = codings[0], set[str]()
    elif event_value is None:
        coding, events = _evident_events(codings, column, role, where)
    else:
        coding, events = _stated_events(codings, column, event_value, where)
    names_detects = "detect" in normalise(column.name) and not _names_non_detects(column.name)
    if (
        role == "censored"
        and names_detects
        and coding.found <= {"0", "1"}
        and not re.search("limit|cens", normalise(column.name))
    ):
        table.warnings.append(
            f"Rows where {column.name!r} is true were taken as censored. If they are the "
            "detected ones, give the column the role `event` instead."
        )
    if role == "censored" and len(coding.found) > 1 and not events:
        table.warnings.append(
            f"Every code of {column.name!r} means censored: {coding.listing(coding.found)}. If "
            "one is an event, give the column the role `event`, with `event_value`."
        )
    spoken, (above, below) = codings[0].found, _sides(coding, events, where)
    return Flags(
        column,
        coding.rows(events),
        coding.rows(above),
        coding.rows(below),
        coding.rows(_matching(_TURNED, coding.found - events)),
        names_detection(column.name)
        or any(
            "detect" in code
            or (says_below(code) and (code != "u" or spoken <= {"u", "uj", "=", "d", *_ESTIMATED}))
            for code in spoken
        ),
        coding.listing(set(filter(says_below, coding.found - events - below))),
    )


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
    if codes == {"0"} and _names_censoring(column.name):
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
    stated = _stated_texts(no_event)
    code_of = _coder_among([*spellings, *stated])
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
    if n_labels:
        for text, code in censored.items():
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
    no_rows = np.zeros(len(of_row), dtype=bool)
    return Causes(causes, of_row, Flags(column, of_row >= 0, no_rows, no_rows, no_rows))
