"""The model's covariance as a weighted sum over what each row might have shown.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats
from gofcore.gram.averages import BinnedCurves
from gofcore.gram.check_statistics import RowFeatures
from gofcore.gram.covariance import project_off
from gofcore.gram.curves import Score
from gofcore.gram.possible_rows import Budget
from gofcore.models.contract.fitted_model import RowDistributions


class ListedCovariance(NamedTuple):
    """Of the bin averages and then the features: their covariance off the scores, and their
    variances before that. `within` is the variance that each bin's average misses."""

    projected: Floats
    before: Floats
    within: Floats


def listed_covariance(
    fitted: RowDistributions,
    score: Score,
    positions: RowEnds,
    nodes: Floats,
    features: RowFeatures | None,
    size: int,
) -> ListedCovariance:
    """From about `size` outcomes, of which rows with rare covariates get the more."""
    importance = (
        1 + fitted.extremeness + (features.design.rarity(fitted.case_weight) if features else 0.0)
    )
    possible = score.possible_rows(fitted, positions, Budget(size, importance))
    possible = possible.take(np.flatnonzero(possible.weight > 0))
    kept = len(nodes) + (len(features.owner) if features else 0)
    joint, within = np.zeros((kept + fitted.n_free,) * 2), np.zeros(len(nodes))
    for some in chunks(len(possible.weight)):
        parents, weight, times, at = possible.take(some)
        curves = score.curves(times, at)
        binned = BinnedCurves(curves, nodes, score.scale)
        scores, effect = fitted.scores_of(times, parents)
        values = [binned.averages(curves.row, np.ones(len(curves.row)), len(parents)).T]
        if features:
            residuals = replace(
                features.residuals, effect=effect, alternatives=fitted.alternatives_at(at)
            )
            values.append(features.loadings(parents).features(residuals))
        stacked = np.vstack([*values, scores.T])
        stacked *= np.sqrt(weight)
        # Outcomes beyond the reach of floating point have next to no weight.
        stacked[:, ~np.isfinite(stacked.sum(axis=0))] = 0.0
        joint += stacked @ stacked.T
        within += binned.within(weight[curves.row])
    projected = project_off(joint, np.eye(len(joint))[:, kept:])
    return ListedCovariance(projected[:kept, :kept], np.diag(joint)[:kept], np.maximum(within, 0.0))
