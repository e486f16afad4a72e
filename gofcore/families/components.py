"""A mixture's components: where their parameters stand, their axis, and starting values."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_expit

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families import placing
from gofcore.families.base import Extent, Family, Parameter, Support, Theta

_MOST_ORDERS = 6


def log_proportions(logits: Sequence[Any]) -> list[Any]:
    """Stick-breaking: each logit is that of a component among those that are left."""
    proportions, rest = [], 0.0
    for logit in logits:
        proportions.append(rest + log_expit(logit))
        rest = rest + log_expit(-logit)
    return [*proportions, rest]


def logits(weights: Sequence[float]) -> list[float]:
    return [float(np.log(p / np.sum(weights[at + 1 :]))) for at, p in enumerate(weights[:-1])]


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if name[-1].isdigit() else f"{name}{number}"


class Components:
    """The axis is that of the components if they share one, and else time itself."""

    def __init__(self, parts: Sequence[Family], sample: Observations | None) -> None:
        self.parts, self.sample, self.n_logits = parts, sample, len(parts) - 1
        ends = np.cumsum([self.n_logits, *(len(part.parameters) for part in parts)])
        self.spans = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        lows, highs, with_edge, discrete = zip(*(part.support for part in parts), strict=True)
        if len(set(discrete)) > 1:
            raise InputError("The components of a mixture must be all discrete, or none.")
        self.support = Support(min(lows), max(highs), all(with_edge), discrete[0])
        self.log_axis = all(part.log_axis for part in parts) and len(set(lows)) == 1
        self.parameters = (
            Parameter("share1", 0, 1),
            *(Parameter(f"share{number}_of_rest", 0, 1) for number in range(2, len(parts))),
            *(
                replace(parameter, name=_numbered(parameter.name, at + 1))
                for at, part in enumerate(parts)
                for parameter in part.parameters
            ),
        )

    def each(self, theta: Theta) -> Iterator[tuple[Family, Theta]]:
        return zip(self.parts, (theta[span] for span in self.spans), strict=True)

    def on_axis(self, part: Family, y: Floats) -> Floats:
        return y if part.log_axis == self.log_axis else part.to_time(y)

    def extent_for(self, part: Family, extent: Extent) -> Extent:
        if part.log_axis == self.log_axis:
            return extent
        centre = max(extent.centre - part.support.low, extent.spread / 10)
        top = max(extent.top - part.support.low, centre)
        bottom = max(extent.bottom - part.support.low, centre / 1e3)
        spread = math.sqrt(math.log1p((extent.spread / centre) ** 2))
        return Extent(math.log(centre), spread, math.log(top), math.log(bottom))


def _start(mix: Components, proportions: Sequence[float], extents: Sequence[Extent]) -> list[float]:
    thetas = (
        part.hints.starts(*mix.extent_for(part, extent)[:2])[0]
        for part, extent in zip(mix.parts, extents, strict=True)
    )
    return [*logits(proportions), *itertools.chain(*thetas)]


def evenly_spread(mix: Components, centre: float, spread: float) -> list[list[float]]:
    size = len(mix.parts)
    centres = centre + spread * np.linspace(-1, 1, size)
    extents = [Extent(own, spread / size, own, own) for own in centres]
    return [_start(mix, [1.0] * size, [extents[at] for at in order]) for order in _orders(mix)]


def _orders(mix: Components) -> list[tuple[int, ...]]:
    """Which segment of the data each component takes, whatever order they were listed in."""
    firsts = [[other is part for other in mix.parts].index(True) for part in mix.parts]
    kinds = [(part.name, first) for part, first in zip(mix.parts, firsts, strict=True)]
    found = []
    for arranged in sorted(set(itertools.permutations(kinds)))[:_MOST_ORDERS]:
        places = {kind: iter([at for at, k in enumerate(arranged) if k == kind]) for kind in kinds}
        found.append(tuple(next(places[kind]) for kind in kinds))
    return found


def _splits(mix: Components, extent: Extent) -> Iterator[list[tuple[float, Extent]]]:
    """Ways to share out the events: in segments; as a narrow group within the whole; and
    with the censored in a late component of their own."""
    assert mix.sample is not None
    size, origin = len(mix.parts), mix.support.low if mix.log_axis else -np.inf
    times, counts = placing.event_times(mix.sample, origin)
    if len(times) < 2:
        return
    grid = (np.arange(200) + 0.5) / 200
    y = placing.quantiles(np.log(times - origin) if mix.log_axis else times, counts, grid)

    def segments(values: Floats, cuts: Floats, total: float) -> list[tuple[float, Extent]]:
        return [
            (
                total * len(own) / len(values),
                extent._replace(centre=own.mean(), spread=max(own.std(), y.std() / 20, 1e-9)),
            )
            for own in np.split(values, (cuts * len(values)).astype(int))
        ]

    even, fewer = np.arange(1, size) / size, np.arange(1, size - 1) / (size - 1)
    for cuts in (even, even**3, 1 - even[::-1] ** 3):
        yield segments(y, cuts, 1.0)
    densest = int(np.argmin(y[40:] - y[:-40]))
    wide = extent._replace(centre=y.mean(), spread=1.2 * y.std() + 1e-9)
    yield [*segments(y[densest : densest + 40], fewer, 0.2), (0.8, wide)]
    if (censored := mix.sample.n_censored / mix.sample.n) > 0.1:
        late = extent._replace(centre=extent.top + extent.spread / 2)
        yield [*segments(y, fewer, max(1 - censored, 0.05)), (censored, late)]


def from_events(mix: Components, extent: Extent) -> list[list[float]]:
    return [
        _start(mix, *zip(*(split[at] for at in order), strict=True))
        for split in (_splits(mix, extent) if mix.sample else ())
        for order in _orders(mix)
    ]
