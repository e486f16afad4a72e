"""The standard distributions from which location-scale families and links are built."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtri_exp

from gofcore.core.records import Floats

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class StandardDistribution:
    """`shift_effect` is the effect that is a shift of this distribution: it adds to z."""

    log_density: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    mean: float
    deviation: float
    shift_effect: str


def log_cdf_from_log_hazard(log_cumulative_hazard: Floats) -> Floats:
    exact = np.log(-np.expm1(-np.exp(log_cumulative_hazard)))
    return np.where(log_cumulative_hazard < -37, log_cumulative_hazard, exact)


def log_hazard_from_logit(position: Floats) -> Floats:
    return np.where(position < -37, position, np.log(-log_expit(-position)))


MINIMUM_EXTREME = StandardDistribution(
    log_density=lambda z: z - np.exp(z),
    log_cdf=log_cdf_from_log_hazard,
    log_sf=lambda z: -np.exp(z),
    quantile=log_hazard_from_logit,
    mean=-np.euler_gamma,
    deviation=math.pi / math.sqrt(6),
    shift_effect="ph",
)
NORMAL = StandardDistribution(
    log_density=lambda z: -0.5 * z * z - LOG_ROOT_TWO_PI,
    log_cdf=log_ndtr,
    log_sf=lambda z: log_ndtr(-z),
    quantile=lambda position: -np.sign(position) * ndtri_exp(log_expit(-np.abs(position))),
    mean=0.0,
    deviation=1.0,
    shift_effect="probit",
)
LOGISTIC = StandardDistribution(
    log_density=lambda z: z + 2 * log_expit(-z),
    log_cdf=log_expit,
    log_sf=lambda z: log_expit(-z),
    quantile=lambda position: position,
    mean=0.0,
    deviation=math.pi / math.sqrt(3),
    shift_effect="po",
)
