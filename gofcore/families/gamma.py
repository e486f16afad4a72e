"""The gamma and generalised gamma families, accurate in far tails and at huge shapes.

Both rest on Prentice's variable w = log(Q² G) / Q, with G gamma of shape 1 / Q². It passes
smoothly through the standard normal at Q = 0.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import (
    expit,
    exprel,
    gammainc,
    gammaincc,
    gammainccinv,
    gammaincinv,
    gammaln,
    hyp1f1,
    log_ndtr,
)

from gofcore.core.records import Floats
from gofcore.families.base import (
    DistributionFunction,
    Extent,
    Family,
    Hints,
    Parameter,
    Response,
    Theta,
    positive,
)
from gofcore.families.location_scale import LOG_ROOT_TWO_PI, NORMAL

# Below this |Q| SciPy's incomplete gamma loses its tails, and a saddlepoint formula is exact
# to about 1e-9.
_NEARLY_NORMAL = 3e-3
_UNDERFLOW = 1e-280
_FAR_Q = 40.0


def _excess(u: Floats) -> Floats:
    """(2 (exp(u) − 1 − u) / u² − 1) / u, which tends to 1/3."""
    series = np.polyval([2 / math.factorial(k) for k in range(11, 2, -1)], u)
    return np.where(np.abs(u) < 0.1, series, (2 * (np.expm1(u) - u) / (u * u) - 1) / u)


def stirling_error(inverse_shape: Floats) -> Floats:
    """log Γ(shape), less Stirling's formula for it."""
    shape = 1 / inverse_shape
    return np.where(
        inverse_shape < 0.02,
        inverse_shape * np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse_shape**2),
        gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - LOG_ROOT_TWO_PI,
    )


def _log_density(w: Floats, q: Floats) -> Floats:
    u, shape = q * w, 1 / (q * q)
    half_deviance = np.where(
        np.abs(u) < 0.1, 0.5 * w * w * (1 + u * _excess(u)), shape * (np.expm1(u) - u)
    )
    return -half_deviance - LOG_ROOT_TWO_PI - stirling_error(q * q)


def log_lower_gamma(shape: Floats, log_x: Floats) -> Floats:
    x = np.exp(log_x)
    value = gammainc(shape, x)
    result = np.log(value)
    far = (value < _UNDERFLOW) | (x < _UNDERFLOW)
    if far.any():
        k, x, log_x = shape[far], x[far], log_x[far]
        result[far] = k * log_x - x - gammaln(k + 1) + np.log(hyp1f1(1, k + 1, x))
    return result


def log_upper_gamma(shape: Floats, log_x: Floats) -> Floats:
    x = np.exp(log_x)
    value = gammaincc(shape, x)
    result = np.log(value)
    tiny = x < _UNDERFLOW
    if tiny.any():
        result[tiny] = np.log(-np.expm1(log_lower_gamma(shape[tiny], log_x[tiny])))
    far = (value < _UNDERFLOW) & (x > shape + 1) & np.isfinite(x)
    if far.any():
        k, x, log_x = shape[far], x[far], log_x[far]
        fraction = np.zeros_like(x)
        for level in range(20, 0, -1):  # Legendre's continued fraction
            fraction = level * (k - level) / (x + 2 * level + 1 - k + fraction)
        result[far] = k * log_x - x - gammaln(k) - np.log(x + 1 - k + fraction)
    return result


def _log_cdf_nearly_normal(w: Floats, q: Floats) -> Floats:
    u = q * w
    excess = _excess(u)
    ratio = np.sqrt(1 + u * excess)
    skew = np.where(np.abs(u) < 1e-4, 1 / 3 - u / 36, np.log(exprel(u) / ratio) / (u * ratio))
    return log_ndtr(w * ratio + q * np.nan_to_num(skew, posinf=0.0))


def _log_cdf(w: Floats, q: Floats) -> Floats:
    w, q = np.broadcast_arrays(w, q)
    result = np.full(w.shape, np.nan)
    near = np.abs(q) < _NEARLY_NORMAL
    if near.any():
        result[near] = _log_cdf_nearly_normal(w[near], q[near])
    for part, tail in ((~near & (q > 0), log_lower_gamma), (~near & (q < 0), log_upper_gamma)):
        if part.any():
            shape = q[part] ** -2.0
            result[part] = tail(shape, q[part] * w[part] + np.log(shape))
    return result


def _quantile(position: Floats, q: Floats) -> Floats:
    position, q = np.broadcast_arrays(position, q)
    near, z = np.abs(q) < _NEARLY_NORMAL, NORMAL.quantile(position)
    shape, position = q**-2.0, position * np.sign(q)
    x = np.ones_like(position)
    lower, upper = ~near & (position < 0), ~near & ~(position < 0)
    x[lower] = gammaincinv(shape[lower], expit(position[lower]))
    x[upper] = gammainccinv(shape[upper], expit(-position[upper]))
    return np.where(
        near,
        z - q * (z * z + 2) / 6 + q * q * (z**3 + 5 * z) / 36,
        np.log(np.where(x < _UNDERFLOW, 0.0, x) / shape) / q,
    )


def _functions(
    prentice: Callable[[Theta], tuple[Theta, Theta, Theta]],
) -> tuple[DistributionFunction, DistributionFunction, DistributionFunction, DistributionFunction]:
    """Log density, log cdf, log sf and quantile, from a map to (mu, sigma, Q)."""

    def log_density(y: Floats, theta: Theta) -> Floats:
        mu, sigma, q = prentice(theta)
        return _log_density((y - mu) / sigma, np.asarray(q)) - np.log(sigma) - y

    def log_cdf(y: Floats, theta: Theta) -> Floats:
        mu, sigma, q = prentice(theta)
        return _log_cdf((y - mu) / sigma, q)

    def log_sf(y: Floats, theta: Theta) -> Floats:
        mu, sigma, q = prentice(theta)
        return _log_cdf((mu - y) / sigma, -q)

    def quantile(position: Floats, theta: Theta) -> Floats:
        mu, sigma, q = prentice(theta)
        return mu + sigma * _quantile(position, q)

    return log_density, log_cdf, log_sf, quantile


def _gamma_width(theta: Theta) -> float:
    return min(1.0, np.exp(-theta[0] / 2))


def _gamma_starts(centre: float, spread: float) -> list[tuple[float, float]]:
    shape = (1 + math.hypot(1, 2 * spread)) / (2 * spread * spread)
    log_shape = math.log(shape)
    return [(log_shape, log_shape - centre - 1 / (2 * shape))]


def _gengamma_width(theta: Theta) -> float:
    return np.exp(theta[1]) / max(1.0, abs(theta[2]))


def near_exponential_limits(extent: Extent) -> list[tuple[float, float, float]]:
    """As Q falls, log time becomes mu plus an exponential variable, so time is Pareto. As Q grows
    it becomes mu less one. The edge mu is then at the first or the last event, or beyond it."""
    means = extent.spread * 2.0 ** np.arange(-1.0, 5.0)
    return [
        (edge + side * mean * gap, math.log(mean / _FAR_Q), side * _FAR_Q)
        for side, edge in ((-1, extent.bottom), (1, extent.top))
        for gap in (5 / _FAR_Q**2, 0.1)
        for mean in means
    ]


# density ∝ t ** (shape − 1) · exp(−rate · t)
GAMMA = Family(
    "gamma",
    (positive("shape"), positive("rate")),
    *_functions(lambda theta: (theta[0] - theta[1], np.exp(-theta[0] / 2), np.exp(-theta[0] / 2))),
    hints=Hints(
        _gamma_starts, _gamma_width, lambda theta, _: [[1.0, 0.0], [1.0, _gamma_width(theta)]]
    ),
    response=Response({"aft": lambda theta, by: (theta[0], theta[1] - by)}),
)

# log t = mu + sigma · w. Q = 0 is the lognormal, Q = 1 the Weibull and Q = sigma the gamma.
GENGAMMA = Family(
    "gengamma",
    (Parameter("mu"), positive("sigma"), Parameter("Q")),
    *_functions(lambda theta: (theta[0], np.exp(theta[1]), theta[2])),
    hints=Hints(
        starts=lambda centre, spread: [
            (centre + 0.45 * q * spread, math.log(spread / math.hypot(1, 0.8 * q)), q)
            for q in (0.0, 1.0, -1.0)
        ],
        width=_gengamma_width,
        directions=lambda theta, _: np.diag(
            [_gengamma_width(theta), 1.0, max(1.0, abs(theta[2]))]
        ).tolist(),
        may_have_several_peaks=True,
        near_limits=near_exponential_limits,
    ),
    response=Response({"aft": lambda theta, by: (theta[0] + by, theta[1], theta[2])}),
)
