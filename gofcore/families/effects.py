"""Effects of covariates: each gives a family one more parameter, the last, which at 0 changes
nothing. Formulas: docs/method.md, "Models"."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit, log_ndtr

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import DistributionFunction, Family, Parameter, Theta
from gofcore.families.location_scale import NORMAL, log_cdf_from_log_hazard, log_hazard_from_logit

EFFECT = Parameter("effect")


def can_shift(family: Family) -> bool:
    """Whether a move along the axis leaves the support where it is."""
    return family.log_axis or np.isinf(family.support[:2]).all().item()


def _accelerated(base: Family) -> Family:
    if not can_shift(base):
        raise InputError(
            f"Covariates would move the support of {base.name}, which the test's theory does not "
            "cover. Choose the effect ph or po, or a family on the positive half-line or on the "
            "real line."
        )

    def log_density(y: Floats, theta: Theta) -> Floats:
        values = base.log_density(y - theta[-1], theta[:-1])
        return values - theta[-1] if base.log_axis else values

    return replace(
        base,
        log_density=log_density,
        log_cdf=lambda y, theta: base.log_cdf(y - theta[-1], theta[:-1]),
        log_sf=lambda y, theta: base.log_sf(y - theta[-1], theta[:-1]),
        quantile=lambda position, theta: base.invert(position, theta[:-1]) + theta[-1],
    )


def _proportional_hazards(base: Family) -> Family:
    def log_sf(y: Floats, theta: Theta) -> Floats:
        return np.exp(theta[-1]) * base.log_sf(y, theta[:-1])

    def log_density(y: Floats, theta: Theta) -> Floats:
        rest = np.expm1(theta[-1]) * base.log_sf(y, theta[:-1])
        return base.log_density(y, theta[:-1]) + theta[-1] + rest

    def log_cdf(y: Floats, theta: Theta) -> Floats:
        return log_cdf_from_log_hazard(log_hazard_from_logit(base.logit(y, theta[:-1])) + theta[-1])

    def quantile(position: Floats, theta: Theta) -> Floats:
        log_hazard = log_hazard_from_logit(position) - theta[-1]
        return base.invert(log_cdf_from_log_hazard(log_hazard) + np.exp(log_hazard), theta[:-1])

    return replace(base, log_density=log_density, log_cdf=log_cdf, log_sf=log_sf, quantile=quantile)


def _proportional_odds(base: Family) -> Family:
    def log_density(y: Floats, theta: Theta) -> Floats:
        total = np.logaddexp(base.log_sf(y, theta[:-1]), theta[-1] + base.log_cdf(y, theta[:-1]))
        return base.log_density(y, theta[:-1]) + theta[-1] - 2 * total

    return replace(
        base,
        log_density=log_density,
        log_cdf=lambda y, theta: log_expit(base.logit(y, theta[:-1]) + theta[-1]),
        log_sf=lambda y, theta: log_expit(-base.logit(y, theta[:-1]) - theta[-1]),
        quantile=lambda position, theta: base.invert(position - theta[-1], theta[:-1]),
    )


def _probit(base: Family) -> Family:
    def probit(y: Floats, theta: Theta) -> Floats:
        return NORMAL.quantile(base.logit(y, theta[:-1])) + theta[-1]

    def log_density(y: Floats, theta: Theta) -> Floats:
        return base.log_density(y, theta[:-1]) - theta[-1] * (probit(y, theta) - theta[-1] / 2)

    def quantile(position: Floats, theta: Theta) -> Floats:
        z = NORMAL.quantile(position) - theta[-1]
        return base.invert(log_ndtr(z) - log_ndtr(-z), theta[:-1])

    return replace(
        base,
        log_density=log_density,
        log_cdf=lambda y, theta: log_ndtr(probit(y, theta)),
        log_sf=lambda y, theta: log_ndtr(-probit(y, theta)),
        quantile=quantile,
    )


@dataclass(frozen=True)
class Effect:
    """`ratio` is what exp(coefficient) is called."""

    apply: Callable[[Family], Family]
    ratio: str | None
    words: str


EFFECTS = {
    "aft": Effect(_accelerated, "time ratio", "an accelerated failure time model"),
    "ph": Effect(_proportional_hazards, "hazard ratio", "a proportional hazards model"),
    "po": Effect(_proportional_odds, "odds ratio", "a proportional odds model"),
    "probit": Effect(_probit, None, "a probit model"),
}


def with_effect(family: Family, effect: str) -> Family:
    """The hints stay those of `family`: they speak of all parameters but the effect."""
    if family.response.build:
        return replace(family.response.build(effect), hints=family.hints)
    if effect != "aft" and effect in family.response.absorbs:
        # Exact even where the effect undoes a huge baseline hazard, which would cancel otherwise.
        return through_parameters(family, effect)
    return on_whole_distribution(family, effect)


def on_whole_distribution(family: Family, effect: str) -> Family:
    return replace(EFFECTS[effect].apply(family), parameters=(*family.parameters, EFFECT))


def through_parameters(family: Family, effect: str) -> Family:
    """For an effect that the family absorbs."""
    absorb = family.response.absorbs[effect]

    def moved(function: DistributionFunction) -> DistributionFunction:
        return lambda y, theta: function(y, absorb(theta[:-1], theta[-1]))

    return replace(
        family,
        parameters=(*family.parameters, EFFECT),
        log_density=moved(family.log_density),
        log_cdf=moved(family.log_cdf),
        log_sf=moved(family.log_sf),
        quantile=moved(family.invert),
    )


def absorbing(family: Family) -> Family:
    """The family, taking through its own parameters each effect that they can absorb."""

    def build(effect: str) -> Family:
        way = through_parameters if effect in family.response.absorbs else on_whole_distribution
        return way(family, effect)

    return replace(family, response=replace(family.response, build=build))
