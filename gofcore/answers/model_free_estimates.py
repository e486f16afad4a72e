"""A question's answer from one set of subjects, with no model.

Formula: docs/method.md, "Answers".
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gofcore.answers.estimands import Estimand, Survival
from gofcore.answers.incidence import incidence_limits
from gofcore.answers.question import Question
from gofcore.answers.step_intervals import InvertedBand
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.risk_sets import recorded_times
from gofcore.core.subjects import count_subjects
from gofcore.core.ties import snapped
from gofcore.fitting.nonparametric.aalen_johansen import aalen_johansen, incidence_influence
from gofcore.fitting.nonparametric.bands import CRITICAL_VALUE
from gofcore.fitting.nonparametric.step_curve import (
    ROUNDING,
    NonparametricCurve,
    nonparametric_curve,
    rows_given,
)


class DirectEstimate(NamedTuple):
    """Known to lie from `least` to `value`, with a 95% interval or NaN for its ends. These are on
    the clock of the user's file, and the `window` that it is given is on the sample's.

    `influence` is that of each of `rows`, up to a positive factor.
    Only rows that are followed up have one."""

    name: str
    least: float
    value: float
    low: float
    high: float
    rows: Observations
    window: tuple[float, float]
    influence: Callable[[], Floats] | None
    note: str = ""


def _is_shown(estimand: Estimand, curve: NonparametricCurve) -> bool:
    at, rows = estimand.at, curve.follow_up
    if estimand.is_inverse:
        return min(at, 1 - at) * count_subjects(rows) >= 1 - ROUNDING
    # A last event after censored rows takes the curve to 0 by chance: the tail is still unknown.
    if estimand.is_integral and at > curve.steps.end and not rows.event.all():
        return False
    return curve.covers(at)


def _influence(estimand: Estimand, curve: NonparametricCurve) -> Floats:
    """A quantile moves with the survival at itself, which spares estimating a density."""
    if estimand.is_inverse:
        estimand = Survival(estimand.on_steps(curve.steps))
    return curve.influence(estimand.step_gradient(curve))


def from_survival_curve(
    sample: Observations, question: Question, discrete: bool
) -> DirectEstimate | None:
    """From the design's own estimate of the curve. `question` is on the sample's clock."""
    if (estimand := question.estimand).is_rate or sample.dither:
        return None
    if not (curve := nonparametric_curve(sample, question.given, discrete)):
        return None
    steps, shift, rows = curve.steps, sample.shift, curve.follow_up
    if not estimand.is_inverse and np.isfinite(estimand.at):
        estimand = type(estimand)(float(snapped(np.array([estimand.at]), steps.times, shift)[0]))
    if not _is_shown(estimand, curve) or not np.isfinite(value := estimand.on_steps(steps)):
        return None
    limits = estimand.step_interval(steps, InvertedBand(curve))
    other = estimand.on_steps(curve.earliest)
    if not estimand.is_time:
        unplaced = steps.survival_at(estimand.at) - curve.earliest.survival_at(estimand.at)
        other = other if unplaced > steps.tolerance else value
    found = np.array([*sorted([other, value]), *limits])
    least, value, low, high = estimand.off_clock(found, shift).tolist()
    note = ""
    if estimand.is_integral and curve.earliest.times[0] < steps.start:
        note = f"This takes no value to lie below {steps.start + shift:g}."
    name = "empirical" if sample.is_complete else curve.estimate.name
    influence = partial(_influence, estimand, curve) if rows.is_followed_up else None
    return DirectEstimate(
        name, least, value, low, high, rows, curve.estimate.given, influence, note
    )


def _as_recorded(sample: Observations) -> Observations:
    """Rounded times as ties, so that a window cuts the rows as the risk sets see them."""
    entry, exit_ = recorded_times(sample)
    high, unrounded = (
        np.where(sample.event, exit_, np.inf),
        replace(sample.provenance, resolution=None),
    )
    return replace(sample, window_low=entry, low=exit_, high=high, provenance=unrounded)


def from_all_causes(sample: Observations, question: Question, cause: int) -> DirectEstimate | None:
    """Aalen and Johansen's incidence. Its interval is on the scale of log(−log(1 − incidence)), so
    that with one cause it is the product-limit estimate's."""
    rows = rows_given(_as_recorded(sample), question.given, is_closed=False)
    if not rows or not (estimate := aalen_johansen(rows)):
        return None
    (time,) = snapped(np.array([min(question.at, np.finfo(float).max)]), estimate.time, rows.shift)
    has_ended = estimate.chances[:, -1].sum() > 1 - ROUNDING
    start = estimate.start if estimate.start > 0 else -np.inf
    if time < start or (time > estimate.time[-1] and not has_ended):
        return None
    passed = int(np.searchsorted(estimate.time, time, "right"))
    value = min(float(np.append(0.0, estimate.chances[cause])[passed]), 1.0)
    influence = incidence_influence(rows, estimate, cause, passed)
    low = high = np.nan
    if 0 < value < 1 - ROUNDING and (spread := rows.units.summed(influence)).any():
        low, high = incidence_limits(value, spread, CRITICAL_VALUE).tolist()
    return DirectEstimate(
        "Aalen–Johansen", value, value, low, high, rows, (start, np.inf), lambda: influence
    )
