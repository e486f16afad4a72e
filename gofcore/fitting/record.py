"""The record of a fit, as the stages pass and store it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from gofcore.core.confidence import Estimate, critical_value
from gofcore.core.errors import InputError
from gofcore.core.notes import TIES, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Status, array, transient
from gofcore.families.base import Family, Parameter
from gofcore.families.files import lending_files, named_files, require_allowed
from gofcore.fitting.bic import Bic, schwarz
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.log_rank import LogRank, is_one_steady_term, log_rank_test
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.curves import Curves
from gofcore.fitting.joint_tests import JointTest, joint_test, places_by_term
from gofcore.fitting.kinds import FitKind, kind_of
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.parametric.uncertainty import stated_covariance
from gofcore.fitting.predictions.tabulated import PredictedCurves
from gofcore.models.coefficients import Coefficient
from gofcore.models.model import Model, model_label


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """The fields are those of the public `Fit`, which explains them, and their names are stored."""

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
    covariates: tuple[str, ...] | None = None  # as the model lists them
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
        return {name: value for name, value in vars(self).items() if name != "fitted"}

    @property
    def family_settings(self) -> dict[str, Any]:
        return {"family": self.family, "options": self.options}

    @property
    def model(self) -> Model:
        if self.stated is None:  # a Model counts as the user's word, which an artifact is not
            require_allowed(self.family_settings)
        return self.stated or Model(
            self.family,
            formula=self.formula,
            effect=self.effect,
            ancillary=self.ancillary,
            fixed=self.fixed,
            options=self.options,
            covariates=self.covariates,
        )

    @property
    def label(self) -> str:
        return model_label(
            self.family, self.formula, self.effect, self.ancillary, self.options, self.covariates
        )

    @property
    def kind(self) -> FitKind:
        return kind_of(self)

    @property
    def is_estimated(self) -> bool:
        """Whether a model was fitted to these rows. It can then be fitted again, or changed."""
        return bool(self.kind.likelihood)

    @property
    def has_distribution(self) -> bool:
        """Whether it gives each row's whole distribution, and leaves no baseline open."""
        return self.kind.has_distribution

    @property
    def source(self) -> str:
        """Where curves that were not estimated here came from."""
        return self.predicted.source if self.predicted else ""

    @property
    def allows_for_ties(self) -> bool:
        """A distribution of counts expects them, and a partial likelihood has its rule for them."""
        return self.discrete or not self.has_distribution

    @property
    def answer_warnings(self) -> tuple[str, ...]:
        """Those of the reading and of the fit, which bear on every number that is read from it."""
        read = self.sample.warnings if self.sample else ()
        if self.allows_for_ties:
            read = tuple(text for text in read if code_of_note(text) != TIES)
        return (*read, *self.warnings)

    @property
    def law(self) -> Family:
        return self.fitted.family if self.predicted else self.model.law(self.sample)

    @property
    def observed_to_expected(self) -> Estimate | None:
        """For predictions, the ratio of observed to expected events, with its 95% interval."""
        return Estimate(*self.ratio_of_events) if self.ratio_of_events else None

    @property
    def unconstrained(self) -> Floats:
        """The estimate as the likelihood takes it."""
        assert self.theta is not None
        if self.centred_coefficients is not None:
            return np.concatenate([self.theta, self.centred_coefficients])
        return np.concatenate([self.theta, list(self.coefficients.values())])

    def require_numbers(self) -> None:
        if self.status != "ok":
            raise InputError(f"There is no fitted {self.family} law. {self.message}")

    @np.errstate(all="ignore")
    def fitted_on(self, sample: Observations) -> FittedFamily:
        """`sample` is the one that was fitted, which a stored fit does not hold. Without
        `has_distribution`, the result has only what all `FittedModel` have."""
        if sample is self.sample and "fitted" in vars(self):
            return self.fitted
        self.require_numbers()
        return cast(FittedFamily, self.kind.restore(self, sample))

    @cached_property
    def fitted(self) -> FittedFamily:
        if self.sample is None:
            raise InputError("This fit has lost its sample. Read it with gofcore.load_results.")
        return self.fitted_on(self.sample)

    @property
    def fitted_cox(self) -> FittedCox:
        fitted: object = self.fitted
        assert isinstance(fitted, FittedCox)
        return fitted

    @property
    def fitted_parametric(self) -> FittedParametric:
        if reason := self.kind.why_no_parameters:
            raise InputError(reason)
        return cast(FittedParametric, self.fitted)

    def curves(self) -> Curves:
        with lending_files(self.family_settings):  # to predict, a stored fit may run its family
            return self.kind.curves(self)

    @property
    def likelihood(self) -> Likelihood:
        return self.fitted_parametric.likelihood

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals for all that was estimated, made on its unbounded scale."""
        z, found = critical_value(level), {}
        for name, error in self.standard_errors.items():
            found[name] = Parameter(name, *self.ranges[name]).interval(self.params[name], z * error)
        for name, value in self.coefficients.items():
            half_width = z * self.coefficient_errors[name]
            found[name] = value - half_width, value + half_width
        return found

    @np.errstate(all="ignore")
    def covariance_matrix(self) -> Floats:
        """Of the estimated parameters' working values, and then of the coefficients."""
        if self.estimate_covariance is not None:
            return self.estimate_covariance
        if not (self.standard_errors or self.coefficients):
            return np.empty((0, 0))
        # Release 0.2.0 stored none.
        return stated_covariance(self.likelihood, self.unconstrained)

    @cached_property
    def bic_with_size(self) -> Bic | None:
        if self.aic is None or self.loglik is None or self.sample is None:
            return None
        parameters = len(self.standard_errors) + len(self.coefficients)
        is_partial = self.kind.likelihood == "partial"
        return schwarz(self.loglik, parameters, self.sample, is_partial=is_partial)

    @property
    def bic(self) -> float | None:
        """Each parameter costs the log of the number of subjects, or in a partial likelihood of
        events. It makes no allowance for clusters or sampling weights."""
        return self.bic_with_size.value if self.bic_with_size else None

    @property
    def joint_tests(self) -> dict[str, JointTest]:
        """For each term with several coefficients, Wald's test that all are 0."""
        terms = places_by_term(self.coefficient_terms) if self.coefficients else {}
        if not (terms := {term: places for term, places in terms.items() if len(places) > 1}):
            return {}
        values = np.array([*self.coefficients.values()])
        covariance = self.covariance_matrix()[-len(values) :, -len(values) :]
        return {
            term: joint_test(values[places], covariance[np.ix_(places, places)])
            for term, places in terms.items()
        }

    @cached_property
    @np.errstate(all="ignore")
    def log_rank(self) -> LogRank | None:
        """Of a Cox model whose one term, beside any strata(), is a factor or has two values. With
        clusters or weights it is the robust score test. It needs no finite hazard ratio."""
        if self.kind.likelihood != "partial" or not is_one_steady_term(self.coefficient_terms):
            return None
        return log_rank_test(PartialLikelihood(self.model, self.sample)) if self.sample else None

    @property
    def why_not_restored(self) -> str:
        """Empty, unless a stored fit's family file may not be run, is gone or has changed."""
        if self.status == "ok" and named_files(self.family_settings):
            try:
                _ = self.law, self.fitted
            except InputError as error:
                return str(error)
        return ""
