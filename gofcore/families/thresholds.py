"""Families whose support has an edge that moves with the parameters.

If F rises like the distance from the edge to the power k, the large-sample theory needs k > 2
(Smith, 1985), and the likelihood is unbounded where k < 1.
"""

import math
from typing import Any

import numpy as np
from scipy.special import exprel, gammaln

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families.base import (
    REAL_LINE,
    Extent,
    Family,
    Hints,
    Limit,
    Parameter,
    Response,
    Support,
    Theta,
    positive,
)
from gofcore.families.classical import GUMBEL
from gofcore.families.effects import absorbing
from gofcore.families.location_scale import log_cdf_from_log_hazard, log_hazard_from_logit
from gofcore.families.placing import brief, is_number

REGULAR_POWER = 2.0
_SHARP = 1.02  # a search may creep towards a power of 1 without passing it
MEETS_THE_DATA = "the edge of the support meets the data"


def edge_flaw(power: float, hint: str) -> str:
    if power > _SHARP:
        return ""
    return (
        "it rises until the edge of the support meets the data, and the test's theory does not "
        f"cover such an estimate. {hint}"
    )


def _log_excess(y: Floats, theta: Theta) -> Floats:
    return np.log(np.maximum(y - theta[2], 0.0))


def _weibull_log_hazard(y: Floats, theta: Theta) -> Floats:
    return (_log_excess(y, theta) - theta[1]) * np.exp(theta[0])


def _weibull_log_density(y: Floats, theta: Theta) -> Floats:
    excess = _log_excess(y, theta)
    z = (excess - theta[1]) * np.exp(theta[0])
    return np.where(y > theta[2], z - np.exp(z) + theta[0] - excess, -np.inf)


def _weibull_start(centre: float, spread: float, shape: float) -> tuple[float, float, float]:
    mean, square = np.exp(gammaln(1 + np.array([1, 2]) / shape))
    scale = spread / math.sqrt(square - mean**2)
    return math.log(shape), math.log(scale), centre - mean * scale


def _weibull_below_data(extent: Extent) -> list[tuple[float, float, float]]:
    gaps = extent.spread * np.array([0.05, 0.7])
    scales = extent.centre - extent.bottom + gaps
    return [
        (math.log(max(scale / extent.spread, 1.2)), math.log(1.1 * scale), extent.bottom - gap)
        for gap, scale in zip(gaps, scales, strict=True)
    ]


def _weibull_directions(theta: Theta, _: Extent) -> list[list[float]]:
    """At a large shape, all three parameters must move together to keep F in place."""
    shape, scale = np.exp(theta[:2])
    tied = max(1 - 2 / shape, 0.0)
    step = min(1.0, 1 / shape / (1 - tied))
    return [
        [1.0, 0.0, 0.0],
        [tied, step, 0.0],
        [-tied * scale, -tied * step * scale, scale / max(shape, 1.0)],
    ]


# S(t) = exp(−((t − threshold) / scale) ** shape). An effect scales the time past the threshold.
WEIBULL3 = absorbing(
    Family(
        "weibull3",
        (positive("shape"), positive("scale"), Parameter("threshold")),
        _weibull_log_density,
        lambda y, theta: log_cdf_from_log_hazard(_weibull_log_hazard(y, theta)),
        lambda y, theta: -np.exp(_weibull_log_hazard(y, theta)),
        lambda position, theta: (
            theta[2] + np.exp(theta[1] + log_hazard_from_logit(position) * np.exp(-theta[0]))
        ),
        Hints(
            starts=lambda centre, spread: [_weibull_start(centre, spread, k) for k in (4.0, 10.0)],
            width=lambda theta: np.exp(-theta[0]),
            directions=_weibull_directions,
            may_have_several_peaks=True,
            is_regular=lambda theta: np.exp(theta[0]) > REGULAR_POWER,
            has_walls=True,
            further_starts=_weibull_below_data,
            limits=lambda: [
                Limit(
                    GUMBEL,
                    "a threshold far below the data, which is gumbel",
                    ("shape", "scale", "threshold"),
                    effects=("ph", "po", "probit"),
                )
            ],
            at_wall=lambda theta: edge_flaw(
                np.exp(theta[0]), "Hold `threshold` with `fixed`, or try weibull."
            ),
            unbounded=MEETS_THE_DATA,
            edge_parameters=("threshold",),
        ),
        Response(
            {
                "aft": lambda theta, by: (theta[0], theta[1] + by, theta[2]),
                "ph": lambda theta, by: (theta[0], theta[1] - by * np.exp(-theta[0]), theta[2]),
            },
            same_as_shift=(),
            ratio="time ratio",
        ),
        REAL_LINE,
        log_axis=False,
    )
)


def _reduced(z: Floats, xi: Floats) -> Floats:
    """log(1 + xi · z) / xi, which is z at xi = 0, and infinite beyond the edge."""
    return np.where(xi == 0, z, np.log1p(np.maximum(xi * z, -1.0)) / xi)


def _expanded(u: Floats, xi: Floats) -> Floats:
    return np.where(np.isinf(u), np.expm1(xi * u) / xi, u * exprel(xi * u))


def _tail_hints(at: int, simpler: str) -> dict[str, Any]:
    """For xi < 0 the support ends above, with the power −1 / xi."""
    return {
        "may_have_several_peaks": True,
        "is_regular": lambda theta: theta[at] > -1 / REGULAR_POWER,
        "has_walls": True,
        "at_wall": lambda theta: edge_flaw(
            1 / np.maximum(-theta[at], 1e-9), f"Hold `xi` above −1 with `fixed`, or try {simpler}."
        ),
        "unbounded": MEETS_THE_DATA,
    }


def _gev_reduced(y: Floats, theta: Theta) -> Floats:
    return _reduced((y - theta[0]) * np.exp(-theta[1]), theta[2])


def _gev_log_density(y: Floats, theta: Theta) -> Floats:
    u = _gev_reduced(y, theta)
    return np.where(np.isinf(u), -np.inf, -theta[1] - (1 + theta[2]) * u - np.exp(-u))


def _gev_starts(centre: float, spread: float) -> list[tuple[float, float, float]]:
    return [
        (centre - 0.45 * spread, math.log(scale * spread), xi)
        for scale, xi in ((0.78, 0.0), (0.5, 0.25), (1.0, -0.25))
    ]


def _gev_below_data(extent: Extent) -> list[tuple[float, float, float]]:
    """A heavy tail makes the mean and the spread useless, and the least value a good guide."""
    sigma = (extent.centre - extent.bottom) / 3 or extent.spread
    gumbel = _gev_starts(extent.centre, extent.spread)[0]
    return [gumbel, (extent.bottom + sigma, math.log(sigma), 0.5)]


# For maxima: F(t) = exp(−(1 + xi · (t − mu) / sigma) ** (−1 / xi))
GEV = Family(
    "gev",
    (Parameter("mu"), positive("sigma"), Parameter("xi")),
    _gev_log_density,
    lambda y, theta: -np.exp(-_gev_reduced(y, theta)),
    lambda y, theta: log_cdf_from_log_hazard(-_gev_reduced(y, theta)),
    lambda position, theta: (
        theta[0] + np.exp(theta[1]) * _expanded(-log_hazard_from_logit(-position), theta[2])
    ),
    Hints(
        _gev_starts,
        width=lambda theta: np.exp(theta[1]),
        directions=lambda theta, _: np.diag([np.exp(theta[1]), 1.0, 0.5]).tolist(),
        further_starts=_gev_below_data,
        **_tail_hints(2, "gumbel_r"),
    ),
    Response({"aft": lambda theta, by: (theta[0] + by, *theta[1:])}),
    REAL_LINE,
    log_axis=False,
)


def _gpd_hazard(y: Floats, theta: Theta) -> Floats:
    return _reduced(np.exp(y - theta[0]), theta[1])


def _gpd_log_density(y: Floats, theta: Theta) -> Floats:
    hazard = _gpd_hazard(y, theta)
    return np.where(hazard == np.inf, -np.inf, -theta[0] - (1 + theta[1]) * hazard)


def gpd(sample: Observations | None, threshold: Any) -> Family:
    """S(t) = (1 + xi · (t − threshold) / sigma) ** (−1 / xi), on the log of the excess."""
    if not is_number(threshold):
        raise InputError(f"`threshold` must be a number, not {brief(threshold)}.")
    return Family(
        "gpd",
        (positive("sigma"), Parameter("xi")),
        _gpd_log_density,
        lambda y, theta: log_cdf_from_log_hazard(np.log(_gpd_hazard(y, theta))),
        lambda y, theta: -_gpd_hazard(y, theta),
        lambda position, theta: (
            theta[0] + np.log(_expanded(np.exp(log_hazard_from_logit(position)), theta[1]))
        ),
        Hints(
            starts=lambda centre, _: [(centre + np.euler_gamma, 0.0), (centre, 1.0)],
            width=lambda theta: 1.0,
            directions=lambda theta, _: [[1.0, 0.0], [0.0, max(0.5, theta[1])]],
            **_tail_hints(1, "exponential"),
        ),
        Response(
            {
                "aft": lambda theta, by: (theta[0] + by, theta[1]),
                "ph": lambda theta, by: (theta[0] - by, theta[1] * np.exp(-by)),
            }
        ),
        Support(threshold - (sample.shift if sample else 0.0), includes_edge=True),
    )
