"""Subjects' curves under a parametric fit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.condensing import condensed
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.mean_family import WeightedSubjects
from gofcore.fitting.parametric.time_distribution import TimeDistribution
from gofcore.fitting.parametric.uncertainty import Ellipsoid

_EXACT_SUBJECTS = 1024  # distinct ones in an average; beyond that, fewer stand in


class ParametricCurves:
    def __init__(self, fitted: FittedParametric) -> None:
        self.fitted, self.unfitted = fitted, fitted.model.unfitted
        self.distribution = TimeDistribution(fitted.model.timed)

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of_estimate(self.fitted.likelihood, self.fitted.unconstrained)

    @cached_property
    def max_loglik(self) -> float:
        return float(self.fitted.likelihood.values(self.fitted.unconstrained[None])[0])

    @cached_property
    def _influences(self) -> Floats:
        """Each unit's on the estimate, along the ellipsoid's axes."""
        fitted, likelihood = self.fitted, self.fitted.likelihood
        directions = likelihood.directions(fitted.predictor_steps)
        axes = np.linalg.solve(
            *(each[fitted.model.estimated] for each in (directions, self.ellipsoid.axes.T))
        )
        return fitted.units.summed(likelihood.scores(fitted.unconstrained)) @ axes

    def spread(self, function: Callable[[Floats], Floats], at_once: int) -> Floats:
        """Of a function from points × unconstrained parameters to points × values, which gets up to
        `at_once` points in a call. It has a column for each value."""
        estimate = self.fitted.unconstrained
        if not self.fitted.n_free:
            return np.zeros((len(self.fitted.units.counts), function(estimate[None]).shape[1]))
        nudges = self.ellipsoid.nudges[:, None]
        moves = nudges * self.ellipsoid.axes
        points = np.vstack([estimate + moves, estimate - moves])
        values = np.vstack([function(points[part]) for part in chunks(len(points), at_once)])
        slopes = (values[: len(moves)] - values[len(moves) :]) / (2 * nudges)
        return self._influences @ slopes if self.fitted.units.is_dependent else slopes

    def _thetas(self, variables: Floats, points: Floats | None = None) -> Floats:
        """Parameters × subjects at the estimate, or else parameters × points × subjects."""
        points = self.fitted.unconstrained if points is None else points
        shape = (*points.shape[:-1], len(variables))
        thetas = self.fitted.model.theta_at(points, variables)
        return np.array([np.broadcast_to(theta, shape) for theta in thetas])

    def cumulative_hazards(self, variables: Floats, times: Floats) -> Floats:
        return -log_expit(-self.distribution.positions(times, self._thetas(variables)))

    def hazards(self, variables: Floats, times: Floats) -> Floats:
        log_hazards = self.distribution.log_hazards(times, self._thetas(variables))
        is_discrete = self.distribution.family.support.discrete
        return expit(log_hazards) if is_discrete else np.exp(log_hazards)

    def quantiles(self, variables: Floats, probabilities: Floats) -> Floats:
        return self.distribution.quantiles(probabilities, self._thetas(variables))

    def of_subjects(self, variables: Floats) -> Iterator["SmoothCurve"]:
        estimate = self.fitted.unconstrained
        points = estimate + np.vstack([0 * estimate, np.eye(len(estimate))])
        for own in self._thetas(variables, points).transpose(2, 0, 1):
            yield SmoothCurve(self, self.distribution, own[:, :1], own[:, 1:] - own[:, :1])

    def features(self, variables: Floats) -> tuple[Floats, Floats]:
        """For each subject, its parameters in moderate steps; and they and its columns as such."""
        thetas, predictors = self._thetas(variables).T, self.fitted.model.predictors
        moderate = np.abs(self.fitted.all_predictor_steps).max(axis=1, initial=0.0)
        columns = (each.on(variables).columns for each in predictors)
        return thetas / np.where(moderate > 0, moderate, 1.0), np.hstack([thetas, *columns])

    def with_features(self, features: Floats, weight: Floats) -> WeightedSubjects:
        model, estimate = self.fitted.model, self.fitted.unconstrained
        thetas, columns = np.split(features, [len(model.family.parameters)], axis=1)
        slopes, own = np.zeros((*thetas.T.shape, len(estimate))), np.arange(model.size)
        slopes[own, :, own] = 1.0
        for predictor, span in zip(model.predictors, model.spans, strict=True):
            among_columns = slice(span.start - model.size, span.stop - model.size)
            slopes[predictor.parameter, :, span] = columns[:, among_columns]
        return WeightedSubjects(weight, thetas.T, slopes, estimate)

    def mean_curve(self, subjects: WeightedSubjects) -> "SmoothCurve":
        if len(subjects.weight) == 1:
            return SmoothCurve(self, self.distribution, subjects.theta, subjects.slopes[:, 0])
        family, point = subjects.mean_of(self.distribution.family), subjects.estimate
        return SmoothCurve(self, TimeDistribution(family), point[:, None], np.eye(len(point)), True)


def weighted_subjects(
    fits: Sequence[ParametricCurves], variables: Floats, weight: Floats
) -> list[WeightedSubjects]:
    """The same subjects under each fit."""
    positions, features = zip(*(each.features(variables) for each in fits), strict=True)
    few, weight = condensed(np.hstack(positions), np.hstack(features), weight, _EXACT_SUBJECTS)
    parts = np.split(few, np.cumsum([each.shape[1] for each in features])[:-1], axis=1)
    return [each.with_features(part, weight) for each, part in zip(fits, parts, strict=True)]


def mean_smooth_curve(curves: ParametricCurves, variables: Floats, weight: Floats) -> "SmoothCurve":
    return curves.mean_curve(*weighted_subjects([curves], variables, weight))


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """One subject's, or the mean of several. Its `theta` is linear in the model's unconstrained
    parameters."""

    source: ParametricCurves
    distribution: TimeDistribution
    theta: Floats
    slopes: Floats
    is_mean: bool = False

    @property
    def follow_up(self) -> Observations:
        return self.source.fitted.sample

    def given(self, window: tuple[float, float]) -> Self:
        return replace(self, distribution=replace(self.distribution, given=window))

    def thetas_at(self, points: Floats) -> Floats:
        """Parameters × points."""
        changes = np.atleast_2d(points) - self.source.fitted.unconstrained
        return self.theta + self.slopes @ changes.T
