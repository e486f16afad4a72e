"""Where a mixture keeps its shares and its components' parameters, and on which axis."""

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
from gofcore.families.base import Extent, Family, Parameter, Support, Theta


def log_shares(logits: Sequence[Any]) -> list[Any]:
    shares, rest = [], 0.0
    for logit in logits:
        shares.append(rest + log_expit(logit))
        rest = rest + log_expit(-logit)
    return [*shares, rest]


def logits(shares: Sequence[float]) -> list[float]:
    return [float(np.log(share / np.sum(shares[at + 1 :]))) for at, share in enumerate(shares[:-1])]


def _numbered(name: str, number: int) -> str:
    return f"{name}{'_' * name[-1].isdigit()}{number}"


class Components:
    """The axis is that of the components if they share one, and else time itself."""

    def __init__(self, parts: Sequence[Family], sample: Observations | None) -> None:
        self.parts, self.sample, self.shares = parts, sample, len(parts) - 1
        ends = np.cumsum([self.shares, *(len(part.parameters) for part in parts)])
        self.spans = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        lows, highs, with_edge, discrete = zip(*(part.support for part in parts), strict=True)
        if len(set(discrete)) > 1:
            raise InputError("The components of a mixture must be all discrete, or none.")
        self.support = Support(min(lows), max(highs), all(with_edge), discrete[0])
        self.log_axis = all(part.log_axis for part in parts) and len(set(lows)) == 1
        self.parameters = (
            *(
                Parameter(f"share{at + 1}{'_of_rest' * (at > 0)}", 0, 1)
                for at in range(self.shares)
            ),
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
