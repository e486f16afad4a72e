"""The few models that could mend a failed check."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gofcore.contract.aspects import LAW, Aspect
from gofcore.errors import InputError
from gofcore.families.effects import EFFECTS
from gofcore.fitted.fit_record import Fit
from gofcore.models.model import Model
from gofcore.models.syntax import quoted
from gofcore.models.term_lists import columns_in, formula_of, split_outside, terms_of
from gofcore.observations import Observations

MOST_LEVELS = 8
_MOST_ANCILLARY = 3
_TWO_PARAMETER = ("weibull", "lognormal", "loglogistic", "gamma")
# The family to turn to when this one has no parameter for its spread.
_WITH_SPREAD = {"exponential": "weibull", "poisson": "negbin"}
Changes = dict[str, Any]


def values_of(column: str, sample: Observations) -> Any:
    return np.unique(sample.variables[:, list(sample.levels).index(column)])


def _forms(column: str, sample: Observations, has_spline: bool) -> list[str]:
    name, values = quoted(column), values_of(column, sample)
    if sample.levels[column] or len(values) < 3:
        return [name]
    forms = [name]
    if values[0] >= 0:
        forms.append(f"log({name})" if values[0] > 0 else f"log1p({name})")
    if len(values) <= MOST_LEVELS:
        return [*forms, f"C({name})"]
    splines = [f"ns({name}, df={df})" for df in ((5, 8) if has_spline else (3, 5))]
    return [*forms, f"{name} + I({name}^2)", *splines]


def _for_form(fit: Fit, sample: Observations, column: str) -> Iterator[Changes]:
    terms, name = terms_of(fit.formula, sample), quoted(column)
    alone = [term for term in terms if columns_in(term, sample) == {column}]
    crossed = [split_outside(term, "*:") for term in terms]
    in_product = any(name in parts and "*" in parts for parts in crossed)
    for form in _forms(column, sample, any("ns(" in term for term in alone)):
        if in_product:  # x * y holds x itself, so the form must take its place there
            within = f"({form})" if "+" in split_outside(form, "+") else form
            edited = [" ".join(within if p == name else p for p in parts) for parts in crossed]
            kept = [new for old, new in zip(terms, edited, strict=True) if old not in alone]
        else:
            kept = [form if term in alone else term for term in terms] + [form]
        yield {"formula": formula_of(kept)}


def _for_interaction(fit: Fit, sample: Observations, *columns: str) -> Iterator[Changes]:
    terms, names, as_entered = terms_of(fit.formula, sample), list(map(quoted, columns)), []
    for column, name in zip(columns, names, strict=True):
        alone = [term for term in terms if columns_in(term, sample) == {column}]
        as_entered.append(alone[0] if alone else name)
        if not any(column in columns_in(term, sample) for term in terms):
            terms.append(name)
    for pair in dict.fromkeys([":".join(as_entered), ":".join(names)]):
        yield {"formula": formula_of([*terms, pair])}


def _shape_parameters(model: Model, sample: Observations) -> list[str]:
    """The free parameters, less one that only does what a shift does."""
    law = model.law(sample)
    moved = np.zeros(len(law.parameters), dtype=bool)
    if absorb := law.response.absorbs.get("aft"):
        probe = np.ones(len(law.parameters))
        moved = np.array(absorb(probe, 1.0)) != probe
    names = (p.name for p, m in zip(law.parameters, moved, strict=True) if not m or moved.sum() > 1)
    return [name for name in names if name not in model.fixed]


def _for_time(fit: Fit, sample: Observations, column: str) -> Iterator[Changes]:
    model, own = fit.model, Changes()
    if fit.family in _WITH_SPREAD and not fit.ancillary:
        own = {"family": _WITH_SPREAD[fit.family], "fixed": {}}
        model = replace(model, **own)
    for name in _shape_parameters(model, sample)[:_MOST_ANCILLARY]:
        terms = [*terms_of(fit.ancillary.get(name, "1"), sample), quoted(column)]
        yield own | {"ancillary": fit.ancillary | {name: formula_of(terms)}}
    twins = fit.law.response.same_as_shift
    for effect in EFFECTS:
        if effect != fit.effect and not (effect in twins and fit.effect in twins):
            yield {"effect": effect}


def _laws(fit: Fit, sample: Observations) -> list[tuple[str, dict[str, Any]]]:
    if fit.discrete:
        pair = {"components": ["poisson"] * 2}
        return [("poisson", {}), ("negbin", {}), ("mixture", pair)]
    lifetimes = [*_TWO_PARAMETER, "gompertz", "gengamma"]
    if not fit.law.log_axis and fit.law.support.low == -np.inf:
        plain = [
            "normal",
            "logistic",
            "gumbel",
            "gev",
            "t",
            *lifetimes * bool((sample.high > 0).all()),
        ]
        return [*((name, {}) for name in plain), ("mixture", {"components": ["normal"] * 2})]
    laws: list[tuple[str, dict[str, Any]]] = [(name, {}) for name in lifetimes]
    for base in _TWO_PARAMETER[:2]:
        if sample.n_censored:
            laws.append(("cure", {"base": base}))
        # Mixtures are by far the slowest to fit, so try only the one nearest to this law.
        if fit.family == "mixture" or (base == "lognormal") == fit.family.startswith("log"):
            laws.append(("mixture", {"components": [base] * 2}))
    return laws + [("spline", {"knots": knots}) for knots in (1, 2, 3, 5)]


def _for_law(fit: Fit, sample: Observations) -> Iterator[Changes]:
    if fit.fixed:
        yield {"fixed": {}}
    for family, options in _laws(fit, sample):
        same = family == fit.family and options == fit.options
        if not same:
            yield {"family": family, "options": options, "fixed": {}}


def _changed(fit: Fit, changes: Changes) -> Model:
    model = fit.model
    if "options" in changes:  # another law keeps the ancillary terms of the parameters it shares
        law = Model(changes["family"], options=changes["options"]).law()
        names = [parameter.name for parameter in law.parameters]
        changes = changes | {"ancillary": {k: v for k, v in fit.ancillary.items() if k in names}}
    effect = changes.get("effect", fit.effect)
    default = replace(model, **changes).law().response.default
    if "options" in changes and fit.effect == fit.law.response.default:
        effect = default
    return replace(replace(model, **changes), effect=None if effect == default else effect)


def candidates(fit: Fit, sample: Observations, subject: Aspect) -> Iterator[Model]:
    makers: dict[str, Any] = {
        LAW: _for_law,
        "form": _for_form,
        "time": _for_time,
        "interaction": _for_interaction,
    }
    for changes in makers[subject.kind](fit, sample, *subject.covariates):
        try:
            yield _changed(fit, changes)
        except InputError:
            continue
