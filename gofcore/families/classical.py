"""The classical families, and their table. To add one, define it here and list it in FAMILIES."""

import math

import numpy as np
from scipy.special import exprel

from gofcore.core.records import Floats
from gofcore.families.base import (
    HALF_LINE,
    REAL_LINE,
    Extent,
    Family,
    Hints,
    Parameter,
    Response,
    Support,
    Theta,
    positive,
)
from gofcore.families.gamma import GAMMA, GENGAMMA
from gofcore.families.location_scale import (
    LOGISTIC,
    MINIMUM_EXTREME,
    NORMAL,
    StandardDistribution,
    log_cdf_from_log_hazard,
    log_hazard_from_logit,
)


def location_scale(name: str, z: StandardDistribution, *, log_axis: bool, by_shape: bool) -> Family:
    """y = mu + sigma · z. With `by_shape`, (shape, scale) = (1 / sigma, exp(mu)) are fitted."""
    at_mu, at_sigma, sign = (1, 0, -1.0) if by_shape else (0, 1, 1.0)

    def ordered(for_mu: float, for_sigma: float) -> tuple[float, float]:
        return (for_sigma, for_mu) if by_shape else (for_mu, for_sigma)

    def sigma(theta: Theta) -> float:
        return np.exp(sign * theta[at_sigma])

    def standardise(y: Floats, theta: Theta) -> Floats:
        return (y - theta[at_mu]) * np.exp(-sign * theta[at_sigma])

    def log_density(y: Floats, theta: Theta) -> Floats:
        of_y = z.log_density(standardise(y, theta)) - sign * theta[at_sigma]
        return of_y - y if log_axis else of_y

    def starts(centre: float, spread: float) -> list[tuple[float, float]]:
        scale = spread / z.deviation
        return [ordered(centre - z.mean * scale, sign * math.log(scale))]

    def shifted(theta: Theta, by: float) -> tuple[float, float]:
        return ordered(theta[at_mu] + by, theta[at_sigma])

    absorbs = {"aft": shifted, z.shift_effect: lambda theta, by: shifted(theta, -by * sigma(theta))}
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
        log_cdf=lambda y, theta: z.log_cdf(standardise(y, theta)),
        log_sf=lambda y, theta: z.log_sf(standardise(y, theta)),
        quantile=lambda position, theta: theta[at_mu] + sigma(theta) * z.quantile(position),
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
# The distribution of minima, as in reliability work: S(t) = exp(−exp((t − mu) / sigma))
GUMBEL = location_scale("gumbel", MINIMUM_EXTREME, log_axis=False, by_shape=False)


def _log_cumulative_hazard(y: Floats, theta: Theta) -> Floats:
    growth = theta[0] * np.exp(y)
    values = theta[1] + y + np.maximum(growth, 0) + np.log(exprel(-np.abs(growth)))
    if not (levelling := growth < -1).any():
        return values
    # On the plateau y must drop out exactly, or rounding, and so the unit, would order the rows.
    return np.where(levelling, theta[1] - np.log(-theta[0]) + np.log1p(-np.exp(growth)), values)


def _gompertz_quantile(position: Floats, theta: Theta) -> Floats:
    shape, log_rate = theta
    flat_hazard_y = log_hazard_from_logit(position) - log_rate
    log_growth = flat_hazard_y + np.log(np.abs(shape))
    rising = log_hazard_from_logit(log_growth) - np.log(shape)
    falling = np.log(np.log1p(-np.minimum(np.exp(log_growth), 1)) / shape)
    return np.where(shape == 0, flat_hazard_y, np.where(shape > 0, rising, falling))


def _gompertz_starts(centre: float, spread: float) -> list[tuple[float, float]]:
    shapes = np.array([0.0, 1 / spread]) * np.exp(-centre)
    return [
        (shape, -float(_log_cumulative_hazard(np.array(centre), (shape, 0)))) for shape in shapes
    ]


def _gompertz_width(theta: Theta) -> float:
    return 1 / max(1.0, np.log(theta[0]) - theta[1]) if theta[0] > 0 else 1.0


def _gompertz_directions(theta: Theta, extent: Extent) -> list[list[float]]:
    typical = np.exp(extent.centre)
    span = typical * np.expm1(max(extent.top - extent.centre, extent.spread))
    step = max(1 / span, -theta[0])
    # Turn the log hazard about a typical time, or about 0 once it has decayed by then.
    pivot = typical / max(1.0, -theta[0] * typical)
    return [[step, 0.0], [-step * pivot, 1.0]]


# hazard(t) = rate · exp(shape · t). With shape < 0, a proportion exp(rate / shape) never fails.
GOMPERTZ = Family(
    name="gompertz",
    parameters=(Parameter("shape"), positive("rate")),
    log_density=lambda y, theta: (
        theta[1] + theta[0] * np.exp(y) - np.exp(_log_cumulative_hazard(y, theta))
    ),
    log_cdf=lambda y, theta: log_cdf_from_log_hazard(_log_cumulative_hazard(y, theta)),
    log_sf=lambda y, theta: -np.exp(_log_cumulative_hazard(y, theta)),
    quantile=_gompertz_quantile,
    hints=Hints(_gompertz_starts, _gompertz_width, _gompertz_directions),
    response=Response(
        {
            "aft": lambda theta, by: (theta[0] * np.exp(-by), theta[1] - by),
            "ph": lambda theta, by: (theta[0], theta[1] + by),
        }
    ),
    support=Support(includes_edge=True),
)

# hazard(t) = rate
EXPONENTIAL = Family(
    name="exponential",
    parameters=(positive("rate"),),
    log_density=lambda y, theta: theta[0] - np.exp(y + theta[0]),
    log_cdf=lambda y, theta: log_cdf_from_log_hazard(y + theta[0]),
    log_sf=lambda y, theta: -np.exp(y + theta[0]),
    quantile=lambda position, theta: log_hazard_from_logit(position) - theta[0],
    hints=Hints(
        starts=lambda centre, spread: [(-centre,), (-centre - min(spread, np.euler_gamma),)],
        width=lambda theta: 1.0,
        directions=lambda theta, _: [[1.0]],
    ),
    response=Response(
        {"aft": lambda theta, by: (theta[0] - by,), "ph": lambda theta, by: (theta[0] + by,)},
        same_as_shift=("aft", "ph"),
    ),
    support=Support(includes_edge=True),
)

# Continuous, on a fixed support, and with no options. A family that is listed here is built in.
FAMILIES = {
    "exponential": EXPONENTIAL,
    "weibull": WEIBULL,
    "lognormal": LOGNORMAL,
    "loglogistic": LOGLOGISTIC,
    "gamma": GAMMA,
    "normal": NORMAL_FAMILY,
    "logistic": LOGISTIC_FAMILY,
    "gumbel": GUMBEL,
    "gumbel_min": GUMBEL,
    "gompertz": GOMPERTZ,
    "gengamma": GENGAMMA,
}
