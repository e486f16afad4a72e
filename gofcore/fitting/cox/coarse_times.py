"""Whether times are so coarse that a rule for ties biases a Cox model.

Formula: docs/method.md, "Cox models".
"""

import numpy as np

from gofcore.fitting.cox.fitted_cox import FittedCox

# About here a coefficient is off by one standard error, and the checks still hold their level.
_NOTABLE = 2.0
_MOST_HAZARD = 3.0  # in one unit of time; the event is then all but certain, whatever the risk


def bias_from_ties(fitted: FittedCox) -> float:
    """The squared bias that the rule for ties leaves in the residuals, against their variance.

    If times were grouped, a subject with the hazard h over a unit has a residual that is off by
    about h²/2 under Breslow's rule and h³/12 under Efron's. The baseline absorbs what all share.
    """
    rows, count = fitted.rows, fitted.sample.count[fitted.rows.event]
    time_index = rows.stop[rows.event] - 1
    hazard = np.minimum(fitted.sums.risk[rows.event] * fitted.sums.hazard[time_index], _MOST_HAZARD)
    per_event = hazard / 2 if fitted.likelihood.ties == "breslow" else hazard**2 / 12
    shared = np.bincount(time_index, count * per_event) / np.bincount(time_index, count)
    return float(count @ (per_event - shared[time_index]) ** 2)


def coarse_time_warnings(fitted: FittedCox) -> list[str]:
    if not bias_from_ties(fitted) > _NOTABLE:
        return []
    cure = (
        "Give finer times, or set `resolution` and fit the family `spline` or `piecewise` with "
        "`effect` ph, whose likelihood is exact for rounded times."
    )
    if fitted.likelihood.ties == "breslow":
        cure = "Efron's rule, the default, does better. " + cure
    return [
        f"The times are coarse: {fitted.sample.n_events:,} events are tied at "
        f"{len(np.unique(fitted.rows.event_times)):,} time(s). The rule for ties then pulls "
        f"the hazard ratios towards 1, and a rejection may come from that alone. {cure}"
    ]
