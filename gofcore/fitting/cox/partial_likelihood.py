"""A Cox model on a sample, and the partial likelihood that its fit maximises.

Formula: docs/method.md, "Cox models".
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.limits import MAX_CELLS, MAX_COEFFICIENTS
from gofcore.core.observations import Observations, redundant_columns
from gofcore.core.records import Floats, Ints, Mask
from gofcore.fitting.cox.follow_up import FollowUp
from gofcore.fitting.cox.pieces import Pieces, periods_of
from gofcore.fitting.cox.running_sums import RiskSums
from gofcore.fitting.parametric.likelihood import Derivatives, whitening_of
from gofcore.models.binding import blueprint_of
from gofcore.models.coefficients import distinct_names
from gofcore.models.formula.design_matrix import read_by
from gofcore.models.formula.syntax import refusal
from gofcore.models.formula.varying import Cuts, period_labels
from gofcore.models.model import TIES, Model
from gofcore.models.predictor import make_predictor

_UNSEEN = 1e-10  # fraction of a column's square that centring in the risk sets leaves by rounding


class _ExactDerivatives(Derivatives):
    @property
    def curvature_rounding(self) -> float:
        return self.rounding


def _require_limits(coefficients: int, pieces: int) -> None:
    if coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"With one for each period, the model needs {coefficients:,} coefficients, above the "
            f"limit of {MAX_COEFFICIENTS}. Give varying() fewer cuts."
        )
    if coefficients * pieces > MAX_CELLS:
        raise InputError(
            f"{coefficients} coefficients, for each row in each of its periods, are above the "
            f"limit of {MAX_CELLS:,} values. Give varying() fewer cuts."
        )


class PartialLikelihood:
    """A function of the coefficients of `predictor`'s `kept` columns. `columns` has those for each
    of the `pieces`, and `whitened` as uncorrelated combinations × pieces. `strata` has a row of
    values for each stratum.

    `steady` has each of the formula's columns once, and `cuts` the times at which its coefficient
    changes. `predictor` has a copy of that `source` for each coefficient, and `acts` says in which
    periods: periods × coefficients. The periods are those between the cuts of all columns."""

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
        self.steady = predictor.centred(self.units.case_weight * self.rows.is_compared)
        for term, cuts in blueprint.cuts.items():
            if reason := self._empty_period(term, cuts):
                if not sample.is_group:
                    raise refusal(str(model.formula), f"{reason} Move or remove a cut.")
                self.warnings.append(f"For this group, {reason}")  # the others may have some
        self._set_terms([blueprint.cuts.get(each.term, ()) for each in predictor.coefficients])
        if not self.kept.all():
            lost = clipped(", ".join(np.array(self.predictor.names)[~self.kept]), 300)
            where = " in its stratum" if blueprint.strata else ""
            self.warnings.append(
                f"Constant or collinear among those at risk at each event{where}, "
                f"so not fitted: {lost}."
            )

    def _empty_period(self, term: str, cuts: Cuts) -> str:
        times, shift = self.rows.event_times, self.sample.shift
        events = np.bincount(periods_of(times, np.array(cuts), shift), minlength=len(cuts) + 1)
        if events.all():
            return ""
        return (
            f"the period {period_labels(cuts)[events.argmin()]} of {clipped(term, 120)} has no "
            f"events. They lie from {times.min() + shift:g} to {times.max() + shift:g}, and a "
            "period includes its end."
        )

    def _set_terms(self, cuts: Sequence[Cuts]) -> None:
        self.cuts, self.predictor = list(cuts), self.steady
        self.source = np.repeat(np.arange(len(cuts)), [len(own) + 1 for own in cuts])
        every_cut = np.unique([cut for own in cuts for cut in own])
        self._split(every_cut)
        if len(every_cut):
            _require_limits(len(self.source), len(self.pieces.period))
            self.predictor = self.steady.by_period(cuts)
        self.acts = self.predictor.acts(every_cut.tolist())

        kept = ~redundant_columns(self.columns_of_pieces(self.pieces.follow_up.is_compared))
        self._keep(kept)
        kept[kept.copy()] = self._seen_in_risk_sets()
        if not kept.all():
            self._keep(kept)
        self.coefficients = tuple(compress(self.predictor.coefficients, kept))
        self.names = distinct_names(self.coefficients, ())

    def place_of(self, name: str) -> int:
        """Of a coefficient, among the columns of `predictor`."""
        return int(np.flatnonzero(self.kept)[self.names.index(name)])

    def _split(self, every_cut: Floats) -> None:
        self.every_cut, rows = every_cut, self.rows
        self.pieces = Pieces.of(rows, periods_of(rows.event_times, every_cut, self.sample.shift))

    def columns_of_pieces(self, which: Mask | slice) -> Floats:
        """These pieces × all the columns of `predictor`."""
        columns = self.predictor.columns[self.pieces.parent][which]
        return columns if self.acts.all() else columns * self.acts[self.pieces.period[which]]

    def with_cuts(self, cuts: Sequence[Cuts]) -> "PartialLikelihood":
        other = copy.copy(self)
        other._set_terms(cuts)
        return other

    def _set_rows(self, sample: Observations, stratum: Ints) -> None:
        self.sample, self.weight_unit = sample, float(sample.case_weight.sum() / sample.count.sum())
        self.units = replace(sample.units, case_weight=sample.case_weight / self.weight_unit)
        self.rows = FollowUp.of(sample, self.units.case_weight, stratum, self.ties)

    def take(self, rows: Ints, sample: Observations) -> "PartialLikelihood":
        """With the same terms and strata, on these rows, which are `sample`."""
        part = copy.copy(self)
        part.predictor = self.predictor.take(rows)
        part.steady = part.predictor if self.predictor is self.steady else self.steady.take(rows)
        part._set_rows(sample, self.rows.stratum[rows])
        part._split(self.every_cut)
        part._keep(self.kept)
        return part

    def _keep(self, kept: Mask) -> None:
        """A row that is at risk at no event has no say, however far out its covariates lie."""
        offset, pieces = self.predictor.offset, self.pieces.follow_up
        self.offset = self.pieces.of_rows(offset.values) if offset else np.zeros(len(pieces.stop))
        self.kept, self.columns = kept, self.columns_of_pieces(slice(None))[:, kept]
        self.columns[~pieces.is_compared] = 0.0
        self.whitening = whitening_of(self.columns, pieces.case_weight) if kept.any() else np.eye(0)
        self.whitened = self.whitening.T @ self.columns.T

    def _seen_in_risk_sets(self) -> Mask:
        """The columns that vary within risk sets by more than those before them explain."""
        left, before = RiskSums(self.pieces.follow_up, 0 * self.offset).covariance(self.whitened)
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
        return RiskSums(self.pieces.follow_up, self.columns @ beta + self.offset)

    def values(self, betas: Floats) -> Floats:
        found = np.array([self.sums_at(beta).loglik for beta in betas])
        return np.where(np.isfinite(found), found, -np.inf)

    def derivatives(self, beta: Floats) -> Derivatives:
        sums = self.sums_at(beta)
        gradient = self.whitened @ (sums.rows.case_weight * sums.martingale)
        hessian = -sums.covariance(self.whitened).matrix
        return _ExactDerivatives(
            beta, sums.loglik, gradient, hessian, self.whitening, sums.rounding
        )
