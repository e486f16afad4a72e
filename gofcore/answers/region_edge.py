"""A function's greatest value on the edge of a confidence region, found along rays.

It needs no curvature, so it works where the likelihood falls off a cliff at the end of a moving
support, along which Newton's method only creeps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.parametric.uncertainty import Ellipsoid

_RADII = 2.0 ** np.arange(-1, 14)  # in standard errors
_CLIFF = 1e3  # stands for the infinite deviance beyond the end of the support
_MOST_TURNS = 60


def greatest_on_edge(
    value: Callable[[Floats], float],
    excess: Callable[[Floats], float],
    ellipsoid: Ellipsoid,
    towards: Floats,
) -> tuple[Floats, float]:
    """The point and its value. `excess` is negative within the region, and the first ray goes
    `towards` a point."""
    from scipy.optimize import brentq, minimize  # slow to import

    centre = ellipsoid.point
    best = centre, value(centre)

    def loss(direction: Floats) -> float:
        nonlocal best
        if not np.isfinite(step := direction / np.linalg.norm(direction) @ ellipsoid.axes).all():
            return np.inf

        def excess_at(radius: float) -> float:
            return min(excess(centre + radius * step), _CLIFF)

        outside = next((radius for radius in _RADII if excess_at(radius) > 0), None)
        radius = brentq(excess_at, 0.0, outside, xtol=1e-13) if outside else _RADII[-1]
        found = value(point := centre + radius * step)
        if found > best[1]:
            best = point, found
        return -found

    first: Any = np.linalg.lstsq(ellipsoid.axes.T, towards - centre)[0]
    first /= np.linalg.norm(first)
    unit = abs(loss(first) + value(centre))
    options = {"maxiter": _MOST_TURNS, "eps": 1e-6, "gtol": 1e-4}
    minimize(lambda direction: loss(direction) / unit, first, method="BFGS", options=options)
    return best
