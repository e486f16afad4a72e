"""Each arm's nonparametric estimate, under each model's curve for the same subjects."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gofcore.answers.implied_incidence import implied_incidences
from gofcore.answers.question import notes_on_meaning
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Mask
from gofcore.core.risk_sets import recorded_times
from gofcore.core.subjects import Turnover
from gofcore.fitting.nonparametric.cdfs import CdfEstimate, kaplan_meier, nonparametric_estimate
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.axis import log_probability
from gofcore.report.arms import Arm, arms_of
from gofcore.report.findings import Finding
from gofcore.report.plots.arm_panels import (
    ESTIMATE_LOOK,
    FITTED_LOOK,
    UNADJUSTED,
    arm_grid,
    colour_of,
    finished_arms,
    follow_up_grid,
    label_arms,
    part_of,
)
from gofcore.report.plots.common_axis import finite_ends
from gofcore.report.plots.figures import Picture, ranked_batches
from gofcore.report.plots.mean_curves import MeanCurve
from gofcore.report.plots.panels import points_shown, title
from gofcore.report.plots.style import styled
from gofcore.report.text.group_words import group_name

_NEARLY_ALL = 0.9  # if so many late entries come where a row is censored, they continue it
_TICK, _MOST_TICKS = 0.014, 100  # half the height of a censoring mark, and their number in an arm
_OWN_MEAN = "is the mean of the model's curves for that arm's own subjects"
_UNTRUNCATED = f"{_OWN_MEAN}, each weighted by the inverse of its chance of being observed"
_AT_RISK = "accumulates the model's mean hazard over those of the arm who are at risk at each time"


class ArmCurve(NamedTuple):
    """`meaning` ends the sentence "A fitted curve …"."""

    time: Floats
    survival: Floats
    meaning: str


def _estimate(rows: Observations) -> CdfEstimate:
    is_rounded = rows.has_event_times and not rows.is_followed_up
    return kaplan_meier(rows) if is_rounded else nonparametric_estimate(rows)


def _falls(sample: Observations) -> bool:
    """Whether to show survival, as for follow-up, even if rounding has made intervals of it."""
    return sample.is_read_as_survival or (sample.has_event_times and not sample.event.all())


def is_lost(sample: Observations) -> Mask:
    """The censored rows, less those whose subject goes on in another row."""
    entry, exit_ = recorded_times(sample)
    if sample.cluster is not None:
        starts = set(zip(sample.cluster.tolist(), entry.tolist(), strict=True))
        stops = zip(sample.cluster.tolist(), exit_.tolist(), strict=True)
        return ~sample.event & ~np.array([stop in starts for stop in stops])
    turnover = Turnover.of(sample)
    if turnover.continuing.sum() < _NEARLY_ALL * turnover.entering[1:].sum():
        return ~sample.event
    cuts = turnover.time[turnover.continuing == turnover.censored]
    return ~sample.event & ~np.isin(sample.low, cuts)


def _mean_of_own(fit: FitRecord, rows: Mask, time: Floats, given: tuple[float, float]) -> ArmCurve:
    sample, meaning = fit.fitted.sample, _OWN_MEAN
    weight = sample.case_weight[rows]
    if fit.has_distribution and not fit.fitted.all_alike:
        at = fit.fitted.positions()
        log_chance = log_probability(at.window_low[rows], at.window_high[rows])
        if np.ptp(log_chance) > 0:
            weight, meaning = weight * np.exp(log_chance.min() - log_chance), _UNTRUNCATED
    mean = MeanCurve.of(fit, sample.variables[rows], weight)
    return ArmCurve(time, np.exp(mean.log_survival(time, given)), meaning)


@np.errstate(all="ignore")
def arm_curve(
    fit: FitRecord, arm: Arm, grid: Floats, given: tuple[float, float]
) -> ArmCurve | None:
    """What the arm's estimate, which is of a time within `given`, would be under the model.

    Rows that enter late are no sample of those who start, and may be parts of one subject. So
    there, as where a model has no curve for all of an arm's follow-up, hazards are averaged."""
    sample = fit.fitted.sample
    if not (rows := arm.rows(sample)).any():
        return None
    start = max(given[0], min(grid[0], 0.0))
    has_risk_sets = sample.has_event_times and not fit.discrete
    end = recorded_times(sample)[1][rows].max() if has_risk_sets else grid[-1]
    time = part_of(grid, start, end)
    enter_together = sample.window_low.min() == sample.window_low.max()
    if fit.is_estimated and (enter_together or not has_risk_sets):
        curve = _mean_of_own(fit, rows, time, given)
        if not (has_risk_sets and np.isnan(curve.survival).any()):
            return curve
    if not has_risk_sets or end <= start:
        return None
    return ArmCurve(time, 1 - implied_incidences([fit], time, arm.rows)[0], _AT_RISK)


def _draw_estimate(
    axes: Axes, sample: Observations, estimate: CdfEstimate, lost: Mask, start: float, colour: str
) -> None:
    """The `estimate` is of some of the sample's rows, and so is `lost`."""
    kept = points_shown(estimate.cdf)
    time = np.append(min(max(start, estimate.given[0]), estimate.time[0]), estimate.time[kept])
    cdf = np.append(0.0, estimate.cdf[kept])
    height = 1 - cdf if _falls(sample) else cdf
    axes.plot(time + sample.shift, height, color=colour, **ESTIMATE_LOOK)
    if not sample.has_event_times:
        return
    marks = np.unique(recorded_times(sample)[1][lost])
    marks = marks[(time[0] <= marks) & (marks <= time[-1])]
    if len(marks) > _MOST_TICKS:  # one for each stretch that the eye can tell from the next
        stretch = np.floor((marks - marks[0]) / np.ptp(marks) * _MOST_TICKS)
        marks = marks[np.unique(stretch, return_index=True)[1]]
    height = height[np.searchsorted(time, marks, "right") - 1]
    # As one broken line, which takes a fifth of the bytes that markers do.
    strokes = height[:, None] + [-_TICK, _TICK, np.nan]
    axes.plot(marks.repeat(3) + sample.shift, strokes.ravel(), color=colour, linewidth=0.7)


def _on_the_estimates(sample: Observations, estimates: Sequence[CdfEstimate]) -> Iterator[str]:
    if sample.has_event_times and not sample.event.all():
        yield "Ticks mark censoring."
    if any(estimate.name == "Turnbull" for estimate in estimates):
        yield "Within an interval the estimate is undetermined, and drawn as changing at the end."
    if any(each.given[0] > 0 or each.given[1] < np.inf for each in estimates):
        yield (
            "Each arm's curves are conditional on the span of time in which its rows could be "
            "observed, which may differ between arms."
        )
    if (is_lost(sample) != ~sample.event).any():
        yield "A subject with several rows counts for the arm that it is in at the time."
    if sample.weight is not None:
        yield "The curves are weighted" + (
            ", and the numbers at risk count subjects." if sample.has_event_times else "."
        )
    yield from notes_on_meaning(sample)


def _on_the_fits(meanings: dict[str, list[str]]) -> Iterator[str]:
    for meaning, names in meanings.items():
        under = f" of {', '.join(dict.fromkeys(names))}" if len(meanings) > 1 else ""
        yield f"A dashed curve{under} {meaning}."


def _picture(
    shown: list[Finding], arms: list[Arm], grid: Floats
) -> tuple[bytes, list[str], list[str]]:
    """A panel for each model, on its own rows. With its sentences, and its remarks."""
    first, columns = shown[0].result.sample, min(len(shown), 2)
    table_rows = len(arms) + 1 if first.has_event_times else 0
    figure, panels = arm_grid(math.ceil(len(shown) / columns), columns, table_rows)
    estimate_of = cache(lambda sample, at: _estimate(sample.take(arms[at].rows(sample))))
    meanings: dict[str, list[str]] = {}
    estimates, remarks = [], []
    for axes, finding in zip(panels, shown, strict=False):
        sample, fit = finding.result.sample, finding.result.fit
        lost = is_lost(sample)
        for at, arm in enumerate(arms):
            if not (rows := arm.rows(sample)).any():
                continue
            own, estimate = sample.take(rows), estimate_of(sample, at)
            given = own.window_low.min(), own.window_high.max()
            if len(estimate.time):
                _draw_estimate(axes, sample, estimate, lost & rows, grid[0], colour_of(at))
                given = estimate.given
                estimates.append(estimate)
            if estimate.remark:
                remarks.append(f"{shortened(f'{arm.covariate}: {arm.label}')}. {estimate.remark}")
            if finding.is_fitted and (curve := arm_curve(fit, arm, grid, given)):
                height = curve.survival if _falls(sample) else 1 - curve.survival
                axes.plot(curve.time + sample.shift, height, color=colour_of(at), **FITTED_LOOK)
                meanings.setdefault(curve.meaning, []).append(finding.name)
        label_arms(axes, sample, grid, arms)
        quantity = "survival" if _falls(sample) else "cumulative probability"
        axes.set(ylabel="exp(−H)" if any(notes_on_meaning(sample)) else quantity, ylim=(0, 1.03))
        axes.set_title(title(finding.name, 44) if finding.is_fitted else "")
    for unused in panels[len(shown) :]:
        unused.remove()
    name = " or ".join(dict.fromkeys(estimate.name for estimate in estimates))
    said = [f"The {name} estimate by {shortened(arms[0].covariate, 60)}."] if name else []
    said += _on_the_fits(meanings)
    if meanings and any(len(finding.result.sample.levels) > 1 for finding in shown):
        said.append(UNADJUSTED)
    said += _on_the_estimates(first, estimates)
    if len({finding.result.sample.n for finding in shown}) > 1:
        said.append("Each panel has the rows to which its model was fitted.")
    drawn = {name for names in meanings.values() for name in names}
    if undrawn := [f.name for f in shown if f.is_fitted and f.name not in drawn]:
        said.append(f"Under this design there is no such curve for {', '.join(undrawn)}.")
    return finished_arms(figure, arms, name, bool(meanings)), said, remarks


def arm_pictures(
    whole: Observations, findings: list[Finding], focus: str, alpha: float
) -> Iterator[Picture]:
    """Of one group and kernel. Competing causes have their incidences instead."""
    first = findings[0].result
    if first.sample.own_cause is not None or not first.n:
        return
    arms, how_chosen = arms_of(whole, focus)
    if not any(arm.rows(first.sample).any() for arm in arms):
        return
    fitted = [finding for finding in findings if finding.is_fitted]
    shown = ranked_batches(fitted, alpha)[0] if fitted else findings[:1]
    longest = max((f.result.sample for f in shown), key=lambda rows: finite_ends(rows).max())
    with styled():
        svg, said, remarks = _picture(shown, arms, follow_up_grid(longest))
    if first.group is not None:
        said.insert(0, f"In {group_name(first.sample, first.group)}.")
    said.append(how_chosen)
    if any(focus not in f.result.sample.levels for f in shown) and len(whole.dropped_rows):
        said.append("For a model without the focus, the rows left out as invalid are in no arm.")
    if len(shown) < len(fitted):
        said.append(f"Of {len(fitted)} models, these have the largest p-values.")
    description = " ".join(filter(None, said))
    yield Picture("arms", "arms", svg, description, tuple(dict.fromkeys(remarks)))
