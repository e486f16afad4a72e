"""The piecewise exponential family: one constant hazard on each piece, closed on the right."""

from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families import placing
from gofcore.families.base import Family, Hints, Response, Support, Theta, positive
from gofcore.families.effects import on_whole_distribution, through_parameters
from gofcore.families.location_scale import log_cdf_from_log_hazard, log_hazard_from_logit

_ROUNDING = 1e-13  # of a log time: an event on a cut belongs to the piece before it


def _cuts(cuts: int | Floats, sample: Observations | None) -> Floats:
    if not isinstance(cuts, int):
        return placing.on_sample_clock("cuts", cuts, sample)
    assert sample is not None
    return np.exp(placing.spread_over_events("cuts", cuts, sample)[1:-1])


def piecewise(sample: Observations | None, cuts: Any) -> Family:
    given = placing.count_or_times("cuts", cuts)
    size = 1 + (given if isinstance(given, int) else len(given))
    parameters = tuple(positive(f"rate{index + 1}") for index in range(size))
    if sample is None and (isinstance(given, int) or (given <= 0).any()):
        return placing.unplaced("piecewise", parameters, "`cuts` as times above 0")
    edges = np.r_[0.0, _cuts(given, sample), np.inf]
    pieces, log_cuts = list(zip(edges[:-1], np.diff(edges), strict=True)), np.log(edges[1:-1])

    def cumulative_hazard(y: Floats, theta: Theta) -> Floats:
        time = np.exp(y)
        spent = (np.clip(time - start, 0.0, length) for start, length in pieces)
        return np.asarray(sum(np.exp(rate) * part for rate, part in zip(theta, spent, strict=True)))

    def log_density(y: Floats, theta: Theta) -> Floats:
        log_rate = theta[0]
        for log_cut, later in zip(log_cuts, theta[1:], strict=True):
            log_rate = np.where(y > log_cut + _ROUNDING, later, log_rate)
        return log_rate - cumulative_hazard(y, theta)

    def quantile(position: Floats, theta: Theta) -> Floats:
        left, time = np.exp(log_hazard_from_logit(position)), np.zeros(1)
        for (_, length), rate in zip(pieces, map(np.exp, theta), strict=True):
            time, left = time + np.clip(left / rate, 0.0, length), left - rate * length
        return np.log(time)

    def build(effect: str) -> Family:
        if effect == "aft":
            raise InputError(
                "The effect aft would move the cuts of piecewise past the events, and the "
                "likelihood would jump. Choose the effect ph or po."
            )
        return (through_parameters if effect == "ph" else on_whole_distribution)(family, effect)

    family = Family(
        "piecewise",
        parameters,
        log_density,
        log_cdf=lambda y, theta: log_cdf_from_log_hazard(np.log(cumulative_hazard(y, theta))),
        log_sf=lambda y, theta: -cumulative_hazard(y, theta),
        quantile=quantile,
        hints=Hints(
            starts=lambda centre, spread: [[-centre - min(spread, np.euler_gamma)] * size],
            width=lambda theta: 1.0,
            directions=lambda theta, _: np.eye(size).tolist(),
            note=f"Cuts: {placing.listed(log_cuts, sample)}."
            if isinstance(given, int) and given
            else "",
        ),
        response=Response({"ph": lambda theta, by: [rate + by for rate in theta]}, (), "ph", build),
        support=Support(includes_edge=True),
    )
    return family
