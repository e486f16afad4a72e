"""A table of predicted survival, and the distributions that run through it.

Formula: docs/predictions.md, "How the curves are read" and "Competing causes".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from gofcore.core.records import Floats, array
from gofcore.families.base import Family, Hints, Parameter, Support, Theta

PREDICTIONS = "predictions"
_LEAST_HAZARD = 1e-7  # added over the whole grid, so that a flat curve still has a direction
_LAST_FALL = 7.0  # keeps the table finite beyond a curve's end: the hazard of each further step
_LEAST_SURVIVAL = 1e-12  # where the incidences add up to 1, the hazard stays finite


@dataclass(frozen=True, eq=False)
class PredictedCurves:
    """In the sample's order of rows, and on its clock, after any shift."""

    source: str
    times: Floats = array("time of the prediction", "predicted_time")
    survival: Floats = array("predicted survival", "row", "predicted_time")

    def hazards(self) -> tuple[Floats, Floats]:
        """Times from the one at which survival is 1, and each row's cumulative hazard there."""
        survival = np.minimum.accumulate(np.clip(self.survival, 0, 1), axis=1)
        hazards = np.maximum.accumulate(np.where(survival > 0, -np.log(survival), 0.0), axis=1)
        hazards += _LAST_FALL * (survival == 0).cumsum(axis=1)
        first, gap = self.times[0], np.diff(self.times[:2]).sum() or 1.0
        if first <= 0 and not hazards[:, 0].any() and len(self.times) > 1:
            return self.times, hazards
        times = np.append(0.0 if first > 0 else first - gap, self.times)
        return times, np.column_stack([np.zeros(len(hazards)), hazards])

    def ends(self, times: Floats) -> Floats:
        """Of the `hazards`' times, the last at which each curve is above 0."""
        gone = np.logical_or.accumulate(self.survival <= 0, axis=1)
        return times[np.maximum(len(times) - 1 - gone.sum(axis=1), 0)]


def interpolated(times: Floats, hazards: Floats) -> Family:
    """The curves in a family's form, so that rounding and a factor on the hazard can be applied to
    them; its argument picks a row of the table. After the last time, the hazard is that of the
    grid's last quarter."""
    hazards = hazards + _LEAST_HAZARD * (times - times[0]) / np.ptp(times)
    late = 3 * (len(times) - 1) // 4
    last_rate = (hazards[:, -1] - hazards[:, late]) / (times[-1] - times[late])
    rates = np.column_stack([np.diff(hazards, axis=1) / np.diff(times), last_rate])

    def at(y: Floats, theta: Theta) -> tuple[Floats, Floats]:
        row = np.asarray(theta[0]).astype(int)
        piece = np.maximum(np.searchsorted(times, y) - 1, 0)
        rate = rates[row, piece]
        return hazards[row, piece] + rate * np.maximum(y - times[piece], 0.0), rate

    def log_density(y: Floats, theta: Theta) -> Floats:
        hazard, rate = at(y, theta)
        return np.log(rate) - hazard

    def quantile(position: Floats, theta: Theta) -> Floats:
        row, hazard = np.asarray(theta[0]).astype(int), -log_expit(-position)
        piece = np.zeros(position.shape, dtype=int)
        for bit in reversed(range(len(times).bit_length())):
            further = np.minimum(piece + (1 << bit), len(times) - 1)
            piece = np.where(hazards[row, further] <= hazard, further, piece)
        return times[piece] + (hazard - hazards[row, piece]) / rates[row, piece]

    return Family(
        PREDICTIONS,
        (Parameter("curve"),),
        log_density,
        log_cdf=lambda y, theta: np.log(-np.expm1(-at(y, theta)[0])),
        log_sf=lambda y, theta: -at(y, theta)[0],
        quantile=quantile,
        hints=Hints(lambda centre, spread: [], lambda theta: 1.0, lambda theta, _: [[0.0]]),
        support=Support(float(times[0]), includes_edge=True),
        log_axis=False,
    )


@np.errstate(all="ignore")
def cause_specific_curves(incidences: Floats) -> Floats:
    """exp(−H) of each cause, from incidences as causes × rows × times. Each step's hazard of any
    event is shared among the causes as their incidences rise in it."""
    free = np.maximum(1 - incidences.sum(axis=0), _LEAST_SURVIVAL)
    of_any = np.maximum(np.diff(-np.log(free), axis=-1, prepend=0.0), 0.0)
    rises = np.maximum(np.diff(incidences, axis=-1, prepend=0.0), 0.0)
    proportions = np.where(rises > 0, rises / rises.sum(axis=0), 0.0)
    return np.exp(-np.cumsum(proportions * of_any, axis=-1))
