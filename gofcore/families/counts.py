"""The Poisson and negative binomial families. An effect multiplies the mean."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaln, gammaln, log_expit

from gofcore.core.records import Floats
from gofcore.families.base import (
    Family,
    Hints,
    Limit,
    Parameter,
    Response,
    Support,
    Theta,
    positive,
)
from gofcore.families.beta_tails import log_beta_cdf
from gofcore.families.effects import absorbing
from gofcore.families.gamma import log_lower_gamma, log_upper_gamma
from gofcore.families.whole_numbers import discrete_family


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


def _negbin_log_mass(k: Floats, theta: Theta) -> Floats:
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
        _negbin_log_mass,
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
