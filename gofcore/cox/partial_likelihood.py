"""A Cox model on a sample, and the surface that its fit climbs.

Formula: docs/method.md, "Cox models".
"""

from dataclasses import replace

import numpy as np

from gofcore.cox.follow_up import FollowUp
from gofcore.cox.running_sums import RiskSums
from gofcore.estimation.likelihood import Derivatives, whitening_of
from gofcore.models.binding import blueprint_of
from gofcore.models.coefficients import distinct_names
from gofcore.models.model import TIES, Model
from gofcore.models.predictor import make_predictor
from gofcore.models.syntax import clipped
from gofcore.observations import Observations
from gofcore.records import Floats, Mask

_UNSEEN = 1e-10  # share of a column's square that centring in the risk sets leaves by rounding


class _ExactDerivatives(Derivatives):
    @property
    def curvature_rounding(self) -> float:
        return self.rounding


class PartialLikelihood:
    """A function of the coefficients of `predictor`'s `kept` columns. `whitened` has those as
    uncorrelated combinations × rows. `strata` has a row of values for each stratum."""

    def __init__(self, model: Model, sample: Observations) -> None:
        self.sample, self.warnings = sample, list[str]()
        self.weight_unit = float(sample.mass.sum() / sample.count.sum())
        self.units = replace(sample.units, mass=sample.mass / self.weight_unit)
        mass, blueprint = self.units.mass, blueprint_of(model.formula, None, sample)
        predictor = make_predictor(0, model.formula, blueprint, sample, self.warnings, False)
        self.predictor = predictor = predictor.centred(mass)
        self.offset = predictor.offset.values if predictor.offset else np.zeros(len(mass))

        self.strata_at = blueprint.strata or (lambda variables: np.empty((len(variables), 0)))
        values, stratum = self.strata_at(sample.variables), np.zeros(len(mass), int)
        for column in values.T:
            codes = stratum * len(mass) + np.unique(column, return_inverse=True)[1]
            stratum = np.unique(codes, return_inverse=True)[1]
        self.strata = values[np.unique(stratum, return_index=True)[1]]
        self.rows = FollowUp.of(sample, mass, stratum, model.options.get("ties", TIES[0]))

        self._keep(np.ones(len(predictor.coefficients), bool))
        if not (kept := self._seen_in_risk_sets()).all():
            self._keep(kept)
            lost = clipped(", ".join(np.array(predictor.names)[~kept]), 300)
            self.warnings.append(
                "Constant or collinear among those at risk at each event"
                f"{' in its stratum' * bool(blueprint.strata)}, so not fitted: {lost}."
            )
        self.coefficients = tuple(predictor.coefficients[at] for at in np.flatnonzero(kept))
        self.names = distinct_names(self.coefficients, ())

    def _keep(self, kept: Mask) -> None:
        self.kept, self.columns = kept, self.predictor.columns[:, kept]
        self.whitening = whitening_of(self.columns, self.units.mass) if kept.any() else np.eye(0)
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

    def flaw_at(self, point: Floats) -> str:
        return ""

    def sums_at(self, point: Floats) -> RiskSums:
        return RiskSums(self.rows, self.columns @ point + self.offset)

    def values(self, points: Floats) -> Floats:
        found = np.array([self.sums_at(point).loglik for point in points])
        return np.where(np.isfinite(found), found, -np.inf)

    def derivatives(self, point: Floats) -> Derivatives:
        sums = self.sums_at(point)
        gradient = self.whitened @ (self.units.mass * sums.martingale)
        hessian = -sums.covariance(self.whitened).matrix
        return _ExactDerivatives(
            point, sums.loglik, gradient, hessian, self.whitening, sums.rounding
        )
