"""The score test of the entry time within strata that are too small for effects of their own.

Formula: docs/method.md, "Independence of the truncation".
"""

import numpy as np

from gofcore.core.records import Floats
from gofcore.core.units import Units
from gofcore.fitting.cox.follow_up import FollowUp
from gofcore.fitting.cox.running_sums import RiskSums

_RIDGE = 1.0  # a prior deviation of 1 for standardised columns: tames effects on few events
_MOST_STEPS, _SHORT_STEP, _LONGEST_STEP = 20, 1e-6, 2.0


def _fitted_sums(rows: FollowUp, terms: Floats) -> RiskSums:
    """At the maximum of the partial likelihood with a ridge. `terms` are columns × rows."""
    coefficients, ridge = np.zeros(len(terms)), _RIDGE * np.eye(len(terms))
    for _ in range(_MOST_STEPS):
        sums = RiskSums(rows, coefficients @ terms)
        gradient = terms @ (rows.case_weight * sums.martingale) - _RIDGE * coefficients
        step = np.linalg.solve(sums.covariance(terms).matrix + ridge, gradient)
        if (length := np.abs(step).max(initial=0.0)) < _SHORT_STEP:
            break
        coefficients += step * min(1.0, _LONGEST_STEP / length)
    return sums


def stratified_score(
    rows: FollowUp, terms: Floats, ranks: Floats, units: Units
) -> tuple[Floats, Floats]:
    """The score for the limit's `ranks` off the `terms`, both rows × columns, and its variance."""
    count, columns = terms.shape[1], np.vstack([terms.T, ranks.T])
    sums = _fitted_sums(rows, terms.T)
    information = sums.covariance(columns).matrix
    of_terms = information[:count, :count] + _RIDGE * np.eye(count)
    slopes = np.linalg.solve(of_terms, information[:count, count:])
    off_terms = np.vstack([-slopes, np.eye(ranks.shape[1])])
    scores = sums.score_residuals(columns).T @ off_terms
    if not units.is_dependent:
        events = rows.event_weight.sum()
        freedom = events / max(events - count, 1)  # as for a Cox model's checks
        return rows.case_weight @ scores, freedom * off_terms.T @ information @ off_terms
    independent = units.summed(scores)
    return rows.case_weight @ scores, independent.T @ independent
