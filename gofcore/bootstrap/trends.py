"""Where a regression fails: residuals summed along each covariate, against a null band.

Formula: docs/method.md, "Checks".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gofcore.bootstrap.misfit import BAND_DRAWS
from gofcore.core.arithmetic import chunks, symmetric_root
from gofcore.core.limits import LARGE_ROWS
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, array
from gofcore.core.risk_sets import weight_below
from gofcore.core.units import leverage_gain
from gofcore.gram.build import Gram
from gofcore.gram.check_statistics import ABSORBED
from gofcore.models.contract.fitted_model import FittedModel
from gofcore.models.contract.loadings import Loadings, LoadingsOf, orthonormal

_POINTS = 40  # along a covariate; a panel shows no finer detail


class TrendLine(NamedTuple):
    """`value` is the covariate's, or for a factor the index of its level. `band` is the
    half-width that a true model's curve leaves somewhere with probability alpha."""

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


def _up_to(cuts: Floats, values: Floats, case_weight: Floats) -> LoadingsOf:
    """Centred, as the checks' are: an error in all rows alike is no trend."""
    below = weight_below(values, case_weight, np.nextafter(cuts, np.inf)) / case_weight.sum()
    return lambda rows: Loadings([(values[rows] <= cuts[:, None]) - below[:, None]])


def _band_rows(gram: Gram) -> tuple[FittedModel, Floats, Floats | None]:
    """The rows that give the bands, and their basis. If they are only a part, also the residuals
    for the effect of all rows."""
    if gram.binned is None or (whole := gram.provider.distributions) is None:
        return gram.provider, gram.basis, None
    part, pieces = whole.take(gram.binned.rows, gram.binned.gain), chunks(len(whole.case_weight))
    effect = [whole.scores_of(RowEnds.of(whole.sample).take(some), some)[1] for some in pieces]
    return part, orthonormal(part.scores(), part.case_weight), np.concatenate(effect)


@np.errstate(all="ignore")
def locate_trends(gram: Gram, seed: int) -> Trends | None:
    if (fitted := gram.fitted) is None or gram.checks is None:
        return None
    sample, case_weight, (part, basis, effect) = fitted.sample, fitted.case_weight, _band_rows(gram)
    units, residuals = part.units, part.residuals()
    effect = residuals.effect if effect is None else effect
    # To a root mean square of 1, and positive for late events.
    sign = 1 if fitted.effect_delays else -1
    scale = sign / np.sqrt(case_weight @ effect**2 / case_weight.sum())
    gain = leverage_gain(units, basis)
    normals = np.random.default_rng(seed).standard_normal((_POINTS, BAND_DRAWS))
    scaled, pieces, found = case_weight * effect * scale, chunks(len(case_weight), LARGE_ROWS), {}
    for at, (name, values) in enumerate(zip(sample.levels, sample.variables.T, strict=True)):
        cuts = _cuts(values)
        up_to = in_part = _up_to(cuts, values, case_weight)
        if part is not fitted:
            in_part = _up_to(cuts, part.sample.variables[:, at], part.case_weight)
        projected = part.off_nuisance(in_part, residuals, basis)
        by_unit = units.summed(projected.of_rows(slice(None)).T, gain * scale)
        covariance = by_unit.T @ by_unit
        if np.linalg.eigvalsh(covariance)[-1] > ABSORBED * case_weight.sum():
            total = sum(up_to(some).on_effect[0] @ scaled[some] for some in pieces)
            null = symmetric_root(covariance) @ normals[: len(cuts)]
            found[name] = cuts, total, np.abs(null).max(axis=0)
    if not found:
        return None
    points, totals, extremes = zip(*found.values(), strict=True)
    owner = np.repeat(np.arange(len(found)), list(map(len, points)))
    return Trends(
        tuple(found), owner, np.concatenate(points), np.concatenate(totals), np.array(extremes)
    )
