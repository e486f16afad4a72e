"""Whether the labels of predicted curves contradict the order of a sample's rows."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.ingest.table import Column, Table, sampled_rows

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0*)?")
_NAME_OF_AN_ID = re.compile(r"(?i)id|subject|patient|name|^$")
_MOST_ID_COLUMNS = 3
# In standard errors: other subjects' curves agree so well with the outcomes once in 700 times,
# and a few swapped curves make no such lead.
_BEYOND_CHANCE, _CLEAR_LEAD = 3.0, 1.0
_SINGLE_PRECISION = 5e-7  # the error of a probability after a few operations in float32
_BY_STRATUM = "The curves seem to be sorted by stratum, as lifelines returns them. "
_MOST_COMPARED = 50  # times of a curve, and strata: more only cost time


@dataclass(frozen=True)
class RowLabels:
    """What names a sample's rows: a pandas `index`, and the `columns` that look like an id.

    Columns with no role are read only at some of the rows as given, which are the `places`.
    They may be people's names, so they are never stored, and no message quotes them.
    """

    places: tuple[int, ...] = ()
    columns: dict[str, list[str]] = field(default_factory=dict)
    index: Any = None


def _spelled(labels: Any) -> list[str]:
    """As text, in which 7, 7.0 and "007" are one label."""
    texts = (
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        for label in labels
    )
    return [whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text for text in texts]


def _could_be_id(column: Column) -> bool:
    cells = column.cells
    if column.parts or column.clock or len(set(cells.tolist())) < len(cells):
        return False
    return column.plain is None or bool((column.plain == np.round(column.plain)).all())


def row_labels(table: Table, index: Any) -> RowLabels:
    rows = sampled_rows(0, len(table))
    clusters = [table.roles["cluster"].take(rows)] if "cluster" in table.roles else []
    columns = [column for column in (*clusters, *table.unused) if len(column.cells) == len(rows)]
    columns.sort(key=lambda column: not _NAME_OF_AN_ID.search(column.name))
    ids = islice(filter(_could_be_id, columns), _MOST_ID_COLUMNS)
    found = {column.name: _spelled(column.cells.tolist()) for column in ids}
    places = rows if table.filled is None else np.flatnonzero(table.filled)[rows]
    return RowLabels(tuple(places.tolist()) if found else (), found, index)


@dataclass(frozen=True)
class _Naming:
    """One set of labels, of the rows or the curves at `places`."""

    title: str
    labels: list[str]
    places: Ints

    @property
    def only_numbers_them(self) -> bool:
        """0, 1, 2, … or 1, 2, 3, … is what they would be called in any order."""
        return any(self.labels == list(map(str, self.places + first)) for first in (0, 1))


def _curves_by_label(rows: _Naming, curves: _Naming) -> Ints | None:
    """Where the curve with each row's label stands, if all rows have one."""
    free: dict[str, deque[int]] = defaultdict(deque)
    for place, label in enumerate(curves.labels):
        free[label].append(place)
    try:
        return np.array([free[label].popleft() for label in rows.labels])
    except IndexError:
        return None


def _agreement(sample: Observations, survival: Floats, rows: Ints, curves: Ints) -> float:
    """The rank correlation of these rows' times with the height of these curves, in standard
    errors. It is near 0 if the curves are those of other subjects."""
    assert sample.position is not None
    time = np.full(len(survival), np.nan)
    time[sample.position] = np.where(np.isfinite(sample.low), sample.low, sample.high)
    # Of two rows seen last at one time, the one with no event has lived longer.
    event = np.zeros(len(survival))
    event[sample.position] = sample.event
    height = survival.mean(axis=1)[curves]
    known = np.isfinite(time[rows]) & np.isfinite(height)
    if known.sum() < 2:
        return 0.0
    outcome = _ranks(time[rows][known]) - _ranks(event[rows][known])
    product_moment = outcome @ (ranks := _ranks(height[known]))
    sizes = np.linalg.norm(outcome) * np.linalg.norm(ranks)
    return float(np.sqrt(known.sum()) * product_moment / sizes) if sizes else 0.0


def _clearly_better(agreement: float, other: float) -> bool:
    return agreement > max(_BEYOND_CHANCE, abs(other) + _CLEAR_LEAD)


def _ranks(values: Floats) -> Floats:
    """Centred, with equal ranks for ties."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index] - len(values) / 2


def _rounding_error(survival: Floats) -> float:
    """Values from 0.1 up show it, whether decimals or significant digits were kept."""
    large = survival[survival >= 0.1]
    for decimals in range(1, 7):
        if np.allclose(large, large.round(decimals), rtol=0, atol=1e-7):
            return 0.5 * 10.0**-decimals + _SINGLE_PRECISION
    return _SINGLE_PRECISION


@np.errstate(all="ignore")
def _looks_stratified(survival: Floats) -> bool:
    """Whether the curves come in a few runs, each of proportional hazards of its own."""
    survival = survival[:, :: -(-survival.shape[1] // _MOST_COMPARED)]
    survival = survival[np.isfinite(survival).all(axis=1)].clip(0, 1)
    error = _rounding_error(survival)
    least, most = (np.abs(np.log((survival + by).clip(0, 1))) for by in (error, -error))

    def proportional(one: Any, other: Any) -> Any:
        """Whether one ratio of the cumulative hazards suits all times, within their rounding."""
        return (least[one] / most[other]).max(axis=-1) <= (most[one] / least[other]).min(axis=-1)

    starts = 1 + np.flatnonzero(~proportional(slice(1, None), slice(None, -1)))
    if not 0 < len(starts) < len(survival) // 2:
        return False
    sharpness = (survival * (1 - survival)).sum(axis=1)
    runs = np.split(np.arange(len(survival)), starts)[:_MOST_COMPARED]
    sharpest = [run[sharpness[run].argmax()] for run in runs]
    return not any(proportional(row, sharpest[:at]).any() for at, row in enumerate(sharpest))


def _is_sorted(labels: list[str]) -> bool:
    """As text, or with p9 before p10."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(30), label) for label in labels]
    return labels == sorted(labels) or padded == sorted(padded)


def _row_namings(labels: RowLabels, every_row: Ints) -> Iterator[_Naming]:
    if labels.index is not None:
        yield _Naming("index", _spelled(labels.index), every_row)
    for name, values in labels.columns.items():
        yield _Naming(f"column {name!r}", values, np.array(labels.places))
    if labels.index is None:  # pandas and R number the rows of a file that they read
        for first in (0, 1):
            yield _Naming("", _spelled(every_row + first), every_row)


def order_warning(
    sample: Observations, labels: RowLabels, survival: Floats, curve_labels: Sequence[Any]
) -> str | None:
    """A warning, if the curves' labels put them in another order than the rows'."""
    if not curve_labels:
        return None
    every_row = np.arange(len(survival))
    of_curves = [_Naming("", _spelled(each), every_row) for each in curve_labels]
    contradiction, fits_by_position = None, False
    for rows, curves in product(_row_namings(labels, every_row), of_curves):
        if (found := _curves_by_label(rows, curves)) is None:
            continue
        numbered = rows.only_numbers_them or curves.only_numbers_them
        if not numbered and np.array_equal(found, rows.places):
            return None
        if (np.diff(found) > 0).all():
            continue
        if numbered:
            # One side may just have been renumbered. Then only the outcomes can tell.
            by_place, by_label = (
                _agreement(sample, survival, rows.places, each) for each in (rows.places, found)
            )
            renumbered = _clearly_better(by_place, by_label)
            fits_by_position |= renumbered
            if renumbered or not (rows.title or _clearly_better(by_label, by_place)):
                continue
        at = int(np.argmax(found != rows.places))
        contradiction = contradiction or (
            f"The labels of the curves have another order than the rows' {rows.title or 'numbers'}"
            f": row {rows.places[at] + 1} has the label of curve {found[at] + 1}. "
        )
    distinct = (each.labels for each in of_curves if len(set(each.labels)) == len(survival))
    shuffled = not all(map(_is_sorted, distinct))
    stratified = shuffled and not fits_by_position and _looks_stratified(survival)
    if not (contradiction or stratified):
        return None
    return (
        (contradiction or "")
        + (_BY_STRATUM if stratified else "")
        + "Curves are matched to rows by position, so if the labels name the rows"
        + ("" if contradiction else " and these have another order")
        + ", these p-values are wrong. Give the curves in the rows' order, as curves[rows.index] "
        "does for lifelines."
    )
