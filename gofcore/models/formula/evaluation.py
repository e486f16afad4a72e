"""The value of a formula's variable: on the sample first, and then on any rows."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations, delimited
from gofcore.core.records import Floats
from gofcore.ingest.parsing.covariates import years_since
from gofcore.models.formula.expansion import SPECIALS, VARYING
from gofcore.models.formula.quantities import BINARY, UNARY, Quantity
from gofcore.models.formula.syntax import COMPARISONS, Expression, FormulaError
from gofcore.models.formula.vocabulary import (
    FACTORS,
    LEARNT,
    PLAIN,
    AbsentReferenceError,
    Map,
    joined,
)

_NAMED_NUMBERS = {"pi": np.pi, "True": 1.0, "False": 0.0}
_R_SPELLING = {"boundary_knots": "Boundary.knots", "include_lowest": "include.lowest"}
_INSTEAD = {
    "ns(x, df=4)": ("s", "rcs", "pspline", "nsk"),
    "factor(x)": ("ordered", "as.ordered"),
    "varying(x, c(90, 180))": ("tt",),
    "a:b": ("interaction",),
    "the role `cluster`": ("cluster", "frailty"),
}
_ROWS_SHOWN = 20
NUMBERED_TRUTHS = ("0", "1")  # the levels of a logical column that did not come as text


@contextmanager
def blamed_on(node: Expression) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise FormulaError(f"in {node}, {error}") from None


def is_function(name: str) -> bool:
    return name in PLAIN or name in LEARNT or name in (*SPECIALS, VARYING)


def without_factor_calls(node: Expression) -> Expression:
    """x, of factor(x) and the like."""
    while node.kind == "call" and node.word in FACTORS and node.parts[0].kind != "keyword":
        node = node.parts[0]
    return node


def _function(name: str) -> Callable[..., Any]:
    if function := PLAIN.get(name) or LEARNT.get(name):
        return function
    if name in (*SPECIALS, VARYING):
        raise FormulaError(f"{name}() must be a term of its own. Add it with +.")
    hint = next((f"Use {hint}." for hint, names in _INSTEAD.items() if name in names), None)
    known = f"There are: {', '.join([*PLAIN, *LEARNT, *SPECIALS, VARYING])}."
    raise FormulaError(f"{clipped(name, 30)}() is not one of the functions. {hint or known}")


def _arguments(call: Expression, given: list[Quantity]) -> inspect.BoundArguments:
    """Matched as in R: those with names first, and the others to what is left, in order."""
    parameters = inspect.signature(_function(call.word)).parameters
    signature = inspect.Signature([p for name, p in parameters.items() if name != "count"])
    named = [
        (part.word.replace(".", "_").lower(), value)
        for part, value in zip(call.parts, given, strict=True)
        if part.kind == "keyword"
    ]
    unnamed = [v for part, v in zip(call.parts, given, strict=True) if part.kind != "keyword"]
    try:
        if len(by_name := dict(named)) < len(named):
            raise TypeError
        if by_name:
            left = [name for name in signature.parameters if name not in by_name]
            by_name |= dict(zip(left[: len(unnamed)], unnamed, strict=True))
        return signature.bind(**by_name) if by_name else signature.bind(*unnamed)
    except (TypeError, ValueError):
        names = ", ".join(_R_SPELLING.get(name, name) for name in signature.parameters)
        raise FormulaError(f"in {call}, the arguments can be: {names}.") from None


class Evaluator:
    """Keeps what each call learnt from the sample, so the sample's rows must come first."""

    def __init__(self, sample: Observations) -> None:
        self.sample = sample
        self.learnt: dict[Expression, Map] = {}
        self.strata_labels: dict[Expression, tuple[str, ...]] = {}
        self.warnings: list[str] = []

    def value(self, node: Expression, variables: Floats) -> Quantity:
        match node.kind:
            case "column":
                levels = self.sample.levels
                values = variables[:, list(levels).index(node.word)]
                labels = tuple(levels[node.word])
                if node.word in (self.sample.logical or ()):
                    return Quantity(values, True, logical=True, truths=labels or NUMBERED_TRUTHS)
                return Quantity(values, True, labels)
            case "number":
                number = float(_NAMED_NUMBERS.get(node.word, node.word))
                return Quantity(np.array([number]), logical=node.word in ("True", "False"))
            case "label":
                return Quantity(np.zeros(1), labels=(node.word,))
            case "keyword":
                return self.value(node.parts[0], variables)
            case "dot":
                raise FormulaError("a . stands for all covariates, so it cannot be in a function.")
            case "call":
                _function(node.word)
        given = [self.value(part, variables) for part in self._with_days_as_years(node)]
        if node.kind == "call":
            return self._call(node, _arguments(node, given))
        with blamed_on(node):
            if node.kind == "list":
                return joined(*given)
            return (UNARY if node.kind == "unary" else BINARY)[node.word](*given)

    def strata_columns(self, call: Expression, variables: Floats) -> list[Quantity]:
        """Strata are levels anyway, and unlike those of factor() they may be many."""
        parts = [
            part.parts[0] if part.word in FACTORS and len(part.parts) == 1 else part
            for part in call.parts
        ]
        values = [self.value(part, variables) for part in parts]
        if not all(value.by_row and not value.basis for value in values):
            raise FormulaError(f"in {call}, give only columns, as in strata(site, sex).")
        return values

    def strata_factor(self, call: Expression, variables: Floats) -> Quantity:
        """A level for each of the sample's strata."""
        factors = [each.as_factor() for each in self.strata_columns(call, variables)]
        places = np.column_stack([each.values for each in factors])
        if np.isnan(places).any():
            raise FormulaError(f"{call} has no value at these covariates.")
        cells, index = np.unique(places.astype(int), axis=0, return_inverse=True)
        # Quoted, so that a label does not depend on which others are present.
        labels = tuple(
            ", ".join(delimited(each.labels[at]) for each, at in zip(factors, cell, strict=True))
            for cell in cells
        )
        fitted = self.strata_labels.setdefault(call, labels)
        known = tuple(dict.fromkeys(fitted + labels))
        own = Quantity(index.ravel().astype(float), True, labels)
        return Quantity(own.places_among(known), True, known)

    def _with_days_as_years(self, node: Expression) -> tuple[Expression, ...]:
        """The parts. A day in quotes that is compared with a date gets that covariate's unit."""
        origins = self.sample.date_origins
        dates = [part.word for part in node.parts if part.kind == "column" and part.word in origins]
        if node.word not in COMPARISONS or not dates:
            return node.parts

        def years(day: str) -> Expression:
            try:
                seconds = np.datetime64(date.fromisoformat(day), "s").astype(float)
            except ValueError:
                raise FormulaError(f'in {node}, write the day as in "2020-06-30".') from None
            return Expression("number", str(years_since(origins[dates[0]], seconds)))

        return tuple(years(part.word) if part.kind == "label" else part for part in node.parts)

    def _call(self, node: Expression, given: inspect.BoundArguments) -> Quantity:
        with blamed_on(node):
            if node.word in PLAIN:
                return PLAIN[node.word](*given.args, **given.kwargs)
            if node not in self.learnt:
                self.learnt[node] = self._learn(node, given)
            return self.learnt[node](given.args[0])

    def _learn(self, node: Expression, given: inspect.BoundArguments) -> Map:
        if not (x := given.args[0]).by_row:
            raise FormulaError("the first argument must be a column.")
        # A mean or a basis would spread one row's NaN over all rows.
        self.require_finite(node, x.values)
        try:
            return LEARNT[node.word](self.sample.count, *given.args, **given.kwargs)
        except AbsentReferenceError:
            if not self.sample.is_group:
                raise
        self.warnings.append(
            f"This group lacks the reference level of {node}, so its first level is the reference."
        )
        return LEARNT["C"](self.sample.count, x)

    def require_finite(self, node: Expression, values: Floats) -> None:
        """`values` are of the sample's rows."""
        sample, undefined = self.sample, ~np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not len(rows := np.flatnonzero(undefined)):
            return
        numbers = rows + 1 if sample.row_number is None else sample.row_number[rows]
        first = dict(zip(sample.levels, sample.variables[rows[numbers.argmin()]], strict=True))
        cells = ", ".join(
            f"{name} = {labels[int(first[name])] if labels else format(first[name], 'g')}"
            for name, labels in sample.levels.items()
            if name in node.covariates
        )
        others = ", ".join(map(str, np.sort(numbers)[1:_ROWS_SHOWN]))
        has_cut = any(part.kind == "call" and part.word == "cut" for part in node.walk())
        raise InputError(
            f"{sample.source}, {sample.row_word} {numbers.min()}: the formula's {node} has no "
            f"finite value for {clipped(cells, 200)}"
            + (f"; nor on {sample.row_word}(s) {others}" if others else "")
            + (f" and {len(rows) - _ROWS_SHOWN:,} more" if len(rows) > _ROWS_SHOWN else "")
            + (
                ". Widen the breaks, as with -Inf and Inf, or set include.lowest=TRUE."
                if has_cut
                else ". Mend the value, or change the term, as in log(x + 1)."
            )
        )
