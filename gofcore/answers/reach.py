"""How far the data reach, and so which answers are extrapolated."""

from collections.abc import Iterator, Sequence

import numpy as np

from gofcore.answers.means import MeanRule
from gofcore.answers.question import Question
from gofcore.answers.time_law import TimeLaw, log_between
from gofcore.estimation.parametric_laws import ParametricLaws
from gofcore.observations import Observations
from gofcore.records import Floats

# Shares of a law. If more than the first lies where the data cannot show it, an answer rests on
# the family's form; and if more than the second, it is hardly about the data's subjects at all.
NOTABLE_SHARE, MUCH_OF_THE_LAW = 0.05, 0.25
OUTSIDE_WINDOWS = "of the fitted law lies outside all truncation windows"


def _windows(sample: Observations) -> tuple[float, float]:
    return float(sample.window_low.min()), float(sample.window_high.max())


def share_outside_windows(law: TimeLaw, theta: Floats, sample: Observations) -> float:
    """`sample` has the rows as the law reads them, where a window of counts is open below."""
    low, high = _windows(sample)
    start, end = law.window(theta)
    seen_start, seen_end = TimeLaw(law.family, (low + law.family.support.discrete, high)).window(
        theta
    )
    seen = log_between(np.maximum(start, seen_start), np.minimum(end, seen_end))
    return float(-np.expm1(seen - log_between(start, end))[0, 0])


def outside_windows_note(law: TimeLaw, share: float, sample: Observations) -> str:
    if not share > MUCH_OF_THE_LAW:
        return ""
    low, high = _windows(sample)
    ends = (low + law.family.support.discrete if low > law.family.support.low else -np.inf), high
    given = ", ".join(f"{end + sample.shift:.6g}" if np.isfinite(end) else "None" for end in ends)
    return (
        f"{'Over 99%' if share > 0.99 else f'{share:.0%}'} {OUTSIDE_WINDOWS}, "
        "where no data could fall, and its quantiles, means and survival count "
        f"that part too. For the law within the windows, ask with `given` = ({given})."
    )


def unseen_part(laws: ParametricLaws) -> str:
    """A note for the fit, if much of a typical subject's law lies outside all windows."""
    law = TimeLaw(laws.model.timed)
    share = share_outside_windows(law, laws.typical[:, None], laws.sample)
    return outside_windows_note(law, share, laws.sample)


def covariates_beyond(sample: Observations, row: Floats, used: Sequence[str]) -> Iterator[str]:
    for (name, labels), column, value in zip(
        sample.levels.items(), sample.variables.T, row, strict=True
    ):
        if name in used and not labels and not column.min() <= value <= column.max():
            yield f"{name} = {value:g} is outside the data's {column.min():g} to {column.max():g}"


def times_beyond(
    question: Question, estimate: float, law: TimeLaw, theta: Floats, sample: Observations
) -> Iterator[str]:
    """Both are on the sample's clock."""
    ends = np.concatenate([sample.low, sample.high])
    first, last = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    time = estimate if question.quantity == "quantile" else min(question.at, law.bounds[1])
    if question.quantity == "mean" and time > last:
        # A tail matters by its share of the subjects, or of their time since the law's start.
        later = float(np.exp(-np.logaddexp(0.0, law.logits(np.array([last]), theta)[0, 0])))
        lived_later = estimate - MeanRule.near(law, last, theta).means(theta)[0]
        since_start = estimate - (law.bounds[0] if law.bounds[0] > -np.inf else first)
        is_slight = later < NOTABLE_SHARE and lived_later < NOTABLE_SHARE * since_start
        someone_outlasts = (sample.low[~sample.event] == last).any()
        if someone_outlasts or not is_slight:
            yield f"the mean counts the time after the data end, at {last + sample.shift:g}"
    elif time > last:
        yield f"the data end at {last + sample.shift:g}"
    elif question.quantity == "quantile" and time < first:
        yield f"the data begin at {first + sample.shift:g}"
    elif question.quantity == "quantile" and min(question.at, 1 - question.at) * sample.n < 1:
        yield f"{sample.n:,} subjects are too few to show so rare an event"
    elif time < first and (time < _windows(sample)[0] or (sample.low == -np.inf).any()):
        yield f"the data begin at {first + sample.shift:g}"
