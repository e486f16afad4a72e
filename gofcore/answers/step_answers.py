"""An answer from a model's step curve, which says nothing beyond its follow-up."""

import numpy as np

from gofcore.answers.extrapolation import NOTABLE_PROPORTION, CurvePoint, DataRange
from gofcore.answers.question import Answer, Question
from gofcore.answers.reading import Reading
from gofcore.answers.step_intervals import DeltaMethod
from gofcore.core.errors import InputError
from gofcore.fitting.cox.baseline import CoxCurve, StratumBaseline
from gofcore.fitting.cox.mean_curve import MeanCoxCurve

_SPLINE = "fit the family `spline` with `effect` ph"
NO_HAZARD = (
    "A Cox model's baseline is a step function, which has no hazard rate. Ask for the survival, "
    f"read the hazard ratios, or {_SPLINE}."
)
_NO_EVENT = "No event comes by this time, so the interval shows no uncertainty."
_NO_EVENT_ON_A_SIDE = "A curve has no event by this time, and adds no uncertainty to the interval."


def _unwatched(baseline: StratumBaseline, start: float, time: float, shift: float) -> str:
    """A stretch before `time` in which no one is at risk counts as one with no hazard."""
    start = max(start, 0.0)
    lows, highs = (np.clip(ends, start, max(time, start)) for ends in baseline.gaps)
    if (highs - lows).sum() > NOTABLE_PROPORTION * max(time - start, 0.0):
        low, high = (ends[np.argmax(highs - lows)] + shift for ends in baseline.gaps)
        return (
            f"no one is at risk from {low:g} to {high:g}, which counts as a time without events "
            f"(ask with `given` = ({high:g}, None) to start after it)"
        )
    return ""


def _whose(curve: CoxCurve | MeanCoxCurve) -> str:
    if len(curve.baselines) > 1:
        return "one stratum's"
    return "this stratum's" if len(curve.baselines[0].fitted.likelihood.strata) > 1 else "the"


def step_reading(
    curve: CoxCurve | MeanCoxCurve, asked: Question, z: float | None, data: DataRange
) -> Reading:
    """With an interval at the critical value `z`, or else with a spread."""
    (low, high), shift = curve.window, data.rows.shift
    estimand, end = asked.on_clock(shift).estimand, curve.end
    if not estimand.is_inverse:
        estimand = type(estimand)(min(float(curve.snapped(np.array([estimand.at]))[0]), high))
    ended, time = f"{_whose(curve)} follow-up ends at {end + shift:g}", estimand.at
    if estimand.is_rate:
        raise InputError(NO_HAZARD)
    if estimand.is_integral and time == np.inf:
        raise InputError(
            f"A Cox model has no unrestricted {asked.quantity}, as {ended}. Restrict it with `at` "
            f"to that time or an earlier one, or {_SPLINE}."
        )
    if low >= end or end < high < np.inf or (not estimand.is_inverse and time > end):
        note = f"A Cox model says nothing here: {ended}. To extrapolate, {_SPLINE}."
        return Reading(Answer(np.nan, np.nan, np.nan, True, (note,)))
    if high < np.inf and not len(curve.times):
        raise InputError(
            f"No event lies between {asked.given[0]:g} and {asked.given[1]:g} for these "
            "covariates, so the fitted curve has no time there. Check `given` and its unit."
        )
    steps, notes = curve.steps, []
    limits = (np.nan,) * 2 if z is None else estimand.step_interval(steps, DeltaMethod(curve, z))
    values = np.array([estimand.on_steps(steps), *limits])
    if estimand.is_inverse:
        time, survival = np.fmin(values[0], end), 1 - estimand.at
        if np.isnan(values[0]):
            notes.append(f"So large a share has not had the event when {ended}.")
        elif values[2] == np.inf:
            notes.append(f"The interval is open: it has no upper limit, as {ended}.")
    else:
        survival = steps.survival_at(time)
        if not steps.passed(time):
            notes.append(_NO_EVENT if z is not None else _NO_EVENT_ON_A_SIDE)
    start = max(low, 0.0 if data.span[0] > 0 else -np.inf)
    last = high if high < np.inf else time
    unwatched = max(_unwatched(each, low, last, shift) for each in curve.baselines)
    point = CurvePoint(min(time, data.span[1]), survival, (start, high), unobserved=unwatched)
    value, lowest, highest = estimand.off_clock(values, shift).tolist()
    answer = Answer(value, lowest, highest, bool(np.isnan(value)), tuple(notes))
    if z is not None or np.isnan(value):
        return Reading(answer, point)
    spread = curve.spread(estimand.step_gradient(curve))
    return Reading(answer, point, spread, estimand.step_grain(steps))
