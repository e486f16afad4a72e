"""Prentice's generalised F: (log t − mu) · delta / sigma is the log of an F variable."""

import math

import numpy as np

from gofcore.core.records import Floats
from gofcore.families.base import Family, Hints, Limit, Parameter, Response, Theta, positive
from gofcore.families.beta_tails import log_beta_cdf
from gofcore.families.gamma import GENGAMMA, near_exponential_limits, stirling_error
from gofcore.families.location_scale import LOG_ROOT_TWO_PI


def _standardised(y: Floats, theta: Theta) -> tuple[Floats, Floats, Floats, Floats]:
    """log F, half of each of its degrees of freedom, and the slope of log F in y."""
    mu, log_sigma, q, log_p = theta
    p = np.exp(log_p)
    delta = np.sqrt(q * q + 2 * p)
    # delta − |Q| would cancel.
    small, large = 2 / (delta * (delta + np.abs(q))), (delta + np.abs(q)) / (delta * p)
    slope = delta * np.exp(-log_sigma)
    return (y - mu) * slope, np.where(q > 0, small, large), np.where(q > 0, large, small), slope


def _log_density(y: Floats, theta: Theta) -> Floats:
    w, s1, s2, slope = _standardised(y, theta)
    w, small, total = np.where(s1 < s2, w, -w), np.minimum(s1, s2), s1 + s2
    constant = stirling_error(1 / total) - stirling_error(1 / s1) - stirling_error(1 / s2)
    constant += 0.5 * np.log(s1 * s2 / total) - LOG_ROOT_TWO_PI + np.log(slope)
    bend = np.log1p(small / total * np.expm1(np.minimum(w, 600))) + np.maximum(w - 600, 0)
    return small * w - total * bend + constant - y


def _log_cdf(y: Floats, theta: Theta) -> Floats:
    w, s1, s2, _ = _standardised(y, theta)
    return log_beta_cdf(s1, s2, w + np.log(s1 / s2))


def _log_sf(y: Floats, theta: Theta) -> Floats:
    w, s1, s2, _ = _standardised(y, theta)
    return log_beta_cdf(s2, s1, -w - np.log(s1 / s2))


def _width(theta: Theta) -> float:
    return np.exp(theta[1]) / max(1.0, np.sqrt(theta[2] ** 2 + np.exp(theta[3])))


def _flaw(theta: Theta) -> str:
    """Further out, the distribution hardly changes any more."""
    if np.max(theta[3]) < math.log(1e-5):
        return "it keeps rising as P falls to 0, which is gengamma. Test that model instead."
    if np.min(theta[2] ** 2 + 2 * np.exp(theta[3])) > 100**2:
        return (
            "it keeps rising as P or the size of Q grows, and the density gets a sharp corner. "
            "Hold one of them with `fixed`, or try another family."
        )
    return ""


GENF = Family(
    "genf",
    (Parameter("mu"), positive("sigma"), Parameter("Q"), positive("P")),
    _log_density,
    _log_cdf,
    _log_sf,
    None,
    Hints(
        starts=lambda centre, spread: [
            (centre + 0.4 * q * spread, math.log(spread / math.hypot(1.3, 0.8 * q)), q, 0.0)
            for q in (0.0, 1.0, -1.0)
        ],
        width=_width,
        directions=lambda theta, _: np.diag(
            [_width(theta), 1.0, max(1.0, abs(theta[2]), np.exp(theta[3] / 2)), 1.0]
        ).tolist(),
        may_have_several_peaks=True,
        near_limits=lambda extent: [(*theta, 0.0) for theta in near_exponential_limits(extent)],
        limits=lambda: [Limit(GENGAMMA, "P = 0, which is gengamma", ("P",))],
        flaw=_flaw,
    ),
    Response({"aft": lambda theta, by: (theta[0] + by, *theta[1:])}),
)
