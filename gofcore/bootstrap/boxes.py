"""The cells of time and of a covariate from which the size's boxes are made.

Formula: docs/method.md, "The size of the misfit".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from gofcore.core.arithmetic import CHUNK_ROWS, even_lots
from gofcore.core.limits import MAX_COEFFICIENTS
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints
from gofcore.core.subjects import new_subjects
from gofcore.gram.curves import SCORES, RowCurves
from gofcore.models.contract.aspects import LAW
from gofcore.models.contract.fitted_model import FittedModel, RowDistributions, SemiparametricModel
from gofcore.models.contract.loadings import Loadings, Residuals

# Finer cells add more noise than misfit. The size `law` halves the cells of time.
TIME_CELLS, COVARIATE_CELLS = 10, 8
_CUTTING_ROWS = 20_000  # place a cut to within 1% of the rows, and any cut near there will do


def _even_part(rows: int) -> Ints | slice:
    if rows <= _CUTTING_ROWS:
        return slice(None)
    index = np.arange(_CUTTING_ROWS)
    return ((index + even_lots(index)) * (rows / _CUTTING_ROWS)).astype(int)


def _closing(order: Ints, case_weight: Floats, cells: int) -> Ints:
    """The entries that, in this order, close each but the last of so many equally heavy cells."""
    below = case_weight[order].cumsum()
    levels = np.arange(1, cells) / cells - 1e-9  # rounding must not move a cut that is met exactly
    return order[np.searchsorted(below, levels * below[-1])]


def _open_ended(cuts: Floats) -> Floats:
    return np.concatenate([[-np.inf], cuts, [np.inf]])


@cache
def cell_runs(cells: int) -> Floats:
    """Every run of neighbouring cells × cells, as 0 or 1. The shortest come first."""
    spans = [(at, at + size) for size in range(1, cells + 1) for at in range(cells - size + 1)]
    first, stop = np.array(spans).T[:, :, None]
    return 1.0 * ((first <= np.arange(cells)) & (np.arange(cells) < stop))


def _looked_up(gaps: Floats, observed: Floats) -> Callable[[Ints | slice], tuple[Floats, Floats]]:
    return lambda rows: (gaps[:, rows], observed[:, rows])


class TimeCells(NamedTuple):
    """A cell runs from after one of `edges` up to the next: times if `are_times`, or else values
    of each row's own cdf. `of_rows` gives one subject's observed less expected events, and its
    observed ones, as cells × rows. A covariate's cells in time are the sums `coarse` of these.
    A semiparametric model hands over its `own` residuals, which alone it can project."""

    edges: Floats
    are_times: bool
    coarse: Floats
    of_rows: Callable[[Ints | slice], tuple[Floats, Floats]]
    own: Residuals | None = None

    @classmethod
    def of(cls, fitted: FittedModel) -> "TimeCells":
        if fitted.distributions is None:
            own, observed, edges = cast(SemiparametricModel, fitted).cell_residuals(TIME_CELLS)
            edges, as_they_are = _open_ended(edges[1:-1]), np.eye(len(observed))
            return cls(edges, True, as_they_are, _looked_up(own.alternatives, observed), own)
        cells = _cells_on_axis(fitted.distributions)
        if len(fitted.case_weight) > CHUNK_ROWS:
            return cells
        return cells._replace(of_rows=_looked_up(*cells.of_rows(slice(None))))


def _cells_on_axis(fitted: RowDistributions) -> TimeCells:
    """By the design's own score, whichever the test used, as its curves count events. Each cut is
    where some event's interval ends, so no cut splits a count or the gap between two readouts."""
    sample = fitted.sample
    ends = RowEnds.of(fitted.sample)
    score = SCORES[fitted.sample.default_score]
    events = np.flatnonzero(sample.event)
    events = events[_even_part(len(events))]
    position = fitted.positions(ends.take(events), events).high
    closing = _closing(np.argsort(position), fitted.case_weight[events], 2 * TIME_CELLS)
    inner = closing[np.isfinite(position[closing])]
    cuts, first = np.unique(position[inner], return_index=True)
    edges = _open_ended(sample.high[events[inner[first]]] if fitted.all_alike else cuts)
    coarse_cell = np.searchsorted(np.unique(position[closing[1::2]]), np.append(cuts, np.inf))

    def of_rows(rows: Ints | slice) -> tuple[Floats, Floats]:
        times = ends.take(rows)
        at, size = fitted.positions(times, rows), len(times.low)
        # A centred curve spreads each subject's event over its interval, even one yet to come.
        start, rise = (at.low, np.ones(size)) if score.centred else (at.high, sample.event[rows])
        seen = RowCurves(np.arange(size), start, at.high, rise.astype(float), np.zeros(size))
        gaps = score.curves(times, at).in_cells(cuts, score.scale, size)
        return gaps, seen.in_cells(cuts, score.scale, size)

    coarse = 1.0 * (coarse_cell == np.unique(coarse_cell)[:, None])
    return TimeCells(edges if fitted.all_alike else expit(edges), fitted.all_alike, coarse, of_rows)


@dataclass(frozen=True, eq=False)
class Panel:
    """Some boxes of the size `name`: each of `spans` × each interval of time. A span is a sum of
    cells of `values`, and a cell runs from above one of `edges` up to the next. The size `law` has
    no `covariate`, and one cell. `merging` turns the cells of time into the panel's."""

    name: str
    covariate: str | None
    values: Floats
    edges: Floats
    spans: Floats
    merging: Floats

    def members(self, rows: Ints | slice) -> Floats:
        """Cells × rows, as 0 or 1."""
        above = np.ascontiguousarray(self.values[rows]) > self.edges[:, None]
        return (above[:-1] ^ above[1:]).astype(float)

    def loadings(self, rows: Ints | slice) -> Loadings:
        return Loadings([], [self.members(rows)])


def _cuts(values: Floats, case_weight: Floats) -> Floats:
    part = _even_part(len(values))
    if np.ptp(values[part]) > 0:
        values, case_weight = values[part], case_weight[part]
    order = np.argsort(values)
    distinct = values[order[np.diff(values[order], append=np.inf) > 0]]
    if len(distinct) <= COVARIATE_CELLS:
        return distinct[:-1]
    return np.unique(
        np.minimum(values[_closing(order, case_weight, COVARIATE_CELLS)], distinct[-2])
    )


def _size_names(fitted: FittedModel) -> dict[str, str]:
    """By covariate: its own name, or its check's title, with a prime if that is taken."""
    names: dict[str, str] = {}
    for aspect in fitted.aspects:
        if len(aspect.covariates) == 1 and aspect.covariates[0] not in names:
            name = aspect.title or aspect.covariates[0]
            while name == LAW or name in names.values():
                name += "'"
            names[aspect.covariates[0]] = name
    return names


def panels_of(fitted: FittedModel, time: TimeCells) -> Iterator[Panel]:
    sample, names = fitted.sample, _size_names(fitted)
    subjects = fitted.case_weight * new_subjects(sample) if names else fitted.case_weight
    if fitted.distributions is not None:
        whole, fine = _open_ended(np.empty(0)), np.eye(len(time.edges) - 1)
        yield Panel(LAW, None, fitted.case_weight, whole, cell_runs(1), fine)
    for covariate, values in zip(sample.levels, sample.variables.T, strict=True):
        if (name := names.get(covariate)) is None:
            continue
        if not sample.is_factor(covariate):
            edges = _open_ended(_cuts(values, subjects))
            # The last interval is the whole range, which says nothing of the covariate.
            yield Panel(name, covariate, values, edges, cell_runs(len(edges) - 1)[:-1], time.coarse)
            continue
        if len(codes := np.unique(values)) > MAX_COEFFICIENTS + 1:  # as for matched pairs
            continue
        for first in range(0, len(codes), COVARIATE_CELLS):  # a few levels at a time
            edges = np.append(-np.inf, codes)[first : first + COVARIATE_CELLS + 1]
            yield Panel(name, covariate, values, edges, np.eye(len(edges) - 1), time.coarse)
