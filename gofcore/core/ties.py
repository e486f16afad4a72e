"""Which times are one time, that arithmetic has split.

Formula: docs/method.md, "Ties and risk sets".
"""

from collections.abc import Mapping

import numpy as np

from gofcore.core.records import Floats, Ints

# Relative to the times' spread: the tolerance of R's survival, the root of the machine's epsilon.
TOLERANCE = 1.5e-8
_OF_SIZE = 1e-6  # keeps apart the smallest values of a sample that spans many powers of ten
_LAST_PLACES = 8
# What our own arithmetic on a sample's times, such as adding half a unit, can move them by.
_OWN_ERROR = 1e-11


def spread_of(distinct: Floats) -> float:
    """Of sorted times: the span of all but the outer tenths, which may hold codes such as 9999."""
    outer = len(distinct) // 10
    return float(distinct[-1 - outer] - distinct[outer]) if len(distinct) else 0.0


def tie_tolerance(times: Floats, spread: float) -> Floats:
    """How far from each of these times another may lie, and be the same."""
    size = np.abs(times)
    return np.minimum(TOLERANCE * spread, _OF_SIZE * size) + _LAST_PLACES * np.spacing(size)


def snapped(times: Floats, known: Floats, shift: float = 0.0) -> Floats:
    """Each time, or the one of the sorted `known` that it ties with. Both are less `shift`."""
    tolerance = tie_tolerance(np.abs(times) + abs(shift), spread_of(known))
    near = known[np.searchsorted(known, times - tolerance).clip(max=len(known) - 1)]
    return np.where(np.abs(near - times) <= tolerance, near, times)


def _distinct_finite(columns: list[Floats]) -> tuple[Floats, Ints]:
    values = np.concatenate([np.empty(0), *columns])
    return np.unique(values[np.isfinite(values)], return_counts=True)


def with_ties_merged(
    times: Mapping[str, Floats], limits: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The same columns, in which each run of all but equal values has its commonest one. Reading
    does this once, so that whatever follows can compare times exactly."""
    columns = {**times, **limits}
    distinct, uses = _distinct_finite([*times.values()])
    spread = spread_of(distinct)
    if limits:
        distinct, uses = _distinct_finite([*columns.values()])
    joins_last = np.diff(distinct) <= tie_tolerance(distinct[1:], spread)
    if not joins_last.any():
        return columns
    starts_run = np.append(True, ~joins_last)
    in_run = np.flatnonzero(~starts_run | np.append(joins_last, False))
    values, run = distinct[in_run], np.cumsum(starts_run[in_run]) - 1
    by_use = np.lexsort((-uses[in_run], run))
    commonest = values[by_use[np.flatnonzero(starts_run[in_run])]]

    def merged(column: Floats) -> Floats:
        place = np.searchsorted(values, column).clip(max=len(values) - 1)
        return np.where(values[place] == column, commonest[run[place]], column)

    return {name: merged(column) for name, column in columns.items()}


def merged_ties(times: Floats) -> Floats:
    return with_ties_merged({"": times}, {})[""]


def ranked_times(times: Floats, origin: float = 0.0) -> tuple[Floats, Ints]:
    """The distinct times, and the place of each of `times` among them. `origin` is the size of
    what was added to them, or taken from them, since reading."""
    distinct, place = np.unique(times, return_inverse=True)
    finite = distinct[np.isfinite(distinct)]
    size = np.abs(distinct[1:])
    error = _OWN_ERROR * np.minimum(size, np.ptp(finite) if len(finite) else 0.0)
    if origin:
        error = error + 4 * np.spacing(np.minimum(size, np.finfo(float).max / 2) + origin)
    is_new = np.append(True, np.diff(distinct) > error)
    return distinct[is_new], (np.cumsum(is_new) - 1)[place].reshape(times.shape)
