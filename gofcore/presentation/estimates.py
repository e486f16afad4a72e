"""A fit's estimates with their errors, intervals and ratios, as the cells of a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gofcore.estimation.fit_record import Fit
from gofcore.presentation.model_names import shortened
from gofcore.presentation.wording import format_number

PSEUDO_LIKELIHOOD = "With sampling weights, the log-likelihood is that of a pseudo-likelihood."
DESIGN_AIC = "The AIC is design-based: it prices each parameter by its robust variance."
# Logs of a ratio: beyond the first it is too large to read, and within the second it reads as 1.
_LARGEST_LOG_RATIO, _LEAST_LOG_RATIO = 30.0, 1e-5
ROBUST_ERRORS = "Standard errors and intervals are robust: they come from the sandwich estimate."


class EstimateRow(NamedTuple):
    name: str
    value: str
    interval: str
    ratio: str = ""


def _digits(low: float, high: float) -> int:
    """Enough to tell the two ends apart."""
    return next((d for d in range(3, 12) if high - low > max(-low, high) * 10.0 ** (2 - d)), 3)


def format_span(low: float, high: float) -> str:
    return " to ".join(format_number(end, _digits(low, high)) for end in (low, high))


def _format_ratio(coefficient: float, interval: tuple[float, float]) -> str:
    """For one unit more of the term, or for a step that suits a term such as 1/kelvin."""
    farthest, step = max(map(abs, interval)), 1.0
    if farthest > _LARGEST_LOG_RATIO or 0 < farthest < _LEAST_LOG_RATIO:
        step = 10.0 ** -math.floor(math.log10(farthest))
    value, low, high = (math.exp(step * log) for log in (coefficient, *interval))
    per = f" per {step:g}" * (step != 1)
    return f"{format_number(value, _digits(low, high))} ({format_span(low, high)}){per}"


def _with_error(value: float, error: float | None) -> str:
    spread = "(fixed)" if error is None else f"± {format_number(error, 2)}"
    return f"{format_number(value, 5)} {spread}"


def parameter_rows(fit: Fit) -> list[EstimateRow]:
    intervals = fit.intervals()
    return [
        EstimateRow(
            name,
            _with_error(value, fit.standard_errors.get(name)),
            format_span(*intervals[name]) if name in intervals else "",
        )
        for name, value in fit.params.items()
    ]


def coefficient_rows(fit: Fit, most: int | None = None) -> list[EstimateRow]:
    """In the formula's order. Of more than `most`, those farthest from 0 in standard errors."""
    intervals, ratios = fit.intervals(), fit.ratios()
    errors = fit.coefficient_errors
    clearest = sorted(errors, key=lambda name: -abs(fit.coefficients[name]) / (errors[name] or 1))
    kept = set(clearest[:most])
    return [
        EstimateRow(
            name,
            _with_error(value, errors[name]),
            format_span(*intervals[name]),
            _format_ratio(value, intervals[name]) if name in ratios else "",
        )
        for name, value in fit.coefficients.items()
        if name in kept
    ]


def format_parameters(fit: Fit) -> list[str]:
    return [f"{row.name} = {row.value}" for row in parameter_rows(fit)]


def format_intervals(fit: Fit) -> str:
    return ", ".join(f"{row.name} {row.interval}" for row in parameter_rows(fit) if row.interval)


def knot_lines(fit: Fit) -> list[str]:
    """A line for each spline of the formulas."""
    lines = []
    for name, (low, *inner, high) in fit.knots.items():
        digits = max(5, 2 + _digits(low, high))
        shown = ", ".join(f"{knot:.{digits}g}" for knot in inner)
        lines.append(
            f"{shortened(name, 40)} has {f'knots at {shown}' if inner else 'no inner knots'}, "
            f"and boundary knots at {low:.{digits}g} and {high:.{digits}g}"
        )
    return lines


def caveats(fit: Fit) -> list[str]:
    weighted = fit.sample is not None and fit.sample.weight is not None and fit.aic is not None
    return [ROBUST_ERRORS, DESIGN_AIC] * fit.robust + [PSEUDO_LIKELIHOOD] * weighted


def aligned(columns: dict[str, Sequence[str]]) -> list[str]:
    """The lines of a table, less the columns that are empty."""
    padded = [
        [cell.ljust(max(map(len, [title, *cells]))) for cell in (title, *cells)]
        for title, cells in columns.items()
        if any(cells)
    ]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def coefficient_lines(fit: Fit, most: int) -> list[str]:
    if not (rows := coefficient_rows(fit, most)):
        return []
    lines = aligned(
        {
            "term": [shortened(row.name, 40) for row in rows],
            f"β ± {'robust ' * fit.robust}s.e.": [row.value for row in rows],
            "95% CI": [row.interval for row in rows],
            f"{fit.ratio_name} (95% CI)": [row.ratio for row in rows],
        }
    )
    if others := len(fit.coefficients) - len(rows):
        lines.append(f"and {others} more, nearer to 0 in standard errors")
    return lines + knot_lines(fit)
