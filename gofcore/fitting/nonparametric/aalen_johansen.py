"""The chance of each of several competing causes by each time, with no model."""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.nonparametric.cdfs import kaplan_meier, risk_sets


class Incidences(NamedTuple):
    """`chances` is causes × times, for those who are free of every event at `start`."""

    start: float
    time: Floats
    chances: Floats


def accumulate(steps: Floats) -> Floats:
    """From each cause's chance in each step, for those who reach it, to its chance by then."""
    still_free = np.cumprod(1 - steps.sum(axis=0).clip(max=1))
    return np.cumsum(steps * np.append(1.0, still_free[:-1]), axis=1)


def aalen_johansen(sample: Observations) -> Incidences | None:
    """Over the stretch of the Kaplan–Meier estimate of any event, or None if there is none."""
    if sample.cause is None or not sample.n_events:
        return None
    if not len((of_any := kaplan_meier(sample)).time):
        return None
    sets = risk_sets(sample, sample.case_weight)
    events = np.array(
        [
            np.bincount(sets.last, sample.case_weight * (sample.cause == cause))
            for cause in range(len(sample.cause_labels))
        ]
    )
    within = (sets.time >= of_any.time[0]) & (sets.time <= of_any.time[-1])
    steps = events[:, within] / sets.at_risk[within]
    return Incidences(max(of_any.given[0], min(0.0, sets.time[0])), of_any.time, accumulate(steps))
