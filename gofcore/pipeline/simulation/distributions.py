"""Laws to draw from, as a study's config describes them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.effects import EFFECTS
from gofcore.families.registry import find_family

_Draw = Callable[[np.random.Generator, int], Floats]
# Laws for censoring times and covariates, which are no families to test.
_SIMPLE: dict[str, tuple[set[str], Callable[..., Floats]]] = {
    "uniform": ({"low", "high"}, lambda rng, size, low, high: rng.uniform(low, high, size)),
    "bernoulli": ({"p"}, lambda rng, size, p: 1.0 * (rng.random(size) < p)),
}


@dataclass(frozen=True)
class Law:
    """Covariates scale a lifetime, and shift any other variable. A family's law has a
    `quantile` at logits, under a named effect of any size, which clusters and the other effects
    need."""

    draw: _Draw
    is_lifetime: bool = False
    quantile: Callable[[Floats, str | None, Any], Floats] | None = None


def _require_params(name: str, params: Mapping[str, float], needed: set[str]) -> None:
    if set(params) != needed:
        raise InputError(
            f"To draw from {name}, give exactly these params: {', '.join(sorted(needed))}."
        )


def _of_family(name: str, params: Mapping[str, float], options: Mapping[str, Any]) -> Law:
    if name in _SIMPLE:
        needed, draw = _SIMPLE[name]
        _require_params(name, params, needed)
        return Law(lambda rng, size: draw(rng, size, **params))
    family = find_family(name, params, options)
    _require_params(name, params, {parameter.name for parameter in family.parameters})
    theta = [parameter.working(params[parameter.name]) for parameter in family.parameters]

    def quantile(position: Floats, effect: str | None = None, size: Any = 0.0) -> Floats:
        if effect is None:
            return family.to_time(family.invert(position, theta))
        return family.to_time(EFFECTS[effect].apply(family).invert(position, [*theta, size]))

    return Law(lambda rng, size: quantile(rng.logistic(size=size)), family.log_axis, quantile)


def _mixture(components: list[dict[str, Any]]) -> Law:
    shares = np.array([component.get("share", np.nan) for component in components])
    if not abs(shares.sum() - 1) < 1e-9:
        raise InputError("Each law in a mixture needs a `share`, and the shares must sum to 1.")
    distributions = list(map(law_from, components))

    def draw(rng: np.random.Generator, size: int) -> Floats:
        chosen = rng.choice(len(distributions), size, p=shares)
        return np.array([law.draw(rng, size) for law in distributions])[chosen, np.arange(size)]

    return Law(draw, distributions[0].is_lifetime)


def law_from(spec: float | Mapping[str, Any]) -> Law:
    """A constant; {family, params}; or {mixture: [{share, ...}]}. `offset` is added to draws."""
    if not isinstance(spec, Mapping):
        return Law(lambda rng, size: np.full(size, float(spec)))
    if ("mixture" in spec) == ("family" in spec):
        raise InputError("A law has either a `family` with `params`, or a `mixture`.")
    mixture = spec.get("mixture")
    law = (
        _mixture(mixture)
        if mixture
        else _of_family(spec["family"], spec.get("params", {}), spec.get("options", {}))
    )
    offset, quantile = spec.get("offset", 0.0), law.quantile
    return Law(
        lambda rng, size: law.draw(rng, size) + offset,
        law.is_lifetime,
        (lambda *arguments: quantile(*arguments) + offset) if quantile else None,
    )
