"""Fit a model to a sample, and say plainly when there is no fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gofcore.estimation.centring import by_centred_model
from gofcore.estimation.fit_record import Fit
from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.limits import Rival, closest_rival
from gofcore.estimation.newton import Ascent, flaw_at
from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.search import FLAT_ERROR, largest_error, maximise
from gofcore.estimation.walls import likelihood_of
from gofcore.families.base import Family, UnfittableError
from gofcore.families.effects import EFFECTS
from gofcore.models.binding import BoundModel, bind
from gofcore.models.model import Model, as_model, plain
from gofcore.observations import Observations
from gofcore.records import Floats

__all__ = ["Fit", "fit_family"]


@np.errstate(all="ignore")
def fit_family(
    sample: Observations, name: str | Model, fixed: Mapping[str, float] | None = None
) -> Fit:
    model = as_model(name, fixed)
    blank = Fit(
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
    try:
        bound = bind(model, sample)
    except UnfittableError as error:
        return replace(blank, status="no_mle", message=str(error))
    if message := _support_problem(bound.sample, bound.family):
        return replace(blank, status="outside_support", message=message)
    blank = replace(
        blank,
        effect=bound.effect,
        ranges={p.name: [p.low, p.high] for p in bound.base.parameters},
        discrete=bound.base.support.discrete,
        ratio_name=_ratio_name(bound),
        warnings=bound.warnings + _censored_before_support(sample, bound.family),
    )
    likelihood = likelihood_of(bound)
    fit = _estimate(blank, likelihood) if bound.n_free else _evaluate_simple_null(blank, likelihood)
    if fit.status == "ok":
        vars(fit)["laws"] = RowLaws(likelihood, fit.point)
    return fit


def _estimate(blank: Fit, likelihood: Likelihood) -> Fit:
    ascent, hints = maximise(likelihood), likelihood.family.hints
    other, centred_error = by_centred_model(likelihood) or (None, np.inf)
    if other and other.value > ascent.value - 1e-6:
        ascent = other
    assert blank.sample is not None
    rival = closest_rival(blank.model, blank.sample, likelihood.model, ascent.value)
    is_sound = ascent.ending == "peak" and not flaw_at(likelihood, ascent.point)
    if is_sound and not (rival and rival.wins):
        notes = [hints.note] if hints.note else []
        if hints.unbounded:
            height = "unbounded" if likelihood.sample.exact.any() else "higher"
            notes.append(
                f"This is the best interior maximum: the likelihood can be {height} as "
                f"{hints.unbounded}."
            )
        warnings = blank.warnings + ((rival.limit.doubt,) if rival else ())
        blank = replace(blank, message=" ".join(notes), warnings=warnings)
        is_flat = min(largest_error(ascent), centred_error) > FLAT_ERROR
        return _describe_peak(blank, likelihood, ascent, is_flat)
    if message := _why_no_maximum(likelihood, ascent, rival):
        return replace(blank, status="no_mle", message=message)
    return replace(
        blank,
        message=f"The search for the {blank.family} maximum did not reach a point that it could "
        "verify. Check for extreme values and for the values in `fixed`, or try another family.",
    )


def _ratio_name(model: BoundModel) -> str | None:
    if model.effect == "aft" and not model.base.log_axis:
        return model.base.response.ratio
    return EFFECTS[model.effect].ratio if model.effect else None


def _support_problem(sample: Observations, family: Family) -> str:
    bottom, top, includes_edge, discrete = family.support
    if discrete and sample.exact.any():
        return (
            f"{family.name} is a law of whole numbers, but {sample.count[sample.exact].sum():,.0f} "
            f"value(s) are not, for example {sample.low[sample.exact][0]:g}."
        )
    outside = (sample.high <= bottom) | (sample.low >= top)
    if includes_edge:
        outside &= ~(sample.exact & ((sample.low == bottom) | (sample.low == top)))
    if not outside.any():
        return ""
    if discrete:
        example = np.where(sample.high <= bottom, sample.high, sample.low + 1)[outside][0]
        span = f"from {bottom + 1:g} " + ("up" if top == np.inf else f"to {top:g}")
        return (
            f"{family.name} gives whole numbers {span}, but {sample.count[outside].sum():,.0f} "
            f"value(s) lie outside, for example {example:g}. If counts have another origin, set "
            "`shift`."
        )
    example = np.where(sample.high <= bottom, sample.high, sample.low)[outside][0]
    return (
        f"{round(sample.count[outside].sum()):,} event(s) lie at or beyond the edge of the "
        f"{family.name} support ({bottom:g}, {top:g}), for example at {example:g}. If times are "
        "rounded, set `resolution`; if they have another origin, set `shift`; or choose a "
        "family on the real line, such as normal."
    )


def _censored_before_support(sample: Observations, family: Family) -> tuple[str, ...]:
    """Such a row is possible, but more likely holds a code such as -99, or a wrong origin."""
    early = (sample.high == np.inf) & (sample.low < family.support[0]) & (sample.low > -np.inf)
    if not early.any():
        return ()
    return (
        f"{round(sample.count[early].sum()):,} subject(s) are censored before the {family.name} "
        f"support begins, for example at {sample.low[early][0] + sample.shift:g}, and add nothing "
        "to the fit or the test. Check for codes of missing values and for the origin of time.",
    )


def _evaluate_simple_null(blank: Fit, likelihood: Likelihood) -> Fit:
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
        aic=-2 * loglik,
        theta=theta,
        covariate_centre=likelihood.model.centre,
    )


def _reported(model: BoundModel, point: Floats) -> Floats:
    """Natural parameters at covariates of zero, then the coefficients."""
    theta = model.at_zero(point)
    natural = [p.natural(value) for p, value in zip(model.base.parameters, theta, strict=True)]
    return np.concatenate([natural, point[model.size :]])


def _independent_scores(likelihood: Likelihood, point: Floats) -> Floats:
    """Weighted scores of the clusters, or else of the subjects: the filling of the sandwich."""
    sample = likelihood.sample
    scores = likelihood.scores(point) * likelihood.mass[:, None]
    if sample.cluster is None:
        return scores / np.sqrt(sample.count)[:, None]
    return np.column_stack([np.bincount(sample.cluster, column) for column in scores.T])


def _describe_peak(blank: Fit, likelihood: Likelihood, ascent: Ascent, is_flat: bool) -> Fit:
    model, point, size = likelihood.model, ascent.point, likelihood.model.size
    curvatures, axes = np.linalg.eigh(-ascent.last.hessian)
    nudge = 1e-5
    # The delta method, along the axes of the confidence ellipsoid.
    changes = np.array(
        [
            _reported(model, point + move) - _reported(model, point - move)
            for move in nudge * (ascent.last.directions @ axes).T
        ]
    ) / (2 * nudge * np.sqrt(curvatures)[:, None])
    robust = model.sample.cluster is not None or model.sample.weight is not None
    if robust:
        standardised = _independent_scores(likelihood, point) @ (axes / np.sqrt(curvatures))
        changes = np.linalg.qr(standardised, mode="r") @ changes
    errors = np.hypot.reduce(np.abs(changes))
    estimates, loglik = _reported(model, point), ascent.value * likelihood.weight_unit
    if not np.isfinite([estimates, errors]).all():
        return replace(
            blank,
            message="The fitted parameters are too large to write down. Centre the covariates, "
            "or try another family.",
        )
    names = [parameter.name for parameter in likelihood.family.parameters]
    covariates = model.coefficient_names
    warnings = list(blank.warnings)
    if is_flat:
        warnings.append(
            f"The {blank.family} likelihood is very flat: quite different parameters fit almost "
            "equally well. Do not rely on their values, and read the p-value with care."
        )
    return replace(
        blank,
        status="ok",
        params=dict(zip(names, estimates[:size].tolist(), strict=True)) | blank.fixed,
        standard_errors={names[index]: float(errors[index]) for index in model.free},
        coefficients=dict(zip(covariates, estimates[size:].tolist(), strict=True)),
        coefficient_errors=dict(zip(covariates, errors[size:].tolist(), strict=True)),
        loglik=loglik,
        aic=2 * len(curvatures) - 2 * loglik,
        robust=robust,
        warnings=tuple(warnings),
        theta=point[:size],
        covariate_centre=model.centre,
    )


def _why_no_maximum(likelihood: Likelihood, ascent: Ascent, rival: Rival | None) -> str:
    """The reason and a cure, or nothing if the search merely broke down near its start."""
    sample, family = likelihood.sample, likelihood.family
    lead = f"The {family.name} likelihood has no maximum inside the family: "
    if sample.n_events == 0:
        return lead + "there are no events. Check `event` and `event_value`, or follow up longer."
    earliest = np.maximum(sample.window_low, family.support[0])
    if (~sample.exact & (sample.low <= earliest)).all():
        return lead + (
            "every row is left-censored: a non-detect, or an event before the first inspection. "
            "Such data only bound the values from above. A fit needs some detected values, from "
            "a lower detection limit or an earlier inspection."
        )
    if sample.low.max() <= sample.high.min():
        return lead + (
            "one single time agrees with every row, so the spread cannot be estimated. Hold the "
            "shape with `fixed`, try the exponential, or set `resolution` if times are rounded."
        )
    if rival and rival.wins:
        return lead + f"it is highest in the limit, {rival.limit.words}. Test that model instead."
    if np.isfinite(ascent.value):
        theta = ascent.point[: likelihood.model.size]
        if flaw := family.hints.at_wall(theta) or flaw_at(likelihood, ascent.point):
            return lead + flaw
    if not ascent.last.finite:
        return ""
    # Distance from the start in the directions of either end, as they can differ vastly.
    travel = ascent.point - ascent.start
    reach = np.minimum(
        np.abs(ascent.last.directions).sum(axis=1),
        np.abs(likelihood.derivatives(ascent.start).directions).sum(axis=1),
    )
    distance = np.nan_to_num(np.abs(travel) / reach)
    if ascent.ending == "stuck" and distance.max() < 5:
        return ""
    names = [parameter.name for parameter in family.parameters]
    names += [f"the coefficient of {name}" for name in likelihood.model.coefficient_names]
    moves = [
        f"{name} {'grows' if change > 0 else 'falls'}"
        for name, change, far in zip(names, travel, distance, strict=True)
        if far > 3
    ]
    cause = (
        f"it keeps rising towards the family's edge, as {' and '.join(moves)}"
        if moves
        else "it is level along a ridge, so the data cannot tell the parameters apart"
    )
    return (
        lead + cause + ". Hold a parameter with `fixed`, or try a simpler model or another family."
    )
