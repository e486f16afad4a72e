"""A parametric fit's answers."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import expit

from gofcore.answers.extrapolation import (
    NOTABLE_SHARE,
    CovariateRanges,
    CurvePoint,
    DataRange,
    mark_extrapolation,
)
from gofcore.answers.means import MeanRule
from gofcore.answers.profile import Profile, SubjectLaw
from gofcore.answers.question import Answer, Question
from gofcore.answers.targets import target_of, with_pilots
from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.parametric import outside_windows as reach
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.time_distribution import TimeDistribution, log_between
from gofcore.fitting.parametric.uncertainty import Ellipsoid

_OVERFLOW = "At these covariates the fitted times are too extreme to be computed."
_LARGEST_TIME = 1e200


def _subjects(fitted: FittedParametric, variables: Floats) -> list[SubjectLaw]:
    points = fitted.unconstrained + np.vstack(
        [0 * fitted.unconstrained, np.eye(len(fitted.unconstrained))]
    )
    shape = len(points), len(variables)
    theta = np.array([np.broadcast_to(v, shape) for v in fitted.model.theta_at(points, variables)])
    return [
        SubjectLaw(fitted.unconstrained, own[:, 0], own[:, 1:] - own[:, :1])
        for own in theta.transpose(2, 0, 1)
    ]


def _open_ends(question: Question, values: Floats, unbounded: Floats) -> Iterator[str]:
    """Both hold the estimate and the two ends."""
    estimate, is_mean = values[0], question.quantity == "mean"
    if is_mean and np.isnan(estimate):
        yield "The fitted law has no mean: both its tails are too heavy."
    elif np.isnan(estimate):
        yield f"The family's formulas do not reach far enough to give this {question.quantity}."
    elif is_mean and np.isinf(estimate):
        cure = " Restrict it to a time, with `at`." if estimate > 0 else ""
        yield f"The fitted law's mean is infinite.{cure}"
    elif estimate == np.inf and question.quantity == "quantile" and question.at < 1:
        yield "Under the fitted law, so large a share never has the event."
    elif question.quantity == "hazard" and np.isinf(unbounded[0]):
        yield "This time is at or beyond an end of the fitted law: the hazard is its limit there."
    for side, end, value in zip(("lower", "upper"), unbounded[1:], values[1:], strict=True):
        if np.isinf(end) and np.isfinite(estimate) and not np.isclose(value, estimate, atol=0):
            yield f"The interval is open: the data give it no {side} limit."


def _overflows(law: TimeDistribution, theta: Floats) -> bool:
    """Whether floating point cannot hold the times of those who have the event."""
    whole, ends = TimeDistribution(law.family), np.array([1 / _LARGEST_TIME, _LARGEST_TIME, np.inf])
    if not law.family.log_axis:
        ends[0] = -_LARGEST_TIME
    early, late, ever = expit(whole.positions(ends, theta)[0])
    return not (early < ever / 2 < late)


def _has_slight_tail(mean: float, law: TimeDistribution, theta: Floats, data: DataRange) -> bool:
    """A tail matters by its share of the subjects, or of their time since the law's start."""
    first, last = data.span
    if not expit(-law.logits(np.array([last]), theta)[0, 0]) < NOTABLE_SHARE:
        return False
    lived_later = mean - MeanRule.near(law, last, theta).means(theta)[0]
    since_start = mean - (law.bounds[0] if law.bounds[0] > -np.inf else first)
    return bool(lived_later < NOTABLE_SHARE * since_start)


def _curve_point(
    question: Question, estimate: float, law: TimeDistribution, theta: Floats, data: DataRange
) -> CurvePoint:
    if question.quantity == "quantile":
        return CurvePoint(estimate, 1 - question.at, law.bounds)
    if question.quantity == "mean":
        is_slight = question.at > data.span[1] and _has_slight_tail(estimate, law, theta, data)
        return CurvePoint(question.at, np.nan, law.bounds, is_slight)
    time = question.at
    if question.quantity == "hazard" and law.family.support.discrete:
        time -= 1  # those at risk at a count have outlasted the one before
    return CurvePoint(question.at, expit(-law.logits(np.array([time]), theta)[0, 0]), law.bounds)


def _answer(
    fitted: FittedParametric,
    subject: SubjectLaw,
    row: Floats,
    asked: Question,
    profile: Profile | None,
    data: DataRange,
) -> Answer:
    sample, theta = fitted.sample, subject.at(fitted.unconstrained)
    question = asked.on_clock(sample.shift)
    law = TimeDistribution(fitted.model.timed, question.given)
    if not (law.bounds[0] < law.bounds[1] and log_between(*law.window(theta)) > -np.inf):
        raise InputError(
            f"The fitted law has no time between {asked.given[0]:g} and {asked.given[1]:g}. Check "
            "`given` and its unit."
        )
    target = target_of(question, law)
    estimate = float(target.near(theta)(theta)[0])
    point = _curve_point(question, float(target.natural(np.array(estimate))), law, theta, data)
    is_mixture = law.family.hints.relabelled is not None
    if is_mixture and question.quantity != "hazard" and point.time > data.span[1]:
        target = with_pilots(target, law, data.span)
    if fitted.model.acting and _overflows(law, theta):
        values, notes = target.natural(np.array([estimate, -np.inf, np.inf])), [_OVERFLOW]
        if question.quantity == "mean":
            values[0] = min(law.quantiles(np.array([0.5]), theta)[0, 0], question.at)
    else:
        ends = profile.interval(target, estimate) if profile else (estimate, estimate)
        values = target.natural(unbounded := np.array([estimate, *ends]))
        notes = [*_open_ends(question, values, unbounded)]

    counted = law
    if question.quantity == "hazard":  # it is of those still at risk, whatever came before
        counted = TimeDistribution(law.family, (question.at, question.given[1]))
    if (outside := reach.share_outside_windows(counted, theta, sample)) > NOTABLE_SHARE:
        point = point._replace(unobserved="part of the law lies outside all truncation windows")
    if question.quantity in ("quantile", "mean"):
        values = values + sample.shift
    value, low, high = values.tolist()
    answer = Answer(value, low, high, notes=tuple(notes))
    answer = mark_extrapolation(answer, question, point, row, data)
    return answer.noting(reach.outside_windows_note(law, outside, sample))


@np.errstate(all="ignore")
def parametric_answers(
    fitted: FittedParametric, questions: Iterable[Sequence[Question]], variables: Floats, z: float
) -> list[Answer]:
    """For each row of `variables`, the answers to its questions. `z` is the critical value."""
    likelihood, answers = fitted.likelihood, []
    ellipsoid = Ellipsoid.of_estimate(likelihood, fitted.unconstrained) if fitted.n_free else None
    peak = float(likelihood.values(fitted.unconstrained[None])[0])
    used = {name for predictor in fitted.model.acting for name in predictor.uses}
    data = DataRange(fitted.sample, CovariateRanges.of(fitted.sample, used))
    for subject, row, own in zip(_subjects(fitted, variables), variables, questions, strict=True):
        profile = Profile(likelihood, ellipsoid, subject, peak, z) if ellipsoid else None
        answers += [_answer(fitted, subject, row, question, profile, data) for question in own]
    return answers
