"""The rows that move the effects most, by their place in the user's file."""

import math

from gofcore.core.formatting import digits_apart, format_number, shortened
from gofcore.diagnostics.residuals import InfluentialRow, influential_rows
from gofcore.fitting.record import FitRecord
from gofcore.report.text.estimates import with_ratio

# Logs of a ratio: beyond these it reads as 1, or is too large to read.
_LEAST_LOG_RATIO, _LARGEST_LOG_RATIO = 1e-3, 10.0


def _clause(fit: FitRecord, row: InfluentialRow) -> str:
    without = f"without {fit.fitted.sample.row_word} {row.number}"
    if row.subjects > 1:
        without += f" (all its {row.subjects:,} subjects)"
    if math.isnan(row.without):
        return f"{without}, no maximum of the likelihood is found"
    effect, values = "coefficient", [fit.coefficients[row.coefficient], row.without]
    is_readable = _LEAST_LOG_RATIO < max(map(abs, values)) < _LARGEST_LOG_RATIO
    if is_readable and row.coefficient in with_ratio(fit):
        effect, values = str(fit.ratio_name), list(map(math.exp, values))
    before, after = (format_number(value, digits_apart(*sorted(values))) for value in values)
    errors = f"{row.errors:.1f}" if row.errors > 0.95 else format_number(row.errors, 2)
    return (
        f"{without}, the {effect} of {shortened(row.coefficient, 60)} goes from {before} to "
        f"{after} ({errors} standard errors)"
    )


def describe_influence(fit: FitRecord) -> list[str]:
    if not (found := influential_rows(fit)):
        return []
    how = "each left out in turn" if found.are_refitted else "each to a first approximation"
    clauses = "; ".join(_clause(fit, row) for row in found.rows)
    return [f"The rows with the largest dfbeta, {how}: {clauses}."]
