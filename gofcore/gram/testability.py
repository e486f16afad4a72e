"""When a fit cannot be tested, or only roughly."""

from collections.abc import Iterator

import numpy as np

from gofcore.core.records import Floats
from gofcore.gram.curves import RowCurves, Score
from gofcore.gram.sweep import plan_sweep
from gofcore.models.contract.fitted_model import FittedModel

# Subjects needed beyond the parameters. A group needs more, as a test with no power would
# still weaken the other groups' tests through Holm's adjustment.
_SPARE_SUBJECTS, _SPARE_IN_GROUP = 1, 4
# Beyond the parameters: the usual rules of thumb for a normal limit, and for a sandwich.
_FEW_EVENTS, _FEW_CLUSTERS = 10, 30
_LARGEST_RISE = 1e100  # its square, summed over any sample, is still a floating-point number
_SPANNED = 1e-7  # what projection leaves of a curve that numerical scores span

OVERFLOW = (
    "Some rows lie so far out in the fitted law's tail that the statistic cannot be "
    "computed. The law does not fit them; check `fixed`, the unit and any extreme values."
)
SATURATED = (
    "No freedom is left to test: with so few distinct times, the fitted parameters "
    "reproduce whatever was observed. Hold a parameter with `fixed`, or use finer data."
)
NO_CHECKS = "This model leaves the law open, and its covariates leave nothing to check."


def too_few_units(fitted: FittedModel) -> str:
    needed = fitted.n_free + (_SPARE_IN_GROUP if fitted.sample.is_group else _SPARE_SUBJECTS)
    if fitted.units.n >= needed:
        return ""
    return (
        f"{fitted.units.n} {fitted.units.word}(s) are too few: a test with {fitted.n_free} fitted "
        f"parameter(s) needs at least {needed}."
    )


def roughness(fitted: FittedModel) -> Iterator[str]:
    events, clusters = fitted.sample.n_events, fitted.sample.n_clusters
    if events < fitted.n_free + _FEW_EVENTS:
        yield f"With only {events} event(s), the p-value is rough and the test has little power."
    if clusters is not None and clusters < fitted.n_free + _FEW_CLUSTERS:
        yield (
            f"With only {clusters} clusters, the p-value is rough and the standard errors tend to "
            "be too small."
        )


def overflows(curves: RowCurves, scores: Floats) -> bool:
    return not (np.isfinite(scores).all() and np.abs(curves.rise).max(initial=0.0) < _LARGEST_RISE)


def is_saturated(curves: RowCurves, case_weight: Floats, basis: Floats, score: Score) -> bool:
    """Whether the likelihood scores span every curve, so that K⊥ is zero."""
    if not curves.variance.any():
        return True
    # So few scores cannot span curves with this many ends, which the first pieces mostly show.
    if len(np.unique(curves.end[:1000])) > 2 * basis.shape[1] + 4:
        return False
    # Two patternless sets of multipliers stand for all.
    waves = np.sin(np.arange(1.0, len(case_weight) + 1)[:, None] * [1.0, 2.0])
    probes = waves * np.sqrt(case_weight)[:, None]
    projected = probes - (case_weight[:, None] * basis) @ (basis.T @ probes)
    sweep = plan_sweep(curves, score.scale, np.empty(0))
    before, after = (np.abs(sweep.values(w[curves.row])).max() for w in (probes, projected))
    return bool(after <= _SPANNED * before)
