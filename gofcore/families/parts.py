"""What families that are built from other families share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gofcore.core.records import Floats
from gofcore.families.base import Absorb, DistributionFunction, Family, Hints, Response, Theta
from gofcore.families.effects import with_effect


def block_diagonal(*blocks: Sequence[Sequence[float]]) -> list[list[float]]:
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix.tolist()


def log_add(first: Floats, second: Floats) -> Floats:
    """As np.logaddexp, which is not vectorised and takes three times as long."""
    larger = np.maximum(first, second)
    return larger + np.log1p(np.exp(np.fmin(np.minimum(first, second) - larger, 0.0)))


def hints_through(
    hints: Hints,
    inner: Callable[[Theta], Theta],
    outer: Callable[[Sequence[float]], Sequence[Sequence[float]]],
    directions: Callable[[Floats], Sequence[Sequence[float]]],
) -> Hints:
    """A part's hints as those of the whole. `inner` gives the part's parameters from the
    whole's, and `outer` proposes the whole's from the part's."""
    flaw, near_limits, backing = hints.flaw, hints.near_limits, hints.backing

    def proposed(thetas: Sequence[Sequence[float]]) -> list[Sequence[float]]:
        return [whole for theta in thetas for whole in outer(theta)]

    return replace(
        hints,
        starts=lambda centre, spread: proposed(hints.starts(centre, spread)),
        width=lambda theta: hints.width(inner(theta)),
        directions=lambda theta, at: directions(np.array(hints.directions(inner(theta), at))),
        is_regular=lambda theta: hints.is_regular(inner(theta)),
        further_starts=lambda extent: proposed(hints.further_starts(extent)),
        near_limits=(lambda extent: proposed(near_limits(extent))) if near_limits else None,
        limits=tuple,
        flaw=(lambda theta: flaw(inner(theta))) if flaw else None,
        relabelled=None,
        backing=(lambda rows, theta: backing(rows, inner(theta))) if backing else None,
        at_wall=lambda theta: hints.at_wall(inner(theta)),
    )


def edge_held(family: Family, held: Collection[str]) -> Family:
    """The family, as a regular one if the held parameters keep its support in place."""
    needed = family.hints.edge_parameters or [parameter.name for parameter in family.parameters]
    if not family.hints.has_walls or not set(needed) <= set(held):
        return family
    hints = replace(family.hints, at_wall=lambda _: "", unbounded="", is_regular=lambda _: True)
    return replace(family, hints=hints)


def holding(family: Family, fixed: Mapping[str, float]) -> Family:
    """The family of the parameters that are not fixed."""
    if not fixed:
        return family
    held = {
        at: parameter.working(fixed[parameter.name])
        for at, parameter in enumerate(family.parameters)
        if parameter.name in fixed
    }
    free = [at for at in range(len(family.parameters)) if at not in held]

    def inner(theta: Theta) -> list[Any]:
        values = list(theta)
        for at, value in held.items():
            values.insert(at, np.float64(value))
        return values

    def reduced(whole: Family) -> Family:
        def of_free(function: DistributionFunction) -> DistributionFunction:
            return lambda y, theta: function(y, inner(theta))

        return replace(
            whole,
            parameters=tuple(p for at, p in enumerate(whole.parameters) if at not in held),
            log_density=of_free(whole.log_density),
            log_cdf=of_free(whole.log_cdf),
            log_sf=of_free(whole.log_sf),
            quantile=of_free(whole.invert),
            hints=hints,
            response=response,
        )

    hints = hints_through(
        edge_held(family, fixed).hints,
        inner,
        lambda theta: [[theta[at] for at in free]],
        lambda matrix: matrix[np.ix_(free, free)].tolist(),
    )

    def by_free(absorb: Absorb) -> Absorb:
        return lambda theta, by: [absorb(inner(theta), by)[at] for at in free]

    probe = np.array(inner(np.ones(len(free))))
    absorbs = {
        effect: by_free(absorb)
        for effect, absorb in family.response.absorbs.items()
        if np.array_equal(np.array(absorb(probe, 1.0))[list(held)], probe[list(held)])
    }
    response: Response = replace(
        family.response, absorbs=absorbs, build=lambda effect: reduced(with_effect(family, effect))
    )
    return reduced(family)
