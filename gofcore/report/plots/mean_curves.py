"""The mean curve from which averages are answered, on a figure's grid of times."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit

from gofcore.core.records import Floats
from gofcore.fitting.record import FitRecord

STEPS = 200  # of time; finer ones do not show


class MeanCurve(NamedTuple):
    """Times are on the sample's clock."""

    fit: FitRecord
    curve: Any

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: FitRecord, variables: Floats, weight: Floats) -> "MeanCurve":
        return cls(fit, fit.kind.mean_curve(fit.curves(), variables, weight / weight.sum()))

    @np.errstate(all="ignore")
    def log_survival(self, times: Floats, given: tuple[float, float]) -> Floats:
        """Given a time within the window. NaN after the follow-up of a Cox model's subject."""
        curve = self.curve.given(given)
        if self.fit.has_distribution:
            return np.asarray(log_expit(-curve.distribution.logits(times, curve.theta)[0]))
        steps, times = curve.steps, curve.snapped(times)
        survival = np.append(1.0, steps.survival)[np.searchsorted(steps.times, times, steps.side)]
        return np.where(times <= steps.end, np.log(survival), np.nan)
