"""A few weighted subjects that stand for many, in the mean of a smooth function.

Formula: docs/method.md, "Averages and contrasts".
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from gofcore.core.records import Floats, Ints

_STAND_INS = 128  # times the number of directions in which the subjects differ
_MOST_STAND_INS = 1024
_NEGLIGIBLE = 1e-12  # of the greatest variance, in a direction that is only rounding


def _merged(position: Floats, features: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Those at one position become one, with their mean features."""
    key = position @ np.sqrt(np.pi + np.arange(position.shape[1]))
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    if len(first) == len(key):
        return position, features, weight
    total = np.bincount(kind, weight).astype(float)
    sums = np.reshape([np.bincount(kind, weight * each) for each in features.T], (-1, len(total)))
    return position[first], (sums / total).T, total


def _principal_scores(position: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Subjects × directions, with unit variance; and the directions' variances, which rise."""
    centred = position - position[0]
    centred -= weight @ centred / weight.sum()
    variances, axes = np.linalg.eigh((centred.T * weight) @ centred / weight.sum())
    kept = variances > _NEGLIGIBLE * variances[-1]
    return centred @ (axes[:, kept] / np.sqrt(variances[kept])), variances[kept]


def _cells(position: Floats, weight: Floats, count: int) -> Iterator[tuple[Ints, Floats]]:
    """Each one's subjects and their scores. The cell that would err most is halved again."""
    order = itertools.count()

    def cell(members: Ints) -> tuple[float, int, Ints, Floats]:
        scores, variances = _principal_scores(position[members], weight[members])
        return -weight[members].sum() * variances.sum() ** 2, next(order), members, scores

    cells = [cell(np.arange(len(weight)))]
    while len(cells) < count and cells[0][0] < 0:
        *_, members, scores = heapq.heappop(cells)
        is_above = scores[:, -1] > (scores[:, -1].min() + scores[:, -1].max()) / 2
        heapq.heappush(cells, cell(members[is_above]))
        heapq.heappush(cells, cell(members[~is_above]))
    return ((members, scores) for *_, members, scores in cells)


def condensed(
    position: Floats, features: Floats, weight: Floats, affordable: int
) -> tuple[Floats, Floats]:
    """The features and weights of the stand-ins. They serve for functions that are smooth in
    `position`, which is linear in `features`, and otherwise linear in those.

    They are exact if the subjects have an `affordable` number of positions. Else a cell of similar
    subjects gives way to two in each direction, which keep its means and covariances."""
    position, features, weight = _merged(position, features, weight)
    if len(weight) <= max(affordable, _STAND_INS):
        return features, weight
    rank = len(_principal_scores(position, weight)[1])
    count, found, weights = min(_STAND_INS * rank, _MOST_STAND_INS), [], []
    if len(weight) <= count:
        return features, weight
    for members, scores in _cells(position, weight, max(count // (2 * rank), 1)):
        total = weight[members].sum()
        share, own = weight[members] / total, features[members]
        mean = share @ own
        moves = np.sqrt(scores.shape[1]) * (scores.T * share) @ (own - mean)
        found.append(mean + np.vstack([moves, -moves]) if len(moves) else mean[None])
        weights.append(np.full(len(found[-1]), total / len(found[-1])))
    return np.vstack(found), np.concatenate(weights)
