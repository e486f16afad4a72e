"""The mean of several subjects' curves under a Cox fit.

Formula: docs/method.md, "Averages and contrasts".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.ties import snapped
from gofcore.fitting.condensing import condensed
from gofcore.fitting.cox.baseline import CoxCurves, StratumBaseline
from gofcore.fitting.curves import Steps

_EXACT_VALUES = 8_000_000  # subjects × event times; beyond that, fewer subjects stand in
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class StratumSubjects:
    """Their `risks` are by period, and their `columns` by coefficient."""

    baseline: StratumBaseline
    weight: Floats
    risks: Floats
    columns: Floats

    def chunks(self, steps: int) -> list[slice]:
        return chunks(len(self.weight), max(_VALUES_AT_ONCE // max(steps, 1), 1))

    @cached_property
    def sums(self) -> tuple[Floats, Floats, Floats]:
        """At each step, the weighted sum of the survivals; of those times the risk in each period;
        and of their derivatives by each coefficient."""
        baseline, acts = self.baseline, self.baseline.acts
        jumps = baseline.fitted.sums.hazard[baseline.time_indices]
        hazards = np.cumsum(jumps * (baseline.periods == np.arange(len(acts))[:, None]), axis=1)
        alive, at_risk = np.zeros(len(jumps)), np.zeros_like(hazards)
        slopes = np.zeros((acts.shape[1], len(jumps)))
        for own in self.chunks(len(jumps)):
            survival = np.exp(-self.risks[own] @ hazards)
            weighted_risks = self.weight[own] * self.risks[own].T
            alive += self.weight[own] @ survival
            at_risk += weighted_risks @ survival
            for risk, acting, hazard in zip(weighted_risks, acts, hazards, strict=True):
                slopes[acting] -= hazard * ((risk * self.columns[own, acting].T) @ survival)
        return alive, at_risk, slopes


def subjects_by_strata(
    fits: Sequence[CoxCurves], variables: Floats, weight: Floats
) -> Iterator[list[StratumSubjects]]:
    """The same subjects under each fit, for each combination of the fits' strata."""
    baselines, places, risks, columns = zip(
        *(each.subjects(variables) for each in fits), strict=True
    )
    position = np.log(np.hstack(risks).clip(1e-300, 1e300))
    features = np.hstack([position, *columns])
    widths = np.cumsum([each.shape[1] for each in (*risks, *columns)])[:-1]
    affordable = _EXACT_VALUES // sum(each.fitted.rows.n_event_times for each in fits)
    combination = np.ravel_multi_index(places, [len(each) for each in baselines])
    order = np.argsort(combination, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(combination[order])) + 1):
        few, weights = condensed(position[own], features[own], weight[own], affordable)
        parts = np.split(few, widths, axis=1)
        yield [
            StratumSubjects(baselines[at][place[own[0]]], weights, np.exp(parts[at]), terms)
            for at, (place, terms) in enumerate(zip(places, parts[len(fits) :], strict=True))
        ]


@dataclass(frozen=True, eq=False)
class MeanCoxCurve:
    """It ends where the first of its strata's follow-up does."""

    strata: Sequence[StratumSubjects]
    window: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, curves: CoxCurves, variables: Floats, weight: Floats) -> Self:
        return cls([own for (own,) in subjects_by_strata([curves], variables, weight)])

    @property
    def baselines(self) -> list[StratumBaseline]:
        return [each.baseline for each in self.strata]

    @property
    def follow_up(self) -> Observations:
        fitted, strata = self.baselines[0].fitted, [each.stratum for each in self.baselines]
        is_own = np.isin(fitted.rows.stratum, strata)
        return fitted.sample if is_own.all() else fitted.sample.take(is_own)

    @cached_property
    def end(self) -> float:
        return min(each.end for each in self.baselines)

    @cached_property
    def _whole(self) -> tuple[Floats, list[Ints], Floats]:
        """The times of all strata, each one's places among them, and the mean survival after any
        number of them."""
        times = np.unique(np.concatenate([each.times for each in self.baselines]))
        places = [np.searchsorted(times, each.times) for each in self.baselines]
        falls = np.zeros(len(times) + 1)
        for own, place in zip(self.strata, places, strict=True):
            alive = np.append(own.weight.sum(), own.sums[0])
            falls[np.append(place, -1)] -= np.diff(alive, append=0.0)
        return times, places, np.cumsum(falls[::-1])[::-1]

    def snapped(self, times: Floats) -> Floats:
        known = np.union1d(self._whole[0], self.end)
        return snapped(times, known, self.baselines[0].fitted.sample.shift)

    def given(self, window: tuple[float, float]) -> Self:
        return replace(self, window=tuple(self.snapped(np.array(window)).tolist()))

    @cached_property
    def _within(self) -> slice:
        return slice(*np.searchsorted(self._whole[0], np.minimum(self.window, self.end), "right"))

    @property
    def times(self) -> Floats:
        return self._whole[0][self._within]

    @property
    def _alive_at_edges(self) -> tuple[float, float]:
        alive = self._whole[2]
        return alive[self._within.start], alive[self._within.stop] if self.window[1] < np.inf else 0

    @cached_property
    def steps(self) -> Steps:
        reaching, outliving = self._alive_at_edges
        survival = (self._whole[2][1:][self._within] - outliving) / (reaching - outliving)
        return Steps(self.times, survival, self.end)

    def spread(self, gradient: Floats) -> Floats:
        (_, places, alive), survival = self._whole, self.steps.survival
        by_alive, baseline = np.zeros(len(alive)), self.baselines[0]
        by_alive[1:][self._within] = gradient
        by_alive[self._within.start] -= gradient @ survival
        if self.window[1] < np.inf:
            by_alive[self._within.stop] -= gradient @ (1 - survival)
        so_far = np.cumsum(by_alive) / np.subtract(*self._alive_at_edges)
        by_jump = np.zeros(baseline.fitted.rows.n_event_times)
        by_coefficient = np.zeros(baseline.fitted.n_free)
        for own, place in zip(self.strata, places, strict=True):
            by_step, (_, at_risk, slopes) = np.diff(so_far[np.append(place, -1)]), own.sums
            from_here_on = np.cumsum((by_step * at_risk)[:, ::-1], axis=1)[:, ::-1]
            in_own_period = from_here_on[own.baseline.periods, np.arange(len(place))]
            by_jump[own.baseline.time_indices] = -in_own_period
            by_coefficient += slopes @ by_step
        return baseline.spread(by_jump, by_coefficient)

    def error(self, gradient: Floats) -> float:
        return float(np.linalg.norm(self.spread(gradient)))
