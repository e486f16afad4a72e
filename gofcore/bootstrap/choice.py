"""The rule behind `calibration: auto`. Its grounds: docs/method.md, "Calibrations"."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gofcore.bootstrap.nulls import ALWAYS_DRAWN, NULLS
from gofcore.core.observations import Observations
from gofcore.gram.build import Gram, build_gram
from gofcore.gram.curves import SCORES
from gofcore.models.contract.fitted_model import Fitted

_MOST_SUBJECTS = 5000  # beyond this, refits for the sake of a small sample take too long
# In the level studies, the cheaper calibrations reject too often with fewer events than these:
_FEW_IN_REGRESSION = 40  # and twice the square of the number of parameters
_FEW_CENSORED = 30  # where events are known only to intervals
_FEW_AT_READOUTS, _FEW_READOUTS = 100, 12  # where those end at no more than so many times


def is_irregular(gram: Gram) -> bool:
    """Whether any row's fitted distribution is one for which the large-sample theory fails."""
    return gram.fitted is not None and not gram.fitted.is_regular


def _is_small(gram: Gram, has_checks: bool) -> bool:
    """Whether the cheaper calibrations reject too often in samples like this one."""
    if gram.fitted is None or gram.fitted.sample.n > _MOST_SUBJECTS:
        return False
    if SCORES[gram.score].has_heavy_tails:
        return True
    sample, events = gram.fitted.sample, gram.fitted.sample.n_events
    if gram.censored:
        few_readouts = len(np.unique(sample.high[sample.event])) <= _FEW_READOUTS
        if events < (_FEW_AT_READOUTS if few_readouts and not gram.has_model else _FEW_CENSORED):
            return True
    if sample.is_inspected_once:
        events = min(events, sample.n_censored)
    return has_checks and events < _FEW_IN_REGRESSION + 2 * gram.fitted.n_free**2


def _refits(gram: Gram, asked: str, has_checks: bool) -> bool:
    if asked != "auto":
        return asked == "refit"
    can_refit = not NULLS["refit"].why_unavailable(gram)
    return can_refit and (is_irregular(gram) or _is_small(gram, has_checks))


def large_sample_choice(gram: Gram) -> str:
    coarse = gram.model is not None and not gram.model.resolved
    return "model" if gram.has_model and not coarse else "leverage"


def automatic_choice(gram: Gram) -> str:
    refits = _refits(gram, "auto", has_checks=gram.checks is not None)
    return "refit" if refits else large_sample_choice(gram)


def gram_for(
    sample: Observations,
    fit: Fitted,
    calibrations: Sequence[str],
    kernel: str,
    score: str,
    bandwidth: float | None,
) -> Gram:
    """`build_gram`, without the model's covariance if all these calibrations will refit."""

    def all_refit(gram: Gram, has_checks: bool) -> bool:
        return all(_refits(gram, asked, has_checks) for asked in calibrations)

    def needs_model(draft: Gram) -> bool:
        return not all_refit(draft, has_checks=bool(draft.provider.aspects))

    build = partial(build_gram, sample, fit, kernel, score, bandwidth)
    gram = build(needs_model=needs_model, by_rows=bool({*ALWAYS_DRAWN} & {*calibrations}))
    spared = gram.factored is not None and gram.has_model and gram.model is None
    if spared and not all_refit(gram, has_checks=gram.checks is not None):
        return build(by_rows=True)  # the fit absorbed every check
    return gram
