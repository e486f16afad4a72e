"""An answer from a smooth curve, with the interval of the profile likelihood if it has one."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from gofcore.answers.estimands import Estimand, Target, with_pilots
from gofcore.answers.extrapolation import NOTABLE_PROPORTION, CurvePoint, DataRange
from gofcore.answers.means import MeanRule
from gofcore.answers.profile import Profile
from gofcore.answers.question import Answer, Question
from gofcore.answers.reading import NO_INTERVAL, Reading
from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.parametric.outside_windows import outside_windows_note, probability_outside
from gofcore.fitting.parametric.smooth_curves import SmoothCurve
from gofcore.fitting.parametric.time_distribution import TimeDistribution, log_between

_OVERFLOW = "At these covariates the fitted times are too extreme to be computed."
_FAR_TIMES = np.array([1e50, 1e200])  # a family's formulas may give NaN at the farther
_NUDGE = 1e-5
_POINTS_AT_ONCE = 32  # a mean curve's integral is large enough for one call


def _open_ends(question: Question, values: Floats, unbounded: Floats) -> Iterator[str]:
    """Both hold the estimate and the two ends."""
    estimate = values[0]
    if not np.isfinite(unbounded[0]) and (reason := question.estimand.why_not_finite(estimate)):
        yield reason
    elif np.isnan(estimate):
        yield f"The family's formulas do not reach far enough to give this {question.quantity}."
    for side, end, value in zip(("lower", "upper"), unbounded[1:], values[1:], strict=True):
        if np.isinf(end) and np.isfinite(estimate) and not np.isclose(value, estimate, atol=0):
            yield f"The interval is open: the data give it no {side} limit."


def _overflows(distribution: TimeDistribution, theta: Floats) -> bool:
    """Whether floating point cannot hold the times of those who have the event."""
    whole = TimeDistribution(distribution.family)
    firsts = 1 / _FAR_TIMES if distribution.family.log_axis else -_FAR_TIMES
    before, after, (ever,) = (
        expit(whole.positions(times, theta)[0])
        for times in (firsts, _FAR_TIMES, np.full(1, np.inf))
    )
    early, late = np.fmin.reduce(before), np.fmax.reduce(after)
    return not (early < ever / 2 < late)


def _has_slight_tail(
    mean: float, distribution: TimeDistribution, theta: Floats, data: DataRange
) -> bool:
    """A tail matters by its proportion of the subjects, or of their time since the distribution's
    start."""
    first, last = data.span
    if not expit(-distribution.logits(np.array([last]), theta)[0, 0]) < NOTABLE_PROPORTION:
        return False
    lived_later = mean - MeanRule.near(distribution, last, theta).means(theta)[0]
    since_start = mean - (distribution.bounds[0] if distribution.bounds[0] > -np.inf else first)
    return bool(lived_later < NOTABLE_PROPORTION * since_start)


def _curve_point(
    estimand: Estimand, estimate: float, curve: SmoothCurve, data: DataRange
) -> CurvePoint:
    distribution, theta, at = curve.distribution, curve.theta, estimand.at
    if estimand.is_inverse:
        return CurvePoint(estimate, 1 - at, distribution.bounds)
    if estimand.is_integral:
        is_slight = at > data.span[1] and _has_slight_tail(estimate, distribution, theta, data)
        return CurvePoint(at, np.nan, distribution.bounds, is_slight)
    # Those at risk at a count have outlasted the one before.
    time = at - 1 if estimand.is_rate and distribution.family.support.discrete else at
    return CurvePoint(
        at, expit(-distribution.logits(np.array([time]), theta)[0, 0]), distribution.bounds
    )


def _spread(curve: SmoothCurve, estimand: Estimand, target: Target, estimate: float) -> Floats:
    """On the target's scale. Where that is infinite, only a value that holds by definition has
    one."""
    if np.isfinite(estimate):
        function = target.near(curve.theta)
        at_once = 1 if estimand.is_integral and curve.is_mean else _POINTS_AT_ONCE
        return curve.source.spread(lambda at: function(curve.thetas_at(at))[:, None], at_once)[:, 0]
    low, high = curve.distribution.bounds
    is_outside = estimand.at <= low or high <= estimand.at < np.inf
    is_certain = is_outside and not (estimand.is_inverse or estimand.is_rate)
    return np.full(1, 0.0 if is_certain else np.nan)


def _slope(target: Target, estimate: float) -> float:
    """Of the quantity, by the target's scale."""
    if not np.isfinite(estimate):
        return 1.0
    step = _NUDGE * max(abs(estimate), 1.0)
    values = (target.unrounded or target.natural)(estimate + np.array([-step, step]))
    return float(values[1] - values[0]) / (2 * step)


def smooth_reading(
    curve: SmoothCurve, asked: Question, z: float | None, data: DataRange
) -> Reading:
    """With an interval at the critical value `z`, or else with a spread."""
    fitted, distribution, theta = curve.source.fitted, curve.distribution, curve.theta
    sample, estimand = data.rows, asked.on_clock(data.rows.shift).estimand
    if not (
        distribution.bounds[0] < distribution.bounds[1]
        and log_between(*distribution.window(theta)) > -np.inf
    ):
        raise InputError(
            f"The fitted law has no time between {asked.given[0]:g} and {asked.given[1]:g}. Check "
            "`given` and its unit."
        )
    target = estimand.target(distribution)
    estimate = float(target.near(theta)(theta)[0])
    point = _curve_point(estimand, float(target.natural(np.array(estimate))), curve, data)
    is_mixture = distribution.family.hints.relabelled is not None
    has_profile, spread = z is not None and not curve.is_mean, np.full(1, np.nan)
    if has_profile and is_mixture and not estimand.is_rate and point.time > data.span[1]:
        target = with_pilots(target, distribution, data.span)
    if fitted.model.acting and _overflows(distribution, theta):
        values, notes = target.natural(np.array([estimate, -np.inf, np.inf])), [_OVERFLOW]
        if estimand.is_integral:
            values[0] = min(distribution.quantiles(np.array([0.5]), theta)[0, 0], estimand.at)
    else:
        ends = estimate, estimate
        if not has_profile:
            spread = _spread(curve, estimand, target, estimate)
            half_width = (z or 0.0) * float(np.linalg.norm(spread))
            ends = estimate - half_width, estimate + half_width
        elif z is not None and fitted.n_free:
            ends = Profile(curve, z).interval(target, estimate)
        values = target.natural(unbounded := np.array([estimate, *ends]))
        notes = [*_open_ends(asked, values, unbounded)]
        if z is not None and np.isnan(ends[0]):
            notes.append(NO_INTERVAL)

    # A rate is of those still at risk, whatever came before.
    counted = curve.given((estimand.at, distribution.given[1])) if estimand.is_rate else curve
    outside = probability_outside(counted.distribution, theta, sample)
    point = point._replace(advice=outside_windows_note(distribution, outside, sample))
    if outside > NOTABLE_PROPORTION:
        point = point._replace(unobserved="part of the law lies outside all truncation windows")
    value, low, high = estimand.off_clock(values, sample.shift).tolist()
    answer, grain = Answer(value, low, high, notes=tuple(notes)), 1.0 if target.unrounded else 0.0
    return Reading(answer, point, spread * _slope(target, estimate), grain)
