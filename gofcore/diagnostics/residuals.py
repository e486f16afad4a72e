"""Each row's residuals, and the rows that move the effects most.

Formula: docs/method.md, "Residuals".
"""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import exprel, xlogy

from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.fitting.newton import newton_search
from gofcore.fitting.parametric.influence import parametric_dfbeta, reported_coefficients
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.axis import log_probability

if TYPE_CHECKING:
    from pandas import DataFrame

_ROWS_NAMED = 3
_MOST_REFITTED = 20_000  # rows; beyond, a fit is costly, and one row seldom bends the likelihood


def _expected_hazard(at: RowEnds, event: Mask) -> Floats:
    """The cumulative hazard, given the window, up to each row's exit. For an event within an
    interval it is the mean over the interval, in which it is exponential."""
    whole = log_probability(at.window_low, at.window_high)
    to_low, to_high = (
        np.where(end < at.window_high, whole - log_probability(end, at.window_high), np.inf)
        for end in (at.low, at.high)
    )
    within = np.where(event & (to_high > to_low), 1 - 1 / exprel(to_high - to_low), 0.0)
    return np.maximum(to_low + within, 0.0)


def cox_snell(fit: FitRecord) -> Floats:
    """Of one subject of each of the fitted rows."""
    if fit.has_distribution:
        return _expected_hazard(fit.fitted.positions(), fit.fitted.sample.event)
    return np.maximum(fit.fitted_cox.pieces.by_row(fit.fitted_cox.sums.expected()), 0.0)


def deviance(event: Mask, expected: Floats) -> Floats:
    martingale = event - expected
    half_square = np.where(expected < np.inf, -martingale - xlogy(event, expected), np.inf)
    return np.sign(martingale) * np.sqrt(2 * np.maximum(half_square, 0.0))


def dfbeta(fit: FitRecord) -> Floats:
    """Rows × coefficients: to first order, the estimate less that without the whole row."""
    if not fit.coefficients:
        return np.empty((len(fit.fitted.case_weight), 0))
    if fit.has_distribution:
        return parametric_dfbeta(fit)
    fitted = fit.fitted_cox
    per_score = fitted.inverse_information @ fitted.likelihood.whitening.T
    return fitted.case_weight[:, None] * (fitted.scores() @ per_score)


def _places(sample: Observations) -> tuple[str, Ints] | None:
    """What tells a user's rows apart, and its name: a file's own numbers where it has a header
    line, and else the positions that pandas and NumPy use. Early releases stored neither."""
    if sample.row_number is None:
        return None
    if sample.position is not None and np.array_equal(sample.row_number, sample.position + 1):
        return "position", sample.position
    return sample.row_word, sample.row_number


def _cautions(fit: FitRecord, deviances: Floats) -> Iterator[str]:
    if infinite := np.isinf(deviances).sum():
        yield (
            f"{infinite:,} row(s) have an infinite residual, as the model leaves no probability "
            "before their event, or none after it. If such times lie on a truncation limit by "
            "rounding, set `resolution`."
        )
    given, fitted = fit.sample, fit.fitted.sample
    if given and not fit.is_estimated and not np.array_equal(RowEnds.of(given), RowEnds.of(fitted)):
        yield (
            "Some rows run beyond the end of their predicted curve. Their residuals are of the "
            "time until then, and missing if they say nothing about that time."
        )


@np.errstate(all="ignore")
def residual_frame(fit: FitRecord) -> "DataFrame":
    """In the order of the user's rows."""
    import pandas as pd  # slow to import

    fit.require_numbers()
    sample, expected = fit.fitted.sample, cox_snell(fit)
    columns = {
        "cox_snell": expected,
        "martingale": sample.event - expected,
        "deviance": deviance(sample.event, expected),
    }
    columns |= zip((f"dfbeta({name})" for name in fit.coefficients), dfbeta(fit).T, strict=True)
    assert fit.sample is not None
    cautions, frame = (
        list(_cautions(fit, columns["deviance"])),
        pd.DataFrame(columns),
    )
    if (own := _places(sample)) and (given := _places(fit.sample)):
        frame = frame.set_axis(own[1]).reindex(pd.Index(np.union1d(given[1], own[1]), name=own[0]))
    else:
        cautions.append(
            "This stored sample does not know its rows' places in the file, so they are in the "
            "order of `fit.sample`. To find them in the file, read the data and fit again."
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=4)
    return frame


class InfluentialRow(NamedTuple):
    """`without` is the `coefficient` with this row left out: NaN if the search finds no maximum.
    `errors` is how far that is from the fit's, in standard errors."""

    number: int
    subjects: int
    coefficient: str
    without: float
    errors: float


class Influence(NamedTuple):
    """The farthest first. Unless they `are_refitted`, the moves are to first order."""

    rows: list[InfluentialRow]
    are_refitted: bool


def _refitted_without(fit: FitRecord, row: int) -> Floats:
    """The terms stay as they are, with their knots and centres."""
    sample, lost = fit.fitted.sample, np.full(len(fit.coefficients), np.nan)
    others = np.delete(np.arange(len(sample.low)), row)
    if not sample.event[others].any():
        return lost
    try:
        if fit.has_distribution:
            search = newton_search(fit.fitted_parametric.take(others).likelihood, fit.unconstrained)
            return reported_coefficients(fit)(search.point) if search.ending == "maximum" else lost
        likelihood = fit.fitted_cox.likelihood.take(others, sample.take(others))
        search = newton_search(likelihood, fit.unconstrained)
    except np.linalg.LinAlgError:  # without it, a term is constant
        return lost
    return search.point if search.ending == "maximum" else lost


@np.errstate(all="ignore")
def influential_rows(fit: FitRecord) -> Influence | None:
    """Those with the largest dfbeta in standard errors, each with the effect that it moves most.
    The columns of a curve are no effects, as they mean nothing alone."""
    is_effect = np.array([not term.is_basis for term in fit.coefficient_terms], bool)
    if fit.status != "ok" or not is_effect.any() or fit.fitted.sample.row_number is None:
        return None
    sample, names = fit.fitted.sample, list(fit.coefficients)
    estimates = np.array([*fit.coefficients.values()])
    per_error = is_effect / np.array([*fit.coefficient_errors.values()])
    moves = dfbeta(fit)
    largest = np.abs(moves * per_error).max(axis=1)
    if not np.isfinite(largest).all():
        return None
    # Rounded, so that equal rows are named in the order of the file.
    sizes = (largest / largest.max()).round(9)
    near = np.flatnonzero(sizes >= np.sort(sizes)[-_ROWS_NAMED:][0])
    found, are_refitted = [], len(largest) <= _MOST_REFITTED
    for row in near[np.lexsort((sample.row_number[near], -sizes[near]))][:_ROWS_NAMED]:
        without = _refitted_without(fit, row) if are_refitted else estimates - moves[row]
        errors = np.abs(without - estimates) * per_error
        at = int(errors.argmax())
        number, subjects = int(sample.row_number[row]), round(sample.count[row])
        found.append(InfluentialRow(number, subjects, names[at], without[at], errors[at]))
    found.sort(key=lambda each: -np.nan_to_num(each.errors, nan=np.inf).round(6))
    return Influence(found, are_refitted)
