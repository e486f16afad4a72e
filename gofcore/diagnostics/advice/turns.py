"""Curves that turn back where the data are thin, as a parabola does in a long tail."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.diagnostics.advice.round_values import roundest
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.fitting.record import FitRecord
from gofcore.models.formula.smooth_bases import quantiles

# Parts of the events. Between them, a stretch is thin if it has a larger part of the range.
_ALWAYS_THIN, _NEVER_THIN = 0.1, 0.3
_FEWEST_EVENTS = 20  # beyond a turn that is real
_OUTLYING = 10  # subjects at the far end, whose leverage alone can make a turn
_NOTABLE = 0.1  # of the curve's range, by which it comes back
_SUPPORT = 6.6  # in deviance, which is χ²(1) at 0.01: the turn was picked from the same data
_LEEWAY = 0.15  # of the way from a turn to the median, which a limit may go to be round


class Limits(NamedTuple):
    """Round values of a covariate, beyond which the data do not bear its curve out."""

    covariate: str
    low: float
    high: float


def _notable_turns(along: Floats, value: Floats) -> Iterator[tuple[float, bool]]:
    """Each place, and whether the curve comes back above it. If not, it does so below."""
    moving = np.flatnonzero(np.abs(np.diff(value)) > 1e-9 * np.ptp(value))
    for at in moving[1:][np.diff(np.sign(np.diff(value)[moving])) != 0]:
        for beyond, is_above in ((value[at:], True), (value[: at + 1], False)):
            if np.ptp(beyond) > _NOTABLE * np.ptp(value):
                yield float(along[at]), is_above


def _aic_with(fit: FitRecord, place: int, values: Floats) -> float:
    """With these values of one covariate. It is NaN if there is no such fit."""
    assert fit.sample is not None
    variables = fit.sample.variables.copy()
    variables[:, place] = values
    try:
        aic = fit_family(replace(fit.sample.plain(), variables=variables), fit.model).aic
    except InputError:
        aic = None
    return np.nan if aic is None else aic


def _is_supported(fit: FitRecord, place: int, turn: float, is_above: bool) -> bool:
    """Where the data beyond the turn are thin, the model must do clearly better than one that is
    level from there on, even with the outlying rows pulled in."""
    sample = fit.sample
    assert sample is not None
    x, events = sample.variables[:, place], sample.count * sample.event
    beyond = events[x > turn if is_above else x < turn].sum()
    part_of_range = (x.max() - turn if is_above else turn - x.min()) / np.ptp(x)
    if beyond > _NEVER_THIN * events.sum():
        return True
    if beyond < _FEWEST_EVENTS:
        return False
    if beyond > max(_ALWAYS_THIN, part_of_range) * events.sum():
        return True
    outlying, held = _OUTLYING / sample.n, np.minimum if is_above else np.maximum
    edge = quantiles(x, sample.count, [1 - outlying if is_above else outlying])
    return _aic_with(fit, place, held(x, turn)) > _aic_with(fit, place, held(x, edge)) + _SUPPORT


def _terms_with(fit: FitRecord, covariate: str) -> set[tuple[str | None, str]]:
    return {(c.parameter, c.term) for c in fit.coefficient_terms if covariate in c.covariates}


def unsupported_turn(fit: FitRecord, before: FitRecord) -> Limits | None:
    """Of a covariate whose terms differ from those `before`."""
    sample = fit.sample
    assert sample is not None
    changed = {
        name for name in sample.levels if _terms_with(fit, name) != _terms_with(before, name)
    }
    for effect in curved_effects(fit) if changed else ():
        if effect.covariate not in changed:
            continue
        place, low, high = list(sample.levels).index(effect.covariate), -np.inf, np.inf
        turns = [
            turn for each in effect.curves for turn in _notable_turns(effect.along, each.value)
        ]
        for turn, is_above in turns:
            if _is_supported(fit, place, turn, is_above):
                continue
            inward = turn + _LEEWAY * (effect.reference - turn)
            limit = roundest(min(turn, inward), turn, max(turn, inward))
            low, high = (low, min(high, limit)) if is_above else (max(low, limit), high)
        if np.isfinite([low, high]).any():
            return Limits(effect.covariate, low, high)
    return None
