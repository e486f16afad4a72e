"""Where a regression fails: residuals summed along each covariate, against a null band.

Formula: docs/method.md, "Checks".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gofcore.inference.bootstrap import multiplier_gain
from gofcore.records import Floats, Ints, array
from gofcore.statistic.gram import Gram

_POINTS, _BAND_DRAWS = 40, 1000
_ABSORBED = 1e-9


class Trend(NamedTuple):
    """`value` is the covariate's, or for a factor the index of its level. `band` is the
    half-width that a true model's curve leaves somewhere with chance alpha."""

    value: Floats
    total: Floats
    band: float


@dataclass(frozen=True, eq=False)
class Trends:
    """A residual is positive where the event came later than the model expects. Covariates whose
    residuals the fit forces to zero are left out."""

    names: tuple[str, ...]
    owner: Ints = array("index of the point's covariate in names", "trend_point")
    value: Floats = array("value of the covariate, or index of its level", "trend_point")
    total: Floats = array("standardised residuals, summed up to this value", "trend_point")
    null_extremes: Floats = array("largest |total| in a null draw", "trend", "trend_draw")

    def along(self, name: str, alpha: float) -> Trend:
        at = self.names.index(name)
        band = float(np.quantile(self.null_extremes[at], 1 - alpha))
        return Trend(self.value[self.owner == at], self.total[self.owner == at], band)


@np.errstate(all="ignore")
def locate_trends(gram: Gram, seed: int) -> Trends | None:
    laws, factored = gram.laws, gram.factored
    if laws is None or factored is None or gram.checks is None:
        return None
    sample, mass, basis = laws.sample, laws.mass, factored.basis
    residual = laws.effect_scores * (1 if laws.likelihood.model.effect == "aft" else -1)
    residual /= np.sqrt(mass @ residual**2 / mass.sum())
    # Adds up the rows of each independent unit, each scaled as its multiplier is.
    rows = np.arange(len(mass))
    gain = multiplier_gain(factored, leverage=True)
    units = csr_array(
        (gain * np.sqrt(sample.count), (rows, rows))
        if factored.cluster is None
        else (gain, (factored.cluster, rows))
    )
    normals = np.random.default_rng(seed).standard_normal((_POINTS, _BAND_DRAWS))
    found = {}
    for name, values in zip(sample.levels, sample.variables.T, strict=True):
        cuts = np.unique(values)
        if len(cuts) > _POINTS:
            cuts = np.unique(np.quantile(values, np.linspace(0, 1, _POINTS), method="inverted_cdf"))
        below = (values[:, None] <= cuts) * residual[:, None]
        summed = units @ (below - basis @ ((basis.T * mass) @ below))
        variances, axes = np.linalg.eigh(summed.T @ summed)
        if variances[-1] > _ABSORBED * mass.sum():
            root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
            found[name] = cuts, mass @ below, np.abs(root @ normals[: len(cuts)]).max(axis=0)
    if not found:
        return None
    points, totals, extremes = zip(*found.values(), strict=True)
    owner = np.repeat(np.arange(len(found)), list(map(len, points)))
    return Trends(
        tuple(found), owner, np.concatenate(points), np.concatenate(totals), np.array(extremes)
    )
