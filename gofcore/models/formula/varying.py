"""varying(x, cuts): a term with a coefficient for each period of the follow-up."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofcore.models.coefficients import Coefficient
from gofcore.models.formula.evaluation import Evaluator, blamed_on, without_factor_calls
from gofcore.models.formula.expansion import VARYING, Product, is_special
from gofcore.models.formula.syntax import Expression, FormulaError

Cuts = tuple[float, ...]
_USAGE = "give a covariate and the times at which its effect changes: varying(x, c(90, 180))."


def is_varying(node: Expression) -> bool:
    return (node.kind, node.word) == ("call", VARYING)


def steady(node: Expression) -> Expression:
    """x, of varying(x, cuts)."""
    return node.parts[0] if is_varying(node) and node.parts else node


def _cuts(call: Expression, evaluator: Evaluator) -> Cuts:
    with blamed_on(call):
        if len(call.parts) != 2:
            raise FormulaError(_USAGE)
        x, times = call.parts
        is_misnamed = times.kind == "keyword" and times.word not in ("cuts", "cut")
        if x.kind == "keyword" or is_misnamed or not x.covariates or is_special(x):
            raise FormulaError(_USAGE)
        if x.kind == "binary" and x.word in ("+", "-", "*", "/", ":"):
            raise FormulaError(
                "give one term. Give each of several its own varying(), and put arithmetic in "
                "I(), as in varying(I(a * b), 90)."
            )
    given = evaluator.value(times, evaluator.sample.variables)
    with blamed_on(call):
        is_numbers = not (times.covariates or given.labels or given.logical)
        if not (is_numbers and len(given.values) and np.isfinite(given.values).all()):
            raise FormulaError("the cuts must be finite numbers, in the unit of the times.")
        if (np.diff(given.values) <= 0).any():
            raise FormulaError("each cut must be later than the one before it. Sort them.")
    return tuple((given.values + 0.0).tolist())


def cuts_by_call(terms: list[Product], evaluator: Evaluator) -> dict[Expression, Cuts]:
    found = {}
    for term in terms:
        for call in filter(is_varying, term):
            found[call] = _cuts(call, evaluator)
            x = steady(call)
            if len(term) > 1:
                raise FormulaError(
                    f"{call} cannot be crossed. Add it with +. Beside it, {x}:z is a product with "
                    "one coefficient for all periods, and varying(I(a * b), 90) has one for each."
                )
            alone = (other[0] for other in terms if len(other) == 1 and other != term)
            for other in alone:
                if without_factor_calls(steady(other)) == without_factor_calls(x):
                    cure = "Give all the cuts in one." if is_varying(other) else f"Remove {other}."
                    raise FormulaError(
                        f"{call} has the whole effect of {x} in each period, which leaves nothing "
                        f"to {other}. {cure}"
                    )
    return found


def period_labels(cuts: Sequence[float]) -> list[str]:
    """
    >>> period_labels([90, 182.5])
    ['up to 90', '90 to 182.5', 'after 182.5']
    """
    digits = next(d for d in range(12, 18) if len({f"{cut:.{d}g}" for cut in cuts}) == len(cuts))
    shown = [f"{cut:.{digits}g}" for cut in cuts]
    between = [f"{start} to {end}" for start, end in itertools.pairwise(shown)]
    return [f"up to {shown[0]}", *between, f"after {shown[-1]}"]


def _is_one_number(each: Coefficient) -> bool:
    return len(each.covariates) == 1 and all(level is None for _, level in each.column)


def in_each_period(whole: Sequence[Coefficient], cuts: Sequence[Cuts]) -> tuple[Coefficient, ...]:
    """Named as in karno[up to 90] and arm[drug, after 90]. Beside another function of itself, as
    in varying(x, 90) + I(x^2), a number is part of a curve."""
    numbers = Counter(each.covariates for each in whole if each.is_basis or _is_one_number(each))
    found = []
    for each, own in zip(whole, cuts, strict=True):
        if not own:
            found.append(each)
            continue
        *others, (name, level) = each.column
        is_basis = each.is_basis or (_is_one_number(each) and numbers[each.covariates] > 1)
        for period in period_labels(own):
            label = period if level is None else f"{level}, {period}"
            found.append(replace(each, column=(*others, (name, label)), is_basis=is_basis))
    return tuple(found)
