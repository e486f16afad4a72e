"""Results in plain words. "Not rejected" must never read as "correct"."""

from gofcore.fitted.fit_record import Fit
from gofcore.inference.calibration import Outcome
from gofcore.inference.nulls import NULLS
from gofcore.limits import LARGE_ROWS

CALIBRATION_WORDS = {name: calibration.words for name, calibration in NULLS.items()}
BINNED_NOTE = (
    f"Above {LARGE_ROWS:,} rows, a multiplier bootstrap was not drawn: its p-values come from its "
    "normal limit."
)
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
