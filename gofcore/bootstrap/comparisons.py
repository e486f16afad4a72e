"""Statistics against their null distribution, one at a time or by the smallest of several p-values.

Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from gofcore.bootstrap.null_distribution import WeightedChiSquare
from gofcore.core.records import Floats, Ints

_TIE = 1 - 1e-9  # a draw that equals the statistic but for rounding counts as reaching it
_TRUSTED_JOINT_DRAWS = 25  # a probability that rests on fewer draws is off by over a fifth
_TRUSTED_DRAWS = 4  # the top ranks, which are too coarse to compare between checks


@dataclass(frozen=True)
class Comparison:
    """`p_among` gives the p-value of the least of some parts' alone, from the same draws."""

    statistic: float
    p_value: float
    null_draws: Floats
    part_p_values: tuple[float, ...] = ()
    p_among: Callable[[Ints], float] | None = None


def _ranked(values: Floats) -> Floats:
    """Each column's p-value per part among all columns."""
    p_values = np.empty_like(values)
    for part, row in zip(p_values, values, strict=True):
        order = np.argsort(row)
        part[order] = (len(row) - np.searchsorted(row[order], row[order] * _TIE)) / len(row)
    return p_values


def against_draws(observed: Floats, draws: Floats, shares: Floats) -> Comparison:
    total = draws.shape[1] + 1
    if len(shares) == 1:
        reached = np.count_nonzero(draws >= observed[0] * _TIE)
        return Comparison(float(observed[0]), (1 + reached) / total, draws[0])
    # Ranking the data among the draws keeps all of them exchangeable.
    p_values = _ranked(np.column_stack([observed, draws]))
    smallest = (p_values / shares[:, None]).min(axis=0)
    reached = np.count_nonzero(smallest * _TIE <= smallest[0])
    return Comparison(
        float(smallest[0]), reached / total, smallest[1:], tuple(p_values[:, 0].tolist())
    )


def _over_all(
    least: Callable[[Ints | slice, Floats], Comparison], p_values: Floats, shares: Floats
) -> Comparison:
    """`least` calibrates the least p-value of some parts, each divided by its alpha share."""

    def p_among(parts: Ints) -> float:
        if len(parts) == 1:
            return float(p_values[parts[0]])
        return least(parts, np.full(len(parts), 1 / len(parts))).p_value

    overall = least(slice(None), shares)
    return replace(overall, part_p_values=tuple(p_values.tolist()), p_among=p_among)


def any_against_draws(observed: Floats, draws: Floats, shares: Floats) -> tuple[Comparison, Floats]:
    """As `against_draws`, for more parts than ranks can tell apart: each has a draw that ranks
    first. So the top ranks are graded by how far out they lie. Also gives the data's grades."""
    values = np.column_stack([observed, draws])
    # The cube root of a weighted χ² is close to normal, which gives each value a log tail.
    p_values, roots = _ranked(values), np.cbrt(values)
    spread = np.maximum(roots.std(axis=1, keepdims=True), 1e-300)
    tail = log_ndtr((roots.mean(axis=1, keepdims=True) - roots) / spread)
    # Beyond the first trusted rank, carry its p-value on by the ratio of those tails.
    rank = min(_TRUSTED_DRAWS, values.shape[1] - 1)
    anchor = np.partition(tail, rank, axis=1)[:, rank, None]
    graded = np.where(
        tail < anchor, np.log((rank + 1) / values.shape[1]) + tail - anchor, np.log(p_values)
    )

    def least(parts: Ints | slice, shares: Floats) -> Comparison:
        smallest = (graded[parts] - np.log(shares)[:, None]).min(axis=0)
        p_value = max(np.mean(smallest <= smallest[0] + 1e-9), p_values[parts, 0].min())
        return Comparison(float(smallest[0]), float(p_value), smallest[1:])

    return _over_all(least, p_values[:, 0], shares), graded[:, 0]


def against_distributions(
    observed: Floats, distributions: Sequence[WeightedChiSquare], joint: Floats, shares: Floats
) -> Comparison:
    """Each part has its exact p-value; the draws `joint` show how the parts move together."""
    p_values = np.array([part.sf(at) for part, at in zip(distributions, observed, strict=True)])
    ranks = _ranked(joint)

    def least(parts: Ints | slice, shares: Floats) -> Comparison:
        statistic = float(np.min(p_values[parts] / shares))
        null = np.sort((ranks[parts] / shares[:, None]).min(axis=0))
        trusted = min(max(_TRUSTED_JOINT_DRAWS, 4 * len(shares)), len(null) - 1)
        reached = np.searchsorted(null * _TIE, max(statistic, null[trusted]), side="right")
        # The truth lies between the likeliest part's probability and Bonferroni's bound, and the
        # bound takes over where too few draws lie.
        p_value = np.clip(reached / len(null), statistic * shares.max(), min(statistic, 1.0))
        return Comparison(statistic, float(p_value), null)

    return _over_all(least, p_values, shares)
