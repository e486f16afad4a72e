"""Intervals of what is read from a step curve.

Formula: docs/method.md, "Cox models" and "Answers".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gofcore.answers.estimands import Limits
from gofcore.core.records import Floats
from gofcore.core.subjects import count_subjects
from gofcore.fitting.curves import StepCurve
from gofcore.fitting.nonparametric.bands import CRITICAL_VALUE, Band, confidence_band
from gofcore.fitting.nonparametric.step_curve import NonparametricCurve

_TAIL = 0.025  # on either side of a 95% interval
_NO_LIMITS = np.nan, np.nan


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
class DeltaMethod:
    """On the scale of log(−log), at the critical value `z`."""

    curve: StepCurve
    z: float

    def of_sum(self, gradient: Floats) -> Limits:
        total, value = gradient.sum(), float(gradient @ self.curve.steps.survival)
        if not 0 < (mean := value / total) < 1:
            return value, value
        half_width = self.z * self.curve.error(gradient / total) / (mean * -np.log(mean))
        return total * mean ** np.exp(half_width), total * mean ** np.exp(-half_width)

    def _at_step(self, step: int) -> Limits:
        return self.of_sum((np.arange(len(self.curve.steps.times)) == step).astype(float))

    def of_survival(self, time: float) -> Limits:
        passed = self.curve.steps.passed(time)
        return self._at_step(passed - 1) if passed else (1.0, 1.0)

    def of_crossing(self, step: int, probability: float) -> Limits:
        times, end, level = self.curve.steps.times, self.curve.steps.end, 1 - probability
        low = 1 + _nearest_turn(lambda at: self._at_step(at)[0] <= level, step, -1)
        high = _nearest_turn(lambda at: self._at_step(at)[1] > level, step - 1, len(times))
        return np.append(times, end)[low], np.append(times, np.inf)[high]


class InvertedBand:
    """From the estimate's own 95% band, whose `low` and `high` are of the cdf. Unless the curve is
    sharp, they hold only at its times, and an interval between two allows for that."""

    def __init__(self, curve: NonparametricCurve) -> None:
        self.curve, self.cdf = curve, curve.estimate.cdf
        unknown = Band(self.cdf * np.nan, self.cdf * np.nan)
        self.low, self.high = confidence_band(curve.follow_up, curve.estimate) or unknown

    def of_sum(self, gradient: Floats) -> Limits:
        if not self.curve.is_sharp:
            return _NO_LIMITS
        if self.curve.follow_up.is_followed_up:
            value = float(gradient @ self.curve.steps.survival)
            half_width = CRITICAL_VALUE * self.curve.error(gradient)
            low, high = value - half_width, value + half_width
        else:
            band = np.array([self.high, self.low])
            low, high = (1 - np.where(np.isnan(band), self.cdf, band)) @ gradient
        return (low, high) if low < high else _NO_LIMITS

    def of_survival(self, time: float) -> Limits:
        steps, cdf = self.curve.steps, np.append(0.0, self.cdf)
        passed = steps.passed(time)
        if cdf[passed] == 0 and cdf[self.curve.earliest.passed(time)] <= steps.tolerance:
            return _NO_LIMITS
        is_known = self.curve.is_sharp or steps.times[passed - 1] == time
        after = passed - 1 if is_known else min(passed, len(self.cdf) - 1)
        # There is no band where the cdf is 0 or 1, so on that side the interval is open.
        ends = 1 - np.array([self.high[after], self.low[passed - 1] if passed else np.nan])
        low, high = np.where(np.isnan(ends), [0.0, 1.0], ends)
        return _NO_LIMITS if np.isnan(ends).all() else (low, high)

    def of_crossing(self, step: int, probability: float) -> Limits:
        """Where the cdf is 0 or 1 there is no band, and the chance that all subjects fall on one
        side decides."""
        if np.isnan(self.low).all():
            return _NO_LIMITS
        rows, steps = self.curve.follow_up, self.curve.steps
        low, high = (
            int(np.argmax(np.append((cdf >= probability - steps.tolerance) & (cdf > 0), True)))
            for cdf in (np.fmax(self.high, self.cdf), self.low)
        )
        units = count_subjects(rows) if rows.cluster is None else rows.units.n
        if low == np.argmax(self.cdf > 0) and (1 - probability) ** units > _TAIL:
            low = -1
        elif not self.curve.is_sharp:
            low -= 1
        if rows.is_complete and probability**units < _TAIL:
            high = min(high, len(steps.times) - 1)
        times = np.concatenate([steps.times, [np.inf, steps.start]])
        return times[low], times[high]
