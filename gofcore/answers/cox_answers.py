"""A Cox fit's answers, within the follow-up. Formula: docs/method.md, "Cox models"."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.answers.extrapolation import (
    NOTABLE_SHARE,
    CovariateRanges,
    CurvePoint,
    DataRange,
    mark_extrapolation,
)
from gofcore.answers.question import Answer, Question
from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.cox.baseline import PLATEAU_TOLERANCE, SubjectCurve, subject_curves
from gofcore.fitting.cox.fitted_cox import FittedCox

_SPLINE = "fit the family `spline` with `effect` ph"
NO_HAZARD = (
    "A Cox model's baseline is a step function, which has no hazard rate. Ask for the survival, "
    f"read the hazard ratios, or {_SPLINE}."
)


def _nearest_turn(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The step from `start` towards `stop` at which `holds` turns false, or else `stop`. Strides
    double, since a band far from the estimate may widen and hold again."""
    side, good, bad, stride = int(np.sign(stop - start)), 0, abs(stop - start), 1
    while good + stride < bad and holds(start + side * (good + stride)):
        good, stride = good + stride, 2 * stride
    bad = min(bad, good + stride)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(start + side * middle) else (good, middle)
    return start + side * bad


@dataclass(frozen=True)
class _Windowed:
    """A subject's curve given that the time lies in a window, at the steps within it."""

    curve: SubjectCurve
    given: tuple[float, float]
    z: float

    @cached_property
    def steps(self) -> slice:
        return slice(*np.searchsorted(self.curve.baseline.times, self.given, "right"))

    @property
    def times(self) -> Floats:
        return self.curve.baseline.times[self.steps]

    @cached_property
    def _alive(self) -> Floats:
        return np.exp(-np.cumsum(self.curve.jumps[self.steps]))

    @property
    def _outliving(self) -> float:
        return float(self._alive[-1]) if self.given[1] < np.inf else 0.0

    @property
    def survival(self) -> Floats:
        return (self._alive - self._outliving) / (1 - self._outliving)

    def average(self, shares: Floats) -> Floats:
        """Of the survival, over the steps with these shares; and its interval, made on the scale
        of log(−log)."""
        value, outliving = float(shares @ self.survival), self._outliving
        if not 0 < value < 1:
            return np.full(3, value)
        from_here_on = np.cumsum((shares * self._alive)[::-1])[::-1]
        by_jump = np.zeros(len(self.curve.jumps))
        by_jump[self.steps] = (outliving * (1 - value) - from_here_on) / (1 - outliving)
        reach = self.z * self.curve.error(by_jump) / (value * -np.log(value))
        return value ** np.exp(reach * np.array([0, 1, -1]))

    def at_step(self, step: int) -> Floats:
        return self.average(1.0 * (np.arange(len(self.times)) == step))

    def survival_at(self, time: float) -> Floats:
        passed = int(np.searchsorted(self.times, time, "right"))
        return self.at_step(passed - 1) if passed else np.ones(3)

    def mean_up_to(self, time: float) -> Floats:
        widths = np.diff(np.minimum(self.times, time), append=time)
        if not (span := widths.sum()):
            return np.full(3, time)
        return self.times[0] + span * self.average(widths / span)

    def quantile(self, share: float) -> Floats:
        """The interval has the times whose own interval holds 1 − share."""
        count, level = len(self.times), 1 - share
        step = int(np.searchsorted(-self.survival, -level * (1 + PLATEAU_TOLERANCE)))
        low = 1 + _nearest_turn(lambda at: bool(self.at_step(at)[1] <= level), step, -1)
        high = _nearest_turn(lambda at: bool(self.at_step(at)[2] > level), step - 1, count)
        beyond = np.nan, self.curve.baseline.end, np.inf
        ends = zip((step, low, high), beyond, strict=True)
        return np.array([self.times[at] if at < count else other for at, other in ends])


def _unwatched(law: _Windowed, time: float, shift: float) -> str:
    """A stretch before `time` in which no one is at risk counts as one with no hazard."""
    start = max(law.given[0], 0.0)
    lows, highs = (np.clip(ends, start, max(time, start)) for ends in law.curve.baseline.gaps)
    if (highs - lows).sum() > NOTABLE_SHARE * max(time - start, 0.0):
        low, high = (ends[np.argmax(highs - lows)] + shift for ends in law.curve.baseline.gaps)
        return (
            f"no one is at risk from {low:g} to {high:g}, which counts as a time without events "
            f"(ask with `given` = ({high:g}, None) to start after it)"
        )
    return ""


def _answer(curve: SubjectCurve, row: Floats, asked: Question, z: float, data: DataRange) -> Answer:
    shift, end = curve.baseline.fitted.sample.shift, curve.baseline.end
    question, quantity = asked.on_clock(shift), asked.quantity
    at, low, high = curve.baseline.snapped(np.array([question.at, *question.given])).tolist()
    law, time = _Windowed(curve, (low, high), z), min(at, high)
    its = "this stratum's" if len(curve.baseline.fitted.likelihood.strata) > 1 else "the"
    ended = f"{its} follow-up ends at {end + shift:g}"
    if quantity == "hazard":
        raise InputError(NO_HAZARD)
    if quantity == "mean" and time == np.inf:
        raise InputError(
            f"A Cox model has no unrestricted mean, as {ended}. Restrict it with `at` to that "
            f"time or an earlier one, or {_SPLINE}."
        )
    if low >= end or end < high < np.inf or (quantity != "quantile" and time > end):
        note = f"A Cox model says nothing here: {ended}. To extrapolate, {_SPLINE}."
        return Answer(np.nan, np.nan, np.nan, True, (note,))
    if high < np.inf and not len(law.times):
        raise InputError(
            f"No event lies between {asked.given[0]:g} and {asked.given[1]:g} for these "
            "covariates, so the fitted curve has no time there. Check `given` and its unit."
        )
    notes = []
    if quantity == "quantile":
        values = law.quantile(question.at)
        time = np.fmin(values[0], end)
        if np.isnan(values[0]):
            notes.append(f"So large a share has not had the event when {ended}.")
        elif values[2] == np.inf:
            notes.append(f"The interval is open: it has no upper limit, as {ended}.")
    else:
        values = law.survival_at(time) if quantity == "survival" else law.mean_up_to(time)
        if not (law.times <= time).any():
            notes.append("No event comes by this time, so the interval shows no uncertainty.")
    survival = {"survival": values[0], "quantile": 1 - question.at, "mean": np.nan}[quantity]
    start = max(low, 0.0 if data.span[0] > 0 else -np.inf)
    unwatched = _unwatched(law, high if high < np.inf else time, shift)
    point = CurvePoint(min(time, data.span[1]), survival, (start, high), unobserved=unwatched)
    value, lowest, highest = (values if quantity == "survival" else values + shift).tolist()
    answer = Answer(value, lowest, highest, bool(np.isnan(value)), tuple(notes))
    return mark_extrapolation(answer, question, point, row, data)


@np.errstate(all="ignore")
def cox_answers(
    fitted: FittedCox, questions: Iterable[Sequence[Question]], variables: Floats, z: float
) -> list[Answer]:
    """For each row of `variables`, the answers to its questions. `z` is the critical value."""
    sample, curves, answers = fitted.sample, subject_curves(fitted, variables), []
    covariates = CovariateRanges.of(sample, fitted.likelihood.predictor.uses)
    ranges = {
        each.stratum: DataRange(sample.take(fitted.rows.stratum == each.stratum), covariates)
        for each in curves.baselines
    }
    for curve, row, own in zip(curves, variables, questions, strict=True):
        answers += [_answer(curve, row, each, z, ranges[curve.baseline.stratum]) for each in own]
    return answers
