"""The chance of each of several competing causes by each time, with no model."""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.curves import accumulate
from gofcore.fitting.nonparametric.cdfs import kaplan_meier, risk_sets


class Incidences(NamedTuple):
    """`chances` is causes × times, for those who are free of every event at `start`."""

    start: float
    time: Floats
    chances: Floats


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


def incidence_influence(
    sample: Observations, estimate: Incidences, cause: int, passed: int
) -> Floats:
    """Each row's, on a cause's chance after so many of the estimate's times: the derivative by its
    weight. An event of the cause adds to that chance, and any event takes from what comes later."""
    time, entry, exit_, events, at_risk, _ = risk_sets(sample, sample.case_weight)
    chances = np.pad(estimate.chances[:, :passed], ((0, 0), (1, 0)))
    free_before = 1 - chances.sum(axis=0)[:-1]
    still_to_come = chances[cause, -1] - chances[cause, 1:]
    counted = np.searchsorted(time, estimate.time[:passed])
    remaining = (at_risk - events)[counted]
    gain, loss = np.zeros((2, len(time)))
    gain[counted] = free_before / at_risk[counted]
    loss[counted] = still_to_come / np.where(remaining > 0, remaining, np.inf)
    observed = gain[exit_] * (sample.cause == cause) - loss[exit_] * sample.event
    per_time = np.bincount(exit_, sample.case_weight * observed) / at_risk
    expected = np.append(0.0, np.cumsum(per_time))
    return observed - (expected[exit_ + 1] - expected[entry])
