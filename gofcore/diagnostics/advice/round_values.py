"""Cuts and limits as a person would choose them."""

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.risk_sets import recorded_times
from gofcore.fitting.parametric.fit_warnings import HANDFUL
from gofcore.fitting.record import FitRecord

_EVENTS_PER_PERIOD = 20  # on average; a log hazard ratio of two arms is then known to about ±0.9
_LEEWAY = 0.25  # of a period's events, which a cut may pass over to be round


def roundest(low: float, near: float, high: float) -> float:
    """The number from `low` to `high` with the fewest digits, and of those the nearest.

    >>> roundest(85, 111, 130), roundest(0.32, 0.43, 0.48), roundest(62.2, 63.1, 66)
    (100.0, 0.4, 65.0)
    """
    if high <= low:
        return float(f"{near:.12g}")
    power = int(np.floor(np.log10(high - low)))
    for step in np.array([100, 50, 10, 5, 1, 0.5]) * 10.0**power:
        if (first := np.ceil(low / step)) <= (last := np.floor(high / step)):
            break
    return float(f"{np.clip(np.round(near / step), first, last) * step + 0.0:.12g}")


def _event_times(sample: Observations) -> Floats:
    return recorded_times(sample)[1][sample.event] + sample.shift


def round_cuts(sample: Observations, periods: int) -> list[float]:
    """Times that part the events about evenly. There are fewer if events are few or tied."""
    periods = min(periods, max(sample.n_events // _EVENTS_PER_PERIOD, 2))
    times, count, cuts = _event_times(sample), sample.count[sample.event], set()
    for at in range(1, periods):
        probabilities = (at + np.array([-_LEEWAY, 0, _LEEWAY])) / periods
        window = np.quantile(times, probabilities, weights=count, method="inverted_cdf")
        cuts.add(roundest(*window))
    return sorted(cut for cut in cuts if cut < times.max())


def _cuts(fit: FitRecord) -> set[tuple[float, ...]]:
    predictors = () if fit.has_distribution else fit.fitted.predictors
    return {tuple(each.cuts_of(name)) for each in predictors for name in each.uses} - {()}


def has_thin_period(fit: FitRecord, before: FitRecord) -> bool:
    """Whether cuts that were not there `before` leave a period only a handful of events."""
    sample = fit.sample
    assert sample is not None
    for cuts in _cuts(fit) - _cuts(before):
        period = np.searchsorted(cuts, _event_times(sample))
        if np.bincount(period, sample.count[sample.event], len(cuts) + 1).min() <= HANDFUL:
            return True
    return False
