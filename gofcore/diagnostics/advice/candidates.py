"""The few changes that could make a failed check pass.

A plain change keeps the user's effect, and what its coefficients mean, if only within periods. A
bold one has another effect, strata or a mixture.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.round_values import round_cuts
from gofcore.diagnostics.advice.turns import Limits
from gofcore.diagnostics.verdicts import has_form
from gofcore.families.effects import EFFECTS
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, INTERACTION, LAW, TIME, Aspect
from gofcore.models.formula.design_matrix import term_text
from gofcore.models.formula.expansion import VARYING, expand
from gofcore.models.formula.syntax import quoted
from gofcore.models.formula.term_lists import (
    columns_in,
    formula_of,
    split_outside,
    strata_in,
    terms_of,
    values_of,
    without_column,
)
from gofcore.models.formula.varying import is_varying, steady
from gofcore.models.model import Model

_MOST_LEVELS = 8
_MOST_ANCILLARY = 3
# Of a spline at first, and of one that has not sufficed.
_KNOTS, _MORE_KNOTS, _DEGREES, _MORE_DEGREES = (1, 2, 3), (5, 8), (3,), (5, 8)
_PERIODS, _MORE_PERIODS = (2, 3, 4), (3, 4, 6)
_SKEWED = 3  # times as far from the median to the greatest value as to the least
_SPLINE_SCALES = {"ph": {}, "po": {"scale": "odds"}, "probit": {"scale": "normal"}}
# The family to turn to when this one has no parameter for its spread.
_WITH_SPREAD = {"exponential": "weibull", "poisson": "negbin"}
Changes = dict[str, Any]


def has_few_values(column: str, sample: Observations) -> bool:
    return len(values_of(column, sample)) <= _MOST_LEVELS


def _alone(column: str, terms: list[str], sample: Observations) -> list[str]:
    return [term for term in terms if columns_in(term, sample) == {column}]


def _as_levels(column: str, sample: Observations) -> str:
    few = has_form(column, sample) and has_few_values(column, sample)
    return f"C({quoted(column)})" if few else quoted(column)


def _without_periods(term: str, sample: Observations) -> tuple[str, str]:
    """Of varying(x, cuts), x and the cuts. Any other term has no cuts."""
    products = expand(term, list(sample.levels)).terms
    if len(products) != 1 or not is_varying(call := products[0][0]):
        return term, ""
    return term_text((steady(call),)), call.parts[1].text(backticks=True)


def _steady_terms(fit: FitRecord, sample: Observations, column: str) -> tuple[list[str], str]:
    """The fit's terms with the column's own periods taken out, and their cuts."""
    terms, found = terms_of(fit.formula, sample), ""
    for term in _alone(column, terms, sample):
        terms[terms.index(term)], cuts = _without_periods(term, sample)
        found = found or cuts
    return terms, found


def _with_periods(terms: list[str], sample: Observations, column: str, cuts: str) -> list[str]:
    """A varying() cannot be crossed, so x * y is written out."""
    if not cuts:
        return terms
    edited = []
    for term in terms:
        products, specials = expand(term, list(sample.levels))
        parts = list(map(term_text, products))
        if not (alone := _alone(column, parts, sample)):
            edited.append(term)
            continue
        edited += [f"{VARYING}({part}, {cuts})" if part in alone else part for part in parts]
        edited += [call.text(backticks=True) for call in specials]
    return edited


def _logarithms(column: str, sample: Observations) -> list[str]:
    if not has_form(column, sample) or (least := values_of(column, sample)[0]) < 0:
        return []
    return [f"log({quoted(column)})" if least > 0 else f"log1p({quoted(column)})"]


def _forms(column: str, fit: FitRecord, sample: Observations) -> list[str]:
    name, logarithms = quoted(column), _logarithms(column, sample)
    if not has_form(column, sample):
        return [name]
    if has_few_values(column, sample):
        return [name, *logarithms, _as_levels(column, sample)]
    has_spline = any(
        "ns(" in term for term in _alone(column, terms_of(fit.formula, sample), sample)
    )
    x = sample.variables[:, list(sample.levels).index(column)]
    least, median, greatest = np.quantile(
        x, [0, 0.5, 1], weights=sample.count, method="inverted_cdf"
    )
    scales = [name, *logarithms] if greatest - median > _SKEWED * (median - least) else [name]
    degrees = _MORE_DEGREES if has_spline else _DEGREES
    splines = [f"ns({scale}, df={df})" for scale in scales for df in degrees]
    return [name, *logarithms, f"{name} + I({name}^2)", *splines]


def _in_forms(
    fit: FitRecord, sample: Observations, column: str, forms: list[str]
) -> Iterator[Changes]:
    (terms, cuts), name = _steady_terms(fit, sample, column), quoted(column)
    alone = _alone(column, terms, sample)
    crossed = [split_outside(term, "*:") for term in terms]
    in_product = any(name in parts and "*" in parts for parts in crossed)
    for form in forms:
        if in_product:  # x * y holds x itself, so the form must take its place there
            within = f"({form})" if "+" in split_outside(form, "+") else form
            edited = [" ".join(within if p == name else p for p in parts) for parts in crossed]
            kept = [new for old, new in zip(terms, edited, strict=True) if old not in alone]
        else:
            kept = [form if term in alone else term for term in terms] + [form]
        if formula_of(kept) != formula_of(terms):
            yield {"formula": formula_of(_with_periods(kept, sample, column, cuts))}


def _for_form(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    return _in_forms(fit, sample, column, _forms(column, fit, sample))


def _straight_part(term: str, column: str, sample: Observations) -> str:
    """The one column of a form that a plainer product can have, and keep its main effects."""
    node = expand(term, list(sample.levels)).terms[0][0]
    if node.kind == "call" and node.word == "ns":
        return term_text(node.parts[:1])
    is_rescaled = node.kind == "call" and node.word in ("log", "log1p", "pmin", "pmax")
    return term_text((node,)) if is_rescaled else quoted(column)


def _for_interaction(fit: FitRecord, sample: Observations, *columns: str) -> Iterator[Changes]:
    terms, as_entered, straight = terms_of(fit.formula, sample), [], []
    for column in columns:
        name, is_stratum = quoted(column), any(column in strata_in(t, sample) for t in terms)
        strata = [f"strata({name})"] if is_stratum and has_form(column, sample) else []
        alone = _alone(column, _steady_terms(fit, sample, column)[0], sample)
        as_entered.append([*alone, *strata, name][0])
        straight.append(_straight_part(alone[0], column, sample) if alone else name)
        if not any(column in columns_in(t, sample) | strata_in(t, sample) for t in terms):
            terms.append(name)
    for pair in dict.fromkeys([":".join(as_entered), ":".join(straight)]):
        yield {"formula": formula_of([*terms, pair])}


def _shape_parameters(model: Model, sample: Observations) -> list[str]:
    """The free parameters, less one that only does what the effect does."""
    if model.name == "spline":  # its slope in log time; the others bend it between knots
        return ["gamma1"]
    family = model.law(sample)
    moved = np.zeros(len(family.parameters), dtype=bool)
    if absorb := family.response.absorbs.get(model.effect or family.response.default):
        probe = np.ones(len(family.parameters))
        moved = np.array(absorb(probe, 1.0)) != probe
    is_redundant = moved & (moved.sum() == 1)
    names = (p.name for p in compress(family.parameters, ~is_redundant))
    return [name for name in names if name not in model.fixed]


def _for_spread(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    model, own = fit.model, Changes()
    if fit.family in _WITH_SPREAD and not fit.ancillary:
        own = {"family": _WITH_SPREAD[fit.family], "fixed": {}}
        model = replace(model, **own)
    for name in _shape_parameters(model, sample)[:_MOST_ANCILLARY]:
        terms = terms_of(fit.ancillary.get(name, "1"), sample)
        if (term := quoted(column)) not in terms:
            yield own | {"ancillary": fit.ancillary | {name: formula_of([*terms, term])}}


def _other_effects(fit: FitRecord) -> Iterator[Changes]:
    equivalent = fit.law.response.same_as_shift
    for effect in EFFECTS:
        if effect != fit.effect and not (effect in equivalent and fit.effect in equivalent):
            yield {"effect": effect}


def _by_period(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    terms, old_cuts = _steady_terms(fit, sample, column)
    products = [term_text(each) for t in terms for each in expand(t, list(sample.levels)).terms]
    if not _alone(column, products, sample):
        terms.append(quoted(column))
    choices = [round_cuts(sample, periods) for periods in (_MORE_PERIODS if old_cuts else _PERIODS)]
    if not old_cuts:  # one change, which may come early or late
        choices += [[cut] for cut in choices[-1]]
    for cuts in filter(None, choices):
        listed = f"c({', '.join(f'{cut:.12g}' for cut in cuts)})"
        yield {"formula": formula_of(_with_periods(terms, sample, column, listed))}


def _beyond_proportional(
    fit: FitRecord, sample: Observations, column: str, is_focus: bool
) -> Iterator[Changes]:
    """Strata, and else a spline whose slope in log time depends on the column."""
    terms = terms_of(fit.formula, sample)
    if has_few_values(column, sample) and not is_focus:
        kept = [term for term in terms if term not in _alone(column, terms, sample)]
        yield {"formula": formula_of([*kept, f"strata({quoted(column)})"])}
    strata = [_as_levels(c, sample) for term in terms for c in sorted(strata_in(term, sample))]
    apart = [_without_periods(term, sample) for term in terms if not strata_in(term, sample)]
    kept, changing = [term for term, _ in apart], [term for term, cuts in apart if cuts]
    if not _alone(column, changing, sample):
        changing.append(quoted(column))
    for knots in (2, 1, 0):  # with more, some row's hazard is the likelier to turn negative
        yield {
            "family": "spline",
            "options": {"knots": knots},
            "formula": formula_of([*kept, *strata]),
            "ancillary": {"gamma1": formula_of([*strata, *changing])},
        }


def _families(fit: FitRecord, sample: Observations) -> list[tuple[str, dict[str, Any]]]:
    lifetimes = ["weibull", "lognormal", "loglogistic", "gamma", "gompertz", "gengamma"]
    with_options: list[tuple[str, dict[str, Any]]] = []
    if fit.discrete:
        names, component = ["poisson", "negbin"], "poisson"
    elif not fit.law.log_axis and fit.law.support.low == -np.inf:
        names, component = ["normal", "logistic", "gumbel", "gumbel_r", "gev", "t"], "normal"
        if (sample.high > 0).all():
            names += lifetimes
    else:
        names, component = lifetimes, "lognormal" if fit.family.startswith("log") else "weibull"
        with_options += [("cure", {"base": base}) for base in lifetimes[:2] if sample.n_censored]
        scale = _SPLINE_SCALES.get(fit.effect or "", {})
        counts = _KNOTS + _MORE_KNOTS if fit.family == "spline" else _KNOTS
        with_options += [("spline", {"knots": knots} | scale) for knots in counts]
    if not fit.coefficients:  # with covariates, a mixture is slow to fit and hard to read
        with_options.append(("mixture", {"components": [component] * 2}))
    return [*((name, {}) for name in names), *with_options]


def _for_distribution(fit: FitRecord, sample: Observations, bold: bool) -> Iterator[Changes]:
    if fit.fixed and not bold:
        yield {"fixed": {}}
    has_effect = bool(fit.coefficients) or "offset(" in (fit.formula or "")
    for family, options in _families(fit, sample):
        try:
            other = Model(family, options=options).law(sample)
        except InputError:  # too few events to place its knots
            continue
        own = fit.effect if fit.effect in other.response.absorbs else other.response.default
        is_bold = family == "mixture" or (has_effect and own != fit.effect)
        if is_bold != bold or (family, options) == (fit.family, fit.options):
            continue
        if is_bold and family == "gengamma":  # slow, and a spline has its shapes
            continue
        names = [parameter.name for parameter in other.parameters]
        ancillary = {name: terms for name, terms in fit.ancillary.items() if name in names}
        if family == "spline" and (lost := [v for k, v in fit.ancillary.items() if k not in names]):
            ancillary["gamma1"] = formula_of([t for each in lost for t in terms_of(each, sample)])
        yield {
            "family": family,
            "options": options,
            "fixed": {},
            "ancillary": ancillary,
            "effect": own if has_effect and own != "aft" else None,
        }


def _changes(
    fit: FitRecord, sample: Observations, failed: Aspect, bold: bool, focus: str | None
) -> Iterator[Changes]:
    kind, columns, _ = failed
    if kind == LAW:
        yield from _for_distribution(fit, sample, bold)
    elif kind == INTERACTION:
        yield from () if bold else _for_interaction(fit, sample, *columns)
    elif kind == FORM and (forms := list(_for_form(fit, sample, *columns))):
        yield from () if bold else forms
    elif kind not in (FORM, TIME):
        return
    # What is left is time(x), and form(x) of levels that have their terms already.
    elif not fit.has_distribution:  # so no shape that the column could move
        (column,) = columns
        if bold:
            yield from _beyond_proportional(fit, sample, column, column == focus)
        elif column == focus or has_form(column, sample):
            yield from _by_period(fit, sample, column)
    elif bold:
        yield from _for_distribution(fit, sample, bold)
        yield from _other_effects(fit)
    else:
        yield from _for_spread(fit, sample, *columns)


def _changed(fit: FitRecord, each_change: Iterable[Changes]) -> list[Model]:
    models = []
    with suppress(InputError):  # a column with no name, which no formula can spell
        for changes in each_change:
            with suppress(InputError):
                models.append(replace(fit.model, **changes))
    return models


def candidates(
    fit: FitRecord, sample: Observations, failed: Aspect, bold: bool, focus: str | None
) -> list[Model]:
    return _changed(fit, _changes(fit, sample, failed, bold, focus))


def with_logarithm(fit: FitRecord, sample: Observations, column: str) -> list[Model]:
    return _changed(fit, _in_forms(fit, sample, column, _logarithms(column, sample)))


def level_beyond(fit: FitRecord, sample: Observations, limits: Limits) -> list[Model]:
    """Forms that are flat beyond the limits."""
    held = quoted(limits.covariate)
    for function, limit in (("pmax", limits.low), ("pmin", limits.high)):
        if np.isfinite(limit):
            held = f"{function}({held}, {limit:.12g})"
    forms = [held, f"ns({held}, df=2)", f"ns({held}, df=3)"]
    return _changed(fit, _in_forms(fit, sample, limits.covariate, forms))


def _with_term(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    terms = without_column(fit.formula, column, sample)
    for term in terms_of(fit.formula, sample):
        if column in (strata := strata_in(term, sample)):
            terms += [f"strata({quoted(other)})" for other in sorted(strata - {column})]
    yield {"formula": formula_of([quoted(column), *terms])}


def with_effect_of(fit: FitRecord, sample: Observations, column: str) -> list[Model]:
    """For a column with no coefficient: a term, in place of any stratum or offset."""
    return _changed(fit, _with_term(fit, sample, column))
