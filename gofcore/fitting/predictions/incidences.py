"""From the cumulative incidences of all causes to the curve of each cause's own hazard.

Formula: docs/predictions.md, "Competing causes".
"""

import numpy as np

from gofcore.core.records import Floats

_LEAST_SURVIVAL = 1e-12  # where the incidences add up to 1, the hazard stays finite


@np.errstate(all="ignore")
def cause_specific_curves(incidences: Floats) -> Floats:
    """exp(−H) of each cause, from incidences as causes × rows × times. Each step's hazard of any
    event is shared among the causes as their incidences rise in it."""
    free = np.maximum(1 - incidences.sum(axis=0), _LEAST_SURVIVAL)
    of_any = np.maximum(np.diff(-np.log(free), axis=-1, prepend=0.0), 0.0)
    rises = np.maximum(np.diff(incidences, axis=-1, prepend=0.0), 0.0)
    shares = np.where(rises > 0, rises / rises.sum(axis=0), 0.0)
    return np.exp(-np.cumsum(shares * of_any, axis=-1))
