"""The null distribution under the fitted model: a weighted χ² for each part of the kernel.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gofcore.bootstrap.chisquare import weighted_chisquare_sf
from gofcore.core.arithmetic import symmetric_root
from gofcore.core.records import Floats
from gofcore.gram.binned import BinnedGram
from gofcore.gram.check_statistics import CheckStatistics
from gofcore.gram.factored import FactoredGram, part_statistics
from gofcore.gram.null_model import NullModel

_DRAWS = 4096  # a probability of 0.05 comes out within about 0.004


@lru_cache(maxsize=4)
def _normal_draws(dimensions: int) -> Floats:
    """One fixed cloud of standard normal draws, used as an integration rule."""
    return np.random.Generator(np.random.SFC64(0)).standard_normal((dimensions, _DRAWS))


@dataclass(frozen=True)
class WeightedChiSquare:
    weights: Floats
    offset: float = 0.0

    def sf(self, x: float) -> float:
        return weighted_chisquare_sf(self.weights, x - self.offset)


@dataclass(frozen=True)
class NullDistribution:
    gram: FactoredGram | BinnedGram
    model: NullModel

    @cached_property
    def root(self) -> Floats:
        return symmetric_root(self.model.covariance)

    @cached_property
    def parts(self) -> list[WeightedChiSquare]:
        model, n, distributions = self.model, self.gram.n, []
        if model.bin_weights is not None:
            # Averaging lowers every eigenvalue by half the variance within a bin. Putting that
            # half back, and the other half into a constant, is right to fourth order.
            root = np.sqrt(model.bin_weights / n)
            half = root**2 * model.within / 2
            matrix = model.covariance * root * root[:, None] + np.diag(half)
            distributions.append(WeightedChiSquare(np.linalg.eigvalsh(matrix), float(half.sum())))
        for form in self.gram.smooth_forms:
            distributions.append(
                WeightedChiSquare(np.linalg.eigvalsh(self.root @ form @ self.root) / n)
            )
        return distributions

    def curves(self) -> Floats:
        """Bin averages of null curves at the fixed draws: bins × draws."""
        return self.root @ _normal_draws(len(self.root))

    def _values(self, averages: Floats) -> Floats:
        weights = self.model.bin_weights
        integral = None if weights is None else weights @ averages**2
        return part_statistics(self.gram.smooth_forms, self.gram.n, integral, averages)

    def joint_values(self) -> Floats:
        """Each part's statistic at the fixed draws, to learn how the parts move together."""
        return self._values(self.curves())

    def with_checks(self, checks: CheckStatistics) -> tuple[list[WeightedChiSquare], Floats]:
        """`parts` and `joint_values`, each followed by those of the checks."""
        distributions, values, averages = check_distributions(checks)
        return [*self.parts, *distributions], np.vstack([self._values(averages), values])


def check_distributions(checks: CheckStatistics) -> tuple[list[WeightedChiSquare], Floats, Floats]:
    """Each check's null distribution; their statistics at the fixed draws; and the curve's bin
    averages at the same draws, if the covariance has any."""
    covariance = checks.covariance
    assert covariance is not None
    bins, distributions = len(covariance) - len(checks.owner), []
    for index in range(len(checks.names)):
        own = bins + np.flatnonzero(checks.owner == index)
        block: Floats = covariance[np.ix_(own, own)]
        distributions.append(WeightedChiSquare(np.linalg.eigvalsh(block).astype(float)))
    # Cholesky's root is as smooth and much quicker; the ridge makes it exist.
    variances = np.diag(covariance)
    ridge = np.diag(1e-7 * np.abs(variances) + 1e-11 * variances.max())
    try:
        root = np.linalg.cholesky(covariance + ridge)
    except np.linalg.LinAlgError:
        root = symmetric_root(covariance)
    draws = root @ _normal_draws(len(root))
    return distributions, checks.statistics(draws[bins:]), draws[:bins]
