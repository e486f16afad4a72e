"""A test's checks and draws in words. "Not rejected" must never read as "correct"."""

from gofcore.bootstrap.outcome import Outcome
from gofcore.core.confidence import Estimate
from gofcore.core.formatting import format_beside_one, format_p, format_p_is, shortened
from gofcore.core.limits import LARGE_ROWS
from gofcore.core.observations import Observations
from gofcore.diagnostics.verdicts import aspect_of, has_form, ranked_checks
from gofcore.fitting.predictions.fitted_predictions import RISK_ASPECT, levels_with_risk
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, INTERACTION, LAW, TIME, aspects_by_name

BINNED_NOTE = (
    f"Above {LARGE_ROWS:,} rows, a multiplier bootstrap was not drawn: its p-values come from its "
    "normal limit."
)
_HELD_OUT = "The p-values hold only if these rows were held out from training and tuning."
_MEANINGS = {
    LAW: "the law has the wrong shape",
    FORM: "the effect of {} has the wrong form, or is missing",
    TIME: "the effect of {} changes with time, or the spread changes with it",
    INTERACTION: "the effect of {} depends on {}",
}
_OF_LEVELS = "the model misses how the levels of {} differ"  # they have no form to get wrong
_OF_LEFT_OUT = "the effect of {} is missing or changes with time, or the spread changes with it"
_OF_PREDICTIONS = {
    LAW: "the predicted curves are too high, too low or of the wrong shape",
    FORM: "the predictions are too high for some values of {}, and too low for others",
}


def meaning(check: str, sample: Observations, fit: FitRecord) -> str:
    if fit.is_estimated:
        aspect = aspect_of(check, sample)
        if aspect.kind == FORM and not has_form(aspect.covariates[0], sample):
            return _OF_LEVELS.format(*aspect.covariates)
        if aspect.kind not in _MEANINGS:
            return f"the residuals show a pattern along {' and '.join(aspect.covariates)}"
        used = {name for term in fit.coefficient_terms for name in term.covariates}
        if aspect.kind == TIME and aspect.covariates[0] not in used:
            return _OF_LEFT_OUT.format(*aspect.covariates)
        return _MEANINGS[aspect.kind].format(*aspect.covariates)
    if check == RISK_ASPECT.name:
        return "the predicted risks are too extreme or too timid"
    aspect = aspects_by_name(tuple(levels_with_risk(sample.levels)))[check]
    return _OF_PREDICTIONS[aspect.kind].format(*aspect.covariates)


def describe_failure(check: str, outcome: Outcome, what: str) -> str:
    return f"The check {check} fails ({format_p_is(outcome.check_p_values[check])}): {what}."


def format_checks(outcome: Outcome, most: int) -> str:
    ranked = ranked_checks(outcome)
    shown = ", ".join(f"{shortened(name, 40)} {format_p(p)}" for name, p in ranked[:most])
    return shown + (f" and {len(ranked) - most} more" if len(ranked) > most else "")


def describe_worst(outcome: Outcome, sample: Observations, fit: FitRecord) -> str:
    check = outcome.worst_check or LAW
    return describe_failure(check, outcome, meaning(check, sample, fit))


def describe_refits(outcome: Outcome) -> list[str]:
    if outcome.status != "ok":
        return []
    said = []
    if 0 < outcome.refits < outcome.draws:
        said.append(f"the answer was plain after {outcome.refits:,} refits, so p-values are coarse")
    if outcome.failed_refits:
        said.append(
            f"{outcome.failed_refits:,} of {outcome.refits:,} refits failed, and are left out"
        )
    return said


def _event_ratios(ratio: Estimate) -> list[str]:
    """Two decimals, and more where those would read as 1."""
    return [
        format_beside_one(each, 3) if round(each, 2) == 1 and each != 1 else f"{each:.2f}"
        for each in ratio
    ]


def event_ratio_cell(ratio: Estimate) -> str:
    return "{} ({} to {})".format(*_event_ratios(ratio))


def describe_predictions(fit: FitRecord) -> list[str]:
    if (ratio := fit.observed_to_expected) is None:
        return [_HELD_OUT]
    if ratio.low <= 1 <= ratio.high:
        found = "their totals agree within chance"
    else:
        found = f"on the whole, the predicted risks are too {'low' if ratio.low > 1 else 'high'}"
    value, low, high = _event_ratios(ratio)
    return [
        f"Observed over expected events: {value} (95% interval {low} to {high}): {found}.",
        _HELD_OUT,
    ]
