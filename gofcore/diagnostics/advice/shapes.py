"""Read a distribution's misfit, by how a better one differs over the range of the events."""

import numpy as np
from scipy.special import log_expit

from gofcore.core.records import Floats
from gofcore.diagnostics.adjusted_times import fitted_position, residual_sample
from gofcore.fitting.parametric.fit_warnings import HANDFUL
from gofcore.fitting.record import FitRecord

_MOST_INTERVALS = 20  # of equal numbers of events, and more than a handful
_NOTABLE_RATIO, _FRACTION = 1.3, 0.6  # of the hazards; of the weightiest interval between the ends
_BEYOND_CHANCE = 2.0
_DEEP_VALLEY, _LEAST_WAVE = 0.8, 0.08


def _read_ends(worse: FitRecord, better: FitRecord, edges: Floats, events: int) -> str:
    """An end is named only if the two fits differ there by more than chance, and about as much as
    anywhere."""
    ours, theirs = (np.diff(log_expit(-fitted_position(fit, edges))) for fit in (better, worse))
    ratio = np.log(ours / theirs)
    if len(ratio := ratio[np.isfinite(ratio)]) < 3:
        return "other"
    deviate = np.sqrt(2 * events / (len(edges) - 1) * (ratio + np.expm1(-ratio)))  # root deviance
    threshold = max(_BEYOND_CHANCE, _FRACTION * deviate[1:-1].max())
    clear = (np.abs(ratio) >= np.log(_NOTABLE_RATIO)) & (deviate >= threshold)
    early, late = (clear * np.sign(ratio) * deviate)[[0, -1]]
    for strengths in (
        {"heavy tail": -late, "early excess": early},
        {"late start": -early, "light tail": late},
    ):
        if max(strengths.values()) > 0:
            return max(strengths, key=strengths.__getitem__)
    return "other"


def _has_two_waves(fit: FitRecord, times: Floats, events: int) -> bool:
    """Two modes of the density with a clear valley between. One that falls from the very first
    time is an early excess instead."""
    cdf = np.exp(log_expit(fitted_position(fit, times)))
    density = np.diff(cdf) / np.diff(times)
    before, after = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    proportion = (cdf[1:] - cdf[0]) / (cdf[-1] - cdf[0])
    valley = (density < _DEEP_VALLEY * np.minimum(before, after)) & (density[0] < before / 2)
    least = max(_LEAST_WAVE, (HANDFUL + 1) / events)
    return bool((valley & (proportion > least) & (proportion < 1 - least)).any())


@np.errstate(all="ignore")
def read_misfit(worse: FitRecord, better: FitRecord) -> str:
    """The name of the shape, which is `Advice.reading`."""
    if worse.fixed and not better.fixed and better.label == worse.label:
        return "fixed"
    if better.family == "cure" and worse.family != "cure":
        return "plateau"
    sample = residual_sample(better.fitted.sample, better)
    if (intervals := min(_MOST_INTERVALS, sample.n_events // (HANDFUL + 1))) < 3:
        return "other"
    rows, probabilities = sample.take(sample.event), np.linspace(0, 1, intervals + 1)
    times = np.where(np.isfinite(rows.low), (rows.low + rows.high) / 2, rows.high)
    edges = np.quantile(times, probabilities, weights=rows.case_weight, method="inverted_cdf")
    first, last = edges[[0, -1]]
    start = max(sample.window_low.min(), better.fitted.family.support.low)
    if last > first and not worse.discrete and worse.family != "mixture":
        bottom = first - (last - first) / 4
        if _has_two_waves(better, np.linspace(max(start, bottom), last, 200), sample.n_events):
            return "two modes"
    ends = np.ceil(edges[1:]) if better.discrete else edges[1:]
    return _read_ends(worse, better, np.append(start, ends), sample.n_events)
