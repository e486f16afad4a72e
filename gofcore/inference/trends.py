"""Where a regression fails: residuals summed along each covariate, against a null band.

Formula: docs/method.md, "Checks".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gofcore.arithmetic import symmetric_root
from gofcore.contract.loadings import Loadings, LoadingsOf
from gofcore.inference.misfit import BAND_DRAWS
from gofcore.inference.multiplier_bootstrap import leverage_gain
from gofcore.records import Floats, Ints, array
from gofcore.risk_sets import mass_below
from gofcore.statistic.check_statistics import ABSORBED
from gofcore.statistic.gram import Gram

_POINTS = 40  # along a covariate; a panel shows no finer detail


class TrendLine(NamedTuple):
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

    def along(self, name: str, alpha: float) -> TrendLine:
        at = self.names.index(name)
        band = float(np.quantile(self.null_extremes[at], 1 - alpha))
        return TrendLine(self.value[self.owner == at], self.total[self.owner == at], band)


def _cuts(values: Floats) -> Floats:
    cuts = np.unique(values)
    if len(cuts) <= _POINTS:
        return cuts
    return np.unique(np.quantile(values, np.linspace(0, 1, _POINTS), method="inverted_cdf"))


def _up_to(cuts: Floats, values: Floats, mass: Floats) -> LoadingsOf:
    """Centred, as the checks' are: an error in all rows alike is the law's, and no trend."""
    shares = mass_below(values, mass, np.nextafter(cuts, np.inf))[:, None] / mass.sum()
    return lambda rows: Loadings([(values[rows] <= cuts[:, None]) - shares])


@np.errstate(all="ignore")
def locate_trends(gram: Gram, seed: int) -> Trends | None:
    if (laws := gram.laws) is None or gram.checks is None:
        return None
    sample, mass, units, residuals = laws.sample, laws.mass, laws.units, laws.residuals()
    # To a root mean square of 1, and positive for late events.
    scale = (1 if laws.effect_delays else -1) / np.sqrt(mass @ residuals.effect**2 / mass.sum())
    gain = leverage_gain(units, gram.basis)
    normals = np.random.default_rng(seed).standard_normal((_POINTS, BAND_DRAWS))
    found = {}
    for name, values in zip(sample.levels, sample.variables.T, strict=True):
        cuts = _cuts(values)
        up_to = _up_to(cuts, values, mass)
        projected = laws.off_nuisance(up_to, residuals, gram.basis)
        by_unit = units.summed(projected.of_rows(slice(None)).T, gain * scale)
        covariance = by_unit.T @ by_unit
        if np.linalg.eigvalsh(covariance)[-1] > ABSORBED * mass.sum():
            total = up_to(slice(None)).on_effect[0] @ (mass * residuals.effect * scale)
            null = symmetric_root(covariance) @ normals[: len(cuts)]
            found[name] = cuts, total, np.abs(null).max(axis=0)
    if not found:
        return None
    points, totals, extremes = zip(*found.values(), strict=True)
    owner = np.repeat(np.arange(len(found)), list(map(len, points)))
    return Trends(
        tuple(found), owner, np.concatenate(points), np.concatenate(totals), np.array(extremes)
    )
