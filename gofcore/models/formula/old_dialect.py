"""Formulas as release 0.2.0 read them, with formulaic. Only the fits that it stored come here."""

import itertools
import re
import warnings
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.models.coefficients import Coefficient
from gofcore.models.formula.design_matrix import Blueprint
from gofcore.models.formula.syntax import FormulaError, matching_columns, refusal, tokens


@stateful_transform
def _natural_spline(x: Any, df: Any = None, knots: Any = None, _state: Any = None) -> Any:
    return TRANSFORMS["cr"](x, df=df, knots=knots, constraints="center", _state=_state)


_OWN = {"I": lambda x: x * 1.0, "log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs}
_OWN |= {"cr": _natural_spline, "ns": _natural_spline}
_CALLS = (*_OWN, "C", "log", "log2", "log10", "exp", "poly", "bs", "center", "scale")
_VARIABLE = re.compile(r"\b[xc](\d+)_")


def _safe_text(formula: str, columns: list[str]) -> str:
    """formulaic runs its text, so no name passes but these. The k-th covariate becomes xk_, or
    ck_ within C()."""
    given, words = [*tokens(formula), ("end", "")], list[str]()
    for (kind, word), (_, following) in itertools.pairwise(given):
        is_call = word in _CALLS and following == "("
        is_setting = word in ("df", "knots", "degree", "raw") and following == "="
        if kind in ("sign", "number") or is_call or is_setting:
            words.append(word)
        elif words[-1:] == ["="] and word.title() in ("True", "False"):
            words.append(word.title())
        elif following != "(" and (matches := matching_columns(word, columns)):
            words.append(f"x{columns.index(matches[0])}_")
        else:
            raise FormulaError(f"{word!r} is not allowed.")
    return re.sub(r"(?<=\w) \(", "(", re.sub(r"\bC \( x(\d+_) \)", r"c\1", " ".join(words)))


def old_blueprint(formula: str, sample: Observations) -> Blueprint:
    def frame(variables: Floats) -> Any:
        columns: dict[str, Any] = {}
        for name, at in places.items():
            columns[name] = variables[:, at]
            if name.startswith("c") or sample.levels[names[at]]:
                columns[name] = pd.Categorical(columns[name], np.unique(sample.variables[:, at]))
                if columns[name].isna().any():
                    raise FormulaError(f"no fitted row has this level of {names[at]!r}.")
        return pd.DataFrame(columns, index=range(len(variables)))

    def matrix(maker: Any, variables: Floats, **settings: Any) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                return maker.get_model_matrix(frame(variables), context=_OWN, **settings)
        except (FormulaError, formulaic.errors.FormulaicError) as error:
            raise refusal(formula, restored(str(error.__cause__ or error))) from None

    def restored(text: str) -> str:
        return _VARIABLE.sub(lambda found: names[int(found[1])], text)

    names = list(sample.levels)
    try:
        text = _safe_text(formula, names)
        terms = formulaic.Formula(text)
    except (FormulaError, formulaic.errors.FormulaicError, SyntaxError) as error:
        raise refusal(formula, error) from None
    places = {found[0]: int(found[1]) for found in _VARIABLE.finditer(text)}
    first = matrix(terms, sample.variables, output="numpy", na_action="ignore")
    uses = tuple(dict.fromkeys(names[at] for at in places.values()))

    def columns(variables: Floats) -> Floats:
        made = first if variables is sample.variables else matrix(first.model_spec, variables)
        return np.asarray(made, dtype=float)[:, 1:]

    shown = map(restored, first.model_spec.column_names[1:])
    coefficients = tuple(Coefficient(n, ((n, None),), uses) for n in shown)
    return Blueprint(coefficients, columns, uses, as_numbers=uses)
