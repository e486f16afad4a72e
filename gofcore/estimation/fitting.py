"""Fit a family to a sample, and say plainly when there is no fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gofcore.errors import InputError
from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.newton import Ascent
from gofcore.estimation.search import FLAT_ERROR, largest_error, maximise
from gofcore.families.base import Family
from gofcore.families.registry import find_family
from gofcore.observations import Observations
from gofcore.records import Floats, Status, array


@dataclass(frozen=True, eq=False)
class Fit:
    """A conditional maximum likelihood fit. Any status but "ok" has a message and no numbers.

    With covariates, `params` is the law at covariates of zero, and `coefficients` are shifts
    of log time (of time, for families on the real line).
    """

    family: str
    status: Status
    message: str = ""
    fixed: dict[str, float] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    coefficients: dict[str, float] = field(default_factory=dict)
    coefficient_errors: dict[str, float] = field(default_factory=dict)
    loglik: float | None = None
    aic: float | None = None
    warnings: tuple[str, ...] = ()
    theta: Floats | None = array(
        "working value (log, if positive) at covariate_centre", "parameter", default=None
    )
    covariate_centre: Floats | None = array(
        "covariate value at which theta holds", "covariate", default=None
    )

    @property
    def law(self) -> Family:
        return find_family(self.family, self.fixed)

    @property
    def point(self) -> Floats:
        """The estimate as the likelihood takes it."""
        assert self.theta is not None
        return np.concatenate([self.theta, list(self.coefficients.values())])

    def shifts(self, sample: Observations) -> Floats:
        """How far each row's law lies from the law at `theta`, along the family's axis."""
        assert self.covariate_centre is not None
        return (sample.covariates - self.covariate_centre) @ list(self.coefficients.values())


@np.errstate(all="ignore")
def fit_family(sample: Observations, name: str, fixed: Mapping[str, float] | None = None) -> Fit:
    fixed = {} if fixed is None else fixed
    family = find_family(name, fixed)
    if sample.covariate_names and family.shifted is None:
        raise InputError(
            f"Covariates would move the support of {name}, which the test's theory does not "
            "cover. Choose a family on the positive half-line or on the real line."
        )
    blank = Fit(name, "failed", fixed={key: float(value) for key, value in fixed.items()})
    if sample.n == 0:
        return replace(blank, status="not_testable", message="No row carries information.")
    if message := _support_problem(sample, family):
        return replace(blank, status="outside_support", message=message)
    blank = replace(blank, warnings=_censored_before_support(sample, family))
    likelihood = Likelihood(sample, family, fixed)
    if not likelihood.free and not likelihood.regressors:
        return _evaluate_simple_null(blank, likelihood)
    ascent = maximise(likelihood, fixed)
    if ascent.ending == "peak":
        return _describe_peak(blank, likelihood, ascent)
    if message := _why_no_maximum(likelihood, ascent):
        return replace(blank, status="no_mle", message=message)
    return replace(
        blank,
        message=f"The search for the {name} maximum did not reach a point that it could verify. "
        "Check for extreme values and for the values in `fixed`, or try another family.",
    )


def _support_problem(sample: Observations, family: Family) -> str:
    bottom, top = family.support
    outside = (sample.high <= bottom) | (sample.low >= top)
    if family.includes_edge:
        outside &= ~(sample.exact & ((sample.low == bottom) | (sample.low == top)))
    if not outside.any():
        return ""
    example = np.where(sample.high <= bottom, sample.high, sample.low)[outside][0]
    return (
        f"{round(sample.count[outside].sum()):,} event(s) lie at or beyond the edge of the "
        f"{family.name} support ({bottom:g}, {top:g}), for example at {example:g}. If times are "
        "rounded, set `resolution`; if they have another origin, set `shift`; or choose a "
        "family on the real line, such as normal."
    )


def _censored_before_support(sample: Observations, family: Family) -> tuple[str, ...]:
    """Such a row is possible, but more likely holds a code such as -99, or a wrong origin."""
    early = (sample.high == np.inf) & (sample.low < family.support[0]) & (sample.low > -np.inf)
    if not early.any():
        return ()
    return (
        f"{round(sample.count[early].sum()):,} subject(s) are censored before the {family.name} "
        f"support begins, for example at {sample.low[early][0] + sample.shift:g}, and add nothing "
        "to the fit or the test. Check for codes of missing values and for the origin of time.",
    )


def _evaluate_simple_null(blank: Fit, likelihood: Likelihood) -> Fit:
    theta = np.array(list(likelihood.held.values()))
    loglik = float(likelihood.values(theta[None])[0])
    if loglik == -np.inf:
        message = "The fixed law gives some rows no probability at all. Check `fixed` and the unit."
        return replace(blank, status="outside_support", message=message)
    return replace(
        blank,
        status="ok",
        params={p.name: blank.fixed[p.name] for p in likelihood.family.parameters},
        loglik=loglik,
        aic=-2 * loglik,
        theta=theta,
        covariate_centre=likelihood.covariate_centre,
    )


def _reported(likelihood: Likelihood, point: Floats) -> Floats:
    """Natural parameters at covariates of zero, then the coefficients."""
    family, theta, coefficients = likelihood.family, *np.split(point, [likelihood.size])
    if likelihood.regressors and family.shifted:
        theta = np.array(family.shifted(theta, -float(likelihood.covariate_centre @ coefficients)))
    natural = [p.natural(value) for p, value in zip(family.parameters, theta, strict=True)]
    return np.concatenate([natural, coefficients])


def _describe_peak(blank: Fit, likelihood: Likelihood, ascent: Ascent) -> Fit:
    point, size = ascent.point, likelihood.size
    curvatures, axes = np.linalg.eigh(-ascent.last.hessian)
    nudge = 1e-5
    # The delta method, along the axes of the confidence ellipsoid.
    changes = [
        _reported(likelihood, point + move) - _reported(likelihood, point - move)
        for move in nudge * (ascent.last.directions @ axes).T
    ]
    errors = np.hypot.reduce(np.abs(changes) / np.sqrt(curvatures)[:, None]) / (2 * nudge)
    estimates = _reported(likelihood, point)
    if not np.isfinite([estimates, errors]).all():
        return replace(
            blank,
            message="The fitted parameters are too large to write down. Centre the covariates, "
            "or try another family.",
        )
    names = [parameter.name for parameter in likelihood.family.parameters]
    covariates = likelihood.sample.covariate_names
    warnings = list(blank.warnings)
    if largest_error(ascent) > FLAT_ERROR:
        warnings.append(
            f"The {blank.family} likelihood is very flat: quite different parameters fit almost "
            "equally well. Do not rely on their values, and read the p-value with care."
        )
    return replace(
        blank,
        status="ok",
        params=dict(zip(names, estimates[:size].tolist(), strict=True)) | blank.fixed,
        standard_errors={names[index]: float(errors[index]) for index in likelihood.free},
        coefficients=dict(zip(covariates, estimates[size:].tolist(), strict=True)),
        coefficient_errors=dict(zip(covariates, errors[size:].tolist(), strict=True)),
        loglik=ascent.value,
        aic=2 * len(curvatures) - 2 * ascent.value,
        warnings=tuple(warnings),
        theta=point[:size],
        covariate_centre=likelihood.covariate_centre,
    )


def _why_no_maximum(likelihood: Likelihood, ascent: Ascent) -> str:
    """The reason and a cure, or nothing if the search merely broke down near its start."""
    sample, family = likelihood.sample, likelihood.family
    lead = f"The {family.name} likelihood has no maximum inside the family: "
    if sample.n_events == 0:
        return lead + "there are no events. Check `event` and `event_value`, or follow up longer."
    earliest = np.maximum(sample.window_low, family.support[0])
    if (~sample.exact & (sample.low <= earliest)).all():
        return lead + "every event came before it could be observed. Check `event_value`."
    if sample.low.max() <= sample.high.min():
        return lead + (
            "one single time agrees with every row, so the spread cannot be estimated. Hold the "
            "shape with `fixed`, try the exponential, or set `resolution` if times are rounded."
        )
    if not ascent.last.finite:
        return ""
    # Distance from the start in the directions of either end, as they can differ vastly.
    travel = ascent.point - ascent.start
    reach = np.minimum(
        np.abs(ascent.last.directions).sum(axis=1),
        np.abs(likelihood.derivatives(ascent.start).directions).sum(axis=1),
    )
    distance = np.nan_to_num(np.abs(travel) / reach)
    if ascent.ending == "stuck" and distance.max() < 5:
        return ""
    names = [parameter.name for parameter in family.parameters]
    names += [f"the coefficient of {name}" for name in sample.covariate_names]
    moves = [
        f"{name} {'grows' if change > 0 else 'falls'}"
        for name, change, far in zip(names, travel, distance, strict=True)
        if far > 3
    ]
    cause = (
        f"it keeps rising towards the family's edge, as {' and '.join(moves)}"
        if moves
        else "it is level along a ridge, so the data cannot tell the parameters apart"
    )
    return (
        lead + cause + ". Hold a parameter with `fixed`, or try a simpler model or another family."
    )
