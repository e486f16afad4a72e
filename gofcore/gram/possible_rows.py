"""What each row might have shown under its fitted distribution, as weighted rows.

Any function of the rows with mean zero has, as its null variance, the weighted sum of its squares
over these. Formula: docs/method.md, "Calibrations".
"""

from typing import NamedTuple

import numpy as np

from gofcore.core.arithmetic import even_lots
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints
from gofcore.models.contract.axis import CUMULATIVE_HAZARD, PROBABILITY, log_probability
from gofcore.models.contract.fitted_model import RowDistributions

_MOST_CELL_OUTCOMES = 60_000  # cells × kinds of row; the covariance costs time for each
_NEVER = np.exp(600.0)  # a time after all others, whose logarithm is still finite


class PossibleRows(NamedTuple):
    """Each is an outcome of the sample's row in `parents`."""

    parents: Ints
    weight: Floats
    times: RowEnds
    positions: RowEnds

    def take(self, rows: Ints | slice) -> "PossibleRows":
        return PossibleRows(
            self.parents[rows], self.weight[rows], self.times.take(rows), self.positions.take(rows)
        )


class Budget(NamedTuple):
    """About `size` outcomes are shared among the rows in proportion to `importance`."""

    size: int
    importance: Floats

    def allot(self, variance: Floats) -> tuple[Ints, Floats, Floats]:
        """Each outcome's row, its place in (0, 1), and its part of that row's variance."""
        expected = variance * self.importance
        expected *= self.size / expected.sum()
        # Rounding the running total gives rows that expect less than one outcome their due.
        n_outcomes = np.diff(np.floor(np.cumsum(expected) + 0.5), prepend=0.0).astype(int)
        chosen = np.flatnonzero(n_outcomes)
        order = np.repeat(np.arange(len(chosen)), n_outcomes[chosen])
        rows, first = chosen[order], (np.cumsum(n_outcomes) - n_outcomes)[chosen][order]
        # Strata, offset differently in each row, and crowded towards the ends, where scores soar.
        stratum = np.arange(len(rows)) - first
        angle = np.pi * (stratum + even_lots(order)) / n_outcomes[rows]
        weight = variance[rows] / n_outcomes[rows] / np.minimum(expected[rows], 1)
        return rows, np.sin(angle / 2) ** 2, weight * np.pi / 2 * np.sin(angle)


def events_while_at_risk(fitted: RowDistributions, at: RowEnds, budget: Budget) -> PossibleRows:
    """An event at its own entry time is the jump of a martingale; its weight is the hazard."""
    gained = np.exp(CUMULATIVE_HAZARD.log_length(at.window_low, at.low))
    rows, fraction, weight = budget.allot(
        fitted.case_weight * np.where(at.low > at.window_low, gained, 0.0)
    )
    position = CUMULATIVE_HAZARD.between(at.window_low[rows], at.low[rows], fraction)
    time, open_end = fitted.times(position, rows), np.full(len(rows), np.inf)
    times = RowEnds(time, time, time, open_end)
    return PossibleRows(rows, weight, times, RowEnds(position, position, position, open_end))


def either_status(fitted: RowDistributions, at: RowEnds, budget: Budget) -> PossibleRows:
    """Both answers at each inspection, or in a long sample at a weighted choice of them."""
    sample, weight = fitted.sample, fitted.case_weight
    chosen = np.arange(len(weight))
    if 2 * len(weight) > budget.size:
        chosen = np.unique(budget.allot(weight)[0])
        expected = weight * budget.importance * budget.size / (weight @ budget.importance)
        weight = weight / np.minimum(expected, 1)
    rows = chosen.repeat(2)
    happened, open_end = np.arange(len(rows)) % 2 == 0, np.full(len(rows), np.inf)

    def both(ends: RowEnds | Observations) -> RowEnds:
        seen = np.where(sample.event, ends.high, ends.low)[rows]
        low, high = np.where(happened, -np.inf, seen), np.where(happened, seen, np.inf)
        return RowEnds(low, high, -open_end, open_end)

    positions = both(at)
    probability = np.exp(log_probability(*positions[:2]))
    return PossibleRows(rows, weight[rows] * probability, both(sample), positions)


def shared_edges(sample: Observations, rows: Ints | slice = slice(None)) -> Floats | None:
    """The edges of one partition of which each of these rows is a cell, if there is one."""
    ends = RowEnds.of(sample).take(rows)
    if (ends.low == ends.high).any():
        return None
    edges = np.concatenate(
        [ends.low[ends.low > ends.window_low], ends.high[ends.high < ends.window_high]]
    )
    # Edges that differ only by rounding are one edge.
    edges, slack = np.unique(edges), 1e-6 * (ends.high - ends.low).min(initial=np.inf)
    slack = min(slack, 1e-12 * np.abs(edges).max(initial=0.0))
    edges = edges[np.diff(edges, prepend=-np.inf) > slack]
    first_inside = np.searchsorted(edges, ends.low + slack, "right")
    return None if (np.searchsorted(edges, ends.high - slack) > first_inside).any() else edges


def _distinct_rows(sample: Observations) -> tuple[Ints, Ints]:
    """A row of each kind that has one window and one distribution, and each row's kind."""
    keys = np.column_stack([sample.window_low, sample.window_high, sample.variables])
    if (keys == keys[0]).all():
        return np.zeros(1, dtype=int), np.zeros(len(keys), dtype=int)
    return np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]


def has_listable_outcomes(sample: Observations) -> bool:
    """Exact times, or few enough cells of one partition. Current status is left to its score."""
    if sample.exact.all():
        return True
    if sample.is_inspected_once or shared_edges(sample, slice(1000)) is None:
        return False
    if (edges := shared_edges(sample)) is None:
        return False
    # Kinds of row are slow to count, and a part of a long sample mostly shows too many.
    parts = [sample.take(slice(None, None, 100)), sample]
    return all(len(edges) * len(_distinct_rows(each)[0]) <= _MOST_CELL_OUTCOMES for each in parts)


def _cells(fitted: RowDistributions) -> PossibleRows:
    """Every cell of the shared partition, for each kind of row, weighted by its expected count."""
    sample, edges = fitted.sample, shared_edges(fitted.sample)
    assert edges is not None
    first, kind = _distinct_rows(sample)
    rows = first.repeat(len(edges) + 1)
    window_low, window_high = sample.window_low[rows], sample.window_high[rows]
    low = np.maximum(np.tile(np.append(-np.inf, edges), len(first)), window_low)
    high = np.minimum(np.tile(np.append(edges, np.inf), len(first)), window_high)
    earliest, latest = fitted.support
    real = (low < high) & (high > earliest) & (low < latest)
    times, rows = RowEnds(low, high, window_low, window_high).take(real), rows[real]
    at = fitted.positions(times, rows)
    probability = np.exp(
        log_probability(at.low, at.high) - log_probability(at.window_low, at.window_high)
    )
    expected = np.bincount(kind, fitted.case_weight)[kind[rows]] * probability
    return PossibleRows(rows, expected, times, at)


def events_in_windows(fitted: RowDistributions, at: RowEnds, budget: Budget) -> PossibleRows:
    if not fitted.sample.exact.all():
        return _cells(fitted)
    rows, fraction, weight = budget.allot(fitted.case_weight)
    windows = at.window_low[rows], at.window_high[rows]
    position = PROBABILITY.between(*windows, fraction)
    time = fitted.times(position, rows)
    low = np.minimum(time, _NEVER)  # where F is defective, never failing is one more outcome
    times = RowEnds(low, time, fitted.sample.window_low[rows], fitted.sample.window_high[rows])
    return PossibleRows(rows, weight, times, RowEnds(position, position, *windows))
