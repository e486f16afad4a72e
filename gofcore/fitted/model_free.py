"""A query's answer from the nonparametric estimate, where the data have one.

Formula: docs/method.md, "Answers".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.answers.question import Answer
from gofcore.fitted.queries import Query
from gofcore.nonparametric.bands import NORMAL_POINT, confidence_band
from gofcore.nonparametric.cdfs import has_risk_sets, nonparametric_estimate, risk_sets
from gofcore.observations import Observations
from gofcore.records import Floats

_FEWEST_SUBJECTS = 10  # with the very covariates of a query; fewer say next to nothing
_TAIL = 0.025  # on either side of a 95% interval
_ROUNDING = 1e-9  # of a cdf that is a long product


class DirectAnswer(NamedTuple):
    """With a 95% interval, or NaN for its ends. `within` is the window that it is given, if the
    truncation makes that narrower than the query's."""

    name: str
    answer: Answer
    subjects: int
    within: tuple[float, float] | None


def _matching(sample: Observations, query: Query) -> Observations:
    named = np.isin(list(sample.levels), list(query.values_for(sample.levels)))
    return sample.take((sample.variables == query.row(sample))[:, named].all(axis=1))


def _given(
    sample: Observations, window: tuple[float, float], is_closed: bool
) -> Observations | None:
    """The rows as if the window had truncated them. None if a row may lie on either side of an
    edge, unless it left follow-up before the window."""
    low, high = window
    if low > sample.window_low.min():
        low -= 0.5 * (is_closed and low == np.floor(low))  # a count at the edge belongs to it
        is_later = np.where(sample.exact, sample.low > low, sample.low >= low)
        if not has_risk_sets(sample) and (~is_later & (sample.high > low)).any():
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


class _Steps(NamedTuple):
    """The cdf and its limits from each time on. Unless `is_sharp`, the data do not say where
    between two times it rises, and the limits allow for that."""

    time: Floats
    cdf: Floats
    low: Floats
    high: Floats
    is_sharp: bool

    def covers(self, time: float) -> bool:
        return time <= self.time[-1] or self.cdf[-1] > 1 - _ROUNDING

    def survival(self, time: float) -> tuple[float, float, float] | None:
        at = int(np.searchsorted(self.time, time, "right")) - 1
        if not self.covers(time) or (at < 0 and not self.is_sharp):
            return None
        if at < 0:
            return 1.0, np.nan, np.nan
        after = at if self.is_sharp or self.time[at] == time else min(at + 1, len(self.time) - 1)
        return 1 - self.cdf[at], 1 - self.high[after], 1 - self.low[at]

    def quantile(
        self, share: float, sample: Observations, least: float
    ) -> tuple[float, float, float] | None:
        """Its interval holds the times at which the band holds the share. Where the cdf is 0 or
        1 there is no band, and the chance that all subjects fall on one side decides."""
        if self.cdf[-1] < share - _ROUNDING or min(share, 1 - share) * sample.n < 1 - _ROUNDING:
            return None
        value, low, high = (
            int(np.argmax(np.append(cdf >= share - _ROUNDING, True)))
            for cdf in (self.cdf, np.fmax(self.high, self.cdf), self.low)
        )
        times = np.concatenate([self.time, [np.inf, least]])
        if np.isnan(self.low).all():
            return times[value], np.nan, np.nan
        is_first = low == np.argmax(self.cdf > 0)
        if is_first and (1 - share) ** sample.units.n > _TAIL:
            low = -1
        elif not self.is_sharp:
            low -= 1
        if sample.is_complete and share**sample.units.n < _TAIL:
            high = min(high, len(self.time) - 1)
        return times[value], times[low], times[high]

    def areas(self, cdf: Floats, limit: float) -> Floats:
        """Under the survival curve, from each time to the limit."""
        widths = np.diff(np.minimum(self.time, limit), append=min(self.time[-1], limit))
        return np.cumsum(((1 - cdf) * widths)[::-1])[::-1]


def _mean_error(sample: Observations, steps: _Steps, limit: float) -> float:
    """The infinitesimal jackknife of the area under a product-limit estimate."""
    time, entry, exit_, events, at_risk, _ = risk_sets(sample, sample.mass)
    area = np.interp(time, steps.time, steps.areas(steps.cdf, limit), left=0.0, right=0.0)
    per_event = np.where(at_risk > events * (1 + _ROUNDING), area / (at_risk - events), 0.0)
    expected = np.append(0.0, np.cumsum(np.nan_to_num(per_event * events / at_risk)))
    influence = per_event[exit_] * sample.exact - (expected[exit_ + 1] - expected[entry])
    return float(np.linalg.norm(sample.units.summed(influence)))


def _mean(sample: Observations, steps: _Steps, limit: float) -> tuple[float, float, float] | None:
    # A last event after censored rows takes the curve to 0 by chance: the tail is still unknown.
    if not steps.is_sharp or (limit > steps.time[-1] and not sample.exact.all()):
        return None
    value, low, high = (
        min(steps.time[0], limit) + steps.areas(np.where(np.isnan(cdf), steps.cdf, cdf), limit)[0]
        for cdf in (steps.cdf, steps.high, steps.low)
    )
    if has_risk_sets(sample):
        reach = NORMAL_POINT * _mean_error(sample, steps, limit)
        low, high = value - reach, min(value + reach, limit)
    return (value, low, high) if low < high else (value, np.nan, np.nan)


@np.errstate(all="ignore")
def direct_answer(
    sample: Observations, query: Query, discrete: bool = False
) -> DirectAnswer | None:
    """From the subjects that have the query's covariates. None where the data cannot tell."""
    question = query.question.on_clock(sample.shift)
    if question.quantity == "hazard" or sample.dither:
        return None
    alike = _matching(sample, query) if query.covariates else sample
    if alike.n < (_FEWEST_SUBJECTS if query.covariates else 1):
        return None
    rows = _given(alike, question.given, discrete)
    if not (rows and rows.n_events and len((estimate := nonparametric_estimate(rows)).time)):
        return None
    low, high = confidence_band(rows, estimate) or (estimate.cdf * np.nan,) * 2
    steps = _Steps(
        estimate.time,
        estimate.cdf,
        low,
        high,
        bool((rows.exact | ~rows.event).all()) and not rows.is_inspected_once,
    )
    (start, end), at, shift = estimate.given, question.at, sample.shift
    if question.quantity == "quantile":
        least = max(start, 0.0 if steps.time[0] > 0 else -np.inf)
        found = steps.quantile(at, rows, least)
    elif at < start:
        found = None
    elif question.quantity == "survival":
        found, shift = steps.survival(at), 0.0
    else:
        found = _mean(rows, steps, at)
    if found is None:
        return None
    is_narrower = (start > question.given[0] and start != 0) or end < question.given[1]
    within = (start + sample.shift, end + sample.shift) if is_narrower else None
    value, lower, upper = (float(each + shift) for each in found)
    name = "empirical" if alike.is_complete else estimate.name
    return DirectAnswer(name, Answer(value, lower, upper), rows.n, within)
