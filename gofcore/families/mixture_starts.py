"""Starting values for a mixture, whose likelihood has many peaks."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gofcore.core.records import Floats
from gofcore.families import placing
from gofcore.families.base import Extent
from gofcore.families.components import Components, logits

_MOST_ORDERS = 6


def _start(mix: Components, shares: Sequence[float], extents: Sequence[Extent]) -> list[float]:
    thetas = (
        part.hints.starts(*mix.extent_for(part, extent)[:2])[0]
        for part, extent in zip(mix.parts, extents, strict=True)
    )
    return [*logits(shares), *itertools.chain(*thetas)]


def evenly_spread(mix: Components, centre: float, spread: float) -> list[list[float]]:
    size = len(mix.parts)
    centres = centre + spread * np.linspace(-1, 1, size)
    extents = [Extent(own, spread / size, own, own) for own in centres]
    return [_start(mix, [1.0] * size, [extents[at] for at in order]) for order in _orders(mix)]


def _orders(mix: Components) -> list[tuple[int, ...]]:
    """Which stretch of the data each component takes, whatever order they were listed in."""
    firsts = [[other is part for other in mix.parts].index(True) for part in mix.parts]
    kinds = [(part.name, first) for part, first in zip(mix.parts, firsts, strict=True)]
    found = []
    for arranged in sorted(set(itertools.permutations(kinds)))[:_MOST_ORDERS]:
        places = {kind: iter([at for at, k in enumerate(arranged) if k == kind]) for kind in kinds}
        found.append(tuple(next(places[kind]) for kind in kinds))
    return found


def _splits(mix: Components, extent: Extent) -> Iterator[list[tuple[float, Extent]]]:
    """Ways to share out the events: in stretches; as a narrow group within the whole; and
    with the censored in a late component of their own."""
    assert mix.sample is not None
    size, origin = len(mix.parts), mix.support.low if mix.log_axis else -np.inf
    times, counts = placing.event_times(mix.sample, origin)
    if len(times) < 2:
        return
    grid = (np.arange(200) + 0.5) / 200
    y = placing.quantiles(np.log(times - origin) if mix.log_axis else times, counts, grid)

    def stretches(values: Floats, cuts: Floats, total: float) -> list[tuple[float, Extent]]:
        return [
            (
                total * len(own) / len(values),
                extent._replace(centre=own.mean(), spread=max(own.std(), y.std() / 20, 1e-9)),
            )
            for own in np.split(values, (cuts * len(values)).astype(int))
        ]

    even, fewer = np.arange(1, size) / size, np.arange(1, size - 1) / (size - 1)
    for cuts in (even, even**3, 1 - even[::-1] ** 3):
        yield stretches(y, cuts, 1.0)
    densest = int(np.argmin(y[40:] - y[:-40]))
    wide = extent._replace(centre=y.mean(), spread=1.2 * y.std() + 1e-9)
    yield [*stretches(y[densest : densest + 40], fewer, 0.2), (0.8, wide)]
    if (censored := mix.sample.n_censored / mix.sample.n) > 0.1:
        late = extent._replace(centre=extent.top + extent.spread / 2)
        yield [*stretches(y, fewer, max(1 - censored, 0.05)), (censored, late)]


def from_events(mix: Components, extent: Extent) -> list[list[float]]:
    return [
        _start(mix, *zip(*(split[at] for at in order), strict=True))
        for split in (_splits(mix, extent) if mix.sample else ())
        for order in _orders(mix)
    ]
