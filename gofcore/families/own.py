"""A user's own family of lifetimes, from its cumulative hazard or its log survival function."""

import inspect
import itertools
import math
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import QUARTILES, DistributionFunction, Family, Hints, Parameter, Theta
from gofcore.families.location_scale import log_cdf_from_log_hazard
from gofcore.families.measured import measured_directions, measured_response
from gofcore.families.placing import is_number

_STEP = 1e-3  # in log time
_MOST_RESCALED = 4


def _parameters(
    name: str, starts: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]
) -> tuple[Parameter, ...]:
    if not isinstance(starts, Mapping) or not starts or not all(map(is_number, starts.values())):
        raise InputError(f"`starts` of {name} must map each parameter's name to a number.")
    if unknown := [key for key in ranges if key not in starts]:
        raise InputError(f"`ranges` of {name} has {unknown[0]!r}, which `starts` has not.")
    parameters = tuple(Parameter(key, *ranges.get(key, (0.0, math.inf))) for key in starts)
    for parameter in parameters:
        if not parameter.low < starts[parameter.name] < parameter.high:
            raise InputError(
                f"The start of {parameter.name} in {name} must lie between {parameter.low} and "
                f"{parameter.high}. A parameter is positive unless `ranges` says otherwise."
            )
    return parameters


def _on_axis(name: str, function: Any, parameters: tuple[Parameter, ...]) -> DistributionFunction:
    names = [parameter.name for parameter in parameters]
    try:
        inspect.signature(function).bind(1.0, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"Each function of {name} must take the time and then {', '.join(names)}: {error}."
        ) from None

    def evaluate(y: Floats, theta: Theta) -> Floats:
        natural = {p.name: p.natural(value) for p, value in zip(parameters, theta, strict=True)}
        try:
            values = np.asarray(function(np.exp(y), **natural), dtype=float)
            return np.broadcast_to(values, np.broadcast(y, *theta).shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A function of {name} failed on arrays ({error}). Time and parameters come as "
                "arrays that broadcast: use NumPy's functions, and np.where in place of `if`."
            ) from error

    return evaluate


def _starts(parameters: tuple[Parameter, ...], given: Mapping[str, float]) -> Any:
    """As given, and as they would be in the data's unit if some were times and others rates."""

    def starts(centre: float, spread: float) -> list[list[float]]:
        options = []
        for at, parameter in enumerate(parameters):
            is_rescaled = at < _MOST_RESCALED and parameter.high == math.inf
            powers = np.array([0, 1, -1] if is_rescaled else [0])
            values = given[parameter.name] * np.exp(centre * powers)
            options.append([parameter.working(v) for v in values if v > parameter.low])
        return list(map(list, itertools.product(*options)))

    return starts


def _pickled(name: str, call: Callable[[], Family]) -> bytes:
    try:
        return pickle.dumps(call)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        # joblib and Dask send work with a pickler that takes any function.
        for pickler in ("cloudpickle", "joblib.externals.cloudpickle", "dill"):
            if pickler in sys.modules:
                return sys.modules[pickler].dumps(call)
        raise InputError(
            f"The family {name} cannot be pickled, as a lambda or an inner function cannot. Define "
            "its functions with `def` at the top level of a module, or name it as FILE.py:NAME."
        ) from error


def make_family(
    name: str,
    *,
    starts: Mapping[str, float],
    cumulative_hazard: Callable[..., Any] | None = None,
    log_survival: Callable[..., Any] | None = None,
    hazard: Callable[..., Any] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Family:
    """A family of positive times, from one function of the time and the named parameters.

    `starts` names the parameters and gives each a plausible value. They are positive unless
    `ranges` has other open limits. Without `hazard`, it is found by differences.

    >>> import gofcore
    >>> rayleigh = make_family(
    ...     "rayleigh", cumulative_hazard=lambda t, scale: (t / scale) ** 2, starts={"scale": 1}
    ... )
    >>> round(gofcore.fit(gofcore.Sample(time=[1, 7]), rayleigh).params["scale"], 6)
    5.0
    """
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A family's name must be text, not {name!r}.")
    if (cumulative_hazard is None) == (log_survival is None):
        raise InputError(f"Give {name} either `cumulative_hazard` or `log_survival`.")
    parameters = _parameters(name, starts, ranges or {})
    given = _on_axis(name, cumulative_hazard or log_survival, parameters)
    rate = _on_axis(name, hazard, parameters) if hazard else None

    def total(y: Floats, theta: Theta) -> Floats:
        return given(y, theta) * (1.0 if cumulative_hazard else -1.0)

    def log_density(y: Floats, theta: Theta) -> Floats:
        here = total(y, theta)
        if rate:
            return np.log(rate(y, theta)) - here
        # The log of H against log time is nearly straight, so its differences are the more exact.
        near, far = (np.log(total(y + h, theta) / total(y - h, theta)) for h in (_STEP, 2 * _STEP))
        slope = (8 * near - far) / (12 * _STEP)
        return np.where(here == 0, -np.inf, np.log(slope * here) - y - here)

    def log_sf(y: Floats, theta: Theta) -> Floats:
        return -total(y, theta)

    def width(theta: Theta) -> float:
        gaps = np.diff(family.invert(QUARTILES, theta))
        return float(np.min(gaps, initial=1.0, where=gaps > 0))

    hints = Hints(_starts(parameters, starts), width, measured_directions(log_sf, parameters))
    family = Family(
        name,
        parameters,
        log_density,
        lambda y, theta: log_cdf_from_log_hazard(np.log(total(y, theta))),
        log_sf,
        None,
        replace(hints, may_have_several_peaks=True),
    )
    start = [parameter.working(starts[parameter.name]) for parameter in parameters]
    family = replace(family, response=measured_response(family, start))
    functions = {
        "cumulative_hazard": cumulative_hazard,
        "log_survival": log_survival,
        "hazard": hazard,
    }
    call = partial(make_family, name, starts=dict(starts), ranges=dict(ranges or {}), **functions)
    vars(family)["recipe"] = partial(_pickled, name, call)
    return family
