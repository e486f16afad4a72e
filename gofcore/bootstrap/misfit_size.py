"""How wrong a model is: the largest proportion of the events that it misplaces in one box.

Formula: docs/method.md, "The size of the misfit".
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from gofcore.bootstrap import boxes
from gofcore.bootstrap.boxes import Panel, TimeCells, cell_runs, panels_of
from gofcore.bootstrap.outcome import Box, Sizing
from gofcore.core.arithmetic import chunks
from gofcore.core.records import Floats, Ints
from gofcore.core.units import Units, leverage_gain
from gofcore.gram.curves import SCORES
from gofcore.models.contract.fitted_model import FittedModel
from gofcore.models.contract.loadings import orthonormal

_TAIL = 0.025  # each end's probability of missing, as in any two-sided 95% interval
_DRAWS = 800  # put that probability within about 0.005
_MOST_SHIFT = 4099  # a prime; so many panels get draws of their own from one table
# So many units give a standard error to about 3%; the scores take up less than a tenth of them.
_PART_UNITS, _UNITS_PER_SCORE = 1200, 10
_MOST_GAIN = 40  # a row that the fit absorbs has no residual, but still counts as an event
_RIDGE = 1e-9  # the fit leaves some sums of cells no variance
_TIE = 1 - 1e-7  # a box and the rest of the axis often have one gap, but for rounding


class _Sums(NamedTuple):
    """By panel, over all rows: its cells × its cells of time. `squares` is by row."""

    gaps: list[Floats]
    observed: list[Floats]
    squares: Floats


def _sum_cells(case_weight: Floats, time: TimeCells, panels: Sequence[Panel]) -> _Sums:
    bounds = np.cumsum([0, *(len(panel.edges) - 1 for panel in panels)])
    totals, squares = np.zeros((2, bounds[-1], len(time.edges) - 1)), np.empty(len(case_weight))
    for rows in chunks(len(case_weight)):
        gaps, observed = time.of_rows(rows)
        squares[rows] = np.einsum("ki,ki->i", gaps, gaps)
        coarse = None
        for panel, cells in zip(panels, map(slice, bounds, bounds[1:]), strict=True):
            if panel.covariate is None:
                totals[:, cells] += np.array([[gaps], [observed]]) @ case_weight[rows]
                continue
            if coarse is None:
                coarse = np.vstack([time.coarse @ gaps, time.coarse @ observed]) * case_weight[rows]
            found = (panel.members(rows) @ coarse.T).reshape(-1, 2, len(time.coarse))
            totals[:, cells, : len(time.coarse)] += found.transpose(1, 0, 2)
    own = [
        totals[:, a:b, : len(p.merging)]
        for p, a, b in zip(panels, bounds, bounds[1:], strict=False)
    ]
    return _Sums([each[0] for each in own], [each[1] for each in own], squares)


def _part(units: Units, squares: Floats, most: int) -> tuple[Ints, Floats]:
    """The rows of about `most` units, evenly spaced, and each one's inclusion probability.
    That grows with the unit's variance, so that rare events and heavy weights are not missed."""
    if len(units.counts) <= most:
        return np.arange(len(squares)), np.ones(len(squares))
    variance = squares * units.case_weight * units.scale
    if units.cluster is not None:
        rows_in_cluster = np.bincount(units.cluster).astype(float)
        variance = rows_in_cluster * np.bincount(units.cluster, variance)
    inclusion = np.minimum(most / 2 * (variance / variance.sum() + 1 / len(variance)), 1.0)
    taken = np.diff(np.floor(0.5 + inclusion.cumsum()), prepend=0.0) > 0
    if units.cluster is None:
        return np.flatnonzero(taken), inclusion[taken]
    rows = np.flatnonzero(taken[units.cluster])
    return rows, inclusion[units.cluster[rows]]


def _covariances(
    fitted: FittedModel, basis: Floats | None, time: TimeCells, squares: Floats
) -> Callable[[Panel, Floats], Floats]:
    """From a panel and its cells' gaps as proportions of the events, to the covariance of their
    sums. It is the rows' own, as the model is not assumed to hold."""
    rows, inclusion = _part(fitted.units, squares, _PART_UNITS + _UNITS_PER_SCORE * fitted.n_free)
    is_whole = len(rows) == len(squares)
    if basis is None and fitted.distributions and not is_whole:
        nuisance = fitted.distributions.take(rows).scores()
    else:
        basis = orthonormal(fitted.scores(), fitted.case_weight) if basis is None else basis
        nuisance = basis[rows]
    units, event = fitted.units.take(rows), fitted.sample.event[rows]
    gaps, weight = time.of_rows(rows)[0], units.case_weight / inclusion
    if not is_whole:
        # A free baseline cannot be projected off in a subsample. A level for each cell stands in.
        levels = [] if time.own is None else [gaps.T]
        nuisance = orthonormal(np.hstack([nuisance, *levels]), weight)
    gain = leverage_gain(units, nuisance / np.sqrt(inclusion)[:, None])
    gain = gain.clip(max=_MOST_GAIN) / np.sqrt(inclusion)
    weighted = nuisance * weight[:, None]
    # The number of events, which divides each gap, varies too.
    removed = units.summed(np.column_stack([event, nuisance]), gain)

    def covariance(panel: Panel, proportions: Floats) -> Floats:
        if time.own is not None and is_whole:
            features = fitted.off_nuisance(panel.loadings, time.own, nuisance).of_rows(slice(None))
        else:
            features = panel.members(rows)[:, None] * (panel.merging @ gaps)
            features = features.reshape(-1, len(rows))
        by_unit = units.summed(features.T, gain).T
        by_unit -= np.column_stack([proportions.ravel(), features @ weighted]) @ removed.T
        return by_unit @ by_unit.T

    return covariance


@cache
def _normal_table() -> NDArray[np.float32]:
    """Single precision halves the cost, and is ample for a draw."""
    size = boxes.TIME_CELLS * boxes.COVARIATE_CELLS * _DRAWS + _MOST_SHIFT
    return np.random.default_rng(0).standard_normal(size, np.float32)


def _largest_noise(panel: Panel, covariance: Floats, turn: int) -> Floats:
    """Draws of the largest |gap| that noise alone gives. Those of different turns are unrelated,
    which by the Gaussian correlation inequality can only overstate the largest of all."""
    size, spans, total = len(covariance), panel.spans, np.trace(covariance) + 1e-300
    root = np.linalg.cholesky(covariance / total + _RIDGE * np.eye(size))
    normals = _normal_table()[turn % _MOST_SHIFT :][: size * _DRAWS].reshape(_DRAWS, size)
    up_to_time = root.reshape(spans.shape[1], -1, size).cumsum(axis=1).reshape(size, size)
    by_cell = (up_to_time.astype(np.float32) @ normals.T).reshape(spans.shape[1], -1)
    curves = (spans.astype(np.float32) @ by_cell).reshape(len(spans), -1, _DRAWS)
    widest = curves.max(axis=1, initial=0) - curves.min(axis=1, initial=0)
    return np.sqrt(total) * widest.max(axis=0).astype(float)


def _box_errors(panel: Panel, covariance: Floats) -> Floats:
    """Spans × intervals of time."""
    spans, times = panel.spans, cell_runs(len(panel.merging))
    blocks = covariance.reshape(2 * (spans.shape[1], times.shape[1])).transpose(0, 2, 1, 3)
    span_pairs = (spans[:, :, None] * spans[:, None]).reshape(len(spans), -1)
    by_span = (span_pairs @ blocks.reshape(span_pairs.shape[1], -1)).reshape(-1, *blocks.shape[2:])
    return np.sqrt(np.maximum((times @ by_span * times).sum(axis=2), 0.0))


def _in_boxes(panel: Panel, cells: Floats) -> Floats:
    return panel.spans @ cells @ cell_runs(len(panel.merging)).T


def _ends(edges: Floats, inside: Floats) -> tuple[float, float]:
    cells = np.flatnonzero(inside)
    return float(edges[cells[0]]), float(edges[cells[-1] + 1])


def _weight_unit(fitted: FittedModel) -> float:
    """Events are reported under the file's own weights, so that they can be counted there."""
    return float(fitted.sample.case_weight.sum() / fitted.case_weight.sum())


def _worst_box(
    fitted: FittedModel, time: TimeCells, panel: Panel, gaps: Floats, seen: Floats
) -> Box:
    sizes = np.abs(_in_boxes(panel, gaps))
    span, time_run = np.argwhere(sizes >= _TIE * sizes.max())[0]
    in_span, in_time = panel.spans[span], cell_runs(len(panel.merging))[time_run]
    start, end = _ends(time.edges, in_time @ panel.merging)
    sample, values = fitted.sample, _ends(panel.edges, in_span)
    labels, level = sample.levels[panel.covariate] if panel.covariate else [], None
    if labels:
        level = labels[int(values[1])]
    elif panel.covariate:
        inside = panel.values[(values[0] < panel.values) & (panel.values <= values[1])]
        level = None if np.ptp(inside) else f"{inside[0]:.12g}"
    observed, gap = (float(in_span @ cells @ in_time) for cells in (seen, gaps))
    # Counts, and readouts that all rows share, lie whole on one side of each cut.
    are_whole = abs(observed - round(observed)) < 1e-6 and not (in_time[-1] and sample.n_censored)
    has_intervals = SCORES[sample.default_score].centred and not sample.exact.all()
    return Box(
        part=panel.name,
        observed=observed * _weight_unit(fitted),
        expected=max(observed - gap, 0.0) * _weight_unit(fitted),
        times=(start + sample.shift, end + sample.shift) if time.are_times else None,
        probabilities=None if time.are_times else (start, end),
        covariate=panel.covariate,
        values=values if panel.covariate and not labels else None,
        level=level,
        shared_out=bool(time.own is None and has_intervals and not are_whole),
    )


class _Measured(NamedTuple):
    """One panel's size, its upper end, and draws of its noise."""

    value: float
    high: float
    noise: Floats


def _interval(panels: Sequence[_Measured]) -> tuple[float, float, float]:
    values, highs, noise = zip(*panels, strict=True)
    allowance = np.sort(np.max(noise, axis=0))[-round(_TAIL * _DRAWS)]
    return max(values), max(max(values) - float(allowance), 0.0), max(highs)


@np.errstate(all="ignore")
def measure_misfit(fitted: FittedModel, basis: Floats | None = None) -> Sizing | None:
    """None if there are no events to take a proportion of, or the expected ones overflow. `basis`
    is the scores', orthonormal under the case weight, for a caller that has it."""
    if not (events := float(fitted.case_weight.sum(where=fitted.sample.event))):
        return None
    time = TimeCells.of(fitted)
    panels = list(panels_of(fitted, time))
    sums = _sum_cells(fitted.case_weight, time, panels)
    if not panels or not np.isfinite(sums.squares.sum()):
        return None
    covariance_of = _covariances(fitted, basis, time, sums.squares)
    critical_value = stdtrit(max(fitted.units.n - 1, 1), 1 - _TAIL)  # 1.96, unless units are few

    by_name: dict[str, list[_Measured]] = {}
    measured = []
    for turn, (panel, gaps) in enumerate(zip(panels, sums.gaps, strict=True)):
        covariance = covariance_of(panel, gaps / events) / events**2
        sizes = np.abs(_in_boxes(panel, gaps / events))
        # On the scale of log(1 + size), as a ratio of expected to observed events is skewed.
        log_high = np.log1p(sizes) + critical_value * _box_errors(panel, covariance) / (1 + sizes)
        noise = _largest_noise(panel, covariance, turn)
        measured.append(_Measured(float(sizes.max()), float(np.expm1(log_high).max()), noise))
        by_name.setdefault(panel.name, []).append(measured[-1])
    overall = _interval(measured)
    worst = next(at for at, each in enumerate(measured) if each.value >= _TIE * overall[0])
    return Sizing(
        overall,
        {name: list(_interval(each)) for name, each in by_name.items()},
        events * _weight_unit(fitted),
        _worst_box(fitted, time, panels[worst], sums.gaps[worst], sums.observed[worst]),
    )
