"""Predictions as a `Fit`, with all that the rows have to say against them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.notes import OTHER_CAUSES, code_of_note
from gofcore.core.observations import Observations, groups_of
from gofcore.core.records import Floats, Mask
from gofcore.fitting.predictions.event_ratio import hazard_ratio
from gofcore.fitting.predictions.fitted_predictions import FittedPredictions
from gofcore.fitting.predictions.tabulated import (
    PREDICTIONS,
    PredictedCurves,
    cause_specific_curves,
)
from gofcore.fitting.record import FitRecord
from gofcore.ingest.predictions.curves import read_predictions, require_survival_curves
from gofcore.ingest.predictions.incidences import ONE_CURVE, read_incidences
from gofcore.ingest.predictions.row_order import RowLabels, order_warning

_MOST_OUTLIVING = 0.05  # of the subjects
_LONG_PLATEAU = 0.1  # of the time that the predictions cover
_COARSE = 1.5  # from here on, interpolation can shift the count of events by a third of its error


def _listing(sample: Observations, rows: Mask) -> str:
    numbers = np.flatnonzero(rows) + 1 if sample.row_number is None else sample.row_number[rows]
    shown = ", ".join(map(str, np.sort(numbers)[:10])) + (", …" if len(numbers) > 10 else "")
    return f"{sample.count[rows].sum():,.0f} subject(s) ({sample.row_word} {shown})"


def _outliving(sample: Observations, curves: PredictedCurves) -> Mask:
    gone = curves.survival <= 0
    zero_at = np.where(gone.any(axis=1), curves.times[gone.argmax(axis=1)], np.inf)
    return sample.low > zero_at + sample.dither


def _impossible(sample: Observations, curves: PredictedCurves) -> str:
    """A forest's curves fade to 0 where its training rows end, and a few subjects outlive that by
    chance. They are refused only if they are many, or if a curve drops to 0 before its median."""
    start, outliving = curves.hazards()[0][0], _outliving(sample, curves)
    faded = ((curves.survival > 0) & (curves.survival <= 0.5)).any(axis=1)
    if sample.count[outliving].sum() <= 1 + _MOST_OUTLIVING * sample.n:
        outliving &= ~faded
    for rows, what in (
        (outliving, "outlive the time at which their predicted survival is 0"),
        (
            (sample.high < start) | (sample.high == start) & ~sample.exact,
            f"have their event before the predictions begin, at {start + sample.shift:g}",
        ),
    ):
        if rows.any():
            return (
                f"{_listing(sample, rows)} {what}. The prediction allows no such event, so it is "
                "wrong for them; check the unit of time and the order of the rows."
            )
    return ""


def _on_plateau(sample: Observations, times: Floats, hazards: Floats) -> Mask:
    """Events where the curve has not begun to fall, or has long been flat. Short flat intervals
    are only the gaps between a step function's jumps."""
    rows = np.arange(len(hazards))
    start = np.searchsorted(times, sample.low - sample.dither) - 1
    stop = np.maximum(np.searchsorted(times, sample.high), 1)
    start, stop = np.clip([start, stop], 0, len(times) - 1)
    level = hazards[rows, start]
    same = hazards == level[:, None]
    first = same.argmax(axis=1)
    length = times[first + same.sum(axis=1) - 1] - times[first]
    flat = sample.event & (sample.high <= times[-1]) & same[rows, stop]
    return flat & ((level == 0) | (length >= _LONG_PLATEAU * np.ptp(times)))


def _coarse_step(seen: Observations, times: Floats, hazards: Floats) -> int | None:
    """The step in which the constant hazard matters most, if it matters. The error grows with the
    step's events, and with the change of hazard that its neighbours show."""
    inside = seen.event & (seen.high > times[0]) & ~np.isin(seen.high, times)
    step = np.minimum(np.searchsorted(times, seen.high[inside]), len(times) - 1) - 1
    events = np.bincount(step, seen.count[inside], len(times) - 1)
    rates = np.diff(hazards.mean(axis=0)) / np.diff(times)
    changes = np.pad(np.abs(np.diff(np.log(rates))), 1, constant_values=np.nan)
    errors = events * np.fmin(np.fmax(changes[:-1], changes[1:]), 1.0)
    return int(errors.argmax()) if errors.max() > _COARSE * np.sqrt(seen.n_events) else None


def _remarks(sample: Observations, curves: PredictedCurves, seen: Observations) -> Iterator[str]:
    (times, hazards), outliving = curves.hazards(), _outliving(sample, curves)
    ends, shown = curves.ends(times), times + sample.shift
    late = np.where(sample.event, sample.high, sample.low) > ends
    if (beyond := late & (ends == times[-1])).any():
        yield (
            f"The predictions end at {shown[-1]:g}, so the follow-up of "
            f"{sample.count[beyond].sum():,.0f} subject(s) was cut there."
        )
    if outliving.any():
        yield (
            f"{_listing(sample, outliving)} outlive the time at which their predicted survival is "
            "0. The prediction allows no such event, but a few are usual for trees. The p-values "
            "cover each curve only while it is above 0."
        )
    if (last_step := late & ~beyond & ~outliving).any():
        yield (
            f"The follow-up of {sample.count[last_step].sum():,.0f} subject(s) was cut at the last "
            "time at which their curve is above 0."
        )
    if seen.n < sample.n:
        yield (
            f"{sample.n - seen.n:,} subject(s) say nothing about the time before their curve ends, "
            "and are left out."
        )
    if (flat := _on_plateau(sample, times, hazards)).any():
        yield (
            f"{_listing(sample, flat)} have their event where their curve is flat, so that the "
            "prediction allows none. These count as observed, against none expected. A few are "
            "usual for step functions."
        )
    if (step := _coarse_step(seen, times, hazards)) is not None:
        yield (
            f"The times of the predictions are coarse: many events lie between {shown[step]:g} and "
            f"{shown[step + 1]:g}, where the hazard is taken to be constant. A rejection may come "
            "from that alone. Predict at more times."
        )


@np.errstate(all="ignore")
def adopt_predictions(
    sample: Observations, survival: Floats, times: Floats, source: str, warnings: tuple[str, ...]
) -> FitRecord:
    """`survival` has a row for each row of the sample as the user gave them."""
    curves = PredictedCurves(source, times - sample.shift, survival[sample.position])
    blank = FitRecord(PREDICTIONS, "ok", theta=np.zeros(1), sample=sample, predicted=curves)
    if message := _impossible(sample, curves):
        return replace(blank, status="outside_support", message=message)
    fitted = FittedPredictions(curves, sample) if sample.n else None
    if fitted is None or not fitted.sample.n:
        message = "No row says anything about the times that the predictions cover. Check the unit."
        return replace(blank, status="not_testable", message=message)
    ratio = hazard_ratio(fitted, np.arange(len(fitted.case_weight)))
    fit = replace(
        blank,
        warnings=(*warnings, *_remarks(sample, curves, fitted.sample)),
        ratio_of_events=tuple(ratio or ()),
    )
    vars(fit)["fitted"] = fitted
    return fit


def prediction_fits(
    sample: Observations, survival: Any, times: Any = None, labels: RowLabels | None = None
) -> list[FitRecord]:
    """Each group's part of the predictions, in place of its fit. A stored sample has no `labels`
    of its rows, so they can be given."""
    groups = groups_of(sample)
    if sample.position is None or sample.rows_given is None:
        raise InputError("This stored sample does not know its rows' order. Read the data again.")
    own = labels or getattr(sample, "row_labels", None) or RowLabels()
    if sample.cause_labels or isinstance(survival, Mapping):
        given = read_incidences(sample, survival, times)
        curves = list(cause_specific_curves(1 - np.array([each.survival for each in given])))
    else:
        given = [read_predictions(survival, times, sample.rows_given, sample.time_unit)]
        require_survival_curves(given[0], sample.position)
        curves = [given[0].survival]
    found = [text for each in given for text in each.warnings]
    found += [order_warning(sample, own, each.survival, each.labels) or "" for each in given]
    if OTHER_CAUSES in map(code_of_note, sample.warnings):
        found.append(ONE_CURVE)
    warnings = tuple(dict.fromkeys(filter(None, found)))
    # The groups run through the causes in turn.
    return [
        adopt_predictions(group, curve, one.times, one.source, warnings)
        for group, one, curve in zip(groups.values(), cycle(given), cycle(curves))
    ]
