"""What a part of a formula stands for, and R's operators on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofcore.core.formatting import clipped
from gofcore.core.records import Floats
from gofcore.ingest.table import truth_of
from gofcore.models.formula.smooth_bases import Basis
from gofcore.models.formula.syntax import FormulaError

TRUTHS = ("FALSE", "TRUE")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value for each row, or else one or several constants. NaN is a value that is undefined.

    With `labels`, the values are places among them. A logical one is 0 or 1, which as levels are
    called `truths`. With a `basis`, they are its argument, so that no columns are made before they
    are counted.
    """

    values: Floats
    by_row: bool = False
    labels: tuple[str, ...] = ()
    logical: bool = False
    basis: Basis | None = None
    truths: tuple[str, ...] = TRUTHS

    @property
    def numbers(self) -> Floats:
        if self.labels:
            raise FormulaError(
                f'it needs a number, not a label. Compare with one, as in (x == "{self.first}").'
            )
        if self.basis:
            raise FormulaError("a basis cannot stand within arithmetic. Cross it with : or *.")
        return self.values

    @property
    def first(self) -> str:
        return clipped(self.labels[0], 30)

    def as_factor(self) -> "Quantity":
        if self.labels:
            return self
        if self.logical:
            if not np.isin(np.nan_to_num(self.values), (0, 1)).all():
                raise FormulaError("a logical value must be true or false.")
            return Quantity(self.values, self.by_row, self.truths)
        distinct, places = np.unique(self.numbers, return_inverse=True)
        # As in R, numbers that agree to 15 digits are one level.
        texts = [f"{value + 0:.15g}" for value in distinct.tolist()]
        level = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        merged = np.array([level[text] for text in texts], dtype=float)[places]
        return Quantity(np.where(np.isnan(self.values), np.nan, merged), self.by_row, tuple(level))

    def own_spelling(self, label: str) -> str:
        """To a logical value, TRUE, true and 1 are one level."""
        truth = truth_of(label) if self.logical else None
        return label if truth is None else self.truths[truth]

    def places_among(self, labels: tuple[str, ...]) -> Floats:
        """NaN for a label that is not there."""
        own = self.as_factor()
        place = {self.own_spelling(label): at for at, label in enumerate(labels)}
        places = np.array([*(place.get(label, np.nan) for label in own.labels), np.nan])
        return places[np.nan_to_num(own.values, nan=-1).astype(int)]

    def texts(self) -> tuple[str, ...]:
        if self.by_row:
            raise FormulaError('it needs labels in quotes, as in "placebo", not a column.')
        own = self.as_factor()
        return tuple(own.labels[int(place)] for place in np.nan_to_num(own.values))


def elementwise(function: Callable[..., Any], *given: Quantity, logical: bool = False) -> Quantity:
    by_row = any(each.by_row for each in given)
    lengths = {len(each.values) for each in given if not each.by_row} - {1}
    if len(lengths) > (0 if by_row else 1):
        raise FormulaError("it mixes lists of different lengths. To match several, use %in%.")
    values = function(*(each.numbers for each in given))
    return Quantity(np.asarray(values, dtype=float), by_row, logical=logical)


def in_common(*given: Quantity) -> tuple[tuple[str, ...], list[Quantity]]:
    """The labels of all, and each as places among these."""
    labels = tuple(dict.fromkeys(label for each in given for label in each.as_factor().labels))
    return labels, [Quantity(each.places_among(labels), each.by_row) for each in given]


def no_such_level(label: str, levels: tuple[str, ...]) -> FormulaError:
    return FormulaError(
        f"there is no level {clipped(label)!r}. There are: {clipped(', '.join(levels), 200)}."
    )


def _comparable(left: Quantity, right: Quantity) -> list[Quantity]:
    """A label that no row can have is most likely mistyped."""
    if not (left.labels or right.labels):
        return [left, right]
    for column, constant in ((left, right), (right, left)):
        if column.by_row and column.logical:
            if not constant.by_row:
                for label in set(map(column.own_spelling, constant.texts())) - set(column.truths):
                    raise no_such_level(label, column.truths)
            truths = np.array([truth_of(label) for label in constant.labels], dtype=float)
            values = np.append(truths, np.nan)[np.nan_to_num(constant.values, nan=-1).astype(int)]
            sides = [column, Quantity(values, constant.by_row)]
            return sides if column is left else sides[::-1]
    for column, constant in ((left, right), (right, left)):
        if column.by_row and not column.labels:
            raise FormulaError("it compares a number with a label. Leave out the quotes.")
        if column.by_row and not constant.by_row:
            for label in set(constant.texts()) - set(column.labels):
                raise no_such_level(label, column.labels)
    return in_common(left, right)[1]


def _comparison(compare: Callable[..., Any], of_labels: bool = False) -> Callable[..., Quantity]:
    def defined(a: Floats, b: Floats) -> Floats:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))

    return lambda *sides: elementwise(
        defined, *(_comparable(*sides) if of_labels else sides), logical=True
    )


def _is_among(left: Quantity, right: Quantity) -> Quantity:
    if right.by_row:
        raise FormulaError("%in% needs a list after it, as in x %in% c(1, 2).")
    left, right = _comparable(left, right)
    found = np.where(np.isnan(left.numbers), np.nan, np.isin(left.numbers, right.numbers))
    return Quantity(found, left.by_row, logical=True)


def _both(a: Floats, b: Floats) -> Floats:
    """False if either is false, even where the other is undefined."""
    return np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a) * np.sign(b)))


def _negated(a: Floats) -> Floats:
    return 1 - np.abs(np.sign(a))


def _either(a: Floats, b: Floats) -> Floats:
    return _negated(_both(_negated(a), _negated(b)))


def _operator(function: Callable[..., Any], logical: bool = False) -> Callable[..., Quantity]:
    return lambda *sides: elementwise(function, *sides, logical=logical)


def _no_range(*sides: Quantity) -> Quantity:
    raise FormulaError("within a function, write a product with *, and a list as c(1, 2, 3).")


UNARY: dict[str, Callable[..., Quantity]] = {
    "-": _operator(np.negative),
    "+": _operator(np.positive),
    "!": _operator(_negated, True),
}
BINARY: dict[str, Callable[..., Quantity]] = {
    "+": _operator(np.add),
    "-": _operator(np.subtract),
    "*": _operator(np.multiply),
    "/": _operator(np.divide),
    "**": _operator(np.power),
    "%%": _operator(np.mod),
    "%/%": _operator(np.floor_divide),
    "&": _operator(_both, True),
    "|": _operator(_either, True),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal, of_labels=True),
    "!=": _comparison(np.not_equal, of_labels=True),
    "%in%": _is_among,
    ":": _no_range,
}
