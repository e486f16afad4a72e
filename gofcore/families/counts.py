"""Discrete families, whose axis is the count itself. An effect on the Poisson or the negative
binomial multiplies the mean."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaln, gammaln, log_expit

from gofcore.core.records import Floats
from gofcore.families.base import (
    DistributionFunction,
    Family,
    Hints,
    Limit,
    Parameter,
    Response,
    Support,
    Theta,
    positive,
    take_rows,
)
from gofcore.families.beta_tails import log_beta_cdf
from gofcore.families.effects import absorbing
from gofcore.families.gamma import log_lower_gamma, log_upper_gamma

_LARGEST = 2.0**53


def once_per_value(function: DistributionFunction) -> DistributionFunction:
    """Whole numbers repeat, and rows with one distribution need each only once."""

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
            # Small counts first, as some distributions find their cdf by summing up to the count.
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
    log_pmf: DistributionFunction,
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

    functions = everywhere(log_pmf, -np.inf), everywhere(log_cdf, -np.inf), everywhere(log_sf, 0.0)
    family = Family(name, parameters, *functions, None, hints, support=support, log_axis=False)
    return replace(family, quantile=least_reaching(family))


def _of_counts(family: Family) -> Family:
    scaled = {"aft": lambda theta, by: (theta[0] + by, *theta[1:])}
    return absorbing(replace(family, response=Response(scaled, (), ratio="mean ratio")))


def _mean(centre: float) -> float:
    """A count of k is the interval (k − 1, k], so the ends' centre is half a unit low."""
    return max(centre + 0.5, 1e-3)


def _poisson_width(theta: Theta) -> float:
    return min(1.0, np.exp(-theta[0] / 2))


def _negbin_width(theta: Theta) -> float:
    return min(1.0, np.sqrt(np.exp(-theta[0]) + np.exp(-theta[1])))


def _negbin_log_pmf(k: Floats, theta: Theta) -> Floats:
    size, logit = np.exp(theta[1]), theta[1] - theta[0]
    ways = -np.log(k + size) - betaln(size, k + 1)
    return ways + size * log_expit(logit) + k * log_expit(-logit)


def _negbin_starts(centre: float, spread: float) -> list[tuple[float, float]]:
    mean = _mean(centre)
    return [(math.log(mean), math.log(mean**2 / max(spread**2 - mean, mean / 4)))]


_FROM_ZERO = Support(-1.0, discrete=True)
_MEAN: Parameter = positive("mean")

POISSON = _of_counts(
    discrete_family(
        "poisson",
        (_MEAN,),
        lambda k, theta: k * theta[0] - np.exp(theta[0]) - gammaln(k + 1),
        lambda k, theta: log_upper_gamma(*np.broadcast_arrays(k + 1, theta[0])),
        lambda k, theta: log_lower_gamma(*np.broadcast_arrays(k + 1, theta[0])),
        Hints(
            lambda centre, _: [(math.log(_mean(centre)),)],
            _poisson_width,
            lambda theta, _: [[_poisson_width(theta)]],
        ),
        _FROM_ZERO,
    )
)

# The variance is mean + mean² / size.
NEGBIN = _of_counts(
    discrete_family(
        "negbin",
        (_MEAN, positive("size")),
        _negbin_log_pmf,
        lambda k, theta: log_beta_cdf(np.exp(theta[1]), k + 1, theta[1] - theta[0]),
        lambda k, theta: log_beta_cdf(k + 1, np.exp(theta[1]), theta[0] - theta[1]),
        Hints(
            _negbin_starts,
            _negbin_width,
            lambda theta, _: [[_negbin_width(theta), 0.0], [0.0, 1.0]],
            limits=lambda: [Limit(POISSON, "an infinite size, which is poisson", ("size",))],
        ),
        _FROM_ZERO,
    )
)
