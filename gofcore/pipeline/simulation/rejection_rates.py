"""Rejection rates with their Monte Carlo errors, beside any published values."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gofcore.pipeline.simulation.trials import Experiment, Trials


def _comparison(
    rate: float | None, tested: int, published: dict[str, Any], size: int
) -> dict[str, Any]:
    """The difference from a published rate, in standard errors from the pooled rate."""
    value, z = published.get("rates", {}).get(str(size)), None
    if value is not None and rate is not None:
        theirs = published["trials"]
        pooled = (rate * tested + value * theirs) / (tested + theirs)
        error = math.sqrt(pooled * (1 - pooled) * (1 / tested + 1 / theirs))
        z = (rate - value) / error if error else 0.0
    return {"published": value, "z": z, "published_truncated": published.get("truncated")}


def rejection_rates(
    experiment: Experiment,
    chunks: Sequence[Trials],
    alphas: Sequence[float],
    published: dict[str, Any],
) -> Iterator[dict[str, Any]]:
    """One row per kernel, calibration and level. Rates are among the trials with a p-value.

    Published values stand beside the first kernel, calibration and level.
    """
    trials = Trials(**{k: np.concatenate([vars(c)[k] for c in chunks]) for k in vars(chunks[0])})
    tested = trials.p_value[trials.status == "ok"]
    overall = trials.p_any[trials.status == "ok"]
    censored = trials.censored[~np.isnan(trials.censored)]
    tests = itertools.product(
        enumerate(experiment.kernels), enumerate(experiment.calibrations), alphas
    )
    for index, ((k, kernel), (c, calibration), alpha) in enumerate(tests):
        rate = float(np.mean(tested[:, k, c] <= alpha)) if len(tested) else None
        yield {
            "null_family": experiment.model.label,
            "n": experiment.size,
            "kernel": kernel,
            "calibration": calibration,
            "alpha": alpha,
            "trials": len(trials.trial),
            "no_fit": len(trials.trial) - len(tested),
            "rate": rate,
            "mc_error": None if rate is None else math.sqrt(rate * (1 - rate) / len(tested)),
            "truncated": float(1 - trials.recruited.sum() / trials.drawn.sum()),
            "censored": float(censored.mean()) if len(censored) else None,
            **_comparison(rate, len(tested), {} if index else published, experiment.size),
            "no_fit_reasons": dict(sorted(Counter(trials.status[trials.status != "ok"]).items())),
            "rate_any": float(np.mean(overall[:, k, c] <= alpha)) if len(tested) else None,
        }
