"""Any fit's answers to a list of queries. What it cannot answer gets a note, and no number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gofcore.answers.predicting import answer_each, covariates_used, new_rows
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer
from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask, array
from gofcore.fitting.record import FitRecord


def _no_answer(reason: str) -> Answer:
    return Answer(math.nan, math.nan, math.nan, notes=(reason,))


def ask(fit: FitRecord, query: Query) -> Answer:
    if fit.status != "ok":
        return _no_answer("There is no fit, and so no answer.")
    values = query.values_for(fit.sample.levels if fit.sample else ())
    try:
        (answer,) = answer_each(fit, [[query.question]], new_rows(fit, values)[0], query.level)
    except InputError as error:
        return _no_answer(str(error))
    if unused := ", ".join(name for name in values if name not in covariates_used(fit)):
        return answer.noting(f"This fit does not use {unused}.")
    return answer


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
