"""The statistics of the covariates' checks, and the covariance of all checks under the model.

Formula: docs/method.md, "Checks".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.terms import Ends, chunks
from gofcore.records import Floats, Ints, array
from gofcore.statistic.averages import BinnedCurves
from gofcore.statistic.covariance import project_off
from gofcore.statistic.curves import Score
from gofcore.statistic.features import RISK_CHECK, Features, tilt_scores
from gofcore.statistic.outcomes import Budget, Outcomes

_ABSORBED = 1e-9  # share of a check's variance that is left by rounding alone


@dataclass(frozen=True, eq=False)
class Checks:
    """A check's statistic is the squared length of its features' sums."""

    names: tuple[str, ...]
    owner: Ints = array("index of the feature's check in names; -1 if it is left out", "feature")
    observed: Floats = array("statistic of the check", "check")
    covariance: Floats | None = array(
        "model's null covariance of the bin averages and then the features",
        "bin_or_feature",
        "other_bin_or_feature",
    )

    def statistics(self, sums: Floats) -> Floats:
        """Checks × draws, from features × draws."""
        return (self.owner == np.arange(len(self.names))[:, None]) @ sums**2

    def shares(self) -> Floats:
        """Of the level: the law's, then each check's. However many covariates there are, the law
        keeps about a tenth, and the interactions together get no more than the forms. Of
        predictions, the law, the risk and all covariates together get a third each."""
        if RISK_CHECK in self.names:
            others = max(len(self.names) - 1, 1)
            shares = np.array(
                [1, *(1 if name == RISK_CHECK else 1 / others for name in self.names)]
            )
            return shares / shares.sum()
        pairs = np.array([name.startswith("interaction(") for name in self.names])
        covariates = max(sum(name.startswith("time(") for name in self.names), 1)
        each = np.where(pairs, min(1.0, covariates / max(pairs.sum(), 1)), 1.0)
        shares = np.append(max(1.0, each.sum() / 9), each)
        return shares / shares.sum()


@dataclass(frozen=True, eq=False)
class RowFeatures:
    """The features of the sample's own rows."""

    laws: RowLaws
    features: Features
    effect: Floats
    tilts: Floats

    @classmethod
    def of(cls, laws: RowLaws, positions: Ends) -> "RowFeatures | None":
        if (laws.sample.variables == laws.sample.variables[0]).all():
            return None
        tilts = tilt_scores(positions)
        return cls(laws, Features.of(laws, tilts), laws.effect_scores, tilts)

    @cached_property
    def sums(self) -> Floats:
        """The scores sum to zero at the fit, so projection leaves these as they are."""
        mass = self.laws.mass
        effect, tilts = (self.effect * mass)[:, None], (self.tilts * mass)[:, :, None]
        parts = [
            self.features.sums(rows, effect[rows], tilts[:, rows]) for rows in chunks(len(mass))
        ]
        return np.sum(parts, axis=(0, 2))

    def matrix(self, rows: slice) -> Floats:
        return self.features.matrix(rows, self.effect[rows], self.tilts[:, rows])

    def against_scores(self, basis: Floats) -> tuple[Floats, Floats]:
        """Each feature's coefficients on the orthonormal scores, and its sum of squares."""
        size, mass = len(self.features.owner), self.laws.mass
        coefficients, squares = np.zeros((size, basis.shape[1])), np.zeros(size)
        for rows in chunks(len(mass)):
            matrix = self.matrix(rows)
            coefficients += matrix @ (basis[rows] * mass[rows, None])
            squares += matrix**2 @ mass[rows]
        return coefficients, squares

    def checks(self, before: Floats, after: Floats, covariance: Floats | None) -> Checks | None:
        """Given each feature's variance before and after projection, the checks with any left."""
        owner, names = self.features.owner, np.array(self.features.names)
        kept = np.bincount(owner, after) > _ABSORBED * np.bincount(owner, before)
        if not kept.any():
            return None
        return Checks(
            tuple(names[kept].tolist()),
            np.where(kept, np.cumsum(kept) - 1, -1)[owner],
            np.bincount(owner, self.sums**2)[kept].astype(float),
            covariance,
        )


def list_outcomes(
    laws: RowLaws, score: Score, positions: Ends, features: Features | None, size: int
) -> Outcomes:
    importance = 1 + laws.extremeness + (features.rarity(laws.mass) if features else 0.0)
    outcomes = score.outcomes(laws, positions, Budget(size, importance))
    return outcomes.take(np.flatnonzero(outcomes.weight > 0))


def outcome_covariance(
    laws: RowLaws, score: Score, outcomes: Outcomes, nodes: Floats, features: Features | None
) -> tuple[Floats, Floats, Floats]:
    """The projected covariance of the bin averages and the features; their variances before
    projection; and the variance that each bin's average misses."""
    kept = len(nodes) + (len(features.owner) if features else 0)
    joint, within = np.zeros((kept + laws.n_free,) * 2), np.zeros(len(nodes))
    for rows in chunks(len(outcomes.weight)):
        parents, weight, times, positions = outcomes.take(rows)
        curves = score.curves(times, positions)
        binned = BinnedCurves(curves, nodes, score.scale)
        scores, effect = laws.scores_of(times, parents)
        values = [binned.averages(curves.row, np.ones(len(curves.row)), len(parents)).T]
        if features:
            values.append(features.matrix(parents, effect, tilt_scores(positions)))
        stacked = np.vstack([*values, scores.T])
        stacked *= np.sqrt(weight)
        # Outcomes beyond the reach of floating point have next to no weight.
        stacked[:, ~np.isfinite(stacked.sum(axis=0))] = 0.0
        joint += stacked @ stacked.T
        within += binned.within(weight[curves.row])
    residual = project_off(joint, np.eye(len(joint))[:, kept:])
    return residual[:kept, :kept], np.diag(joint)[:kept], np.maximum(within, 0.0)
