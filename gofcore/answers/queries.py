"""The `questions` of a config or a command: mappings with the arguments of `Fit.predict`."""

import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from gofcore.answers.question import SCALES, Question, questions_from
from gofcore.core.confidence import critical_value
from gofcore.core.errors import InputError, require_choice
from gofcore.core.limits import MAX_ANSWERS
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.ingest.parsing.spellings import normalise
from gofcore.models.new_rows import variables_from

_KEYS = ("quantity", "at", "covariates", "given", "level", "versus", "scale", "average")
USUAL_LEVEL = 0.95
# For a setting that was written as if it were a covariate.
_HOW_TO_WRITE = {
    "versus": "For a contrast, write 'arm=a versus arm=b', or give `versus` beside `covariates`.",
    "scale": "The `scale` of a contrast is difference or ratio, and needs `versus`.",
    "average": "For an average, write that word alone, or `average: true` beside `covariates`.",
}


@dataclass(frozen=True)
class Query:
    """A question about one subject, or a contrast of two. `number` counts the mappings, from 1."""

    question: Question
    covariates: dict[str, Any]
    level: float = USUAL_LEVEL
    number: int = 1
    # These replace those of `covariates` in a second subject. Empty where there is no contrast.
    versus: dict[str, Any] = field(default_factory=dict)
    scale: str = SCALES[0]  # the first subject less the second, or over it
    average: bool = False  # over the sample's rows, with the named covariates set

    def record(self) -> dict[str, Any]:
        """As a mapping that asks it again."""
        at, *given = (
            None if math.isinf(value) else value
            for value in (self.question.at, *self.question.given)
        )
        return {
            "quantity": self.question.quantity,
            "at": at if self.question.estimand.is_integral else self.question.at,
            "covariates": self.covariates,
            "given": None if given == [None, None] else given,
            "level": self.level,
            "versus": self.versus or None,
            "scale": self.scale if self.versus else None,
            "average": self.average,
        }

    def values_for(self, known: Collection[str]) -> dict[str, Any]:
        """Its covariates, spelt as in `known`: a name finds its column as loosely as in reading."""
        return _spelt_as(known, self.covariates)

    def versus_for(self, known: Collection[str]) -> dict[str, Any]:
        """Its `versus`, spelt likewise. The second subject is `values_for | versus_for`."""
        return _spelt_as(known, self.versus)

    def sides(self, known: Collection[str]) -> list["Query"]:
        """The plain query of its subject, or those of the two that it contrasts."""
        if not self.versus:
            return [self]
        second = self.values_for(known) | self.versus_for(known)
        return [replace(self, versus={}), replace(self, covariates=second, versus={})]

    def row(self, sample: Observations) -> Floats:
        """Its covariates as the sample holds them, with 0 for those that it leaves out."""
        values = self.values_for(sample.levels)
        origins, provenance = sample.date_origins, sample.provenance
        return variables_from(values, sample.levels, values, origins, provenance)[0][0]


def _spelt_as(known: Collection[str], values: Mapping[str, Any]) -> dict[str, Any]:
    spelling = {normalise(name): name for name in known}
    return {
        name if name in known else spelling.get(normalise(name), name): value
        for name, value in values.items()
    }


def _columns(entry: Mapping[str, Any], key: str) -> dict[str, list[Any]]:
    if not isinstance(given := {} if entry.get(key) is None else entry[key], Mapping):
        raise InputError(f"`{key}` must map names to values, as in {{age: 60}}.")
    columns = {name: v if isinstance(v, list) else [v] for name, v in given.items()}
    for name, values in columns.items():
        if not values or not all(isinstance(value, str | numbers.Real) for value in values):
            raise InputError(f"Give the covariate {name!r} a number or a level, or a list of them.")
    return columns


def _subjects(entry: Mapping[str, Any]) -> Iterator[list[dict[str, Any]]]:
    """Each subject's `covariates` and `versus`."""
    both = _columns(entry, "covariates"), _columns(entry, "versus")
    lengths = {len(values) for columns in both for values in columns.values()}
    if len(lengths - {1}) > 1:
        raise InputError("Give each covariate one value, or a list; all of the same length.")
    for at in range(max(lengths, default=1)):
        yield [{name: v[at % len(v)] for name, v in columns.items()} for columns in both]


def _scale(entry: Mapping[str, Any]) -> str:
    scale = SCALES[0] if entry.get("scale") is None else entry["scale"]
    require_choice("scale", scale, SCALES)
    if scale != SCALES[0] and not entry.get("versus"):
        raise InputError(
            f"A {scale} needs a second subject. Give `versus`, as in {{arm: placebo}}."
        )
    return scale


def _expanded(entry: Any, number: int) -> Iterator[Query]:
    if not isinstance(entry, Mapping) or "quantity" not in entry:
        raise InputError("Write a mapping with a `quantity`, as in {quantity: quantile, at: 0.5}.")
    for key in entry:
        require_choice("key", key, _KEYS)
    if not isinstance(level := entry.get("level", USUAL_LEVEL), float | int):
        raise InputError(f"`level` must be a number such as 0.95, not {level!r:.80}.")
    critical_value(level)
    if isinstance(given := entry.get("given"), list):  # as Python and the notes spell an open end
        given = [None if end == "None" else end for end in given]
    if not (questions := questions_from(entry["quantity"], entry.get("at"), given)):
        raise InputError("`at` is an empty list. Give it a number.")
    if not isinstance(average := entry.get("average", False), bool):
        raise InputError(f"`average` must be true or false, not {average!r:.80}.")
    scale = _scale(entry)
    for subject, versus in _subjects(entry):
        for question in questions:
            yield Query(question, subject, level, number, versus, scale, average)


def _length(values: Any) -> int:
    return len(values) if isinstance(values, list | tuple | range) else int(np.size(values))


def _answers_asked(entry: Any) -> int:
    """Without expanding it. What is amiss with its form is found later."""
    if not isinstance(entry, Mapping):
        return 1
    both = entry.get("covariates"), entry.get("versus")
    columns = [values for each in both if isinstance(each, Mapping) for values in each.values()]
    return _length(entry.get("at")) * max(map(_length, columns), default=1)


def queries_from(entries: Sequence[Any]) -> list[Query]:
    """One for each subject and value of `at`, in the order of the rows of `predict`."""
    if (asked := sum(map(_answers_asked, entries))) > MAX_ANSWERS:
        raise InputError(
            f"The questions ask for {asked:,} answers (subjects × values of `at`), above the limit "
            f"of {MAX_ANSWERS:,}. Ask for fewer. In Python, a fit's `survival` and `quantile` give "
            "any number of estimates quickly, without intervals."
        )
    queries: list[Query] = []
    for number, entry in enumerate(entries, start=1):
        try:
            queries += _expanded(entry, number)
        except InputError as error:
            raise InputError(f"Question {number}: {error}") from None
    return queries


def require_covariates(queries: Sequence[Query], known: Collection[str], all_needed: bool) -> None:
    for query in queries:
        values, versus = query.values_for(known), query.versus_for(known)
        if unknown := [name for name in values | versus if name not in known]:
            listed = f"They are: {', '.join(known)}." if known else "There are none."
            hint = "Each group of `by` gets its own answer without being named."
            if unknown[0] in _HOW_TO_WRITE:
                hint = _HOW_TO_WRITE[unknown[0]]
            elif versus:
                hint = "To contrast the groups of `by`, make that column a covariate instead."
            raise InputError(
                f"Question {query.number}: {unknown[0]!r} is not among the data's `covariates`. "
                f"{listed} {hint}"
            )
        if query.average:
            continue
        if one_sided := [name for name in versus if name not in values]:
            raise InputError(
                f"Question {query.number}: `versus` gives {one_sided[0]} for the second subject "
                "only. Give it for the first too, in the question's `covariates`."
            )
        if all_needed and (missing := [name for name in known if name not in values]):
            raise InputError(
                f"Question {query.number}: every model uses {', '.join(missing)}, so give a value "
                f"in the question's `covariates`, as in {{{missing[0]}: VALUE}}. Or ask for the "
                "`average` over the sample."
            )


def require_causes(queries: Sequence[Query], has_causes: bool) -> None:
    for query in queries:
        if query.question.estimand.needs_all_causes and not has_causes:
            raise InputError(
                f"Question {query.number}: the {query.question.quantity} is of competing causes, "
                "so name the column `cause`. With one kind of event, it is 1 less the survival."
            )


def _require_subjects(queries: list[Query], sample: Observations) -> None:
    """Of one mapping. In a list of subjects, one may well equal the reference of them all."""
    known, first = sample.levels, queries[0]
    rows = np.array([[side.row(sample) for side in query.sides(known)] for query in queries])
    if not np.isfinite(rows).all():
        raise InputError("Its covariates must be finite numbers.")
    sets_both = first.versus_for(known).keys() <= first.values_for(known).keys()
    if first.versus and sets_both and (rows[:, 0] == rows[:, 1]).all():
        raise InputError("`versus` changes nothing. Give it values that differ from `covariates`.")


def require_askable(
    queries: Sequence[Query], sample: Observations, all_needed: bool = False
) -> None:
    """Of the whole sample: what only one group or model cannot answer is no fault of a question."""
    require_causes(queries, bool(sample.cause_labels))
    require_covariates(queries, sample.levels, all_needed)
    for number, own in groupby(queries, key=lambda query: query.number):
        try:
            _require_subjects(list(own), sample)
        except InputError as error:
            raise InputError(f"Question {number}: {error}") from None
