"""Each cause's incidence under parametric fits of all causes.

Formula: docs/method.md, "Competing causes".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit, exprel, log_expit

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.curves import Incidences, accumulate, joint_spread
from gofcore.fitting.parametric.mean_family import WeightedSubjects
from gofcore.fitting.parametric.smooth_curves import ParametricCurves, weighted_subjects
from gofcore.fitting.parametric.time_distribution import TimeDistribution

# Panels end at these logits of each cause's distribution, and at some evenly spaced times.
_DEPTHS = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 28, 36])
_LOGITS, _EVEN_PANELS = np.concatenate([-_DEPTHS, [0.0], _DEPTHS[_DEPTHS < 25]]), 16
_STEPS_IN_PANEL = 8  # even, as every second step makes a rule of its own
_MOST_COUNTS = 10_000
_CERTAIN = 1e100  # stands for an infinite cumulative hazard, so that differences exist


def _grid(means: Sequence[tuple[TimeDistribution, Floats]], start: float, stop: float) -> Floats:
    """From each cause's mean distribution and its parameters."""
    family = means[0][0].family
    ends = np.hstack([each.quantiles(expit(_LOGITS), theta)[0] for each, theta in means])
    ends = np.append(ends, [start, stop]).clip(start, stop)
    if not len(ends := np.unique(ends[np.isfinite(family.to_axis(ends))])):
        return np.array([start, start, stop])
    if family.support.discrete:
        if ends[-1] - start > _MOST_COUNTS:
            raise InputError(f"An incidence sums {_MOST_COUNTS:,} counts at most. Lower `at`.")
        return np.arange(np.floor(start), np.floor(ends[-1]) + 1)
    ends = np.union1d(ends, np.linspace(ends[0], ends[-1], _EVEN_PANELS + 1))
    places = np.arange((len(ends) - 1) * _STEPS_IN_PANEL + 1) / _STEPS_IN_PANEL
    within = family.to_time(np.interp(places, np.arange(len(ends)), family.to_axis(ends)))
    return np.concatenate([[start, start], within.clip(start, stop), [stop, stop]])


def _with_proportional_steps(hazards: Floats) -> Floats:
    """As if each cause kept its share of the hazard within a step."""
    rises = np.diff(hazards).clip(min=0.0)
    return accumulate(rises * exprel(-rises.sum(axis=0)))[..., -1]


def _chances(hazards: Floats, is_discrete: bool) -> Floats:
    """From causes × subjects × the grid's cumulative hazards, to causes × subjects."""
    if is_discrete:
        steps = -np.expm1(-np.diff(hazards, prepend=hazards[..., :1]))
        return accumulate(steps / steps.sum(axis=0).clip(min=1.0))[..., -1]
    fine, coarse = map(_with_proportional_steps, (hazards, hazards[..., ::2]))
    return fine + (fine - coarse) / 3  # Richardson's extrapolation


def _hazards(
    curves: ParametricCurves, own: WeightedSubjects, grid: Floats, point: Floats
) -> Floats:
    positions = curves.distribution.positions(grid, own.thetas_at(point[:, None])[..., 0])
    return np.minimum(-log_expit(-positions), _CERTAIN)


def parametric_incidences(
    causes: Sequence[ParametricCurves], variables: Floats, weight: Floats, start: float, stop: float
) -> Incidences:
    subjects = weighted_subjects(causes, variables, weight)
    is_discrete = causes[0].distribution.family.support.discrete
    means = [
        curves.mean_curve(own).given((start, np.inf))
        for curves, own in zip(causes, subjects, strict=True)
    ]
    start = min(each.distribution.bounds[0] for each in means)
    grid = _grid([(each.distribution, each.theta) for each in means], start, max(stop, start))
    hazards_at = [partial(_hazards, *each, grid) for each in zip(causes, subjects, strict=True)]
    fitted = [at(own.estimate) for at, own in zip(hazards_at, subjects, strict=True)]

    def chances(cause: int, points: Floats) -> Floats:
        (point,) = points
        hazards = np.array([*fitted[:cause], hazards_at[cause](point), *fitted[cause + 1 :]])
        return (_chances(hazards, is_discrete) @ subjects[0].weight)[None]

    spreads = [curves.spread(partial(chances, at), 1) for at, curves in enumerate(causes)]
    samples = [curves.fitted.sample for curves in causes]
    return Incidences(chances(0, subjects[0].estimate[None])[0], joint_spread(samples, spreads).T)
