"""The search for the maximum: starting values from the data, and second opinions.

Formula: docs/method.md, "Fit".
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofcore.core.observations import redundant_columns
from gofcore.core.records import Floats
from gofcore.fitting.newton import SearchResult, newton_search, step_from
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.models.binding import BoundModel

# A pilot on so many rows lands within a few hundredths of a direction from the maximum. It pays for
# itself once the sample is four times its size.
_PILOT_ROWS, _LARGE_ROWS = 4000, 16_000
_NEAR = 0.3  # in directions: a Newton step this short needs no check that it rose
_RESTARTS = 3  # one for each further guess of `_starting_points`
# A rough start near a limit is searched from if it comes this close to the maximum: so much, so
# much more for each coefficient, and for each event.
_SLACK, _PER_COEFFICIENT, _PER_EVENT = 1.5, 3.0, 0.01
# A maximum with a standard error above this many directions is very flat.
FLAT_ERROR = 3.0
# At a kinked maximum the score is within this many standard errors of 0, as it jumps by one row's
# worth; and two errors away the log-likelihood has fallen by this much, where a parabola gives 2.
_KINK_SCORE, _KINK_FALL = 0.5, 0.3
SAME_HEIGHT = 1e-6  # of log-likelihoods: two searches for one maximum end this close


def largest_error(search: SearchResult) -> float:
    return float(np.linalg.eigvalsh(-search.last.hessian)[0] ** -0.5)


def _as_unconstrained(likelihood: Likelihood, thetas: Sequence[Sequence[float]]) -> Floats:
    """With held parameters in place, and no effect of the covariates."""
    model = likelihood.model
    candidates = np.zeros((len(thetas), model.size + len(model.coefficient_names)))
    candidates[:, : model.size] = np.reshape(thetas, (len(thetas), model.size))
    for index, value in model.held.items():
        candidates[:, index] = value
    return candidates


def _best_first(likelihood: Likelihood, thetas: Sequence[Sequence[float]]) -> Floats:
    candidates = _as_unconstrained(likelihood, thetas)
    if not len(candidates):
        return candidates
    return candidates[np.argsort(-likelihood.values(candidates), kind="stable")]


def _tells_parts_apart(model: BoundModel) -> bool:
    return bool(model.held) or any(p.parameter < model.size for p in model.acting)


def _starting_values(likelihood: Likelihood) -> Floats:
    """Near the data, and later or wider as censoring may call for; the best first."""
    centre, spread, top, _ = likelihood.extent
    guesses = [(centre, spread), (centre + spread, 2 * spread), (top, spread), (top, 8 * spread)]
    hints = likelihood.family.hints
    usual = [theta for guess in guesses for theta in hints.starts(*guess)]
    further = hints.further_starts(likelihood.extent)
    if hints.relabelled and _tells_parts_apart(likelihood.model):
        further = [*further, *(hints.relabelled(theta, -1) for theta in further)]
    if len(likelihood.sample.low) >= _LARGE_ROWS:  # the pilot has tried the others
        return _best_first(likelihood, [*further, *usual])[:1]
    best_usual = _best_first(likelihood, usual)[: 1 if len(further) else _RESTARTS + 1]
    return np.vstack([_best_first(likelihood, further), best_usual])


def pilot_estimate(likelihood: Likelihood) -> Floats | None:
    """In a large sample, a fit to every k-th row leaves only the last steps to all rows."""
    sample = likelihood.sample
    if len(sample.low) < _LARGE_ROWS:
        return None
    stride = len(sample.low) // _PILOT_ROWS
    part = likelihood.model.take(slice(stride // 2, None, stride))
    if any(redundant_columns(predictor.columns).any() for predictor in part.predictors):
        return None
    pilot = maximise(Likelihood(part))
    return pilot.point if pilot.ending == "maximum" else None


def _approach(likelihood: Likelihood, unconstrained: Floats) -> Floats:
    """Two cheap Newton steps from near the maximum, after which one exact step verifies it."""
    for _ in range(2):
        here = likelihood.derivatives(unconstrained, rough=True)
        if not here.finite:
            break
        step = step_from(here)
        if step.least_curvature <= 0 or np.linalg.norm(step.move) > _NEAR:
            break
        unconstrained = unconstrained + here.directions @ step.move
    return unconstrained


def _polish_kinked(likelihood: Likelihood, search: SearchResult) -> SearchResult:
    """A density with a kink, such as Laplace's, has its maximum where no Hessian exists.

    Search without derivatives, then verify by the score test and by a fall on every side.
    """
    from scipy.optimize import minimize  # slow to import, and rarely needed

    directions, count = search.last.directions, likelihood.case_weight
    size = directions.shape[1]
    simplex = np.vstack([np.zeros(size), 0.05 * np.eye(size)])
    found = minimize(
        lambda step: -likelihood.values((search.point + directions @ step)[None])[0],
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-11, "maxfev": 1500},
    )
    unconstrained = search.point + directions @ found.x
    scores, here = likelihood.scores(unconstrained), likelihood.derivatives(unconstrained)
    information = (scores.T * count) @ scores
    if not (found.success and here.finite and np.isfinite(information).all()):
        return search
    curvatures, axes = np.linalg.eigh(information)
    if curvatures[0] < FLAT_ERROR**-2:
        return search
    errors = axes / np.sqrt(curvatures)
    sides = unconstrained + np.vstack([2 * errors.T, -2 * errors.T]) @ here.directions.T
    falls = here.value - likelihood.values(sides)
    if np.linalg.norm(errors.T @ here.gradient) > _KINK_SCORE or not (falls > _KINK_FALL).all():
        return search
    return SearchResult(
        "maximum", search.start, unconstrained, here.value, replace(here, hessian=-information)
    )


def _better(likelihood: Likelihood, best: SearchResult, other: SearchResult) -> SearchResult:
    if likelihood.family.hints.unbounded:
        sound = [
            a.ending == "maximum" and not likelihood.model.flaw_at(a.point) for a in (best, other)
        ]
        if sound[0] != sound[1]:
            return best if sound[0] else other
    margin = SAME_HEIGHT + 100 * best.last.rounding if np.isfinite(best.value) else 0.0
    prefer_maximum = other.ending == "maximum" and best.ending != "maximum"
    return other if other.value > best.value + (-margin if prefer_maximum else margin) else best


def _around_best(likelihood: Likelihood, chain: Floats) -> Floats:
    """The highest of a chain of candidates, and some on the way to each of its neighbours."""
    at = int(likelihood.values(chain).argmax())
    fractions = np.array([[0.0], [0.25], [0.5]])
    beside = chain[[max(at - 1, 0), min(at + 1, len(chain) - 1)]]
    return np.vstack([chain[at] + fractions * (other - chain[at]) for other in beside])[1:]


def _starts_near_limits(likelihood: Likelihood, best: SearchResult) -> Floats:
    """Distributions near the family's limits, which a valley can hide from every usual start."""
    model, sample = likelihood.model, likelihood.sample
    near_limits = likelihood.family.hints.near_limits
    if near_limits is None or best.ending != "maximum":
        return np.empty((0, len(best.point)))
    shifted = model.effect == "aft" and any(p.parameter == model.size for p in model.acting)
    shift = model.theta(best.point)[-1] if shifted else 0.0
    low, high = (likelihood.family.to_axis(ends) - shift for ends in (sample.low, sample.high))
    candidates = _as_unconstrained(
        likelihood, near_limits(likelihood.extent._replace(top=low.max(), bottom=high.min()))
    )
    if shifted and model.predictors and model.predictors[0].parameter == model.size:
        candidates[:, model.spans[0]] = best.point[model.spans[0]]
    candidates = _around_best(likelihood, candidates)
    values = likelihood.values(candidates)
    slack = _SLACK + _PER_COEFFICIENT * len(model.coefficient_names) + _PER_EVENT * sample.n_events
    return candidates[[values.argmax()] if values.max() > best.value - slack else []]


def _in_order(likelihood: Likelihood, best: SearchResult) -> SearchResult:
    model, relabelled = likelihood.model, likelihood.family.hints.relabelled
    if not relabelled or _tells_parts_apart(model):
        return best
    ordered = np.concatenate([relabelled(best.point[: model.size], 1), best.point[model.size :]])
    if best.ending != "maximum" or np.allclose(ordered, best.point):
        return best
    again = newton_search(likelihood, ordered)
    return again if again.ending == "maximum" else best


def maximise(likelihood: Likelihood) -> SearchResult:
    """The highest ending. Anything but a clear maximum of a regular family gets further starts."""
    if (pilot := pilot_estimate(likelihood)) is not None:
        best = newton_search(likelihood, _approach(likelihood, pilot))
        if best.ending == "maximum":
            return best
    first, *others = _starting_values(likelihood)
    best = newton_search(likelihood, first)
    is_unimodal = not likelihood.family.hints.may_have_several_peaks
    for start in others:
        if best.ending == "maximum" and is_unimodal and largest_error(best) < FLAT_ERROR:
            break
        best = _better(likelihood, best, newton_search(likelihood, start))
    for start in _starts_near_limits(likelihood, best):
        best = _better(likelihood, best, newton_search(likelihood, start))
    if likelihood.family.hints.may_have_kinks and best.ending != "maximum" and best.last.finite:
        return _polish_kinked(likelihood, best)
    return _in_order(likelihood, best)
