"""Hints for a law that comes with none, found by trying its parameters out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gofcore.families.base import Extent, Parameter, Theta
from gofcore.records import Floats

_STEPS = 2.0 ** np.arange(-60, 61, 2)
_SHARES = np.linspace(0, 1, 7)
# A direction is no longer than this in a log or a logit, nor than so many steps in anything else.
_LONGEST_BOUNDED, _LONGEST_STEPS = 3.0, 30.0


def measured_directions(
    log_sf: Callable[[Floats, Theta], Floats], parameters: Sequence[Parameter]
) -> Callable[[Theta, Extent], list[list[float]]]:
    """Directions that are orthonormal in the change of the log cumulative hazard over the data."""
    size = len(parameters)
    bounded = np.array([math.isfinite(p.low) or math.isfinite(p.high) for p in parameters])
    # Moves × parameters: each parameter alone, by each step that suits it.
    steps = [_STEPS[(_STEPS <= 1) & (_STEPS > 1e-9)] if own else _STEPS for own in bounded]

    def directions(theta: Theta, extent: Extent) -> list[list[float]]:
        start = max(extent.bottom, extent.centre - 2 * extent.spread)
        end = min(extent.top, extent.centre + 2 * extent.spread)
        y = (start + _SHARES * (end - start or extent.spread))[None]

        def changes(moves: Floats) -> Floats:
            laws = theta + np.vstack([np.zeros(size), moves])
            values = np.log(-log_sf(y, list(laws.T[:, :, None])))
            return np.where(np.isfinite(values[0]), values[1:] - values[0], 0.0)

        own = np.empty(size)
        for at, tried in enumerate(steps):
            moderate = np.abs(changes(np.outer(tried, np.eye(size)[at]))).max(axis=1) < 1
            own[at] = tried[max(int(np.argmin(np.append(moderate, False))) - 1, 0)]
        slopes = np.nan_to_num(changes(np.diag(own) / 1e3).T * 1e3, posinf=0, neginf=0)
        longest = np.where(bounded, _LONGEST_BOUNDED / own, _LONGEST_STEPS)
        metric = np.vstack([slopes / math.sqrt(len(_SHARES)), np.diag(1 / longest)])
        return (own[:, None] * np.linalg.inv(np.linalg.qr(metric, mode="r"))).tolist()

    return directions
