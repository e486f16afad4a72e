"""Lists of models as a config or the command line gives them: names, named sets and mappings."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from gofcore.models.model import Model

MODEL_KEYS = tuple(item.name for item in fields(Model))
_STANDARD = ("exponential", "weibull", "lognormal", "loglogistic", "gamma", "gompertz", "gengamma")
FAMILY_SETS: dict[str, list[dict[str, Any]]] = {
    "standard": [{"family": name} for name in _STANDARD],
    "flexible": [
        *({"family": "spline", "options": {"knots": knots}} for knots in (1, 2, 3)),
        *({"family": "cure", "options": {"base": base}} for base in ("weibull", "lognormal")),
        {"family": "mixture", "options": {"components": ["weibull", "weibull"]}},
        {"family": "genf"},
    ],
}


def expand_sets(entries: Iterable[str | Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each entry as a mapping. A set's members share the entry's other keys, and are left out
    where the list has them already."""
    given = [{"family": entry} if isinstance(entry, str) else dict(entry) for entry in entries]
    found: list[dict[str, Any]] = []
    for entry in given:
        if entry["family"] not in FAMILY_SETS:
            found.append(entry)
        for member in FAMILY_SETS.get(entry["family"], []):
            if (own := entry | member) not in given + found:
                found.append(own)
    return found
