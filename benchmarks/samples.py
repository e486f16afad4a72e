"""Weibull data of any size under each design."""

import numpy as np

from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

TRUTH = {"family": "weibull", "params": {"shape": 1.5, "scale": 1}}


def _exponential(rate: float, offset: float = 0.0) -> dict:
    return {"family": "exponential", "params": {"rate": rate}, "offset": offset}


DESIGNS = {
    "complete": {},
    "right-censored": {"follow_up": _exponential(0.4)},
    "LTRC": {"entry": _exponential(2), "follow_up": _exponential(0.5)},
    "double truncation": {"entry": _exponential(1, -0.5), "window": 2},
    "current status": {"inspection": _exponential(1)},
    "interval-censored": {"visits": {"gap": _exponential(3), "number": 5}},
}


def columns(design: str, n: int) -> dict[str, np.ndarray]:
    roles, _ = Design(DESIGNS[design]).observe(
        distribution_from(TRUTH), np.random.default_rng(1), n
    )
    return {role: values for role, values in roles.items() if isinstance(values, np.ndarray)}
