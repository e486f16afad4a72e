"""The parametric bootstrap: each check's statistic in samples that are drawn and fitted anew.

Formula: docs/method.md, "Refits".
"""

from collections.abc import Iterator

import numpy as np

from gofcore.estimation.likelihood import row_slopes
from gofcore.estimation.refits import Refits, refit
from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.terms import Ends, RowTerms, locate_ends
from gofcore.inference.bootstrap import Progress
from gofcore.inference.redrawing import Redrawer
from gofcore.records import Floats, Ints
from gofcore.statistic.curves import SCORES
from gofcore.statistic.features import tilt_scores
from gofcore.statistic.gram import Gram
from gofcore.statistic.kernels import find_kernel
from gofcore.statistic.replicates import law_statistics

_BLOCK_ROWS = 8192  # part of the stream's definition
_MOST_BLOCK_DRAWS = 100


def _check_statistics(
    gram: Gram, laws: RowLaws, parents: Ints, fits: Refits, times: Ends, at: Ends
) -> Floats:
    """Checks × samples. Scores are measured in each sample's own units, as the data's were."""
    assert gram.checks is not None
    likelihood, samples = laws.likelihood, len(fits.points)
    terms = RowTerms(laws.family, times, likelihood.extent.spread)
    slopes = row_slopes(terms, fits.theta, laws.all_channels[:, [laws.effect_channel or 0]])
    steps = np.array(list(map(likelihood.effect_step, fits.points)))
    effect = slopes.reshape(samples, -1).T * steps / likelihood.effect_step(laws.point)
    tilts = tilt_scores(at).reshape(-1, samples, len(parents)).transpose(0, 2, 1)
    features = gram.row_features.features
    tilts[0] /= np.sqrt(np.mean(tilts[0] ** 2, axis=0)) * features.tilt_units[0]
    return gram.checks.statistics(features.sums(parents, effect, tilts))


def _blocks(gram: Gram, draws: int, seed: int, progress: Progress | None) -> Iterator[Floats]:
    laws, score, kernel = gram.laws, SCORES[gram.score], find_kernel(gram.kernel, gram.bandwidth)
    assert laws is not None and gram.factored is not None
    redrawer = Redrawer(laws)
    parents = redrawer.parents
    width = min(max(_BLOCK_ROWS // len(parents), 1), _MOST_BLOCK_DRAWS)
    for first in range(0, draws, width):
        drawn = redrawer.draw(np.random.default_rng([first, seed]), width).take(
            slice(draws - first)
        )
        fits = refit(laws, parents, drawn)
        if fits.found.any():
            times = Ends(*(values[fits.found].ravel() for values in drawn))
            at = locate_ends(laws.family, times, fits.theta)
            values = law_statistics(
                gram.factored,
                kernel,
                score.curves(times, at),
                len(parents),
                len(fits.points),
                gram.censored,
            )
            if gram.checks:
                values = np.vstack(
                    [values, _check_statistics(gram, laws, parents, fits, times, at)]
                )
            yield values[:, np.isfinite(values).all(axis=0)]
        if progress:
            progress(min(first + width, draws), draws)


def refit_draws(gram: Gram, draws: int, seed: int, progress: Progress | None = None) -> Floats:
    """The kernel's parts and then the checks, × the draws that could be fitted."""
    rows = len(gram.shares) + (len(gram.checks.names) if gram.checks else 0)
    return np.hstack([np.empty((rows, 0)), *_blocks(gram, draws, seed, progress)])
