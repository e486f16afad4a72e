"""Newton's method, which tells a verified maximum from a likelihood that levels off or never ends.

Formula: docs/method.md, "Fit".
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.parametric.likelihood import Derivatives

_MAX_STEPS = 300  # a regular fit takes under 10, and a long curved ridge over 100
_PATIENCE = 15  # steps between looks at whether the search has left the acceptable distributions
_FIRST_RADIUS = 2.0  # in directions: beyond that, the quadratic says little of the likelihood
# A maximum this flat has a standard error of a thousand directions: it is as good as the edge.
_LEAST_CURVATURE = 1e-6
_STEP_TOLERANCE = 1e-5  # the step still taken after this one leaves about its square
_NEGLIGIBLE_GAIN = 1e-8  # of the log-likelihood, far below what any comparison of models notices
# A gain of this much for each subject comes only far out on an exponential slope.
_STEEP_GAIN = 10
# Multiples of a step that are tried in one call, if it fell or if it crept.
_BACKTRACK = 0.5 ** np.arange(1, 13)
_EXPAND = 2.0 ** np.arange(1, 9)


class Searched(Protocol):
    """What a search needs to know of its model."""

    @property
    def sample(self) -> Observations: ...

    def flaw_at(self, point: Floats) -> str: ...


class Surface(Protocol):
    """A model's log-likelihood, perhaps a partial one or with a penalty."""

    @property
    def model(self) -> Searched: ...

    def values(self, points: Floats) -> Floats: ...

    def derivatives(self, point: Floats) -> Derivatives: ...


@dataclass(frozen=True)
class SearchResult:
    """Where a search ended. `last` holds the derivatives at, or a last step before, `point`."""

    ending: Literal["maximum", "level", "rising", "stuck"]
    start: Floats
    point: Floats
    value: float
    last: Derivatives


class NewtonStep(NamedTuple):
    """With the gain that it promises, and the least curvature: negative if there is no maximum."""

    move: Floats
    gain: Floats
    least_curvature: Floats


def newton_step(
    gradient: Floats, hessian: Floats, floor: float, *, stiff_only: bool = False
) -> NewtonStep:
    """An uphill step, also where the Hessian is indefinite, for one function or a stack of them.
    Curvatures count as at least `floor`. `stiff_only` leaves out the flattest direction."""
    curvatures, axes = np.linalg.eigh(-hessian)
    slopes = np.vecmat(gradient, axes)
    lengths = slopes / np.maximum(np.abs(curvatures), floor)
    if stiff_only:
        lengths[..., 0] = 0.0
    return NewtonStep(np.matvec(axes, lengths), np.vecdot(slopes, lengths) / 2, curvatures[..., 0])


def step_from(here: Derivatives, *, stiff_only: bool = False) -> NewtonStep:
    return newton_step(here.gradient, here.hessian, here.curvature_rounding, stiff_only=stiff_only)


def _rises(there: Derivatives, here: Derivatives) -> bool:
    return there.finite and there.value >= here.value - 4 * here.rounding


def _advance(likelihood: Surface, here: Derivatives, step: Floats) -> tuple[Derivatives, float]:
    """A higher point along the step, and the fraction of the step taken: 0 if there is none."""
    move = here.directions @ step
    there = likelihood.derivatives(here.point + move)
    if _rises(there, here):
        if there.value - here.value < _STEEP_GAIN * likelihood.model.sample.n:
            return there, 1.0
        fractions = _EXPAND  # Newton creeps there
        here, move = there, move / 2
    else:
        if there.finite and len(step) > 1:
            # A long step falls off a curved ridge: return to it before judging.
            back = there.directions @ step_from(there, stiff_only=True).move
            there = likelihood.derivatives(there.point + back)
            if _rises(there, here):
                return there, 1.0
        fractions = _BACKTRACK
    values = likelihood.values(here.point + fractions[:, None] * move)
    best = int(np.argmax(values))
    if values[best] > here.value:
        there = likelihood.derivatives(here.point + fractions[best] * move)
        if there.finite:
            return there, min(float(fractions[best]), 1.0)
    return here, 1.0 if fractions is _EXPAND else 0.0


def newton_search(
    likelihood: Surface, start: Floats, *, enough_gain: float = 0.0, most_steps: int = _MAX_STEPS
) -> SearchResult:
    """A maximum counts only when the Hessian is negative definite and Newton's step has vanished.

    On the way to the edge of a family the gains vanish too, but the steps stay long. A caller that
    needs no such proof can stop once a step gains less than `enough_gain`.
    """
    here = likelihood.derivatives(start)
    if not here.finite:
        return SearchResult("stuck", start, start, -np.inf, here)
    radius = _FIRST_RADIUS
    for count in range(1, most_steps + 1):
        if count % _PATIENCE == 0 and likelihood.model.flaw_at(here.point):
            break
        step, gain, least_curvature = step_from(here)
        length = float(np.linalg.norm(step))
        curved = least_curvature > max(_LEAST_CURVATURE, 3 * here.curvature_rounding)
        if curved and (
            gain < enough_gain
            or length < _STEP_TOLERANCE + here.curvature_rounding / least_curvature / 100
        ):
            maximum = here.point + here.directions @ step
            return SearchResult("maximum", start, maximum, float(here.value + gain), here)
        if not curved and gain < _NEGLIGIBLE_GAIN + 100 * here.rounding:
            return SearchResult("level", start, here.point, here.value, here)
        taken = min(length, radius)
        here, fraction = _advance(likelihood, here, step * (taken / length))
        if fraction == 0 and taken < _STEP_TOLERANCE:
            return SearchResult("stuck" if curved else "level", start, here.point, here.value, here)
        if fraction == 1:
            radius = max(radius, 2 * taken)
        else:
            radius = taken * max(2 * fraction, _BACKTRACK[-1])
    return SearchResult("rising", start, here.point, here.value, here)
