"""The three pictures of a test, each drawn on axes that the caller provides."""

import textwrap
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gofcore.estimation.fitting import Fit
from gofcore.estimation.nonparametric import Estimate, nonparametric_estimate
from gofcore.estimation.terms import Ends, axis_ends
from gofcore.inference.calibration import Outcome
from gofcore.inference.chisquare import weighted_chisquare_sf
from gofcore.inference.misfit import Misfit, locate_misfit
from gofcore.observations import Observations
from gofcore.presentation.style import BAND_COLOUR, line_style, literal, styled
from gofcore.presentation.wording import format_p
from gofcore.records import Floats
from gofcore.statistic.axis import log_mass
from gofcore.statistic.gram import build_gram

_POINTS_SHOWN = 400


@np.errstate(all="ignore")
def residual_sample(sample: Observations, fit: Fit) -> Observations:
    """Each row's times, moved to what they would be at the centre of the covariates."""
    laws = fit.laws_on(sample)
    if laws.all_alike:
        return sample
    family, sample = laws.family, laws.sample
    times, by_shift = Ends.of(sample), fit.effect == "aft" and laws.shift_columns is not None
    if by_shift:  # much the quicker
        shifts = laws.theta[-1] - laws.typical[-1]
        moved = [family.to_time(family.to_axis(time) - shifts) for time in times]
    else:
        moved = list(map(laws.times, laws.positions()))
    ends = {
        name: np.where(np.isfinite(family.to_axis(time)), new, time)
        for name, time, new in zip(Ends._fields, times, moved, strict=True)
    }
    return replace(sample.plain(), **ends)  # type: ignore[arg-type]


def time_grid(sample: Observations) -> Floats:
    """Times over the data's range: geometric if most would otherwise crowd at the left."""
    ends = np.concatenate([sample.low, sample.high])
    ends = ends[np.isfinite(ends)]
    first, last = ends.min(), ends.max()
    lowest = ends[ends > 0].min(initial=np.inf)
    if first >= 0 and sample.shift == 0 and last > 1e3 * lowest and np.median(ends) < last / 50:
        return np.geomspace(lowest, last, _POINTS_SHOWN)
    start = max(sample.window_low.min(), first - (last - first) / 20, 0 if first >= 0 else -np.inf)
    return np.linspace(start, last, _POINTS_SHOWN)


def _label_time_axis(axes: Axes, sample: Observations, grid: Floats) -> None:
    if grid[-1] - grid[-2] > 2 * (grid[1] - grid[0]) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    if grid[0] < grid[-1]:
        axes.set_xlim(grid[0] + sample.shift, grid[-1] + sample.shift)
    residual = ", adjusted for covariates" if sample.covariate_names else ""
    axes.set_xlabel(literal(sample.time_label) + residual)


def _as_shown(sample: Observations, cdf: Floats) -> Floats:
    return 1 - cdf if sample.default_score == "hazard" else cdf


def _step(
    axes: Axes, sample: Observations, time: Floats, cdf: Floats, start: float, **style: object
) -> None:
    stride = np.linspace(0, len(time) - 1, min(len(time), _POINTS_SHOWN)).astype(int)
    jumps = np.searchsorted(cdf, np.linspace(0, cdf[-1], _POINTS_SHOWN)).clip(max=len(time) - 1)
    kept = np.union1d(stride, np.union1d(jumps, (jumps - 1).clip(min=0)))
    x = np.append(min(start, time[0]), time[kept]) + sample.shift
    axes.step(x, _as_shown(sample, np.append(0.0, cdf[kept])), where="post", **style)  # type: ignore[arg-type]


@np.errstate(all="ignore")
def fitted_cdf(fit: Fit, time: Floats, given: tuple[float, float]) -> Floats:
    """The fitted cdf, given an event within `given`."""
    family, theta = fit.laws.family, fit.laws.typical
    start, end = (family.locate(y, theta) for y in axis_ends(family, *np.array(given)[:, None]))
    position = np.clip(family.locate(family.to_axis(time), theta), start, end)
    return np.nan_to_num(np.exp(log_mass(start, position) - log_mass(start, end)))


def draw_fits(axes: Axes, sample: Observations, fits: list[tuple[str, Fit, int]]) -> Estimate:
    """Fitted curves, each (name, fit, style), over the nonparametric estimate."""
    estimate, grid = nonparametric_estimate(sample), time_grid(sample)
    given = (
        estimate.given
        if len(estimate.time)
        else (sample.window_low.min(), sample.window_high.max())
    )
    if len(estimate.time):
        start = max(grid[0], given[0])
        _step(
            axes,
            sample,
            estimate.time,
            estimate.cdf,
            start,
            color="black",
            label=f"{estimate.name} estimate",
        )
    if sample.exact.all() and np.isfinite(sample.window_high).any():
        order = np.argsort(sample.low)
        naive = sample.count[order].cumsum() / sample.n
        label = "empirical, ignoring truncation"
        _step(
            axes,
            sample,
            sample.low[order],
            naive,
            grid[0],
            color="#999999",
            linestyle="--",
            linewidth=1,
            label=label,
        )
    for name, fit, style in fits:
        curve = _as_shown(sample, fitted_cdf(fit, grid, given))
        axes.plot(
            grid + sample.shift,
            curve,
            label=f" {literal(name)}",
            linewidth=1.8,
            **line_style(style),
        )
    _label_time_axis(axes, sample, grid)
    quantity = "survival" if sample.default_score == "hazard" else "cumulative probability"
    axes.set_ylabel(quantity + (", within the windows" if np.isfinite(given).any() else ""))
    return estimate


def draw_misfit(axes: Axes, sample: Observations, misfit: Misfit, alpha: float, style: int) -> None:
    time, band = misfit.time + sample.shift, misfit.band(alpha)
    label = f"band of chance ({100 * (1 - alpha):g}%, simultaneous)"
    axes.fill_between(time, -band, band, color=BAND_COLOUR, linewidth=0, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.plot(time, misfit.excess, color=line_style(style)["color"], linewidth=1.8)
    _label_time_axis(axes, sample, time_grid(sample))
    axes.set_ylabel("observed − expected events")


def draw_null(axes: Axes, outcome: Outcome, style: int) -> None:
    draws, statistic = outcome.null_draws, outcome.statistic
    assert draws is not None and statistic is not None
    bulk = float(np.quantile(draws, 0.995))
    if not bulk > 1e-290:
        draw_message(axes, "The statistic is too small to draw, as all data lie far out in a tail.")
        return
    top = min(max(bulk, 1.08 * statistic), 4 * bulk)
    heights, edges = np.histogram(draws, np.linspace(0, top, 41))
    density = heights / len(draws) / edges[1]
    axes.stairs(density, edges, fill=True, color=BAND_COLOUR, label="null draws")
    if outcome.null_weights is not None:
        x = np.linspace(0, top, 81)
        tails = [weighted_chisquare_sf(outcome.null_weights, at - outcome.null_offset) for at in x]
        axes.plot(
            (x[1:] + x[:-1]) / 2,
            -np.diff(tails) / x[1],
            color="black",
            linewidth=1,
            label="model's null law",
        )
    axes.axvline(min(statistic, top), color=line_style(style)["color"], linestyle="--", linewidth=2)
    axes.plot([], [], color="#555555", linestyle="--", linewidth=2, label="observed")
    beyond = ", off the scale" if statistic > top else ""
    name = "least p / share; small is extreme" if outcome.part_p_values else "statistic"
    axes.set(xlabel=f"{name} (observed {statistic:.3g}{beyond})", ylabel="density", yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4))


def draw_message(axes: Axes, message: str) -> None:
    axes.axis("off")
    axes.text(0.5, 0.5, textwrap.fill(message, 45).replace("$", r"\$"), ha="center", va="center")


def title_with_p(name: str, outcome: Outcome) -> str:
    p = format_p(outcome.p_value)
    return f"{literal(name)}: p {p if p.startswith('<') else f'= {p}'}"


def plot_test(sample: Observations, fit: Fit, outcome: Outcome, alpha: float) -> Figure:
    """All three pictures in one pyplot figure."""
    import matplotlib.pyplot as plt

    with styled():
        figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
        fitted = fit.status == "ok"
        shown = residual_sample(sample, fit) if fitted else sample
        if shown.n:
            estimate = draw_fits(left, shown, [(fit.family, fit, 0)] if fitted else [])
            left.set_title(
                "Fit" if len(estimate.time) else f"Fit (no unique {estimate.name} estimate)"
            )
        gram = build_gram(sample, fit, outcome.kernel, outcome.score, outcome.bandwidth)
        if misfit := locate_misfit(gram, fit, outcome.seed):
            draw_misfit(middle, shown, misfit, alpha, 0)
            middle.set_title("Where it departs")
            draw_null(right, outcome, 0)
            right.set_title(title_with_p(fit.family, outcome))
        else:
            draw_message(middle, outcome.message)
            right.remove()
        for axes in figure.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend()
    return figure
