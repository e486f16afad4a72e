"""The statistic's null law under the fitted model: a weighted χ² for each part of the kernel.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gofcore.inference.chisquare import weighted_chisquare_sf
from gofcore.records import Floats
from gofcore.statistic.checks import Checks
from gofcore.statistic.factored import FactoredGram
from gofcore.statistic.gram import NullModel

_POINTS = 4096


@lru_cache(maxsize=4)
def _normal_points(dimensions: int) -> Floats:
    """One fixed cloud of standard normal points, used as an integration rule."""
    return np.random.Generator(np.random.SFC64(0)).standard_normal((dimensions, _POINTS))


def _root(covariance: Floats) -> Floats:
    """The symmetric root, as unlike an eigenbasis it varies smoothly with the data."""
    values, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T


@dataclass(frozen=True)
class WeightedChiSquare:
    weights: Floats
    offset: float = 0.0

    def sf(self, x: float) -> float:
        return weighted_chisquare_sf(self.weights, x - self.offset)


@dataclass(frozen=True)
class ModelLaw:
    gram: FactoredGram
    model: NullModel

    @cached_property
    def root(self) -> Floats:
        return _root(self.model.covariance)

    @cached_property
    def parts(self) -> list[WeightedChiSquare]:
        model, n, laws = self.model, self.gram.n, []
        if model.bin_weights is not None:
            # Averaging lowers every eigenvalue by half the variance within a bin. Putting that
            # half back, and the other half into a constant, is right to fourth order.
            root = np.sqrt(model.bin_weights / n)
            half = root**2 * model.within / 2
            matrix = model.covariance * root * root[:, None] + np.diag(half)
            laws.append(WeightedChiSquare(np.linalg.eigvalsh(matrix), float(half.sum())))
        for form in self.gram.smooth_forms:
            laws.append(WeightedChiSquare(np.linalg.eigvalsh(self.root @ form @ self.root) / n))
        return laws

    def curves(self) -> Floats:
        """Bin averages of null curves at the fixed points: bins × points."""
        return self.root @ _normal_points(len(self.root))

    def _values(self, averages: Floats) -> Floats:
        weights = self.model.bin_weights
        return self.gram.combine(None if weights is None else weights @ averages**2, averages)

    def joint_values(self) -> Floats:
        """Each part's statistic at the fixed points, to learn how the parts move together."""
        return self._values(self.curves())

    def with_checks(self, checks: Checks) -> tuple[list[WeightedChiSquare], Floats]:
        """`parts` and `joint_values`, each followed by those of the checks."""
        assert checks.covariance is not None
        bins, laws = len(self.model.within), list(self.parts)
        for index in range(len(checks.names)):
            own = bins + np.flatnonzero(checks.owner == index)
            block: Floats = checks.covariance[np.ix_(own, own)]
            laws.append(WeightedChiSquare(np.linalg.eigvalsh(block).astype(float)))
        # Cholesky's root is as smooth and much quicker; the ridge makes it exist.
        variances = np.diag(checks.covariance)
        ridge = np.diag(1e-7 * np.abs(variances) + 1e-11 * variances.max())
        try:
            root = np.linalg.cholesky(checks.covariance + ridge)
        except np.linalg.LinAlgError:
            root = _root(checks.covariance)
        points = root @ _normal_points(len(root))
        return laws, np.vstack([self._values(points[:bins]), checks.statistics(points[bins:])])
