"""Subjects' curves under a parametric fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.time_distribution import TimeDistribution
from gofcore.fitting.parametric.uncertainty import Ellipsoid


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


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """One subject's. Its `theta` is linear in the model's unconstrained parameters."""

    source: ParametricCurves
    distribution: TimeDistribution
    theta: Floats
    slopes: Floats

    @property
    def follow_up(self) -> Observations:
        return self.source.fitted.sample

    def given(self, window: tuple[float, float]) -> Self:
        return replace(self, distribution=replace(self.distribution, given=window))

    def thetas_at(self, points: Floats) -> Floats:
        """Parameters × points."""
        changes = np.atleast_2d(points) - self.source.fitted.unconstrained
        return self.theta + self.slopes @ changes.T
