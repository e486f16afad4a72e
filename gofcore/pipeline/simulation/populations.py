"""True event times, with the covariates and clusters that they depend on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.pipeline.simulation.distributions import Law, law_from


@dataclass(frozen=True)
class Population:
    """`terms` has each covariate's entry in the config."""

    distributions: dict[str, Law]
    terms: dict[str, dict[str, Any]]
    effect: str
    cluster_size: int
    correlation: float

    @classmethod
    def of(cls, spec: Mapping[str, Any]) -> "Population":
        terms, clusters = spec.get("covariates", {}), spec.get("clusters", {})
        for name, entry in terms.items():
            if unknown := set(entry.get("interactions", {})) - set(terms):
                raise InputError(f"{name} interacts with {min(unknown)}, which is no covariate.")
        return cls(
            {name: law_from(entry["law"]) for name, entry in terms.items()},
            terms,
            spec.get("effect", "aft"),
            clusters.get("size", 0),
            clusters.get("correlation", 0.0),
        )

    def _predictors(self, x: dict[str, Floats]) -> tuple[Any, Any]:
        """The effect, and the log of the factor on the spread."""
        effect: Any = 0
        for name, entry in self.terms.items():
            slope = entry["coefficient"] + entry.get("square", 0) * x[name]
            slope += sum(size * x[other] for other, size in entry.get("interactions", {}).items())
            effect = effect + slope * x[name] + entry.get("step", 0) * (x[name] > 0)
        return effect, sum(t["spread"] * x[name] for name, t in self.terms.items() if "spread" in t)

    def _positions(self, rng: np.random.Generator, size: int) -> Floats:
        """Logits of uniform variables, tied within clusters by a normal copula."""
        if not self.cluster_size:
            return rng.logistic(size=size)
        shared = rng.normal(size=size)[np.arange(size) // self.cluster_size]
        z = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * rng.normal(
            size=size
        )
        return log_ndtr(z) - log_ndtr(-z)

    def draw(self, truth: Law, rng: np.random.Generator, size: int) -> tuple[Floats, list[Floats]]:
        """Times and covariates. Neighbours in this order form the clusters."""
        x = {name: law.draw(rng, size) for name, law in self.distributions.items()}
        effect, spread = self._predictors(x)
        if self.effect == "aft" and not self.cluster_size:
            time = truth.draw(rng, size)
        elif truth.quantile is None:
            raise InputError("Clusters and the effects ph and po need a true law with a `family`.")
        else:
            in_law = None if self.effect == "aft" else self.effect  # a shift is made below
            time = truth.quantile(self._positions(rng, size), in_law, effect)
        shift = effect if self.effect == "aft" else 0.0
        if truth.is_lifetime:
            return time ** np.exp(spread) * np.exp(shift), list(x.values())
        return time * np.exp(spread) + shift, list(x.values())
