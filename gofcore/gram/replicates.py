"""The law's statistic in samples at their own maxima, where projection changes nothing.

Formula: docs/method.md, "Refits".
"""

import numpy as np
from scipy.special import log_expit

from gofcore.core.records import Floats
from gofcore.gram.curves import SCORES, RowCurves, Score
from gofcore.gram.factored import FactoredGram
from gofcore.gram.grid import locate_information, tile
from gofcore.gram.kernels import Kernel
from gofcore.gram.sweep import plan_sweep
from gofcore.gram.weights import UNIFORM, integrate_square
from gofcore.models.contract.axis import log_mass


def _log_span(curves: RowCurves, score: Score) -> float:
    """The probability over which the summed curve can differ from zero."""
    first = curves.start.min()
    return float(log_mass(first, curves.end.max()) if score.centred else log_expit(-first))


def _parts(kernel: Kernel, score: Score, curves: RowCurves, n: int, censored: bool) -> list[float]:
    extra = kernel.weight.knots(curves, score, n) if kernel.weight else np.empty(0)
    if kernel.smooth:
        information = locate_information(curves, np.ones(n), score, censored)
        nodes = information.nodes(kernel.bins)
        sweep = information.sweep.refined(np.concatenate([nodes, extra]), score.scale)
    else:
        sweep = plan_sweep(curves, score.scale, extra)
    left, right = sweep.values(np.ones((len(curves.row), 1)))
    parts = []
    if kernel.weight:
        weights, log_unit = kernel.weight.cells(sweep, curves, score, n)
        if kernel.weight is UNIFORM:
            log_unit -= _log_span(curves, score)
        parts.append(integrate_square(weights, left, right)[0] * np.exp(log_unit))
    if kernel.smooth:
        averages = tile(sweep, nodes, score.scale).average(left, right)[:, 0]
        clock = information.clock(nodes, score.scale)
        parts += [averages @ part.on_bins(clock) @ averages for part in kernel.smooth]
    return parts


def law_statistics(
    gram: FactoredGram, kernel: Kernel, curves: RowCurves, n: int, samples: int, censored: bool
) -> Floats:
    """Parts × samples, in the units of `gram`. Sample k has the rows from k·n on.

    Truncation can confine a sample to a sliver of the axis, whose size changes vastly from one
    fit to the next. So ∫ ds is taken relative to it.
    """
    score, order = SCORES[gram.score], np.argsort(curves.row // n, kind="stable")
    bounds = np.searchsorted(curves.row[order] // n, np.arange(samples + 1))
    row, *pieces = (values[order] for values in vars(curves).values())
    values = np.full((len(kernel.shares), samples), np.nan)
    for at in np.flatnonzero(np.diff(bounds)):
        own = slice(bounds[at], bounds[at + 1])
        one = RowCurves(row[own] - at * n, *(column[own] for column in pieces))
        if one.variance.any() and np.isfinite(one.rise.sum() + np.isnan(one.start + one.end).sum()):
            values[:, at] = _parts(kernel, score, one, n, censored)
    if kernel.weight is UNIFORM:
        values[0] *= np.exp(_log_span(gram.curves, score) - gram.log_unit)
    return values / n
