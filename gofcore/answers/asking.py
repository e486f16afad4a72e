"""Any fit's answers to a list of queries. What it cannot answer gets a note, and no number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gofcore.answers.incidence import causes_that_occur
from gofcore.answers.predicting import answer_causes, answer_each
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer
from gofcore.answers.subjects import Subjects, subjects_from
from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask, array
from gofcore.fitting.record import FitRecord


def _no_answer(reason: str) -> Answer:
    return Answer(math.nan, math.nan, math.nan, notes=(reason,))


def _subjects(fits: Sequence[FitRecord], query: Query) -> Subjects:
    known = fits[0].sample.levels if fits[0].sample else ()
    values, versus = query.values_for(known), query.versus_for(known)
    return subjects_from(fits, values, versus, query.scale, query.average, are_checked=True)


def ask(fit: FitRecord, query: Query) -> Answer:
    if fit.status != "ok":
        return _no_answer("There is no fit, and so no answer.")
    try:
        return answer_each(fit, [[query.question]], _subjects([fit], query), query.level)[0]
    except InputError as error:
        return _no_answer(str(error))


def ask_causes(fits: Sequence[FitRecord], query: Query) -> list[Answer]:
    """One for each of the fits, which are those of all causes in one group."""
    if not query.question.estimand.needs_all_causes:
        return [ask(fit, query) for fit in fits]
    try:
        subjects = _subjects(causes_that_occur(fits), query)
        found = answer_causes(fits, [[query.question]], subjects, query.level)
    except InputError as error:
        return [_no_answer(str(error))] * len(fits)
    return [answer for (answer,) in found]


@dataclass(frozen=True)
class AnswerSheet:
    """One fit's answers, as they are stored."""

    estimate: Floats = array("the answer; NaN if there is none", "question")
    low: Floats = array("lower end of its interval", "question")
    high: Floats = array("upper end of its interval", "question")
    extrapolated: Mask = array("whether it reaches beyond the data", "question")
    notes: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, answers: Sequence[Answer]) -> "AnswerSheet":
        estimate, low, high, extrapolated, notes = zip(*answers, strict=True)
        return cls(np.array(estimate), np.array(low), np.array(high), np.array(extrapolated), notes)

    def answers(self) -> tuple[Answer, ...]:
        columns = (
            each.tolist() for each in (self.estimate, self.low, self.high, self.extrapolated)
        )
        return tuple(map(Answer, *columns, map(tuple, self.notes)))
