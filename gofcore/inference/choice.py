"""The rule behind `calibration: auto`. Its grounds: docs/method.md, "Calibrations"."""

import numpy as np

from gofcore.inference.nulls import NULLS
from gofcore.statistic.curves import SCORES
from gofcore.statistic.gram import Gram

_MOST_SUBJECTS = 5000
_FEW_READOUTS = 12
_FEW_EVENTS, _FEW_CENSORED, _FEW_AT_READOUTS = 40, 30, 100  # events


def is_irregular(gram: Gram) -> bool:
    """Whether any row's fitted law is one for which the large-sample theory fails."""
    if gram.laws is None:
        return False
    theta = np.array(np.broadcast_arrays(*gram.laws.theta[: gram.laws.likelihood.model.size]))
    extremes = np.unique([theta.argmin(axis=1), theta.argmax(axis=1)])
    return not all(map(gram.laws.family.hints.is_regular, theta.T[extremes]))


def _is_small(gram: Gram) -> bool:
    """Whether the cheaper calibrations reject too often in samples like this one."""
    if gram.laws is None or gram.laws.sample.n > _MOST_SUBJECTS:
        return False
    if SCORES[gram.score].has_heavy_tails:
        return True
    sample, events = gram.laws.sample, gram.laws.sample.n_events
    if gram.censored:
        few_readouts = len(np.unique(sample.high[sample.event])) <= _FEW_READOUTS
        if events < (_FEW_AT_READOUTS if few_readouts and not gram.has_model else _FEW_CENSORED):
            return True
    if sample.default_score == "status":
        events = min(events, sample.n_censored)
    return gram.checks is not None and events < _FEW_EVENTS + 2 * gram.laws.n_free**2


def large_sample_choice(gram: Gram) -> str:
    coarse = gram.model is not None and not gram.model.resolved
    return "model" if gram.has_model and not coarse else "leverage"


def automatic_choice(gram: Gram) -> str:
    if not NULLS["refit"].obstacle(gram) and (is_irregular(gram) or _is_small(gram)):
        return "refit"
    return large_sample_choice(gram)
