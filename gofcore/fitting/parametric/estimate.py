"""Fit a model to a sample, and say plainly when there is no fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families.base import UnfittableError
from gofcore.families.effects import EFFECTS
from gofcore.fitting.cox.estimate import fit_cox
from gofcore.fitting.newton import SearchResult
from gofcore.fitting.parametric.centring import (
    CentredParameterisation,
    maximise_with_centring,
    origin_advice,
)
from gofcore.fitting.parametric.fit_warnings import (
    censored_before_support,
    cut_below,
    mirrored_gumbel,
    thin_parts,
    unused_exposure,
)
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.parametric.no_mle import closest_submodel, support_problem, why_no_maximum
from gofcore.fitting.parametric.outside_windows import unseen_part
from gofcore.fitting.parametric.search import FLAT_ERROR
from gofcore.fitting.parametric.uncertainty import Ellipsoid
from gofcore.fitting.record import FitRecord
from gofcore.models.binding import BoundModel, bind
from gofcore.models.model import Model, as_model, plain

# exp() overflows beyond 709, and a proportion is 1 to twelve digits beyond a logit of 28.
_LARGEST_LOG, _LARGEST_LOGIT = 700.0, 28.0
_WIDEST = 3.0  # standard errors, which is beyond a 99% interval
_AT_MEANS = (
    "The parameters are those of the law at the terms' means: at terms of 0, far from the data, "
    "they are too extreme to write down."
)


@np.errstate(all="ignore")
def fit_family(
    sample: Observations, name: str | Model, fixed: Mapping[str, float] | None = None
) -> FitRecord:
    model = as_model(name, fixed)
    blank = FitRecord(
        model.name,
        "failed",
        fixed=dict(model.fixed),
        formula=model.formula,
        effect=model.effect,
        ancillary=dict(model.ancillary),
        options=plain(model.options),
        sample=sample,
        stated=model,
    )
    if sample.n == 0:
        return replace(blank, status="not_testable", message="No row carries information.")
    if model.is_cox:
        return fit_cox(blank, sample)
    try:
        bound = bind(model, sample)
    except UnfittableError as error:
        return replace(blank, status="no_mle", message=str(error))
    if message := support_problem(bound.sample, bound.family):
        return replace(blank, status="outside_support", message=message)
    blank = replace(
        blank,
        sample=sample.as_counts() if bound.base.support.discrete else sample,
        effect=bound.effect,
        coefficient_terms=bound.coefficients,
        knots=bound.knots,
        ranges={p.name: [p.low, p.high] for p in bound.base.parameters},
        discrete=bound.base.support.discrete,
        ratio_name=_ratio_name(bound),
        warnings=(
            *bound.warnings,
            *censored_before_support(sample, bound.family),
            *unused_exposure(bound),
        ),
    )
    if bound.sample.n > sample.n:
        note = (
            f"To a law of counts, the {bound.sample.n - sample.n:,} subject(s) censored at their "
            "truncation limit do carry information, so they are used here."
        )
        blank = replace(blank, message=note)
    has_closed_bounds = sample.includes_low is not None and sample.includes_low.any()
    if bound.base.support.discrete and has_closed_bounds:
        note = "To a law of counts, a value written like 5+ or ≥5 is 5 or more."
        blank = replace(blank, message=f"{blank.message} {note}".strip())
    if bound.n_free:
        fit, likelihood = _estimate(blank, bound)
    else:
        fit = _evaluate_simple_null(blank, likelihood := Likelihood(bound))
    if fit.status == "ok":
        fitted = FittedParametric(likelihood, fit.unconstrained)
        message = f"{fit.message} {unseen_part(fitted)}".strip()
        warnings = cut_below(fitted.model, fit.unconstrained)
        warnings += thin_parts(fitted.model, fit.unconstrained)
        warnings += mirrored_gumbel(fitted) if model.family == "gumbel" else ()
        fit = replace(fit, message=message, warnings=fit.warnings + warnings)
        vars(fit)["fitted"] = fitted
    return fit


def _estimate(blank: FitRecord, bound: BoundModel) -> tuple[FitRecord, Likelihood]:
    centring = CentredParameterisation.of(bound)
    equivalent = centring if centring and centring.is_same_model() else None
    likelihood, hints = Likelihood(equivalent.centred if equivalent else bound), bound.base.hints
    search, error = maximise_with_centring(likelihood, None if equivalent else centring)
    assert blank.sample is not None
    submodel = closest_submodel(blank.model, blank.sample, likelihood.model, search.value)
    is_sound = search.ending == "maximum" and not likelihood.model.flaw_at(search.point)
    if not is_sound or (submodel and submodel.wins):
        if message := why_no_maximum(likelihood, search, submodel):
            return replace(blank, status="no_mle", message=message), likelihood
        message = (
            f"The search for the {blank.family} maximum did not reach a point that it could "
            "verify. Check for extreme values and for the values in `fixed`, or try another "
            f"family.{origin_advice(likelihood.model)}"
        )
        return replace(blank, message=message), likelihood
    notes, warnings = [hints.note] if hints.note else [], list(blank.warnings)
    if hints.unbounded:
        height = "unbounded" if likelihood.sample.exact.any() else "higher"
        notes.append(
            f"This is the best interior maximum: the likelihood can be {height} as "
            f"{hints.unbounded}."
        )
    if submodel:
        warnings.append(submodel.warning)
    if error > FLAT_ERROR:
        warnings.append(
            f"The {blank.family} likelihood is very flat: quite different parameters fit almost "
            "equally well. Do not rely on their values, and read the p-value with care."
            + origin_advice(likelihood.model)
        )
    blank = replace(
        blank, message=" ".join([blank.message, *notes]).strip(), warnings=tuple(warnings)
    )
    return _describe_mle(blank, likelihood, search, equivalent), likelihood


def _ratio_name(model: BoundModel) -> str | None:
    if model.effect == "aft" and not model.base.log_axis:
        return model.base.response.ratio
    return EFFECTS[model.effect].ratio if model.effect else None


def _evaluate_simple_null(blank: FitRecord, likelihood: Likelihood) -> FitRecord:
    theta = np.array(list(likelihood.model.held.values()))
    if (flaw := likelihood.family.hints.flaw) and (reason := flaw(theta)):
        return replace(blank, message=f"With the values in `fixed`, {reason}")
    loglik = float(likelihood.values(theta[None])[0]) * likelihood.weight_unit
    if loglik == -np.inf:
        message = "The fixed law gives some rows no probability at all. Check `fixed` and the unit."
        return replace(blank, status="outside_support", message=message)
    return replace(
        blank,
        status="ok",
        params={p.name: blank.fixed[p.name] for p in likelihood.family.parameters},
        loglik=loglik,
        aic=-2 * loglik / likelihood.weight_unit,
        theta=theta,
        covariate_centre=likelihood.model.centre,
    )


def _can_be_written(model: BoundModel, working: Floats, errors: Floats) -> bool:
    """Whether floating point holds each parameter, and the interval of one that is logged."""
    for at in model.free:
        parameter, size = model.base.parameters[at], abs(working[at])
        if np.isfinite([parameter.low, parameter.high]).all():
            farthest, limit = size, _LARGEST_LOGIT
        elif np.isfinite([parameter.low, parameter.high]).any():
            farthest, limit = size + _WIDEST * errors[at], _LARGEST_LOG
        else:
            farthest, limit = size + errors[at], np.inf
        if not farthest < limit:
            return False
    return True


def _describe_mle(
    blank: FitRecord,
    likelihood: Likelihood,
    search: SearchResult,
    centring: CentredParameterisation | None,
) -> FitRecord:
    """With `centring`, the likelihood is that of its centred model."""
    model, unconstrained, size = likelihood.model, search.point, likelihood.model.size
    ellipsoid = Ellipsoid.at(likelihood, unconstrained, search.last)

    def at_zero(unconstrained: Floats) -> Floats:
        if centring:
            return centring.stated.stated_parameters(centring.as_stated(unconstrained))
        return model.stated_parameters(unconstrained)

    working, spread = at_zero(unconstrained), ellipsoid.spread_of(at_zero)
    at_means = model.centre.any() and not _can_be_written(model, working, np.hypot.reduce(spread))
    if at_means:
        working, spread = unconstrained, ellipsoid.spread_of(lambda unconstrained: unconstrained)
        blank = replace(blank, message=f"{blank.message} {_AT_MEANS}".strip())
    errors = np.hypot.reduce(np.abs(spread))
    parameters, names = model.base.parameters, model.coefficient_names
    params = {p.name: float(p.natural(w)) for p, w in zip(parameters, working, strict=False)}
    standard_errors = {
        parameters[at].name: float(errors[at] * parameters[at].slope(working[at]))
        for at in model.free
    }
    if not np.isfinite([*params.values(), *standard_errors.values(), *errors]).all():
        advice = origin_advice(model) or " Try another family."
        return replace(blank, message=f"The fitted parameters are too large to write down.{advice}")
    estimated = spread[:, model.estimated]
    return replace(
        blank,
        status="ok",
        params=params | blank.fixed,
        standard_errors=standard_errors,
        coefficients=dict(zip(names, working[size:].tolist(), strict=True)),
        coefficient_errors=dict(zip(names, errors[size:].tolist(), strict=True)),
        estimate_covariance=estimated.T @ estimated,
        loglik=search.value * likelihood.weight_unit,
        aic=2 * ellipsoid.effective_parameters - 2 * search.value,
        robust=ellipsoid.sandwich_correction is not None,
        theta=unconstrained[:size],
        covariate_centre=model.centre,
        centred_coefficients=unconstrained[size:] if centring else None,
        at_means=bool(at_means),
    )
