"""The few changes that could make a failed check pass.

A plain change keeps the user's effect, and what its coefficients mean. A bold one has another
effect, strata or a mixture.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.diagnostics.verdicts import has_form
from gofcore.families.effects import EFFECTS
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, INTERACTION, LAW, TIME, Aspect
from gofcore.models.formula.syntax import quoted
from gofcore.models.formula.term_lists import (
    columns_in,
    formula_of,
    split_outside,
    strata_in,
    terms_of,
    values_of,
)
from gofcore.models.model import Model

_MOST_LEVELS = 8
_MOST_ANCILLARY = 3
# Of a spline at first, and of one that has not sufficed.
_KNOTS, _MORE_KNOTS, _DEGREES, _MORE_DEGREES = (1, 2, 3), (5, 8), (3,), (5, 8)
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


def _forms(column: str, sample: Observations, has_spline: bool) -> list[str]:
    forms, least = [name := quoted(column)], values_of(column, sample)[0]
    if not has_form(column, sample):
        return forms
    if least >= 0:
        forms.append(f"log({name})" if least > 0 else f"log1p({name})")
    if has_few_values(column, sample):
        return [*forms, _as_levels(column, sample)]
    splines = [f"ns({name}, df={df})" for df in (_MORE_DEGREES if has_spline else _DEGREES)]
    return [*forms, f"{name} + I({name}^2)", *splines]


def _for_form(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    terms, name = terms_of(fit.formula, sample), quoted(column)
    alone = _alone(column, terms, sample)
    crossed = [split_outside(term, "*:") for term in terms]
    in_product = any(name in parts and "*" in parts for parts in crossed)
    for form in _forms(column, sample, any("ns(" in term for term in alone)):
        if in_product:  # x * y holds x itself, so the form must take its place there
            within = f"({form})" if "+" in split_outside(form, "+") else form
            edited = [" ".join(within if p == name else p for p in parts) for parts in crossed]
            kept = [new for old, new in zip(terms, edited, strict=True) if old not in alone]
        else:
            kept = [form if term in alone else term for term in terms] + [form]
        if formula_of(kept) != formula_of(terms):
            yield {"formula": formula_of(kept)}


def _for_interaction(fit: FitRecord, sample: Observations, *columns: str) -> Iterator[Changes]:
    terms, names, as_entered = terms_of(fit.formula, sample), list(map(quoted, columns)), []
    for column, name in zip(columns, names, strict=True):
        is_stratum = any(column in strata_in(t, sample) for t in terms)
        strata = [f"strata({name})"] if is_stratum and has_form(column, sample) else []
        as_entered.append([*_alone(column, terms, sample), *strata, name][0])
        if not any(column in columns_in(t, sample) | strata_in(t, sample) for t in terms):
            terms.append(name)
    for pair in dict.fromkeys([":".join(as_entered), ":".join(names)]):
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


def _beyond_proportional(fit: FitRecord, sample: Observations, column: str) -> Iterator[Changes]:
    """Strata, and else a spline whose slope in log time depends on the column."""
    terms = terms_of(fit.formula, sample)
    if has_few_values(column, sample):
        kept = [term for term in terms if term not in _alone(column, terms, sample)]
        yield {"formula": formula_of([*kept, f"strata({quoted(column)})"])}
    strata = [_as_levels(c, sample) for term in terms for c in sorted(strata_in(term, sample))]
    kept = [term for term in terms if not strata_in(term, sample)]
    for knots in (2, 1, 0):  # with more, some row's hazard is the likelier to turn negative
        yield {
            "family": "spline",
            "options": {"knots": knots},
            "formula": formula_of([*kept, *strata]),
            "ancillary": {"gamma1": formula_of([*strata, quoted(column)])},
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


def _changes(fit: FitRecord, sample: Observations, failed: Aspect, bold: bool) -> Iterator[Changes]:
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
        yield from _beyond_proportional(fit, sample, *columns) if bold else ()
    elif bold:
        yield from _for_distribution(fit, sample, bold)
        yield from _other_effects(fit)
    else:
        yield from _for_spread(fit, sample, *columns)


def candidates(fit: FitRecord, sample: Observations, failed: Aspect, bold: bool) -> list[Model]:
    models = []
    with suppress(InputError):  # a column with no name, which no formula can spell
        for changes in _changes(fit, sample, failed, bold):
            with suppress(InputError):
                models.append(replace(fit.model, **changes))
    return models
