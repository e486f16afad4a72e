"""Any discrete law of `scipy.stats` as a family."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.stats
from scipy.special import zeta

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import (
    DistributionFunction,
    Family,
    Hints,
    Parameter,
    Response,
    Support,
    Theta,
)
from gofcore.families.effects import on_whole_law, through_parameters
from gofcore.families.measured import measured_directions
from gofcore.families.scipy_shapes import call, natural, shape_parameters, trial_shapes
from gofcore.families.whole_numbers import discrete_family

# The parameter whose working value moves with the log mean, and its sign.
_LOG_MEAN = {type(scipy.stats.poisson): ("mu", 1.0), type(scipy.stats.nbinom): ("p", -1.0)}


def _log_zipf_sf(k: Floats, a: Floats) -> Floats:
    """SciPy sums the masses up to k and subtracts from 1, which is slow and loses the tail."""
    return np.log(zeta(a, k + 1)) - np.log(zeta(a, 1))


def _with_response(family: Family, law: Any, fixed: Mapping[str, float]) -> Family:
    name, sign = _LOG_MEAN.get(type(law), ("", 0.0))
    has_mean = bool(name) and name not in fixed

    def scaled(theta: Theta, by: float) -> list[float]:
        pairs = zip(family.parameters, theta, strict=True)
        return [value + sign * by if p.name == name else value for p, value in pairs]

    def build(effect: str) -> Family:
        if effect == "aft" and not has_mean:
            raise InputError(
                f"{family.name} has no parameter for the log mean. Choose the effect ph or po, or "
                "give one of its parameters a formula in `ancillary`."
            )
        return (through_parameters if effect == "aft" else on_whole_law)(whole, effect)

    response = Response({"aft": scaled}, (), "aft", build, "mean ratio")
    whole = replace(family, response=response if has_mean else Response({}, (), "ph", build))
    return whole


def discrete_scipy_family(law: Any, name: str, fixed: Mapping[str, float]) -> Family:
    """The law's shapes. `loc` is held at 0, or as fixed."""
    if hasattr(law, "xk") or law.name == "poisson_binom":
        raise InputError(f"{name} is a list of probabilities, not a parametric family.")
    shapes, loc = shape_parameters(law, fixed), fixed.get("loc", 0.0)
    if loc != math.floor(loc):
        raise InputError(f"loc of {name} must be a whole number, not {loc}.")
    parameters = (*shapes, *([Parameter("loc")] if "loc" in fixed or not shapes else []))
    supports = {law.support(*natural(shapes, t)) for t in trial_shapes(law, shapes, fixed)}
    if len(supports) > 1 or (not shapes and "loc" not in fixed):
        raise InputError(
            f"The support of {name} moves with its free parameters, which the test's theory does "
            "not cover for a discrete law. Give them known values with `fixed`."
        )
    low, high = map(float, supports.pop())

    def method(called: str) -> DistributionFunction:
        return lambda k, theta: call(law, called, k - loc, *natural(shapes, theta))

    def zipf_sf(k: Floats, theta: Theta) -> Floats:
        return _log_zipf_sf(k - loc, *natural(shapes, theta))

    def starts(centre: float, spread: float) -> list[list[float]]:
        size = math.log(abs(centre - loc) + 1)
        trials = trial_shapes(law, shapes, fixed, (0.5, -2.0, 2.5, size, -size))
        return [[*trial, loc][: len(parameters)] for trial in trials]

    log_cdf, log_sf = method("logcdf"), method("logsf")
    if type(law) is type(scipy.stats.zipf):
        log_cdf, log_sf = (lambda k, theta: np.log(-np.expm1(zipf_sf(k, theta)))), zipf_sf
    directions = measured_directions(lambda y, theta: family.log_sf(y, theta), parameters)

    def width(theta: Theta) -> float:
        mean, variance = law.stats(*natural(shapes, theta))
        return float(np.fmin(np.sqrt(variance) / abs(mean), 1.0))

    family: Family = discrete_family(
        name,
        parameters,
        method("logpmf"),
        log_cdf,
        log_sf,
        Hints(starts, width, directions, may_have_several_peaks=len(shapes) > 1),
        Support(low + loc - 1, high + loc, discrete=True),
    )
    return _with_response(family, law, fixed)
