"""Laws at whole numbers. The axis of a discrete law is the count itself."""

from dataclasses import replace

import numpy as np

from gofcore.core.records import Floats
from gofcore.families.base import (
    DistributionFunction,
    Family,
    Hints,
    Parameter,
    Support,
    Theta,
    take_rows,
)

_LARGEST = 2.0**53


def once_per_value(function: DistributionFunction) -> DistributionFunction:
    """Whole numbers repeat, and rows that share a law need each only once."""

    def evaluate(y: Floats, theta: Theta) -> Floats:
        if y.size != y.shape[-1] or y.size < 2:
            return function(y, theta)
        varying = [value for value in (y, *theta) if np.shape(value)[-1:] == y.shape[-1:]]
        keys = np.vstack([np.reshape(value, (-1, y.size)) for value in varying])
        # Any order will do that tends to bring equal rows together.
        order = np.argsort(np.sqrt(np.arange(2.0, len(keys) + 2)) @ keys)
        is_new = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
        first, index = order[is_new], np.empty_like(order)
        index[order] = np.cumsum(is_new) - 1
        return function(y[..., first], take_rows(theta, first))[..., index]

    return evaluate


def least_reaching(family: Family) -> DistributionFunction:
    """The quantile function: the least count whose logit reaches the position."""

    def quantile(position: Floats, theta: Theta) -> Floats:
        lowest, highest = family.support[:2]
        low = np.full(len(position), max(lowest, -_LARGEST))
        high = np.full(len(position), min(highest, _LARGEST))
        rows = np.flatnonzero(np.isfinite(position))
        while len(rows):
            below, above = low[rows], high[rows]
            # Small counts first, as some laws find their cdf by summing up to the count.
            middle = np.clip(0.0, below + 1, above - 1)
            middle = np.where(
                below >= 0, 2 * below + 2, np.where(above <= 0, 2 * above - 2, middle)
            )
            inside = (below < middle) & (middle < above)
            middle = np.where(inside, middle, np.floor(below / 2 + above / 2))
            short = family.logit(middle, take_rows(theta, rows)) < position[rows]
            low[rows], high[rows] = np.where(short, middle, below), np.where(short, above, middle)
            rows = rows[high[rows] - low[rows] > 1]
        return np.where(position == -np.inf, lowest + 1, np.where(high < _LARGEST, high, np.inf))

    return quantile


def discrete_family(
    name: str,
    parameters: tuple[Parameter, ...],
    log_mass: DistributionFunction,
    log_cdf: DistributionFunction,
    log_sf: DistributionFunction,
    hints: Hints,
    support: Support,
) -> Family:
    """The three functions need to hold only at whole numbers within the support."""

    def everywhere(function: DistributionFunction, before: float) -> DistributionFunction:
        def evaluate(y: Floats, theta: Theta) -> Floats:
            values = function(np.maximum(np.floor(y), support.low + 1), theta)
            return np.where(y < support.low + 1, before, values)

        return once_per_value(evaluate)

    functions = everywhere(log_mass, -np.inf), everywhere(log_cdf, -np.inf), everywhere(log_sf, 0.0)
    family = Family(name, parameters, *functions, None, hints, support=support, log_axis=False)
    return replace(family, quantile=least_reaching(family))
