"""The data and the fitted distribution on one time axis, ready to compare."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from gofcore.bootstrap.misfit import Misfit
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.diagnostics.adjusted_times import fitted_position
from gofcore.fitting.parametric.row_terms import axis_ends
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.axis import log_probability

POINTS_SHOWN = 400
ONE_CAUSE_CDF = "1 − exp(−H) of this cause"  # with others competing, it is no probability


def finite_ends(sample: Observations) -> Floats:
    ends = np.concatenate([sample.low, sample.high])
    return ends[np.isfinite(ends)]


def time_grid(sample: Observations, horizon: float = -np.inf, cut: float = np.inf) -> Floats:
    """Times over the data's range up to `cut`, and on to the `horizon`: geometric if most of the
    data would otherwise crowd at the left."""
    ends = finite_ends(sample)
    ends = ends.clip(max=cut) if cut > ends.min() else ends
    first, last = ends.min(), max(ends.max(), horizon)
    lowest = ends[ends > 0].min(initial=np.inf)
    is_crowded = (last > 1e3 * lowest and np.median(ends) < last / 50) or ends.max() < last / 20
    if first >= 0 and sample.shift == 0 and is_crowded and lowest < last:
        return np.geomspace(lowest, last, POINTS_SHOWN)
    start = max(sample.window_low.min(), first - (last - first) / 20, 0 if first >= 0 else -np.inf)
    return np.linspace(start, last, POINTS_SHOWN)


@np.errstate(all="ignore")
def window_positions(fit: FitRecord, given: tuple[float, float]) -> tuple[Floats, Floats]:
    family = fit.fitted.family
    low, high = (np.ceil(given[0]) - 1, np.floor(given[1])) if fit.discrete else given
    start, end = axis_ends(family, np.array([low]), np.array([high]))
    return family.locate(start, fit.fitted.typical), family.locate(end, fit.fitted.typical)


@np.errstate(all="ignore")
def fitted_cdf(fit: FitRecord, time: Floats, given: tuple[float, float]) -> Floats:
    """The fitted cdf, given an event within `given`."""
    start, end = window_positions(fit, given)
    position = np.clip(fitted_position(fit, time), start, end)
    return np.nan_to_num(np.exp(log_probability(start, position) - log_probability(start, end)))


@np.errstate(all="ignore")
def on_misfit_axis(fit: FitRecord, misfit: Misfit) -> tuple[Observations, Misfit]:
    """Rows that differ in distribution share no clock, so each one's times become its own cdf."""
    if (fitted := fit.fitted).all_alike:
        return fitted.sample, misfit
    sample, at = fitted.sample, fitted.positions()
    label = "each row's fitted probability" if fit.is_estimated else "predicted probability"
    label = label if sample.own_cause is None else f"each row's {ONE_CAUSE_CDF}"
    provenance = replace(sample.provenance, time_label=label, time_unit=None, shift=0.0)
    ends = {name: expit(position) for name, position in at._asdict().items()}
    ends["high"] = np.where(sample.event, ends["high"], np.inf)
    bare = {"levels": {}, "variables": sample.variables[:, :0], "provenance": provenance}
    moved = replace(sample.plain(), **ends, **bare)  # type: ignore[arg-type]
    return moved, replace(misfit, time=expit(fitted_position(fit, misfit.time)))
