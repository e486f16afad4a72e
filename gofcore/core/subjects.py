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
    ends = sample.window_low, np.where(sample.event, sample.high, sample.low)
    entry, exit_ = ranked_times(np.array(ends))[1]
    return entry, exit_


def _successive_rows(sample: Observations) -> tuple[Ints, Ints] | None:
    """Each row that has a next in its cluster, and that next one. None unless each cluster is one
    subject, which shows in that its rows never overlap."""
    if sample.cluster is None:
        return None
    entry, exit_ = _entries_and_exits(sample)
    order = np.lexsort((exit_, entry, sample.cluster))
    has_next = np.diff(sample.cluster[order]) == 0
    earlier, later = order[:-1][has_next], order[1:][has_next]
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


def has_repeated_events(sample: Observations) -> bool:
    """Whether some subject is followed on after an event."""
    pairs = _successive_rows(sample)
    return pairs is not None and bool(sample.event[pairs[0]].any())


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
    """The share of each row's subjects that continue no other row. With no cluster to tell, a row
    continues those that are censored at its entry and have the same covariates."""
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
