"""A query's answer from the nonparametric estimate, where the data have one.

Formula: docs/method.md, "Answers".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.answers.histories import count_subjects, notes_on_meaning
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.ties import snapped
from gofcore.fitting.nonparametric.bands import CRITICAL_VALUE, confidence_band
from gofcore.fitting.nonparametric.cdfs import has_risk_sets, nonparametric_estimate, risk_sets

_FEWEST_SUBJECTS = 10  # with the very covariates of a query; fewer say next to nothing
_TAIL = 0.025  # on either side of a 95% interval
_ROUNDING = 1e-9  # of a cdf that is a long product
_UNSETTLED = 1e-5  # what an iteration leaves of a mass that tends to zero


class DirectAnswer(NamedTuple):
    """With a 95% interval, or NaN for its ends. `within` is the window that it is given, if the
    truncation makes that narrower than the query's. Where the estimate is not defined, `span` has
    the least and greatest value that it may take, and the answer's `estimate` is the greatest."""

    name: str
    answer: Answer
    subjects: int
    within: tuple[float, float] | None
    span: tuple[float, float] | None = None


class _Reading(NamedTuple):
    """The range of the estimate, which is one value where that is defined, and its interval."""

    least: float
    most: float
    low: float = np.nan
    high: float = np.nan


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
    """The cdf and its limits from each time on. Each rise comes between `since` and `time`. Unless
    `is_sharp`, the limits hold only at those times, and an interval between two allows for that."""

    since: Floats
    time: Floats
    cdf: Floats
    low: Floats
    high: Floats
    is_sharp: bool

    @property
    def tolerance(self) -> float:
        return _ROUNDING if self.is_sharp else _UNSETTLED

    def covers(self, time: float) -> bool:
        return time <= self.time[-1] or self.cdf[-1] > 1 - self.tolerance

    def survival(self, time: float, discrete: bool) -> _Reading | None:
        if not self.covers(time):
            return None
        passed, last = int(np.searchsorted(self.time, time, "right")), len(self.time) - 1
        cdf = reached = self.cdf[passed - 1] if passed else 0.0
        after = min(passed, last)
        has_begun = time >= self.since[after] if discrete else time > self.since[after]
        if has_begun and self.cdf[after] > cdf + self.tolerance:
            reached = self.cdf[after]
        if self.is_sharp or self.time[passed - 1] == time:
            after = passed - 1
        if reached == 0:
            return _Reading(1.0, 1.0)
        # There is no band where the cdf is 0 or 1, so on that side the interval is open.
        ends = np.array([self.high[after], self.low[passed - 1] if passed else np.nan])
        if not np.isnan(ends).all():
            ends = np.where(np.isnan(ends), [1.0, 0.0], ends)
        return _Reading(1 - reached, 1 - cdf, *(1 - ends))

    def quantile(self, share: float, sample: Observations, least: float) -> _Reading | None:
        """On a plateau at the share, it is the first time. Its interval holds the times at which
        the band holds the share. Where the cdf is 0 or 1 there is no band, and the chance that all
        subjects fall on one side decides."""
        subjects, reached = count_subjects(sample), share - self.tolerance
        if self.cdf[-1] < reached or min(share, 1 - share) * subjects < 1 - _ROUNDING:
            return None
        value, low, high = (
            int(np.argmax(np.append((cdf >= reached) & (cdf > 0), True)))
            for cdf in (self.cdf, np.fmax(self.high, self.cdf), self.low)
        )
        span = self.since[value], self.time[value]
        if np.isnan(self.low).all():
            return _Reading(*span)
        units = subjects if sample.cluster is None else sample.units.n
        is_first = low == np.argmax(self.cdf > 0)
        if is_first and (1 - share) ** units > _TAIL:
            low = -1
        elif not self.is_sharp:
            low -= 1
        if sample.is_complete and share**units < _TAIL:
            high = min(high, len(self.time) - 1)
        times = np.concatenate([self.time, [np.inf, least]])
        return _Reading(*span, times[low], times[high])

    def areas(self, cdf: Floats, limit: float) -> Floats:
        """Under the survival curve, from each time to the limit."""
        widths = np.diff(np.minimum(self.time, limit), append=min(self.time[-1], limit))
        return np.cumsum(((1 - cdf) * widths)[::-1])[::-1]


def _mean_error(sample: Observations, steps: _Steps, limit: float) -> float:
    """The infinitesimal jackknife of the area under a product-limit estimate."""
    time, entry, exit_, events, at_risk, _ = risk_sets(sample, sample.case_weight)
    area = np.interp(time, steps.time, steps.areas(steps.cdf, limit), left=0.0, right=0.0)
    per_event = np.where(at_risk > events * (1 + _ROUNDING), area / (at_risk - events), 0.0)
    expected = np.append(0.0, np.cumsum(np.nan_to_num(per_event * events / at_risk)))
    influence = per_event[exit_] * sample.exact - (expected[exit_ + 1] - expected[entry])
    return float(np.linalg.norm(sample.units.summed(influence)))


def _mean_span(steps: _Steps, limit: float, least: float) -> _Reading | None:
    """With all the mass at the starts of its stretches, and with all at their ends."""
    if not steps.covers(limit):
        return None
    mass = np.diff(steps.cdf, prepend=0.0)
    later = 0.0 if limit > steps.time[-1] else (1 - steps.cdf[-1]) * limit
    held = mass > 0
    starts, ends = (np.clip(times[held], least, limit) for times in (steps.since, steps.time))
    return _Reading(*(float(mass[held] @ times + later) for times in (starts, ends)))


def _mean(sample: Observations, steps: _Steps, limit: float, least: float) -> _Reading | None:
    # A last event after censored rows takes the curve to 0 by chance: the tail is still unknown.
    if limit > steps.time[-1] and not sample.event.all():
        return None
    if not steps.is_sharp:
        return _mean_span(steps, limit, least)
    value, low, high = (
        min(steps.time[0], limit) + steps.areas(np.where(np.isnan(cdf), steps.cdf, cdf), limit)[0]
        for cdf in (steps.cdf, steps.high, steps.low)
    )
    if has_risk_sets(sample):
        reach = CRITICAL_VALUE * _mean_error(sample, steps, limit)
        low, high = value - reach, min(value + reach, limit)
    return _Reading(value, value, low, high) if low < high else _Reading(value, value)


@np.errstate(all="ignore")
def direct_answer(
    sample: Observations, query: Query, discrete: bool = False
) -> DirectAnswer | None:
    """From the subjects that have the query's covariates. None where the data cannot tell."""
    question = query.question.on_clock(sample.shift)
    if question.quantity == "hazard" or sample.dither:
        return None
    alike = _matching(sample, query) if query.covariates else sample
    if not alike.n or (query.covariates and count_subjects(alike) < _FEWEST_SUBJECTS):
        return None
    rows = _given(alike, question.given, discrete)
    if not (rows and rows.n_events and len((estimate := nonparametric_estimate(rows)).time)):
        return None
    low, high = confidence_band(rows, estimate) or (estimate.cdf * np.nan,) * 2
    (start, end), at, shift = estimate.given, question.at, sample.shift
    if question.quantity != "quantile" and np.isfinite(at):
        at = float(snapped(np.array([at]), estimate.time, shift)[0])
    since = estimate.time if estimate.since is None else np.maximum(estimate.since, start)
    if discrete:
        since = np.minimum(np.floor(since) + 1, estimate.time)
    is_sharp = bool((rows.exact | ~rows.event).all()) and not rows.is_inspected_once
    steps = _Steps(since, estimate.time, estimate.cdf, low, high, is_sharp)
    least = max(start, 0.0 if steps.time[0] > 0 else -np.inf)
    if question.quantity == "quantile":
        found = steps.quantile(at, rows, least)
    elif at < start:
        found = None
    elif question.quantity == "survival":
        found, shift = steps.survival(at, discrete), 0.0
    else:
        found = _mean(rows, steps, at, least)
    if found is None:
        return None
    is_narrower = (start > question.given[0] and start != 0) or end < question.given[1]
    within = (start + sample.shift, end + sample.shift) if is_narrower else None
    lowest, value, lower, upper = (float(each + shift) for each in found)
    answer = Answer(value, lower, upper, notes=tuple(notes_on_meaning(sample)))
    if question.quantity == "mean" and since[0] < least:
        answer = answer.noting(f"This takes no value to lie below {least + shift:g}.")
    name = "empirical" if alike.is_complete else estimate.name
    span = (lowest, value) if lowest < value else None
    return DirectAnswer(name, answer, count_subjects(rows), within, span)
