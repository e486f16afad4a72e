"""Each quantity, as a function of a curve: of a smooth one's parameters, and of a step curve.

Formula: docs/method.md, "Answers".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy.special import expit

from gofcore.answers.means import MeanRule, panel_ends
from gofcore.core.records import Floats
from gofcore.families.base import Parameter
from gofcore.fitting.curves import PLATEAU_TOLERANCE, StepCurve, Steps
from gofcore.fitting.parametric.time_distribution import TimeDistribution

# From the working values of some distributions, as parameters × distributions, to one number for
# each.
Function: TypeAlias = Callable[[Floats], Floats]
Limits: TypeAlias = tuple[float, float]
_SUPPORT_EDGE = 1e-9  # the quantile at this probability stands for the edge of a support that moves
# Times the last quantile of a distribution with a plateau, where only that is left.
_FAR_BEYOND = 1e3
# A step curve's slope is taken over so many standard errors of its log cumulative hazard, to either
# side, but over no more than 1.
_SLOPE_WINDOW = 3.0
_PILOT_HORIZONS = (1.5, 4.0, 12.0)  # after the data end, in lengths of their span


@dataclass(frozen=True)
class Target:
    """A quantity as a smooth, unbounded function of a subject's parameters. `near` gives it,
    accurate around one distribution. `natural` maps its values, in order, to the quantity's.

    Where the function is infinite it has no slope to follow. `guide` then has one, and rises with
    the quantity. If `may_jump`, the quantity can become infinite without growing large first.
    `minorant` is then like `near`, for a function that is never greater and does not jump.
    `pilots` rise with the quantity too, and lead to further starts for its lower limit.
    If `is_infinite_with_cure`, the least cured proportion is enough to make it so.
    """

    near: Callable[[Floats], Function]
    natural: Callable[[Floats], Floats]
    guide: Callable[[Floats], Function]
    may_jump: bool = False
    minorant: Callable[[Floats], Callable[[Floats], Function]] | None = None
    pilots: tuple[Callable[[Floats], Function], ...] = ()
    is_infinite_with_cure: bool = False
    unrounded: Callable[[Floats], Floats] | None = None  # `natural`, if that rounds up to a count


def signed(near: Callable[[Floats], Function], sign: float) -> Callable[[Floats], Function]:
    def turned(centre: Floats) -> Function:
        function = near(centre)
        return lambda thetas: sign * function(thetas)

    return turned


def _unbounded(values: Floats, low: float, high: float) -> Floats:
    """The inverse of `Parameter.natural` for a range with a lower end, and else the values."""
    if low == -np.inf:
        return values
    above = np.log(np.maximum(values - low, 0.0))
    return above if high == np.inf else above - np.log(np.maximum(high - values, 0.0))


def _of_times(low: float, high: float) -> Callable[[Floats], Floats]:
    return Parameter("time", low, high).natural if low > -np.inf else lambda values: values


def _quantile_function(distribution: TimeDistribution, probability: float) -> Function:
    probabilities = np.array([probability])
    return lambda thetas: _unbounded(
        distribution.smooth_quantiles(probabilities, thetas)[:, 0], *distribution.bounds
    )


def _survival_function(distribution: TimeDistribution, time: float) -> Function:
    return lambda thetas: -distribution.logits(np.array([time]), thetas)[:, 0]


def _nearer_edge(distribution: TimeDistribution, time: float) -> Callable[[Floats], Function]:
    def guide(near: Floats) -> Function:
        is_late = _survival_function(distribution, time)(near)[0] < 0
        return _quantile_function(distribution, 1 - _SUPPORT_EDGE if is_late else _SUPPORT_EDGE)

    return guide


def _far_survival(distribution: TimeDistribution) -> Callable[[Floats], Function]:
    """The log cumulative hazard far out, with its sign turned: how heavy the tail is."""

    def guide(near: Floats) -> Function:
        first, last = ends[[0, -1]] if len(ends := panel_ends(distribution, near)) else (0.0, 1.0)
        has_plateau = distribution.positions(np.array([np.inf]), near)[0, 0] < np.inf
        far = last + _FAR_BEYOND * (last - first + 1) if has_plateau else last
        survival = _survival_function(distribution, far)
        return lambda thetas: -np.log(np.logaddexp(0.0, -survival(thetas)))

    return guide


class StepIntervals(Protocol):
    """A way to find limits on a step curve."""

    def of_survival(self, time: float) -> Limits: ...

    def of_sum(self, gradient: Floats) -> Limits:
        """Of Σ gradient · survival, over the steps."""

    def of_crossing(self, step: int, probability: float) -> Limits:
        """The times whose interval holds this probability, which the curve reaches at `step`."""


@dataclass(frozen=True)
class Estimand:
    """A quantity at one value. All rules outside this file go by its flags, never by its name."""

    at: float
    is_time = False  # its value is a time
    is_inverse = False  # `at` is a probability, and not a time
    is_integral = False  # it counts the whole curve up to `at`, which may be left out
    is_rate = False  # it is of those still at risk, and a step curve has none
    is_of_hazard = False  # it keeps its meaning with other causes, or with recurrent events
    is_probability = False
    needs_all_causes = False

    def target(self, distribution: TimeDistribution) -> Target:
        raise NotImplementedError

    def on_steps(self, steps: Steps) -> float:
        raise NotImplementedError

    def step_interval(self, steps: Steps, intervals: StepIntervals) -> Limits:
        raise NotImplementedError

    def step_gradient(self, curve: StepCurve) -> Floats:
        """Its derivatives by the survival at each step."""
        raise NotImplementedError

    def step_grain(self, steps: Steps) -> float:
        """The size of the jumps in which it moves, if it does not move smoothly."""
        return 0.0

    def why_not_finite(self, value: float) -> str:
        """A note for where the target is not finite, and the quantity is `value`."""
        return ""

    def off_clock(self, values: Floats, shift: float) -> Floats:
        """From the times of the sample to those of the user's file."""
        return values + shift if self.is_time else values


def _at_step(step: int, steps: Steps) -> Floats:
    return (np.arange(len(steps.times)) == step).astype(float)


class Survival(Estimand):
    is_probability = True

    def target(self, distribution: TimeDistribution) -> Target:
        function = _survival_function(distribution, self.at)
        guide = (
            _far_survival(distribution)
            if self.at == np.inf
            else _nearer_edge(distribution, self.at)
        )
        return Target(lambda near: function, expit, guide, may_jump=self.at == np.inf)

    def on_steps(self, steps: Steps) -> float:
        return steps.survival_at(self.at)

    def step_interval(self, steps: Steps, intervals: StepIntervals) -> Limits:
        return intervals.of_survival(self.at)

    def step_gradient(self, curve: StepCurve) -> Floats:
        return _at_step(curve.steps.passed(self.at) - 1, curve.steps)


class CumulativeHazard(Estimand):
    """−log of the survival."""

    is_of_hazard = True

    def target(self, distribution: TimeDistribution) -> Target:
        survival = Survival(self.at).target(distribution)
        near, guide = signed(survival.near, -1.0), signed(survival.guide, -1.0)
        return Target(near, lambda logits: np.logaddexp(0.0, logits), guide, survival.may_jump)

    def on_steps(self, steps: Steps) -> float:
        return float(0.0 - np.log(steps.survival_at(self.at)))

    def step_interval(self, steps: Steps, intervals: StepIntervals) -> Limits:
        high, low = 0.0 - np.log(intervals.of_survival(self.at))
        return low, high

    def step_gradient(self, curve: StepCurve) -> Floats:
        return -Survival(self.at).step_gradient(curve) / curve.steps.survival_at(self.at)


class Incidence(Estimand):
    """The chance of one cause by `at`. No one curve gives it: see `answers.incidence`."""

    is_probability = needs_all_causes = True


class Hazard(Estimand):
    is_rate = is_of_hazard = True

    def target(self, distribution: TimeDistribution) -> Target:
        def function(thetas: Floats) -> Floats:
            log_hazards = distribution.log_hazards(np.array([self.at]), thetas)[:, 0]
            if distribution.family.support.discrete:  # beyond the last count, none is left at risk
                return np.where(np.isnan(log_hazards), np.inf, log_hazards)
            return log_hazards

        def guide(near: Floats) -> Function:
            if distribution.family.log_axis and self.at == distribution.family.support.low:
                return lambda thetas: np.diff(distribution.log_densities_near_origin(thetas))[:, 0]
            if self.at == np.inf:
                times = np.quantile(panel_ends(distribution, near), [0.4, 0.6])
                return lambda thetas: np.diff(distribution.log_hazards(times, thetas))[:, 0]
            edge = _nearer_edge(distribution, self.at)(near)
            return lambda thetas: -edge(thetas)

        return Target(
            lambda near: function, expit if distribution.family.support.discrete else np.exp, guide
        )

    def why_not_finite(self, value: float) -> str:
        if np.isnan(value):
            return ""
        return "This time is at or beyond an end of the fitted law: the hazard is its limit there."


class Quantile(Estimand):
    is_time = is_inverse = True

    def target(self, distribution: TimeDistribution) -> Target:
        function, as_time = (
            _quantile_function(distribution, self.at),
            _of_times(*distribution.bounds),
        )

        def natural(values: Floats) -> Floats:
            times = as_time(values)
            if distribution.family.support.discrete:
                return np.maximum(
                    np.ceil(times - 1e-10 * np.abs(times)), distribution.bounds[0] + 1
                )
            return times

        target = Target(lambda near: function, natural, _far_survival(distribution), may_jump=True)
        return (
            replace(target, unrounded=as_time) if distribution.family.support.discrete else target
        )

    def _step(self, steps: Steps) -> int:
        """The first that reaches the probability, or else one past the last."""
        tolerance = np.where(steps.survival < 1, steps.tolerance, 0.0)
        is_short = steps.survival > (1 - self.at) * (1 + PLATEAU_TOLERANCE) + tolerance
        return int(np.argmin(np.append(is_short, False)))

    def on_steps(self, steps: Steps) -> float:
        return float(np.append(steps.times, np.nan)[self._step(steps)])

    def step_interval(self, steps: Steps, intervals: StepIntervals) -> Limits:
        return intervals.of_crossing(self._step(steps), self.at)

    def step_gradient(self, curve: StepCurve) -> Floats:
        """Through the slope of time by log cumulative hazard, between two steps around its own."""
        steps = curve.steps
        step, log_hazards = self._step(steps), np.log(-np.log(steps.survival))
        by_survival = _at_step(step, steps) / (steps.survival[step] * np.exp(log_hazards[step]))
        reach = min(_SLOPE_WINDOW * curve.error(by_survival), 1.0)
        before, after = np.searchsorted(log_hazards, log_hazards[step] + np.array([-reach, reach]))
        around = np.clip([before - 1, max(after, step + 1)], 0, np.sum(steps.survival > 0) - 1)
        return by_survival * np.ptp(steps.times[around]) / np.ptp(log_hazards[around])

    def step_grain(self, steps: Steps) -> float:
        step = self._step(steps)
        gaps = np.diff(steps.times[max(step - 1, 0) : step + 2])
        return float(gaps.min()) if len(gaps) else 0.0

    def why_not_finite(self, value: float) -> str:
        if value == np.inf and self.at < 1:
            return "Under the fitted law, so large a share never has the event."
        return ""


class Mean(Estimand):
    """Of the lesser of the time and `at`."""

    is_time = is_integral = True

    def target(self, distribution: TimeDistribution) -> Target:
        low, high = min(distribution.bounds[0], self.at), min(distribution.bounds[1], self.at)

        def near(centre: Floats) -> Function:
            if low == high:
                return lambda thetas: np.zeros(thetas.shape[1])
            rule = MeanRule.near(distribution, self.at, centre)

            def function(thetas: Floats) -> Floats:
                never = (high == np.inf) & (
                    distribution.positions(np.array([np.inf]), thetas)[:, 0] < np.inf
                )
                return _unbounded(np.where(never, np.inf, rule.means(thetas)), low, high)

            return function

        def restricted(estimate: Floats) -> Callable[[Floats], Function]:
            def near(centre: Floats) -> Function:
                rule = MeanRule.near(distribution, panel_ends(distribution, estimate)[-1], centre)
                return lambda thetas: _unbounded(rule.means(thetas), low, high)

            return near

        target = Target(near, _of_times(low, high), _far_survival(distribution))
        if high < np.inf:
            return target
        return replace(target, may_jump=True, minorant=restricted, is_infinite_with_cure=True)

    def on_steps(self, steps: Steps) -> float:
        falls = -np.diff(steps.survival, prepend=1.0, append=0.0)
        times = np.append(steps.times, steps.end).clip(steps.start, self.at)
        return float(falls[falls != 0] @ times[falls != 0])

    def _edges(self, steps: Steps) -> Floats:
        return np.minimum(np.append(steps.times, steps.end), self.at)

    def step_gradient(self, curve: StepCurve) -> Floats:
        return np.diff(self._edges(curve.steps))

    def step_interval(self, steps: Steps, intervals: StepIntervals) -> Limits:
        edges = self._edges(steps)
        low, high = edges[0] + np.array(intervals.of_sum(np.diff(edges)))
        return low, np.minimum(high, self.at)

    def why_not_finite(self, value: float) -> str:
        if np.isnan(value):
            return "The fitted law has no mean: both its tails are too heavy."
        if np.isfinite(value):
            return ""
        hint = " Restrict it to a time, with `at`." if value > 0 else ""
        return f"The fitted law's mean is infinite.{hint}"


ESTIMANDS: dict[str, type[Estimand]] = {
    "survival": Survival,
    "hazard": Hazard,
    "quantile": Quantile,
    "mean": Mean,
    "cumulative_hazard": CumulativeHazard,
    "incidence": Incidence,
}


def with_pilots(
    target: Target, distribution: TimeDistribution, span: tuple[float, float]
) -> Target:
    """After the data's `span`, a component of a mixture may end at once, on a ridge of its own. A
    search finds that by chance, so all questions share the searches for a few restricted means."""
    first, last = span
    limits = (last + times * (last - first) for times in _PILOT_HORIZONS)
    return replace(target, pilots=tuple(Mean(limit).target(distribution).near for limit in limits))
