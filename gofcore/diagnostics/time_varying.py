"""Each coefficient over time, for a picture. Formula: docs/method.md, "Cox models"."""

from typing import NamedTuple

import numpy as np

from gofcore.core.arithmetic import cosine_waves
from gofcore.core.confidence import critical_value
from gofcore.core.records import Floats, Mask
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


def _waves(fitted: FittedCox, acts: Mask) -> Floats:
    """Over the event times at which a coefficient `acts`."""
    if acts.all():
        return fitted.waves[:_WAVES]
    ranks = fitted.rows.event_ranks()
    within = (ranks - ranks[acts].min()) / (np.ptp(ranks[acts]) or 1.0)
    return cosine_waves(np.cos(np.pi * within), _WAVES) * acts


@np.errstate(all="ignore")
def coefficient_path(fitted: FittedCox, name: str, level: float = 0.95) -> CoefficientPath:
    """One Newton step from the fit, towards the model in which this coefficient alone is a smooth
    function of the rank of time. Like smoothed Schoenfeld residuals, it is rough far from flat.
    One of varying() has a path within its period."""
    likelihood, sums, terms = fitted.likelihood, fitted.sums, fitted.n_free
    acts = likelihood.acts[fitted.pieces.time_period, likelihood.place_of(name)]
    at, waves = likelihood.names.index(name), _waves(fitted, acts)
    column = likelihood.columns[:, at]
    column = column / (spread := column.std())
    information = sums.covariance(likelihood.whitened, column[None], waves).matrix
    inverse = np.linalg.pinv(information, _UNSEEN, hermitian=True)
    changing = column * np.array([sums.residual(wave) for wave in waves])
    changing = fitted.pieces.by_row(changing - sums.centring(column, waves))
    scores = np.column_stack([fitted.scores(), changing.T])
    step, covariance = inverse @ (fitted.case_weight @ scores), inverse
    if fitted.units.is_dependent:
        influence = fitted.units.summed(scores) @ inverse
        covariance = influence.T @ influence

    times, time_indices = np.unique(fitted.rows.event_times[acts], return_index=True)
    shown = np.unique(np.linspace(0, len(times) - 1, _POINTS).round().astype(int))
    in_time = waves[:, acts][:, time_indices[shown]]
    contrasts = np.empty((len(shown), len(step)))
    contrasts[:, :terms], contrasts[:, terms:] = likelihood.whitening[at], in_time.T / spread
    value = fitted.unconstrained[at] + contrasts @ step
    half_width = critical_value(level) * np.sqrt(np.vecdot(contrasts @ covariance, contrasts))
    time = times[shown] + fitted.sample.shift
    return CoefficientPath(time, value, value - half_width, value + half_width)
