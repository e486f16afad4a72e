"""A Newton ascent that tells a verified peak from a likelihood that levels off or never ends.

Formula: docs/method.md, "Fit".
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gofcore.estimation.likelihood import Derivatives, Likelihood
from gofcore.records import Floats

_MAX_STEPS = 300
_PATIENCE = 15  # steps between looks at whether the search has left the acceptable laws
_FIRST_RADIUS = 2.0
# A peak this flat has a standard error of a thousand directions: it is as good as the edge.
_LEAST_CURVATURE = 1e-6
_STEP_TOLERANCE = 1e-5  # the step still taken after this one leaves about its square
_NEGLIGIBLE_GAIN = 1e-8
_BACKTRACK = 0.5 ** np.arange(1, 13)
_EXPAND = 2.0 ** np.arange(1, 9)


@dataclass(frozen=True)
class Ascent:
    """Where a search ended. `last` holds the derivatives at, or a last step before, `point`."""

    ending: Literal["peak", "level", "rising", "stuck"]
    start: Floats
    point: Floats
    value: float
    last: Derivatives


def flaw_at(likelihood: Likelihood, point: Floats) -> str:
    flaw, model = likelihood.family.hints.flaw, likelihood.model
    return flaw(model.theta(point)[: model.size]) if flaw else ""


def _newton_step(here: Derivatives, *, stiff_only: bool = False) -> tuple[Floats, float]:
    """An uphill step, also where the Hessian is indefinite, and the least curvature."""
    curvatures, axes = np.linalg.eigh(-here.hessian)
    lengths = axes.T @ here.gradient / np.maximum(np.abs(curvatures), here.curvature_rounding)
    if stiff_only:
        lengths[0] = 0.0
    return axes @ lengths, float(curvatures[0])


def _rises(there: Derivatives, here: Derivatives) -> bool:
    return there.finite and there.value >= here.value - 4 * here.rounding


def _advance(likelihood: Likelihood, here: Derivatives, step: Floats) -> tuple[Derivatives, float]:
    """A higher point along the step, and the share of the step taken: 0 if there is none."""
    move = here.directions @ step
    there = likelihood.derivatives(here.point + move)
    if _rises(there, here):
        if there.value - here.value < 10 * likelihood.sample.n:
            return there, 1.0
        shares = _EXPAND  # far out on an exponential wall, Newton creeps
        here, move = there, move / 2
    else:
        if there.finite and len(step) > 1:
            # A long step falls off a curved ridge: climb back onto it before judging.
            back = there.directions @ _newton_step(there, stiff_only=True)[0]
            there = likelihood.derivatives(there.point + back)
            if _rises(there, here):
                return there, 1.0
        shares = _BACKTRACK
    values = likelihood.values(here.point + shares[:, None] * move)
    best = int(np.argmax(values))
    if values[best] > here.value:
        there = likelihood.derivatives(here.point + shares[best] * move)
        if there.finite:
            return there, min(float(shares[best]), 1.0)
    return here, float(shares is _EXPAND)


def ascend(likelihood: Likelihood, start: Floats) -> Ascent:
    """A peak counts only when the Hessian is negative definite and Newton's step has vanished.

    On the way to the edge of a family the gains vanish too, but the steps stay long.
    """
    here = likelihood.derivatives(start)
    if not here.finite:
        return Ascent("stuck", start, start, -np.inf, here)
    radius = _FIRST_RADIUS
    for count in range(1, _MAX_STEPS + 1):
        if count % _PATIENCE == 0 and flaw_at(likelihood, here.point):
            break
        step, least_curvature = _newton_step(here)
        length, gain = float(np.linalg.norm(step)), float(here.gradient @ step) / 2
        curved = least_curvature > max(_LEAST_CURVATURE, 3 * here.curvature_rounding)
        if curved and length < _STEP_TOLERANCE + here.curvature_rounding / least_curvature / 100:
            peak = here.point + here.directions @ step
            return Ascent("peak", start, peak, here.value + gain, here)
        if not curved and gain < _NEGLIGIBLE_GAIN + 100 * here.rounding:
            return Ascent("level", start, here.point, here.value, here)
        taken = min(length, radius)
        here, share = _advance(likelihood, here, step * (taken / length))
        if share == 0 and taken < _STEP_TOLERANCE:
            return Ascent("stuck" if curved else "level", start, here.point, here.value, here)
        radius = max(radius, 2 * taken) if share == 1 else taken * max(2 * share, _BACKTRACK[-1])
    return Ascent("rising", start, here.point, here.value, here)
