"""Sums over the risk sets, and over each row's time at risk, with no matrix of rows by events.

Formula: docs/method.md, "Cox models".
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.records import Floats, Ints
from gofcore.fitting.cox.follow_up import FollowUp
from gofcore.models.contract.loadings import FeatureCovariance

# A running sum that adds and takes away loses the small terms beside the large. So terms are
# summed apart in bands of this width in their logs, within which five digits at most are lost.
_BAND = 12.0
_CACHED_ROWS = 1024  # a few hundred features of so many rows stay in the cache


def _bands(sizes: Floats) -> Ints:
    logs = np.log(sizes)
    depth = np.where(np.isfinite(logs), np.max(logs, where=logs < np.inf, initial=-750) - logs, 0)
    band = (depth / _BAND).astype(int)
    return (np.cumsum(np.bincount(band) > 0) - 1)[band]


class RiskSums:
    """The risk sets under given log hazard ratios. A row's `risk` is against the mean log ratio of
    its stratum, `origin`, and `hazard` has the baseline's jump at each event time."""

    def __init__(self, rows: FollowUp, log_ratio: Floats) -> None:
        self.rows, case_weight = rows, rows.case_weight * rows.is_compared
        stratum_weight = np.maximum(np.bincount(rows.stratum, case_weight), 1e-300)
        self.origin = np.bincount(rows.stratum, case_weight * log_ratio) / stratum_weight
        log_ratio = np.where(rows.is_compared, log_ratio - self.origin[rows.stratum], -np.inf)
        self.risk = np.exp(log_ratio)
        self._weight, self._events = case_weight * self.risk, np.flatnonzero(rows.event)

        band, width = _bands(self._weight), rows.n_event_times + 1
        self._shape = band.max() + 1, width
        self._starts, self._stops = band * width + rows.start, band * width + rows.stop
        self._enters_late = rows.start.any()
        self._occupied = self._running(np.ones(len(band))) > 0
        self.total = self._over_risk_sets(self._weight)

        time_index, gone, step_weight = rows.steps
        self._has_ties, self._no_ties = gone.any(), np.zeros(rows.n_event_times)
        left = 1 - gone * (self._over_events(self._weight) / self.total)[time_index]
        own = rows.case_weight[self._events] * log_ratio[self._events]
        logs = step_weight * (np.log(self.total)[time_index] + np.log(left))
        self.loglik = float(own.sum() - logs.sum())
        self.rounding = 1e-15 * float(np.abs(own).sum() + np.abs(logs).sum() + step_weight.sum())
        # By event time, the sums over its steps of weight · gone^k / left, and of that / left.
        self._first: list[Any] = [
            np.bincount(time_index, step_weight * gone**k / left) for k in range(2)
        ]
        self._second = [np.bincount(time_index, step_weight * gone**k / left**2) for k in range(3)]
        self.hazard = self._first[0] / self.total

    def _running(self, values: Floats) -> Floats:
        size = self._shape[0] * self._shape[1]
        changes = np.bincount(self._stops, values, size)
        if self._enters_late:
            changes -= np.bincount(self._starts, values, size)
        return np.cumsum(changes.reshape(self._shape)[:, :0:-1], axis=1)[:, ::-1]

    def _over_risk_sets(self, values: Floats) -> Floats:
        by_band = self._running(values)
        return by_band[0] if len(by_band) == 1 else (by_band * self._occupied).sum(axis=0)

    def _over_events(self, values: Floats) -> Floats:
        return np.bincount(self.rows.stop[self._events] - 1, values[self._events]).astype(float)

    def _means(self, loading: Floats) -> tuple[Floats, Floats]:
        """By event time, the risk set's mean, and the part of it that is the tied events'."""
        weighted = loading * self._weight
        tied = self._over_events(weighted) / self.total if self._has_ties else self._no_ties
        return self._over_risk_sets(weighted) / self.total, tied

    @cached_property
    def _times_by_band(self) -> Floats:
        band = _bands(self.total)
        return (band == np.arange(band.max() + 1)[:, None]) / self.total

    def _accrued(self, by_time: Floats, spared: Floats) -> Floats:
        """Each row's fraction of the risk set times `by_time`, summed over its time at risk. A tied
        event is `spared` some of its last event time."""
        rows, found = self.rows, np.zeros(len(self.risk))
        for per_risk in self._times_by_band:
            running = np.append(0.0, np.cumsum(by_time * per_risk))
            found += running[rows.stop] - (running[rows.start] if self._enters_late else 0.0)
        if self._has_ties:
            found -= rows.at_event(spared / self.total)
        return found * self.risk

    def expected(self, in_time: Floats | float = 1.0) -> Floats:
        """A subject's expected events, each counted by the value `in_time` of its event time."""
        return self._accrued(in_time * self._first[0], in_time * self._first[1])

    def residual(self, in_time: Floats) -> Floats:
        """Observed less `expected`."""
        return self.rows.at_event(in_time) - self.expected(in_time)

    @cached_property
    def martingale(self) -> Floats:
        return self.rows.event - self.expected()

    def centring(self, loading: Floats, in_time: Floats) -> Floats:
        """Functions of time × rows: what the loading times a `residual` loses, when the loading is
        centred within each risk set."""
        mean, tied = self._means(loading)
        first, second = self._first, self._second
        at_events = (first[0] * mean - first[1] * tied) / self.rows.event_weight
        accruing, spared = (second[k] * mean - second[k + 1] * tied for k in range(2))
        found = np.empty((len(in_time), len(loading)))
        for out, each in zip(found, in_time, strict=True):
            expected = self._accrued(each * accruing, each * spared)
            out[:] = self.rows.at_event(each * at_events) - expected
        return found

    def score_residuals(self, loadings: Floats) -> Floats:
        """Loadings × rows."""
        always, found = np.ones((1, self.rows.n_event_times)), loadings * self.martingale
        for out, loading in zip(found, loadings, strict=True):
            out -= self.centring(loading, always)[0]
        return found

    @property
    def hazard_variance(self) -> Floats:
        """Of each jump of the baseline, were the coefficients known."""
        return self._second[0] / self.total / self.total

    def hazard_slope(self, loading: Floats) -> Floats:
        """The derivative of each jump along the loading's coefficient, at a loading of 0."""
        mean, tied = self._means(loading)
        return (self._second[1] * tied - self._second[0] * mean) / self.total

    def hazard_influence(self, in_time: Floats) -> Floats:
        """Each subject's on the sum of the jumps times `in_time`, were the coefficients known."""
        own = self.rows.at_event(in_time * self.hazard / self.rows.event_weight)
        return own - self._accrued(*(in_time * each / self.total for each in self._second[:2]))

    def _squared_means(self, steady: Sequence[Floats], moving: Floats, waves: Floats) -> Floats:
        """Summed over Efron's steps, the mean's square is that of a middle step, and a spread."""
        second, loadings = self._second, [*steady, *moving]
        middle_gone, root = second[1] / second[0], np.sqrt(second[0])
        ties = np.flatnonzero(middle_gone)
        spread = np.sqrt(np.maximum(second[2] - second[1] * middle_gone, 0.0))[ties]
        middles, spreads = (np.empty((len(loadings), len(each))) for each in (root, ties))
        for at, loading in enumerate(loadings):
            mean, tied = self._means(loading)
            mean[ties] -= middle_gone[ties] * tied[ties]
            middles[at], spreads[at] = root * mean, spread * tied[ties]
        size = len(steady) + len(moving) * len(waves)
        products = np.zeros((size, size))
        for means, in_time in ((middles, waves), (spreads, waves[:, ties])):
            for time_indices in chunks(means.shape[1], _CACHED_ROWS):
                still, changing = np.split(means[:, time_indices], [len(steady)])
                features = np.vstack([still, *(changing[:, None] * in_time[:, time_indices])])
                products += features @ features.T
        return products

    def _mean_squares(self, steady: Sequence[Floats], moving: Floats, waves: Floats) -> Floats:
        case_weight, fixed, count = self.rows.case_weight, len(steady), len(waves)
        root = np.sqrt(case_weight * np.maximum(self.rows.event - self.martingale, 0.0))
        # Each row's expected events, counted by each wave, and by each product of two.
        (first, second), (j, k) = np.triu_indices(len(moving)), np.triu_indices(count)
        in_time = [*waves, *(waves[j] * waves[k])]
        expected = np.reshape(
            [case_weight * self.expected(each) for each in in_time], (-1, len(case_weight))
        )
        products = np.zeros((fixed + len(moving) * count,) * 2)
        by_pair = np.zeros((len(first), len(j)))
        for rows in chunks(len(case_weight), _CACHED_ROWS):
            size, own = len(root[rows]), moving[:, rows]
            still = np.reshape([loading[rows] for loading in steady], (fixed, size))
            changing = (own[:, None] * expected[:count, rows]).reshape(-1, size)
            products[fixed:, :fixed] += changing @ still.T
            by_pair += (own[first] * own[second]) @ expected[count:, rows].T
            still *= root[rows]
            products[:fixed, :fixed] += still @ still.T
        products[:fixed, fixed:] = products[fixed:, :fixed].T
        for (a, b), (c, d) in itertools.product(
            [(first, second), (second, first)], [(j, k), (k, j)]
        ):
            products[fixed + a[:, None] * count + c, fixed + b[:, None] * count + d] = by_pair
        return products

    def covariance(
        self, steady: Iterable[Floats], moving: Floats | None = None, waves: Floats | None = None
    ) -> FeatureCovariance:
        """The sum over the events of the risk set's covariance: of the `steady` loadings, and then
        of each `moving` one times each of the `waves` in time."""
        steady = list(steady)
        if moving is None or waves is None:
            moving, waves = np.empty((0, len(self.risk))), np.empty((0, self.rows.n_event_times))
        squares = self._mean_squares(steady, moving, waves)
        means = self._squared_means(steady, moving, waves)
        return FeatureCovariance(squares - means, np.diag(squares))
