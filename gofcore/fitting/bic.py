"""Schwarz's criterion, which must not depend on how rows are counted or split.

Formula: docs/method.md, "Tests of effects".
"""

import math
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.risk_sets import Spells


class Bic(NamedTuple):
    """Each parameter costs the log of `size`, a number of events or of subjects."""

    value: float
    size: int


def _over_subjects(sample: Observations, by_row: Floats) -> float:
    """The total, less that of the rows that continue a censored one."""
    if sample.window_low.min() == sample.window_low.max():
        return float(by_row.sum())
    spells, cluster = Spells.of(sample), 0 if sample.cluster is None else sample.cluster
    meetings = cluster * np.int64(len(spells.times)) + np.array([spells.entry, spells.exit])
    places, numbers = np.unique(meetings, return_inverse=True)
    (at_entry, at_exit), size = numbers.reshape(2, -1), len(places)
    lasts = at_entry != at_exit
    entering = np.bincount(at_entry, by_row, size)
    continuing = np.minimum(entering, np.bincount(at_exit, by_row * (lasts & ~sample.event), size))
    has_ties = len(np.unique(spells.exit[sample.event])) < sample.n_events
    if sample.cluster is None and has_ties and not np.allclose(continuing[1:], entering[1:]):
        # Rounded entries and exits of different subjects meet by chance. Only a cut ends all rows.
        opened, closed = (np.bincount(at[lasts], minlength=size) for at in (at_entry, at_exit))
        continuing[opened.cumsum() - opened > closed.cumsum()] = 0.0
    return float(by_row.sum() - continuing.sum())


def schwarz(loglik: float, parameters: int, sample: Observations, *, is_partial: bool) -> Bic:
    """Sampling weights are scaled to a mean of 1 over those that are counted."""
    if is_partial:
        size = sample.n_events
        mean_weight = float(sample.case_weight[sample.event].sum()) / size
        # The weights' unit is also within the log of each risk set's sum.
        loglik = loglik / mean_weight + size * math.log(mean_weight)
    else:
        size = round(_over_subjects(sample, sample.count))
        if sample.weight is not None:
            loglik *= size / _over_subjects(sample, sample.case_weight)
    return Bic(parameters * math.log(size) - 2 * loglik, size)
