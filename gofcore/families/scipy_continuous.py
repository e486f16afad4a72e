"""Any law of `scipy.stats` as a family: by name, or as an object of the user's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.stats
from scipy.special import expit

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import (
    DistributionFunction,
    Extent,
    Family,
    Hints,
    Parameter,
    Response,
    Support,
    Theta,
    positive,
)
from gofcore.families.scipy_counts import discrete_scipy_family
from gofcore.families.scipy_shapes import call, natural, shape_parameters, trial_shapes
from gofcore.families.thresholds import MEETS_THE_DATA, REGULAR_POWER, edge_flaw

_QUARTILES = np.log([1 / 3, 1.0, 3.0])
_QUARTILE_RANGE_OF_NORMAL = 1.349
_TAIL_LOGITS = np.log([1e-4, 1e-5, 1e-6])
_ROUGHLY = 1.02  # the edge's power is measured, not known


def is_scipy_law(law: Any) -> bool:
    return isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def named_law(name: str) -> Any:
    return law if is_scipy_law(law := getattr(scipy.stats, name, None)) else None


def _standard_edges(law: Any, shapes: list[float]) -> tuple[float, float]:
    if type(law) is type(scipy.stats.pearson3) and shapes[0]:  # SciPy gives it the whole line
        return (-2 / shapes[0], math.inf) if shapes[0] > 0 else (-math.inf, -2 / shapes[0])
    low, high = law.support(*shapes)
    return float(low), float(high)


class _Continuous:
    """The law's shapes, `loc` and `scale`. On a half-line `loc` is held at 0, or as fixed."""

    def __init__(self, law: Any, name: str, fixed: Mapping[str, float]) -> None:
        self.law, self.name, self.fixed = law, name, fixed
        self.shapes = shape_parameters(law, fixed)
        self.trials = trial_shapes(law, self.shapes, fixed)
        edges = {_standard_edges(law, natural(self.shapes, trial)) for trial in self.trials}
        lows, highs = ({edge[side] for edge in edges} for side in (0, 1))
        self.log_axis = lows == {0.0} and math.inf in highs
        self.half_line = self.log_axis or edges == {(-math.inf, 0.0)}
        self.has_loc = not self.half_line or "loc" in fixed
        self.parameters = (*self.shapes, *[Parameter("loc")] * self.has_loc, positive("scale"))
        self.edges = self._staying(lows), self._staying(highs)
        self.moving = [side for side in (0, 1) if self.edges[side] is None]

    def _staying(self, values: set[float]) -> float | None:
        """The standard law's edge, if no free parameter moves it."""
        edge, *others = values
        held = (self.half_line or "loc" in self.fixed) and (edge == 0 or "scale" in self.fixed)
        return edge if not others and (math.isinf(edge) or held) else None

    def call(self, method: str, values: Floats, theta: Theta) -> Floats:
        given, at_loc = natural(self.parameters, theta), len(self.shapes)
        loc = given[at_loc] if self.has_loc and not self.log_axis else 0.0
        return call(self.law, method, values, *given[:at_loc], loc, given[-1])

    def lacks(self, method: str) -> bool:
        return getattr(type(self.law), method) is getattr(scipy.stats.rv_continuous, method)

    def log_of(self, method: str) -> DistributionFunction:
        # SciPy's generic logcdf and logsf find the median again for each value.
        by_hand = method != "pdf" and self.lacks("_ppf") and self.lacks(f"_log{method}")

        def evaluate(y: Floats, theta: Theta) -> Floats:
            time = np.exp(y) if self.log_axis else y
            if by_hand:
                return np.log(self.call(method, time, theta))
            return self.call(f"log{method}", time, theta)

        return evaluate

    def quantile(self, position: Floats, theta: Theta) -> Floats:
        tail, lower = expit(-np.abs(position)), position < 0
        time = np.where(
            lower,
            self.call("ppf", np.where(lower, tail, np.nan), theta),
            self.call("isf", np.where(lower, np.nan, tail), theta),
        )
        return np.log(time) if self.log_axis else time

    def has_slow_quantile(self) -> bool:
        """SciPy's generic one solves for one value at a time."""
        is_own = not type(self.law).__module__.startswith("scipy.")
        return is_own and self.lacks("_ppf") and not self.lacks("_cdf")

    def standard(self, shapes: Any) -> list[float]:
        return [*shapes[: len(self.shapes)], *[0.0] * self.has_loc, 0.0]

    def edge_power(self, theta: Theta, sides: list[int]) -> float:
        """F rises like the distance from an edge to this power: Pickands's estimate, from three
        quantiles far out. It is the least over these sides, and infinite without an edge."""
        unit, powers = self.standard([np.mean(value) for value in theta]), [math.inf]
        edges = _standard_edges(self.law, natural(self.shapes, unit))
        for side in sides:
            if math.isfinite(edges[side]):
                y = self.quantile(_TAIL_LOGITS * (1 - 2 * side), unit)
                outer, inner = np.abs(np.diff(np.exp(y) if self.log_axis else y))
                power = math.log(10) / np.log(outer / inner) if inner > 0 else 0.0
                powers.append(power if power >= 0 else math.inf)
        return min(powers)

    def refuse_sharp_edges(self) -> None:
        if any(
            all(self.edge_power(trial, [side]) < _ROUGHLY for trial in self.trials)
            for side in self.moving
        ):
            movers = ", ".join(p.name for p in self.parameters if p.name not in self.fixed)
            raise InputError(
                f"The support of {self.name} moves with its free parameters ({movers}), and the "
                "density does not vanish at its edge. The estimate of such an edge is not regular, "
                "and the test's theory does not cover it. Give the parameters that place the edge "
                "known values with `fixed`, or choose another family."
            )

    def support(self) -> Support:
        loc, scale = self.fixed.get("loc", 0.0), self.fixed.get("scale", 1.0)
        low, high = (
            hull if edge is None else loc + scale * edge
            for edge, hull in zip(self.edges, (-math.inf, math.inf), strict=True)
        )
        finite = [edge for edge in self.edges if edge is not None and math.isfinite(edge)]
        at_edges = (self.law.logpdf(finite, *natural(self.shapes, t)) for t in self.trials)
        return Support(low, high, all(np.isfinite(values).all() for values in at_edges))

    def hints(self, bare: Family) -> Hints:
        has_loc, log_axis = self.has_loc, self.log_axis

        def width(theta: Theta) -> float:
            low, middle, high = (bare.quantile or bare.invert)(_QUARTILES, theta)
            return float(min(high - middle, middle - low))

        quartiles = cache(lambda trial: bare.invert(_QUARTILES, self.standard(trial)))

        def starts(centre: float, spread: float) -> list[list[float]]:
            found = []
            for trial in self.trials:
                low, middle, high = quartiles(trial)
                scale = spread * _QUARTILE_RANGE_OF_NORMAL / (high - low)
                log_scale = centre - middle if log_axis else np.log(scale)
                found.append([*trial, *[centre - middle * scale] * has_loc, log_scale])
            return found

        def directions(theta: Theta, _: Extent) -> list[list[float]]:
            for_shapes = [
                max(1.0, abs(value)) if shape == Parameter(shape.name) else 1.0
                for shape, value in zip(self.shapes, theta, strict=False)
            ]
            size = width(theta)
            for_scale = min(1.0, size) if log_axis else 1.0
            return np.diag([*for_shapes, *[size] * has_loc, for_scale]).tolist()

        hints = Hints(starts, width, directions, may_have_several_peaks=True, may_have_kinks=True)
        if not self.moving:
            return hints
        cure = "Hold the parameters that place the edge with `fixed`, or try another family."
        return replace(
            hints,
            is_regular=lambda theta: self.edge_power(theta, self.moving) > REGULAR_POWER * _ROUGHLY,
            has_walls=True,
            at_wall=lambda theta: edge_flaw(self.edge_power(theta, self.moving), cure),
            unbounded=MEETS_THE_DATA,
        )

    def family(self) -> Family:
        self.refuse_sharp_edges()
        support = self.support()

        def shifted(theta: Theta, by: float) -> list[float]:
            moved = list(theta)
            moved[-1 if self.log_axis else len(self.shapes)] += by
            return moved

        bare = Family(
            self.name,
            self.parameters,
            self.log_of("pdf"),
            self.log_of("cdf"),
            self.log_of("sf"),
            quantile=None if self.has_slow_quantile() else self.quantile,
            hints=None,  # type: ignore[arg-type]
            response=Response(
                {"aft": shifted} if self.log_axis or np.isinf(support[:2]).all() else {}
            ),
            support=support,
            log_axis=self.log_axis,
        )
        return replace(bare, hints=self.hints(bare))


class _InverseGaussian(_Continuous):
    """At a small mu, SciPy's quantile function takes minutes, and only mu · scale is sharp."""

    def has_slow_quantile(self) -> bool:
        return True

    def hints(self, bare: Family) -> Hints:
        usual = super().hints(bare)

        def width(theta: Theta) -> float:
            return float(min(1.0, np.sqrt(natural(self.shapes, theta)[0] / 2)))

        def starts(centre: float, spread: float) -> list[Sequence[float]]:
            log_mu = 2 * math.log(spread)
            narrow = [[log_mu, *[0.0] * self.has_loc, centre - log_mu]] * (spread < 0.1)
            return [*usual.starts(centre, spread), *narrow]

        def directions(theta: Theta, _: Extent) -> list[list[float]]:
            matrix = np.diag([1.0, *[1.0] * self.has_loc, width(theta)])
            matrix[-1, 0] = -1.0 if width(theta) < 0.1 else 0.0
            return matrix.tolist()

        return replace(usual, starts=starts, width=width, directions=directions)


@np.errstate(all="ignore")
def scipy_family(law: Any, name: str, fixed: Mapping[str, float]) -> Family:
    if isinstance(law, scipy.stats.rv_discrete):
        return discrete_scipy_family(law, name, fixed)
    kind = _InverseGaussian if type(law) is type(scipy.stats.invgauss) else _Continuous
    return kind(law, name, fixed).family()
