"""Who is at risk at which event time, in which stratum. Formula: docs/method.md, "Cox models"."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.risk_sets import Spells

# Efron's steps through tied events, by how many of them remain, are taken in blocks that grow by
# 1%. Two points for each are exact for the first 200 steps, and right to 1e-10 for any count.
_BLOCK_STARTS = np.unique(np.floor(1.01 ** np.arange(4000)))


def why_no_partial_likelihood(sample: Observations) -> str:
    if sample.has_event_times:
        return ""
    if np.isfinite(sample.window_high).any():
        reason = "have an upper truncation limit"
    else:
        reason = "have events that are known only to an interval, or to lie below a limit"
    return (
        f"These data {reason}, so a Cox model has no partial likelihood. The family `spline` with "
        "`effect` ph has proportional hazards and a flexible baseline under any design."
    )


class TieSteps(NamedTuple):
    """At each step through one time's events, a fraction of the tied ones is `gone` from the risk
    set, and this `case_weight` of events happens."""

    time_index: Ints
    gone: Floats
    case_weight: Floats

    @classmethod
    def of(cls, subjects: Floats, case_weight: Floats) -> "TieSteps":
        """Breslow's rule is that for one subject at each event time."""
        blocks = np.searchsorted(_BLOCK_STARTS, subjects, "right")
        time_index = np.repeat(np.arange(len(subjects)), blocks)
        block = np.arange(len(time_index)) - (np.cumsum(blocks) - blocks)[time_index]
        tied = subjects[time_index]
        first = _BLOCK_STARTS[block]
        size = np.minimum(_BLOCK_STARTS[block + 1], tied + 1) - first
        middle, spread = first + (size - 1) / 2, np.sqrt((size**2 - 1) / 12)
        gone = 1 - np.array([middle - spread, middle + spread]) / tied
        step_weight = case_weight[time_index] * size / tied / 2
        return cls(np.tile(time_index, 2), gone.ravel(), np.tile(step_weight, 2))


@dataclass(frozen=True, eq=False)
class FollowUp:
    """`event_times` are listed for each stratum apart, sorted by stratum and then by time. A time
    index counts along that list. A row is at risk from the index `start` to before `stop`, and has
    its event in the last."""

    entry: Floats
    exit: Floats
    event: Mask
    case_weight: Floats
    stratum: Ints
    start: Ints
    stop: Ints
    event_times: Floats
    time_stratum: Ints
    event_weight: Floats
    steps: TieSteps

    @classmethod
    def of(cls, sample: Observations, case_weight: Floats, stratum: Ints, ties: str) -> "FollowUp":
        (times, entry, first_at_risk, exit_), event = Spells.of(sample), sample.event
        origin = stratum * len(times)
        time_indices = np.unique((origin + exit_)[event])
        start = np.searchsorted(time_indices, origin + first_at_risk)
        stop = np.searchsorted(time_indices, origin + exit_, "right")
        events, subjects = (
            np.bincount(stop[event] - 1, each[event]).astype(float)
            for each in (case_weight, sample.count)
        )
        steps = TieSteps.of(subjects if ties == "efron" else np.ones(len(time_indices)), events)
        time_stratum, time_place = np.divmod(time_indices, len(times))
        rows = times[entry], times[exit_], event, case_weight, stratum, start, stop
        return cls(*rows, times[time_place], time_stratum, events, steps)

    @property
    def n_event_times(self) -> int:
        return len(self.event_times)

    @property
    def is_compared(self) -> Mask:
        """The rows that are at risk at some event."""
        return self.stop > self.start

    def at_event(self, by_time: Floats) -> Floats:
        """For each row, the value at its event, or 0 if it has none."""
        return by_time[..., self.stop - 1] * self.event

    def event_ranks(self) -> Floats:
        """Each event time's mid-rank in (0, 1) among the events of all strata."""
        place = np.unique(self.event_times, return_inverse=True)[1]
        events = np.bincount(place, self.event_weight)
        return ((np.cumsum(events) - events / 2) / events.sum())[place]
