"""Each coefficient over time, for a picture. Formula: docs/method.md, "Cox models"."""

from typing import NamedTuple

import numpy as np

from gofcore.core.confidence import critical_value
from gofcore.core.records import Floats
from gofcore.fitting.cox.fitted_cox import FittedCox

_WAVES = 3  # with the constant, as many degrees of freedom as R's plot of cox.zph has
_POINTS = 100  # a panel shows no finer detail
_UNSEEN = 1e-9  # proportion of the information on a coefficient that rounding leaves to a wave


class CoefficientPath(NamedTuple):
    """At event times on the user's clock, with a pointwise band."""

    time: Floats
    value: Floats
    low: Floats
    high: Floats


@np.errstate(all="ignore")
def coefficient_path(fitted: FittedCox, name: str, level: float = 0.95) -> CoefficientPath:
    """One Newton step from the fit, towards the model in which this coefficient alone is a smooth
    function of the rank of time. Like smoothed Schoenfeld residuals, it is rough far from flat."""
    likelihood, sums, terms = fitted.likelihood, fitted.sums, fitted.n_free
    at, waves = likelihood.names.index(name), fitted.waves[:_WAVES]
    column = likelihood.columns[:, at]
    column = column / (spread := column.std())
    information = sums.covariance(likelihood.whitened, column[None], waves).matrix
    inverse = np.linalg.pinv(information, _UNSEEN, hermitian=True)
    changing = column * fitted.residuals().alternatives[:_WAVES] - sums.centring(column, waves)
    scores = np.column_stack([fitted.scores(), changing.T])
    step, covariance = inverse @ (fitted.case_weight @ scores), inverse
    if fitted.units.is_dependent:
        influence = fitted.units.summed(scores) @ inverse
        covariance = influence.T @ influence

    times, time_indices = np.unique(fitted.rows.event_times, return_index=True)
    shown = np.unique(np.linspace(0, len(times) - 1, _POINTS).round().astype(int))
    in_time = waves[:, time_indices[shown]]
    contrasts = np.empty((len(shown), len(step)))
    contrasts[:, :terms], contrasts[:, terms:] = likelihood.whitening[at], in_time.T / spread
    value = fitted.unconstrained[at] + contrasts @ step
    half_width = critical_value(level) * np.sqrt(np.vecdot(contrasts @ covariance, contrasts))
    time = times[shown] + fitted.sample.shift
    return CoefficientPath(time, value, value - half_width, value + half_width)
