"""Each question as a smooth, unbounded function of one subject's parameters.

Formula: docs/method.md, "Answers".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from gofcore.answers.means import MeanRule, panel_ends
from gofcore.answers.question import Question
from gofcore.core.records import Floats
from gofcore.families.base import Parameter
from gofcore.fitting.parametric.time_distribution import TimeDistribution

# From the working values of some laws, as parameters × laws, to one number for each.
Function: TypeAlias = Callable[[Floats], Floats]
_SUPPORT_EDGE = 1e-9  # the quantile at this share stands for the edge of a support that moves
_FAR_BEYOND = 1e3  # times the last quantile of a law with a plateau, where only that is left
_PILOT_HORIZONS = (1.5, 4.0, 12.0)  # after the data end, in lengths of their span


@dataclass(frozen=True)
class Target:
    """`near` gives the function, accurate around one law. `natural` maps its values, in order, to
    the quantity's.

    Where the function is infinite it has no slope to follow. `guide` then has one, and rises with
    the quantity. If `may_jump`, the quantity can become infinite without growing large first.
    `minorant` is then like `near`, for a function that is never greater and does not jump.
    `pilots` rise with the quantity too, and lead to further starts for its lower limit.
    If `is_infinite_with_cure`, the least cured share is enough to make it so.
    """

    near: Callable[[Floats], Function]
    natural: Callable[[Floats], Floats]
    guide: Callable[[Floats], Function]
    may_jump: bool = False
    minorant: Callable[[Floats], Callable[[Floats], Function]] | None = None
    pilots: tuple[Callable[[Floats], Function], ...] = ()
    is_infinite_with_cure: bool = False


def _unbounded(values: Floats, low: float, high: float) -> Floats:
    """The inverse of `Parameter.natural` for a range with a lower end, and else the values."""
    if low == -np.inf:
        return values
    above = np.log(np.maximum(values - low, 0.0))
    return above if high == np.inf else above - np.log(np.maximum(high - values, 0.0))


def _of_times(low: float, high: float) -> Callable[[Floats], Floats]:
    return Parameter("time", low, high).natural if low > -np.inf else lambda values: values


def _quantile_function(law: TimeDistribution, share: float) -> Function:
    shares = np.array([share])
    return lambda thetas: _unbounded(law.smooth_quantiles(shares, thetas)[:, 0], *law.bounds)


def _survival_function(law: TimeDistribution, time: float) -> Function:
    return lambda thetas: -law.logits(np.array([time]), thetas)[:, 0]


def _nearer_edge(law: TimeDistribution, time: float) -> Callable[[Floats], Function]:
    def guide(near: Floats) -> Function:
        is_late = _survival_function(law, time)(near)[0] < 0
        return _quantile_function(law, 1 - _SUPPORT_EDGE if is_late else _SUPPORT_EDGE)

    return guide


def _far_survival(law: TimeDistribution) -> Callable[[Floats], Function]:
    """The log cumulative hazard far out, with its sign turned: how heavy the tail is."""

    def guide(near: Floats) -> Function:
        first, last = ends[[0, -1]] if len(ends := panel_ends(law, near)) else (0.0, 1.0)
        has_plateau = law.positions(np.array([np.inf]), near)[0, 0] < np.inf
        survival = _survival_function(law, last + has_plateau * _FAR_BEYOND * (last - first + 1))
        return lambda thetas: -np.log(np.logaddexp(0.0, -survival(thetas)))

    return guide


def _survival(law: TimeDistribution, time: float) -> Target:
    function = _survival_function(law, time)
    guide = _far_survival(law) if time == np.inf else _nearer_edge(law, time)
    return Target(lambda near: function, expit, guide, may_jump=time == np.inf)


def _hazard(law: TimeDistribution, time: float) -> Target:
    def function(thetas: Floats) -> Floats:
        log_hazards = law.log_hazards(np.array([time]), thetas)[:, 0]
        if law.family.support.discrete:  # beyond the last count, none is left at risk
            return np.where(np.isnan(log_hazards), np.inf, log_hazards)
        return log_hazards

    def guide(near: Floats) -> Function:
        if law.family.log_axis and time == law.family.support.low:
            return lambda thetas: np.diff(law.log_densities_near_origin(thetas))[:, 0]
        if time == np.inf:
            times = np.quantile(panel_ends(law, near), [0.4, 0.6])
            return lambda thetas: np.diff(law.log_hazards(times, thetas))[:, 0]
        edge = _nearer_edge(law, time)(near)
        return lambda thetas: -edge(thetas)

    return Target(lambda near: function, expit if law.family.support.discrete else np.exp, guide)


def _quantile(law: TimeDistribution, share: float) -> Target:
    function, as_time = _quantile_function(law, share), _of_times(*law.bounds)

    def natural(values: Floats) -> Floats:
        times = as_time(values)
        if law.family.support.discrete:
            return np.maximum(np.ceil(times - 1e-10 * np.abs(times)), law.bounds[0] + 1)
        return times

    return Target(lambda near: function, natural, _far_survival(law), may_jump=True)


def _mean(law: TimeDistribution, limit: float) -> Target:
    low, high = min(law.bounds[0], limit), min(law.bounds[1], limit)

    def near(centre: Floats) -> Function:
        if low == high:
            return lambda thetas: np.zeros(thetas.shape[1])
        rule = MeanRule.near(law, limit, centre)

        def function(thetas: Floats) -> Floats:
            never = (high == np.inf) & (law.positions(np.array([np.inf]), thetas)[:, 0] < np.inf)
            return _unbounded(np.where(never, np.inf, rule.means(thetas)), low, high)

        return function

    def restricted(estimate: Floats) -> Callable[[Floats], Function]:
        def near(centre: Floats) -> Function:
            rule = MeanRule.near(law, panel_ends(law, estimate)[-1], centre)
            return lambda thetas: _unbounded(rule.means(thetas), low, high)

        return near

    target = Target(near, _of_times(low, high), _far_survival(law))
    if high < np.inf:
        return target
    return replace(target, may_jump=True, minorant=restricted, is_infinite_with_cure=True)


_TARGETS = {"survival": _survival, "hazard": _hazard, "quantile": _quantile, "mean": _mean}


def target_of(question: Question, law: TimeDistribution) -> Target:
    return _TARGETS[question.quantity](law, question.at)


def with_pilots(target: Target, law: TimeDistribution, span: tuple[float, float]) -> Target:
    """After the data's `span`, a component of a mixture may end at once, on a ridge of its own. A
    search finds that by chance, so all questions share the searches for a few restricted means."""
    first, last = span
    limits = (last + times * (last - first) for times in _PILOT_HORIZONS)
    return replace(target, pilots=tuple(_mean(law, limit).near for limit in limits))
