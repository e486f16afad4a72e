"""The effect of a covariate that enters a model other than as a straight line.

It needs only a fit's coefficients, their covariance and the predictors' columns.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from gofcore.core.confidence import critical_value
from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Mask
from gofcore.fitting.record import FitRecord
from gofcore.models.formula.varying import period_labels
from gofcore.models.predictor import Predictor

_POINTS, _LEVELS_DRAWN = 100, 6
_STRAIGHT = 1e-8  # of a column's range: what rounding leaves of a straight line's bends


class EffectCurve(NamedTuple):
    """The change from the reference, with a pointwise 95% band. `label` has a level or period."""

    label: str
    value: Floats
    low: Floats
    high: Floats


class CurvedEffect(NamedTuple):
    """`parameter` is None for the model's effect. `held` has the values of the other covariates
    that the curves depend on."""

    covariate: str
    parameter: str | None
    along: Floats
    reference: float
    curves: list[EffectCurve]
    held: dict[str, str]


def _typical_row(sample: Observations) -> Floats:
    """Each number's median and each factor's commonest level, which are values that occur."""
    return np.array(
        [
            np.bincount(column.astype(int), sample.case_weight).argmax()
            if labels
            else np.quantile(column, 0.5, weights=sample.case_weight, method="inverted_cdf")
            for labels, column in zip(sample.levels.values(), sample.variables.T, strict=True)
        ],
        dtype=float,
    )


def _changes(predictor: Predictor, row: Floats, place: int, along: Floats) -> tuple[Floats, Floats]:
    """Of the columns and of the offset, from `row` to each value of one covariate."""
    rows = np.tile(row, (1 + len(along), 1))
    rows[1:, place] = along
    columns = predictor.at(rows)
    offset = predictor.offset.at(rows) if predictor.offset else np.zeros(len(rows))
    return columns[1:] - columns[0], offset[1:] - offset[0]


def _is_bent(columns: Floats, along: Floats) -> bool:
    line = columns[0] + np.outer((along - along[0]) / np.ptp(along), columns[-1] - columns[0])
    return bool((np.abs(columns - line) > _STRAIGHT * np.abs(columns).max(axis=0)).any())


def _effect(
    sample: Observations,
    predictor: Predictor,
    name: str,
    fitted: Mask,
    beta: Floats,
    covariance: Floats,
) -> CurvedEffect | None:
    """`beta` is of the predictor's columns that were `fitted`."""
    names, terms = list(sample.levels), [c for c in predictor.coefficients if name in c.covariates]
    place, row = names.index(name), _typical_row(sample)
    seen = np.unique(sample.variables[:, place])
    if len(seen) < 3:
        return None
    along = np.union1d(
        np.linspace(seen[0], seen[-1], _POINTS),
        [row[place], *np.quantile(seen, np.linspace(0, 1, _POINTS))],
    )
    partners = [each for each in names if each != name and any(each in c.covariates for c in terms)]
    subjects = {"": row}
    if factor := next((each for each in partners if sample.levels[each]), None):
        partners.remove(factor)
        is_factor = np.array(names) == factor
        subjects = {
            f"{factor} = {sample.levels[factor][int(code)]}": np.where(is_factor, code, row)
            for code in np.unique(sample.variables[:, is_factor])[:_LEVELS_DRAWN]
        }
    curves, is_bent = [], any(term.is_basis for term in terms)
    cuts = predictor.cuts_of(name)
    periods = [f"time {label}" for label in period_labels(cuts)] if cuts else [""]
    acting = zip(periods, predictor.acts(cuts), strict=True)
    for (level, subject), (period, acts) in product(subjects.items(), acting):
        try:
            columns, offset = _changes(predictor, subject, place, along)
        except InputError:  # no value between those seen, as with C(x), or none for this level
            continue
        label, columns = ", ".join(filter(None, (level, period))), columns * acts
        if columns[:, ~fitted].any():  # the curve needs a coefficient that the data cannot give
            continue
        columns = columns[:, fitted]
        is_bent |= _is_bent(columns, along)
        value, variance = columns @ beta + offset, ((columns @ covariance) * columns).sum(axis=1)
        half_width = critical_value(0.95) * np.sqrt(variance.clip(min=0))
        curves.append(EffectCurve(label, value, value - half_width, value + half_width))
    held = {
        each: labels[int(value)] if labels else f"{value:g}"
        for (each, labels), value in zip(sample.levels.items(), row, strict=True)
        if each in partners
    }
    found = CurvedEffect(name, terms[0].parameter, along, row[place], curves, held)
    return found if curves and is_bent else None


def _numbers_in_terms(sample: Observations, predictor: Predictor) -> Iterator[str]:
    """The numeric covariates, less those that serve only as labels, as in C(x)."""
    for name in predictor.uses:
        terms = [c for c in predictor.coefficients if name in c.covariates]
        is_number = any(c.is_basis or any(at is None for _, at in c.column) for c in terms)
        is_varying = predictor.cuts_of(name) and not sample.is_factor(name)
        if not sample.levels[name] and (is_number or is_varying):
            yield name


@np.errstate(all="ignore")
def curved_effects(fit: FitRecord) -> list[CurvedEffect]:
    """For each parameter and covariate, all the terms that hold that covariate."""
    if fit.status != "ok" or not fit.coefficients or not (fit.formula or fit.ancillary):
        return []
    sample, beta = fit.fitted.sample, np.array([*fit.coefficients.values()])
    covariance = fit.covariance_matrix()[-len(beta) :, -len(beta) :]
    effects, start = [], 0
    for predictor in fit.fitted.predictors:
        fitted = fit.fitted.estimated_columns(predictor)
        own = slice(start, start := start + int(fitted.sum()))
        effects += [
            _effect(sample, predictor, name, fitted, beta[own], covariance[own, own])
            for name in _numbers_in_terms(sample, predictor)
        ]
    return [effect for effect in effects if effect]
