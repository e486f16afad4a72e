"""Columns that have no role, but look as if the result depended on them."""

import re
from dataclasses import dataclass

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.provenance import looks_like_exposure
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.options import FLAG_ROLES, ROLES, SECONDS_IN, TIME_ROLES
from gofcore.ingest.parsing.flags import code_of, names_detection, says_below
from gofcore.ingest.parsing.numbers import NumberReader
from gofcore.ingest.parsing.spellings import MISSING, normalise, squeezed, words
from gofcore.ingest.parsing.timeline import Timeline
from gofcore.ingest.table import Column, Table, sampled_rows

_CENSORING = re.compile(r"\w*(cens|cen|cnsr|censor\w*|censur\w*)|zensi\w+|suspen\w+|susp|runout")
_OUTCOME = re.compile(
    r"\w*status|f?u?stat|(?!prevent)\w*events?|event(?!ual)\w+|evt|evnt|delta|dead|deaths?|died|dth|"
    r"deceased|fail\w*|observed|alive|survived|relapsed?|recur\w*|ereignis|evento|deces|statut"
)
# Before "status" or "failure", these make an ordinary covariate.
_OF_A_COVARIATE = re.compile(
    r"marital|smok\w*|perf\w*|ecog|karno\w*|hiv|er|pr|her|hpv|\w*menop\w*|socio\w*|economic|social|"
    r"employ\w*|insur\w*|educ\w*|vacc\w*|nod(e|al)|mutation|receptor|diabet\w*|nutrition\w*|"
    r"functional|heart|renal|kidney|liver|adverse|prior|previous|history|treatment|dose"
)
_EVIDENT_FLAG = re.compile(r"cens|suspen|status|event|^(delta|dead|death|died|fail\w*|observed)$")
_VAGUE_FLAGS = ("d", "e", "c", "flag", "indicator", "ind", "outcome", "state", "obs")
_FLAG_CODES = re.compile(
    r"(right|left|un|not)?censored|cens|suspen(ded|sion)|alive|dead|died|death|deceased|"
    r"fail(ed|ure)|running|survived|runout|(non|not|un)?detect(ed)?"
)
_LETTER_CODES = ({"f", "s"}, {"f", "c"}, {"e", "c"})
_MOST_CODES, _OLDEST = 8, 120
_MOSTLY_EXPOSED = 0.9  # a few rows may have had no time at risk; many zeros mean a dose or a code

_COUNTING = re.compile(
    r"counts?|cnt|freq|frequency|frequenc[ei]a?|frecuencia|quantity|qty|"
    r"quantite|cantidad|anzahl|ha?e?ufigkeit|effectifs?|aantal|multiplicity|tally|fweight|fw"
)
_NUMBERING = ("n", "no", "nr", "nb", "num", "number", "nombre", "total", "#")
_COUNTED = re.compile(
    r"(unit|item|part|piece|device|sample|subject|patient|case|person|individual|animal|failure|"
    r"death|event|suspension|removal|record|row|observation|replicate|specimen|rep|repeat|component|system)s|people|obs|"
    r"failed|suspended|censored|removed|withdrawn|dead|died|lost"
)
_FILLER = ("of", "in", "at", "the", "per", "this", "state", "group", "time", "interval", "w")
_ENTRY = re.compile(
    r"\w*entry\w*|\w*enter(ed)?|ent(age|time)|ageent|t?start(time|age)?|(age|time)start|begin|"
    r"enrol\w*|recruit\w*|inclusion|delayed|eintritt\w*|entree|entrada"
)
_ENTRY_NAMES = ("t0", "time0", "age0", "tin", "agein", "timein", "baselineage", "ageatbaseline")
_SAMPLING_WEIGHT = re.compile(
    r"(sampl(e|ing)|samp|survey|svy|design|prob(ability)?|p|ip[ct]?|case|person|final|analysis)"
    r"(weights?|wgt|wt)|ip[ct]?w|wt(mec|int)\w+|perwt"
)
_QUANTITY = re.compile(r"paramcd|(param(eter)?|analyte|endpoint|characteristic)(name|code)?|etype")
_UNIT = re.compile(r"\w*units?|avalu")
_IDENTIFIER = re.compile(r"u?subj(ect)?(id)?|(patient|pat|pt|person|cluster|family|litter)(id)?|id")


@dataclass(frozen=True)
class _Rows:
    """What was read, at the rows where the unused columns were sampled."""

    at: Ints
    valid: Mask
    low: Floats
    high: Floats
    are_all: bool

    @property
    def kind(self) -> Ints:
        return 1 * (self.low == -np.inf) + 2 * (self.high == np.inf) + 4 * (self.low == self.high)

    def look_tabulated(self) -> bool:
        """No row repeats, though the intervals adjoin, or most times come once per outcome."""
        low, high = self.low[self.valid], self.high[self.valid]
        if not self.are_all or len(low) < 4 or len(set(zip(low, high, strict=True))) < len(low):
            return False
        order = np.lexsort([high, low])
        if (low < high).all() and (low[order][1:] == high[order][:-1]).all():
            return True
        one_time = (low == high) | np.isinf(low) | np.isinf(high)
        times = np.unique(np.where(np.isfinite(low), low, high))
        return bool(one_time.all()) and len(low) >= max(8, 1.5 * len(times))


def _codes(column: Column) -> set[str]:
    texts = column.distinct()[0]
    if column.labels:
        texts = [column.labels.get(float(text or "nan"), text) for text in texts]
    return {text.casefold() for text in texts} - MISSING


def _names_outcome(name: str) -> bool:
    parts = words(name)
    return any(map(_OUTCOME.fullmatch, parts)) and not any(map(_OF_A_COVARIATE.fullmatch, parts))


def _holds_qualifiers(codes: set[str]) -> bool:
    """U, ND and left also stand for a sex, a state and a side."""
    if codes & {"u", "nd"} and codes <= {"u", "uj", "j", "nd", "d", "="}:
        return True
    return any(code == ">" or says_below(code) for code in codes - {"u", "nd", "left", "below"})


def _is_flag(column: Column, rows: _Rows, has_flag: bool) -> bool:
    name, bare = column.name, normalise(column.name) in ("event", "status", "censored")
    codes = set() if column.parts or column.clock else _codes(column)
    if not codes or (len(codes) > _MOST_CODES and not bare):
        return False
    if any(re.search(r"\d[-/.,]\d*[1-9]", code) for code in codes):  # a date or a measurement
        return False
    binary = set(map(code_of, codes)) == {"0", "1"}
    of_censoring = (
        any(map(_CENSORING.fullmatch, words(name)))
        or (binary and names_detection(name) and "screen" not in name.casefold())
        or _holds_qualifiers(codes)
    )
    of_outcome = (
        _names_outcome(name)
        or (binary and normalise(name) in _VAGUE_FLAGS)
        or codes in _LETTER_CODES
        or any(_FLAG_CODES.fullmatch(squeezed(code)) for code in codes)
    )
    kind, index = rows.kind[rows.valid], column.distinct()[1][rows.valid]
    n_kinds = len(set(kind))
    if n_kinds > 1 and len(set(zip(index, kind, strict=True))) == len(set(index)):
        return False  # it repeats what is known
    # Beside a flag, another outcome is another endpoint.
    return of_censoring or (of_outcome and not has_flag and (n_kinds == 1 or bare))


def _is_count(column: Column, values: Floats, rows: _Rows) -> bool:
    known = values[~np.isnan(values)]
    if not len(known) or (known < 0).any() or (known % 1).any():
        return False
    numbering = len(known) > 2 and (np.diff(np.sort(known)) == 1).all()
    if (known == 1).all():
        return False
    parts = [word for word in words(column.name) if word not in _FILLER]
    if (
        len(parts) == 1
        and (joined := re.fullmatch(r"(num|n)(\w+)", parts[0]))
        and _COUNTED.fullmatch(joined[2])
    ):
        parts = list(joined.groups())
    counting = any(map(_COUNTING.fullmatch, parts))
    # A "case count" counts, but a "case number" does not, and neither does a "platelet count".
    named = bool(parts) and all(
        _COUNTING.fullmatch(word)
        or word in _NUMBERING
        or _COUNTED.fullmatch(word)
        or (counting and _COUNTED.fullmatch(word + "s"))
        for word in parts
    )
    if (named and counting) or ({"qty", "quantity"} & set(parts) and known.min() > 0):
        return True
    if parts == ["n"] and known.min() == 0 and known.max() <= 3:  # the N of a tumour's stage
        return False
    if numbering or known.max() <= 1 or (len(set(known)) <= 3 and _names_outcome(column.name)):
        return False
    return named or (len(set(known)) > 2 and rows.look_tabulated())


def _is_entry(column: Column, timeline: Timeline, rows: _Rows) -> bool:
    parts = words(column.name)
    if not any(map(_ENTRY.fullmatch, parts)) and "".join(parts) not in _ENTRY_NAMES:
        return False
    if any(word.endswith("center") or word in ("id", "no", "number") for word in parts):
        return False
    entry = timeline.place(column, rows.at)
    if entry is None or not (known := np.isfinite(entry) & rows.valid).any():
        return False
    # An age at entry is an ordinary covariate when the times are not ages too.
    exit_time = np.where(np.isfinite(rows.high), rows.high, rows.low)
    if "age" in parts and entry[known].max() < _OLDEST < np.median(exit_time[known]):
        return False
    late = (entry > exit_time)[known].sum()
    return bool((entry[known] > 0).any()) and late <= (known.sum() + 25) // 50


def _mixes_quantities(column: Column) -> bool:
    """Long tables stack several endpoints or analytes, and at times several units."""
    name = "".join(words(column.name))
    if not _QUANTITY.fullmatch(name) and not _UNIT.fullmatch(name):
        return False
    codes = _codes(column)
    are_units = all("/" in code or code.removesuffix("s") + "s" in SECONDS_IN for code in codes)
    return 1 < len(codes) <= len(column.cells) / 2 and (are_units or not _UNIT.fullmatch(name))


def _suspicion(table: Table, column: Column, timeline: Timeline, rows: _Rows) -> str | None:
    """What the column looks like, and a hint."""
    roles, name, joined = table.roles, normalise(column.name), "".join(words(column.name))
    if _is_flag(column, rows, any(role in roles for role in FLAG_ROLES)):
        return "a censoring flag: name it as `event` or `censored`"
    if column.parts:
        return None
    values = np.full(len(rows.at), np.nan) if column.clock else timeline.numbers.parse(column)[0]
    if "count" not in roles and (name == "count" or _is_count(column, values, rows)):
        return "a count of subjects: name it as `count`"
    if not {"entry", "trunc_lower"} & set(roles) and _is_entry(column, timeline, rows):
        return "an entry time: name it as `entry`"
    has_limit = bool({"entry", "trunc_lower", "trunc_upper"} & set(roles))
    if (name in ROLES and ROLES[name].shareable and ROLES[name].by_name and name not in roles) or (
        "trunc" in joined and not has_limit
    ):
        return "a truncation limit: name it as `trunc_lower` or `trunc_upper`"
    if (
        "weight" not in roles
        and _SAMPLING_WEIGHT.fullmatch(joined)
        and len(set(values[values > 0])) > 1
    ):
        return "a sampling weight: name it as `weight`"
    if not table.by and _mixes_quantities(column):
        return "the name of what each row measures, which varies: name it as `by`"
    return None


def check_unused(table: Table, timeline: Timeline, low: Floats, high: Floats) -> None:
    if not table.unused:
        return
    at = sampled_rows(0, len(table))
    rows = _Rows(at, ~table.invalid()[at], low[at], high[at], len(at) == len(table))
    # Nobody has said that these are all events: the time column was found by its name.
    unconfirmed = (
        not table.time_is_named
        and {"time"} == {"time", *FLAG_ROLES} & set(table.roles)
        and (low == high)[~table.invalid()].all()
    )
    for column in table.unused:
        if normalise(column.name) in TIME_ROLES:
            continue
        if suspicion := _suspicion(table, column, timeline, rows):
            if unconfirmed and _EVIDENT_FLAG.search(normalise(column.name)):
                raise InputError(
                    f"{table.source} has a column {column.name!r}, which may mark censored rows. "
                    f"If so, name it as `event` (--event {column.name}), with `event_value` for "
                    "the code of an event, or as `censored`. If every time is an event, name the "
                    "`time` column (--time) to say so."
                )
            table.warnings.append(
                f"The column {column.name!r} was given no role and is ignored, but looks like "
                f"{suspicion}, or the result may be wrong."
            )
        elif "cluster" not in table.roles and _IDENTIFIER.fullmatch("".join(words(column.name))):
            labels = column.take(~column.empty)
            if 1 < len(labels.distinct()[0]) < 0.9 * len(labels.cells):
                table.notes.append(
                    f"Rows share values of {column.name!r}, and were taken as independent. If "
                    "they are not, name it as `cluster`."
                )


def exposure_columns(table: Table, numbers: NumberReader) -> tuple[str, ...]:
    """The unused columns that are named like an exposure, and hold positive amounts that vary."""
    found = []
    for column in table.unused:
        if looks_like_exposure(column.name) and not (column.categorical or column.clock == "date"):
            values = numbers.parse(column)[0]
            known = values[np.isfinite(values)]
            positive = known[known > 0]
            if len(set(positive)) > 1 and len(positive) >= _MOSTLY_EXPOSED * len(known):
                found.append(column.name)
    return tuple(found)
