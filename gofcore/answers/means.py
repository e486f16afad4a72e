"""The mean of min(X, limit): an anchor, plus the area under S after it, less that under F before.

The nodes follow one distribution, and serve all distributions near it, so that the mean is smooth
in the parameters. Formula: docs/method.md, "Answers"."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.records import Floats
from gofcore.fitting.parametric.time_distribution import TimeDistribution
from gofcore.models.contract.axis import PROBABILITY

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
# Panels end at these logits on either side of the median, and at some evenly spaced times, which
# a plateau needs. The last ones show how heavy a tail is: a lognormal's looks like a power's long.
_DEPTHS = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 28, 36, 60, 120, 300, 600])
_EVEN_PANELS = 16
_GRADES, _NEGLIGIBLE_WIDTH = 6.0 ** np.arange(1, 4), 1e-6
# Further out, some distributions of counts find their cdf by a sum that never ends.
_DEEPEST_COUNT = 22.0
_MOST_SUMMED = 300  # counts in a panel; over more, Gauss's rule errs by under 0.1% of the spread
_LEAST_POWER = 1 + 1e-6  # a tail like 1/t, as Cauchy's, has no mean whatever the rounding says


def panel_ends(distribution: TimeDistribution, near: Floats) -> Floats:
    """The distribution's distinct finite quantiles, from far out in one tail to far out in the
    other."""
    depths = _DEPTHS[_DEPTHS <= _DEEPEST_COUNT] if distribution.family.support.discrete else _DEPTHS
    start, end = distribution.window(near)
    lower = PROBABILITY.between(start, end, expit(-np.append(0.0, depths)))
    upper = -PROBABILITY.between(-end, -start, expit(-depths))
    times = distribution.inverse(np.hstack([lower, upper]), near)[0]
    return np.unique(times[np.abs(times) < 1e250])


def _graded(edges: Floats) -> Floats:
    """With panels that grow by steps from a narrow one into a wide neighbour, which may hold the
    foot of a narrow component of a mixture."""
    widths, added = np.diff(edges), [edges]
    for side, narrow, wide in ((-1, widths[1:], widths[:-1]), (1, widths[:-1], widths[1:])):
        steps = narrow[:, None] * _GRADES
        is_needed = (steps < wide[:, None] / _GRADES[0]) & (narrow[:, None] > _NEGLIGIBLE_WIDTH)
        added.append((edges[1:-1, None] + side * steps)[is_needed])
    return np.unique(np.concatenate(added))


def _gauss_rule(ends: Floats, anchor: float, width: float) -> tuple[Floats, Floats]:
    """On the scale asinh((t − anchor) / width), where a power tail falls exponentially."""
    edges = _graded(np.arcsinh((ends - anchor) / width))
    middle, half = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    nodes = middle + half * _GAUSS_POINTS
    weights = half * _GAUSS_WEIGHTS * width * np.cosh(nodes)
    return (anchor + width * np.sinh(nodes)).ravel(), weights.ravel()


def _counting_rule(ends: Floats, anchor: float, width: float) -> tuple[Floats, Floats]:
    """The middle of each step of a distribution of counts, where the steps are few."""
    rules = []
    for start, end in itertools.pairwise(ends):
        if end - start > _MOST_SUMMED:
            rules.append(_gauss_rule(np.array([start, end]), anchor, width))
        else:
            edges = np.unique([start, *np.arange(np.ceil(start), end), end])
            rules.append(((edges[1:] + edges[:-1]) / 2, np.diff(edges)))
    nodes, weights = (np.concatenate([[], *(rule[at] for rule in rules)]) for at in (0, 1))
    return nodes, weights


@dataclass(frozen=True)
class MeanRule:
    """`tails` are the two outermost panel ends on each side that is open, the inner one first."""

    distribution: TimeDistribution
    anchor: float
    nodes: Floats
    weights: Floats
    tails: tuple[Floats, ...]

    @classmethod
    def near(cls, distribution: TimeDistribution, limit: float, near: Floats) -> "MeanRule":
        bottom, top = distribution.bounds[0], min(distribution.bounds[1], limit)
        quantiles = panel_ends(distribution, near)
        ends = np.concatenate([quantiles, [bottom, top]]).clip(max=top)
        ends = np.unique(ends[np.isfinite(ends)])
        lower, median = distribution.quantiles(np.array([0.25, 0.5]), near)[0].clip(max=ends[-1])
        width = float(median - lower or np.ptp(ends) / _EVEN_PANELS or 1.0)
        first, last = np.arcsinh((ends[[0, -1]] - median) / width)
        even = np.linspace(first, last, _EVEN_PANELS + 1)
        ends = np.unique([*ends, median, *(median + width * np.sinh(even[1:-1]))])
        rule = _counting_rule if distribution.family.support.discrete else _gauss_rule
        tails = []
        if bottom == -np.inf and (quantiles[:2] < top).all():
            tails.append(quantiles[1::-1])
        if top == np.inf:
            tails.append(quantiles[-2:])
        return cls(distribution, float(median), *rule(ends, median, width), tuple(tails))

    def _beyond(self, tail: Floats, thetas: Floats) -> Floats:
        """The area past the last panel, if the tail goes on as the same power of time."""
        distance = np.abs(tail - self.anchor)
        if len(tail) < 2 or not distance.all():
            return np.zeros(thetas.shape[1])
        side = np.sign(tail[-1] - self.anchor)
        inner, outer = log_expit(-side * self.distribution.logits(tail, thetas)).T
        power = (inner - outer) / np.log(distance[1] / distance[0])
        area = np.where(power > _LEAST_POWER, distance[1] * np.exp(outer) / (power - 1), np.inf)
        return side * np.where(outer > -np.inf, area, 0.0)

    def means(self, thetas: Floats) -> Floats:
        side = np.sign(self.nodes - self.anchor)
        tail_probability = expit(-side * self.distribution.logits(self.nodes, thetas))
        means = self.anchor + np.nan_to_num(tail_probability) @ (side * self.weights)
        return means + sum(self._beyond(tail, thetas) for tail in self.tails)
