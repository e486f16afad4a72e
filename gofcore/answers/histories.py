"""What start/stop rows say of their subjects: how many they are, and whether events recur."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats

ONE_CAUSE = (
    "This is read from one cause's hazard alone, as if no other cause existed. It is no "
    "probability of the event, nor a time to it."
)
RECURRENT_EVENTS = (
    "Follow-up goes on after an event, as with recurrent events. This is read from the rate of "
    "all events, so it is not the chance of having none, nor a time to the first. For those, keep "
    "each subject's rows up to its first event."
)
# Members of a family overlap in time as a rule, and a subject's own rows only by mistake.
_FEW_OVERLAPS = 0.1
# Without clusters: so many untied events, nearly all of which start a new row, are no coincidence.
_FEWEST_RESTARTS, _NEARLY_ALL = 10, 0.9


def last_seen(sample: Observations) -> Floats:
    return np.where(sample.event, sample.high, sample.low)


class Turnover(NamedTuple):
    """At each distinct time of entry, how many enter, and how many are censored."""

    time: Floats
    entering: Floats
    censored: Floats

    @classmethod
    def of(cls, sample: Observations) -> "Turnover":
        time, of_row = np.unique(sample.window_low, return_inverse=True)
        place = np.searchsorted(time, sample.low).clip(max=len(time) - 1)
        ends_there = ~sample.event & (time[place] == sample.low) & (sample.low > sample.window_low)
        censored = np.bincount(place, sample.count * ends_there, len(time))
        return cls(time, np.bincount(of_row, sample.count).astype(float), censored.astype(float))

    @property
    def continuing(self) -> Floats:
        """A row that starts where another is censored says what one longer row would."""
        return np.minimum(self.entering, self.censored)


def count_subjects(sample: Observations) -> int:
    """It stays the same when follow-up is split."""
    return sample.n - round(Turnover.of(sample).continuing.sum())


def _recur_within_clusters(sample: Observations) -> bool:
    assert sample.cluster is not None
    order = np.lexsort((sample.window_low, sample.cluster))
    has_next = np.diff(sample.cluster[order]) == 0
    earlier, later = order[:-1][has_next], order[1:][has_next]
    stop = last_seen(sample)[earlier]
    # A rounded stop and the next start are unrounded differently.
    slack = 1.5 * (sample.resolution or 0.0) + 1e-9 * np.abs(stop)
    overlaps = stop - sample.window_low[later] > slack
    goes_on = sample.event[earlier] & ~overlaps
    return bool(goes_on.any() and overlaps.mean() < _FEW_OVERLAPS)


def _events_restart_rows(sample: Observations) -> bool:
    turnover, times = Turnover.of(sample), np.unique(sample.high[sample.event])
    restarts = np.isin(times, turnover.time[turnover.entering > turnover.censored]).sum()
    return bool(restarts >= max(_FEWEST_RESTARTS, _NEARLY_ALL * sample.event.sum()))


def has_recurrent_events(sample: Observations) -> bool:
    if sample.window_low.min() == sample.window_low.max():
        return False
    if sample.cluster is None:
        return _events_restart_rows(sample)
    return _recur_within_clusters(sample)


def notes_on_meaning(sample: Observations) -> Iterator[str]:
    """Why exp(−H) is no survival probability here. They go with every answer but a hazard."""
    if sample.own_cause is not None:
        yield ONE_CAUSE
    if has_recurrent_events(sample):
        yield RECURRENT_EVENTS
