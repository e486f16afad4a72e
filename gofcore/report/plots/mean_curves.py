"""The mean of many subjects' fitted curves, as finely as a figure shows it."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gofcore.core.arithmetic import log_difference
from gofcore.core.records import Floats
from gofcore.fitting.record import FitRecord

_MOST_SUBJECTS = 2000  # taken evenly by risk, their mean survival is that of all to about 0.01
STEPS = 200  # of time; finer ones do not show


class MeanCurve(NamedTuple):
    """Of the subjects with these `variables`, by `weight`. Times are on the sample's clock."""

    fit: FitRecord
    variables: Floats
    weight: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: FitRecord, variables: Floats, weight: Floats) -> "MeanCurve":
        if len(variables) <= _MOST_SUBJECTS:
            return cls(fit, variables, weight)
        sample = fit.fitted.sample
        typical_time = np.median(sample.high[sample.event], keepdims=True)
        by_risk = np.argsort(fit.curves().cumulative_hazards(variables, typical_time)[:, 0])
        so_far = weight[by_risk].cumsum()
        evenly = (np.arange(_MOST_SUBJECTS) + 0.5) / _MOST_SUBJECTS * so_far[-1]
        taken = variables[by_risk[np.searchsorted(so_far, evenly)]]
        distinct, count = np.unique(taken, axis=0, return_counts=True)
        return cls(fit, distinct, count.astype(float))

    @np.errstate(all="ignore")
    def log_survival(self, times: Floats, given: tuple[float, float]) -> Floats:
        """Given a time within the window. NaN after the follow-up of a Cox model's subject."""
        low, high = (np.ceil(given[0]) - 1, np.floor(given[1])) if self.fit.discrete else given
        at = np.append(times.clip(low, high), [low, high])
        hazards = self.fit.curves().cumulative_hazards(self.variables, at)
        log_total = logsumexp(-hazards, axis=0, b=self.weight[:, None])
        if high == np.inf:
            return np.asarray(log_total[:-2] - log_total[-2])
        within = log_difference(log_total[:-1], log_total[-1:])
        return within[:-1] - within[-1]
