"""An effect that changes with time, as a hazard ratio for each period."""

from collections.abc import Sequence
from itertools import pairwise

from gofcore.core.confidence import critical_value
from gofcore.core.formatting import format_number, shortened
from gofcore.diagnostics.periods import PeriodCoefficients, coefficients_by_period, even_cuts
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import changing_covariates
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import LAW, TIME, Aspect
from gofcore.report.blocks import Block
from gofcore.report.text.estimates import format_ratio, with_ratio
from gofcore.report.text.size_words import looks_small

_MORE_PERIODS, _EVENTS_PER_PERIOD = 2, 30
_MOST_COEFFICIENTS = 8
_AT_NAMED_TIMES = (
    "To see how the effect of {} runs over time, ask for the survival at named times, at the "
    "values that you want to compare, under a model that is not rejected."
)


def to_show_by_period(result: ResultRecord, alpha: float) -> list[str]:
    """The covariates whose check of time fails. A plainly wrong distribution fails such checks
    too, and is to be respecified first."""
    changing, p_values = changing_covariates(result.understated(alpha)), result.check_p_values
    if result.size and not looks_small(result.size, result.tolerance):
        p_distribution = p_values.get(LAW, 1.0)
        return [name for name in changing if p_values[Aspect(TIME, (name,)).name] <= p_distribution]
    return changing


def fit_periods(fit: FitRecord, covariates: Sequence[str]) -> PeriodCoefficients | None:
    """For the terms that hold one of these covariates alone, and have a ratio."""
    has_ratio = with_ratio(fit)
    terms = [
        term
        for covariate in covariates
        for name, term in zip(fit.coefficients, fit.coefficient_terms, strict=False)
        if term.covariates == (covariate,) and name in has_ratio
    ]
    if not terms or not (likelihood := fit.kind.partial_likelihood(fit)):
        return None
    named = dict(zip(likelihood.coefficients, likelihood.names, strict=True))
    names = [named[term] for term in terms if term in named]
    # What varying() has parted already is shown only in more periods than it has.
    own = 1 + max(len(likelihood.predictor.cuts_of(covariate)) for covariate in covariates)
    most = max(likelihood.sample.n_events // _EVENTS_PER_PERIOD, own + 1)
    for periods in range(min(most, own + _MORE_PERIODS), own, -1):
        cuts = even_cuts(likelihood, periods)
        if names and len(cuts) and (found := coefficients_by_period(likelihood, names, cuts)):
            return found
    return None


def _period_labels(found: PeriodCoefficients) -> list[str]:
    cuts = [format_number(cut, 12) for cut in found.cuts]
    between = [f"above {low}, up to {high}" for low, high in pairwise(cuts)]
    return [f"up to {cuts[0]}", *between, f"above {cuts[-1]}"]


def period_block(fit: FitRecord, covariates: Sequence[str]) -> Block:
    """For the covariates whose check of time fails. Its lines are sentences, not yet wrapped."""
    if not covariates:
        return Block("by period")
    if not (found := fit_periods(fit, covariates)):
        return Block("by period", [_AT_NAMED_TIMES.format(shortened(", ".join(covariates), 120))])
    assert fit.sample is not None
    labels, half_widths = _period_labels(found), critical_value(0.95) * found.error
    shown = found.names[:_MOST_COEFFICIENTS]
    ratios = [
        format_ratio(value, (value - half, value + half))
        for value, half in zip(found.value[: len(shown)].flat, half_widths.flat, strict=False)
    ]
    table = {
        "term": [shortened(name, 40) for name in shown for _ in labels],
        f"period of {shortened(fit.sample.time_label, 30)}": labels * len(shown),
        "events": [f"{events:,.0f}" for events in found.events] * len(shown),
        "hazard ratio (95% CI)": ratios,
    }
    is_partial = fit.kind.likelihood == "partial"
    source = "this model, fitted again" if is_partial else "a Cox model with the same terms,"
    lines = [
        f"These come from {source} with a coefficient for each period. The periods part the "
        "events about evenly, ties allowing, and a ratio may change within one too."
    ]
    if len(found.names) > len(shown):
        lines.append(f"They are the first {len(shown)} of {len(found.names)} such terms.")
    return Block("by period", lines, table)
