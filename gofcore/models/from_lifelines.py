"""A fitted model of lifelines, restated as a `Model`. lifelines itself is never imported.

Its formulas are formulaic's, whose factors are Python, so they are put into the dialect of R.
"""

import ast
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations, redundant_columns
from gofcore.core.records import Floats
from gofcore.ingest.parsing.flags import code_of
from gofcore.ingest.table import cell_text
from gofcore.models.formula.design_matrix import formula_blueprint
from gofcore.models.formula.syntax import FormulaError, matching_columns, quoted
from gofcore.models.model import COX, Model

_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_OPERATORS |= {ast.Pow: "^", ast.Mod: "%%", ast.FloorDiv: "%/%", ast.USub: "-", ast.UAdd: "+"}
_OPERATORS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "!=", ast.Invert: "!"}
_OPERATORS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_OPERATORS |= {ast.Eq: "==", ast.NotEq: "!="}
_LOGICAL_SIGNS = (ast.Invert, ast.BitAnd, ast.BitOr, ast.BitXor)
_CONSTANTS = {"pi": "pi", "e": repr(math.e), "inf": "Inf"}
_RENAMED = {"ceil": "ceiling", "absolute": "abs", "fabs": "abs", "where": "ifelse", "cs": "cr"}
_RENAMED |= {"minimum": "pmin", "maximum": "pmax", "standardize": "scale", "std": "sd"}
_REWRITTEN = {
    ("power", 2): "({} ^ {})",
    ("square", 1): "({} ^ 2)",
    ("reciprocal", 1): "(1 / {})",
    ("exp2", 1): "(2 ^ {})",
    ("exp10", 1): "(10 ^ {})",
    ("clip", 3): "pmin(pmax({}, {}), {})",
    ("isin", 2): "({} %in% {})",
    ("logical_and", 2): "({} & {})",
    ("logical_or", 2): "({} | {})",
    ("logical_not", 1): "(!{})",
}
_SPLINES = ("bs", "cr", "cs")
_SCALINGS = ("center", "scale", "standardize")
_NUMPY = ("np", "numpy")
_QUOTED_NAME = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
# Each fitter's family, and our name for each of its parameters that can have terms. None is the
# one that the effect acts on.
_FITTERS: dict[str, tuple[str, dict[str, str | None]]] = {
    "ExponentialFitter": ("exponential", {}),
    "WeibullFitter": ("weibull", {}),
    "LogNormalFitter": ("lognormal", {}),
    "LogLogisticFitter": ("loglogistic", {}),
    "GeneralizedGammaFitter": ("gengamma", {}),
    "PiecewiseExponentialFitter": ("piecewise", {}),
    "SplineFitter": ("spline", {}),
    "MixtureCureFitter": ("cure", {}),
    "WeibullAFTFitter": ("weibull", {"lambda_": None, "rho_": "shape"}),
    "LogNormalAFTFitter": ("lognormal", {"mu_": None, "sigma_": "sigma"}),
    "LogLogisticAFTFitter": ("loglogistic", {"alpha_": None, "beta_": "shape"}),
    "GeneralizedGammaRegressionFitter": (
        "gengamma",
        {"mu_": None, "sigma_": "sigma", "lambda_": "Q"},
    ),
    "CoxPHFitter": ("cox", {"beta_": None}),
    "CoxTimeVaryingFitter": ("cox", {"beta_": None}),
}
_INTERCEPT = "Intercept"


def _column_of(name: str, sample: Observations) -> str:
    if len(matches := matching_columns(name, list(sample.levels))) != 1:
        raise FormulaError(
            f"it uses {name!r}, which is not among the sample's covariates "
            f"({', '.join(sample.levels) or 'none'}). List it under `covariates`."
        )
    return matches[0]


def _require_numbers(column: str, sample: Observations) -> None:
    """Two levels make the same model as two numbers."""
    if len(sample.levels[column]) > 2:
        raise FormulaError(
            f"it takes {column!r} as a number, and the sample as levels. Read it as numbers, and "
            "not as `categorical`."
        )


def _literal(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return str(value).upper() if isinstance(value, bool) else repr(value)


def _listed(values: Sequence[float]) -> str:
    return f"c({', '.join(repr(float(value)) for value in values)})"


def _python(text: str) -> ast.expr:
    """With each name in backticks as Q("name"), which is formulaic's other way to write it."""
    plain = _QUOTED_NAME.sub(lambda found: found[1] or f"Q({found[2]!r})", text)
    return ast.parse(plain.strip(), mode="eval").body


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"\bQ\(", "(", text))


class Translation:
    """Of `spec`, formulaic's record of a formula. It is `explicit` if it spells out what the two
    dialects may do otherwise: knots, centres, and that a logical value is a number.

    `uses` has the sample's name of each column, `categories` the levels that formulaic knew it
    by, and `logical` those that it took as true or false.
    """

    def __init__(self, spec: Any, sample: Observations, logical: set[str], explicit: bool) -> None:
        self.spec, self.sample, self.explicit = spec, sample, explicit
        self.uses: dict[str, str] = {}
        self.categories: dict[str, list[Any]] = {}
        self.logical = set(logical)
        products = (
            [self._factor(each) for each in term.factors if each.eval_method.value != "literal"]
            for term in spec.formula
        )
        self.terms = [":".join(factors) for factors in products if factors]

    def is_categorical(self, factor: str) -> bool:
        kind, _ = self.spec.encoder_state.get(factor, (None, None))
        return kind is not None and kind.value == "categorical"

    def _factor(self, factor: Any) -> str:
        is_column = factor.eval_method.value == "lookup"
        node = ast.Name(factor.expr) if is_column else _python(factor.expr)
        text = self._text(node)
        if self.is_categorical(factor.expr):
            is_coded = isinstance(node, ast.Call) and text.startswith("C(")
            name = _name_in(node.args[0] if isinstance(node, ast.Call) and is_coded else node)
            if name is not None:
                self.categories[name] = list(self.spec.encoder_state[factor.expr][1]["categories"])
            has_levels = name is not None and self.sample.levels[self.uses[name]]
            return text if is_coded or has_levels else f"C({text})"
        name = _name_in(node)
        if self.explicit and self._may_be_logical(node):
            return f"as.numeric({text if name is None else self._as_logical(name)})"
        if name is not None:
            _require_numbers(self.uses[name], self.sample)
        if name is not None or re.match(r"[\w.]+\(", text):
            return text
        return f"I{text}" if text.startswith("(") else f"I({text})"

    def _may_be_logical(self, node: ast.expr) -> bool:
        if (name := _name_in(node)) is not None:
            at = list(self.sample.levels).index(self.uses[name])
            return bool(np.isin(self.sample.variables[:, at], [0, 1]).all())
        match node:
            case ast.Call(ast.Name("I"), [inner]):
                return self._may_be_logical(inner)
            case ast.Call(ast.Attribute(_, word)):
                return word.startswith(("isin", "logical_", "where"))
        sign = getattr(node, "op", None)
        return isinstance(node, ast.Compare) or isinstance(sign, _LOGICAL_SIGNS)

    def _as_logical(self, name: str) -> str:
        """From a file, True and False may have been read as labels."""
        column = self.uses[name]
        _require_numbers(column, self.sample)
        if labels := self.sample.levels[column]:
            return f"({quoted(column)} == {_literal(max(labels, key=code_of))})"
        return quoted(column)

    def _text(self, node: ast.expr) -> str:
        if (name := _name_in(node)) is not None:
            self.uses[name] = _column_of(name, self.sample)
            return quoted(self.uses[name])
        match node:
            case ast.Constant(value):
                return _literal(value)
            case ast.List(items) | ast.Tuple(items):
                return f"c({', '.join(map(self._text, items))})"
            case ast.Attribute(ast.Name(module), word) if module in _NUMPY and word in _CONSTANTS:
                return _CONSTANTS[word]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return f"({_OPERATORS[type(sign)]}{self._operand(operand, sign)})"
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                first, second = self._operand(left, sign), self._operand(right, sign)
                return f"({first} {_OPERATORS[type(sign)]} {second})"
            case ast.Call(ast.Name(word), given):
                return self._call(node, word, given)
            case ast.Call(ast.Attribute(ast.Name(module), word), given) if module in _NUMPY:
                return self._call(node, word, given)
            case ast.Call(ast.Attribute(owner, word), given):
                return self._call(node, word, [owner, *given])
        raise FormulaError(f"{ast.unparse(node)} has no counterpart. Make it a column of its own.")

    def _operand(self, node: ast.expr, sign: ast.AST) -> str:
        text, name = self._text(node), _name_in(node)
        if name is None or not isinstance(sign, _LOGICAL_SIGNS):
            return text
        self.logical.add(name)
        return self._as_logical(name)

    def _call(self, call: ast.Call, word: str, given: list[ast.expr]) -> str:
        if word == "C" and given:
            return f"C({self._text(given[0])}{_reference_in(call)})"
        if word == "astype" and len(given) == 2:
            is_whole = "int" in ast.unparse(given[1])
            return f"as.{'integer' if is_whole else 'numeric'}({self._text(given[0])})"
        if self.explicit and given and word in (*_SPLINES, *_SCALINGS):
            return self._as_learnt(call, word, self._text(given[0]))
        arguments = list(map(self._text, given))
        if (word, len(given)) in _REWRITTEN and not call.keywords:
            return _REWRITTEN[word, len(given)].format(*arguments)
        arguments += [f"{each.arg}={self._text(each.value)}" for each in call.keywords]
        return f"{_RENAMED.get(word, word)}({', '.join(arguments)})"

    def _as_learnt(self, call: ast.Call, word: str, x: str) -> str:
        """With the knots, or the centre and scale, that formulaic found on its own rows."""
        states, wanted = self.spec.transform_state, ast.unparse(call)
        # Its keys have _ for each sign in a column's name.
        alike = (state for text, state in states.items() if _letters(text) == _letters(wanted))
        if (state := states.get(wanted) or next(alike, None)) is None:
            raise FormulaError(f"{wanted} has no counterpart. Make it a column of its own.")
        if word in _SCALINGS:
            centre, scale = (state.get(key) for key in ("center", "scale"))
            return f"scale({x}, center={float(centre or 0)!r}, scale={float(scale or 1)!r})"
        low, high = state["lower_bound"], state["upper_bound"]
        inner = [knot for knot in state["knots"] if low < knot < high]
        knots = f", knots={_listed(inner)}" if inner else ""
        degree = f", degree={list(state['knots']).count(low) - 1}" if word == "bs" else ""
        name = "bs" if word == "bs" else "ns"
        return f"{name}({x}{knots}{degree}, Boundary.knots={_listed([low, high])})"


def _name_in(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def _reference_in(call: ast.Call) -> str:
    """Of a treatment contrast. Other contrasts give the same model in other coefficients."""
    for node in ast.walk(call):
        match node:
            case ast.Call(ast.Name("Treatment") | ast.Attribute(_, "treatment"), given, named):
                for value in [*given, *(each.value for each in named)]:
                    return f", reference={_literal(ast.literal_eval(value))}"
    return ""


class Restated(NamedTuple):
    model: Model
    loglik: float
    is_penalised: bool
    is_robust: bool


def is_from_lifelines(value: Any) -> bool:
    return any(kind.__module__.startswith("lifelines.") for kind in type(value).__mro__)


def _as_theirs(name: str, terms: Translation) -> Any:
    """A covariate of the sample, in the values by which formulaic knew it."""
    sample, column = terms.sample, terms.uses[name]
    values, labels = sample.variables[:, list(sample.levels).index(column)], sample.levels[column]
    if not labels and name not in terms.categories:
        return values != 0 if name in terms.logical else values
    distinct, index = np.unique(values, return_inverse=True)
    texts = [labels[int(value)] if labels else cell_text(value) for value in distinct]
    if name not in terms.categories:
        try:
            numbers = np.array([float(code_of(text)) for text in texts])[index]
        except ValueError:
            return np.array(texts, dtype=object)[index]
        return numbers != 0 if name in terms.logical else numbers
    known = {" ".join(cell_text(level).split()): level for level in terms.categories[name]}
    known = {code_of(text): level for text, level in known.items()} | known
    if unknown := [text for text in texts if text not in known and code_of(text) not in known]:
        raise FormulaError(
            f"the sample's {column!r} has the level {unknown[0]!r}, which it was not fitted with. "
            "Give it a sample of the rows that it was fitted to."
        )
    return [*np.array([known.get(text, known.get(code_of(text))) for text in texts], object)[index]]


def _their_design(terms: Translation) -> tuple[list[str], Floats]:
    """The names and values of formulaic's own columns, on the sample's rows."""
    import pandas as pd  # slow to import, but lifelines has done so

    columns = {name: _as_theirs(name, terms) for name in terms.uses}
    for name, levels in terms.categories.items():
        if terms.is_categorical(name):
            columns[name] = pd.Categorical(columns[name], levels)
    frame = pd.DataFrame(columns, index=range(len(terms.sample.low)))
    try:
        design = terms.spec.get_model_matrix(frame, na_action="ignore")
    except Exception as error:  # the user's own expressions are run, and may raise anything
        raise FormulaError(f"its formula fails on the sample's rows: {error}") from error
    return list(design.columns), np.asarray(design, dtype=float)


def _beyond(columns: Floats, basis: Floats) -> list[int]:
    """The columns that are no linear function of the `basis`."""
    redundant = redundant_columns(np.column_stack([basis, columns]))[basis.shape[1] :]
    return np.flatnonzero(~redundant).tolist()


def _no_intercept(parameter: str) -> FormulaError:
    return FormulaError(
        f"its {parameter} has no intercept, and every parameter here has one. Fit it with an "
        f"intercept (fit_intercept=True, a formula, or a column of ones named {_INTERCEPT!r}), or "
        "hold the parameter with `fixed` in a gofcore.Model."
    )


def _require_same_design(terms: Translation, parameter: str, needs_intercept: bool) -> None:
    """Two designs are one model if each one's columns are linear functions of the other's."""
    sample = terms.sample
    blueprint = formula_blueprint(" + ".join(terms.terms) or "1", sample)
    ours, (names, theirs) = blueprint.columns(sample.variables), _their_design(terms)
    if needs_intercept and _INTERCEPT not in names:
        ones = np.ones(len(theirs))
        if not np.allclose(theirs @ np.linalg.lstsq(theirs, ones)[0], ones, rtol=0, atol=1e-7):
            raise _no_intercept(parameter)
    lacking = [names[at] for at in _beyond(theirs, ours)]
    added = [blueprint.coefficients[at].column_name for at in _beyond(ours, theirs)]
    if lacking or added:
        difference = "lack its" if lacking else "add the"
        raise FormulaError(
            f"a formula here would {difference} column(s) {clipped(', '.join(lacking or added))}. "
            "Put the columns of its design in the data frame, and fit it with those."
        )


def _listed_terms(names: list[Any], sample: Observations) -> list[str]:
    """Of a fit with no formula, to which each column is a number."""
    columns = [_column_of(str(name), sample) for name in names if name != _INTERCEPT]
    for column in columns:
        _require_numbers(column, sample)
    return list(map(quoted, columns))


def _terms(fitter: Any, sample: Observations, parameter: str, needs_intercept: bool) -> list[str]:
    """From a list of columns, or from formulaic's record of a formula."""
    design = fitter.regressors.mappings[parameter]
    if not hasattr(design, "formula"):
        if needs_intercept and _INTERCEPT not in design:
            raise _no_intercept(parameter)
        return _listed_terms(design, sample)
    typical_row = getattr(fitter, "_central_values", None)
    logical = set() if typical_row is None else set(typical_row.select_dtypes(bool).columns)
    try:  # as it was written, if that means the same here, since its coefficients are known so
        terms = Translation(design, sample, logical, explicit=False)
        _require_same_design(terms, parameter, needs_intercept)
    except (FormulaError, InputError):
        terms = Translation(design, sample, logical, explicit=True)
        _require_same_design(terms, parameter, needs_intercept)
    return terms.terms


def _require_same_roles(fitter: Any, sample: Observations) -> None:
    """What the sample lacks would be left out of the test."""

    def lacks(role: str, column: object, what: str) -> FormulaError:
        named = f" ({column!r})" if column else ""
        return FormulaError(
            f"it was fitted with {what}{named}, and the sample has none. Give the sample {role}."
        )

    if (column := getattr(fitter, "cluster_col", None)) and sample.cluster is None:
        raise lacks("that column as `cluster`", column, "clusters")
    weights = np.asarray(getattr(fitter, "weights", 1.0))
    is_written_out = weights.sum() == sample.n + sample.n_uninformative
    if (weights != 1).any() and (sample.case_weight == 1).all() and not is_written_out:
        roles = "them as `count` if they are numbers of subjects, and otherwise as `weight`"
        raise lacks(roles, getattr(fitter, "weights_col", None), "weights")
    spells = getattr(fitter, "start_stop_and_events", {"start": None})
    entries = (spells["start"], getattr(fitter, "entries", None), getattr(fitter, "entry", None))
    is_delayed = any(each is not None and (np.asarray(each) > 0).any() for each in entries)
    if is_delayed and not np.isfinite(sample.window_low).any():
        column = getattr(fitter, "entry_col", None) or getattr(fitter, "start_col", None)
        raise lacks("them as `entry`", column, "entry times")
    side = getattr(getattr(fitter, "_censoring_type", None), "value", None)
    is_bounded_above = (sample.event & ~sample.exact).any()
    if side == "left" and not np.all(fitter.event_observed) and not is_bounded_above:
        raise lacks("`censoring: left`", None, "left-censored rows")
    if side == "interval" and not is_bounded_above:
        low, high = np.asarray(fitter.lower_bound), np.asarray(fitter.upper_bound)
        if ((low < high) & (high < np.inf)).any():
            raise lacks("their ends as `lower` and `upper`", None, "interval-censored rows")


def _options(family: str, fitter: Any) -> dict[str, Any]:
    if family == "piecewise":
        return {"cuts": fitter.breakpoints}
    if family == "spline":
        first, *inner, last = np.sort(fitter.knot_locations).tolist()
        return {"knots": inner, "boundary": [first, last]}
    if family == "cure":
        base = _kind(fitter._base_fitter)[0]
        return {"base": {"family": base, "options": _options(base, fitter._base_fitter)}}
    return {}


def _kind(fitter: Any) -> tuple[str, dict[str, str | None]]:
    name = type(fitter).__name__
    baseline = getattr(fitter, "baseline_estimation_method", "breslow")
    if baseline != "breslow":
        raise InputError(
            f"Restate this Cox model's {baseline} baseline yourself, as in "
            f"gofcore.Model({baseline!r}, effect='ph')."
        )
    if name not in _FITTERS:
        raise InputError(
            f"lifelines' {name} has no counterpart here. These have: {', '.join(_FITTERS)}. Any "
            "model's curves can be tested on held-out rows, by gofcore.check_predictions."
        )
    return _FITTERS[name]


def restate(fitter: Any, sample: Observations) -> Restated:
    family, names = _kind(fitter)
    if getattr(fitter, "log_likelihood_", None) is None:
        raise InputError(f"This {type(fitter).__name__} has not been fitted. Call its fit() first.")
    try:
        _require_same_roles(fitter, sample)
        terms = {
            ours: _terms(fitter, sample, theirs, family != COX) for theirs, ours in names.items()
        }
        strata = getattr(fitter, "strata", None)
        layers = [] if strata is None else np.atleast_1d(strata).tolist()
        layers = [quoted(_column_of(str(name), sample)) for name in layers]
    except (FormulaError, InputError) as difference:
        raise InputError(f"This {type(fitter).__name__} cannot be restated: {difference}") from None
    main = terms.pop(None, [])
    if layers:
        main.append(f"strata({', '.join(layers)})")
    model = Model(
        family,
        formula=" + ".join(main) or "1",
        ancillary={name: " + ".join(own) for name, own in terms.items() if name and own},
        options=_options(family, fitter),
    )
    is_penalised = bool(np.any(getattr(fitter, "penalizer", 0.0)))
    is_robust = bool(getattr(fitter, "robust", False))
    return Restated(model, float(fitter.log_likelihood_), is_penalised, is_robust)
