"""The functions that a formula may call. Their arguments have R's names, in R's order.

One in PLAIN maps its arguments to a value. One in LEARNT depends on the whole sample, as a mean
or a knot does: it gets the rows' counts too, and returns the map for its first argument, which
then serves new rows as well.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gofcore.core.limits import MAX_COEFFICIENTS, MAX_POWER
from gofcore.core.records import Floats
from gofcore.models.formula import smooth_bases
from gofcore.models.formula.quantities import Quantity, elementwise, in_common, no_such_level
from gofcore.models.formula.syntax import FormulaError

Given = Quantity | None
Map = Callable[[Quantity], Quantity]


def _constants(name: str, given: Quantity, finite: bool = True) -> Floats:
    usable = np.isfinite(given.values) if finite else ~np.isnan(given.values)
    if given.by_row or given.labels or not usable.all():
        raise FormulaError(f"{name} must be given in {'finite numbers' if finite else 'numbers'}.")
    return given.values


def _whole(name: str, given: Quantity, least: int, most: int) -> int:
    values = _constants(name, given)
    if len(values) != 1 or values[0] % 1 or not least <= values[0] <= most:
        raise FormulaError(f"{name} must be a whole number from {least} to the limit of {most}.")
    return int(values[0])


def _flag(name: str, given: Given, default: bool) -> bool:
    if given is None:
        return default
    if given.by_row or given.labels or given.values.tolist() not in ([0], [1]):
        raise FormulaError(f"{name} must be TRUE or FALSE.")
    return bool(given.values[0])


def joined(*items: Quantity) -> Quantity:
    if any(item.by_row for item in items):
        raise FormulaError("a list holds numbers or labels, not columns.")
    labels, parts = in_common(*items) if any(item.labels for item in items) else ((), list(items))
    return Quantity(np.concatenate([np.empty(0), *(part.values for part in parts)]), labels=labels)


def _log(x: Quantity, base: Given = None) -> Quantity:
    if base is None:
        return elementwise(np.log, x)
    return elementwise(lambda a, b: np.log(a) / np.log(b), x, base)


def _round(x: Quantity, digits: Given = None) -> Quantity:
    power = 10.0 ** (0 if digits is None else _whole("digits", digits, -15, 15))

    def nearer(values: Floats) -> Floats:
        """As in R: of the two neighbours as floats, and the even one in a tie."""
        steps = np.floor(values * power)
        down, up = steps / power, np.ceil(values * power) / power
        is_tie = values - down == up - values
        return np.where(np.where(is_tie, steps % 2 == 0, values - down < up - values), down, up)

    return elementwise(nearer, x)


def _ifelse(test: Quantity, yes: Quantity, no: Quantity) -> Quantity:
    def choose(which: Floats, a: Floats, b: Floats) -> Floats:
        return np.where(np.isnan(which), np.nan, np.where(which != 0, a, b))

    if not (yes.labels or no.labels):
        return elementwise(choose, test, yes, no, logical=yes.logical and no.logical)
    if any(side.by_row and not (side.labels or side.logical) for side in (yes, no)):
        raise FormulaError("it mixes labels with a column of numbers. Choose one kind.")
    labels = tuple(sorted(in_common(yes, no)[0]))
    sides = (Quantity(side.places_among(labels), side.by_row) for side in (yes, no))
    return replace(elementwise(choose, test, *sides), labels=labels)


def _of_each(function: Callable[..., Any]) -> Callable[..., Quantity]:
    return lambda x: elementwise(function, x)


def _of_all(function: Callable[..., Any]) -> Callable[..., Quantity]:
    return lambda x, *more: elementwise(lambda *each: reduce(function, each), x, *more)


def _summary(function: Callable[[Floats, Floats], Any]) -> Callable[..., Map]:
    def learn(count: Floats, x: Quantity) -> Map:
        found = Quantity(np.atleast_1d(function(x.numbers, count)))
        return lambda _: found

    return learn


def _mean(x: Floats, count: Floats) -> float:
    return float(np.average(x, weights=count))


def _root_mean_square(x: Floats, count: Floats) -> float:
    return float(np.sqrt(count @ x**2 / (count.sum() - 1)))


def _quantile(count: Floats, x: Quantity, probs: Quantity) -> Map:
    probabilities = _constants("probs", probs)
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise FormulaError("probs must lie between 0 and 1.")
    return _summary(partial(smooth_bases.quantiles, probs=probabilities))(count, x)


def _scale(count: Floats, x: Quantity, center: Given = None, scale: Given = None) -> Map:
    def setting(name: str, given: Given, if_true: float, if_false: float) -> float:
        if given is None or given.logical:
            return if_true if _flag(name, given, True) else if_false
        if len(values := _constants(name, given)) != 1:
            raise FormulaError(f"{name} must be TRUE, FALSE or one number.")
        return float(values[0])

    origin = setting("center", center, _mean(x.numbers, count), 0.0)
    # A constant stays one, to be named as such.
    spread = _root_mean_square(x.numbers - origin, count) if np.ptp(x.numbers) else 1.0
    unit = setting("scale", scale, spread, 1.0)
    return lambda new: elementwise(lambda values: (values - origin) / unit, new)


def _center(count: Floats, x: Quantity) -> Map:
    return _scale(count, x, scale=Quantity(np.ones(1)))


def _through(basis: smooth_bases.Basis) -> Map:
    return lambda new: Quantity(new.numbers, by_row=True, basis=basis)


def _poly(count: Floats, x: Quantity, degree: Given = None, *, raw: Given = None) -> Map:
    highest = 1 if degree is None else _whole("degree", degree, 1, MAX_POWER)
    if _flag("raw", raw, False):
        return _through(smooth_bases.raw_polynomial(highest))
    return _through(smooth_bases.orthogonal_polynomial(x.numbers, count, highest))


def _inner_knots(df: Given, knots: Given, least_df: int, intercept: Given) -> Floats | int:
    if _flag("intercept", intercept, False):
        raise FormulaError("the model has its intercept already. Leave out intercept=TRUE.")
    wanted = 0 if df is None else _whole("df", df, least_df, MAX_COEFFICIENTS) - least_df
    if knots is None:
        return wanted
    if len(given := _constants("knots", knots)) != wanted and df is not None:
        raise FormulaError(f"these knots make df={len(given) + least_df}. Give knots or df alone.")
    if len(given) > MAX_COEFFICIENTS:
        raise FormulaError(f"it has more knots than the limit of {MAX_COEFFICIENTS} coefficients.")
    return given


def _boundary(given: Given) -> Floats | None:
    return None if given is None else _constants("Boundary.knots", given)


def _ns(
    count: Floats,
    x: Quantity,
    df: Given = None,
    knots: Given = None,
    intercept: Given = None,
    boundary_knots: Given = None,
) -> Map:
    inner = _inner_knots(df, knots, 1, intercept)
    placed = smooth_bases.place_knots(x.numbers, count, inner, _boundary(boundary_knots), 3)
    return _through(smooth_bases.natural_spline(placed))


def _bs(
    count: Floats,
    x: Quantity,
    df: Given = None,
    knots: Given = None,
    degree: Given = None,
    intercept: Given = None,
    boundary_knots: Given = None,
) -> Map:
    power = 3 if degree is None else _whole("degree", degree, 1, MAX_POWER)
    inner = _inner_knots(df, knots, power, intercept)
    placed = smooth_bases.place_knots(x.numbers, count, inner, _boundary(boundary_knots), power)
    return _through(smooth_bases.b_spline(placed, power))


def _names(labels: Given, default: tuple[str, ...]) -> tuple[str, ...]:
    names = default if labels is None else labels.texts()
    if not len(names) == len(set(names)) == len(default):
        raise FormulaError(f"it needs {len(default)} different labels or levels.")
    return names


def _factor(count: Floats, x: Quantity, levels: Given = None, labels: Given = None) -> Map:
    if not x.labels and (distinct := len(np.unique(x.numbers))) > MAX_COEFFICIENTS + 1:
        raise FormulaError(
            f"it has {distinct:,} levels, above the limit of {MAX_COEFFICIENTS} coefficients. "
            "Enter it as a number, or group it with cut()."
        )
    order = x.as_factor().labels if levels is None else levels.texts()
    names = _names(labels, order)

    def apply(new: Quantity) -> Quantity:
        places = new.places_among(order)
        if len(lost := new.values[np.isnan(places) & ~np.isnan(new.values)]):
            raise no_such_level(replace(new, values=lost[:1], by_row=False).texts()[0], order)
        return Quantity(places, True, names)

    return apply


class AbsentReferenceError(FormulaError):
    """One group may lack the level that the others have."""


def _with_reference(count: Floats, x: Quantity, reference: Given = None) -> Map:
    as_factor = _factor(count, x)
    if reference is None:
        return as_factor
    if len(reference.values) != 1 or reference.by_row:
        raise FormulaError('give one level, as in reference="placebo".')
    (first,), own = map(x.own_spelling, reference.texts()), as_factor(x)
    if first not in own.labels or own.labels.index(first) not in own.values:
        present = tuple(own.labels[int(place)] for place in np.unique(own.values))
        raise AbsentReferenceError(no_such_level(first, present))
    order = tuple(sorted(own.labels, key=lambda label: label != first))
    return lambda new: Quantity(as_factor(new).places_among(order), True, order)


def _relevel(count: Floats, x: Quantity, ref: Quantity) -> Map:
    """As in R, a number is the level's place."""
    if not ref.labels:
        levels = _factor(count, x)(x).labels
        place = _whole("ref, if not a label in quotes,", ref, 1, len(levels))
        ref = Quantity(np.array([place - 1.0]), labels=levels)
    return _with_reference(count, x, ref)


def _cut(
    count: Floats,
    x: Quantity,
    breaks: Quantity,
    labels: Given = None,
    include_lowest: Given = None,
    right: Given = None,
) -> Map:
    edges = np.sort(_constants("breaks", breaks, finite=False))
    if len(edges) == 1:
        pieces = _whole("breaks", breaks, 2, MAX_COEFFICIENTS)
        edges = np.linspace(x.numbers.min(), x.numbers.max(), pieces + 1)
        edges[[0, -1]] += np.ptp(edges) * np.array([-1e-3, 1e-3])  # R's margin
    if len(np.unique(edges)) < max(len(edges), 2):
        raise FormulaError("its breaks must differ. Give fewer, or other ones.")
    to_right, closed = _flag("right", right, True), _flag("include.lowest", include_lowest, False)
    digits = next(d for d in range(6, 18) if len({f"{e:.{d}g}" for e in edges}) == len(edges))
    spans = [f"{a:.{digits}g},{b:.{digits}g}" for a, b in itertools.pairwise(edges)]
    shown = [f"({span}]" if to_right else f"[{span})" for span in spans]
    outermost = 0 if to_right else -1
    if closed:
        shown[outermost] = f"[{spans[outermost]}]"
    names = _names(labels, tuple(shown))

    def apply(new: Quantity) -> Quantity:
        places = np.searchsorted(edges, new.numbers, side="left" if to_right else "right") - 1.0
        places[closed & (new.numbers == edges[outermost])] = outermost % len(names)
        return Quantity(
            np.where((places < 0) | (places >= len(names)), np.nan, places), True, names
        )

    return apply


_UFUNCS = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tan", "floor")
PLAIN: dict[str, Callable[..., Quantity]] = {
    "I": lambda x: x,
    "log": _log,
    **{name: _of_each(getattr(np, name)) for name in _UFUNCS},
    "ceiling": _of_each(np.ceil),
    "round": _round,
    "as.numeric": _of_each(np.positive),
    "as.integer": _of_each(np.trunc),
    "pmin": _of_all(np.minimum),
    "pmax": _of_all(np.maximum),
    "ifelse": _ifelse,
    "c": joined,
}
# These keep their argument's name in those of their coefficients: arm[low].
FACTORS: dict[str, Callable[..., Map]] = {
    "C": _with_reference,
    "factor": _factor,
    "as.factor": _factor,
    "relevel": _relevel,
}
LEARNT: dict[str, Callable[..., Map]] = FACTORS | {
    "cut": _cut,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cr": _ns,
    "center": _center,
    "scale": _scale,
    "mean": _summary(_mean),
    "sd": _summary(lambda x, count: _root_mean_square(x - _mean(x, count), count)),
    "median": _summary(partial(smooth_bases.quantiles, probs=0.5)),
    "min": _summary(lambda x, count: x.min()),
    "max": _summary(lambda x, count: x.max()),
    "quantile": _quantile,
}
