"""Start/stop rows as the subjects whose follow-up they split.

Formula: docs/method.md, "Split follow-up".
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.risk_sets import Spells
from gofcore.core.ties import ranked_times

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
    """The fewest that there may be. It stays the same when follow-up is split."""
    return sample.n - round(Turnover.of(sample).continuing.sum())


def of_first_rows(sample: Observations, amounts: Floats, *, recurring: bool = False) -> Floats:
    """Each row's amount, less the part that continues a censored row of its cluster, or any row if
    events are `recurring`. The rows that enter at one time share that part."""
    if sample.window_low.min() == sample.window_low.max():
        return amounts
    spells, cluster = Spells.of(sample), 0 if sample.cluster is None else sample.cluster
    meetings = cluster * np.int64(len(spells.times)) + np.array([spells.entry, spells.exit])
    places, numbers = np.unique(meetings, return_inverse=True)
    (at_entry, at_exit), size = numbers.reshape(2, -1), len(places)
    lasts = at_entry != at_exit
    entering = np.bincount(at_entry, amounts, size)
    may_go_on = lasts & (recurring | ~sample.event)
    continuing = np.minimum(entering, np.bincount(at_exit, amounts * may_go_on, size))
    # A few ties within a family say nothing of how often its members meet.
    untied = sample.n_events * (1.0 if sample.cluster is None else _NEARLY_ALL)
    has_ties = len(np.unique(at_exit[sample.event])) < untied
    is_late = places % len(spells.times) > spells.entry.min()
    if has_ties and not np.allclose(continuing[is_late], entering[is_late]):
        # Rounded entries and exits of different subjects meet by chance. Only a cut ends all rows.
        opened, closed = (np.bincount(at[lasts], minlength=size) for at in (at_entry, at_exit))
        continuing[opened.cumsum() - opened > closed.cumsum()] = 0.0
    return amounts * (1 - continuing[at_entry] / entering[at_entry])


def _kinds(columns: Iterable[Floats | Ints]) -> Ints:
    """A number for each distinct row. One weighted sum sorts far quicker than the columns do."""
    scaled = ((column - column.min()) / (np.ptp(column) or 1.0) for column in columns)
    total = sum(math.sqrt(math.pi + at) * each for at, each in enumerate(scaled))
    return np.unique(total, return_inverse=True)[1]


def _entries_and_exits(sample: Observations) -> tuple[Ints, Ints]:
    """As places among the distinct times."""
    if sample.has_event_times:
        spells = Spells.of(sample)
        return spells.entry, spells.exit
    entry, exit_ = ranked_times(np.array([sample.window_low, last_seen(sample)]))[1]
    return entry, exit_


def _consecutive_rows(cluster: Ints, *keys: Floats | Ints) -> tuple[Ints, Ints]:
    """Each row that has a next in its cluster, and that next one. The last key sorts first."""
    order = np.lexsort((*keys, cluster))
    has_next = np.diff(cluster[order]) == 0
    return order[:-1][has_next], order[1:][has_next]


def _successive_rows(sample: Observations) -> tuple[Ints, Ints] | None:
    """None unless each cluster is one subject, which shows in that its rows never overlap."""
    if sample.cluster is None:
        return None
    entry, exit_ = _entries_and_exits(sample)
    earlier, later = _consecutive_rows(sample.cluster, exit_, entry)
    return None if (entry[later] < exit_[earlier]).any() else (earlier, later)


def _first_rows(size: int, earlier: Ints, later: Ints) -> Ints:
    """For each row, the first of its chain, in which each of `later` follows one of `earlier`."""
    first = np.arange(size)
    first[later] = earlier
    while ((further := first[first]) != first).any():
        first = further
    return first


def first_entries(sample: Observations) -> Floats:
    """A subject's later starts follow from its own history, so all its rows get its first."""
    if (pairs := _successive_rows(sample)) is None:
        return sample.window_low
    return sample.window_low[_first_rows(len(sample.low), *pairs)]


def _events_restart_rows(sample: Observations) -> bool:
    turnover, times = Turnover.of(sample), np.unique(sample.high[sample.event])
    restarts = np.isin(times, turnover.time[turnover.entering > turnover.censored]).sum()
    return bool(restarts >= max(_FEWEST_RESTARTS, _NEARLY_ALL * sample.event.sum()))


def has_recurrent_events(sample: Observations) -> bool:
    """Whether subjects are followed on after an event."""
    if sample.window_low.min() == sample.window_low.max():
        return False
    if sample.cluster is None:
        return _events_restart_rows(sample)
    earlier, later = _consecutive_rows(sample.cluster, sample.window_low)
    stop = last_seen(sample)[earlier]
    # A rounded stop and the next start are unrounded differently.
    slack = 1.5 * (sample.resolution or 0.0) + 1e-9 * np.abs(stop)
    overlaps = stop - sample.window_low[later] > slack
    goes_on = sample.event[earlier] & ~overlaps
    return bool(goes_on.any() and overlaps.mean() < _FEW_OVERLAPS)


def _meetings(sample: Observations, kind: Ints) -> tuple[Ints, Ints]:
    """Numbers for each row's entry and exit, which are equal at one time and in one `kind`."""
    ends = np.array(_entries_and_exits(sample))
    numbers = np.unique(kind * (ends.max() + 1) + ends, return_inverse=True)[1].reshape(2, -1)
    return numbers[0], numbers[1]


def _numbered(meetings: Ints) -> Ints:
    """Distinct keys: the same for the k-th of the rows at a meeting, whichever rows are given."""
    order = np.argsort(meetings, kind="stable")
    turn = np.empty_like(meetings)
    turn[order] = np.arange(len(order)) - np.searchsorted(meetings[order], meetings[order])
    return (meetings << 32) + turn


class Joined(NamedTuple):
    """`sample` has each run of rows as one, and `rows` has the last of each run."""

    rows: Ints
    sample: Observations


def joined_follow_up(sample: Observations) -> Joined | None:
    """The rows as they were before follow-up was split, or None if it was not. A row is joined to
    a censored one of its cluster that it continues, if nothing else differs."""
    if (cluster := sample.cluster) is None:
        return None
    if sample.window_low.min() == sample.window_low.max() or np.isfinite(sample.window_high).any():
        return None
    kind = _kinds([cluster, sample.count, sample.case_weight, *sample.variables.T])
    at_entry, at_exit = _meetings(sample, kind)
    censored = np.flatnonzero(~sample.event & (at_entry != at_exit))
    keys = _numbered(at_exit[censored]), _numbered(at_entry)
    _, ending, later = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    if not len(later):
        return None
    earlier, size = censored[ending], len(cluster)
    last = np.setdiff1d(np.arange(size), earlier, assume_unique=True)
    entry = sample.window_low[_first_rows(size, earlier, later)[last]]
    return Joined(last, replace(sample.take(last), window_low=entry))


def _needs_no_clusters(sample: Observations) -> bool:
    """If each cluster is one subject with at most one event, the model itself says how its rows
    vary together; unless several were sampled together, by one weight."""
    if (pairs := _successive_rows(sample)) is None or (sample.count > 1).any():
        return False
    continued = pairs[0]
    return not (sample.event[continued].any() if sample.weight is None else len(continued))


def as_independent_subjects(sample: Observations) -> Joined | None:
    """As `joined_follow_up`, and without clusters that are only single subjects."""
    if sample.cluster is None:
        return None
    joined = joined_follow_up(sample)
    rows, whole = joined or Joined(np.arange(len(sample.low)), sample.plain())
    return Joined(rows, replace(whole, cluster=None)) if _needs_no_clusters(whole) else joined


def new_subjects(sample: Observations) -> Floats | float:
    """The proportion of each row's subjects that continue no other row. With no cluster to tell, a
    row continues those that are censored at its entry and have the same covariates."""
    enter_together = sample.window_low.min() == sample.window_low.max()
    if enter_together or not (sample.levels and sample.has_event_times):
        return 1.0
    kind = _kinds(sample.variables.T)
    if kind.max() + 1 == len(kind):
        return 1.0
    at_entry, at_exit = _meetings(sample, kind)
    is_continuable = ~sample.event & (at_entry != at_exit)
    entering = np.bincount(at_entry, sample.case_weight)[at_entry]
    censored = np.bincount(at_exit, sample.case_weight * is_continuable, 2 * len(kind))[at_entry]
    return np.maximum(1 - censored / entering, 0.0)
