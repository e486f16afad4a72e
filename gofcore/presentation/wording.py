"""Results in plain words. "Not rejected" must never read as "correct"."""

from gofcore.estimation.fitting import Fit
from gofcore.inference.calibration import Outcome
from gofcore.inference.misfit import Misfit
from gofcore.inference.nulls import NULLS
from gofcore.observations import Observations

SMALLEST_SHOWN_P = 1e-10
CALIBRATION_WORDS = {name: calibration.words for name, calibration in NULLS.items()}
_STATUS_WORDS = {
    "no_mle": "no fit exists",
    "outside_support": "data outside its range",
    "not_testable": "cannot be tested",
    "failed": "computation failed",
}


def format_p(p: float | None) -> str:
    if p is None:
        return ""
    if p < SMALLEST_SHOWN_P:
        return f"< {SMALLEST_SHOWN_P:g}"
    return f"{p:.1e}" if p < 1e-4 else f"{p:#.3g}"


def format_number(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent at everyday sizes."""
    rounded = float(f"{value:.{digits}g}")
    return (
        f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    )


def format_estimates(fit: Fit, *, errors: bool = True) -> list[str]:
    def one(name: str, value: float, error: float | None) -> str:
        text = f"{name} = {format_number(value, 5)}"
        if error is None:
            return f"{text} (fixed)"
        return f"{text} ± {format_number(error, 2)}" if errors else text

    return [
        one(name, value, fit.standard_errors.get(name)) for name, value in fit.params.items()
    ] + [
        one(f"β[{name}]", value, fit.coefficient_errors[name])
        for name, value in fit.coefficients.items()
    ]


def verdict(outcome: Outcome, p_holm: float | None, alpha: float) -> str:
    """With groups, the adjusted p-value decides."""
    p = outcome.p_any if p_holm is None else p_holm
    if p is None:
        return _STATUS_WORDS[outcome.status]
    return "rejected" if p <= alpha else "not rejected"


def describe_test(
    sample: Observations, fit: Fit, outcome: Outcome, group: str | None, p_holm: float | None
) -> str:
    lines = [f"Goodness of fit: {fit.family}" + ("" if group is None else f", group {group}")]
    lines.append(f"  data       {sample.describe()}")
    if fit.status == "ok":
        lines.append(f"  fit        {', '.join(format_estimates(fit))}")
        lines.append(f"             log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.3f}")
    if outcome.status == "ok":
        holm = "" if p_holm is None else f", Holm-adjusted {format_p(p_holm)}"
        lines += [
            f"  statistic  {outcome.statistic:.6g} (kernel {outcome.kernel}, "
            f"score {outcome.score})",
            f"  p-value    {format_p(outcome.p_value)} (calibration {outcome.calibration}){holm}",
            f"             {format_p(outcome.p_multiplier)} by the paper's bootstrap",
            "  A small p-value speaks against the family; a large one does not prove it right.",
        ]
    else:
        lines.append(f"  {outcome.status}: {outcome.message}")
    return "\n".join(lines + [f"  warning: {warning}" for warning in outcome.warnings])


def misfit_size(misfit: Misfit, sample: Observations) -> float:
    """The worst stretch's excess as a share of all events. It settles as n grows."""
    return abs(misfit.worst_stretch()[2]) / max(sample.n_events, 1)


def describe_misfit(misfit: Misfit, sample: Observations, alpha: float) -> str:
    start, end, excess = misfit.worst_stretch()
    start, end = start + sample.shift, end + sample.shift
    digits = next((d for d in range(3, 12) if f"{start:.{d}g}" != f"{end:.{d}g}"), 3)
    stretch = f"{sample.time_label} {format_number(start, digits)} to {format_number(end, digits)}"
    amount = f"{format_number(abs(excess), 2)} {'more' if excess > 0 else 'fewer'}"
    if sample.default_score == "status":
        what = f"{amount} of the subjects inspected there had had the event than the model expects"
    else:
        what = f"there are about {amount} events than the model expects"
    leaves = (abs(misfit.excess) > misfit.band(alpha)).any()
    return (
        f"The largest departure is from {stretch}: {what}, {misfit_size(misfit, sample):.1%} of "
        f"all events. The curve {'leaves' if leaves else 'stays inside'} the band of chance."
    )
