"""A part of a large sample, for pictures and advice that need no more. No test uses it."""

import numpy as np

from gofcore.core.observations import Observations


def thinned(sample: Observations, most_rows: int) -> Observations:
    """About so many rows, in whole clusters, and the same ones every time."""
    rows = len(sample.low)
    if rows <= most_rows:
        return sample
    unit = np.arange(rows) if sample.cluster is None else sample.cluster
    lot = np.random.default_rng(0).random(unit.max() + 1)[unit]
    return sample.take(np.flatnonzero(lot <= np.partition(lot, most_rows - 1)[most_rows - 1]))
