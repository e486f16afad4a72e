"""The parametric bootstrap: each check's statistic in samples that are drawn and fitted anew.

Formula: docs/method.md, "Refits".
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_expit

from gofcore.bootstrap.redrawing import Redrawer
from gofcore.core.records import Floats, Ints
from gofcore.gram.build import Gram
from gofcore.gram.curves import SCORES, RowCurves, Score
from gofcore.gram.factored import FactoredGram
from gofcore.gram.grid import locate_information, tile
from gofcore.gram.kernels import UNIFORM, Kernel, find_kernel, integrate_square
from gofcore.gram.sweep import plan_sweep
from gofcore.models.contract.axis import log_probability
from gofcore.models.contract.fitted_model import Refitted

# A block of draws is fitted at once, and is small enough for the cache. Each block has its own
# random stream, so a change of either number changes every p-value.
_BLOCK_ROWS, _MOST_BLOCK_DRAWS = 8192, 100
# Refits made, and the least `p_any` that is then plain. A sample whose p-value is 0.05 clears a bar
# at some look 2 times in 100, and one at 0.03 does so 2 times in 1,000: the whole cost in power.
LOOKS = ((19, 0.25), (39, 0.2), (79, 0.15), (199, 0.1))
LEAST_PLAIN_P = LOOKS[-1][1]


def _log_span(curves: RowCurves, score: Score) -> float:
    """The probability over which the summed curve can differ from zero."""
    first = curves.start.min()
    return float(log_probability(first, curves.end.max()) if score.centred else log_expit(-first))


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
    """Parts × samples, in the units of `gram`. Sample k has the rows from k·n on, and is at its own
    MLE, where projection changes nothing.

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


def _statistics(gram: Gram, fits: Refitted, parents: Ints) -> Floats:
    """The kernel's parts and then the checks, × samples."""
    assert gram.factored is not None
    kernel = find_kernel(gram.kernel, gram.bandwidth)
    curves = SCORES[gram.score].curves(fits.times, fits.positions)
    law = law_statistics(gram.factored, kernel, curves, len(parents), fits.samples, gram.censored)
    if gram.checks is None or fits.residuals is None:
        return law
    sums = gram.row_features.loadings(parents).sums(fits.residuals)
    return np.vstack([law, gram.checks.statistics(sums)])


def refit_blocks(gram: Gram, draws: int, seed: int) -> Iterator[tuple[int, Floats]]:
    """For each block, the draws made so far; and the kernel's parts and then the checks, × those
    of its draws that could be fitted."""
    fitted = gram.provider.distributions
    assert fitted is not None
    redrawer = Redrawer(fitted)
    parents = redrawer.parents
    width = min(max(_BLOCK_ROWS // len(parents), 1), _MOST_BLOCK_DRAWS)
    nothing = np.empty((len(gram.shares) + (len(gram.checks.names) if gram.checks else 0), 0))
    for first in range(0, draws, width):
        block = redrawer.draw(np.random.default_rng([first, seed]), width)
        drawn = block.take(slice(draws - first))
        fits = fitted.refitted(drawn, parents, with_residuals=gram.checks is not None)
        values = _statistics(gram, fits, parents) if fits else nothing
        yield min(first + width, draws), values[:, np.isfinite(values).all(axis=0)]


def bar_after(before: int, now: int) -> float | None:
    """The bar of the last look that a block of refits has passed, if any.

    At each look the p-value so far is exact, and the bar that it must clear only falls. So a final
    p-value at or below any level was at or below that level at one fixed look, and the test keeps
    its level. No p-value under the last bar comes from fewer than all draws.
    """
    return min((bar for refits, bar in LOOKS if before < refits <= now), default=None)
