"""The parametric bootstrap: each check's statistic in samples that are drawn and fitted anew.

Formula: docs/method.md, "Refits".
"""

from collections.abc import Iterator

import numpy as np

from gofcore.bootstrap.redrawing import Redrawer
from gofcore.core.records import Floats, Ints
from gofcore.gram.build import Gram
from gofcore.gram.curves import SCORES
from gofcore.gram.kernels import find_kernel
from gofcore.gram.replicates import law_statistics
from gofcore.models.contract.fitted_model import Refitted

# A block of draws is fitted at once, and is small enough for the cache. Each block has its own
# random stream, so a change of either number changes every p-value.
_BLOCK_ROWS, _MOST_BLOCK_DRAWS = 8192, 100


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
