"""Formulas as lists of terms, to compare and to edit."""

from gofcore.models.syntax import check_formula, quoted
from gofcore.observations import Observations


def split_outside(text: str, signs: str) -> list[str]:
    """Parts and signs by turns, split at the signs that are outside brackets and backticks."""
    parts, depth, in_name = [""], 0, False
    for letter in text:
        in_name ^= letter == "`"
        if not in_name:
            depth += (letter in "([") - (letter in ")]")
        if letter in signs and not in_name and not depth:
            parts += [letter, ""]
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def terms_of(formula: str | None, sample: Observations) -> list[str]:
    if formula is None:
        return list(map(quoted, sample.levels))
    return [term for term in split_outside(formula.removeprefix("~"), "+")[::2] if term != "1"]


def formula_of(terms: list[str]) -> str:
    return " + ".join(dict.fromkeys(terms)) or "1"


def columns_in(term: str, sample: Observations) -> set[str]:
    checked = check_formula(term, list(sample.levels))
    return set(map(checked.restore, checked.used()))
