"""A Cox model on a sample, and the partial likelihood that its fit maximises.

Formula: docs/method.md, "Cox models".
"""

import copy
from dataclasses import replace

import numpy as np

from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations, redundant_columns
from gofcore.core.records import Floats, Ints, Mask
from gofcore.fitting.cox.follow_up import FollowUp
from gofcore.fitting.cox.running_sums import RiskSums
from gofcore.fitting.parametric.likelihood import Derivatives, whitening_of
from gofcore.models.binding import blueprint_of
from gofcore.models.coefficients import distinct_names
from gofcore.models.formula.design_matrix import read_by
from gofcore.models.model import TIES, Model
from gofcore.models.predictor import make_predictor

_UNSEEN = 1e-10  # fraction of a column's square that centring in the risk sets leaves by rounding


class _ExactDerivatives(Derivatives):
    @property
    def curvature_rounding(self) -> float:
        return self.rounding


class PartialLikelihood:
    """A function of the coefficients of `predictor`'s `kept` columns. `whitened` has those as
    uncorrelated combinations × rows. `strata` has a row of values for each stratum."""

    def __init__(self, model: Model, sample: Observations) -> None:
        self.warnings, self.ties = list[str](), model.options.get("ties", TIES[0])
        blueprint = blueprint_of(model.formula, None, sample)
        predictor = make_predictor(0, model.formula, blueprint, sample, self.warnings, False)

        self.strata_at = blueprint.strata or (lambda variables: np.empty((len(variables), 0)))
        values, stratum = self.strata_at(sample.variables), np.zeros(len(sample.low), int)
        for column in values.T:
            codes = stratum * len(stratum) + np.unique(column, return_inverse=True)[1]
            stratum = np.unique(codes, return_inverse=True)[1]
        self.strata = values[np.unique(stratum, return_index=True)[1]]
        self._set_rows(read_by(sample, [blueprint]), stratum)
        predictor = predictor.centred(self.units.case_weight * self.rows.is_compared)
        self.predictor = predictor

        kept = ~redundant_columns(predictor.columns[self.rows.is_compared])
        self._keep(kept)
        kept[kept.copy()] = self._seen_in_risk_sets()
        if not kept.all():
            self._keep(kept)
            lost = clipped(", ".join(np.array(predictor.names)[~kept]), 300)
            where = " in its stratum" if blueprint.strata else ""
            self.warnings.append(
                f"Constant or collinear among those at risk at each event{where}, "
                f"so not fitted: {lost}."
            )
        self.coefficients = tuple(predictor.coefficients[at] for at in np.flatnonzero(kept))
        self.names = distinct_names(self.coefficients, ())

    def _set_rows(self, sample: Observations, stratum: Ints) -> None:
        self.sample, self.weight_unit = sample, float(sample.case_weight.sum() / sample.count.sum())
        self.units = replace(sample.units, case_weight=sample.case_weight / self.weight_unit)
        self.rows = FollowUp.of(sample, self.units.case_weight, stratum, self.ties)

    def take(self, rows: Ints, sample: Observations) -> "PartialLikelihood":
        """With the same terms and strata, on these rows, which are `sample`."""
        part = copy.copy(self)
        part.predictor = self.predictor.take(rows)
        part._set_rows(sample, self.rows.stratum[rows])
        part._keep(self.kept)
        return part

    def _keep(self, kept: Mask) -> None:
        """A row that is at risk at no event has no say, however far out its covariates lie."""
        predictor, is_compared = self.predictor, self.rows.is_compared
        self.offset = predictor.offset.values if predictor.offset else np.zeros(len(is_compared))
        self.kept, self.columns = kept, predictor.columns[:, kept]
        self.columns[~is_compared] = 0.0
        self.whitening = (
            whitening_of(self.columns, self.units.case_weight) if kept.any() else np.eye(0)
        )
        self.whitened = self.whitening.T @ self.columns.T

    def _seen_in_risk_sets(self) -> Mask:
        """The columns that vary within risk sets by more than those before them explain."""
        left, before = RiskSums(self.rows, 0 * self.offset).covariance(self.whitened)
        seen = np.zeros(len(before), bool)
        for at, square in enumerate(before):
            seen[at] = left[at, at] > _UNSEEN * square + _UNSEEN**2 * self.sample.n
            if seen[at]:
                left = left - np.outer(left[at], left[at]) / left[at, at]
        return seen

    @property
    def model(self) -> "PartialLikelihood":
        return self

    def flaw_at(self, beta: Floats) -> str:
        return ""

    def sums_at(self, beta: Floats) -> RiskSums:
        return RiskSums(self.rows, self.columns @ beta + self.offset)

    def values(self, betas: Floats) -> Floats:
        found = np.array([self.sums_at(beta).loglik for beta in betas])
        return np.where(np.isfinite(found), found, -np.inf)

    def derivatives(self, beta: Floats) -> Derivatives:
        sums = self.sums_at(beta)
        gradient = self.whitened @ (self.units.case_weight * sums.martingale)
        hessian = -sums.covariance(self.whitened).matrix
        return _ExactDerivatives(
            beta, sums.loglik, gradient, hessian, self.whitening, sums.rounding
        )
