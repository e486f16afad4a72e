"""Each group's fit, from anything that stands for a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations, groups_of
from gofcore.core.progress import working_on
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.fitting.record import FitRecord
from gofcore.models.from_lifelines import is_from_lifelines, restate
from gofcore.models.model import Model, as_model
from gofcore.models.own_sample import require_listed, with_covariates

_SAME_FIT = 0.005  # of a log-likelihood: other packages stop this short of the maximum
_NOT_ROBUST = (
    "The standard errors are the model's, and those of lifelines were robust. For these, give the "
    "sample a `cluster` that numbers its subjects."
)


def sample_for(sample: Observations, model: Any) -> Observations:
    """The rows and covariates of anything that stands for a model."""
    first = next(iter(model.values()), None) if isinstance(model, Mapping) else model
    if isinstance(first, FitRecord) and first.covariates is not None:
        first = first.model
    if not isinstance(first, Model) or first.covariates is None:
        return sample
    groups_of(sample)  # which refuses what is no sample
    require_listed(first, sample)
    return with_covariates(sample, first.covariates)


@working_on("fitting")
def model_fits(sample: Observations, model: Model) -> list[FitRecord]:
    return [fit_family(group, model) for group in groups_of(sample_for(sample, model)).values()]


def _compared(fit: FitRecord, given: float | None, cause: str) -> FitRecord:
    """With a warning if this is not the fit whose log-likelihood was `given`."""
    if fit.loglik is None or given is None or np.isclose(fit.loglik, given, 1e-8, _SAME_FIT):
        return fit
    warning = (
        f"The fit that was given has the log-likelihood {given:.3f}, but its model reaches "
        f"{fit.loglik:.3f} on these rows: {cause}. What is tested is the new fit, not the one "
        "given. To test a fit as it stands, use gofcore.check_predictions on held-out rows."
    )
    return replace(fit, warnings=(*fit.warnings, warning))


def _fit_again(
    group: Observations, given: FitRecord, fixed: Mapping[str, float] | None
) -> FitRecord:
    if given.predicted:
        raise InputError("Predictions belong to their own rows. Use gofcore.check_predictions.")
    fit = fit_family(group, as_model(given.model, fixed))
    return fit if fixed else _compared(fit, given.loglik, "it is not that of these rows")


def _lifelines_fits(
    sample: Observations, fitter: Any, fixed: Mapping[str, float] | None
) -> list[FitRecord]:
    groups_of(sample)  # which refuses what is no sample
    model, loglik, is_penalised, is_robust = restate(fitter, sample)
    cause = "it had other rows, weights or terms, or stopped short of the maximum"
    cause = "it had a penalty, and the new fit has none" if is_penalised else cause
    fits = model_fits(sample, as_model(model, fixed))
    if is_robust and sample.cluster is None and sample.weight is None:
        fits = [replace(fit, message=f"{fit.message} {_NOT_ROBUST}".strip()) for fit in fits]
    return fits if fixed else [_compared(fit, loglik, cause) for fit in fits]


def fits_of(sample: Observations, model: Any, fixed: Mapping[str, float] | None) -> list[FitRecord]:
    """From anything that stands for a model: a name, a family, a Model, what `fit` returned, or
    a fitted model of lifelines."""
    if is_from_lifelines(model):
        return _lifelines_fits(sample, model, fixed)
    by_label = model if isinstance(model, Mapping) else {}
    if not any(isinstance(each, FitRecord) for each in (model, *by_label.values())):
        return model_fits(sample, as_model(model, fixed))
    if len({fit.covariates for fit in by_label.values()}) > 1:
        raise InputError("These fits differ in their `covariates`. Give one fit's `model`.")
    groups = groups_of(sample_for(sample, model))
    if by_label and set(by_label) != set(groups):
        raise InputError(
            "These fits are of other groups than the sample's. Give one fit's `model`."
        )
    given = [by_label.get(label, model) for label in groups]
    return [
        fit if fit.sample is group and not fixed else _fit_again(group, fit, fixed)
        for group, fit in zip(groups.values(), given, strict=True)
    ]
