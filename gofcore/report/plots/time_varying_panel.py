"""A Cox model's coefficient over time, where its effect is not proportional."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gofcore.bootstrap.outcome import Outcome
from gofcore.diagnostics.time_varying import coefficient_path
from gofcore.diagnostics.verdicts import changing_covariates, understated_failures
from gofcore.fitting.record import FitRecord
from gofcore.report.plots.panels import title
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal


def time_varying(fit: FitRecord, outcome: Outcome, alpha: float) -> list[str]:
    """Of a rejected Cox model, the coefficients whose `time` check fails, the worst first."""
    if fit.has_distribution or outcome.p_any is None or outcome.p_any > alpha:
        return []
    failed = understated_failures(outcome, fit.fitted_cox.sample, alpha)
    return [
        name
        for covariate in changing_covariates(failed)
        for name, term in zip(fit.coefficients, fit.coefficient_terms, strict=True)
        if term.covariates == (covariate,) and not term.is_basis
    ]


def draw_time_varying(axes: Axes, fit: FitRecord, name: str, style: int) -> None:
    time, value, low, high = coefficient_path(fit.fitted_cox, name)
    axes.fill_between(time, low, high, color=BAND_COLOUR, linewidth=0, label="95% band")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axhline(fit.coefficients[name], color="#555555", linestyle="--", label="the fitted β")
    axes.plot(time, value, color=line_style(style)["color"], linewidth=1.8)
    axes.set(xlabel=literal(fit.fitted.sample.time_label), ylabel=title(f"β of {name}"))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
