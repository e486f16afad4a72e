"""Hints for a distribution that comes with none, found by trying its parameters out."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import Extent, Family, Parameter, Response, Theta
from gofcore.families.effects import on_whole_distribution

_STEPS = 2.0 ** np.arange(-60, 61, 2)
_FRACTIONS = np.linspace(0, 1, 7)
# A direction is no longer than this in a log or a logit, nor than so many steps in anything else.
_LONGEST_BOUNDED, _LONGEST_STEPS = 3.0, 30.0
_POSITIONS = np.linspace(-4, 0, 12)  # logits below the median, which a defective F has too
_NUDGE, _DIGITS = 1e-3, 10  # differences at this step keep about so many digits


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
        y = (start + _FRACTIONS * (end - start or extent.spread))[None]

        def changes(moves: Floats) -> Floats:
            thetas = theta + np.vstack([np.zeros(size), moves])
            values = np.log(-log_sf(y, list(thetas.T[:, :, None])))
            return np.where(np.isfinite(values[0]), values[1:] - values[0], 0.0)

        own = np.empty(size)
        for at, tried in enumerate(steps):
            moderate = np.abs(changes(np.outer(tried, np.eye(size)[at]))).max(axis=1) < 1
            own[at] = tried[max(int(np.argmin(np.append(moderate, False))) - 1, 0)]
        slopes = np.nan_to_num(changes(np.diag(own) / 1e3).T * 1e3, posinf=0, neginf=0)
        longest = np.where(bounded, _LONGEST_BOUNDED / own, _LONGEST_STEPS)
        metric = np.vstack([slopes / math.sqrt(len(_FRACTIONS)), np.diag(1 / longest)])
        return (own[:, None] * np.linalg.inv(np.linalg.qr(metric, mode="r"))).tolist()

    return directions


def _log_hazard(family: Family, y: Floats, theta: Theta) -> Floats:
    return np.log(-family.log_sf(y, theta))


def _slope(family: Family, y: Floats, thetas: Floats, at: int) -> Floats:
    """Of the log cumulative hazard, by one parameter."""
    step = _NUDGE * np.eye(len(thetas))[at, :, None]
    near, far = (
        _log_hazard(family, y, thetas + move) - _log_hazard(family, y, thetas - move)
        for move in (step, 2 * step)
    )
    return (8 * near - far) / (12 * _NUDGE)


def _straight_move(family: Family, effect: str, theta: Theta, by: Any) -> list[Floats]:
    """The parameters, moved in the direction that best mimics a small effect at some quantiles."""
    *values, by = np.broadcast_arrays(*theta, by)
    thetas = np.array(values, dtype=float).reshape(len(values), -1).repeat(len(_POSITIONS), axis=1)
    y = family.invert(np.tile(_POSITIONS, by.size), list(thetas))
    affected = on_whole_distribution(family, effect)
    slopes = [_slope(affected, y, np.vstack([thetas, 0 * y]), at) for at in range(len(thetas) + 1)]
    by_row = np.nan_to_num(slopes, posinf=0, neginf=0).T.reshape(by.size, len(_POSITIONS), -1)
    move = (np.linalg.pinv(by_row[..., :-1]) @ by_row[..., -1:])[..., 0].round(_DIGITS)
    return [value + by * own.reshape(by.shape) for value, own in zip(values, move.T, strict=True)]


@np.errstate(all="ignore")
def measured_response(family: Family, start: Sequence[float]) -> Response:
    """With the effects that a straight move of the working values absorbs, tried from `start`.
    Terms can then be centred, so that a far origin does no harm."""
    absorbs = {}
    for effect in ("aft", "ph"):
        absorb, theta = partial(_straight_move, family, effect), list(np.array(start)[:, None])
        try:
            y = family.invert(_POSITIONS, theta)
            wanted = _log_hazard(on_whole_distribution(family, effect), y, [*theta, 1.0])
            if np.abs(_log_hazard(family, y, absorb(theta, 1.0)) - wanted).max() < 1e-7:
                absorbs[effect] = absorb
        except InputError:  # the first fit says what is wrong with the user's function
            break
    return Response(absorbs, build=partial(on_whole_distribution, family))
