"""Results in plain words. "Not rejected" must never read as "correct"."""

from gofcore.fitted.fit_record import Fit
from gofcore.formatting import format_number
from gofcore.inference.calibration import Outcome
from gofcore.inference.misfit import Misfit
from gofcore.inference.nulls import NULLS
from gofcore.observations import Observations

CALIBRATION_WORDS = {name: calibration.words for name, calibration in NULLS.items()}
_STATUS_WORDS = {
    "no_mle": "no fit exists",
    "outside_support": "data outside its range",
    "not_testable": "cannot be tested",
    "failed": "computation failed",
}


def is_predictions(fit: Fit) -> bool:
    """Whether these are outside predictions, of which nothing was fitted here."""
    return fit.predicted is not None


def verdict(outcome: Outcome, p_holm: float | None, alpha: float) -> str:
    """With groups, the adjusted p-value decides."""
    p = outcome.p_any if p_holm is None else p_holm
    if p is None:
        return _STATUS_WORDS[outcome.status]
    return "rejected" if p <= alpha else "not rejected"


def misfit_size(misfit: Misfit, sample: Observations) -> float:
    """The worst stretch's excess as a share of all events. It settles as n grows."""
    events = sample.mass[sample.event].sum() * sample.n / sample.mass.sum()
    return abs(misfit.worst_stretch()[2]) / max(events, 1)


def describe_misfit(misfit: Misfit, sample: Observations, alpha: float) -> str:
    start, end, excess = misfit.worst_stretch()
    start, end = start + sample.shift, end + sample.shift
    digits = next((d for d in range(3, 12) if f"{start:.{d}g}" != f"{end:.{d}g}"), 3)
    stretch = f"{sample.time_label} {format_number(start, digits)} to {format_number(end, digits)}"
    amount = f"{format_number(abs(excess), 2)} {'more' if excess > 0 else 'fewer'}"
    if sample.is_inspected_once:
        what = f"{amount} of the subjects inspected there had had the event than the model expects"
    else:
        what = f"there are about {amount} events than the model expects"
    leaves = (abs(misfit.excess) > misfit.band(alpha)).any()
    return (
        f"The largest departure is from {stretch}: {what}, {misfit_size(misfit, sample):.1%} of "
        f"all events. The curve {'leaves' if leaves else 'stays inside'} the band of chance."
    )


HELD_OUT = "The p-values hold only if these rows were held out from training and tuning."


def describe_predictions(fit: Fit) -> list[str]:
    if (ratio := fit.observed_to_expected) is None:
        return [HELD_OUT]
    if ratio.low <= 1 <= ratio.high:
        found = "their totals agree within chance"
    else:
        found = f"on the whole, the predicted risks are too {'low' if ratio.low > 1 else 'high'}"
    return [
        f"Observed over expected events: {ratio.value:.2f} (95% interval {ratio.low:.2f} to "
        f"{ratio.high:.2f}): {found}.",
        HELD_OUT,
    ]
