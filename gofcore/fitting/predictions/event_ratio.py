"""How far the predicted hazards are off: the one number that is estimated of predictions."""

import numpy as np

from gofcore.core.confidence import Estimate, critical_value
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints
from gofcore.families.base import take_rows
from gofcore.fitting.parametric.likelihood import row_slopes
from gofcore.fitting.parametric.row_terms import RowTerms
from gofcore.fitting.predictions.fitted_predictions import FittedPredictions

# Brackets for the log ratio, the narrowest first, as the scores lose their digits far out.
_HALF_WIDTHS = (2.0, 5.0, 12.0)
_CLEAR_SIGN = 1e-6  # a summed score below this is the noise of its numerical derivative
_STEP = 1e-3  # of the log ratio, for the information


@np.errstate(all="ignore")
def hazard_ratio(fitted: FittedPredictions, rows: Ints, level: float = 0.95) -> Estimate | None:
    """The factor on the predicted hazards that fits these rows best. With exact or right-censored
    times, it is observed over expected events."""
    from scipy.optimize import brentq  # slow to import

    units, curve = fitted.units.take(rows), take_rows(fitted.theta, rows)[0]
    terms = RowTerms(fitted.family, RowEnds.of(fitted.sample).take(rows), fitted.spread)

    def scores(log_ratio: float) -> Floats:
        return row_slopes(terms, [curve, np.array([log_ratio])], fitted.effect_move)[:, 0]

    def total(log_ratio: float) -> float:
        return float(units.case_weight @ scores(log_ratio))

    brackets = (r for r in _HALF_WIDTHS if total(-r) > _CLEAR_SIGN and total(r) < -_CLEAR_SIGN)
    if (half_width := next(brackets, None)) is None:
        return None
    log_ratio = brentq(total, -half_width, half_width)
    information = np.divide(total(log_ratio - _STEP) - total(log_ratio + _STEP), 2 * _STEP)
    error = information**-0.5
    if units.is_dependent:
        error = np.linalg.norm(units.summed(scores(log_ratio))) / information
    ends = log_ratio + critical_value(level) * error * np.array([0, -1, 1])
    return Estimate(*np.exp(ends).tolist())
