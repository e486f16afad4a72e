"""Likelihood scores for tilting a row's law on the probability axis.

Formula: docs/method.md, "Checks".
"""

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.arithmetic import cosine_waves
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats
from gofcore.models.contract.axis import log_mass
from gofcore.models.contract.loadings import WAVES

_POINTLIKE = 1e-6  # logits; over less, the mean is the value, and its formula mostly rounding


def _mean_spread(start: Floats, end: Floats, log_width: Floats) -> Floats:
    """The mean of 1 + (1 − 2s)·logit s, whose integral is s(1 − s)·logit s."""
    low, high = (
        np.where(np.isfinite(at), at * np.exp(log_expit(at) + log_expit(-at) - log_width), 0.0)
        for at in (start, end)
    )
    return high - low


def _mean_alternatives(start: Floats, end: Floats) -> Floats:
    """Over each stretch of the axis, the mean of the spread's tilt and of the cosines."""
    means = np.zeros((1 + WAVES, len(start)))  # as over the whole axis
    rows = np.flatnonzero((start > -np.inf) | (end < np.inf) | (start == end))
    start, end = start[rows], end[rows]
    middle = (expit(start) + expit(end)) / 2
    values = np.vstack([1 + start * (1 - 2 * middle), cosine_waves(np.cos(np.pi * middle), WAVES)])
    if len(wide := np.flatnonzero(end - start > _POINTLIKE)):
        log_width = log_mass(start[wide], end[wide])
        values[0, wide] = _mean_spread(start[wide], end[wide], log_width)
        # A cosine's mean is its value at the middle times sin(k·angle) / (k·angle).
        angle = np.pi / 2 * np.maximum(np.exp(log_width), 1e-20)
        sine, before, twice = np.sin(angle), 0.0, 2 * np.cos(angle)
        for k in range(1, WAVES + 1):
            values[k, wide] *= sine / (k * angle)
            sine, before = twice * sine - before, sine
    means[:, rows] = values
    return np.nan_to_num(means, nan=0.0, posinf=0.0, neginf=0.0)


def alternative_scores(at: RowEnds) -> Floats:
    """Tilts × rows: for a change of the law's spread, and then for the cosines."""
    return _mean_alternatives(at.low, at.high) - _mean_alternatives(at.window_low, at.window_high)
