"""What a study draws from: distributions, and populations with covariates and clusters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.effects import EFFECTS
from gofcore.families.registry import find_family

# For censoring times and covariates, which are no families to test.
_SIMPLE: dict[str, tuple[set[str], Callable[..., Floats]]] = {
    "uniform": ({"low", "high"}, lambda rng, size, low, high: rng.uniform(low, high, size)),
    "bernoulli": ({"p"}, lambda rng, size, p: 1.0 * (rng.random(size) < p)),
}


@dataclass(frozen=True)
class Distribution:
    """Covariates scale a lifetime, and shift any other variable. That of a family has a `quantile`
    at logits, under a named effect of any size, which clusters and the other effects need."""

    draw: Callable[[Generator, int], Floats]
    is_lifetime: bool = False
    quantile: Callable[[Floats, str | None, Any], Floats] | None = None


def _require_params(name: str, params: Mapping[str, float], needed: set[str]) -> None:
    if set(params) != needed:
        raise InputError(
            f"To draw from {name}, give exactly these params: {', '.join(sorted(needed))}."
        )


def _of_family(name: str, params: Mapping[str, float], options: Mapping[str, Any]) -> Distribution:
    if name in _SIMPLE:
        needed, draw = _SIMPLE[name]
        _require_params(name, params, needed)
        return Distribution(lambda rng, size: draw(rng, size, **params))
    family = find_family(name, params, options)
    _require_params(name, params, {parameter.name for parameter in family.parameters})
    theta = [parameter.working(params[parameter.name]) for parameter in family.parameters]

    def quantile(position: Floats, effect: str | None = None, size: Any = 0.0) -> Floats:
        if effect is None:
            return family.to_time(family.invert(position, theta))
        return family.to_time(EFFECTS[effect].apply(family).invert(position, [*theta, size]))

    return Distribution(
        lambda rng, size: quantile(rng.logistic(size=size)), family.log_axis, quantile
    )


def _mixture(components: list[dict[str, Any]]) -> Distribution:
    probabilities = np.array([component.get("share", np.nan) for component in components])
    if not abs(probabilities.sum() - 1) < 1e-9:
        raise InputError("Each law in a mixture needs a `share`, and the shares must sum to 1.")
    distributions = list(map(distribution_from, components))

    def draw(rng: Generator, size: int) -> Floats:
        chosen = rng.choice(len(distributions), size, p=probabilities)
        return np.array([each.draw(rng, size) for each in distributions])[chosen, np.arange(size)]

    return Distribution(draw, distributions[0].is_lifetime)


def distribution_from(spec: float | Mapping[str, Any]) -> Distribution:
    """A constant; {family, params}; or {mixture: [{share, ...}]}. `offset` is added to draws."""
    if not isinstance(spec, Mapping):
        return Distribution(lambda rng, size: np.full(size, float(spec)))
    if ("mixture" in spec) == ("family" in spec):
        raise InputError("A law has either a `family` with `params`, or a `mixture`.")
    if "mixture" in spec:
        unshifted = _mixture(spec["mixture"])
    else:
        unshifted = _of_family(spec["family"], spec.get("params", {}), spec.get("options", {}))
    offset, quantile = spec.get("offset", 0.0), unshifted.quantile
    return Distribution(
        lambda rng, size: unshifted.draw(rng, size) + offset,
        unshifted.is_lifetime,
        (lambda *arguments: quantile(*arguments) + offset) if quantile else None,
    )


class Population:
    """True event times. `terms` has each covariate's entry in the config."""

    def __init__(self, spec: Mapping[str, Any]) -> None:
        terms, clusters = spec.get("covariates", {}), spec.get("clusters", {})
        for name, entry in terms.items():
            if unknown := set(entry.get("interactions", {})) - set(terms):
                raise InputError(f"{name} interacts with {min(unknown)}, which is no covariate.")
        self.terms = terms
        self.distributions = {name: distribution_from(each["law"]) for name, each in terms.items()}
        self.effect: str = spec.get("effect", "aft")
        self.cluster_size: int = clusters.get("size", 0)
        self.correlation: float = clusters.get("correlation", 0.0)

    def _predictors(self, x: dict[str, Floats]) -> tuple[Any, Any]:
        """The effect, and the log of the factor on the spread."""
        effect: Any = 0
        for name, entry in self.terms.items():
            slope = entry["coefficient"] + entry.get("square", 0) * x[name]
            slope += sum(size * x[other] for other, size in entry.get("interactions", {}).items())
            effect = effect + slope * x[name] + entry.get("step", 0) * (x[name] > 0)
        return effect, sum(t["spread"] * x[name] for name, t in self.terms.items() if "spread" in t)

    def _logits(self, rng: Generator, size: int) -> Floats:
        """Logits of uniform variables, tied within clusters by a normal copula."""
        if not self.cluster_size:
            return rng.logistic(size=size)
        shared = rng.normal(size=size)[np.arange(size) // self.cluster_size]
        own = rng.normal(size=size)
        z = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own
        return log_ndtr(z) - log_ndtr(-z)

    def draw(self, truth: Distribution, rng: Generator, size: int) -> tuple[Floats, list[Floats]]:
        """Times and covariates. Neighbours in this order form the clusters."""
        x = {name: each.draw(rng, size) for name, each in self.distributions.items()}
        effect, spread = self._predictors(x)
        if self.effect == "aft" and not self.cluster_size:
            time = truth.draw(rng, size)
        elif truth.quantile is None:
            raise InputError("Clusters and the effects ph and po need a true law with a `family`.")
        else:
            other_effect = None if self.effect == "aft" else self.effect  # aft shifts below
            time = truth.quantile(self._logits(rng, size), other_effect, effect)
        shift = effect if self.effect == "aft" else 0.0
        if truth.is_lifetime:
            return time ** np.exp(spread) * np.exp(shift), list(x.values())
        return time * np.exp(spread) + shift, list(x.values())
