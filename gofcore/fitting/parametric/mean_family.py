"""The mean of several subjects' distributions, as a family in the model's own parameters.

Formula: docs/method.md, "Averages and contrasts".
"""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.core.records import Floats
from gofcore.families.base import DistributionFunction, Family, Parameter, Theta
from gofcore.families.counts import least_reaching


@dataclass(frozen=True, eq=False)
class WeightedSubjects:
    """`theta` is parameters × subjects at the `estimate`, and `slopes` has its derivatives by each
    unconstrained parameter along a last axis. The weights sum to 1."""

    weight: Floats
    theta: Floats
    slopes: Floats
    estimate: Floats

    def thetas_at(self, points: Floats) -> Floats:
        """Parameters × subjects × the columns of `points`."""
        return self.theta[..., None] + self.slopes @ (points - self.estimate[:, None])

    def _flat(self, y: Floats, point: Theta) -> tuple[Floats, Floats, tuple[int, ...]]:
        """A row of values, each subject's parameters at each, and the shape that they came in."""
        points, row = np.array(point), y + np.zeros(np.shape(point[0]))
        if points[0].size > 1:
            points = np.array([each + np.zeros(row.shape) for each in points])
        return row.reshape(1, -1), self.thetas_at(points.reshape(len(points), -1)), row.shape

    def _log_mean(self, function: DistributionFunction) -> DistributionFunction:
        def of_mean(y: Floats, point: Theta) -> Floats:
            row, thetas, shape = self._flat(y, point)
            logs = function(row, list(thetas)) + np.log(self.weight)[:, None]
            greatest = np.where(np.isfinite(greatest := logs.max(axis=0)), greatest, 0.0)
            return (greatest + np.log(np.exp(logs - greatest).sum(axis=0))).reshape(shape)

        return of_mean

    def mean_of(self, family: Family) -> Family:
        def ends_of_support(position: Floats, point: Theta) -> Floats:
            """NaN elsewhere, where `Family.invert` then searches."""
            found = np.full(len(position), np.nan)
            for at in np.flatnonzero(np.isinf(position)):
                thetas = self._flat(position, point)[1]
                own = list(thetas[..., at % thetas.shape[-1]])
                ends = family.invert(np.full(len(self.weight), position[at]), own)
                found[at] = ends.max() if position[at] > 0 else ends.min()
            return found

        mean = replace(
            family,
            parameters=tuple(Parameter(str(at)) for at in range(len(self.estimate))),
            log_density=self._log_mean(family.log_density),
            log_cdf=self._log_mean(family.log_cdf),
            log_sf=self._log_mean(family.log_sf),
        )
        is_discrete = family.support.discrete
        return replace(mean, quantile=least_reaching(mean) if is_discrete else ends_of_support)
