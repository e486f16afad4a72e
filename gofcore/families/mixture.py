"""Finite mixtures. Each mixing proportion but the first is of what is left."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families import placing
from gofcore.families.base import (
    QUARTILES,
    Backing,
    DistributionFunction,
    Extent,
    Family,
    Hints,
    Limit,
    Parameter,
    Response,
    Support,
    Theta,
)
from gofcore.families.counts import least_reaching
from gofcore.families.cure import cure
from gofcore.families.effects import EFFECT, can_shift, on_whole_distribution, with_effect
from gofcore.families.parts import block_diagonal, log_add

# A component has collapsed if it is this much narrower than the widest; or if it is narrow, and
# stands for no more than a few subjects.
_COLLAPSED, _NARROW, _FEW = 1e-5, 0.2, 5
_LEAST_MARGIN = 7.0
_MOST_ORDERS = 6


def _log_proportions(logits: Sequence[Any]) -> list[Any]:
    """Stick-breaking: each logit is that of a component among those that are left."""
    proportions, rest = [], 0.0
    for logit in logits:
        proportions.append(rest + log_expit(logit))
        rest = rest + log_expit(-logit)
    return [*proportions, rest]


def _logits(weights: Sequence[float]) -> list[float]:
    return [float(np.log(p / np.sum(weights[at + 1 :]))) for at, p in enumerate(weights[:-1])]


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if name[-1].isdigit() else f"{name}{number}"


class _Mixture:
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

    def _summed(
        self, parts: Sequence[Family], function: str, before: float
    ) -> DistributionFunction:
        """Parameters beyond the mixture's own, as an effect is, go to every component but those
        that are given in full, such as a proportion of zeros."""

        def of_part(part: Family, y: Floats, theta: Theta) -> Floats:
            if part.log_axis == self.log_axis:
                return getattr(part, function)(y, theta)
            values = getattr(part, function)(part.to_axis(y), theta)
            return np.where(y > part.support.low, values, before)

        def evaluate(y: Floats, theta: Theta) -> Floats:
            proportions = _log_proportions(theta[: self.n_logits])
            extra = theta[len(self.parameters) :]
            terms = (
                proportion + of_part(part, y, [*theta[span], *extra][: len(part.parameters)])
                for proportion, part, span in zip(proportions, parts, self.spans, strict=True)
            )
            return functools.reduce(log_add, terms)

        return evaluate

    def family_of(self, parts: Sequence[Family]) -> Family:
        family = Family(
            "mixture",
            self.parameters,
            self._summed(parts, "log_density", -np.inf),
            self._summed(parts, "log_cdf", -np.inf),
            self._summed(parts, "log_sf", 0.0),
            None,
            self.hints(),
            self.response(),
            self.support,
            self.log_axis,
        )
        return replace(family, quantile=least_reaching(family)) if self.support.discrete else family

    def response(self) -> Response:
        parts = [part for part in self.parts if part.parameters] or self.parts
        names = {part.response.ratio for part in parts}
        alike = len({part.log_axis for part in parts}) == len(names) == 1
        scales = (
            alike
            and bool(parts[0].parameters)
            and all(can_shift(part) or part.response.ratio for part in parts)
        )

        def absorb(theta: Theta, by: float) -> list[float]:
            moved = (p.response.absorbs["aft"](own, by) for p, own in self.each(theta) if len(own))
            return [*theta[: self.n_logits], *itertools.chain(*moved)]

        def build(effect: str) -> Family:
            if effect != "aft":
                return on_whole_distribution(self.family_of(self.parts), effect)
            if not scales:
                raise InputError(
                    "The effect aft does not mean the same for all these components. Choose the "
                    "effect ph or po, or give their parameters formulas in `ancillary`."
                )
            affected = [with_effect(p, effect) if p.parameters else p for p in self.parts]
            return replace(self.family_of(affected), parameters=(*self.parameters, EFFECT))

        absorbs = scales and all("aft" in part.response.absorbs for part in parts)
        shifts = all(p.parameters and "aft" in p.response.same_as_shift for p in self.parts)
        shifts &= all(part.log_axis == self.log_axis for part in parts)
        return Response(
            {"aft": absorb} if absorbs else {},
            ("aft",) if shifts else (),
            "aft" if scales and all(part.response.default == "aft" for part in parts) else "ph",
            build,
            names.pop() if alike else None,
        )

    def _quartiles(self, theta: Theta) -> Floats:
        """Components × quartiles, at the mean of any parameter that varies by row."""
        typical = [np.mean(value) for value in theta]
        return np.array(
            [self.on_axis(part, part.invert(QUARTILES, own)) for part, own in self.each(typical)]
        )

    def _flaw(self, theta: Theta) -> str:
        for part, own in self.each(theta):
            if part.hints.flaw and (flaw := part.hints.flaw(own)):
                return flaw
        if self.support.discrete or self.sample is None:
            return ""
        low, _, high = self._quartiles(theta).T
        widths = (high - low) / (high - low)[np.isfinite(high - low)].max(initial=0.0)
        mean_logits = [np.mean(value) for value in theta[: self.n_logits]]
        subjects = self.sample.n * np.exp(_log_proportions(mean_logits))
        if ((widths < _COLLAPSED) | ((widths < _NARROW) & (subjects < _FEW))).any():
            return (
                "a component collapses onto a few times. Use fewer components, or set "
                "`resolution` if times are rounded."
            )
        return ""

    def _backing(self, rows: Observations, theta: Theta) -> list[Backing]:
        """Each event is shared among the components, by its posterior probabilities."""
        probabilities, log_priors = [], _log_proportions(theta[: self.n_logits])
        for log_prior, (part, own) in zip(log_priors, self.each(theta), strict=True):
            low, high = (
                part.to_axis(np.maximum(end, part.support.low)) for end in (rows.low, rows.high)
            )
            between = expit(part.locate(high, own)) - expit(part.locate(low, own))
            probability = np.where(rows.exact, np.exp(part.log_density(high, own)), between)
            probabilities.append(np.exp(log_prior) * np.nan_to_num(probability))
        posterior = np.nan_to_num(probabilities / np.sum(probabilities, axis=0))
        events = posterior @ (rows.count * rows.event)
        names = tuple(parameter.name for parameter in self.parameters)
        return [
            Backing(f"Component {at + 1} of the mixture", names[span], events[at])
            for at, span in enumerate(self.spans)
        ]

    def _relabelled(self, theta: Theta, sign: int) -> list[float]:
        """Components that can swap places go by their medians."""
        medians, order = self._quartiles(theta)[:, 1], np.arange(len(self.parts))
        for part in self.parts:
            alike = np.flatnonzero([other is part for other in self.parts])
            order[alike] = alike[np.argsort(sign * medians[alike], kind="stable")]
        proportions = np.exp(_log_proportions(theta[: self.n_logits]))[order]
        return [
            *_logits(proportions.tolist()),
            *itertools.chain(*(theta[self.spans[at]] for at in order)),
        ]

    def _limits(self) -> Iterator[Limit]:
        """Each mixture of one component fewer, with the margin of BIC; and its cure model."""
        names = [parameter.name for parameter in self.parameters]
        for at, part in reversed(list(enumerate(self.parts))):
            rest = [*self.parts[:at], *self.parts[at + 1 :]]
            if any(part is later for later in rest[at:]) or not any(p.parameters for p in rest):
                continue
            smaller = rest[0] if len(rest) == 1 else mixture(rest, self.sample)
            kept = [name for span in self.spans if span != self.spans[at] for name in names[span]]
            theirs = [parameter.name for parameter in smaller.parameters[len(rest) - 1 :]]
            same = dict(zip(kept, theirs, strict=True))
            label = " + ".join(part.name for part in rest)
            events = max(self.sample.n_events, 1) if self.sample else 1
            yield Limit(
                smaller,
                f"a component fewer, which is {label} alone",
                tuple(names[: self.n_logits]),
                same,
                max((len(part.parameters) + 1) * math.log(events) / 2, _LEAST_MARGIN),
                f"The likelihood cannot tell for sure that there are {len(self.parts)} components, "
                f"rather than {label} alone. Do not rely on their parameters, and read the p-value "
                "with care.",
            )
            censored = self.sample is not None and self.sample.n_censored
            if censored and "cured" not in theirs:
                yield Limit(
                    cure(smaller),
                    f"a component that never fails, which is cure over {label}",
                    (*names[: self.n_logits], *names[self.spans[at]]),
                    same | ({"share1": "cured"} if len(rest) == 1 else {}),
                    effects=("aft",),
                )

    def hints(self) -> Hints:
        def directions(theta: Theta, extent: Extent) -> list[list[float]]:
            blocks = (
                p.hints.directions(own, self.extent_for(p, extent)) for p, own in self.each(theta)
            )
            return block_diagonal(np.eye(self.n_logits).tolist(), *blocks)

        return Hints(
            functools.partial(_evenly_spread, self),
            lambda theta: min(
                (p.hints.width(own) for p, own in self.each(theta) if len(own)), default=1.0
            ),
            directions,
            may_have_several_peaks=True,
            is_regular=lambda theta: all(p.hints.is_regular(own) for p, own in self.each(theta)),
            has_walls=any(part.hints.has_walls for part in self.parts),
            further_starts=functools.partial(_from_events, self),
            limits=lambda: list(self._limits()),
            flaw=self._flaw,
            relabelled=self._relabelled,
            backing=self._backing,
            unbounded="" if self.support.discrete else "a component collapses onto one time",
        )


def _start(mix: _Mixture, proportions: Sequence[float], extents: Sequence[Extent]) -> list[float]:
    thetas = (
        part.hints.starts(*mix.extent_for(part, extent)[:2])[0]
        for part, extent in zip(mix.parts, extents, strict=True)
    )
    return [*_logits(proportions), *itertools.chain(*thetas)]


def _evenly_spread(mix: _Mixture, centre: float, spread: float) -> list[list[float]]:
    size = len(mix.parts)
    centres = centre + spread * np.linspace(-1, 1, size)
    extents = [Extent(own, spread / size, own, own) for own in centres]
    return [_start(mix, [1.0] * size, [extents[at] for at in order]) for order in _orders(mix)]


def _orders(mix: _Mixture) -> list[tuple[int, ...]]:
    """Which segment of the data each component takes, whatever order they were listed in."""
    firsts = [[other is part for other in mix.parts].index(True) for part in mix.parts]
    kinds = [(part.name, first) for part, first in zip(mix.parts, firsts, strict=True)]
    found = []
    for arranged in sorted(set(itertools.permutations(kinds)))[:_MOST_ORDERS]:
        places = {kind: iter([at for at, k in enumerate(arranged) if k == kind]) for kind in kinds}
        found.append(tuple(next(places[kind]) for kind in kinds))
    return found


def _splits(mix: _Mixture, extent: Extent) -> Iterator[list[tuple[float, Extent]]]:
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


def _from_events(mix: _Mixture, extent: Extent) -> list[list[float]]:
    return [
        _start(mix, *zip(*(split[at] for at in order), strict=True))
        for split in (_splits(mix, extent) if mix.sample else ())
        for order in _orders(mix)
    ]


def mixture(parts: Sequence[Family], sample: Observations | None) -> Family:
    return _Mixture(parts, sample).family_of(parts)
