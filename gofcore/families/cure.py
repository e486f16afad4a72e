"""The mixture cure model: S(t) = cured + (1 − cured) · S₀(t), over any base family."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_expit

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families.base import Absorb, Backing, Family, Limit, Parameter, Theta
from gofcore.families.effects import with_effect
from gofcore.families.parts import block_diagonal, hints_through, log_add

_CURED = Parameter("cured", 0.0, 1.0)
_STARTING_LOGITS = (-1.5, 0.0, 2.0)
# The likelihood ratio test of a proportion of 0, at 5%: half of the χ² critical value at 10%.
_TELLS_FROM_ZERO = 2.706 / 2
# Only a subject who outlasts most of the uncured tells a cure from a late event.
_STILL_TO_FAIL = 0.2


def _with_cured(base: Family) -> Family:
    def log_sf(y: Floats, theta: Theta) -> Floats:
        failing = log_expit(-theta[0])
        return log_add(failing + theta[0], failing + base.log_sf(y, theta[1:]))

    def quantile(position: Floats, theta: Theta) -> Floats:
        # The odds among the uncured are odds / (1 − cured − cured · odds).
        left = np.log(np.maximum(-np.expm1(position + theta[0]), 0.0)) + log_expit(-theta[0])
        inner = np.where(position == np.inf, np.inf, position - left)
        return np.where(inner == np.inf, np.inf, base.invert(inner, theta[1:]))

    return replace(
        base,
        name="cure",
        parameters=(_CURED, *base.parameters),
        log_density=lambda y, theta: log_expit(-theta[0]) + base.log_density(y, theta[1:]),
        log_cdf=lambda y, theta: log_expit(-theta[0]) + base.log_cdf(y, theta[1:]),
        log_sf=log_sf,
        quantile=quantile,
        support=base.support._replace(high=math.inf),
    )


def cure(base: Family) -> Family:
    """An effect acts on those who are not cured."""
    if any(parameter.name == _CURED.name for parameter in base.parameters):
        raise InputError("The base of a cure model has a cured share already. Choose another.")

    def limits() -> list[Limit]:
        warning = (
            f"The cured share cannot be told from 0: {base.name} alone fits about as well. Do not "
            "rely on its value, and read the p-value with care."
        )
        words = f"a cured share of 0, which is {base.name} alone"
        return [Limit(base, words, (_CURED.name,), margin=_TELLS_FROM_ZERO, doubt=warning)]

    def on_base(absorb: Absorb) -> Absorb:
        return lambda theta, by: [theta[0], *absorb(theta[1:], by)]

    hints = hints_through(
        base.hints,
        lambda theta: theta[1:],
        lambda theta: [[logit, *theta] for logit in _STARTING_LOGITS],
        lambda matrix: block_diagonal([[1.0]], matrix.tolist()),
    )
    of_base = hints.backing

    def backing(rows: Observations, theta: Theta) -> list[Backing]:
        outlasts = base.log_sf(base.to_axis(rows.low), theta[1:]) < math.log(_STILL_TO_FAIL)
        late = f"subject(s) censored after {1 - _STILL_TO_FAIL:.0%} of the uncured have failed"
        names = tuple(parameter.name for parameter in base.parameters)
        return [
            Backing(
                "The cured share", (_CURED.name,), rows.count[outlasts & ~rows.event].sum(), late
            ),
            Backing("The law of those who are not cured", names, rows.n_events),
            *(of_base(rows, theta) if of_base else ()),
        ]

    hints = replace(hints, limits=limits if base.parameters else tuple, backing=backing)
    response = replace(
        base.response,
        absorbs={effect: on_base(absorb) for effect, absorb in base.response.absorbs.items()},
        build=lambda effect: _with_cured(with_effect(base, effect)),
    )
    return replace(_with_cured(base), hints=hints, response=response)
