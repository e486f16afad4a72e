"""Schwarz's criterion, which must not depend on how rows are counted or split.

Formula: docs/method.md, "Tests of effects".
"""

import math
from typing import NamedTuple

from gofcore.core.observations import Observations
from gofcore.core.subjects import of_first_rows


class Bic(NamedTuple):
    """Each parameter costs the log of `size`, a number of events or of subjects."""

    value: float
    size: int


def schwarz(loglik: float, parameters: int, sample: Observations, *, is_partial: bool) -> Bic:
    """Sampling weights are scaled to a mean of 1 over those that are counted."""
    if is_partial:
        size = sample.n_events
        mean_weight = float(sample.case_weight[sample.event].sum()) / size
        # The weights' unit is also within the log of each risk set's sum.
        loglik = loglik / mean_weight + size * math.log(mean_weight)
    else:
        size = round(of_first_rows(sample, sample.count).sum())
        if sample.weight is not None:
            loglik *= size / float(of_first_rows(sample, sample.case_weight).sum())
    return Bic(parameters * math.log(size) - 2 * loglik, size)
