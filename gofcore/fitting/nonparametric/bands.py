"""Pointwise 95% confidence bands of the nonparametric estimates.

Methods and coverage: docs/report.md, "The figures".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, xlog1py, xlogy

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.thinning import thinned
from gofcore.fitting.nonparametric.cdfs import CdfEstimate, inspections, risk_sets

CRITICAL_VALUE = 1.959964
# A band is worked out at this many times, and from this many rows; a figure shows no finer detail.
_POINTS, _MOST_ROWS = 40, 50_000
_LEAST_STEP = 1e-5  # smaller steps are what an iteration leaves of a mass that tends to zero
# The 95% point of the likelihood ratio of a monotone function at a point (Banerjee and Wellner).
# With this many subjects per time of inspection, it is the chi-square's instead.
_MONOTONE_POINT, _CROWDED = 2.27, 5


class Band(NamedTuple):
    """Limits of the cdf at each of the estimate's times."""

    low: Floats
    high: Floats


def _spread_evenly(size: int) -> Ints:
    return np.unique(np.linspace(0, size - 1, _POINTS).round().astype(int))


def _greenwood(sample: Observations, estimate: CdfEstimate) -> Band:
    """Greenwood's variance, or with clusters or weights the infinitesimal jackknife's."""
    time, entered, index, events, at_risk, _ = risk_sets(sample, sample.case_weight)
    shown = (time >= estimate.time[0]) & (time <= estimate.time[-1])
    own = np.where(shown & (at_risk > events * (1 + 1e-9)), 1 / (at_risk - events), 0.0)
    summed = np.append(0.0, np.cumsum(np.nan_to_num(own * events / at_risk)))
    variance = summed[1:][shown]
    if sample.units.is_dependent and variance[-1] > 0:
        steps = np.flatnonzero(np.diff(summed) > 0)
        points, ratios = steps[_spread_evenly(len(steps))], []
        for at in points:
            expected = summed[np.minimum(index, at) + 1] - summed[np.minimum(entered, at + 1)]
            influence = own[index] * sample.exact * (index <= at) - expected
            ratios.append(np.square(sample.units.summed(influence)).sum())
        ratio = np.array(ratios) / summed[points + 1]
        variance = variance * np.interp(np.flatnonzero(shown), points, ratio)
    hazard = -np.log1p(-estimate.cdf)
    factor = np.exp(CRITICAL_VALUE * np.sqrt(variance) / hazard)
    return Band(-np.expm1(-hazard / factor), -np.expm1(-hazard * factor))


def _likelihood_ratio(sample: Observations) -> Band:
    """The values at each time that a monotone fit can be held to at little loss."""
    from scipy.optimize import isotonic_regression  # slow to import

    _, seen, proportion = inspections(sample)
    seen = seen * sample.case_weight.sum() / (sample.case_weight**2 / sample.count).sum()
    values = expit(np.linspace(-9, 9, 721))[:, None]

    def loglik(part: slice, least: Floats | float, most: Floats | float) -> Floats:
        if not len(seen[part]):
            return np.zeros(1)
        pooled = isotonic_regression(proportion[part], weights=seen[part])
        mean = pooled.x[pooled.blocks[:-1]]
        held = np.clip(mean, least, most)
        return (xlogy(mean, held) + xlog1py(1 - mean, -held)) @ pooled.weights

    limit = CRITICAL_VALUE**2 if sample.n >= _CROWDED * len(seen) else _MONOTONE_POINT
    best, points, ends = loglik(slice(None), 0.0, 1.0), _spread_evenly(len(seen)), []
    for at in points:
        held = loglik(slice(at, at + 1), values, values)
        held = held + loglik(slice(at), 0.0, values) + loglik(slice(at + 1, None), values, 1.0)
        loss = 2 * (best - held)
        ends.append(values[loss <= max(limit, loss.min()), 0][[0, -1]])
    return Band(*(np.interp(np.arange(len(seen)), points, end) for end in np.transpose(ends)))


def _sandwich(whole: Observations, estimate: CdfEstimate) -> Band:
    """The sandwich variance in a model with a parameter for each of up to 40 stretches of the
    estimate."""
    sample, cdf = thinned(whole, _MOST_ROWS), np.append(0.0, estimate.cdf)
    least = _LEAST_STEP if sample.exact.all() else 0.25 / sample.n
    steps = estimate.cdf[(np.diff(cdf) > least) & (estimate.cdf < 1 - _LEAST_STEP)]
    if not len(steps):
        return Band(estimate.cdf * np.nan, estimate.cdf * np.nan)
    inner = steps[_spread_evenly(len(steps))]
    edges = np.concatenate([[0.0], inner, [1.0]])

    def reached(time: Floats, back: Floats | int = 0) -> Floats:
        at = (np.searchsorted(estimate.time, time, "right") - back).clip(min=0).astype(int)
        return np.where(time == np.inf, 1.0, cdf[at])

    def proportions(start: Floats, end: Floats) -> Floats:
        overlap = np.diff(np.clip(edges, start[:, None], end[:, None]))
        return np.nan_to_num(overlap / (end - start)[:, None])

    low, high = reached(sample.low), reached(sample.high)
    low = np.where(low < high, low, reached(sample.high, 1))
    start = np.minimum(reached(sample.window_low), low)
    scores = proportions(low, high) - proportions(start, reached(sample.window_high))
    information = (scores.T * sample.case_weight) @ scores
    # The change of the cdf's logit at each inner edge, by the parameter of each stretch.
    slopes = proportions(0 * inner, inner) - proportions(inner, 0 * inner + 1)
    influence = scores @ np.linalg.pinv(information, 1e-10, hermitian=True) @ slopes.T
    variance = np.square(sample.units.summed(influence)).sum(axis=0) * sample.n / whole.n
    centre = logit(estimate.cdf)
    half_width = CRITICAL_VALUE * np.sqrt(np.interp(centre, logit(inner), variance))
    known = (estimate.cdf > _LEAST_STEP) & (estimate.cdf < 1 - _LEAST_STEP)
    return Band(*(np.where(known, expit(centre + sign * half_width), np.nan) for sign in (-1, 1)))


@np.errstate(all="ignore")
def confidence_band(sample: Observations, estimate: CdfEstimate) -> Band | None:
    """NaN where the estimate is 0 or 1. There is none for clustered current status data."""
    if not len(estimate.time):
        return None
    if sample.is_inspected_once:
        return _likelihood_ratio(sample) if sample.cluster is None else None
    band = (_greenwood if sample.is_followed_up else _sandwich)(sample, estimate)
    inside = (estimate.cdf > 0) & (estimate.cdf < 1) & np.isfinite(band).all(axis=0)
    return Band(*np.where(inside, band, np.nan)) if inside.any() else None
