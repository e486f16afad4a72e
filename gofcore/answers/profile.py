"""The ends of a profile-likelihood interval, for any function of one subject's parameters.

The maximum of the log-likelihood less (function − aim)² / (2·slack²) has the highest likelihood of
all points with its value of the function. So the fit's own search traces the profile, as `aim`
moves. Formula: docs/method.md, "Answers".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gofcore.answers.estimands import Function, Target, signed
from gofcore.core.records import Floats
from gofcore.fitting.newton import newton_search
from gofcore.fitting.parametric.likelihood import Derivatives
from gofcore.fitting.parametric.smooth_curves import SmoothCurve
from gofcore.fitting.parametric.stencil import rough_stencil

# Standard errors: less makes a stiff ridge, and more lets the maximum slip from its aim.
_SLACK = 0.3
_LEAST_SLACK = 0.02
_ENOUGH_GAIN = 1e-4  # the step still taken leaves the maximum a ten-thousandth of an error away
_CLOSE = 2e-3  # of the signed root of the deviance; the last step, by its slope, leaves the square
_MOST_STEPS = 30  # along the profile, and in each search; a regular fit needs 2 or 3 of each
_GROWTH = 3.0  # a step outwards goes at most so many times as far from the estimate
_STALLED = 1e-3  # of the step that was asked for
# So many standard errors from the estimate, a profile that has not fallen enough never will.
_OPEN_BEYOND = 1e4
_LOGIT_OF_NONE = -1e3  # its probability underflows to 0
_RADII = 2.0 ** np.arange(-1, 14)  # in standard errors
_CLIFF = 1e3  # stands for the infinite deviance beyond the end of the support
_MOST_TURNS = 60


class _Penalised:
    """The log-likelihood, with a penalty on the function's distance from `aim`."""

    def __init__(self, curve: SmoothCurve, function: Function, aim: float, slack: float) -> None:
        self.curve, self.function, self.aim, self.slack = curve, function, aim, slack
        self.likelihood, self.model = curve.source.fitted.likelihood, curve.source.fitted.model

    def values(self, points: Floats) -> Floats:
        penalty = (self.function(self.curve.thetas_at(points)) - self.aim) / self.slack
        return np.fmax(self.likelihood.values(points) - penalty**2 / 2, -np.inf)

    def _function_derivatives(self, here: Derivatives) -> tuple[float, Floats, Floats]:
        """Found along the few linear predictors of the subject's distribution, and spread over all
        directions."""
        predictor_steps = self.likelihood.predictor_steps(here.point)
        loadings = np.linalg.lstsq(predictor_steps, self.curve.slopes @ here.directions)[0]
        rule = rough_stencil(predictor_steps.shape[1])
        values = self.function(self.curve.thetas_at(here.point) + predictor_steps @ rule.points.T)
        changes = values[1:] - values[0]
        return (
            values[0],
            rule.gradient @ changes @ loadings,
            loadings.T @ (rule.hessian @ changes) @ loadings,
        )

    def derivatives(self, point: Floats) -> Derivatives:
        here = self.likelihood.derivatives(point, rough=True)
        if not (here.finite and np.isfinite(here.directions).all()):
            return replace(here, value=-np.inf)
        value, slope, curvature = self._function_derivatives(here)
        force = (value - self.aim) / self.slack**2
        return replace(
            here,
            value=here.value - force * (value - self.aim) / 2,
            gradient=here.gradient - force * slope,
            hessian=here.hessian - np.outer(slope, slope) / self.slack**2 - force * curvature,
        )


class _Visit(NamedTuple):
    """A point on the profile: the function's value, and the root of the deviance there."""

    point: Floats
    value: float
    root: float


class Profile:
    """`z` is the critical value of the interval's level."""

    def __init__(self, curve: SmoothCurve, z: float) -> None:
        self.curve, self.z, self.ellipsoid = curve, z, curve.source.ellipsoid
        self.likelihood, self.mle = (
            curve.source.fitted.likelihood,
            curve.source.fitted.unconstrained,
        )

    def _deviance(self, point: Floats) -> float:
        return 2 * (self.curve.source.max_loglik - self.likelihood.values(point[None])[0])

    def _value(self, near: Callable[[Floats], Function], point: Floats) -> float:
        theta = self.curve.thetas_at(point)
        return float(near(theta)(theta)[0])

    def _errors(self, function: Function, point: Floats) -> tuple[float, float]:
        """The function's standard error by the information, and the root at which its interval
        ends. With clusters or weights that is scaled as the sandwich scales the error."""
        about = replace(self.ellipsoid, point=point)
        plain, robust = (
            float(np.linalg.norm(each.spread_of(lambda at: function(self.curve.thetas_at(at)))))
            for each in (replace(about, sandwich_correction=None), about)
        )
        return plain, self.z * (robust / plain if 0 < plain < np.inf else 1.0)

    def _visit(self, function: Function, point: Floats) -> _Visit:
        value = float(function(self.curve.thetas_at(point))[0])
        return _Visit(point, value, max(self._deviance(point), 0.0) ** 0.5)

    def _greatest(self, near: Callable[[Floats], Function], start: Floats) -> _Visit:
        """The function's greatest value within the confidence region, by Newton's method on the
        root of the deviance, kept within a bracket. It is infinite if the profile levels off, or
        runs into distributions where the function is infinite."""
        function = near(self.curve.thetas_at(start))
        here = inside = first = self._visit(function, start)
        error, z = self._errors(function, start)
        if not 0 < error < np.inf:
            return here if error == 0 else here._replace(value=np.inf)
        # From anywhere but the estimate, the first search only steps onto the profile.
        wanted = first.value + z * error if first.root < z / 2 else first.value
        beyond, rate = np.inf, 1 / error
        # A search that got stuck may be off the profile: it shortens steps, and proves nothing.
        end, hints, looseness = np.inf, self.likelihood.family.hints, _SLACK
        has_kinks, origin = hints.may_have_kinks and not hints.has_walls, start
        for _ in range(_MOST_STEPS):
            slack = looseness * min(1 / rate, max(wanted - first.value, error))
            aim = wanted + z * rate * slack**2
            penalised = _Penalised(self.curve, function, aim, slack)
            search = newton_search(
                penalised, origin, enough_gain=_ENOUGH_GAIN, most_steps=_MOST_STEPS
            )
            point, is_sure = search.point, has_kinks or search.ending in ("maximum", "level")
            function = near(self.curve.thetas_at(point))
            last, here = here, self._visit(function, point)
            if not np.isfinite(here.value):
                break
            # The slope of the profile, as the maximum is level.
            force = (aim - here.value) / slack**2
            rate = force / here.root if force > 0 and here.root > 0 else rate
            if is_sure and abs(here.root - z) < _CLOSE:
                return here._replace(value=here.value + (z - here.root) / rate)
            if hints.has_walls and not is_sure and here.root > z / 2:
                return self._along_edge(near, here.point, z, inside)
            # Where the profile is not concave, a loose maximum jumps over it, or onto another
            # ridge.
            has_strayed = beyond < np.inf and abs(here.root - z) > abs(last.root - z) / 2
            if has_strayed:
                looseness = max(looseness / 2, _LEAST_SLACK)
            if here.root < z:
                inside = here
            else:
                beyond = min(beyond, here.value)
                end = min(end, here.value) if is_sure else end
            origin = inside.point if has_strayed else here.point
            if beyond < np.inf and beyond - inside.value < _CLOSE * min(error, 1 / rate):
                break
            has_stalled = abs(here.value - last.value) < _STALLED * abs(wanted - last.value)
            if beyond == np.inf and (
                has_stalled or here.value - first.value > _OPEN_BEYOND * error
            ):
                break
            farthest = first.value + _GROWTH * max(here.value - first.value, error)
            wanted = min(here.value + (z - here.root) / rate, farthest)
            if not inside.value < wanted < beyond:
                wanted = (inside.value + beyond) / 2 if beyond < np.inf else farthest
        return inside._replace(value=end)

    def _along_edge(
        self, near: Callable[[Floats], Function], towards: Floats, z: float, inside: _Visit
    ) -> _Visit:
        """The greatest value on the region's edge, found along rays. That needs no curvature, so
        it works at the end of a moving support, where the likelihood falls off a cliff along which
        Newton's method only creeps. The first ray goes `towards` a point."""
        from scipy.optimize import brentq, minimize  # slow to import

        centre = self.ellipsoid.point
        best = centre, self._value(near, centre)

        def loss(direction: Floats) -> float:
            nonlocal best
            if not np.isfinite(
                step := direction / np.linalg.norm(direction) @ self.ellipsoid.axes
            ).all():
                return np.inf

            def excess_at(radius: float) -> float:
                return min(self._deviance(centre + radius * step) - z**2, _CLIFF)

            outside = next((radius for radius in _RADII if excess_at(radius) > 0), None)
            radius = brentq(excess_at, 0.0, outside, xtol=1e-13) if outside else _RADII[-1]
            found = self._value(near, point := centre + radius * step)
            if found > best[1]:
                best = point, found
            return -found

        first: Any = np.linalg.lstsq(self.ellipsoid.axes.T, towards - centre)[0]
        first /= np.linalg.norm(first)
        unit = abs(loss(first) + self._value(near, centre))
        options = {"maxiter": _MOST_TURNS, "eps": 1e-6, "gtol": 1e-4}
        minimize(lambda direction: loss(direction) / unit, first, method="BFGS", options=options)
        return max(inside, _Visit(*best, z), key=lambda visit: visit.value)

    def _lower_on_other_ridges(self, target: Target, end: float) -> float:
        """Search again from where a pilot is least, if the quantity is below `end` there."""
        for pilot in target.pilots:
            point = self._greatest(signed(pilot, -1.0), self.mle).point
            if -np.inf < (there := self._value(target.near, point)) < end:
                again = -self._greatest(signed(target.near, -1.0), point).value
                end = min(there, again) if np.isfinite(again) else there
        return end

    def _without_cure(self, target: Target) -> Floats:
        """The best point with nobody cured, if the region holds it; else the estimate. No search
        on the logit of the cured proportion would ever get there."""
        model, start = self.likelihood.model, self.mle.copy()
        cured = [at for at in model.free if model.base.parameters[at].name.startswith("cured")]
        if not cured:
            return start
        start[cured] = _LOGIT_OF_NONE
        point = newton_search(self.likelihood, start).point
        function = target.near(self.curve.thetas_at(point))
        is_inside = self._visit(function, point).root < self._errors(function, point)[1]
        return point if is_inside else self.mle

    def _end(self, target: Target, estimate: float, sign: float) -> float:
        start = self.mle
        if sign * estimate == np.inf:
            return estimate
        if estimate == np.inf and target.is_infinite_with_cure:
            start = self._without_cure(target)
        if np.isinf(estimate) or (target.may_jump and sign > 0):
            guided = self._greatest(signed(target.guide, sign), start).point
            if not np.isfinite(there := self._value(target.near, guided)):
                return there
            start = guided if np.isinf(estimate) else start
        end = sign * self._greatest(signed(target.near, sign), start).value
        if sign < 0 and np.isfinite(end):
            return self._lower_on_other_ridges(target, end)
        if end == -np.inf and target.minorant and np.isfinite(estimate):  # it met the jump
            minorant = target.minorant(self.curve.thetas_at(start))
            return -self._greatest(signed(minorant, sign), start).value
        return end

    def interval(self, target: Target, estimate: float) -> tuple[float, float]:
        """On the target's unbounded scale, as `estimate` is."""
        if np.isnan(estimate):
            return -np.inf, np.inf
        return self._end(target, estimate, -1.0), self._end(target, estimate, 1.0)
