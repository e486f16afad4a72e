"""Does a family have the properties that the fit and the test rely on?"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri, expit, logit

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.families.base import Extent, Family
from gofcore.families.effects import with_effect
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.ingest.sample import Sample
from gofcore.models.model import Model, as_model

_LOGITS = np.linspace(-7, 7, 57) + 0.0123  # off the round numbers that a plateau may lie at
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TOLERANCE = 1e-6
_SUBJECTS = 1000
_EFFECT = 0.3


def _differ(first: Any, second: Any, tolerance: float = _TOLERANCE) -> bool:
    return not np.allclose(first, second, rtol=tolerance, atol=tolerance)


@dataclass(frozen=True)
class _Case:
    """One distribution of the family, and times that span it."""

    family: Family
    theta: Floats
    fixed: Mapping[str, float]

    @cached_property
    def y(self) -> Floats:
        y = self.family.invert(_LOGITS, self.theta)
        return np.unique(y[np.isfinite(y)])

    @cached_property
    def free(self) -> list[int]:
        return [at for at, p in enumerate(self.family.parameters) if p.name not in self.fixed]

    @cached_property
    def directions(self) -> Floats:
        """Parameters × the free ones."""
        y = self.y
        extent = Extent(float(np.median(y)), float(np.ptp(y) / 6), y[-1], y[0])
        every = np.array(self.family.hints.directions(self.theta, extent), dtype=float)
        return (every * np.isin(range(len(every)), self.free)[:, None])[:, self.free]


def _is_a_distribution(case: _Case) -> Iterator[str]:
    family, theta, y = case.family, case.theta, case.y
    if len(y) < (1 if family.support.discrete else 5):
        yield "F does not rise from 0 as time passes, so it has no quantiles"
        return
    dense = np.linspace(y[0], y[-1], 400)
    cdf, sf = (np.exp(tail(dense, theta)) for tail in (family.log_cdf, family.log_sf))
    if _differ(cdf + sf, 1):
        yield "F and S do not add up to 1"
    if not (np.diff(cdf) > -1e-12).all():
        yield "F falls somewhere: the hazard is negative"
    if family.log_axis and not np.exp(family.log_cdf(np.array([-300.0]), theta))[0] < 1e-3:
        yield "F is not 0 where the support begins"


def _has_its_density(case: _Case) -> Iterator[str]:
    family, theta, y = case.family, case.theta, case.y
    cdf = np.exp(family.log_cdf(y, theta))
    if family.support.discrete:
        steps = cdf - np.exp(family.log_cdf(y - 1, theta))
        if _differ(np.exp(family.log_density(y, theta)), steps):
            yield "the masses are not the steps of F"
        return
    half = np.diff(y) / 2
    nodes = (y[:-1] + half * (1 + _NODES[:, None])).ravel()
    log_jacobian = nodes if family.log_axis else 0.0
    density = np.exp(family.log_density(nodes, theta) + log_jacobian)
    errors = np.abs(_WEIGHTS @ density.reshape(len(_NODES), -1) * half / np.diff(cdf) - 1)
    # Gauss's rule is only rough in the few intervals that hold a jump or a kink.
    if not (np.quantile(errors, 0.6) < 1e-5 and (errors * np.diff(cdf)).max() < 0.02):
        yield "the density is not the slope of F"


def _has_its_quantiles(case: _Case) -> Iterator[str]:
    family, theta = case.family, case.theta
    y = family.invert(_LOGITS, theta)
    wanted, y = _LOGITS[np.isfinite(y)], y[np.isfinite(y)]
    attained = family.logit(y, theta)
    if family.support.discrete:
        wrong = not ((family.logit(y - 1, theta) < wanted) & (wanted <= attained)).all()
    else:
        wrong = _differ(expit(attained), expit(wanted))
    if wrong:
        yield "the quantile function is not the inverse of F"


def _broadcasts(case: _Case) -> Iterator[str]:
    y = case.y[len(case.y) // 4 :][:5]
    moves = np.sin(np.arange(3 * len(y) * len(case.free))).reshape(3, len(y), -1)
    thetas = case.theta + 1e-3 * moves @ case.directions.T
    for function in (case.family.log_density, case.family.log_cdf, case.family.log_sf):
        alone = [[function(y[[at]], each[at])[0] for at in range(len(y))] for each in thetas]
        together = function(y[None], list(thetas.transpose(2, 0, 1)))
        if np.shape(together) != np.shape(alone) or _differ(together, alone, 1e-9):
            yield "arrays of parameters give other values than each law does alone"
            return


def _uses_each_parameter(case: _Case) -> Iterator[str]:
    if not case.free:
        return
    ahead, behind = (
        np.array([np.exp(case.family.log_cdf(case.y, case.theta + move)) for move in moves.T])
        for moves in (1e-4 * case.directions, -1e-4 * case.directions)
    )
    slopes = (ahead - behind) / 2e-4
    if not np.isfinite(slopes).all() or np.abs(slopes).max() > 20:
        yield "a small step along `directions` changes the law too much"
    elif np.linalg.matrix_rank(slopes, tol=1e-7) < len(case.free):
        yield "some change of the parameters leaves the law as it is, so no data can tell them"


def _absorbs_its_effects(case: _Case) -> Iterator[str]:
    family, theta = case.family, case.theta
    for effect, absorb in family.response.absorbs.items():
        size = _EFFECT * (family.hints.width(theta) if effect == "aft" else 1.0)
        affected = with_effect(family, effect)
        y = affected.invert(_LOGITS[20:37], [*theta, size])
        y = y[np.isfinite(y)]
        if _differ(affected.log_cdf(y, [*theta, size]), family.log_cdf(y, absorb(theta, size))):
            yield f"`absorbs` does not give the law under the effect {effect}"


def _can_be_fitted(case: _Case) -> Iterator[str]:
    """On its own quantiles, with the last twentieth censored, the fit must come back to it."""
    family, theta = case.family, case.theta
    time = family.to_time(family.invert(logit((np.arange(_SUBJECTS) + 0.5) / _SUBJECTS), theta))
    seen = time[np.isfinite(time)]
    end = seen[int(0.95 * len(seen)) if len(seen) == len(time) else -1]
    sample = Sample(time=np.minimum(time, end), event=time <= end)
    every = {p.name: float(p.natural(v)) for p, v in zip(family.parameters, theta, strict=True)}
    fit, truth = (fit_family(sample, Model(family, fixed=held)) for held in (case.fixed, every))
    if fit.loglik is None or truth.loglik is None:
        yield f"a sample of the law itself has no fit ({fit.message or truth.message})"
    elif not -1e-6 < 2 * (fit.loglik - truth.loglik) < chdtri(max(len(case.free), 1), 0.01):
        yield "the fit to a sample of the law itself is another law"


_PROPERTIES = (
    _is_a_distribution,
    _has_its_density,
    _has_its_quantiles,
    _broadcasts,
    _uses_each_parameter,
    _absorbs_its_effects,
    _can_be_fitted,
)


def _case(model: Model, params: Mapping[str, float]) -> _Case:
    try:
        family = model.law()
        family.hints.starts(0.0, 1.0)
    except InputError:  # it places knots or cuts by a sample
        family = model.law(Sample(time=np.exp(np.linspace(-2, 2, 101))))
    values = {**model.fixed, **params}
    Model(family, fixed=values)  # refuses unknown names, and values out of range
    typical = (4.0, 3.0) if family.support.discrete else (0.0, 1.0)
    start = family.hints.starts(*typical)[0]
    theta = [
        parameter.working(values[parameter.name]) if parameter.name in values else value
        for parameter, value in zip(family.parameters, start, strict=True)
    ]
    return _Case(family, np.array(theta, dtype=float), model.fixed)


@np.errstate(all="ignore")
def check_family(family: Any, params: Mapping[str, float] | None = None) -> None:
    """Raise an InputError that lists what is wrong with the family, if anything is.

    `family` is anything that `fit` takes. It is checked at `params`, and for any parameter that
    is not among them, at its first starting value.

    >>> check_family("weibull", {"shape": 0.5, "scale": 300})
    """
    case = _case(as_model(family), params or {})
    broken: list[str] = []
    for check in _PROPERTIES:
        if broken and check in (_has_its_density, _can_be_fitted):
            break  # all that follows would fail for the same reason
        broken += check(case)
    if broken:
        pairs = zip(case.family.parameters, case.theta, strict=True)
        at = ", ".join(f"{parameter.name} = {parameter.natural(v):.4g}" for parameter, v in pairs)
        raise InputError(
            f"{case.family.name} fails the check at {at}:" + "".join(f"\n- {b}" for b in broken)
        )
