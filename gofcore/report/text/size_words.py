"""The size of the misfit in plain words. It is never shown without its interval."""

import math
from collections.abc import Sequence

from gofcore.bootstrap.outcome import Box
from gofcore.core.confidence import Estimate
from gofcore.core.formatting import digits_apart, format_number, shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.verdicts import adequacy
from gofcore.models.contract.aspects import TIME, Aspect
from gofcore.report.text.time_words import at_times

# Without a tolerance, a misfit surely below this is worded as slight. It decides no verdict.
_SLIGHT = 0.1
_ROUNDING = 1e-8  # all that is left where the fit absorbs every gap, as along a Cox model's strata
_FILE_DIGITS = 6  # a cut is a value in the file, and most files have no more digits


def _percents(size: Estimate, tolerance: float | None = None) -> list[str]:
    """Value, low and high. The ends are rounded outwards, so that "at most" stays true, and
    finely enough to stay on their side of the tolerance and of 0."""
    if size.high < _ROUNDING:
        return ["0%"] * 3
    if size.high > 1e4:
        return [f"{100 * each:.2g}%" for each in size]
    coarsest = max(0, 1 - math.floor(math.log10(100 * size.high)))
    for decimals in range(coarsest, coarsest + 6):
        steps = 10 ** (decimals + 2)
        ends = math.floor(size.low * steps + 1e-9), math.ceil(size.high * steps - 1e-9)
        shown = Estimate(round(size.value * steps) / steps, ends[0] / steps, ends[1] / steps)
        is_lost = shown.low == 0 and size.low > _ROUNDING
        if adequacy(shown, tolerance) == adequacy(size, tolerance) and not is_lost:
            break
    return [f"{each:,.{decimals}%}" if each else "0%" for each in shown]


def size_cell(size: Estimate | None, tolerance: float | None = None) -> str:
    """For a table.

    >>> size_cell(Estimate(0.113, 0.0, 0.204)), size_cell(Estimate(0.0151, 0.0089, 0.0192))
    ('11% (0% to 21%)', '1.5% (0.8% to 2.0%)')
    """
    return "" if size is None else "{} ({} to {})".format(*_percents(size, tolerance))


def looks_small(size: Estimate, tolerance: float | None) -> bool:
    """Whether a reader might let the model pass on its account."""
    return size.value < max(_SLIGHT, tolerance or 0.0)


def _understatement(failed: Sequence[Aspect]) -> str:
    timed = [aspect.name for aspect in failed if aspect.kind == TIME]
    if timed:
        flaw = "an effect that changes with time"
        harm = "a single ratio or coefficient can then be wrong at every time"
    else:
        flaw = "a missing interaction"
        harm = "a covariate's effect can then be wrong for every subject"
    names = timed or [aspect.name for aspect in failed]
    fails = "The check {} fails" if len(names) == 1 else "The checks {} fail"
    checks = fails.format(shortened(", ".join(names), 120))
    return f"{checks}, and the size understates {flaw}: {harm}."


def describe_size(
    size: Estimate | None,
    rejected: bool,
    tolerance: float | None = None,
    understated: Sequence[Aspect] = (),
) -> str:
    """The verdict with what the size adds to it, and how that stands to the tolerance."""
    if size is None:
        return ""
    value, low, high = _percents(size, tolerance)
    bar = _SLIGHT if tolerance is None else tolerance
    verdict = "Rejected" if rejected else "Not rejected"
    if size.high < bar:
        link = "but" if rejected and not understated else "and"
        text = (
            f"{verdict}, {link} it misplaces at most {high} of the events in any one stretch "
            "(95% confidence)."
        )
    elif size.low > 0:
        link = "and" if rejected else "but"
        text = (
            f"{verdict}, {link} it misplaces about {value} of the events (95% interval {low} to "
            f"{high})."
        )
    elif rejected:
        text = f"Rejected, and it may misplace anything up to {high} of the events."
    else:
        text = (
            f"Not rejected, but these data can't rule out that it misplaces {high} of the events."
        )
    if size.high > 1:
        text += " A share above 100% means that it expects far more events than there were."
    if understated and looks_small(size, tolerance):
        text += f" {_understatement(understated)}"
    if tolerance is None:
        return text
    standing = {
        "adequate": "Adequate: that is within the tolerance of {}.",
        "inadequate": "Inadequate: the size is beyond the tolerance of {}.",
        "unclear": "It is unclear whether the misfit is within the tolerance of {}.",
    }[adequacy(size, tolerance) or "unclear"]
    if understated and size.high < tolerance:
        standing = "So it is unclear whether the model will do, though the size is below {}."
    return f"{text} {standing.format(f'{100 * tolerance:g}%')}"


def _range_in_words(ends: tuple[float, float], digits: int) -> str:
    low, high = ends
    if math.isfinite(high - low):
        digits = max(digits, digits_apart(low, high))
    words = [f"above {format_number(low, digits)}"] if low > -math.inf else []
    if high < math.inf:
        words.append(f"up to {format_number(high, digits)}")
    return " and ".join(words)


def _when(box: Box, sample: Observations) -> str:
    if box.times is not None:
        span = _range_in_words(box.times, _FILE_DIGITS)
        return at_times(span, sample) if span else "at any time"
    low, high = box.probabilities or (0.0, 1.0)
    if (low, high) == (0, 1):
        return "at any time"

    def point(probability: float) -> str:
        nines = -math.log10(max(1 - probability, 1e-14))
        return f"{100 * probability:.{max(2 + int(nines), digits_apart(low, high) - 1)}g}%"

    if low > 0 and high < 1:
        return f"between the {point(low)} and {point(high)} points of each row's own law"
    side = f"up to the {point(high)}" if low == 0 else f"beyond the {point(low)}"
    return f"{side} point of each row's own law"


def _who(box: Box, sample: Observations) -> str:
    if box.covariate is None:
        return ""
    name = shortened(box.covariate, 40)
    if box.values is None:
        return f"where {name} is {shortened(box.level or '', 40)!r}, "
    origin = sample.date_origins.get(box.covariate)
    if box.covariate in sample.levels and not origin:
        seen = sample.variables[:, list(sample.levels).index(box.covariate)]
        inside = seen[(seen > box.values[0]) & (seen <= box.values[1])]
        if len(inside) and inside.min() == inside.max():
            return f"where {name} is {format_number(inside[0], _FILE_DIGITS)}, "
    span = _range_in_words(box.values, _FILE_DIGITS if box.covariate in sample.levels else 3)
    return f"where {name} is {box.level or span}{f' years from {origin}' if origin else ''}, "


def _amounts(box: Box) -> list[str]:
    """Whole numbers, or enough decimals to show two digits of the gap."""
    gap = abs(box.observed - box.expected)
    decimals = max(1 - math.floor(math.log10(gap)), 0) if gap else 0
    return [
        f"{amount:,.{decimals}f}".removesuffix(".0") if amount < 1e12 else f"{amount:.2g}"
        for amount in (box.observed, box.expected)
    ]


def describe_box(box: Box | None, size: Estimate | None, sample: Observations) -> str:
    """The worst box, with its observed and expected events."""
    if box is None or size is None:
        return ""
    who, when, (observed, expected) = _who(box, sample), _when(box, sample), _amounts(box)
    notes = [] if sample.weight is None else ["events count by their weights"]
    if sample.is_inspected_once:
        place = f"{who}among those inspected {when}"
        counted = f"{observed} had had the event"
    else:
        place, counted = who + when, "1 event" if observed == "1" else f"{observed} events"
    if box.shared_out:
        notes.append("a time known only to a range is shared out over it by the model's chances")
    truncated = ((sample.window_low > -math.inf) | (sample.window_high < math.inf)).any()
    given = ", given the truncation" if truncated and not sample.is_read_as_survival else ""
    note = f" ({'; '.join(notes)})" if notes else ""
    caution = " A gap of this size could be chance." if size.low == 0 else ""
    return (
        f"The largest gap is {place}: {counted}, where the model expects {expected}{given}{note}."
        f"{caution}"
    )
