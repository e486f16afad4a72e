"""Why a model has no MLE: rows outside its support, separation, or a likelihood that is highest
in a limiting submodel, which no search inside the family can reach."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.formatting import digits_apart, format_number
from gofcore.core.limits import MAX_COEFFICIENTS
from gofcore.core.observations import Observations, redundant_columns
from gofcore.core.records import Floats, Mask
from gofcore.families.base import Family, Limit
from gofcore.fitting.newton import SearchResult
from gofcore.fitting.parametric.centring import origin_advice
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.parametric.search import maximise, pilot_estimate
from gofcore.models.binding import BoundModel, bind
from gofcore.models.model import Model
from gofcore.models.predictor import Predictor

_TIE = 1e-5
# A pilot's estimate falls short of the maximum by about 1e-4 for each parameter and subject.
_FAR_BEHIND = 0.01
_PARTS_NAMED = 3
# In directions, each of which alters the distribution by a moderate amount: a search that got stuck
# within the first distance broke down, and a parameter that went beyond the second ran away.
_NEAR_START, _RAN_AWAY = 5, 3


class LimitingSubmodel(NamedTuple):
    """`lead` is by how much the family's log-likelihood is above its limit's."""

    limit: Limit
    lead: float

    @property
    def wins(self) -> bool:
        return self.lead < _TIE

    @property
    def warning(self) -> str:
        """A small lead speaks against the extra parameters, but not for the simpler model."""
        digits = digits_apart(self.lead, self.limit.margin)
        lead, margin = (format_number(each, digits) for each in (self.lead, self.limit.margin))
        return (
            f"{self.limit.doubt} The log-likelihood is {lead} above the simpler model's, where "
            f"{margin} would be clear. That does not show that the simpler model fits: see its "
            "own test."
        )


def _lead(
    model: Model, sample: Observations, effect: str | None, limit: Limit, value: float
) -> float:
    names = {p.name: p.name for p in limit.family.parameters} if not limit.names else limit.names
    simpler = replace(
        model,
        family=limit.family,
        effect=effect,
        options={},
        fixed={names[key]: value for key, value in model.fixed.items() if key in names},
        ancillary={names[key]: terms for key, terms in model.ancillary.items() if key in names},
    )
    likelihood = Likelihood(bind(simpler, sample))
    if not likelihood.model.n_free:
        held = likelihood.model.held
        return value - float(likelihood.values(np.array([[*held.values()]]))[0])
    if (pilot := pilot_estimate(likelihood)) is not None:
        lead = value - float(likelihood.values(pilot[None])[0])
        if _FAR_BEHIND * likelihood.model.n_free * sample.n < lead < np.inf:
            return lead
    search = maximise(likelihood)
    runs_away = limit.family.hints.unbounded and search.ending != "maximum"
    return np.inf if runs_away else value - search.value


def closest_submodel(
    model: Model, sample: Observations, bound: BoundModel, value: float
) -> LimitingSubmodel | None:
    """The limit that comes closest to the log-likelihood `value`, if any is within its margin."""
    limits = [lim for lim in bound.base.hints.limits() if model.fixed.keys().isdisjoint(lim.needs)]
    if any(predictor.parameter == bound.size for predictor in bound.acting):
        limits = [lim for lim in limits if lim.effects is None or bound.effect in lim.effects]
    if not np.isfinite(value):
        return None
    submodels = [
        LimitingSubmodel(lim, _lead(model, sample, bound.effect, lim, value)) for lim in limits
    ]
    close = [each for each in submodels if each.wins or each.lead < each.limit.margin]
    return min(close, key=lambda submodel: submodel.lead, default=None)


def support_problem(sample: Observations, family: Family) -> str:
    bottom, top, includes_edge, discrete = family.support
    if discrete and sample.exact.any():
        return (
            f"{family.name} is a law of whole numbers, but {sample.count[sample.exact].sum():,.0f} "
            f"value(s) are not, for example {sample.low[sample.exact][0]:g}."
        )
    outside = (sample.high <= bottom) | (sample.low >= top)
    if includes_edge:
        outside &= ~(sample.exact & ((sample.low == bottom) | (sample.low == top)))
    if not outside.any():
        return ""
    if discrete:
        example = np.where(sample.high <= bottom, sample.high, sample.low + 1)[outside][0]
        span = f"from {bottom + 1:g} " + ("up" if top == np.inf else f"to {top:g}")
        return (
            f"{family.name} gives whole numbers {span}, but {sample.count[outside].sum():,.0f} "
            f"value(s) lie outside, for example {example:g}. If counts have another origin, set "
            "`shift`."
        )
    example = np.where(sample.high <= bottom, sample.high, sample.low)[outside][0]
    if includes_edge and top == np.inf and (threshold := bottom + sample.shift) > 0:
        return (
            f"{round(sample.count[outside].sum()):,} value(s) lie below {threshold:.10g}, where "
            f"the {family.name} law begins, for example {example + sample.shift:g}. To leave them "
            f"out, give {threshold:.10g} as `trunc_lower` and set `invalid_rows` to drop "
            f"(--trunc-lower {threshold:.10g} --invalid-rows drop)."
        )
    return (
        f"{round(sample.count[outside].sum()):,} event(s) lie at or beyond the edge of the "
        f"{family.name} support ({bottom:g}, {top:g}), for example at {example:g}. If times are "
        "rounded, set `resolution`; if they have another origin, set `shift`; or choose a "
        "family on the real line, such as normal."
    )


def _parts(sample: Observations, predictor: Predictor) -> Iterator[tuple[str, Mask]]:
    """Sets of rows that a term may single out, with their names: a covariate's levels, a pair's
    cells, and the two sides of a comparison."""
    by_covariate = []
    for (name, labels), column in zip(sample.levels.items(), sample.variables.T, strict=True):
        if name in predictor.uses and len(values := np.unique(column)) <= MAX_COEFFICIENTS:
            shown = [repr(labels[int(v)]) if labels else f"{v:g}" for v in values]
            named = zip(shown, values, strict=True)
            by_covariate.append([(f"{name} is {text}", column == v) for text, v in named])
    yield from itertools.chain(*by_covariate)
    for first, second in itertools.combinations(by_covariate, 2):
        if len(first) * len(second) <= 2 * len(predictor.names) + 2:  # else they are not crossed
            for (one, rows), (other, others) in itertools.product(first, second):
                yield f"{one} and {other}", rows & others
    for name, column in zip(predictor.names, predictor.columns.T, strict=True):
        if len(values := np.unique(column)) == 2:
            yield f"{name} is at its lower value", column == values[0]
            yield f"{name} is at its higher value", column == values[1]


def one_sided_level(sample: Observations, predictors: tuple[Predictor, ...], bottom: float) -> str:
    """If some rows have an effect of their own, and all only bound their times from one side."""
    sides = {
        "has an event": ~sample.exact & (sample.high >= sample.window_high),
        "has a value known to be above the lowest possible": ~sample.exact
        & (sample.low <= np.maximum(sample.window_low, bottom)),
    }
    for (lacks, is_open), predictor in itertools.product(sides.items(), predictors):
        found, covered = [], np.zeros(len(is_open), dtype=bool)
        for name, rows in _parts(sample, predictor):
            is_new = (rows & ~covered).any() and is_open[rows].all()
            if is_new and redundant_columns(np.column_stack([predictor.columns, rows]))[-1]:
                found.append(name)
                covered |= rows
        if found:
            unnamed = len(found) - _PARTS_NAMED
            more = f" (and in {unnamed} more)" if unnamed > 0 else ""
            return f"no subject {lacks} where {', or where '.join(found[:_PARTS_NAMED])}{more}"
    return ""


def _distances(likelihood: Likelihood, search: SearchResult) -> Floats:
    """How far each estimate went, in the directions of either end, as they can differ vastly."""
    ends = search.last, likelihood.derivatives(search.start)
    unit = np.minimum(*(np.abs(end.directions).sum(axis=1) for end in ends))
    return np.nan_to_num(np.abs(search.point - search.start) / unit)


def _runaways(likelihood: Likelihood, search: SearchResult) -> str:
    names = [parameter.name for parameter in likelihood.family.parameters]
    names += [f"the coefficient of {name}" for name in likelihood.model.coefficient_names]
    moves = zip(names, search.point - search.start, _distances(likelihood, search), strict=True)
    return " and ".join(
        f"{name} {'grows' if change > 0 else 'falls'}"
        for name, change, distance in moves
        if distance > _RAN_AWAY
    )


def why_no_maximum(
    likelihood: Likelihood, search: SearchResult, submodel: LimitingSubmodel | None
) -> str:
    """The reason and a hint, or nothing if the search merely broke down near its start."""
    sample, family = likelihood.sample, likelihood.family
    lead = f"The {family.name} likelihood has no maximum inside the family: "
    if sample.n_events == 0:
        return lead + "there are no events. Check `event` and `event_value`, or follow up longer."
    earliest = np.maximum(sample.window_low, family.support[0])
    if (~sample.exact & (sample.low <= earliest)).all():
        return lead + (
            "every row is left-censored: a non-detect, or an event before the first inspection. "
            "Such data only bound the values from above. A fit needs some detected values, from "
            "a lower detection limit or an earlier inspection."
        )
    if sample.low.max() <= sample.high.min():
        return lead + (
            "one single time agrees with every row, so the spread cannot be estimated. Hold the "
            "shape with `fixed`, try the exponential, or set `resolution` if times are rounded."
        )
    if level := one_sided_level(sample, likelihood.model.predictors, family.support.low):
        moves = _runaways(likelihood, search) or "their effect runs to infinity"
        return (
            f"{lead}{level}, so it keeps rising as {moves}. Merge those rows with another level, "
            "leave them out, or take the term out of the formula."
        )
    if submodel and submodel.wins:
        return f"{lead}it is highest in the limit, {submodel.limit.words}. Test that model instead."
    if np.isfinite(search.value):
        theta = search.point[: likelihood.model.size]
        if flaw := family.hints.at_wall(theta) or likelihood.model.flaw_at(search.point):
            return lead + flaw
    if not search.last.finite:
        return ""
    if search.ending == "stuck" and _distances(likelihood, search).max() < _NEAR_START:
        return ""
    cause = "it is level along a ridge, so the data cannot tell the parameters apart"
    if moves := _runaways(likelihood, search):
        cause = f"it keeps rising towards the family's edge, as {moves}"
    hint = "Hold a parameter with `fixed`, or try a simpler model or another family."
    return f"{lead}{cause}. {hint}{origin_advice(likelihood.model)}"
