"""Fit a Cox model, and say plainly when there is no fit."""

from dataclasses import replace

import numpy as np

from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations
from gofcore.families.effects import EFFECTS
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.follow_up import why_no_partial_likelihood
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.newton import SearchResult, newton_search
from gofcore.fitting.parametric.no_mle import one_sided_level
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import varying_covariates

# About here a coefficient is off by one standard error, and the checks still hold their level.
_NOTABLE = 2.0
_MOST_HAZARD = 3.0  # in one unit of time; the event is then all but certain, whatever the risk
_NO_COVARIATES = (
    "A Cox model leaves the law open, so with no covariate that varies it has nothing to fit or "
    "to check. Give `covariates`, or test a family such as weibull or spline."
)
_NO_MAXIMUM = "The partial likelihood has no maximum: "
# A direction has run off if this fraction of its first curvature is left. A term has run with it if
# that sets its rows apart by this much in the log hazard.
_FLATTENED, _RAN_OFF = 1e-4, 3.0


def bias_from_ties(fitted: FittedCox) -> float:
    """The squared bias that the rule for ties leaves in the residuals, against their variance.

    If times were grouped, a subject with the hazard h over a unit has a residual that is off by
    about h²/2 under Breslow's rule and h³/12 under Efron's. The baseline absorbs what all share.
    """
    rows, count = fitted.pieces.follow_up, fitted.sample.count[fitted.rows.event]
    time_index = rows.stop[rows.event] - 1
    hazard = np.minimum(fitted.sums.risk[rows.event] * fitted.sums.hazard[time_index], _MOST_HAZARD)
    per_event = hazard / 2 if fitted.likelihood.ties == "breslow" else hazard**2 / 12
    shared = np.bincount(time_index, count * per_event) / np.bincount(time_index, count)
    return float(count @ (per_event - shared[time_index]) ** 2)


def coarse_time_warnings(fitted: FittedCox) -> list[str]:
    if not bias_from_ties(fitted) > _NOTABLE:
        return []
    hint = (
        "Give finer times, or set `resolution` and fit the family `spline` or `piecewise` with "
        "`effect` ph, whose likelihood is exact for rounded times."
    )
    if fitted.likelihood.ties == "breslow":
        hint = "Efron's rule, the default, does better. " + hint
    return [
        f"The times are coarse: {fitted.sample.n_events:,} events are tied at "
        f"{len(np.unique(fitted.rows.event_times)):,} time(s). The rule for ties then pulls "
        f"the hazard ratios towards 1, and a rejection may come from that alone. {hint}"
    ]


def _runaways(likelihood: PartialLikelihood, search: SearchResult) -> str:
    curvatures, axes = np.linalg.eigh(-search.last.hessian)
    at_first = np.diag(axes.T @ -likelihood.derivatives(search.start).hessian @ axes)
    flat = axes[:, curvatures / at_first <= max(_FLATTENED, (curvatures / at_first).min())]
    moves = (
        likelihood.whitening @ flat @ flat.T @ np.linalg.solve(likelihood.whitening, search.point)
    )
    spread = np.abs(moves) * np.ptp(likelihood.columns, axis=0)
    return " and ".join(
        f"the coefficient of {likelihood.names[at]} {'grows' if moves[at] > 0 else 'falls'}"
        for at in np.flatnonzero(spread > max(_RAN_OFF, spread.max() / 10))
    )


def _without_mle(
    blank: FitRecord, likelihood: PartialLikelihood, search: SearchResult
) -> FitRecord:
    if not (moves := clipped(_runaways(likelihood, search), 400) if search.last.finite else ""):
        message = (
            "The search for the partial likelihood's maximum did not reach a point that it could "
            "verify. Check the covariates and any offset for extreme values."
        )
        return replace(blank, message=message)
    if level := one_sided_level(likelihood.sample, (likelihood.steady,), -np.inf):
        reason = (
            f"{level}, so it keeps rising as {moves}. Merge those rows with another level, leave "
            "them out, or put that covariate in strata()."
        )
    else:
        reason = (
            f"it keeps rising as {moves} without end, since no event goes against that order of "
            "risk. Take the term out of the formula, merge its levels, or put it in strata()."
        )
        if len(likelihood.every_cut):
            reason += " If that is a coefficient of one period, move or remove a cut."
    return replace(blank, status="no_mle", message=_NO_MAXIMUM + reason)


def _events_at_entry(fitted: FittedCox) -> str:
    rows = fitted.rows
    at_entry = rows.event & (rows.entry == rows.exit)
    if not at_entry.any():
        return ""
    return (
        f"{fitted.sample.count[at_entry].sum():,.0f} event(s) fall at the very time of entry. They "
        "are counted, and at risk then; R's coxph would leave them out."
    )


def _negative_times(fitted: FittedCox) -> list[str]:
    """With an entry before 0 too, the clock is plainly meant to run there."""
    sample, times = fitted.sample, fitted.rows.exit + fitted.sample.shift
    negative = (times < 0) & (sample.window_low == -np.inf)
    if not negative.any():
        return []
    first, where = np.argmax(negative), ""
    if sample.row_number is not None:
        where = f" in {sample.row_word} {sample.row_number[first]}"
    return [
        f"{sample.count[negative].sum():,.0f} time(s) are negative, such as {times[first]:g}"
        f"{where}. A Cox model uses only their order, so they count as the earliest. Check for "
        "codes of missing values and for the origin of time."
    ]


def _describe_mle(blank: FitRecord, fitted: FittedCox) -> FitRecord:
    likelihood, (covariance, parameters) = fitted.likelihood, fitted.covariance()
    errors, unit = np.sqrt(np.diag(covariance)), likelihood.weight_unit
    fit = replace(
        blank,
        status="ok",
        message=_events_at_entry(fitted),
        warnings=(*blank.warnings, *_negative_times(fitted), *coarse_time_warnings(fitted)),
        coefficients=dict(zip(likelihood.names, fitted.unconstrained.tolist(), strict=True)),
        coefficient_errors=dict(zip(likelihood.names, errors.tolist(), strict=True)),
        estimate_covariance=covariance,
        # The weights' unit is also within the log of each risk set's sum.
        loglik=float(unit * (fitted.sums.loglik - fitted.rows.event_weight.sum() * np.log(unit))),
        aic=2 * parameters - 2 * fitted.sums.loglik,
        robust=fitted.units.is_dependent,
        theta=np.empty(0),
    )
    vars(fit)["fitted"] = fitted
    return fit


def fit_cox(blank: FitRecord, sample: Observations) -> FitRecord:
    """`blank` has the model, and no numbers."""
    blank = replace(blank, effect="ph", ratio_name=EFFECTS["ph"].ratio)
    if message := why_no_partial_likelihood(sample):
        return replace(blank, status="not_testable", message=message)
    if not sample.n_events:
        reason = "there are no events. Check `event` and `event_value`, or follow up longer."
        return replace(blank, status="no_mle", message=_NO_MAXIMUM + reason)
    likelihood = PartialLikelihood(blank.model, sample)
    if not varying_covariates(sample):
        return replace(blank, status="not_testable", message=_NO_COVARIATES)
    blank = replace(
        blank,
        coefficient_terms=likelihood.coefficients,
        knots=likelihood.predictor.knots,
        warnings=tuple(dict.fromkeys(likelihood.warnings)),
    )
    beta = np.zeros(len(likelihood.names))
    if len(beta) or not np.isfinite(likelihood.values(beta[None])[0]):
        if (search := newton_search(likelihood, beta)).ending != "maximum":
            return _without_mle(blank, likelihood, search)
        beta = search.point
    return _describe_mle(blank, FittedCox(likelihood, beta))
