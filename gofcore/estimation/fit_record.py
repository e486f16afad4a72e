"""A fitted model: its estimates, their intervals, and the laws that it predicts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, logit, ndtri

from gofcore.errors import InputError
from gofcore.estimation.family_laws import FamilyLaws
from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.parametric_laws import ParametricLaws
from gofcore.estimation.walls import likelihood_of
from gofcore.families.base import Family, Parameter, Theta, take_rows
from gofcore.families.files import lending_files, named_files, require_allowed
from gofcore.models.binding import BoundModel, bind
from gofcore.models.coefficients import Coefficient
from gofcore.models.model import Model, model_label
from gofcore.models.new_rows import variables_from
from gofcore.observations import Observations
from gofcore.predictions.predicted_laws import PredictedLaws
from gofcore.predictions.tabulated import PredictedCurves
from gofcore.records import Floats, Status, array, transient


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def normal_point(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return float(ndtri((1 + level) / 2))


def _new_rows(model: BoundModel, covariates: Any) -> tuple[Floats, bool]:
    """A covariate that never varied in the fitted rows need not be given, but if so must agree."""
    offered = set(covariates.keys()) if hasattr(covariates, "keys") else set()
    idle = [each for each in model.unfitted if offered.issuperset(each.uses)]
    uses = {name for predictor in (*model.acting, *idle) for name in predictor.uses}
    variables, several = variables_from(
        covariates, model.sample.levels, uses, model.sample.date_origins
    )
    for predictor in idle:
        predictor.on(variables)
    return variables, several


@dataclass(frozen=True, eq=False)
class Fit:
    """A conditional maximum likelihood fit. Any status but "ok" has a message and no numbers.

    With covariates, `params` is the law at terms of zero, or `at_means` if that is too extreme
    to write down. `coefficients` add to log time (to
    time, on the real line), to the log hazard or to the log odds of the event, as `effect` says;
    those named `parameter(term)` add to that parameter's unbounded value. With clusters or
    weights the errors are `robust`, from the sandwich. `coefficient_terms` say what each
    coefficient stands for. `knots` has each spline's, with its boundary knots first and last.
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
    centred_coefficients: Floats | None = array(
        "coefficient that goes with theta, if not the one reported", "covariate", default=None
    )
    estimate_covariance: Floats | None = array(
        "covariance of the free parameters' working values and the coefficients",
        "estimated",
        "other_estimated",
        default=None,
    )
    at_means: bool = False
    formula: str | None = None
    effect: str | None = None
    ancillary: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    robust: bool = False
    # Each parameter's range, and what exp(coefficient) is called, so that a stored fit can be
    # shown without its family.
    ranges: dict[str, list[float]] = field(default_factory=dict)
    ratio_name: str | None = None
    discrete: bool = False
    predicted: PredictedCurves | None = None
    ratio_of_events: tuple[float, ...] = ()
    coefficient_terms: tuple[Coefficient, ...] = ()
    knots: dict[str, list[float]] = field(default_factory=dict)
    old_dialect: bool = False  # stored by release 0.2.0 or earlier, which read formulas otherwise
    sample: Observations | None = transient()
    stated: Model | None = transient()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "laws"}

    @property
    def _family_settings(self) -> dict[str, Any]:
        return {"family": self.family, "options": self.options}

    @property
    def model(self) -> Model:
        if self.stated is None:  # a Model counts as the user's word, which an artifact is not
            require_allowed(self._family_settings)
        return self.stated or Model(
            self.family,
            formula=self.formula,
            effect=self.effect,
            ancillary=self.ancillary,
            fixed=self.fixed,
            options=self.options,
        )

    @property
    def label(self) -> str:
        return model_label(self.family, self.formula, self.effect, self.ancillary, self.options)

    @property
    def law(self) -> Family:
        return self.laws.family if self.predicted else self.model.law(self.sample)

    @property
    def observed_to_expected(self) -> Estimate | None:
        """For predictions, the ratio of observed to expected events, with its 95% interval."""
        return Estimate(*self.ratio_of_events) if self.ratio_of_events else None

    @property
    def point(self) -> Floats:
        """The estimate as the likelihood takes it."""
        assert self.theta is not None
        if self.centred_coefficients is not None:
            return np.concatenate([self.theta, self.centred_coefficients])
        return np.concatenate([self.theta, list(self.coefficients.values())])

    def _require_numbers(self) -> None:
        if self.status != "ok":
            raise InputError(f"There is no fitted {self.family} law. {self.message}")

    @np.errstate(all="ignore")
    def laws_on(self, sample: Observations) -> FamilyLaws:
        """`sample` is the one that was fitted, which a stored fit does not hold."""
        if sample is self.sample and "laws" in vars(self):
            return self.laws
        self._require_numbers()
        if self.predicted:
            return PredictedLaws(self.predicted, sample)
        model = bind(self.model, sample, old_dialect=self.old_dialect)
        if self.covariate_centre is not None and len(self.covariate_centre) == len(model.centre):
            model = model.centred_at(self.covariate_centre)
        likelihood = likelihood_of(model)
        if files := named_files(self._family_settings):
            fits = model.size + len(model.coefficient_names) == len(self.point)
            value = likelihood.values(self.point[None])[0] if fits else np.nan
            if not np.isclose(value * likelihood.weight_unit, self.loglik or 0.0, 1e-9, 1e-6):
                raise InputError(f"{', '.join(files)} changed since this fit was made. Fit again.")
        return ParametricLaws(likelihood, self.point)

    @cached_property
    def laws(self) -> FamilyLaws:
        if self.sample is None:
            raise InputError("This fit has lost its sample. Read it with gofcore.load_results.")
        return self.laws_on(self.sample)

    @property
    def likelihood(self) -> Likelihood:
        if self.predicted or not isinstance(laws := self.laws, ParametricLaws):
            raise InputError("Predictions have laws for their own rows only.")
        return laws.likelihood

    def shifts(self, sample: Observations) -> Floats:
        """Each row's effect, counted from that of the law at `theta`."""
        laws = self.laws_on(sample)
        effect = laws.theta[-1] if laws.sample.levels else 0.0
        return effect + np.zeros(len(sample.low))

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals for all that was estimated, made on its unbounded scale."""
        z, found = normal_point(level), {}
        for name, error in self.standard_errors.items():
            found[name] = Parameter(name, *self.ranges[name]).interval(self.params[name], z * error)
        for name, value in self.coefficients.items():
            reach = z * self.coefficient_errors[name]
            found[name] = value - reach, value + reach
        return found

    @np.errstate(over="ignore")
    def ratios(self, level: float = 0.95) -> dict[str, Estimate]:
        """The effect of each term of `formula` as a `ratio_name`, with its interval."""
        intervals = self.intervals(level)
        terms = zip(self.coefficients, self.coefficient_terms, strict=False)
        ancillary = {name for name, term in terms if term.parameter}
        return {
            name: Estimate(*np.exp([value, *intervals[name]]).tolist())
            for name, value in self.coefficients.items()
            if self.ratio_name and name not in ancillary
        }

    def _at(self, values: ArrayLike, covariates: Any) -> tuple[Family, Floats, Theta, Any]:
        """The law of the time itself, the values and parameters laid out flat, and their shape."""
        with lending_files(self._family_settings):
            model = self.likelihood.model
        variables, several = _new_rows(model, covariates)
        given = np.asarray(values, dtype=float)
        theta = [
            np.broadcast_to(value, len(variables)).repeat(given.size)
            for value in model.theta_at(self.point, variables)
        ]
        shape = (len(variables), *given.shape) if several else given.shape
        return model.timed, np.tile(given.ravel(), len(variables)), theta, shape

    def _log_survival(self, family: Family, time: Floats, theta: Theta) -> Floats:
        y = family.to_axis(np.floor(time) if family.support.discrete else time)
        y = np.where(time >= family.support.high, np.inf, y)
        log_sf = log_expit(-family.locate(np.where(time <= family.support.low, -np.inf, y), theta))
        if (never := (time == np.inf) & (family.support.high == np.inf)).any():
            log_sf[never] = family.log_never(take_rows(theta, never), int(never.sum()))
        return log_sf

    @np.errstate(all="ignore")
    def survival(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """P(X > t). `covariates` map names to values; with several rows, it is rows × times."""
        family, time, theta, shape = self._at(times, covariates)
        time = time - self.laws.sample.shift
        return np.exp(self._log_survival(family, time, theta)).reshape(shape)[()]

    @np.errstate(all="ignore")
    def hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """The rate of events among those at risk; for a discrete law, P(X = t | X ≥ t)."""
        family, time, theta, shape = self._at(times, covariates)
        time, support = time - self.laws.sample.shift, family.support
        log_sf = self._log_survival(family, time, theta)
        if support.discrete:
            rate = -np.expm1(log_sf - self._log_survival(family, np.ceil(time) - 1, theta))
        else:
            # Just inside the edge, as the density's limit there may be 0, finite or infinite.
            y = family.to_axis(time).clip(min=-700.0 if family.log_axis else -np.inf)
            rate = np.where(time < support.low, 0.0, np.exp(family.log_density(y, theta) - log_sf))
        return rate.reshape(shape)[()]

    @np.errstate(all="ignore")
    def quantile(self, probabilities: ArrayLike, covariates: Any = None) -> Floats:
        """The time by which this share has had the event; infinite if it never has."""
        family, share, theta, shape = self._at(probabilities, covariates)
        if not ((share >= 0) & (share <= 1)).all():
            raise InputError("Probabilities must lie between 0 and 1.")
        time = family.to_time(family.invert(logit(share), theta))
        return (time + self.laws.sample.shift).reshape(shape)[()]
