"""R's ns(), bs() and poly(). Each is learnt from a sample, in which a row stands for its count."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gofcore.core.records import Floats
from gofcore.models.formula.syntax import FormulaError


class Basis(NamedTuple):
    """`knots` begin and end with the boundary knots."""

    width: int
    at: Callable[[Floats], Floats]
    knots: tuple[float, ...] = ()
    numbered_from: int = 1


def quantiles(x: Floats, count: Floats, probs: ArrayLike) -> Floats:
    """R's default ones, of the rows written out."""
    order = np.argsort(x)
    ends = np.cumsum(count[order])
    # Rounded, so that a rank which is whole but for rounding gives exactly a row's value.
    rank = np.round(max(ends[-1] - 1, 0) * np.asarray(probs), 9)
    below, above = (
        x[order[np.searchsorted(ends, whole, side="right").clip(max=len(x) - 1)]]
        for whole in (np.floor(rank), np.ceil(rank))
    )
    return below + rank % 1 * (above - below)


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.10g}" for value in values[:8]) + (", …" if len(values) > 8 else "")


def place_knots(
    x: Floats, count: Floats, inner: Floats | int, boundary: Floats | None, degree: int
) -> Floats:
    """`inner` is the knots, or how many to put at quantiles."""
    if boundary is not None and (len(boundary) != 2 or boundary[0] == boundary[1]):
        raise FormulaError("Boundary.knots must be two different numbers.")
    low, high = (x.min(), x.max()) if boundary is None else np.sort(boundary)
    inside = (x >= low) & (x <= high)
    if low == high or not inside.any():
        raise FormulaError("its values do not vary within the boundary knots. Remove the term.")
    if at_quantiles := isinstance(inner, int):
        inner = quantiles(x[inside], count[inside], np.arange(1, inner + 1) / (inner + 1))
    knots = np.sort(inner)
    if at_quantiles and (((knots == low) | (knots == high)).any() or _ties(knots) > degree):
        raise FormulaError(
            f"tied values put its knots at {_listed(knots)}, in a range of {low:.10g} to "
            f"{high:.10g}. Lower df, or give different knots inside the range, as knots=c(…)."
        )
    if ((knots <= low) | (knots >= high)).any():
        raise FormulaError(
            f"its knots ({_listed(knots)}) must lie strictly between {low:.10g} and {high:.10g}. "
            "Move them, or set wider Boundary.knots."
        )
    if _ties(knots) > degree:
        raise FormulaError(f"a knot can stand at most {degree} time(s). Give different knots.")
    return np.concatenate([[low], knots, [high]])


def _ties(knots: Floats) -> int:
    return int(np.unique(knots, return_counts=True)[1].max(initial=0))


def _b_splines(knots: Floats, degree: int) -> Any:
    """On a range of 0 to 1, and less the first, as the model has its constant already."""
    from scipy.interpolate import BSpline  # slow to import

    padded = np.pad((knots - knots[0]) / np.ptp(knots), degree, mode="edge")
    return BSpline(padded, np.eye(len(knots) + degree - 1)[:, 1:], degree)


def b_spline(knots: Floats, degree: int) -> Basis:
    splines, low, high = _b_splines(knots, degree), knots[0], knots[-1]

    def at(x: Floats) -> Floats:
        if len(outside := x[(x < low) | (x > high)]):
            raise FormulaError(
                f"it covers {low:.10g} to {high:.10g}, and not {outside[0]:.10g}. Set wider "
                "Boundary.knots, or use ns(), which goes on as a straight line."
            )
        return np.asarray(splines((x - low) / (high - low)))

    return Basis(len(knots) + degree - 2, at, tuple(knots.tolist()))


def natural_spline(knots: Floats) -> Basis:
    splines = _b_splines(knots, 3)
    curvature_at_ends = splines([0.0, 1.0], nu=2)
    straight_at_ends = np.linalg.qr(curvature_at_ends.T, mode="complete")[0][:, 2:]

    def at(x: Floats) -> Floats:
        place = (x - knots[0]) / np.ptp(knots)
        nearest = place.clip(0, 1)
        values, beyond = splines(nearest), place != nearest
        values[beyond] += (place - nearest)[beyond, None] * splines(nearest[beyond], nu=1)
        return np.asarray(values @ straight_at_ends)

    return Basis(len(knots) - 1, at, tuple(knots.tolist()))


def raw_polynomial(degree: int) -> Basis:
    """Its columns are numbered from 0, as programs know their coefficients by those names."""
    return Basis(degree, lambda x: x[:, None] ** np.arange(1, degree + 1), numbered_from=0)


def orthogonal_polynomial(x: Floats, count: Floats, degree: int) -> Basis:
    """Each is x times the one before, less its projection on all before, at a length of 1."""
    if degree >= (distinct := len(np.unique(x))):
        raise FormulaError(f"its degree must be below the number of different values, {distinct}.")
    middle, span, constant = np.median(x), np.ptp(x), count.sum() ** -0.5
    columns, steps = np.full((degree + 1, len(x)), constant), []
    for k in range(1, degree + 1):
        raised = (x - middle) / span * columns[k - 1]
        projection = columns[:k] @ (count * raised)
        rest = raised - projection @ columns[:k]
        length = np.sqrt(count @ rest**2)
        columns[k] = rest / length
        steps.append((projection, length))

    def at(x: Floats) -> Floats:
        made = np.full((degree + 1, len(x)), constant)
        for k, (projection, length) in enumerate(steps, start=1):
            made[k] = ((x - middle) / span * made[k - 1] - projection @ made[:k]) / length
        return made[1:].T

    return Basis(degree, at)
