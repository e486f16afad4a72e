"""Families in which time, or log time, is a location plus a scale times a standard variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtri_exp

from gofcore.core.records import Floats
from gofcore.families.base import (
    HALF_LINE,
    REAL_LINE,
    Family,
    Hints,
    Parameter,
    Response,
    Theta,
    positive,
)

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class StandardLaw:
    """`twin` is the effect that is a shift of this law: it adds to z."""

    log_density: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    mean: float
    deviation: float
    twin: str


def log_cdf_from_log_hazard(log_cumulative_hazard: Floats) -> Floats:
    exact = np.log(-np.expm1(-np.exp(log_cumulative_hazard)))
    return np.where(log_cumulative_hazard < -37, log_cumulative_hazard, exact)


def log_hazard_from_logit(position: Floats) -> Floats:
    return np.where(position < -37, position, np.log(-log_expit(-position)))


MINIMUM_EXTREME = StandardLaw(
    log_density=lambda z: z - np.exp(z),
    log_cdf=log_cdf_from_log_hazard,
    log_sf=lambda z: -np.exp(z),
    quantile=log_hazard_from_logit,
    mean=-np.euler_gamma,
    deviation=math.pi / math.sqrt(6),
    twin="ph",
)
NORMAL = StandardLaw(
    log_density=lambda z: -0.5 * z * z - LOG_ROOT_TWO_PI,
    log_cdf=log_ndtr,
    log_sf=lambda z: log_ndtr(-z),
    quantile=lambda position: -np.sign(position) * ndtri_exp(log_expit(-np.abs(position))),
    mean=0.0,
    deviation=1.0,
    twin="probit",
)
LOGISTIC = StandardLaw(
    log_density=lambda z: z + 2 * log_expit(-z),
    log_cdf=log_expit,
    log_sf=lambda z: log_expit(-z),
    quantile=lambda position: position,
    mean=0.0,
    deviation=math.pi / math.sqrt(3),
    twin="po",
)


def location_scale(name: str, law: StandardLaw, *, log_axis: bool, by_shape: bool) -> Family:
    """Parameters (mu, sigma), or with `by_shape` (shape, scale) = (1 / sigma, exp(mu))."""
    at_mu, at_sigma, sign = (1, 0, -1.0) if by_shape else (0, 1, 1.0)

    def ordered(for_mu: float, for_sigma: float) -> tuple[float, float]:
        return (for_sigma, for_mu) if by_shape else (for_mu, for_sigma)

    def sigma(theta: Theta) -> float:
        return np.exp(sign * theta[at_sigma])

    def standardise(y: Floats, theta: Theta) -> Floats:
        return (y - theta[at_mu]) * np.exp(-sign * theta[at_sigma])

    def log_density(y: Floats, theta: Theta) -> Floats:
        of_y = law.log_density(standardise(y, theta)) - sign * theta[at_sigma]
        return of_y - y if log_axis else of_y

    def starts(centre: float, spread: float) -> list[tuple[float, float]]:
        scale = spread / law.deviation
        return [ordered(centre - law.mean * scale, sign * math.log(scale))]

    def shifted(theta: Theta, by: float) -> tuple[float, float]:
        return ordered(theta[at_mu] + by, theta[at_sigma])

    absorbs = {"aft": shifted, law.twin: lambda theta, by: shifted(theta, -by * sigma(theta))}
    # Probit models take the covariance that any effect has, which their p-values rest on.
    shifts = tuple(effect for effect in absorbs if effect != "probit")

    return Family(
        name=name,
        parameters=(
            (positive("shape"), positive("scale"))
            if by_shape
            else (Parameter("mu"), positive("sigma"))
        ),
        log_density=log_density,
        log_cdf=lambda y, theta: law.log_cdf(standardise(y, theta)),
        log_sf=lambda y, theta: law.log_sf(standardise(y, theta)),
        quantile=lambda position, theta: theta[at_mu] + sigma(theta) * law.quantile(position),
        hints=Hints(starts, sigma, lambda theta, _: np.diag(ordered(sigma(theta), 1.0)).tolist()),
        response=Response(absorbs, same_as_shift=shifts),
        support=HALF_LINE if log_axis else REAL_LINE,
        log_axis=log_axis,
    )


# S(t) = exp(−(t / scale) ** shape)
WEIBULL = location_scale("weibull", MINIMUM_EXTREME, log_axis=True, by_shape=True)
# S(t) = 1 / (1 + (t / scale) ** shape)
LOGLOGISTIC = location_scale("loglogistic", LOGISTIC, log_axis=True, by_shape=True)
LOGNORMAL = location_scale("lognormal", NORMAL, log_axis=True, by_shape=False)
NORMAL_FAMILY = location_scale("normal", NORMAL, log_axis=False, by_shape=False)
LOGISTIC_FAMILY = location_scale("logistic", LOGISTIC, log_axis=False, by_shape=False)
# The law of minima, as in reliability work: S(t) = exp(−exp((t − mu) / sigma))
GUMBEL = location_scale("gumbel", MINIMUM_EXTREME, log_axis=False, by_shape=False)
