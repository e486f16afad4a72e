"""The shape parameters of a distribution of `scipy.stats`, and safe calls of its methods."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import Parameter

_TRIAL_WORKING_VALUES = (0.4, -0.7, 1.6)
# SciPy lists these as whole numbers, and computes the distribution for any value.
_ALSO_FRACTIONAL = {("nbinom", "n")}
_PROBES = (0.5, 1.5, 5.5)


def shape_names(dist: Any) -> list[str]:
    return (dist.shapes or "").replace(",", " ").split()


def call(dist: Any, method: str, values: Floats, *arguments: Any) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a search visits extreme parameters
        try:
            return np.asarray(getattr(dist, method)(values, *arguments))
        except (ArithmeticError, RuntimeError, ValueError):
            return np.full(np.broadcast(values, *arguments).shape, np.nan)


def _accepts(dist: Any, shapes: Sequence[float]) -> bool:
    return not np.isnan(dist.support(*shapes)[0])


def _probed_ranges(dist: Any, fixed: Mapping[str, float]) -> list[tuple[float, float]]:
    """For a subclass that states no ranges: which of 0 and 1 bound what `_argcheck` accepts."""
    names = shape_names(dist)
    options = ([fixed[name]] if name in fixed else _PROBES for name in names)
    valid = next((list(s) for s in itertools.product(*options) if _accepts(dist, s)), None)
    if valid is None:
        raise InputError(
            f"Found no shapes that {dist.name} accepts. Give it a `_shape_info` method, as SciPy's "
            "laws have, or give their values with `fixed`."
        )
    ranges = []
    for at in range(len(names)):
        negative, small, large = (
            _accepts(dist, [*valid[:at], value, *valid[at + 1 :]]) for value in (-0.5, 0.5, 5.5)
        )
        low = -math.inf if negative else 0.0 if small else 1.0
        ranges.append((low, math.inf if large else 1.0 if valid[at] < 1 else math.inf))
    return ranges


def shape_parameters(dist: Any, fixed: Mapping[str, float]) -> tuple[Parameter, ...]:
    # SciPy has no public account of the shapes' ranges; this is the one that its own fit uses.
    infos = dist._shape_info() if hasattr(dist, "_shape_info") else None
    for info in infos or ():
        whole = info.integrality and (dist.name, info.name) not in _ALSO_FRACTIONAL
        if whole and info.name not in fixed:
            raise InputError(
                f"The parameter {info.name} of {dist.name} is a whole number, so it has no "
                "likelihood score. Give its value with `fixed`."
            )
    ranges = _probed_ranges(dist, fixed) if infos is None else [info.domain for info in infos]
    shapes = []
    for name, ends in zip(shape_names(dist), ranges, strict=True):
        low, high = (0.0 if abs(end) < 1e-300 else round(float(end), 12) for end in ends)
        bounded = Parameter(name, *(e if abs(e) < 1e300 else e * math.inf for e in (low, high)))
        # A held value may lie on a closed end of the range; SciPy judges it in `trial_shapes`.
        shapes.append(Parameter(name) if name in fixed else bounded)
    return tuple(shapes)


def natural(parameters: Sequence[Parameter], working: Sequence[Any]) -> list[Any]:
    return [parameter.natural(value) for parameter, value in zip(parameters, working, strict=False)]


def trial_shapes(
    dist: Any,
    shapes: tuple[Parameter, ...],
    fixed: Mapping[str, float],
    values: Sequence[float] = _TRIAL_WORKING_VALUES,
) -> list[tuple[float, ...]]:
    options = [[fixed[shape.name]] if shape.name in fixed else values for shape in shapes]
    trials = [t for t in itertools.product(*options) if _accepts(dist, natural(shapes, t))]
    if not trials:
        raise InputError(f"SciPy's {dist.name} does not accept the fixed values {dict(fixed)}.")
    return trials
