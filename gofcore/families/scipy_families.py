"""Any distribution of `scipy.stats`, discrete or continuous, as a family."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.stats
from scipy.special import expit, zeta

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import (
    QUARTILES,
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
from gofcore.families.counts import discrete_family
from gofcore.families.effects import on_whole_distribution, through_parameters
from gofcore.families.measured import measured_directions
from gofcore.families.scipy_shapes import call, natural, shape_parameters, trial_shapes
from gofcore.families.thresholds import MEETS_THE_DATA, REGULAR_POWER, edge_flaw

# The parameter whose working value moves with the log mean, and its sign.
_LOG_MEAN = {type(scipy.stats.poisson): ("mu", 1.0), type(scipy.stats.nbinom): ("p", -1.0)}
_QUARTILE_RANGE_OF_NORMAL = 1.349
_TAIL_LOGITS = np.log([1e-4, 1e-5, 1e-6])
_ROUGHLY = 1.02  # the edge's power is measured, not known


def _with_response(family: Family, dist: Any, fixed: Mapping[str, float]) -> Family:
    name, sign = _LOG_MEAN.get(type(dist), ("", 0.0))
    has_mean = bool(name) and name not in fixed

    def scaled(theta: Theta, by: float) -> list[float]:
        pairs = zip(family.parameters, theta, strict=True)
        return [value + sign * by if p.name == name else value for p, value in pairs]

    def build(effect: str) -> Family:
        if effect == "aft" and not has_mean:
            raise InputError(
                f"{family.name} has no parameter for the log mean. Choose the effect ph or po, or "
                "give one of its parameters a formula in `ancillary`."
            )
        return (through_parameters if effect == "aft" else on_whole_distribution)(whole, effect)

    response = Response({"aft": scaled}, (), "aft", build, "mean ratio")
    whole = replace(family, response=response if has_mean else Response({}, (), "ph", build))
    return whole


def discrete_scipy_family(dist: Any, name: str, fixed: Mapping[str, float]) -> Family:
    """The distribution's shapes. `loc` is held at 0, or as fixed."""
    if hasattr(dist, "xk") or dist.name == "poisson_binom":
        raise InputError(f"{name} is a list of probabilities, not a parametric family.")
    shapes, loc = shape_parameters(dist, fixed), fixed.get("loc", 0.0)
    if loc != math.floor(loc):
        raise InputError(f"loc of {name} must be a whole number, not {loc}.")
    parameters = (*shapes, *([Parameter("loc")] if "loc" in fixed or not shapes else []))
    supports = {dist.support(*natural(shapes, t)) for t in trial_shapes(dist, shapes, fixed)}
    if len(supports) > 1 or (not shapes and "loc" not in fixed):
        raise InputError(
            f"The support of {name} moves with its free parameters, which the test's theory does "
            "not cover for a discrete law. Give them known values with `fixed`."
        )
    low, high = map(float, supports.pop())

    def method(called: str) -> DistributionFunction:
        return lambda k, theta: call(dist, called, k - loc, *natural(shapes, theta))

    def zipf_sf(k: Floats, theta: Theta) -> Floats:
        """SciPy sums the pmf up to k and subtracts from 1, which is slow and loses the tail."""
        (a,) = natural(shapes, theta)
        return np.log(zeta(a, k - loc + 1)) - np.log(zeta(a, 1))

    def starts(centre: float, spread: float) -> list[list[float]]:
        size = math.log(abs(centre - loc) + 1)
        trials = trial_shapes(dist, shapes, fixed, (0.5, -2.0, 2.5, size, -size))
        return [[*trial, loc] if "loc" in fixed else list(trial) for trial in trials]

    log_cdf, log_sf = method("logcdf"), method("logsf")
    if type(dist) is type(scipy.stats.zipf):
        log_cdf, log_sf = (lambda k, theta: np.log(-np.expm1(zipf_sf(k, theta)))), zipf_sf
    directions = measured_directions(lambda y, theta: family.log_sf(y, theta), parameters)

    def width(theta: Theta) -> float:
        mean, variance = dist.stats(*natural(shapes, theta))
        return float(np.fmin(np.sqrt(variance) / abs(mean), 1.0))

    family: Family = discrete_family(
        name,
        parameters,
        method("logpmf"),
        log_cdf,
        log_sf,
        Hints(starts, width, directions, may_have_several_peaks=len(shapes) > 1),
        Support(low + loc - 1, high + loc, discrete=True),
    )
    return _with_response(family, dist, fixed)


def _standard_edges(dist: Any, shapes: list[float]) -> tuple[float, float]:
    if type(dist) is type(scipy.stats.pearson3) and shapes[0]:  # SciPy gives it the whole line
        return (-2 / shapes[0], math.inf) if shapes[0] > 0 else (-math.inf, -2 / shapes[0])
    low, high = dist.support(*shapes)
    return float(low), float(high)


class _Continuous:
    """The parameters are shapes, `loc` and `scale`. On a half-line `loc` is 0, or as fixed."""

    def __init__(self, dist: Any, name: str, fixed: Mapping[str, float]) -> None:
        self.dist, self.name, self.fixed = dist, name, fixed
        self.shapes = shape_parameters(dist, fixed)
        self.trials = trial_shapes(dist, self.shapes, fixed)
        edges = {_standard_edges(dist, natural(self.shapes, trial)) for trial in self.trials}
        lows, highs = ({edge[side] for edge in edges} for side in (0, 1))
        self.log_axis = lows == {0.0} and math.inf in highs
        self.half_line = self.log_axis or edges == {(-math.inf, 0.0)}
        self.has_loc = not self.half_line or "loc" in fixed
        self.parameters = self.in_order(self.shapes, Parameter("loc"), positive("scale"))
        self.edges = self._staying(lows), self._staying(highs)
        self.moving = [side for side in (0, 1) if self.edges[side] is None]

    def in_order(self, shapes: Sequence[Any], loc: Any, scale: Any) -> tuple[Any, ...]:
        """One value for each parameter, of which `loc` may be none."""
        return (*shapes, loc, scale) if self.has_loc else (*shapes, scale)

    def _staying(self, values: set[float]) -> float | None:
        """The standard distribution's edge, if no free parameter moves it."""
        edge, *others = values
        held = (self.half_line or "loc" in self.fixed) and (edge == 0 or "scale" in self.fixed)
        return edge if not others and (math.isinf(edge) or held) else None

    def call(self, method: str, values: Floats, theta: Theta) -> Floats:
        given, at_loc = natural(self.parameters, theta), len(self.shapes)
        loc = given[at_loc] if self.has_loc and not self.log_axis else 0.0
        return call(self.dist, method, values, *given[:at_loc], loc, given[-1])

    def lacks(self, method: str) -> bool:
        return getattr(type(self.dist), method) is getattr(scipy.stats.rv_continuous, method)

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
        is_own = not type(self.dist).__module__.startswith("scipy.")
        return is_own and self.lacks("_ppf") and not self.lacks("_cdf")

    def standard(self, shapes: Any) -> Sequence[float]:
        return self.in_order(shapes[: len(self.shapes)], 0.0, 0.0)

    def edge_power(self, theta: Theta, sides: list[int]) -> float:
        """F rises like the distance from an edge to this power: Pickands's estimate, from three
        quantiles far out. It is the least over these sides, and infinite without an edge."""
        unit, powers = self.standard([np.mean(value) for value in theta]), [math.inf]
        edges = _standard_edges(self.dist, natural(self.shapes, unit))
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
        at_edges = (self.dist.logpdf(finite, *natural(self.shapes, t)) for t in self.trials)
        return Support(low, high, all(np.isfinite(values).all() for values in at_edges))

    def hints(self, bare: Family) -> Hints:
        def width(theta: Theta) -> float:
            low, middle, high = (bare.quantile or bare.invert)(QUARTILES, theta)
            return float(min(high - middle, middle - low))

        quartiles = cache(lambda trial: bare.invert(QUARTILES, self.standard(trial)))

        def starts(centre: float, spread: float) -> list[Sequence[float]]:
            found: list[Sequence[float]] = []
            for trial in self.trials:
                low, middle, high = quartiles(trial)
                scale = spread * _QUARTILE_RANGE_OF_NORMAL / (high - low)
                log_scale = centre - middle if self.log_axis else np.log(scale)
                found.append(self.in_order(trial, centre - middle * scale, log_scale))
            return found

        def directions(theta: Theta, _: Extent) -> list[list[float]]:
            for_shapes = [
                max(1.0, abs(value)) if shape == Parameter(shape.name) else 1.0
                for shape, value in zip(self.shapes, theta, strict=False)
            ]
            size = width(theta)
            for_scale = min(1.0, size) if self.log_axis else 1.0
            return np.diag(self.in_order(for_shapes, size, for_scale)).tolist()

        hints = Hints(starts, width, directions, may_have_several_peaks=True, may_have_kinks=True)
        if not self.moving:
            return hints
        hint = "Hold the parameters that place the edge with `fixed`, or try another family."
        return replace(
            hints,
            is_regular=lambda theta: self.edge_power(theta, self.moving) > REGULAR_POWER * _ROUGHLY,
            has_walls=True,
            at_wall=lambda theta: edge_flaw(self.edge_power(theta, self.moving), hint),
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
            found, log_mu = list(usual.starts(centre, spread)), 2 * math.log(spread)
            if spread < 0.1:
                found.append(self.in_order([log_mu], 0.0, centre - log_mu))
            return found

        def directions(theta: Theta, _: Extent) -> list[list[float]]:
            matrix = np.diag(self.in_order([1.0], 1.0, width(theta)))
            matrix[-1, 0] = -1.0 if width(theta) < 0.1 else 0.0
            return matrix.tolist()

        return replace(usual, starts=starts, width=width, directions=directions)


@np.errstate(all="ignore")
def scipy_family(dist: Any, name: str, fixed: Mapping[str, float]) -> Family:
    if isinstance(dist, scipy.stats.rv_discrete):
        return discrete_scipy_family(dist, name, fixed)
    kind = _InverseGaussian if type(dist) is type(scipy.stats.invgauss) else _Continuous
    return kind(dist, name, fixed).family()
