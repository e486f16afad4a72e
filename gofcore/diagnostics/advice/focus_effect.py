"""Whether a model gives the effect of the focus, and in what form."""

import numpy as np

from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.advice_record import FocusEffect
from gofcore.diagnostics.advice.candidates import has_few_values
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.fitting.joint_tests import is_by_period
from gofcore.fitting.record import FitRecord
from gofcore.models.coefficients import Coefficient
from gofcore.models.formula.term_lists import values_of


def _coefficients(fit: FitRecord, focus: str) -> list[Coefficient]:
    return [each for each in fit.coefficient_terms if focus in each.covariates]


def _contrasts(fit: FitRecord, focus: str) -> int:
    """The fewest coefficients that give its whole effect in the fit's rows."""
    assert fit.sample is not None
    others = len(values_of(focus, fit.sample)) - 1
    return others if fit.sample.levels[focus] else min(others, 1)


def lacks_effect(fit: FitRecord, focus: str | None) -> bool:
    return focus is not None and not _coefficients(fit, focus) and _contrasts(fit, focus) > 0


def loses_effect(fit: FitRecord, before: FitRecord, focus: str | None) -> bool:
    """Of any level that had one `before`."""
    if focus is None:
        return False
    needed = min(len(_coefficients(before, focus)), _contrasts(fit, focus))
    return len(_coefficients(fit, focus)) < needed


def decides_focus(column: str, focus: str | None, sample: Observations) -> bool:
    """Whether each of its levels has one value of the focus, as when whole centres got a treatment.
    Terms or strata for those levels would absorb the effect."""
    if column == focus or focus is None:
        return False
    if not (sample.levels[column] or has_few_values(column, sample)):
        return False
    names = list(sample.levels)
    pairs = np.unique(sample.variables[:, [names.index(column), names.index(focus)]], axis=0)
    return len(pairs) == len(values_of(column, sample)) and bool(np.ptp(pairs[:, 1]))


def focus_effect(focus: str, rejected: FitRecord, advised: FitRecord) -> FocusEffect:
    own = _coefficients(advised, focus)
    partners = [name for each in own for name in each.covariates if name != focus]
    curves = [] if advised.why_not_restored else curved_effects(advised)
    return FocusEffect(
        focus,
        was_missing=lacks_effect(rejected, focus),
        is_missing=lacks_effect(advised, focus),
        is_by_period=any(map(is_by_period, own)),
        is_on_shape=any(each.parameter for each in own),
        is_among_uncured=advised.family == "cure",
        is_curved=any(each.covariate == focus for each in curves),
        depends_on=tuple(dict.fromkeys(partners)),
        ratio_name=advised.ratio_name,
        old_ratio_name=rejected.ratio_name,
    )
