"""The nonparametric estimate as a curve. Formula: docs/method.md, "Answers"."""

from dataclasses import replace

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.curves import Steps
from gofcore.fitting.nonparametric.cdfs import CdfEstimate, nonparametric_estimate, risk_sets

ROUNDING = 1e-9  # of a cdf that is a long product
_UNSETTLED = 1e-5  # what an iteration leaves of a probability that tends to zero


class NonparametricCurve:
    """Each fall of the survival comes between its time in `earliest` and that in `steps`. If
    `is_sharp`, the data give the time of every event."""

    def __init__(self, rows: Observations, estimate: CdfEstimate, discrete: bool) -> None:
        self.follow_up, self.estimate, time = rows, estimate, estimate.time
        self.is_sharp = bool((rows.exact | ~rows.event).all()) and not rows.is_inspected_once
        start = max(estimate.given[0], 0.0 if time[0] > 0 else -np.inf)
        tolerance = ROUNDING if self.is_sharp else _UNSETTLED
        self.steps = Steps(time, 1 - estimate.cdf, time[-1], start, tolerance)
        since = time if estimate.since is None else np.maximum(estimate.since, estimate.given[0])
        if discrete:
            self.earliest = self.steps._replace(times=np.minimum(np.floor(since) + 1, time))
        else:
            self.earliest = self.steps._replace(times=since, side="left")

    def covers(self, time: float) -> bool:
        steps = self.steps
        has_ended = steps.survival[-1] < steps.tolerance
        return time >= self.estimate.given[0] and (time <= steps.end or has_ended)

    def influence(self, gradient: Floats) -> Floats:
        """Each row's, on a function of a product-limit estimate: the derivative by its weight."""
        rows, steps = self.follow_up, self.steps
        time, entry, exit_, events, at_risk, _ = risk_sets(rows, rows.case_weight)
        from_here_on = np.cumsum((gradient * steps.survival)[::-1])[::-1]
        later = np.interp(time, steps.times, from_here_on, left=0.0, right=0.0)
        per_event = np.where(at_risk > events * (1 + ROUNDING), later / (at_risk - events), 0.0)
        expected = np.append(0.0, np.cumsum(np.nan_to_num(per_event * events / at_risk)))
        return expected[exit_ + 1] - expected[entry] - per_event[exit_] * rows.exact

    def error(self, gradient: Floats) -> float:
        """By the infinitesimal jackknife."""
        return float(np.linalg.norm(self.follow_up.units.summed(self.influence(gradient))))


def rows_given(
    sample: Observations, window: tuple[float, float], is_closed: bool
) -> Observations | None:
    """The rows as if the window had truncated them. None if a row may lie on either side of an
    edge, unless it left follow-up before the window."""
    low, high = window
    if low > sample.window_low.min():
        if is_closed and low == np.floor(low):
            low -= 0.5  # a count at the edge belongs to it
        is_later = np.where(sample.exact, sample.low > low, sample.low >= low)
        if not sample.is_followed_up and (~is_later & (sample.high > low)).any():
            return None
        sample = sample.take(is_later)
        sample = replace(sample, window_low=np.maximum(sample.window_low, low))
    if high < sample.window_high.max(initial=-np.inf):
        if not sample.exact.all():
            return None
        sample = sample.take(sample.high <= high)
        # A limit that all rows share asks for no correction.
        is_shared = (sample.window_high >= high).all()
        limits = np.inf + sample.high if is_shared else np.minimum(sample.window_high, high)
        sample = replace(sample, window_high=limits)
    return sample


def nonparametric_curve(
    sample: Observations, window: tuple[float, float], discrete: bool
) -> NonparametricCurve | None:
    """Of those whose time lies in the window. None where the data have no estimate."""
    rows = rows_given(sample, window, discrete)
    if rows and rows.n_events and len((estimate := nonparametric_estimate(rows)).time):
        return NonparametricCurve(rows, estimate, discrete)
    return None
