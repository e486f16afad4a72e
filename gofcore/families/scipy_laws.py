"""Any continuous law of `scipy.stats` as a family, provided that its support stays put."""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.stats
from scipy.special import expit

from gofcore.errors import InputError
from gofcore.families.base import Family, Hints, Parameter, Response, Support, Theta, positive
from gofcore.records import Floats

_TRIAL_WORKING_VALUES = (0.4, -0.7, 1.6)
_QUARTILES = np.log([1 / 3, 1.0, 3.0])
_QUARTILE_RANGE_OF_NORMAL = 1.349


def is_scipy_law(name: str) -> bool:
    return isinstance(getattr(scipy.stats, name, None), scipy.stats.rv_continuous)


def scipy_family(name: str, fixed: Mapping[str, float]) -> Family:
    """The law's shapes, `loc` and `scale`. On a half-line `loc` is held at 0, or as fixed."""
    law = getattr(scipy.stats, name)
    shapes = _shape_parameters(law, fixed)
    trials = _trial_shapes(law, shapes, fixed)
    edges = _standard_support(law, shapes, trials, fixed)
    half_line = edges in ((0.0, math.inf), (-math.inf, 0.0))
    held_loc = fixed.get("loc", 0.0) if half_line else None
    log_axis = edges == (0.0, math.inf)
    free_loc = held_loc is None or "loc" in fixed
    parameters = (*shapes, *([Parameter("loc")] if free_loc else []), positive("scale"))
    at_loc = len(shapes)

    def call(method: str, values: Floats, theta: Theta) -> Floats:
        natural = [p.natural(value) for p, value in zip(parameters, theta, strict=True)]
        loc = 0.0 if log_axis or not free_loc else natural[at_loc]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a search visits extreme parameters
            try:
                return np.asarray(getattr(law, method)(values, *natural[:at_loc], loc, natural[-1]))
            except (ArithmeticError, RuntimeError, ValueError):
                return np.full(np.broadcast(values, *natural).shape, np.nan)

    def on_axis(method: str) -> Any:
        return lambda y, theta: call(method, np.exp(y) if log_axis else y, theta)

    def quantile(position: Floats, theta: Theta) -> Floats:
        tail = expit(-np.abs(position))
        time = np.where(position < 0, call("ppf", tail, theta), call("isf", tail, theta))
        return np.log(time) if log_axis else time

    def width(theta: Theta) -> float:
        low, middle, high = quantile(_QUARTILES, theta)
        return float(min(high - middle, middle - low))

    def starts(centre: float, spread: float) -> list[list[float]]:
        found = []
        for trial in trials:
            unit = [*trial, *([0.0] if free_loc else []), 0.0]
            low, middle, high = quantile(_QUARTILES, unit)
            scale = spread * _QUARTILE_RANGE_OF_NORMAL / (high - low)
            log_scale = centre - middle if log_axis else np.log(scale)
            found.append([*trial, *([centre - middle * scale] if free_loc else []), log_scale])
        return found

    def directions(theta: Theta, _: object) -> list[list[float]]:
        for_shapes = [
            max(1.0, abs(value)) if shape == Parameter(shape.name) else 1.0
            for shape, value in zip(shapes, theta, strict=False)
        ]
        size = width(theta)
        for_scale = min(1.0, size) if log_axis else 1.0
        return np.diag([*for_shapes, *([size] if free_loc else []), for_scale]).tolist()

    def shifted(theta: Theta, by: float) -> list[float]:
        moved = list(theta)
        moved[-1 if log_axis else at_loc] += by
        return moved

    loc, scale = fixed.get("loc", 0.0), fixed.get("scale", 1.0)
    finite_edges = [edge for edge in edges if math.isfinite(edge)]
    includes_edge = all(
        np.isfinite(law.logpdf(finite_edges, *_natural(shapes, trial))).all() for trial in trials
    )
    return Family(
        name=name,
        parameters=parameters,
        log_density=on_axis("logpdf"),
        log_cdf=on_axis("logcdf"),
        log_sf=on_axis("logsf"),
        quantile=quantile,
        hints=Hints(starts, width, directions, may_have_several_peaks=True, may_have_kinks=True),
        response=Response({"aft": shifted} if log_axis or not finite_edges else {}),
        support=Support(loc + scale * edges[0], loc + scale * edges[1], includes_edge),
        log_axis=log_axis,
    )


def _natural(shapes: tuple[Parameter, ...], working: tuple[float, ...]) -> list[float]:
    return [shape.natural(value) for shape, value in zip(shapes, working, strict=True)]


def _shape_parameters(law: Any, fixed: Mapping[str, float]) -> tuple[Parameter, ...]:
    shapes = []
    # SciPy has no public account of the shapes' ranges; this is the one that its own fit uses.
    for info in law._shape_info():
        if info.integrality and info.name not in fixed:
            raise InputError(
                f"The parameter {info.name} of {law.name} is a whole number, so it has no "
                "likelihood score. Give its value with `fixed`."
            )
        low, high = (0.0 if abs(end) < 1e-300 else round(float(end), 12) for end in info.domain)
        bounded = Parameter(
            info.name, *(e if abs(e) < 1e300 else e * math.inf for e in (low, high))
        )
        # A held value may lie on a closed end of the range; SciPy judges it below.
        shapes.append(Parameter(info.name) if info.name in fixed else bounded)
    return tuple(shapes)


def _trial_shapes(
    law: Any, shapes: tuple[Parameter, ...], fixed: Mapping[str, float]
) -> list[tuple[float, ...]]:
    options = [[fixed[s.name]] if s.name in fixed else _TRIAL_WORKING_VALUES for s in shapes]
    trials = [
        trial
        for trial in itertools.product(*options)
        if not np.isnan(law.support(*_natural(shapes, trial))[0])
    ]
    if not trials:
        raise InputError(f"SciPy's {law.name} does not accept the fixed values {dict(fixed)}.")
    return trials


def _standard_support(
    law: Any,
    shapes: tuple[Parameter, ...],
    trials: list[tuple[float, ...]],
    fixed: Mapping[str, float],
) -> tuple[float, float]:
    supports = {tuple(map(float, law.support(*_natural(shapes, trial)))) for trial in trials}
    low, high = next(iter(supports))
    if len(supports) > 1:
        movers = [shape.name for shape in shapes if shape.name not in fixed]
    elif any(math.isfinite(edge) and edge != 0 for edge in (low, high)):
        movers = [name for name in ("loc", "scale") if name not in fixed]
    else:
        movers = []
    if movers:
        raise InputError(
            f"The support of {law.name} moves with its free parameters ({', '.join(movers)}). "
            "The estimate of such an edge is not regular, and the test's theory does not cover "
            "it. Give these parameters known values with `fixed`, or choose another family."
        )
    return low, high
