"""Warnings on a sample that only arise once its model is known."""

from dataclasses import replace

import numpy as np

from gofcore.core.notes import FEW_INFORMING_ROWS, Note
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.provenance import looks_like_exposure
from gofcore.core.records import Floats
from gofcore.families.base import Family
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.parametric.row_terms import RowTerms, locate_ends
from gofcore.models.binding import BoundModel
from gofcore.models.formula.syntax import quoted

# A range is empty by accident once in 1,100 samples if it should hold 7 subjects. Next to a
# threshold that the user set there is more reason to suspect a cut, and once in 20 will do.
_NONE_BY_CHANCE, _NONE_BY_THRESHOLD = 7.0, 3.0
_CROWDED = 0.7  # of the fullest unit: data that were cut begin abruptly, and others thin out
HANDFUL = 5  # so few events leave a rate uncertain by a factor of seven, from end to end
# So many true minima lean so far to the right about twice in 100, and more of them less often.
_FEWEST_FOR_SKEW, _RIGHT_SKEW = 20, 0.3


def censored_before_support(sample: Observations, family: Family) -> tuple[str, ...]:
    """Such a row is possible, but more likely holds a code such as -99, or a wrong origin."""
    early = (sample.high == np.inf) & (sample.low < family.support[0]) & (sample.low > -np.inf)
    if not early.any():
        return ()
    return (
        f"{round(sample.count[early].sum()):,} subject(s) are censored before the {family.name} "
        f"support begins, for example at {sample.low[early][0] + sample.shift:g}, and add nothing "
        "to the fit or the test. Check for codes of missing values and for the origin of time.",
    )


def unused_exposure(model: BoundModel) -> tuple[str, ...]:
    if not model.base.support.discrete:
        return ()
    sample, used = model.sample, {name for each in model.acting for name in each.uses}
    if any(map(looks_like_exposure, used)) or any(each.offset for each in model.acting):
        return ()
    listed = [
        name
        for (name, labels), values in zip(sample.levels.items(), sample.variables.T, strict=True)
        if looks_like_exposure(name) and not labels and values.min() > 0 and np.ptp(values)
    ]
    if not (names := [*listed, *sample.exposure_columns]):
        return ()
    first = "" if listed else "list it under `covariates` and "
    return (
        f"The column {names[0]!r} looks like an exposure, which this model leaves out. To model "
        f"rates, {first}put offset(log({quoted(names[0])})) in the formula.",
    )


def mirrored_gumbel(fitted: FittedFamily) -> tuple[str, ...]:
    """Most tools for extremes mean the distribution of maxima by that name. Ours has a skewness of
    −1.14, and only a lower limit or censoring on the left could make its sample's positive."""
    sample = fitted.sample
    is_cut_below = np.isfinite(sample.window_low).any() or (sample.low == -np.inf).any()
    if is_cut_below or sample.event.sum() < _FEWEST_FOR_SKEW:
        return ()
    at_centre = fitted.times(fitted.positions().high[sample.event])
    weights = fitted.case_weight[sample.event]
    deviations = at_centre - np.average(at_centre, weights=weights)
    variance, third_moment = (np.average(deviations**k, weights=weights) for k in (2, 3))
    if not third_moment > _RIGHT_SKEW * variance**1.5:
        return ()
    return (
        "gumbel is the law of minima, whose long tail is on the left, but these values have theirs "
        "on the right. For maxima, such as floods, use gumbel_r.",
    )


def _expected_below(model: BoundModel, unconstrained: Floats, limit: float) -> float:
    sample = model.sample
    below = RowEnds.of(sample)._replace(low=sample.window_low, high=np.full(len(sample.low), limit))
    fitted = [value[None] for value in model.theta(unconstrained)]
    log_probabilities = RowTerms(model.family, below, spread=0.0)(fitted)[0][0]
    return float(sample.count @ np.nan_to_num(np.exp(log_probabilities)))


def cut_below(model: BoundModel, unconstrained: Floats) -> tuple[str, ...]:
    """Rounded values or counts that were kept by `y > threshold` leave the lowest values
    empty, as `trunc_lower` would have said."""
    sample, support = model.sample, model.base.support
    unit = sample.resolution or float(support.discrete)
    if not unit or sample.dither or not sample.event.any():
        return ()
    start = sample.low[sample.event].min()
    if not start > max(support.low, sample.window_low.max()):
        return ()
    if (expected := _expected_below(model, unconstrained, start)) < _NONE_BY_THRESHOLD:
        return ()
    ends, index = np.unique(sample.high[sample.event], return_inverse=True)
    counts = np.bincount(index, sample.count[sample.event])
    by_threshold = support.low + sample.shift > 0 and start - support.low < 1.01 * unit
    is_abrupt = expected >= _NONE_BY_CHANCE and counts[0] >= max(_CROWDED * counts.max(), 5)
    if not (by_threshold or is_abrupt):
        return ()
    past_value = {"down": unit, "up": 0.0}.get(sample.rounding, unit / 2)
    recorded = ends[0] if support.discrete else ends[0] - past_value
    least = f"{recorded + sample.shift:.10g}"
    may_be_rounded_up = sample.resolution and sample.rounding == "nearest" and start < unit
    hint = " If times were rounded up, set `rounding: up`." if may_be_rounded_up else ""
    return (
        f"No event is recorded below {least}, where the fitted {model.base.name} law expects "
        f"{expected:,.0f}. If only values from {least} up were kept, say so with `trunc_lower` = "
        f"{least}: otherwise a rejection may come from that alone.{hint}",
    )


def _without_effect(model: BoundModel, unconstrained: Floats) -> Observations:
    """Each row, moved to the same quantile of the baseline distribution."""
    sample, base, theta = model.sample, model.base, model.theta(unconstrained)
    if not model.acting or base.support.discrete:
        return sample
    ends = locate_ends(model.timed, RowEnds.of(sample), theta)
    low, high = (base.to_time(base.invert(end, theta[: model.size])) for end in ends[:2])
    return replace(sample.plain(), low=low, high=high)


def thin_parts(model: BoundModel, unconstrained: Floats) -> tuple[str, ...]:
    """A warning for each estimated part of the distribution that rests on a handful of rows."""
    if not (backing := model.base.hints.backing):
        return ()
    theta = model.theta(unconstrained)[: model.size]
    free = {model.base.parameters[at].name for at in model.free}
    return tuple(
        Note(
            f"{each.part} rests on {round(each.number)} {each.witnesses}. Do not read it as a "
            "finding, or predict from it: try a simpler family.",
            FEW_INFORMING_ROWS,
        )
        for each in backing(_without_effect(model, unconstrained), theta)
        if free.intersection(each.parameters) and round(each.number) <= HANDFUL
    )
