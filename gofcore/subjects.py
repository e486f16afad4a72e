"""Start/stop rows as the subjects whose follow-up they split.

Formula: docs/method.md, "Split follow-up".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.observations import Observations
from gofcore.records import Floats, Ints, Mask
from gofcore.risk_sets import Spells
from gofcore.ties import ranked_times


class _Sequence(NamedTuple):
    """The rows in `order`, by cluster and then by entry. Each mask has an entry for all but the
    first, and says how it stands to the row before it."""

    order: Ints
    same_cluster: Mask
    overlaps: Mask
    adjoins: Mask

    @classmethod
    def of(cls, sample: Observations) -> "_Sequence | None":
        if sample.cluster is None:
            return None
        if sample.has_event_times:
            _, entry, _, last_seen = Spells.of(sample)
        else:
            ends = sample.window_low, np.where(sample.event, sample.high, sample.low)
            entry, last_seen = ranked_times(np.array(ends))[1]
        order = np.lexsort((last_seen, entry, sample.cluster))
        same = np.diff(sample.cluster[order]) == 0
        pause = entry[order[1:]] - last_seen[order[:-1]]
        return cls(order, same, same & (pause < 0), same & (pause == 0))

    def heads(self, continues: Mask) -> Ints:
        """For each row, the first of the run of rows that continue each other."""
        starts, heads = np.append(True, ~continues), np.empty_like(self.order)
        heads[self.order] = self.order[starts][np.cumsum(starts) - 1]
        return heads


def first_entries(sample: Observations) -> Floats:
    """If no cluster's rows overlap in time, each cluster is one subject, whose later starts follow
    from its own history. Its rows then all get its first start."""
    rows = _Sequence.of(sample)
    if rows is None or rows.overlaps.any():
        return sample.window_low
    return sample.window_low[rows.heads(rows.same_cluster)]


def has_repeated_events(sample: Observations) -> bool:
    """Whether some subject is followed on after an event."""
    rows = _Sequence.of(sample)
    if rows is None or rows.overlaps.any():
        return False
    return bool((rows.same_cluster & sample.event[rows.order[:-1]]).any())


class Joined(NamedTuple):
    """`sample` has each run of rows as one, and `rows` has the last of each run."""

    rows: Ints
    sample: Observations


def joined_follow_up(sample: Observations) -> Joined | None:
    """The rows as they were before follow-up was split, or None if nothing changes.

    A row is joined to the censored one of its cluster that it continues, if nothing else differs.
    Where each cluster is one subject with at most one event, the model itself says how its rows
    vary together, so they are no clusters any more; unless they were sampled together, by weight.
    """
    rows = _Sequence.of(sample)
    if rows is None or sample.cluster is None or rows.overlaps.any():
        return None
    earlier, later = rows.order[:-1], rows.order[1:]
    continues = rows.adjoins & (sample.high[earlier] == np.inf)
    for values in (sample.count, sample.mass, sample.window_high, *sample.variables.T):
        continues &= values[earlier] == values[later]
    last = np.sort(rows.order[np.append(~continues, True)])
    joined = replace(sample.take(last), window_low=sample.window_low[rows.heads(continues)[last]])

    is_one_subject = (sample.count == 1).all() and not has_repeated_events(sample)
    has_several_rows = (rows.same_cluster & ~continues).any()
    if is_one_subject and not (has_several_rows and sample.weight is not None):
        return Joined(last, replace(joined, cluster=None))
    return Joined(last, joined) if continues.any() else None


def new_subjects(sample: Observations) -> Floats | float:
    """The share of each row's subjects that continue no other row. With no cluster to tell, a row
    continues those that are censored at its entry and have the same covariates."""
    if not sample.has_event_times or sample.window_low.min() == sample.window_low.max():
        return 1.0
    _, entry, _, exit_ = Spells.of(sample)
    starting = np.flatnonzero(np.isin(entry, exit_[~sample.event]))
    if not len(starting):
        return 1.0
    ending = np.flatnonzero(~sample.event & np.isin(exit_, entry))
    both = np.append(starting, ending)
    keys = np.column_stack([np.append(entry[starting], exit_[ending]), sample.variables[both]])
    starts_at, ends_at = np.split(np.unique(keys, axis=0, return_inverse=True)[1], [len(starting)])
    started = np.bincount(starts_at, sample.mass[starting], len(both))[starts_at]
    ended = np.bincount(ends_at, sample.mass[ending], len(both))[starts_at]
    share = np.ones(len(entry))
    share[starting] = np.maximum(1 - ended / started, 0.0)
    return share
