"""A subject's curve under a Cox fit, and the errors of what is read from it.

Formula: docs/method.md, "Cox models".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.ties import snapped
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.curves import PLATEAU_TOLERANCE, Steps
from gofcore.models.predictor import require_estimable


@dataclass(frozen=True, eq=False)
class StratumBaseline:
    """The steps of one stratum's cumulative hazard. Times are on the sample's clock.

    `risks` multiply it, as subjects × periods. Without varying() there is one period."""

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

    @cached_property
    def follow_up(self) -> Observations:
        return self.fitted.sample.take(self.fitted.rows.stratum == self.stratum)

    def snapped(self, times: Floats) -> Floats:
        """A time that only arithmetic parts from a step, or from the end, is at it."""
        return snapped(times, np.append(self.times, self.end), self.fitted.sample.shift)

    @property
    def periods(self) -> Ints:
        """Of each step."""
        return self.fitted.pieces.time_period[self.time_indices]

    @cached_property
    def _by_period(self) -> list[tuple[int, int, Floats]]:
        """For each period that has steps: itself, its first step, and the sums of its jumps."""
        periods, firsts = np.unique(self.periods, return_index=True)
        jumps = np.split(self.fitted.sums.hazard[self.time_indices], firsts)[1:]
        return list(zip(periods.tolist(), firsts.tolist(), map(np.cumsum, jumps), strict=True))

    def cumulative_hazards(self, risks: Floats, times: Floats) -> Floats:
        """Subjects × times; NaN beyond the follow-up."""
        times = self.snapped(times)
        steps, found = np.searchsorted(self.times, times, "right"), np.zeros((len(risks), 1))
        for period, first, cumulative in self._by_period:
            so_far = cumulative[(steps - first - 1).clip(0, len(cumulative) - 1)]
            found = found + np.where(steps > first, np.outer(risks[:, period], so_far), 0.0)
        return np.where(times <= self.end, found, np.nan)

    def quantiles(self, risks: Floats, probabilities: Floats) -> Floats:
        """Subjects × probabilities; NaN for a probability that is not reached within the
        follow-up."""
        needed = -np.log1p(-probabilities) * (1 - PLATEAU_TOLERANCE)
        steps = np.zeros((len(risks), len(probabilities)), int)
        for period, _, cumulative in self._by_period:
            risk = risks[:, period, None]
            steps += np.searchsorted(cumulative, np.where(needed > 0, needed / risk, 0.0))
            needed = needed - risk * cumulative[-1]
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
class CoxCurve:
    """In each period, `risk` multiplies the baseline, and a row of `terms` has the subject's
    whitened columns. The curve is given that the time lies in `window`."""

    baseline: StratumBaseline
    risk: Floats
    terms: Floats
    window: tuple[float, float] = (-np.inf, np.inf)

    @property
    def follow_up(self) -> Observations:
        return self.baseline.follow_up

    def given(self, window: tuple[float, float]) -> Self:
        return replace(self, window=tuple(self.baseline.snapped(np.array(window)).tolist()))

    @cached_property
    def _within(self) -> slice:
        return slice(*np.searchsorted(self.baseline.times, self.window, "right"))

    @property
    def times(self) -> Floats:
        return self.baseline.times[self._within]

    @cached_property
    def jumps(self) -> Floats:
        baseline = self.baseline
        return self.risk[baseline.periods] * baseline.fitted.sums.hazard[baseline.time_indices]

    @cached_property
    def _alive(self) -> Floats:
        return np.exp(-np.cumsum(self.jumps[self._within]))

    @property
    def _outliving(self) -> float:
        return float(self._alive[-1]) if self.window[1] < np.inf else 0.0

    @cached_property
    def steps(self) -> Steps:
        survival = (self._alive - self._outliving) / (1 - self._outliving)
        return Steps(self.times, survival, self.baseline.end)

    def error(self, gradient: Floats) -> float:
        from_here_on = np.cumsum((gradient * self._alive)[::-1])[::-1]
        through_window = self._outliving * gradient @ (1 - self.steps.survival)
        by_jump = np.zeros(len(self.jumps))
        by_jump[self._within] = (through_window - from_here_on) / (1 - self._outliving)
        fitted, time_indices = self.baseline.fitted, self.baseline.time_indices
        by_baseline = self.risk[self.baseline.periods] * by_jump
        by_log_risk = np.bincount(self.baseline.periods, by_jump * self.jumps, len(self.risk))
        slope = by_log_risk @ self.terms + self.baseline.slopes @ by_baseline
        through_terms = fitted.inverse_information @ slope
        if not fitted.units.is_dependent:
            own = by_baseline**2 @ fitted.sums.hazard_variance[time_indices]
            return float(np.sqrt(own + slope @ through_terms))
        in_time = np.zeros(fitted.rows.n_event_times)
        in_time[time_indices] = by_baseline
        through_baseline = fitted.pieces.by_row(fitted.sums.hazard_influence(in_time))
        influence = through_baseline + fitted.scores() @ through_terms
        return float(np.linalg.norm(fitted.units.summed(influence)))


def _baseline_of(fitted: FittedCox, values: Floats, columns: Floats) -> StratumBaseline:
    """For new rows with these `values` in strata(), and these of the predictor's `columns`."""
    likelihood, pieces = fitted.likelihood, fitted.pieces.follow_up
    if not len(found := np.flatnonzero((likelihood.strata == values).all(axis=1))):
        raise InputError(
            "There is no prediction at these covariates: no fitted row is in their stratum, and "
            "each stratum has a baseline of its own. Check the values of those in strata()."
        )
    if not likelihood.kept.all():
        own = (pieces.stratum == found[0]) & pieces.is_compared
        for period in np.unique(fitted.pieces.period[own]):
            seen = likelihood.columns_of_pieces(own & (fitted.pieces.period == period))
            new = columns * likelihood.acts[period]
            require_estimable(likelihood.predictor.names, seen, new, likelihood.kept)
    return StratumBaseline(fitted, int(found[0]))


class CoxCurves:
    """A baseline for each stratum, and a few numbers for each subject."""

    unfitted, hazards = (), None

    def __init__(self, fitted: FittedCox) -> None:
        self.fitted = fitted

    def _subjects(self, variables: Floats) -> tuple[list[StratumBaseline], Ints, Floats, Floats]:
        """The baselines, and each subject's place among them, risks (subjects × periods) and
        columns, which `terms` whitens."""
        fitted, likelihood = self.fitted, self.fitted.likelihood
        new = likelihood.predictor.on(variables)
        columns = new.columns[:, likelihood.kept]
        log_ratios = columns @ (likelihood.acts[:, likelihood.kept] * fitted.unconstrained).T
        if new.offset:
            log_ratios += new.offset.values[:, None]
        strata, places = np.unique(likelihood.strata_at(variables), axis=0, return_inverse=True)
        baselines = [
            _baseline_of(fitted, values, new.columns[places == at])
            for at, values in enumerate(strata)
        ]
        origins = fitted.sums.origin[[baseline.stratum for baseline in baselines]]
        risks = np.exp(log_ratios - origins[places, None])
        return baselines, places, risks, columns

    def terms(self, columns: Floats) -> Floats:
        """One subject's columns as periods × whitened columns."""
        likelihood = self.fitted.likelihood
        return (likelihood.acts[:, likelihood.kept] * columns) @ likelihood.whitening

    def read(
        self,
        method: Callable[[StratumBaseline, Floats, Floats], Floats],
        variables: Floats,
        values: Floats,
    ) -> Floats:
        """Subjects × values, by a method that takes a stratum's risks and the values."""
        baselines, places, risks, _ = self._subjects(variables)
        found = np.empty((len(risks), len(values)))
        for place, baseline in enumerate(baselines):
            own = places == place
            found[own] = method(baseline, risks[own], values)
        return found

    def cumulative_hazards(self, variables: Floats, times: Floats) -> Floats:
        return self.read(StratumBaseline.cumulative_hazards, variables, times)

    def quantiles(self, variables: Floats, probabilities: Floats) -> Floats:
        return self.read(StratumBaseline.quantiles, variables, probabilities)

    def of_subjects(self, variables: Floats) -> Iterator[CoxCurve]:
        """One at a time, as a curve holds a number for each event."""
        baselines, *of_each = self._subjects(variables)
        for place, risk, columns in zip(*of_each, strict=True):
            yield CoxCurve(baselines[place], risk, self.terms(columns))
