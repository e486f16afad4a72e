"""Results in plain words. "Not rejected" must never read as "correct"."""

from gofcore.bootstrap.nulls import NULLS
from gofcore.core.confidence import Estimate
from gofcore.core.formatting import format_beside_one
from gofcore.core.limits import LARGE_ROWS
from gofcore.fitting.record import FitRecord

CALIBRATION_WORDS = {name: calibration.words for name, calibration in NULLS.items()}
BINNED_NOTE = (
    f"Above {LARGE_ROWS:,} rows, a multiplier bootstrap was not drawn: its p-values come from its "
    "normal limit."
)


HELD_OUT = "The p-values hold only if these rows were held out from training and tuning."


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
        return [HELD_OUT]
    if ratio.low <= 1 <= ratio.high:
        found = "their totals agree within chance"
    else:
        found = f"on the whole, the predicted risks are too {'low' if ratio.low > 1 else 'high'}"
    value, low, high = _event_ratios(ratio)
    return [
        f"Observed over expected events: {value} (95% interval {low} to {high}): {found}.",
        HELD_OUT,
    ]
