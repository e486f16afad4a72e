"""Arithmetic on the probability axis s = F(t).

A position is stored as logit s, which keeps full precision near both ends. Curves are straight
either in s or in the cumulative hazard −log(1 − s); a Scale measures lengths in one of these.

Formula: docs/method.md, "Statistic".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, exprel, log_expit

from gofcore.core.arithmetic import log_one_minus_exp
from gofcore.core.records import Floats
from gofcore.families.location_scale import log_cdf_from_log_hazard, log_hazard_from_logit

_LATTICE_SPACING = 0.5  # logits; over this, Gauss's rule gives the weight of `ad` to 1e-8
_LATTICE_POINTS = 2000  # bounds the cost where a sample spans thousands of logits
TAIL_DEPTH = 30.0  # logits; beyond this a tail holds less than 1e-13 of the probability


def log_probability(start: Floats, end: Floats) -> Floats:
    """log(F(end) − F(start)), with no cancellation."""
    return log_expit(end) + log_expit(-start) + log_one_minus_exp(start - end)


def _log_hazard_gain(start: Floats, end: Floats) -> Floats:
    return log_hazard_from_logit(end + log_expit(-start) + log_one_minus_exp(start - end))


def _between_in_probability(start: Floats, end: Floats, fraction: Floats) -> Floats:
    log_prob = log_probability(start, end)
    below = np.logaddexp(log_expit(start), np.log(fraction) + log_prob)
    return below - np.logaddexp(log_expit(-end), np.log1p(-fraction) + log_prob)


def _between_in_hazard(start: Floats, end: Floats, fraction: Floats) -> Floats:
    gained = np.log(fraction) + _log_hazard_gain(start, end)
    log_hazard = np.logaddexp(log_hazard_from_logit(start), gained)
    return log_cdf_from_log_hazard(log_hazard) + np.exp(log_hazard)


@dataclass(frozen=True)
class Scale:
    """`between` gives the position a fraction of the way along a cell. `from_start` is the length
    up to a position: quicker than `log_length`, but its differences can cancel.

    Within a cell, probability has density ∝ exp(−decay · share), and `decay` follows from the
    cell's log length.
    """

    log_length: Callable[[Floats, Floats], Floats]
    between: Callable[[Floats, Floats, Floats], Floats]
    decay: Callable[[Floats], Floats] | None
    from_start: Callable[[Floats], Floats]


PROBABILITY = Scale(log_probability, _between_in_probability, None, expit)
CUMULATIVE_HAZARD = Scale(
    _log_hazard_gain, _between_in_hazard, np.exp, lambda at: np.logaddexp(0, at)
)


def decay_moments(decay: Floats) -> tuple[Floats, Floats]:
    """E[x] and E[x²] under the density ∝ exp(−decay · x) on [0, 1]."""
    total, tail = exprel(-decay), np.exp(-decay)
    first = (total - tail) / decay
    second = (2 * first - tail) / decay
    small = decay < 0.03  # where the recurrence cancels
    for power, moment in ((1, first), (2, second)):
        series = [1 / (math.factorial(k) * (k + power + 1)) for k in range(6, -1, -1)]
        moment[small] = np.polyval(series, -decay[small])
    return first / total, second / total


def lattice(first: float, last: float, *, to_the_top: bool = False) -> Floats:
    """Evenly spaced logits over all but the farthest tails of [first, last], or of [first, ∞)."""
    low = max(first, min(last, 0.0) - TAIL_DEPTH)
    high = min(np.inf if to_the_top else last, max(first, 0.0) + TAIL_DEPTH)
    spacing = max(_LATTICE_SPACING, (high - low) / _LATTICE_POINTS)
    if not np.isfinite(spacing) or high <= low:
        return np.empty(0)
    return spacing * np.arange(np.ceil(low / spacing), np.floor(high / spacing) + 1)
