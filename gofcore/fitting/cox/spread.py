"""The error of any function of a Cox fit. Formula: docs/method.md, "Cox models"."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.running_sums import RiskSums


@dataclass(frozen=True, eq=False)
class CoxSpread:
    """Of functions of the coefficients, and of the baseline's jumps as `sums` has them."""

    fitted: FittedCox
    sums: RiskSums

    @cached_property
    def _slopes(self) -> Floats:
        """Of the jumps: whitened columns × event times."""
        slopes = [self.sums.hazard_slope(column) for column in self.fitted.likelihood.whitened]
        return np.reshape(slopes, (len(slopes), len(self.sums.hazard)))

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """Of the jumps' variances, and of the coefficients' covariance."""
        of_terms = np.linalg.cholesky(self.fitted.inverse_information).astype(float)
        return np.sqrt(self.sums.hazard_variance), of_terms

    def __call__(self, by_jump: Floats, by_coefficient: Floats) -> Floats:
        """From the derivatives by the jump at each event time, and by each coefficient."""
        fitted = self.fitted
        slope = by_coefficient @ fitted.likelihood.whitening + self._slopes @ by_jump
        if not fitted.units.is_dependent:
            return np.append(by_jump * self._roots[0], slope @ self._roots[1])
        through_baseline = fitted.pieces.by_row(self.sums.hazard_influence(by_jump))
        through_terms = fitted.scores() @ (fitted.inverse_information @ slope)
        return fitted.units.summed(through_baseline + through_terms)
