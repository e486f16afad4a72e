"""The one dispatch on the kind of a fit: parametric, Cox, or predictions from outside."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.families.files import named_files
from gofcore.fitting.cox.baseline import CoxCurves
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.follow_up import why_no_partial_likelihood
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.curves import Curves
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.parametric.smooth_curves import ParametricCurves
from gofcore.fitting.predictions.fitted_predictions import FittedPredictions
from gofcore.models.binding import bind
from gofcore.models.contract.fitted_model import FittedModel
from gofcore.models.model import COX, OPEN_BASELINE, Model

if TYPE_CHECKING:
    from gofcore.fitting.record import FitRecord

_ALWAYS_PROPORTIONAL = ("weibull", "exponential")  # under aft too


class FitKind(NamedTuple):
    """`likelihood` names the one that was maximised, if any. `restore` puts a record back on its
    rows. `partial_likelihood` is that of its terms, if the fit claims proportional hazards."""

    likelihood: str
    has_distribution: bool
    restore: Callable[["FitRecord", Observations], FittedModel]
    partial_likelihood: Callable[["FitRecord"], PartialLikelihood | None]
    curves: Callable[["FitRecord"], Curves]
    why_no_parameters: str = ""


def _restore_parametric(fit: "FitRecord", sample: Observations) -> FittedParametric:
    model = bind(fit.model, sample, old_dialect=fit.old_dialect)
    if fit.covariate_centre is not None and len(fit.covariate_centre) == len(model.centre):
        model = model.centred_at(fit.covariate_centre)
    likelihood = Likelihood(model)
    if files := named_files(fit.family_settings):
        fits = model.size + len(model.coefficient_names) == len(fit.unconstrained)
        value = likelihood.values(fit.unconstrained[None])[0] if fits else np.nan
        if not np.isclose(value * likelihood.weight_unit, fit.loglik or 0.0, 1e-9, 1e-6):
            raise InputError(f"{', '.join(files)} changed since this fit was made. Fit again.")
    return FittedParametric(likelihood, fit.unconstrained)


def _restore_cox(fit: "FitRecord", sample: Observations) -> FittedCox:
    return FittedCox(PartialLikelihood(fit.model, sample), fit.unconstrained)


def _restore_predictions(fit: "FitRecord", sample: Observations) -> FittedPredictions:
    assert fit.predicted is not None
    return FittedPredictions(fit.predicted, sample)


def _as_cox_model(fit: "FitRecord") -> PartialLikelihood | None:
    by_time_ratio = fit.effect == "aft" and "offset(" not in (fit.formula or "")
    is_proportional = fit.effect == "ph" or (by_time_ratio and fit.family in _ALWAYS_PROPORTIONAL)
    if not is_proportional or fit.family == "cure" or fit.ancillary or fit.discrete:
        return None
    if fit.sample is None or fit.old_dialect or why_no_partial_likelihood(fit.sample):
        return None
    return PartialLikelihood(Model(COX, formula=fit.formula), fit.sample)


def _parametric_curves(fit: "FitRecord") -> Curves:
    return ParametricCurves(fit.fitted_parametric)


_PARAMETRIC = FitKind("conditional", True, _restore_parametric, _as_cox_model, _parametric_curves)
_COX = FitKind(
    "partial",
    False,
    _restore_cox,
    lambda fit: fit.fitted_cox.likelihood,
    lambda fit: CoxCurves(fit.fitted_cox),
    OPEN_BASELINE,
)
_PREDICTIONS = FitKind(
    "",
    True,
    _restore_predictions,
    lambda fit: None,
    _parametric_curves,
    "Predictions have laws for their own rows only.",
)


def kind_of(fit: "FitRecord") -> FitKind:
    if fit.predicted is not None:
        return _PREDICTIONS
    return _COX if fit.family == COX else _PARAMETRIC
