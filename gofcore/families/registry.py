"""Families by name."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.families import cure, gamma, hazards, location_scale, mixture, piecewise, spline
from gofcore.families.base import Family
from gofcore.families.parts import holding
from gofcore.observations import Observations

FAMILIES = {
    "exponential": hazards.EXPONENTIAL,
    "weibull": location_scale.WEIBULL,
    "lognormal": location_scale.LOGNORMAL,
    "loglogistic": location_scale.LOGLOGISTIC,
    "gamma": gamma.GAMMA,
    "normal": location_scale.NORMAL_FAMILY,
    "logistic": location_scale.LOGISTIC_FAMILY,
    "gumbel": location_scale.GUMBEL,
    "gumbel_min": location_scale.GUMBEL,
    "gompertz": hazards.GOMPERTZ,
    "gengamma": gamma.GENGAMMA,
}
_SCIPY_PREFIX = "scipy."
_MOST_COMPONENTS = 5


@dataclass(frozen=True)
class Structure:
    """A family that takes `options`. `build` may place things by the sample; without one, as
    when a config is checked, it needs only give the right parameters."""

    defaults: Mapping[str, Any]
    build: Callable[..., Family]


def _part(entry: Any, sample: Observations | None) -> Family:
    """A family within another: as `family` takes it, or a mapping with `options` and `fixed`."""
    entry = entry if isinstance(entry, Mapping) else {"family": entry}
    if "family" not in entry or set(entry) - {"family", "options", "fixed"}:
        raise InputError(
            "A family within another is a name, or a mapping with `family` and perhaps `options` "
            f"and `fixed`, not {dict(entry)!r}."
        )
    fixed = entry.get("fixed", {})
    return holding(find_family(entry["family"], fixed, entry.get("options"), sample), fixed)


def _mixture(sample: Observations | None, components: Any) -> Family:
    if not isinstance(components, list | tuple) or not 2 <= len(components) <= _MOST_COMPONENTS:
        raise InputError(
            f"`components` must be a list of 2 to {_MOST_COMPONENTS} families, such as "
            f"[weibull, weibull], not {components!r}."
        )
    return mixture.mixture([_part(entry, sample) for entry in components], sample)


STRUCTURES = {
    "cure": Structure({"base": "weibull"}, lambda sample, base: cure.cure(_part(base, sample))),
    "mixture": Structure({"components": ["weibull", "weibull"]}, _mixture),
    "spline": Structure({"knots": 2, "scale": "hazard", "boundary": None}, spline.spline),
    "piecewise": Structure({"cuts": 3}, piecewise.piecewise),
}


def _lookup(
    name: str | Family,
    fixed: Mapping[str, float],
    options: Mapping[str, Any],
    sample: Observations | None,
) -> Family:
    structure = STRUCTURES.get(name) if isinstance(name, str) else None
    known = structure.defaults if structure else {}
    if unknown := [key for key in options if key not in known]:
        raise InputError(
            f"{getattr(name, 'name', name)} has no option {unknown[0]!r}. "
            + (f"It has: {', '.join(known)}." if known else "It takes none.")
        )
    if structure:
        return structure.build(sample, **{**structure.defaults, **options})
    if isinstance(name, Family):
        return name
    return FAMILIES.get(name) or _from_scipy(name, tuple(fixed.items()))


def find_family(
    name: str | Family,
    fixed: Mapping[str, float],
    options: Mapping[str, Any] | None = None,
    sample: Observations | None = None,
) -> Family:
    """The named family, after checking the held parameters against it."""
    if not isinstance(name, str | Family):
        raise InputError(f"Give the family by name, such as 'weibull', not as {name!r}.")
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map parameter names to values, not be {fixed!r}.")
    if not isinstance(options or {}, Mapping):
        raise InputError(f"options must map option names to values, not be {options!r}.")
    for key, value in fixed.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"The fixed value of {key} must be a finite number, not {value!r}.")
    family = _lookup(name, fixed, options or {}, sample)
    name = getattr(name, "name", name)
    parameters = {parameter.name: parameter for parameter in family.parameters}
    for key, value in fixed.items():
        if key not in parameters:
            raise InputError(
                f"{name} has no parameter {key!r} to fix. It has: {', '.join(parameters)}."
            )
        low, high = parameters[key].low, parameters[key].high
        if not low < value < high:
            raise InputError(f"{key} of {name} must lie between {low} and {high}, not {value}.")
    return family


@lru_cache(maxsize=64)
def _from_scipy(name: str, fixed: tuple[tuple[str, float], ...]) -> Family:
    from gofcore.families import scipy_laws  # scipy.stats is slow to import

    bare = name.removeprefix(_SCIPY_PREFIX).removeprefix("stats.")
    if not scipy_laws.is_scipy_law(bare):
        raise InputError(
            f"Unknown family {name!r}. Choose one of {', '.join([*FAMILIES, *STRUCTURES])}, "
            "or name a law of scipy.stats."
        )
    with np.errstate(all="ignore"):
        return scipy_laws.scipy_family(bare, dict(fixed))
