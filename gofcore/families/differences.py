"""The distribution of X + r·U, which a difference of two dates measures.

Formula: docs/method.md, "Models".
"""

from dataclasses import replace

import numpy as np

from gofcore.core.arithmetic import log_difference
from gofcore.core.records import Floats
from gofcore.families.base import DistributionFunction, Family, Support, Theta
from gofcore.families.counts import once_per_value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Next to the support's edge F is a power of time, perhaps a fractional one: crowd the nodes there.
_EDGE_POWER = 3.0


def _log_sum(terms: Floats) -> Floats:
    largest = np.nan_to_num(terms.max(axis=0), neginf=0.0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))


def dithered(base: Family, unit: float) -> Family:
    """G(t) = ∫₀¹ F(t − unit·u) du, by Gauss's rule over the part within the support."""
    bottom, top = base.support[:2]

    def span(y: Floats) -> tuple[Floats, Floats, Floats]:
        end = base.to_time(y)
        return np.maximum(end - unit, bottom), np.minimum(end, top), end

    def log_mean(tail: DistributionFunction, y: Floats, theta: Theta) -> Floats:
        start, end, uncut = span(y)
        axes = (-1,) + (1,) * max(np.ndim(values) for values in (y, *theta))
        nodes, power = _NODES.reshape(axes), np.where(start == bottom, _EDGE_POWER, 1.0)
        fraction = np.where((start > bottom) & (end == uncut), 1.0, (end - start) / unit)
        weights = _WEIGHTS.reshape(axes) * power * nodes ** (power - 1) * fraction
        values = tail(base.to_axis(start + (end - start) * nodes**power), theta)
        return _log_sum(values + np.log(weights))

    def log_cdf(y: Floats, theta: Theta) -> Floats:
        beyond = np.clip((base.to_time(y) - top) / unit, 0, 1)
        return np.fmax(
            np.logaddexp(log_mean(base.log_cdf, y, theta), np.log(beyond)), np.log(beyond)
        )

    def log_sf(y: Floats, theta: Theta) -> Floats:
        before = np.clip(1 - (base.to_time(y) - bottom) / unit, 0, 1)
        return np.logaddexp(log_mean(base.log_sf, y, theta), np.log(before))

    def log_density(y: Floats, theta: Theta) -> Floats:
        start, end = (base.to_axis(time) for time in span(y)[:2])
        low = np.where(start == -np.inf, -np.inf, base.log_cdf(start, theta))
        high, from_top = base.log_cdf(end, theta), base.log_sf(start, theta)
        lower_tail = log_difference(high, low)
        upper_tail = log_difference(from_top, base.log_sf(end, theta))
        return np.where(low > -0.7, upper_tail, lower_tail) - np.log(unit)

    return replace(
        base,
        log_density=log_density,
        log_cdf=once_per_value(log_cdf),
        log_sf=once_per_value(log_sf),
        quantile=None,
        support=Support(bottom, top + unit),
    )
