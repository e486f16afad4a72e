"""Seeded made-up data under every design, and the outside reference data where they exist."""

import csv
from pathlib import Path

import numpy as np
import pytest

import gofcore

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the reference data are not beside the checkout"
)

EXACT_DESIGNS = ["complete", "right", "ltrc", "double", "upper", "status"]
DESIGNS = [*EXACT_DESIGNS, "interval", "interval_entry", "nondetect"]
NOT_TIMES = ("event", "count", "covariates", "by")


def columns(design, n=60, seed=0, *, covariates=False, digits=None, shape=1.5, reach=1.0):
    """Arguments for a Sample of Weibull times. `reach` stretches the follow-up."""
    rng = np.random.default_rng([seed, n])
    x = {"age": rng.normal(60, 8, 40 * n), "treated": 1.0 * (rng.random(40 * n) < 0.5)}
    time = rng.weibull(shape, 40 * n)
    if covariates:
        time = time * np.exp(0.02 * (x["age"] - 60) - 0.4 * x["treated"])
    entry, gap, later = rng.uniform(-0.3, 1, 40 * n), *(reach * rng.exponential(1, (2, 40 * n)))
    if digits is not None:
        time, entry, gap, later = (
            v.round(digits) + 10.0**-digits for v in (time, entry, gap, later)
        )
    start = np.maximum(entry, 0) if design in ("ltrc", "interval_entry") else 0 * entry
    first, second, stop = start + gap / 2, start + gap / 2 + later, start + 2 * gap
    visits = {
        "lower": np.select([time <= first, time <= second], [start, first], second),
        "upper": np.select([time <= first, time <= second], [first, second], np.inf),
    }
    followed = {"time": np.minimum(time, stop), "event": time <= stop}
    roles = {
        "complete": {"time": time},
        "right": followed,
        "ltrc": followed | {"entry": entry},
        "double": {"time": time, "trunc_lower": entry, "trunc_upper": entry + 1 + gap},
        "upper": {"time": time, "trunc_upper": 1 + gap},
        "status": {"inspection": gap, "event": time <= gap},
        "interval": visits,
        "interval_entry": visits | {"entry": entry},
        "nondetect": {
            "lower": np.where(time < gap / 2, -np.inf, time),
            "upper": np.maximum(time, gap / 2),
        },
    }[design]
    lowest = roles.get("entry", roles.get("trunc_lower", -np.inf))
    seen = np.flatnonzero((time > lowest) & (time <= roles.get("trunc_upper", np.inf)))[:n]
    roles = {role: values[seen] for role, values in roles.items()}
    return roles | {"covariates": {k: v[seen] for k, v in x.items()}} if covariates else roles


def sample(design, n=60, seed=0, **options):
    return gofcore.Sample(**columns(design, n, seed, **options))


def rescaled(roles, factor):
    return {
        role: values if role in NOT_TIMES else values * factor for role, values in roles.items()
    }


def table(path):
    if not path.is_file():
        return []
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def shared_sample(name, **options):
    return gofcore.read_sample(SHARED / "data" / f"{name}.csv", **options)
