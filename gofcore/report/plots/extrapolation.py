"""Each model's survival and hazard for the subjects of a question, out to where it reaches."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gofcore.answers.queries import Query
from gofcore.answers.question import notes_on_meaning
from gofcore.answers.subjects import subjects_from
from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.subjects import count_subjects
from gofcore.fitting.nonparametric.step_curve import nonparametric_curve
from gofcore.fitting.record import FitRecord
from gofcore.models.new_rows import variables_from
from gofcore.report.comparing import QUESTIONS_SHOWN
from gofcore.report.findings import Finding
from gofcore.report.plots.arm_panels import ESTIMATE_LOOK, follow_up_grid, part_of
from gofcore.report.plots.common_axis import finite_ends
from gofcore.report.plots.figures import ONE_CAUSE_CURVE, Picture, finished, ranked_batches
from gofcore.report.plots.mean_curves import STEPS, MeanCurve
from gofcore.report.plots.panels import (
    FittedLine,
    label_time_axis,
    mark_beyond,
    points_shown,
    title,
)
from gofcore.report.plots.style import panel_grid, styled
from gofcore.report.text.time_words import hazard_title, with_unit

_SUBJECTS_DRAWN, _FEWEST_SUBJECTS = 6, 10
_TAIL_OF_A_MEAN = 0.01  # a mean is drawn until so few survive
# In lengths of the data's span: how far a quantile is sought, and how far an endless tail is drawn.
_FARTHEST, _ENDLESS = 1e4, 5.0


class Subject(NamedTuple):
    """One side of a question. With `average`, the sample's subjects with these `values` set."""

    values: tuple[tuple[str, Any], ...]
    average: bool
    given: tuple[float, float]

    def heading(self, sample: Observations) -> str:
        parts = ["average"] if self.average else []
        parts += [f"{name} = {value}" for name, value in self.values]
        for words, end in zip(("from", "up to"), self.given, strict=True):
            if np.isfinite(end):
                parts.append(f"{words} {with_unit(end + sample.shift, sample.time_unit)}")
        return ", ".join(parts)

    def rows_alike(self, sample: Observations) -> Observations:
        values, origins = dict(self.values), sample.date_origins
        row = variables_from(values, sample.levels, values, origins, sample.provenance)[0][0]
        is_named = np.isin(list(sample.levels), list(values))
        return sample.take((sample.variables == row)[:, is_named].all(axis=1))

    def curve(self, fit: FitRecord) -> MeanCurve:
        values = {name: value for name, value in self.values if name in fit.fitted.sample.levels}
        (side,) = subjects_from([fit], values, average=self.average).sides(0)
        return MeanCurve.of(fit, side.variables, side.weight)


def _sides(query: Query, known: Sequence[str], shift: float) -> list[Subject]:
    first, given = query.values_for(known), query.question.on_clock(shift).given
    sides = [first, first | query.versus_for(known)] if query.versus else [first]
    return [Subject(tuple(sorted(side.items())), query.average, given) for side in sides]


def _curves(subject: Subject, findings: list[Finding]) -> dict[str, MeanCurve]:
    """By the model's name. Where there is none, the table of answers says why."""
    curves = {}
    for finding in findings:
        with suppress(InputError):
            curve = subject.curve(finding.result.fit)
            curve.log_survival(np.empty(0), subject.given)
            curves[finding.name] = curve
    return curves


def _time_until(
    curve: MeanCurve, survival: float, given: tuple[float, float], span: tuple[float, float]
) -> float:
    """A time just after the curve has fallen so far: the data's end if it is there by then, or
    stops there; infinity if it never does."""
    first, last = span
    times = first + (last - first) * np.geomspace(1, _FARTHEST, STEPS)
    is_left = np.exp(curve.log_survival(times, given)) > survival
    if not is_left[:2].all():
        return float(times[1]) if is_left[0] and curve.fit.has_distribution else last
    return float(np.append(times, np.inf)[is_left.sum()])


def reach(
    query: Query, curves: Sequence[MeanCurve], given: tuple[float, float], span: tuple[float, float]
) -> float:
    """The latest time that the question reads from these curves, on the sample's clock."""
    question, endless = query.question, span[0] + _ENDLESS * (span[1] - span[0])
    if question.estimand.is_inverse:
        times = [_time_until(curve, 1 - question.at, given, span) for curve in curves]
        latest = max(time if time < np.inf else endless for time in times)
    elif question.at == np.inf:
        times = [_time_until(curve, _TAIL_OF_A_MEAN, given, span) for curve in curves]
        latest = min(max(*times, span[1] + (span[1] - span[0]) / 4), endless)
    else:
        latest = question.at - curves[0].fit.fitted.sample.shift
    return min(latest, given[1])


def _draw_estimate(axes: Axes, subject: Subject, sample: Observations, discrete: bool) -> bool:
    """Of the rows that have the subject's values, if they show the same window."""
    alike = subject.rows_alike(sample)
    if not alike.n or count_subjects(alike) < _FEWEST_SUBJECTS or sample.dither:
        return False
    if not (curve := nonparametric_curve(alike, subject.given, discrete)):
        return False
    (start, end), steps = curve.estimate.given, curve.steps
    if start > max(subject.given[0], 0) or end < subject.given[1] or not len(steps.times):
        return False
    kept = points_shown(1 - steps.survival)
    first = min(axes.get_xlim()[0], steps.times[0] + sample.shift)
    time, survival = np.append(first, steps.times[kept] + sample.shift), steps.survival[kept]
    label = f"{curve.estimate.name} estimate"
    axes.plot(time, np.append(1.0, survival), color="black", label=label, zorder=1, **ESTIMATE_LOOK)
    return True


@np.errstate(all="ignore")
def survival_and_hazard(
    curve: MeanCurve, grid: Floats, given: tuple[float, float]
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """Each as times and heights. The hazard is that of the mean curve, in each step of time."""
    if curve.fit.discrete:
        grid = np.unique(np.floor(np.append(grid[0] - 1, grid)))
    log_survival = curve.log_survival(grid, given)
    rate = -np.diff(log_survival) / np.diff(grid)
    hazard = (
        (grid[1:], -np.expm1(-rate)) if curve.fit.discrete else ((grid[1:] + grid[:-1]) / 2, rate)
    )
    return (grid, np.exp(log_survival)), hazard


def _draw_curves(
    panels: Sequence[Axes],
    lines: Sequence[tuple[FittedLine, MeanCurve]],
    grid: Floats,
    given: tuple[float, float],
) -> float:
    """Returns a height that shows the hazards, though not all of a spike at one end."""
    top = 0.0
    for line, curve in lines:
        shift = line.fit.fitted.sample.shift
        (time, survival), (middle, hazard) = survival_and_hazard(curve, grid, given)
        line.draw(panels[0], time + shift, survival)
        if line.fit.has_distribution and (finite := hazard[np.isfinite(hazard)]).size:
            line.draw(panels[1], middle + shift, hazard)
            top = max(top, min(1.05 * finite.max(), 3 * np.quantile(finite, 0.9)))
    return top


def _horizons(
    findings: list[Finding], queries: Sequence[Query], known: list[str], alpha: float
) -> dict[Subject, float]:
    """The subjects of the questions that reach past the data, and how far. As in the table of
    answers, the models that are not rejected decide."""
    ends = np.concatenate([finite_ends(finding.result.sample) for finding in findings])
    span, shift = (float(ends.min()), float(ends.max())), findings[0].result.sample.shift
    horizons: dict[Subject, float] = {}
    for at, query in enumerate(queries[:QUESTIONS_SHOWN]):
        answered = [f for f in findings if not np.isnan(f.answers[at].estimate)]
        deciding = [f for f in answered if not f.result.rejected(alpha)] or answered
        if not any(finding.answers[at].extrapolated for finding in deciding):
            continue
        sides = _sides(query, known, shift)
        curves = [curve for side in sides for curve in _curves(side, deciding).values()]
        if curves and (latest := reach(query, curves, sides[0].given, span)) > span[1]:
            horizons |= {side: max(latest, horizons.get(side, latest)) for side in sides}
    return horizons


def extrapolation_pictures(
    findings: list[Finding], queries: Sequence[Query], alpha: float
) -> Iterator[Picture]:
    """Of one group and kernel: a row of panels for each subject."""
    shown = ranked_batches(findings, alpha)[0]
    fitted = [each for each in shown if each.is_fitted and each.result.fit.is_estimated]
    if not (queries and fitted):
        return
    known = list({name: None for f in findings for name in f.result.sample.levels})
    if not (horizons := _horizons(fitted, queries, known, alpha)):
        return
    samples = [finding.result.sample for finding in fitted]
    sample, last = max(samples, key=lambda s: s.n), max(finite_ends(s).max() for s in samples)
    subjects, meaning = list(horizons)[:_SUBJECTS_DRAWN], list(notes_on_meaning(sample))
    is_discrete, has_estimate, top = any(f.result.fit.discrete for f in fitted), False, 0.0
    with styled():
        figure, panels = panel_grid(2 * len(subjects), 1.15, columns=2)
        for subject, survival, hazard in zip(subjects, panels[::2], panels[1::2], strict=True):
            even, curves = follow_up_grid(sample, horizons[subject]), _curves(subject, fitted)
            # The data's end is a point of it, so that a Cox curve stops just there.
            grid = np.union1d(part_of(even, max(even[0], subject.given[0]), even[-1]), [last])
            grid = grid[grid >= subject.given[0]]
            lines = [
                (FittedLine(f.name, f.result.fit, at), curves[f.name])
                for at, f in enumerate(shown)
                if f.name in curves
            ]
            top = max(top, _draw_curves((survival, hazard), lines, grid, subject.given))
            for axes in survival, hazard:
                mark_beyond(axes, last + sample.shift, grid[-1] + sample.shift)
                label_time_axis(axes, sample, even)
                axes.set_xlim(left=grid[0] + sample.shift)
            if own := [s for s in samples if s.levels.keys() >= dict(subject.values).keys()]:
                largest = max(own, key=lambda s: s.n)
                with suppress(InputError):
                    has_estimate |= _draw_estimate(survival, subject, largest, is_discrete)
            window = ", within the window" if np.isfinite(subject.given).any() else ""
            survival.set(ylabel=("exp(−H)" if meaning else "survival") + window, ylim=(0, 1.02))
            hazard.set_ylabel("hazard" if is_discrete else hazard_title(sample))
            survival.set_title(title(subject.heading(sample), 48))
        for hazard in panels[1::2]:
            hazard.set_ylim(0, top or 1.0)
        svg = finished(figure)
    end = with_unit(last + sample.shift, sample.time_unit, 4)
    said = [
        "Each model's survival and hazard, out to where the questions reach. The data end at "
        f"{end}: in the shaded part a curve rests on its model's form alone."
    ]
    if any(query.question.at == np.inf for query in queries[:QUESTIONS_SHOWN]):
        said.append("A question with no time limit also counts the tail beyond the figure.")
    if any(subject.average for subject in subjects):
        said.append(
            "An average is the mean of all subjects' survival curves, with the named values set; "
            "its hazard is that of this mean curve."
        )
    if has_estimate and any(subject.values for subject in subjects):
        said.append("The estimate is from the subjects that have the named values, unadjusted.")
    if not all(finding.result.fit.has_distribution for finding in fitted):
        said.append("A Cox model's curve stops where follow-up ends, and it has no hazard to draw.")
    if len(horizons) > len(subjects):
        said.append(f"These are the first {len(subjects)} of {len(horizons)} subjects.")
    if len(fitted) < (n_models := sum(f.is_fitted and f.result.fit.is_estimated for f in findings)):
        said.append(f"Of {n_models} models, these have the largest p-values.")
    if sample.own_cause is not None:
        said.append(ONE_CAUSE_CURVE)
    said += notes_on_meaning(sample, is_alone=False)
    yield Picture("extrapolation", "extrapolation", svg, " ".join(said))
