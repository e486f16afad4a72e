"""Predictions in place of a fit: nothing is estimated but how far their hazards are off."""

from dataclasses import replace

import numpy as np

from gofcore.estimation.fit_record import Estimate, Fit, normal_point
from gofcore.estimation.likelihood import row_slopes
from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.terms import Ends, RowTerms
from gofcore.families.base import take_rows
from gofcore.models.predicted import PREDICTIONS, PredictedCurves, bind_predictions
from gofcore.observations import Observations
from gofcore.records import Floats, Ints, Mask

_LARGEST_LOG_RATIO = 12.0


@np.errstate(all="ignore")
def hazard_ratio(laws: RowLaws, rows: Ints, level: float = 0.95) -> Estimate | None:
    """The factor on the predicted hazards that fits these rows best. With exact or right-censored
    times, it is observed over expected events."""
    from scipy.optimize import brentq  # slow to import

    sample, mass, curve = laws.sample.take(rows), laws.mass[rows], take_rows(laws.theta, rows)[0]
    terms = RowTerms(laws.family, Ends.of(sample), laws.likelihood.extent.spread)

    def scores(log_ratio: float) -> Floats:
        return mass * row_slopes(terms, [curve, np.array([log_ratio])], laws.all_channels)[:, 0]

    reach = next(
        (
            r
            for r in (2.0, 5.0, _LARGEST_LOG_RATIO)
            if scores(-r).sum() > 1e-6 > -1e-6 > scores(r).sum()
        ),
        None,
    )
    if reach is None:
        return None
    log_ratio = brentq(lambda at: scores(at).sum(), -reach, reach)
    information = (scores(log_ratio - 1e-3) - scores(log_ratio + 1e-3)).sum() / 2e-3
    error = information**-0.5
    if sample.cluster is not None:
        error = np.linalg.norm(np.bincount(sample.cluster, scores(log_ratio))) / information
    elif sample.weight is not None:
        error = np.linalg.norm(scores(log_ratio) / np.sqrt(sample.count)) / information
    return Estimate(
        *np.exp(log_ratio + normal_point(level) * error * np.array([0, -1, 1])).tolist()
    )


def _listing(sample: Observations, rows: Mask) -> str:
    numbers = np.flatnonzero(rows) + 1 if sample.row_number is None else sample.row_number[rows]
    shown = ", ".join(map(str, np.sort(numbers)[:10])) + (", …" if len(numbers) > 10 else "")
    return f"{sample.count[rows].sum():,.0f} subject(s) ({sample.row_word} {shown})"


def _impossible(sample: Observations, curves: PredictedCurves) -> str:
    start, gone = curves.hazards()[0][0], curves.survival <= 0
    last = np.where(gone.any(axis=1), curves.times[gone.argmax(axis=1)], np.inf) + sample.dither
    for rows, what in (
        (sample.low > last, "outlive the time at which their predicted survival is 0"),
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


def _remarks(sample: Observations, curves: PredictedCurves, seen: Observations) -> list[str]:
    (times, hazards), rows, remarks = curves.hazards(), np.arange(len(sample.low)), []
    end = float(curves.times[-1])
    if (late := np.where(sample.event, sample.high, sample.low) > end).any():
        remarks.append(
            f"The predictions end at {end + sample.shift:g}, so the follow-up of "
            f"{sample.count[late].sum():,.0f} subject(s) was cut there."
        )
    if seen.n < sample.n:
        remarks.append(
            f"{sample.n - seen.n:,} subject(s) say nothing about the time up to "
            f"{end + sample.shift:g}, where the predictions end, and are left out."
        )
    start = np.searchsorted(times, sample.low - sample.dither) - 1
    stop = np.searchsorted(times, sample.high, side="left")
    start, stop = np.clip([start, np.maximum(stop, 1)], 0, len(times) - 1)
    flat = sample.event & (sample.high <= end) & (hazards[rows, stop] == hazards[rows, start])
    if flat.any():
        remarks.append(
            f"{_listing(sample, flat)} have their event where their curve is flat, so that the "
            "prediction allows none. These count as observed, against none expected. A few are "
            "usual for the step functions of trees."
        )
    return remarks


@np.errstate(all="ignore")
def adopt_predictions(sample: Observations, survival: Floats, times: Floats, source: str) -> Fit:
    """`survival` has a row for each row of the sample as the user gave them."""
    curves = PredictedCurves(source, times - sample.shift, survival[sample.position])
    blank = Fit(PREDICTIONS, "ok", theta=np.zeros(1), sample=sample, predicted=curves)
    if message := _impossible(sample, curves):
        return replace(blank, status="outside_support", message=message)
    if not (sample.n and bind_predictions(curves, sample).sample.n):
        message = "No row says anything about the times that the predictions cover. Check the unit."
        return replace(blank, status="not_testable", message=message)
    laws = blank.laws
    ratio = hazard_ratio(laws, np.arange(len(laws.mass)))
    fit = replace(
        blank,
        warnings=tuple(_remarks(sample, curves, laws.sample)),
        ratio_of_events=tuple(ratio or ()),
    )
    vars(fit)["laws"] = laws
    return fit
