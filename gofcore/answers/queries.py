"""The `questions` of a config or a command: mappings with the arguments of `Fit.predict`."""

import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gofcore.answers.question import Question, questions_from
from gofcore.core.confidence import critical_value
from gofcore.core.errors import InputError, require_choice
from gofcore.core.limits import MAX_ANSWERS
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.ingest.parsing.spellings import normalise
from gofcore.models.new_rows import variables_from

_KEYS = ("quantity", "at", "covariates", "given", "level")
USUAL_LEVEL = 0.95


@dataclass(frozen=True)
class Query:
    """A question about one subject, or a contrast of two. `number` counts the mappings, from 1."""

    question: Question
    covariates: dict[str, Any]
    level: float = USUAL_LEVEL
    number: int = 1
    # These replace those of `covariates` in a second subject. Empty where there is no contrast.
    versus: dict[str, Any] = field(default_factory=dict)
    scale: str = "difference"  # or "ratio"; the first subject over the second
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
        }

    def values_for(self, known: Collection[str]) -> dict[str, Any]:
        """Its covariates, spelt as in `known`: a name finds its column as loosely as in reading."""
        return _spelt_as(known, self.covariates)

    def versus_for(self, known: Collection[str]) -> dict[str, Any]:
        """Its `versus`, spelt likewise. The second subject is `values_for | versus_for`."""
        return _spelt_as(known, self.versus)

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


def _subjects(covariates: Any) -> list[dict[str, Any]]:
    if not isinstance(covariates, Mapping):
        raise InputError("`covariates` must map names to values, as in {age: 60}.")
    columns = {name: v if isinstance(v, list) else [v] for name, v in covariates.items()}
    most = max(map(len, columns.values()), default=1)
    for name, values in columns.items():
        if not values or not all(isinstance(value, str | numbers.Real) for value in values):
            raise InputError(f"Give the covariate {name!r} a number or a level, or a list of them.")
        if len(values) not in (1, most):
            raise InputError("Give each covariate one value, or a list; all of the same length.")
    return [{name: v[at % len(v)] for name, v in columns.items()} for at in range(most)]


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
    for subject in _subjects({} if entry.get("covariates") is None else entry["covariates"]):
        yield from (Query(question, subject, level, number) for question in questions)


def _length(values: Any) -> int:
    return len(values) if isinstance(values, list | tuple | range) else int(np.size(values))


def _answers_asked(entry: Any) -> int:
    """Without expanding it. What is amiss with its form is found later."""
    if not isinstance(entry, Mapping):
        return 1
    covariates = entry.get("covariates")
    columns = covariates.values() if isinstance(covariates, Mapping) else ()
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
        values = query.values_for(known)
        if unknown := [name for name in values if name not in known]:
            hint = f"They are: {', '.join(known)}." if known else "There are none."
            raise InputError(
                f"Question {query.number}: {unknown[0]!r} is not among the data's `covariates`. "
                f"{hint} Each group of `by` gets its own answer without being named."
            )
        if all_needed and (missing := [name for name in known if name not in values]):
            raise InputError(
                f"Question {query.number}: every model uses {', '.join(missing)}, so give a value "
                f"in the question's `covariates`, as in {{{missing[0]}: VALUE}}."
            )


def require_askable(
    queries: Sequence[Query], sample: Observations, all_needed: bool = False
) -> None:
    """Of the whole sample: what only one group or model cannot answer is no fault of a question."""
    require_covariates(queries, sample.levels, all_needed)
    for query in queries:
        try:
            if not np.isfinite(query.row(sample)).all():
                raise InputError("Its covariates must be finite numbers.")
        except InputError as error:
            raise InputError(f"Question {query.number}: {error}") from None
