"""Families by name, and the limits on nesting them, which are checked before any is built."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.families import counts, cure, genf, mixture, piecewise, spline, thresholds
from gofcore.families.base import Family
from gofcore.families.classical import FAMILIES
from gofcore.families.files import load_reference, split_reference
from gofcore.families.parts import holding
from gofcore.families.placing import brief, is_number
from gofcore.families.scipy_shapes import shape_names

# A mixture's fit also fits each mixture of a component fewer, so the work multiplies with each.
MOST_COMPONENTS, MOST_IN_ALL, MOST_DEPTH = 5, 10, 3
# Room for two splines with the most knots. Derivatives cost the square of this.
MOST_PARAMETERS = 50
DEFAULT_BASE, DEFAULT_COMPONENTS = "weibull", ["weibull", "weibull"]
_SCIPY_PREFIX = "scipy."
_IRRELEVANT_STATE = ("_random_state", "_ctor_param", "__doc__", "vecentropy")


def _parts(name: Any, options: Any) -> list[Any]:
    given = options if isinstance(options, Mapping) else {}
    if not isinstance(name, str) or name not in ("cure", "mixture"):
        return []
    if name == "cure":
        return [given.get("base", DEFAULT_BASE)]
    components = given.get("components", DEFAULT_COMPONENTS)
    if not isinstance(components, list | tuple) or not 2 <= len(components) <= MOST_COMPONENTS:
        raise InputError(
            f"`components` must be a list of 2 to {MOST_COMPONENTS} families, such as "
            f"[weibull, weibull], not {brief(components)}."
        )
    return list(components)


def _innermost(name: Any, options: Any, depth: int) -> Iterator[Any]:
    if not (parts := _parts(name, options)):
        yield name
    elif depth == MOST_DEPTH:
        raise InputError(
            f"`cure` and `mixture` are nested beyond the limit of {MOST_DEPTH} levels. List the "
            "components in one mixture, and check that none holds itself."
        )
    for part in parts:
        entry = part if isinstance(part, Mapping) else {"family": part}
        yield from _innermost(entry.get("family"), entry.get("options"), depth + 1)


def require_modest_nesting(name: Any, options: Any) -> None:
    if len(list(islice(_innermost(name, options, 0), MOST_IN_ALL + 1))) > MOST_IN_ALL:
        raise InputError(
            f"The nested mixtures exceed the limit of {MOST_IN_ALL} components in all. Use fewer, "
            "or a spline."
        )


def require_few_parameters(name: str, count: int) -> None:
    if count > MOST_PARAMETERS:
        raise InputError(
            f"This {name} would have {count} parameters, above the limit of {MOST_PARAMETERS}. "
            "Use fewer components, knots or cuts."
        )


@dataclass(frozen=True)
class Structure:
    """Any other family, and the `options` that it takes. `build` may place things by the sample;
    without one, as when a config is checked, it needs only give the right parameters."""

    defaults: Mapping[str, Any]
    build: Callable[..., Family]


def _part(entry: Any, sample: Observations | None) -> Family:
    """A family within another: as `family` takes it, or a mapping with `options` and `fixed`."""
    entry = entry if isinstance(entry, Mapping) else {"family": entry}
    if "family" not in entry or set(entry) - {"family", "options", "fixed"}:
        raise InputError(
            "A family within another is a name, or a mapping with `family` and perhaps `options` "
            f"and `fixed`, not {brief(dict(entry))}."
        )
    fixed = entry.get("fixed") or frozen_values(entry["family"])
    return holding(find_family(entry["family"], fixed, entry.get("options"), sample), fixed)


def _cure(sample: Observations | None, base: Any) -> Family:
    part = _part(base, sample)
    require_few_parameters("cure model", 1 + len(part.parameters))
    return cure.cure(part)


def _mixture(sample: Observations | None, components: Any) -> Family:
    parts = [_part(entry, sample) for entry in components]
    proportions = len(parts) - 1
    require_few_parameters("mixture", proportions + sum(len(p.parameters) for p in parts))
    return mixture.mixture(parts, sample)


def _without_options(*families: Family) -> dict[str, Structure]:
    return {each.name: Structure({}, lambda sample, family=each: family) for each in families}


STRUCTURES = {
    "cure": Structure({"base": DEFAULT_BASE}, _cure),
    "mixture": Structure({"components": DEFAULT_COMPONENTS}, _mixture),
    "spline": Structure({"knots": 2, "scale": "hazard", "boundary": None}, spline.spline),
    "piecewise": Structure({"cuts": 3}, piecewise.piecewise),
    "gpd": Structure({"threshold": 0.0}, thresholds.gpd),
    **_without_options(genf.GENF, thresholds.WEIBULL3, thresholds.GEV),
    **_without_options(counts.POISSON, counts.NEGBIN),
}


def _is_scipy_object(value: Any) -> bool:
    """Without importing scipy.stats, which is slow: whoever has such an object has done so."""
    if (stats := sys.modules.get("scipy.stats")) is None:
        return False
    return isinstance(getattr(value, "dist", value), stats.rv_continuous | stats.rv_discrete)


def frozen_values(family: Any) -> dict[str, float]:
    """The parameters that a frozen distribution of SciPy's was given, or has by default."""
    if reference := split_reference(family):
        family = load_reference(*reference)
    if not (_is_scipy_object(family) and hasattr(family, "dist")):
        return {}
    defaults = {"loc": 0.0} | ({"scale": 1.0} if hasattr(family.dist, "pdf") else {})
    names = [*shape_names(family.dist), *defaults]
    given = defaults | dict(zip(names, family.args, strict=False)) | family.kwds
    return {name: given[name] for name in names}


def comparable(value: Any) -> Any:
    """Settings in a form that equals its copy, as SciPy's objects and remade families do not."""
    if isinstance(value, Mapping):
        return {key: comparable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(comparable, value))
    if isinstance(value, Family) and isinstance(value.recipe, partial):
        call = value.recipe.args[-1]
        return comparable([Family, call.args, call.keywords])
    if _is_scipy_object(value):
        dist = getattr(value, "dist", value)
        state = dist.__getstate__() | dict.fromkeys(_IRRELEVANT_STATE)
        return comparable([type(dist), state, frozen_values(value)])
    if hasattr(value, "tolist"):
        return comparable(value.tolist())
    return "nan" if isinstance(value, float) and math.isnan(value) else value


def _from_object(value: Any, fixed: Mapping[str, float], origin: str) -> Family:
    if isinstance(value, Family):
        return value
    if not _is_scipy_object(value):
        raise InputError(
            "Give the family by name, such as 'weibull', as a law of scipy.stats (an instance of "
            f"rv_continuous or rv_discrete), or from gofcore.make_family; not as {origin}."
        )
    dist = getattr(value, "dist", value)
    name = type(dist).__name__ if dist.name == "Distribution" else dist.name
    clashes = name in FAMILIES or name in STRUCTURES
    return _from_scipy(dist, _SCIPY_PREFIX + name if clashes else name, tuple(fixed.items()))


def _lookup(
    name: Any, fixed: Mapping[str, float], options: Mapping[str, Any], sample: Observations | None
) -> Family:
    structure = STRUCTURES.get(name) if isinstance(name, str) else None
    if structure:
        _check_options(name, options, structure.defaults)
        return structure.build(sample, **{**structure.defaults, **options})
    if reference := split_reference(name):
        value = load_reference(*reference)
        family = replace(_from_object(value, fixed, f"{name}, which is {brief(value)}"), name=name)
    elif isinstance(name, str):
        family = FAMILIES.get(name) or _named_in_scipy(name, fixed)
    else:
        family = _from_object(name, fixed, brief(name))
    _check_options(family.name, options, {})
    return family


def _check_options(name: str, options: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    if unknown := [key for key in options if key not in known]:
        raise InputError(
            f"{name} has no option {brief(unknown[0])}. "
            + (f"It has: {', '.join(known)}." if known else "It takes none.")
        )


def find_family(
    name: Any,
    fixed: Mapping[str, float],
    options: Mapping[str, Any] | None = None,
    sample: Observations | None = None,
) -> Family:
    """The named family, after checking the held parameters against it."""
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map parameter names to values, not be {brief(fixed)}.")
    if not isinstance(options or {}, Mapping):
        raise InputError(f"options must map option names to values, not be {brief(options)}.")
    for key, value in fixed.items():
        if not (is_number(value) or isinstance(value, bool)):
            raise InputError(
                f"The fixed value of {key} must be a finite number, not {brief(value)}."
            )
    require_modest_nesting(name, options)
    family = _lookup(name, fixed, options or {}, sample)
    name = name if isinstance(name, str) else family.name
    parameters = {parameter.name: parameter for parameter in family.parameters}
    for key, value in fixed.items():
        if key not in parameters:
            raise InputError(
                f"{name} has no parameter {brief(key)} to fix. It has: {', '.join(parameters)}."
            )
        low, high = parameters[key].low, parameters[key].high
        if not low < value < high:
            raise InputError(f"{key} of {name} must lie between {low} and {high}, not {value}.")
    return family


def _named_in_scipy(name: str, fixed: Mapping[str, float]) -> Family:
    import scipy.stats  # slow to import

    bare = name.removeprefix(_SCIPY_PREFIX).removeprefix("stats.")
    dist = getattr(scipy.stats, bare, None)
    if not isinstance(dist, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(
            f"Unknown family {brief(name)}. Choose one of {', '.join([*FAMILIES, *STRUCTURES])}, "
            "or cox; name a law of scipy.stats, or one of your own as FILE.py:NAME."
        )
    return _from_scipy(dist, bare, tuple(fixed.items()))


@lru_cache(maxsize=64)
def _from_scipy(dist: Any, name: str, fixed: tuple[tuple[str, float], ...]) -> Family:
    from gofcore.families.scipy_families import scipy_family

    return scipy_family(dist, name, dict(fixed))
