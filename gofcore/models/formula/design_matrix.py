"""The columns of a formula, as R's model.matrix has them. They are counted before they are made."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_CELLS, MAX_COEFFICIENTS
from gofcore.core.observations import Observations, linear_columns, linear_terms
from gofcore.core.records import Floats
from gofcore.models.coefficients import Coefficient
from gofcore.models.formula.evaluation import (
    NUMBERED_TRUTHS,
    Evaluator,
    blamed_on,
    is_function,
    without_factor_calls,
)
from gofcore.models.formula.expansion import Expanded, Product, expand, is_special
from gofcore.models.formula.quantities import TRUTHS, Quantity
from gofcore.models.formula.syntax import (
    Expression,
    FormulaError,
    UnknownNameError,
    matching_columns,
    quoted,
    refusal,
)
from gofcore.models.formula.varying import Cuts, cuts_by_call, steady
from gofcore.models.formula.vocabulary import FACTORS

_OVER_TIME = (
    "For an effect that changes with time, use `ancillary`; or in a Cox model, "
    "varying(x, c(90, 180)) or strata()."
)


@dataclass(frozen=True)
class Blueprint:
    """`columns`, `offset` and `strata` are functions of any rows × the sample's variables. Rows
    are in one stratum if they agree in all the columns that `strata` gives. The values of the
    covariates `as_numbers` matter to it, and of the other `uses` only which rows share one. Those
    that it is `stratified_by` are constant within each stratum. The terms in `cuts` have a
    coefficient for each period, and here only their columns."""

    coefficients: tuple[Coefficient, ...]
    columns: Callable[[Floats], Floats]
    uses: tuple[str, ...]
    offset: Callable[[Floats], Floats] | None = None
    knots: dict[str, list[float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    strata: Callable[[Floats], Floats] | None = None
    as_numbers: tuple[str, ...] = ()
    stratified_by: tuple[str, ...] = ()
    cuts: dict[str, Cuts] = field(default_factory=dict)


class _TermColumn(NamedTuple):
    """One of a variable's columns: a level's indicator, one of a basis, or the number itself."""

    label: str | None
    place: int = 0


def linear_blueprint(levels: dict[str, list[str]]) -> Blueprint:
    """Of a model with no formula."""
    if len(columns := linear_columns(levels)) > MAX_COEFFICIENTS:
        widest = max(levels, key=lambda name: len(levels[name]))
        raise InputError(
            f"The covariates need {len(columns):,} coefficients, above the limit of "
            f"{MAX_COEFFICIENTS}: {widest!r} has {len(levels[widest]):,} levels. Merge levels, "
            "write it as plain numbers, or give a `formula`: without it, or for the family cox "
            f"with strata({quoted(widest)})."
        )
    return Blueprint(
        tuple(Coefficient(quoted(name), ((name, label),), (name,)) for name, label in columns),
        lambda rows: linear_terms(levels, rows),
        tuple(levels),
        as_numbers=tuple(levels),
    )


def read_by(sample: Observations, blueprints: Iterable[Blueprint]) -> Observations:
    """The sample with what these formulas make of its covariates, which the checks follow."""
    uses, as_numbers, strata = list[str](), set[str](), list[str]()
    for each in blueprints:
        uses += each.uses
        as_numbers.update(each.as_numbers)
        strata += each.stratified_by
    as_levels = tuple(name for name in sample.levels if name in uses and name not in as_numbers)
    if (as_levels, tuple(strata)) == (sample.only_as_levels or (), sample.stratified_by or ()):
        return sample
    return replace(sample.plain(), only_as_levels=as_levels, stratified_by=tuple(strata))


@contextmanager
def _refusing(formula: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except FormulaError as reason:
        raise refusal(formula, reason) from None


def _require_cell_limit(columns: int, rows: int) -> None:
    if columns * rows > MAX_CELLS:
        raise FormulaError(
            f"{rows:,} rows × {columns:,} columns are above the limit of {MAX_CELLS:,} values. Use "
            "fewer terms, or merge equal rows into one with a `count` column."
        )


def _choices(value: Quantity) -> list[_TermColumn]:
    if value.basis:
        first = value.basis.numbered_from
        return [_TermColumn(str(first + place), place) for place in range(value.basis.width)]
    if not (value.labels or value.logical):
        return [_TermColumn(None)]
    labels = TRUTHS if value.truths == NUMBERED_TRUTHS else value.as_factor().labels
    present = [0, 1] if value.logical else np.unique(value.values).astype(int).tolist()
    return [_TermColumn(labels[place], place) for place in present]


def _bare(node: Expression) -> Expression:
    """Without any I() around it."""
    while (node.kind, node.word) == ("call", "I"):
        node = node.parts[0]
    return node


class _Operand:
    """What a term multiplies, as it was found on the sample."""

    def __init__(self, node: Expression, evaluator: Evaluator) -> None:
        self.written, node = node, steady(node)
        self.evaluate = evaluator.strata_factor if is_special(node) else evaluator.value
        value = self.evaluate(node, evaluator.sample.variables)
        if not value.by_row:
            raise FormulaError(f"{node} is the same for all rows. Remove it.")
        evaluator.require_finite(node, value.values)
        self.node, self.basis = node, value.basis
        self.logical, self.is_factor = value.logical, value.logical or bool(value.labels)
        self.choices = _choices(value)
        if is_special(node) and len(node.parts) == 1:
            node = node.parts[0]
        self.name = without_factor_calls(node).text()
        if self.written is not self.node and node.kind == "binary":  # its period follows the name
            self.name = f"({self.name})"
        # A coefficient of true against false names the level only if the column spells it out.
        self.spells_truth = bool(evaluator.sample.levels.get(_bare(self.node).word))

    def coded(self, has_margin: bool) -> list[_TermColumn]:
        """A factor has no column for its reference if the term without it is in the model."""
        if not (self.is_factor and has_margin):
            return self.choices
        if self.logical and not self.spells_truth:
            return [_TermColumn(None, 1)]
        return self.choices[1:] or self.choices

    def columns(self, variables: Floats) -> Callable[[int], Floats]:
        """The column at each place, on these rows."""
        value = self.evaluate(self.node, variables)
        values = value.values
        with blamed_on(self.node):
            if self.basis:
                matrix = self.basis.at(values)
                return lambda place: matrix[:, place]
            if not self.is_factor:
                return lambda place: values
            if self.logical:  # a prediction may be for a proportion of true
                return lambda place: values if place else 1 - values
            unseen = ~np.isin(values, [choice.place for choice in self.choices])
            if len(places := values[unseen & ~np.isnan(values)]):
                label = value.labels[int(places[0])]
                raise FormulaError(f"no fitted row has the level {label!r}.")
        return lambda place: np.where(unseen, np.nan, values == place)


_Cell = list[tuple[_Operand, _TermColumn]]


def _cells(terms: list[Product], found: dict[Expression, _Operand], rows: int) -> list[_Cell]:
    """Each column of the model, as the columns of variables that it multiplies."""
    # The baselines of strata stand in for their own term.
    codings, earlier = [], [set(filter(is_special, found))]
    for term in terms:
        whole = set(map(steady, term))
        margins = (any(whole - {steady(node)} <= other for other in earlier) for node in term)
        codings.append([found[n].coded(m) for n, m in zip(term, margins, strict=True)])
        earlier.append(whole)
    # All the cells of crossed factors add up to the intercept, so the first is the reference.
    skipped = [
        len(term) > 1
        and all(
            found[n].is_factor and c == found[n].choices for n, c in zip(term, coding, strict=True)
        )
        for term, coding in zip(terms, codings, strict=True)
    ]
    width = sum(math.prod(map(len, coding)) for coding in codings) - sum(skipped)
    if width > MAX_COEFFICIENTS:
        size = f"{width:,}" if width < 10**9 else "over a billion"
        raise FormulaError(
            f"it would make {size} columns, above the limit of {MAX_COEFFICIENTS} coefficients. "
            "Cross fewer terms, merge levels, or lower df."
        )
    _require_cell_limit(width, rows)
    return [
        [(found[node], column) for node, column in zip(term, reversed(backwards), strict=True)]
        for term, coding, skip in zip(terms, codings, skipped, strict=True)
        # The first variable runs fastest.
        for backwards in list(itertools.product(*reversed(coding)))[1 if skip else 0 :]
    ]


def _covariates(nodes: list[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for node in nodes for name in node.covariates))


def _coefficient(cell: _Cell) -> Coefficient:
    nodes = [variable.written for variable, _ in cell]
    return Coefficient(
        term_text(tuple(nodes)),
        tuple((variable.name, column.label) for variable, column in cell),
        _covariates(nodes),
        is_basis=any(variable.basis for variable, _ in cell),
    )


def term_text(term: Product) -> str:
    return ":".join(
        f"({node.text(True)})" if node.kind == "binary" else node.text(True) for node in term
    )


def _as_numbers(node: Expression, is_level: bool = False) -> Iterator[str]:
    """The covariates in it, but for those that are at once made levels."""
    if node.kind == "column" and not is_level:
        yield node.word
    makes_levels = node.kind == "call" and (node.word in FACTORS or node.word == "strata")
    for part in node.parts:
        yield from _as_numbers(part, makes_levels or (is_level and node.kind == "keyword"))


def _shadowed(nodes: list[Expression]) -> Iterator[str]:
    for each in (each for node in nodes for each in node.walk() if each.kind != "keyword"):
        for part in each.parts:
            if part.namesake:
                yield (
                    f"In the formula's {each}, {part} is the constant. For the covariate, write "
                    f"{quoted(part.namesake)}."
                )


def _expanded(formula: str, sample: Observations) -> Expanded:
    try:
        return expand(formula, list(sample.levels), prefer_columns=sample.logical is None)
    except UnknownNameError as unknown:
        name = unknown.name
        if matching_columns(name, sample.outcome_columns):
            reason = f"{name!r} is part of the outcome, so it cannot be a covariate. {_OVER_TIME}"
        elif name.lower() == "time":
            reason = f"{name!r} is no covariate, and the outcome's time cannot be one. {_OVER_TIME}"
        elif is_function(name):
            reason = (
                f"{name!r} is a function, so give its argument, as in {name}(x). If you mean a "
                "column, add it to `covariates`."
            )
        else:
            raise
        raise FormulaError(reason) from None


def formula_blueprint(formula: str, sample: Observations) -> Blueprint:
    evaluator, rows = Evaluator(sample), len(sample.variables)

    def columns(variables: Floats) -> Floats:
        with _refusing(formula):
            made = {variable: variable.columns(variables) for variable in found.values()}
            matrix = np.ones((len(variables), len(cells)), order="F")
            for product, cell in zip(matrix.T, cells, strict=True):
                for variable, column in cell:
                    product *= made[variable](column.place)
                if variables is sample.variables:
                    term = Expression("list", "", tuple(variable.node for variable, _ in cell))
                    evaluator.require_finite(term if len(cell) > 1 else term.parts[0], product)
        return matrix

    def offset_of(call: Expression, variables: Floats) -> Floats:
        values = [evaluator.value(part, variables) for part in call.parts]
        with blamed_on(call):
            if len(values) != 1 or not values[0].by_row:
                raise FormulaError("give one column, as in offset(log(years)).")
            return values[0].numbers

    def offset(variables: Floats) -> Floats:
        with _refusing(formula):
            return np.sum([offset_of(call, variables) for call in offsets], axis=0)

    def strata_of(call: Expression, variables: Floats) -> list[Floats]:
        return [value.values for value in evaluator.strata_columns(call, variables)]

    def strata(variables: Floats) -> Floats:
        with _refusing(formula):
            return np.column_stack([x for call in layers for x in strata_of(call, variables)])

    with _refusing(formula):
        terms, specials = _expanded(formula, sample)
        offsets = [call for call in specials if call.word == "offset"]
        layers = [call for call in specials if call.word == "strata"]
        nodes = list(dict.fromkeys(node for term in terms for node in term))
        _require_cell_limit(len(nodes), rows)
        for call in layers:
            evaluator.require_finite(call, np.column_stack(strata_of(call, sample.variables)))
        cuts = cuts_by_call(terms, evaluator)
        found = {node: _Operand(node, evaluator) for node in nodes}
        cells = _cells(terms, found, rows)
        for call in offsets:
            evaluator.require_finite(call, offset_of(call, sample.variables))
    return Blueprint(
        tuple(map(_coefficient, cells)),
        columns,
        _covariates([*nodes, *specials]),
        offset if offsets else None,
        {v.name: list(v.basis.knots) for v in found.values() if v.basis and v.basis.knots},
        (*evaluator.warnings, *_shadowed([*nodes, *specials])),
        strata if layers else None,
        tuple(name for node in [*nodes, *specials] for name in _as_numbers(node)),
        tuple(part.word for call in layers for part in call.parts if part.kind == "column"),
        {term_text((call,)): times for call, times in cuts.items()},
    )
