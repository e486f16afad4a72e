"""How large a family of families may be. Its settings are measured before anything is built."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from gofcore.core.errors import InputError
from gofcore.families.placing import brief

# A mixture's fit also fits each mixture of a component fewer, so the work multiplies with each.
MOST_COMPONENTS, MOST_LAWS, MOST_DEPTH = 5, 10, 3
# Room for two splines with the most knots. Derivatives cost the square of this.
MOST_PARAMETERS = 50
DEFAULT_BASE, DEFAULT_COMPONENTS = "weibull", ["weibull", "weibull"]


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
    if len(list(islice(_innermost(name, options, 0), MOST_LAWS + 1))) > MOST_LAWS:
        raise InputError(
            f"The nested mixtures exceed the limit of {MOST_LAWS} components in all. Use fewer, "
            "or a spline."
        )


def require_few_parameters(name: str, count: int) -> None:
    if count > MOST_PARAMETERS:
        raise InputError(
            f"This {name} would have {count} parameters, above the limit of {MOST_PARAMETERS}. "
            "Use fewer components, knots or cuts."
        )
