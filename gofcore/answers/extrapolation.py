"""The one rule that marks an answer as extrapolated, for every quantity and kind of fit.

Formula: docs/method.md, "Answers".
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gofcore.answers.question import Answer, Question
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.subjects import Turnover, last_seen

# If more of a curve than this lies where the data cannot show it, an answer rests on the model.
NOTABLE_PROPORTION = 0.05
_ROUNDING = 1e-9


class CurvePoint(NamedTuple):
    """Where an answer is read from a fitted curve, on the sample's clock.

    An integral is read up to `time`. Outside `bounds` the curve is 0 or 1 by
    definition. `has_slight_tail` if little of a mean lies after the data. `unobserved` names a
    notable part of the curve that the answer counts, and in which no event could have been seen.
    """

    time: float
    survival: float
    bounds: tuple[float, float]
    has_slight_tail: bool = False
    unobserved: str = ""
    advice: str = ""  # a note on how to leave that part out


class CovariateRanges:
    """Of the numbers among the covariates that a model uses, by their place in a row."""

    def __init__(self, sample: Observations, used: Collection[str]) -> None:
        columns = enumerate(zip(sample.levels.items(), sample.variables.T, strict=True))
        self.ranges = {
            at: (name, column.min(), column.max())
            for at, ((name, labels), column) in columns
            if name in used and not labels
        }

    def exceeded_by(self, row: Floats) -> Iterator[str]:
        for at, (name, least, most) in self.ranges.items():
            if not least <= row[at] <= most:
                yield f"{name} = {row[at]:g} is outside the data's {least:g} to {most:g}"


@dataclass(frozen=True, eq=False)
class DataRange:
    """What the rows behind a curve show: a sample's, or one stratum's. Splitting their follow-up
    changes none of it."""

    rows: Observations
    covariates: CovariateRanges

    @cached_property
    def _turnover(self) -> Turnover:
        return Turnover.of(self.rows)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last time at which a subject had the event or was last seen."""
        rows, turnover = self.rows, self._turnover
        cuts = turnover.time[turnover.censored == turnover.continuing]
        goes_on = ~rows.event & np.isin(rows.low, cuts) & (rows.low > rows.window_low)
        ends = np.concatenate([rows.low[~goes_on], rows.high])
        return float(ends[np.isfinite(ends)].min()), float(ends[np.isfinite(ends)].max())

    @cached_property
    def ends_censored(self) -> bool:
        return bool((self.rows.low[~self.rows.event] == self.span[1]).any())

    def subjects_within(self, given: tuple[float, float]) -> int:
        """Those who were seen after the window's start, and entered before its end."""
        rows, turnover, (low, high) = self.rows, self._turnover, given
        is_seen = np.where(rows.event, rows.high >= low, rows.low > low) & (rows.window_low < high)
        joins = turnover.continuing[(low < turnover.time) & (turnover.time < high)]
        return round(rows.count @ is_seen - joins.sum())

    def is_unwatched(self, time: float) -> bool:
        """Whether it falls between the follow-up of some subjects and the entry of the others."""
        rows = self.rows
        if len(self._turnover.time) == 1 or not rows.is_followed_up:
            return False
        return not ((rows.window_low <= time) & (time <= last_seen(rows))).any()

    def hides_start(self, time: float) -> bool:
        """Whether events may have come by this early time without being seen there."""
        return bool(time < self._turnover.time[0] or (self.rows.low == -np.inf).any())


def _why_beyond(question: Question, point: CurvePoint, data: DataRange) -> str:
    (first, last), shift = data.span, data.rows.shift
    estimand, time = question.estimand, min(point.time, point.bounds[1])
    is_after = time > last + _ROUNDING * (last - first)
    if is_after and not estimand.is_integral:
        return f"the data end at {last + shift:g}"
    if is_after and (data.ends_censored or not point.has_slight_tail):
        return f"the {question.quantity} counts the time after the data end, at {last + shift:g}"
    if last + _ROUNDING * (last - first) < question.given[1] < np.inf and data.ends_censored:
        return f"`given` counts the time after the data end, at {last + shift:g}"
    is_cumulative = not (estimand.is_inverse or estimand.is_rate)
    if is_cumulative and time <= point.bounds[0]:
        return ""
    is_before = time < first - _ROUNDING * (last - first)
    if is_before and (not is_cumulative or data.hides_start(time)):
        return f"the data begin at {first + shift:g}"
    if estimand.is_integral or (is_cumulative and time == point.bounds[1]):
        return ""
    if not point.unobserved and first < time < last and data.is_unwatched(time):
        return f"no one is at risk at {time + shift:g}"
    # A hazard is of those still at risk: it is no fault that few have had the event before.
    rarity = point.survival if estimand.is_rate else min(point.survival, 1 - point.survival)
    if rarity * (subjects := data.subjects_within(question.given)) < 1 - _ROUNDING:
        return f"{subjects:,} subject(s) are too few to show so rare an event"
    return ""


def mark_extrapolation(
    answer: Answer, question: Question, point: CurvePoint, row: Floats, data: DataRange
) -> Answer:
    """`question` is on the sample's clock, and `row` has the subject's covariates."""
    found = (
        *data.covariates.exceeded_by(row),
        _why_beyond(question, point, data),
        point.unobserved,
    )
    if reasons := "; ".join(filter(None, found)):
        answer = answer._replace(extrapolated=True).noting(f"Extrapolated: {reasons}.")
    return answer.noting(point.advice)
