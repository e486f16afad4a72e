"""The part of a fitted distribution that lies outside all truncation windows."""

import numpy as np

from gofcore.core.notes import OUTSIDE_WINDOWS, Note
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.time_distribution import TimeDistribution, log_between

_MOSTLY_UNSEEN = 0.25  # with more outside, an answer is hardly about the data's subjects at all


def _windows(sample: Observations) -> tuple[float, float]:
    return float(sample.window_low.min()), float(sample.window_high.max())


def probability_outside(
    distribution: TimeDistribution, theta: Floats, sample: Observations
) -> float:
    """`sample` has the rows as the distribution reads them, where a window of counts is open
    below."""
    low, high = _windows(sample)
    start, end = distribution.window(theta)
    seen_start, seen_end = TimeDistribution(
        distribution.family, (low + distribution.family.support.discrete, high)
    ).window(theta)
    seen = log_between(np.maximum(start, seen_start), np.minimum(end, seen_end))
    return float(-np.expm1(seen - log_between(start, end))[0, 0])


def outside_windows_note(
    distribution: TimeDistribution, outside: float, sample: Observations
) -> str:
    if not outside > _MOSTLY_UNSEEN:
        return ""
    low, high = _windows(sample)
    support = distribution.family.support
    ends = (low + support.discrete if low > support.low else -np.inf), high
    given = ", ".join(f"{end + sample.shift:.6g}" if np.isfinite(end) else "None" for end in ends)
    text = (
        f"{'Over 99%' if outside > 0.99 else f'{outside:.0%}'} of the fitted law lies outside all "
        "truncation windows, where no data could fall, and its quantiles, means and survival count "
        f"that part too. For the law within the windows, ask with `given` = ({given})."
    )
    return Note(text, OUTSIDE_WINDOWS)


def unseen_part(fitted: FittedParametric) -> str:
    """A note for the fit, if much of a typical subject's distribution lies outside all windows."""
    distribution = TimeDistribution(fitted.model.timed)
    outside = probability_outside(distribution, fitted.typical[:, None], fitted.sample)
    return outside_windows_note(distribution, outside, fitted.sample)
