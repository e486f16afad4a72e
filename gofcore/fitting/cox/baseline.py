"""A subject's curve under a Cox fit, and the errors of what is read from it.

Formula: docs/method.md, "Cox models".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Ints
from gofcore.core.ties import snapped
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.models.predictor import require_estimable

# A curve this close to a probability has reached it: a plateau's quantile is its first time.
PLATEAU_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class StratumBaseline:
    """The steps of one stratum's cumulative hazard. Times are on the sample's clock."""

    fitted: FittedCox
    stratum: int

    @cached_property
    def time_indices(self) -> slice:
        return slice(*np.searchsorted(self.fitted.rows.time_stratum, self.stratum + np.arange(2)))

    @property
    def times(self) -> Floats:
        return self.fitted.rows.event_times[self.time_indices]

    @cached_property
    def end(self) -> float:
        """Of the follow-up, beyond which the model says nothing."""
        rows = self.fitted.rows
        return float(rows.exit[rows.stratum == self.stratum].max())

    def snapped(self, times: Floats) -> Floats:
        """A time that only arithmetic parts from a step, or from the end, is at it."""
        return snapped(times, np.append(self.times, self.end), self.fitted.sample.shift)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.fitted.sums.hazard[self.time_indices])

    def cumulative_hazards(self, risks: Floats, times: Floats) -> Floats:
        """Subjects × times; NaN beyond the follow-up."""
        times = self.snapped(times)
        steps = np.searchsorted(self.times, times, "right")
        found = np.where(steps > 0, np.outer(risks, np.append(0.0, self._cumulative)[steps]), 0.0)
        return np.where(times <= self.end, found, np.nan)

    def quantiles(self, risks: Floats, shares: Floats) -> Floats:
        """Subjects × shares; NaN for a share that is not reached within the follow-up."""
        needed = -np.log1p(-shares) * (1 - PLATEAU_TOLERANCE) / risks[:, None]
        steps = np.searchsorted(self._cumulative, np.where(shares > 0, needed, 0.0))
        return np.append(self.times, np.nan)[steps]

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """The starts and ends of the stretches after time 0 in which no one is at risk."""
        rows = self.fitted.rows
        own = np.flatnonzero(rows.stratum == self.stratum)
        own = own[np.argsort(rows.entry[own])]
        reached = np.append(0.0, np.maximum.accumulate(rows.exit[own])[:-1])
        is_gap = rows.entry[own] > reached
        return reached[is_gap], rows.entry[own][is_gap]

    @cached_property
    def slopes(self) -> Floats:
        """Whitened columns × steps."""
        columns, sums = self.fitted.likelihood.whitened, self.fitted.sums
        slopes = [sums.hazard_slope(column)[self.time_indices] for column in columns]
        return np.reshape(slopes, (len(columns), len(self.times)))


@dataclass(frozen=True, eq=False)
class SubjectCurve:
    """`risk` multiplies the baseline, and `terms` are the subject's whitened columns."""

    baseline: StratumBaseline
    risk: float
    terms: Floats

    @cached_property
    def jumps(self) -> Floats:
        return self.risk * self.baseline.fitted.sums.hazard[self.baseline.time_indices]

    def error(self, by_jump: Floats) -> float:
        """The standard error of a quantity with these derivatives along the jumps."""
        fitted, time_indices = self.baseline.fitted, self.baseline.time_indices
        by_baseline = self.risk * by_jump
        slope = self.terms * (by_jump @ self.jumps) + self.baseline.slopes @ by_baseline
        through_terms = fitted.inverse_information @ slope
        if not fitted.units.is_dependent:
            own = by_baseline**2 @ fitted.sums.hazard_variance[time_indices]
            return float(np.sqrt(own + slope @ through_terms))
        in_time = np.zeros(fitted.rows.n_event_times)
        in_time[time_indices] = by_baseline
        influence = fitted.sums.hazard_influence(in_time) + fitted.scores() @ through_terms
        return float(np.linalg.norm(fitted.units.summed(influence)))


@dataclass(frozen=True, eq=False)
class CoxSubjects:
    """Many subjects' curves, as a baseline for each stratum and a few numbers for each subject."""

    baselines: list[StratumBaseline]
    places: Ints
    risks: Floats
    terms: Floats

    def __iter__(self) -> Iterator[SubjectCurve]:
        """One at a time, as a curve holds a number for each event."""
        for place, risk, terms in zip(self.places, self.risks, self.terms, strict=True):
            yield SubjectCurve(self.baselines[place], risk, terms)

    def read(
        self, method: Callable[[StratumBaseline, Floats, Floats], Floats], values: Floats
    ) -> Floats:
        """Subjects × values, by a method that takes a stratum's risks and the values."""
        found = np.empty((len(self.risks), len(values)))
        for place, baseline in enumerate(self.baselines):
            own = self.places == place
            found[own] = method(baseline, self.risks[own], values)
        return found


def _baseline_of(fitted: FittedCox, values: Floats, columns: Floats) -> StratumBaseline:
    """For new rows with these `values` in strata(), and these of the predictor's `columns`."""
    likelihood, rows = fitted.likelihood, fitted.rows
    if not len(found := np.flatnonzero((likelihood.strata == values).all(axis=1))):
        raise InputError(
            "There is no prediction at these covariates: no fitted row is in their stratum, and "
            "each stratum has a baseline of its own. Check the values of those in strata()."
        )
    if not likelihood.kept.all() and (own := (rows.stratum == found[0]) & rows.is_compared).any():
        predictor = likelihood.predictor
        require_estimable(predictor.names, predictor.columns[own], columns, likelihood.kept)
    return StratumBaseline(fitted, int(found[0]))


def subject_curves(fitted: FittedCox, variables: Floats) -> CoxSubjects:
    """For each row of the sample's variables."""
    likelihood = fitted.likelihood
    new = likelihood.predictor.on(variables)
    columns = new.columns[:, likelihood.kept]
    log_ratios = columns @ fitted.unconstrained + (new.offset.values if new.offset else 0.0)
    strata, places = np.unique(likelihood.strata_at(variables), axis=0, return_inverse=True)
    baselines = [
        _baseline_of(fitted, values, new.columns[places == at]) for at, values in enumerate(strata)
    ]
    origins = fitted.sums.origin[[baseline.stratum for baseline in baselines]]
    risks = np.exp(log_ratios - origins[places])
    return CoxSubjects(baselines, places, risks, columns @ likelihood.whitening)
