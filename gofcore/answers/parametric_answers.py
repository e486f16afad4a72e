"""A parametric fit's answers."""

from collections.abc import Iterator, Sequence

import numpy as np

from gofcore.answers import reach
from gofcore.answers.profile import Profile, SubjectLaw
from gofcore.answers.question import Answer, Question
from gofcore.answers.targets import target_of
from gofcore.answers.time_law import TimeLaw, log_between
from gofcore.errors import InputError
from gofcore.estimation.parametric_laws import ParametricLaws
from gofcore.estimation.uncertainty import Ellipsoid
from gofcore.records import Floats


def _subjects(laws: ParametricLaws, variables: Floats) -> list[SubjectLaw]:
    points = laws.point + np.vstack([0 * laws.point, np.eye(len(laws.point))])
    shape = len(points), len(variables)
    theta = np.array([np.broadcast_to(v, shape) for v in laws.model.theta_at(points, variables)])
    return [
        SubjectLaw(laws.point, own[:, 0], own[:, 1:] - own[:, :1])
        for own in theta.transpose(2, 0, 1)
    ]


def _open_ends(question: Question, values: Floats, unbounded: Floats) -> Iterator[str]:
    """Both hold the estimate and the two ends."""
    estimate, is_mean = values[0], question.quantity == "mean"
    if np.isnan(estimate):
        yield f"The fitted law has no {question.quantity}: both its tails are too heavy."
    elif is_mean and np.isinf(estimate):
        cure = " Restrict it to a time, with `at`." * bool(estimate > 0)
        yield f"The fitted law's mean is infinite.{cure}"
    elif estimate == np.inf and question.quantity == "quantile" and question.at < 1:
        yield "Under the fitted law, so large a share never has the event."
    for side, end, value in zip(("lower", "upper"), unbounded[1:], values[1:], strict=True):
        if np.isinf(end) and np.isfinite(estimate) and not np.isclose(value, estimate, atol=0):
            yield f"The interval is open: the data give it no {side} limit."


def _answer(
    laws: ParametricLaws, subject: SubjectLaw, row: Floats, asked: Question, profile: Profile | None
) -> Answer:
    sample, theta = laws.sample, subject.at(laws.point)
    question = asked.on_clock(sample.shift)
    law = TimeLaw(laws.model.timed, question.given)
    if not (law.bounds[0] < law.bounds[1] and log_between(*law.window(theta)) > -np.inf):
        raise InputError(
            f"The fitted law has no time between {asked.given[0]:g} and {asked.given[1]:g}. Check "
            "`given` and its unit."
        )
    target = target_of(question, law)
    estimate = float(target.near(theta)(theta)[0])
    ends = profile.interval(target, estimate) if profile else (estimate, estimate)
    values = target.natural(unbounded := np.array([estimate, *ends]))

    used = [name for predictor in laws.model.acting for name in predictor.uses]
    beyond = [*reach.covariates_beyond(sample, row, used)]
    beyond += reach.times_beyond(question, values[0], law, theta, sample)
    # A hazard is of those still at risk, so what came before does not count.
    counted = TimeLaw(law.family, (question.at, question.given[1]))
    counted = counted if question.quantity == "hazard" else law
    outside = reach.share_outside_windows(counted, theta, sample)
    if outside > reach.NOTABLE_SHARE:
        beyond.append("part of the law lies outside all truncation windows")
    notes = [*_open_ends(question, values, unbounded)]
    notes += [f"Extrapolated: {'; '.join(beyond)}."] * bool(beyond)
    notes += filter(None, [reach.outside_windows_note(law, outside, sample)])
    shift = sample.shift * (question.quantity in ("quantile", "mean"))
    value, low, high = (values + shift).tolist()
    return Answer(value, low, high, bool(beyond), tuple(notes))


@np.errstate(all="ignore")
def parametric_answers(
    laws: ParametricLaws, questions: Sequence[Question], variables: Floats, z: float
) -> list[Answer]:
    """For each row of `variables`, the answer to each question. `z` is the level's normal point."""
    likelihood, answers = laws.likelihood, []
    ellipsoid = Ellipsoid.of_estimate(likelihood, laws.point) if laws.n_free else None
    peak = float(likelihood.values(laws.point[None])[0])
    for subject, row in zip(_subjects(laws, variables), variables, strict=True):
        profile = Profile(likelihood, ellipsoid, subject, peak, z) if ellipsoid else None
        answers += [_answer(laws, subject, row, question, profile) for question in questions]
    return answers
