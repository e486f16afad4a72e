"""The columns of a formula, made by formulaic. Only a model with a formula imports this."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from gofcore.errors import InputError
from gofcore.limits import MAX_COEFFICIENTS
from gofcore.models.syntax import Checked, check_formula
from gofcore.observations import Observations
from gofcore.records import Floats

_MOST_CROSSINGS = 1e5


@stateful_transform
def _natural_spline(x: Any, df: Any = None, knots: Any = None, _state: Any = None) -> Any:
    """As R's ns(): the basis less the constant, which is in the model already."""
    return TRANSFORMS["cr"](x, df=df, knots=knots, constraints="center", _state=_state)


_FUNCTIONS = {
    "I": lambda values: values * 1.0,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "cr": _natural_spline,
    "ns": _natural_spline,
}


def _parse(checked: Checked, factors: list[str]) -> Any:
    # Each * can double the terms, and the parser writes them all out.
    bracketed = re.findall(r"\([^()]*\+[^()]*\)", checked.text)
    products = re.split(r"\+(?![^()]*\))", checked.text)
    size = 2.0 ** max(min(part.count(" * "), 99) for part in products)
    size *= np.prod([part.count("+") + 1.0 for part in bracketed]) ** (
        1 + 2 * (") **" in checked.text)
    )
    if size > _MOST_CROSSINGS:
        raise checked.refusal(f"it has far more than {MAX_COEFFICIENTS} terms.")
    try:
        terms: Any = formulaic.Formula(checked.text)
    except (formulaic.errors.FormulaicError, SyntaxError, RecursionError) as error:
        raise checked.refusal(checked.restore(str(error).split("\n")[0])) from None
    if "1" not in map(str, terms):
        raise checked.refusal("the intercept is always included. Hold it with `fixed`.")
    if len(terms) > MAX_COEFFICIENTS + 1:
        raise checked.refusal(f"it has more than {MAX_COEFFICIENTS} terms.")
    for factor in {factor for term in terms for factor in term.factors}:
        if factor.expr != "1" and checked.used(factor.expr) != [factor.expr]:
            checked.check_call(factor.expr, factors)
    return terms


def _factor_levels(checked: Checked, sample: Observations) -> dict[str, tuple[Floats, list[str]]]:
    """For each factor, the values that occur and their labels."""
    found = {}
    for name in checked.used():
        at = int(name[1:-1])
        labels = sample.levels[checked.columns[at]]
        if labels or name.startswith("c"):
            values = np.unique(sample.variables[:, at])
            if len(values) > MAX_COEFFICIENTS:
                raise checked.refusal(
                    f"{checked.columns[at]!r} has {len(values):,} levels, above the limit of "
                    f"{MAX_COEFFICIENTS}."
                )
            found[name] = values, [labels[int(v)] if labels else f"{v:.15g}" for v in values]
    return found


def _refuse_undefined(checked: Checked, terms: Any, frame: Any, sample: Observations) -> None:
    """A basis would spread one row's NaN over all rows, so look at its argument."""
    for call in dict.fromkeys(f.expr for term in terms for f in term.factors if "(" in f.expr):
        inner = re.sub(r"^(?:poly|bs|cr|ns|center|scale)\(([^,]*)(,.*)?\)$", r"I(\1)", call)
        values = formulaic.model_matrix(
            f"0 + I({inner})", frame, context=_FUNCTIONS, output="numpy", na_action="ignore"
        )
        if len(rows := np.flatnonzero(~np.isfinite(np.asarray(values)).all(axis=1))):
            numbers = rows + 1 if sample.row_number is None else sample.row_number[rows]
            first = rows[np.argmin(numbers)]
            cells = (f"{checked.restore(x)} = {frame[x][first]:g}" for x in checked.used(call))
            others = ", ".join(map(str, np.sort(numbers)[1:20]))
            raise InputError(
                f"{sample.source}, {sample.row_word} {numbers.min()}: {checked.restore(call)} "
                f"has no finite value for {', '.join(cells)}"
                + (f"; nor on {sample.row_word}(s) {others}" if others else "")
                + (f" and {len(rows) - 20:,} more" if len(rows) > 20 else "")
                + ". Mend the value, or change the term, as in log(x + 1)."
            )


def formula_columns(
    formula: str, sample: Observations
) -> tuple[tuple[str, ...], Floats, Callable[[Floats], Floats], tuple[str, ...]]:
    """Names, the sample's columns, the same columns for other values, and the covariates used."""
    checked = check_formula(formula, list(sample.levels))
    factors = _factor_levels(checked, sample)
    terms = _parse(checked, list(factors))

    def frame(variables: Floats) -> Any:
        columns = {name: variables[:, int(name[1:-1])] for name in checked.used()}
        for name, (values, labels) in factors.items():
            codes = np.searchsorted(values, columns[name]).clip(max=len(values) - 1)
            if (values[codes] != columns[name]).any():
                raise InputError(
                    f"{checked.restore(name)!r} was fitted with these levels only: "
                    f"{', '.join(labels)}."
                )
            columns[name] = pd.Categorical.from_codes(codes, range(len(values)))
        return pd.DataFrame(columns, index=range(len(variables)))

    def evaluate(make: Callable[..., Any], variables: Floats) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return make(frame(variables))
        except formulaic.errors.FormulaicError as error:
            raise checked.refusal(checked.restore(str(error.__cause__ or error))) from None

    evaluate(lambda rows: _refuse_undefined(checked, terms, rows, sample), sample.variables)
    settings = {"context": _FUNCTIONS, "output": "numpy", "na_action": "ignore"}
    matrix = evaluate(lambda rows: terms.get_model_matrix(rows, **settings), sample.variables)
    spec = matrix.model_spec

    def shown(found: re.Match[str]) -> str:
        level = "" if found[2] is None else f"[{factors[found[1]][1][int(found[2])]}]"
        return checked.restore(found[1]) + level

    def at(variables: Floats) -> Floats:
        made = evaluate(lambda rows: spec.get_model_matrix(rows, context=_FUNCTIONS), variables)
        return np.asarray(made, dtype=float)[:, 1:]

    names = (re.sub(r"\b([xc]\d+_)(?:\[(?:T\.)?(\d+)\])?", shown, n) for n in spec.column_names[1:])
    used = dict.fromkeys(map(checked.restore, checked.used()))
    return tuple(names), np.asarray(matrix, dtype=float)[:, 1:], at, tuple(used)
