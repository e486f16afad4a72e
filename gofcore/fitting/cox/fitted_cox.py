"""What a Cox fit hands to the test: `FittedModel` with no distributions.

Formula: docs/method.md, "Cox models".
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.core.arithmetic import cosine_waves
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.subjects import as_independent_subjects
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.models.contract.aspects import CHECKS, Aspect, regression_aspects, regression_shares
from gofcore.models.contract.loadings import (
    WAVES,
    FeatureCovariance,
    LoadingsOf,
    Projected,
    Residuals,
    off_basis,
)
from gofcore.models.predictor import Predictor

_NOTABLE_CONSTANT = 0.05  # any less is under 1% of the first wave's mean square
_MOST_LEVERAGE = 0.75  # it is approximate, and so must be kept from 1


@dataclass(frozen=True, eq=False)
class TimedResiduals(Residuals):
    """With each smooth alternative as a function of time: alternatives × event times."""

    in_time: Floats


class FittedCox:
    """The baseline's scores are projected off by centring within each risk set. That absorbs the
    form and the time of a covariate whose values are strata, and leaves its interactions.

    `sums` are over the `pieces`. All that it hands on is by row, so a row stays one unit."""

    is_regular, effect_delays, distributions = True, False, None

    @np.errstate(all="ignore")
    def __init__(self, likelihood: PartialLikelihood, beta: Floats) -> None:
        self.likelihood, self.unconstrained, self.n_free = likelihood, beta, len(beta)
        self.sample, self.units, self.rows = likelihood.sample, likelihood.units, likelihood.rows
        self.case_weight, self.sums = self.units.case_weight, likelihood.sums_at(beta)
        self.pieces = likelihood.pieces

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return (self.likelihood.predictor,)

    def estimated_columns(self, predictor: Predictor) -> Mask:
        return self.likelihood.kept

    def term_columns(self, rows: Ints) -> Floats:
        terms = self.likelihood.steady.take(rows)
        offset = terms.offset.values if terms.offset else np.zeros(len(terms.columns))
        return np.column_stack([terms.columns, offset])

    @property
    def strata(self) -> Ints | None:
        return self.rows.stratum if self.rows.stratum.any() else None

    def by_subject(self) -> "FittedCox":
        if (joined := as_independent_subjects(self.sample)) is None:
            return self
        return FittedCox(self.likelihood.take(*joined), self.unconstrained)

    @cached_property
    def aspects(self) -> Sequence[Aspect]:
        aspects = regression_aspects(self.sample)
        if np.ptp(self.rows.event_times) == 0:
            return [aspect for aspect in aspects if not CHECKS[aspect.kind].in_time]
        return aspects

    def shares(self, aspects: Sequence[Aspect]) -> Floats:
        return regression_shares(aspects)

    @cached_property
    def _scores(self) -> Floats:
        return self.pieces.by_row(self.sums.score_residuals(self.likelihood.whitened)).T

    def scores(self) -> Floats:
        return self._scores

    @cached_property
    def inverse_information(self) -> Floats:
        """Along the likelihood's `whitened` columns, as the scores are."""
        return np.linalg.inv(self.sums.covariance(self.likelihood.whitened).matrix).astype(float)

    def covariance(self) -> tuple[Floats, float]:
        """Of the coefficients, robust for clusters or weights; and their cost in the AIC."""
        covariance, parameters = self.inverse_information, float(self.n_free)
        if self.units.is_dependent:
            independent = self.units.summed(self.scores())
            correction = independent.T @ independent @ covariance
            parameters, covariance = float(np.trace(correction)), covariance @ correction
        return self.likelihood.whitening @ covariance @ self.likelihood.whitening.T, parameters

    @cached_property
    def waves(self) -> Floats:
        """Heavy ties leave the cosines a constant part, which would check the form, not time."""
        waves = cosine_waves(np.cos(np.pi * self.rows.event_ranks()), WAVES)
        constant = np.average(waves, axis=1, weights=self.rows.event_weight)
        if np.abs(constant / np.arange(1, WAVES + 1)).max() > _NOTABLE_CONSTANT:
            return waves - constant[:, None]
        return waves

    def _timed(self, in_time: Floats, units: Floats) -> TimedResiduals:
        alternatives = np.array([self.pieces.by_row(self.sums.residual(each)) for each in in_time])
        return TimedResiduals(
            self.pieces.by_row(self.sums.martingale), alternatives, units, in_time
        )

    @cached_property
    def _residuals(self) -> TimedResiduals:
        return self._timed(self.waves, 1 / np.arange(1, WAVES + 1))

    def residuals(self, positions: RowEnds | None = None) -> Residuals:
        return self._residuals

    def cell_residuals(self, cells: int) -> tuple[Residuals, Floats, Floats]:
        """As `SemiparametricModel` asks. The edges are on the sample's clock."""
        rows = self.rows
        cell = np.unique((rows.event_ranks() * cells).astype(int), return_inverse=True)[1]
        inside = cell == np.arange(cell.max() + 1)[:, None]
        first = max(rows.entry.min(), min(rows.exit.min(), 0.0))
        edges = np.array([first, *(rows.event_times[own].max() for own in inside)])
        in_time = inside.astype(float)
        return self._timed(in_time, np.ones(len(inside))), rows.at_event(in_time), edges

    def centring(self, loading: Floats, in_time: Floats) -> Floats:
        """As that of `sums`, for a loading of the rows."""
        return self.pieces.by_row(self.sums.centring(self.pieces.of_rows(loading), in_time))

    def off_nuisance(self, loadings: LoadingsOf, residuals: Residuals, basis: Floats) -> Projected:
        assert isinstance(residuals, TimedResiduals), "only its own residuals can be centred"
        whole = loadings(slice(None))
        features = whole.features(residuals)
        before = np.einsum("fi,fi,i->f", features, features, self.case_weight)
        always, start = np.ones((1, self.rows.n_event_times)), 0
        alternatives = residuals.in_time * residuals.alternative_units[:, None]
        for blocks, in_time in ((whole.on_effect, always), (whole.on_alternatives, alternatives)):
            for loading in itertools.chain(*blocks):
                features[start : start + len(in_time)] -= self.centring(loading, in_time)
                start += len(in_time)
        found = off_basis(lambda rows: features[:, rows], basis, self.case_weight)._replace(
            before=before
        )
        if self.sample.weight is None or residuals is not self._residuals:
            return found
        gain = self._gain_of_heavy_rows(self.sample.weight)
        return found._replace(of_rows=lambda rows: found.of_rows(rows) * gain[rows])

    def _gain_of_heavy_rows(self, weight: Floats) -> Floats:
        """A subject who stands for many pulls the fit towards itself by its fraction of the
        information, which its score does not show if it has no event. For the checks, this
        restores what the weight beyond the least one takes from its residuals."""
        expected, columns = self.sums.expected(), self.likelihood.whitened
        case_weight = self.pieces.follow_up.case_weight
        events = case_weight @ expected
        centred = columns - (columns @ (case_weight * expected) / events)[:, None]
        distance = (centred * (self.inverse_information @ centred)).sum(axis=0)
        leverage = self.units.scale * self.pieces.by_row(expected * (1 / events + distance))
        return 1 / (1 - np.minimum(leverage * (1 - weight.min() / weight), _MOST_LEVERAGE))

    def null_covariance(self, loadings: LoadingsOf) -> FeatureCovariance:
        terms, own = self.n_free, self._residuals
        on_effect, on_alternatives = (
            map(self.pieces.of_rows, blocks) for blocks in loadings(slice(None))
        )
        joint, before = self.sums.covariance(
            itertools.chain(self.likelihood.whitened, *on_effect),
            np.vstack([np.empty((0, len(self.pieces.period))), *on_alternatives]),
            own.in_time * own.alternative_units[:, None],
        )
        across = joint[:terms, terms:]
        explained = across.T @ np.linalg.solve(joint[:terms, :terms], across)
        # As in least squares, fitted risks leave the risk sets less spread than the true ones do.
        freedom = self.sample.n_events / max(self.sample.n_events - terms, 1)
        return FeatureCovariance((joint[terms:, terms:] - explained) * freedom, before[terms:])
