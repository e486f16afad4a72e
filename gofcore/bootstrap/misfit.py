"""Where a model fails: observed minus expected events over time, against a null band.

Formula: docs/method.md, "Statistic".
"""

from dataclasses import dataclass

import numpy as np

from gofcore.bootstrap.multiplier_bootstrap import curve_draws
from gofcore.bootstrap.multipliers import stream_for
from gofcore.bootstrap.null_distribution import NullDistribution
from gofcore.core.records import Floats, array
from gofcore.gram.binned import BinnedGram
from gofcore.gram.build import Gram
from gofcore.gram.curves import SCORES
from gofcore.gram.factored import FactoredGram
from gofcore.models.contract.fitted_model import Fitted

BAND_DRAWS = 1000  # puts a 95% band's coverage within about 0.01
# The band follows the model's null spread, but never below this fraction of its widest: in the
# thin ends single events are far from Gaussian.
_LEAST_SPREAD = 0.5


@dataclass(frozen=True, eq=False)
class Misfit:
    """Times are the sample's, after any shift; in a regression, at the covariates' centre."""

    time: Floats = array("time at the middle of the bin", "point")
    excess: Floats = array("observed minus expected events up to this time", "point")
    spread: Floats = array("shape of the null band", "point")
    null_extremes: Floats = array("largest |excess| / spread in a null draw", "band_draw")

    def band(self, alpha: float) -> Floats:
        """Half-width of the band that a true model leaves somewhere with probability alpha."""
        return self.spread * np.quantile(self.null_extremes, 1 - alpha)


def _own_curves(forms: FactoredGram | BinnedGram, seed: int, threads: int) -> Floats:
    """Null curves under leverage-adjusted multipliers: bins × draws."""
    if isinstance(forms, BinnedGram):
        return NullDistribution(forms, forms.adjusted or forms.plain).curves()
    return curve_draws(forms, stream_for(forms.units, "mammen", seed), BAND_DRAWS, threads)


@np.errstate(all="ignore")
def locate_misfit(gram: Gram, fit: Fitted, seed: int, threads: int = 1) -> Misfit | None:
    if (forms := gram.forms) is None:
        return None
    if isinstance(forms, BinnedGram):
        excess = forms.excess
    else:
        excess = forms.bins.average(*forms.summed_curves(forms.count[:, None]))[:, 0]
    if gram.model is not None and gram.model.resolved:
        null = NullDistribution(forms, gram.model).curves()
        deviation = np.sqrt(np.mean(null**2, axis=1))
        spread = np.maximum(deviation, _LEAST_SPREAD * deviation.max())
    else:
        # A shape estimated from the residuals would be too narrow just where they are large.
        null, spread = _own_curves(forms, seed, threads), np.ones(len(excess))
    nodes, scale = forms.nodes, SCORES[gram.score].scale
    middles = np.append(scale.between(nodes[:-1], nodes[1:], np.array(0.5)), nodes[-1])
    shown = np.isfinite(middles)
    extremes = np.abs(null[shown] / spread[shown, None]).max(axis=0)
    # The curve sets out from zero at the first node.
    fitted = (gram.fitted or fit.fitted).distributions
    assert fitted is not None
    time = fitted.times(np.append(nodes[0], middles))
    excess, spread = np.append(0.0, excess), np.append(spread[0], spread)
    shown = np.isfinite(time) & np.append(True, shown)
    return Misfit(time[shown], excess[shown], spread[shown], extremes) if shown.any() else None
