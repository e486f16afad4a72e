"""Formulas as lists of terms, to compare and to edit."""

from contextlib import suppress

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.models.formula.design_matrix import term_text
from gofcore.models.formula.expansion import expand
from gofcore.models.formula.syntax import FormulaError, quoted, refusal


def values_of(column: str, sample: Observations) -> Floats:
    return np.unique(sample.variables[:, list(sample.levels).index(column)])


def split_outside(text: str, signs: str) -> list[str]:
    """Parts and signs by turns, split at the signs that are outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in text:
        if letter == quote or (not quote and letter in "`'\""):
            quote = "" if quote else letter
        if not quote:
            depth += (letter in "([") - (letter in ")]")
        if letter in signs and not quote and not depth:
            parts += [letter, ""]
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def terms_of(formula: str | None, sample: Observations) -> list[str]:
    if formula is None:
        return list(map(quoted, sample.levels))
    parts = split_outside(formula.removeprefix("~"), "+-")
    if "-" in parts or "." in parts:  # these mean something only beside the other terms
        with suppress(FormulaError):
            terms, specials = expand(formula, list(sample.levels))
            return [*map(term_text, terms), *(call.text(backticks=True) for call in specials)]
    return [term for term in split_outside(formula.removeprefix("~"), "+")[::2] if term != "1"]


def formula_of(terms: list[str]) -> str:
    return " + ".join(dict.fromkeys(terms)) or "1"


def columns_in(term: str, sample: Observations) -> set[str]:
    """Those that get a coefficient, so that advice keeps an offset as it is."""
    try:
        products = expand(term, list(sample.levels)).terms
    except FormulaError as reason:
        raise refusal(term, reason) from None
    return {name for product in products for node in product for name in node.covariates}


def without_column(formula: str | None, column: str, sample: Observations) -> list[str]:
    """The terms that do not use it. Of x * column, that leaves x."""
    kept = []
    for term in terms_of(formula, sample):
        products, specials = expand(term, list(sample.levels))
        parts = {term_text(each): each for each in products}
        parts |= {call.text(backticks=True): (call,) for call in specials}
        free = [
            text for text, nodes in parts.items() if all(column not in n.covariates for n in nodes)
        ]
        kept += [term] if len(free) == len(parts) else free
    return kept


def strata_in(term: str, sample: Observations) -> set[str]:
    specials = expand(term, list(sample.levels))[1]
    return {name for call in specials if call.word == "strata" for name in call.covariates}
