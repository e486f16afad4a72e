"""A query's answer from the nonparametric estimate, where the data have one.

Formula: docs/method.md, "Answers".
"""

from typing import NamedTuple

import numpy as np

from gofcore.answers.estimands import Estimand
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer, notes_on_meaning
from gofcore.answers.step_intervals import InvertedBand
from gofcore.core.observations import Observations
from gofcore.core.subjects import count_subjects
from gofcore.core.ties import snapped
from gofcore.fitting.nonparametric.step_curve import (
    ROUNDING,
    NonparametricCurve,
    nonparametric_curve,
)

_FEWEST_SUBJECTS = 10  # with the very covariates of a query; fewer say next to nothing


class DirectAnswer(NamedTuple):
    """With a 95% interval, or NaN for its ends. `within` is the window that it is given, if the
    truncation makes that narrower than the query's. Where the estimate is not defined, `span` has
    the least and greatest value that it may take, and the answer's `estimate` is the greatest."""

    name: str
    answer: Answer
    subjects: int
    within: tuple[float, float] | None
    span: tuple[float, float] | None = None


def _matching(sample: Observations, query: Query) -> Observations:
    named = np.isin(list(sample.levels), list(query.values_for(sample.levels)))
    return sample.take((sample.variables == query.row(sample))[:, named].all(axis=1))


def _is_shown(estimand: Estimand, curve: NonparametricCurve) -> bool:
    at, rows = estimand.at, curve.follow_up
    if estimand.is_inverse:
        return min(at, 1 - at) * count_subjects(rows) >= 1 - ROUNDING
    # A last event after censored rows takes the curve to 0 by chance: the tail is still unknown.
    if estimand.is_integral and at > curve.steps.end and not rows.event.all():
        return False
    return curve.covers(at)


@np.errstate(all="ignore")
def direct_answer(
    sample: Observations, query: Query, discrete: bool = False
) -> DirectAnswer | None:
    """From the subjects that have the query's covariates. None where the data cannot tell."""
    question = query.question.on_clock(sample.shift)
    if (estimand := question.estimand).is_rate or sample.dither:
        return None
    alike = _matching(sample, query) if query.covariates else sample
    if not alike.n or (query.covariates and count_subjects(alike) < _FEWEST_SUBJECTS):
        return None
    if not (curve := nonparametric_curve(alike, question.given, discrete)):
        return None
    steps, shift = curve.steps, sample.shift
    if not estimand.is_inverse and np.isfinite(estimand.at):
        estimand = type(estimand)(float(snapped(np.array([estimand.at]), steps.times, shift)[0]))
    if not _is_shown(estimand, curve) or np.isnan(value := estimand.on_steps(steps)):
        return None
    limits = estimand.step_interval(steps, InvertedBand(curve))
    found = np.array([estimand.on_steps(curve.earliest), value, *limits])
    least, value, low, high = estimand.off_clock(found, shift).tolist()
    answer = Answer(value, low, high, notes=tuple(notes_on_meaning(sample)))
    if estimand.is_integral and curve.earliest.times[0] < steps.start:
        answer = answer.noting(f"This takes no value to lie below {steps.start + shift:g}.")
    start, end = curve.estimate.given
    is_narrower = (start > question.given[0] and start != 0) or end < question.given[1]
    within = (start + shift, end + shift) if is_narrower else None
    name = "empirical" if alike.is_complete else curve.estimate.name
    negligible = 0.0 if estimand.is_time else steps.tolerance
    span = (least, value) if least < value - negligible else None
    return DirectAnswer(name, answer, count_subjects(curve.follow_up), within, span)
