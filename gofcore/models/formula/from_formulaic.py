"""The terms of a formula of formulaic's, whose factors are Python, in the dialect of R."""

import ast
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gofcore.core.observations import Observations
from gofcore.ingest.parsing.flags import code_of
from gofcore.models.formula.syntax import FormulaError, matching_columns, quoted

_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_OPERATORS |= {ast.Pow: "^", ast.Mod: "%%", ast.FloorDiv: "%/%", ast.USub: "-", ast.UAdd: "+"}
_OPERATORS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "!=", ast.Invert: "!"}
_OPERATORS |= {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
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


def column_of(name: str, sample: Observations) -> str:
    if len(matches := matching_columns(name, list(sample.levels))) != 1:
        raise FormulaError(
            f"it uses {name!r}, which is not among the sample's covariates "
            f"({', '.join(sample.levels) or 'none'}). List it under `covariates`."
        )
    return matches[0]


def require_numbers(column: str, sample: Observations) -> None:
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
            require_numbers(self.uses[name], self.sample)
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
        require_numbers(column, self.sample)
        if labels := self.sample.levels[column]:
            return f"({quoted(column)} == {_literal(max(labels, key=code_of))})"
        return quoted(column)

    def _text(self, node: ast.expr) -> str:
        if (name := _name_in(node)) is not None:
            self.uses[name] = column_of(name, self.sample)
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
