"""What can be read from any fit, for any subjects."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gofcore.answers.extrapolation import CovariateRanges, DataRange, mark_extrapolation
from gofcore.answers.question import Answer, Question, notes_on_meaning
from gofcore.answers.smooth_answers import smooth_answer
from gofcore.answers.step_answers import step_answer
from gofcore.core.confidence import critical_value
from gofcore.core.progress import working_on
from gofcore.core.records import Floats
from gofcore.fitting.parametric.smooth_curves import SmoothCurve
from gofcore.fitting.record import FitRecord
from gofcore.models.new_rows import columns_given, variables_from


def covariates_used(fit: FitRecord) -> set[str]:
    return {name for predictor in fit.fitted.predictors for name in predictor.uses}


def new_rows(fit: FitRecord, covariates: Any) -> tuple[Floats, bool]:
    """As `variables_from`. A covariate that never varied in the fitted rows need not be given, but
    if so must agree."""
    unfitted, sample = fit.curves().unfitted, fit.fitted.sample
    given = columns_given(covariates, sample.levels)
    idle = [each for each in unfitted if given.keys() >= set(each.uses)]
    uses = covariates_used(fit).union(*(predictor.uses for predictor in idle))
    variables, several = variables_from(
        given, sample.levels, uses, sample.date_origins, sample.provenance
    )
    for predictor in idle:
        predictor.on(variables)
    return variables, several


@np.errstate(all="ignore")
def evaluate(
    fit: FitRecord, function: Callable[[Floats, Floats], Floats], at: ArrayLike, covariates: Any
) -> Floats:
    """A function of the fit's `curves`, shaped as `at`; with several subjects, a row for each."""
    (variables, several), values = new_rows(fit, covariates), np.asarray(at)
    found = np.where(np.isnan(values.ravel()), np.nan, function(variables, values.ravel()))
    return found.reshape((len(found), *values.shape) if several else values.shape)[()]


@working_on("finding the intervals")
@np.errstate(all="ignore")
def answer_each(
    fit: FitRecord, questions: Sequence[Sequence[Question]], variables: Floats, level: float
) -> list[Answer]:
    """For each row of `variables`, the answers to its own questions."""
    curves, sample, z = (
        fit.curves().of_subjects(variables),
        fit.fitted.sample,
        critical_value(level),
    )
    range_of = cache(partial(DataRange, covariates=CovariateRanges(sample, covariates_used(fit))))
    meaning, answers = tuple(notes_on_meaning(sample)), []
    for curve, row, own in zip(curves, variables, questions, strict=True):
        data = range_of(curve.follow_up)
        read: Callable[..., Any] = smooth_answer if isinstance(curve, SmoothCurve) else step_answer
        for asked in own:
            question = asked.on_clock(sample.shift)
            answer, point = read(curve.given(question.given), asked, z, data)
            if point:
                answer = mark_extrapolation(answer, question, point, row, data)
            answers.append(answer if asked.estimand.is_rate else answer.noting(*meaning))
    return answers
