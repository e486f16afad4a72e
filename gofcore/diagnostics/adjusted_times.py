"""The data and the fitted distribution, both at the centre of the covariates."""

from dataclasses import replace

import numpy as np

from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.axis import PROBABILITY


def _with_finite_times(sample: Observations) -> Observations:
    """Under a plateau, a row can be moved beyond all times. It outlasts the others."""
    if not (beyond := sample.low == np.inf).any() and np.isfinite(sample.high[sample.event]).all():
        return sample
    ends = np.concatenate([sample.low, sample.high])
    last = ends[np.isfinite(ends)].max(initial=0.0)
    low, event = np.where(beyond, last, sample.low), sample.event & np.isfinite(sample.high)
    return replace(sample, low=low, event=event).take(sample.window_low < np.inf)


def _moved_counts(fitted: FittedFamily) -> Observations:
    """A count holds a range of probability. A random point of it moves to the typical count."""
    sample, at = fitted.sample, fitted.positions()
    uniform = np.random.default_rng(0).random(len(sample.low))
    point = PROBABILITY.between(at.low, at.high, uniform)
    low, count, window_low, window_high = (
        np.ceil(fitted.times(position)) for position in (at.low, point, *at[2:])
    )
    return replace(
        sample.plain(),
        low=np.where(sample.event, count, np.fmax(low - 1, window_low)),
        high=np.where(sample.event, count, np.inf),
        window_low=np.where(at.window_low > -np.inf, window_low, -np.inf),
        window_high=np.where(at.window_high < np.inf, window_high, np.inf),
        default_score="conditional",
    )


@np.errstate(all="ignore")
def residual_sample(sample: Observations, fit: FitRecord) -> Observations:
    """Each row's times, moved to what they would be at the centre of the covariates."""
    fitted = fit.fitted_on(sample)
    if fitted.all_alike:
        return sample
    moved, label = _moved_rows(fitted, fit), f"{shortened(sample.time_label, 48)}, adjusted"
    return replace(moved, provenance=replace(moved.provenance, time_label=label))


def _moved_rows(fitted: FittedFamily, fit: FitRecord) -> Observations:
    family, sample = fitted.family, fitted.sample
    times, by_shift = RowEnds.of(sample), fit.effect == "aft" and fitted.shift_columns is not None
    if by_shift and not fit.discrete:  # much the quicker
        shifts = fitted.theta[-1] - fitted.typical[-1]
        moved = [family.to_time(family.to_axis(time) - shifts) for time in times]
    elif fit.discrete:
        return _moved_counts(fitted)
    else:
        moved = list(map(fitted.times, fitted.positions()))
    ends = {
        name: np.where(np.isfinite(family.to_axis(time)), new, time)
        for name, time, new in zip(RowEnds._fields, times, moved, strict=True)
    }
    return _with_finite_times(replace(sample.plain(), **ends))  # type: ignore[arg-type]


@np.errstate(all="ignore")
def fitted_position(fit: FitRecord, time: Floats) -> Floats:
    """The logit of the fitted cdf, at the centre of the covariates."""
    family = fit.fitted.family
    time = np.floor(time) if fit.discrete else time
    y = np.where(time >= family.support.high, np.inf, family.to_axis(time))
    return family.locate(np.where(time <= family.support.low, -np.inf, y), fit.fitted.typical)
