"""A fitted model: its estimates, their intervals, and the laws that it predicts."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from gofcore.answers.histories import notes_on_meaning
from gofcore.answers.parametric_answers import parametric_answers
from gofcore.answers.question import Answer, Question, questions_from, windows_by_subject
from gofcore.answers.reach import OutsideWindowsNote
from gofcore.answers.time_law import TimeLaw
from gofcore.blocks import as_html, as_text
from gofcore.confidence import Estimate, normal_point
from gofcore.cox.baseline import StratumBaseline, subject_curves
from gofcore.cox.cox_answers import NO_HAZARD, cox_answers
from gofcore.cox.cox_laws import CoxLaws
from gofcore.cox.partial_likelihood import PartialLikelihood
from gofcore.errors import InputError
from gofcore.estimation.family_laws import FamilyLaws
from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.parametric_laws import ParametricLaws
from gofcore.estimation.uncertainty import stated_covariance
from gofcore.estimation.walls import likelihood_of
from gofcore.families.base import Family, Parameter
from gofcore.families.files import lending_files, named_files, require_allowed
from gofcore.fitted.estimate_text import fit_blocks, without_constant_ratio
from gofcore.formatting import shortened
from gofcore.models.binding import BoundModel, bind
from gofcore.models.coefficients import Coefficient
from gofcore.models.model import COX, OPEN_LAW, Model, model_label
from gofcore.models.new_rows import columns_given, variables_from
from gofcore.observations import Observations
from gofcore.predictions.predicted_laws import PredictedLaws
from gofcore.predictions.tabulated import PredictedCurves
from gofcore.progress import working_on
from gofcore.provenance import is_tie_warning
from gofcore.records import Floats, Status, array, transient

if TYPE_CHECKING:
    from pandas import DataFrame


def _new_rows(model: BoundModel, covariates: Any) -> tuple[Floats, bool]:
    """A covariate that never varied in the fitted rows need not be given, but if so must agree."""
    sample = model.sample
    given = columns_given(covariates, sample.levels)
    idle = [each for each in model.unfitted if given.keys() >= set(each.uses)]
    uses = {name for predictor in (*model.acting, *idle) for name in predictor.uses}
    variables, several = variables_from(
        given, sample.levels, uses, sample.date_origins, sample.provenance
    )
    for predictor in idle:
        predictor.on(variables)
    return variables, several


def _new_cox_rows(laws: CoxLaws, covariates: Any) -> tuple[Floats, bool]:
    sample, uses = laws.sample, laws.likelihood.predictor.uses
    return variables_from(covariates, sample.levels, uses, sample.date_origins, sample.provenance)


def _one_for_each(variables: Floats, windows: int) -> Floats:
    if len(variables) not in (1, windows):
        raise InputError(
            f"`given` has {windows:,} window(s) for {len(variables):,} subjects. Give each end one "
            "time, or a time for each subject."
        )
    return np.broadcast_to(variables, (windows, variables.shape[1]))


def _shaped(found: Floats, values: Floats, several: bool) -> Floats:
    """From rows × values."""
    found = np.where(np.isnan(values.ravel()), np.nan, found)
    return found.reshape((len(found), *values.shape) if several else values.shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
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

    def __repr__(self) -> str:
        return as_text(f"Fit: {shortened(self.label, 160)}", fit_blocks(self))

    def _repr_html_(self) -> str:
        return as_html(f"Fit: {shortened(self.label, 160)}", fit_blocks(self))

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
    def is_partial(self) -> bool:
        """Whether `loglik` and `aic` are a partial likelihood's, as a Cox model's are. They compare
        only with those of the same rows, strata and ties, and never with a full likelihood's."""
        return self.family == COX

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
        """`sample` is the one that was fitted, which a stored fit does not hold. If `is_partial`,
        these are `CoxLaws`, which have only what all `RowLaws` have."""
        if sample is self.sample and "laws" in vars(self):
            return self.laws
        self._require_numbers()
        if self.predicted:
            return PredictedLaws(self.predicted, sample)
        if self.is_partial:
            return cast(FamilyLaws, CoxLaws(PartialLikelihood(self.model, sample), self.point))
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
    def cox_laws(self) -> CoxLaws:
        laws: object = self.laws
        assert isinstance(laws, CoxLaws)
        return laws

    @property
    def _parametric_laws(self) -> ParametricLaws:
        if self.predicted or not isinstance(laws := self.laws, ParametricLaws):
            own_rows = "Predictions have laws for their own rows only."
            raise InputError(OPEN_LAW if self.is_partial else own_rows)
        return laws

    @property
    def likelihood(self) -> Likelihood:
        return self._parametric_laws.likelihood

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
        left_out = without_constant_ratio(self)
        return {
            name: Estimate(*np.exp([value, *intervals[name]]).tolist())
            for name, value in self.coefficients.items()
            if self.ratio_name and name not in left_out
        }

    def summary(self, level: float = 0.95) -> "DataFrame":
        """By parameter and coefficient: `estimate`, `error`, and the interval from `low` to `high`.
        `p_value` tests a coefficient against 0."""
        from gofcore.fitted.pandas_views import summary_frame

        self._require_numbers()
        errors = self.standard_errors | self.coefficient_errors
        return summary_frame(self.params, self.coefficients, errors, self.intervals(level))

    @property
    @np.errstate(all="ignore")
    def covariance(self) -> "DataFrame":
        """Of all that was estimated, each on its unbounded scale: the log of a positive parameter,
        the logit of a share. It is the sandwich if the errors are `robust`."""
        from gofcore.fitted.pandas_views import covariance_frame

        self._require_numbers()
        names, matrix = [*self.standard_errors, *self.coefficients], self.estimate_covariance
        if matrix is None:  # as in a fit that release 0.2.0 stored
            matrix = stated_covariance(self.likelihood, self.point) if names else np.empty((0, 0))
        return covariance_frame(names, matrix)

    def _own_laws(self) -> ParametricLaws:
        """To predict, a stored fit may run the file of its family."""
        with lending_files(self._family_settings):
            return self._parametric_laws

    @np.errstate(all="ignore")
    def _evaluate(
        self, method: Callable[[TimeLaw, Floats, Floats], Floats], values: Floats, covariates: Any
    ) -> Floats:
        model = self._own_laws().model
        variables, several = _new_rows(model, covariates)
        theta = [np.broadcast_to(v, len(variables)) for v in model.theta_at(self.point, variables)]
        return _shaped(
            method(TimeLaw(model.timed), values.ravel(), np.array(theta)), values, several
        )

    @np.errstate(all="ignore")
    def _read_curves(
        self,
        method: Callable[[StratumBaseline, Floats, Floats], Floats],
        values: Floats,
        covariates: Any,
    ) -> Floats:
        variables, several = _new_cox_rows(self.cox_laws, covariates)
        found = subject_curves(self.cox_laws, variables).read(method, values.ravel())
        return _shaped(found, values, several)

    @property
    def _fitted_rows(self) -> Observations:
        return (self.cox_laws if self.is_partial else self._own_laws()).sample

    def _on_clock(self, times: ArrayLike) -> Floats:
        return np.asarray(times, dtype=float) - self._fitted_rows.shift

    def cumulative_hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """−log of `survival`."""
        if self.is_partial:
            steps = StratumBaseline.cumulative_hazards
            return self._read_curves(steps, self._on_clock(times), covariates)
        return -log_expit(-self._evaluate(TimeLaw.positions, self._on_clock(times), covariates))

    def survival(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """P(X > t). `covariates` map names to values; with several rows, it is rows × times.
        A Cox model gives NaN beyond the follow-up. For one of several causes it is exp(−H) of that
        cause's hazard, which is no probability."""
        return np.exp(-self.cumulative_hazard(times, covariates))

    @np.errstate(over="ignore")
    def hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """The rate of events among those at risk; for a discrete law, P(X = t | X ≥ t). At
        an end of the support it is the limit, which may be 0 or infinite."""
        if self.is_partial:
            raise InputError(NO_HAZARD)
        log_hazards = self._evaluate(TimeLaw.log_hazards, self._on_clock(times), covariates)
        return expit(log_hazards) if self.discrete else np.exp(log_hazards)

    def quantile(self, probabilities: ArrayLike, covariates: Any = None) -> Floats:
        """The time by which this share has had the event; infinite if it never has. A Cox model
        gives NaN for a share that is not reached within the follow-up."""
        shares = np.asarray(probabilities, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("Probabilities must lie between 0 and 1.")
        shift = self._fitted_rows.shift
        if self.is_partial:
            return self._read_curves(StratumBaseline.quantiles, shares, covariates) + shift
        return self._evaluate(TimeLaw.quantiles, shares, covariates) + shift

    @property
    def answer_warnings(self) -> tuple[str, ...]:
        """Those of the reading and of the fit, which bear on every number that is read from it."""
        read = self.sample.warnings if self.sample else ()
        if self.discrete or self.is_partial:  # these allow for ties
            read = tuple(text for text in read if not is_tie_warning(text))
        return (*read, *self.warnings)

    def _subjects(self, covariates: Any) -> Floats:
        if self.is_partial:
            return _new_cox_rows(self.cox_laws, covariates)[0]
        return _new_rows(self._own_laws().model, covariates)[0]

    @working_on("finding the intervals")
    def _answer_each(
        self, questions: Sequence[Sequence[Question]], variables: Floats, level: float
    ) -> list[Answer]:
        """Each subject has its own questions."""
        if self.is_partial:
            found = cox_answers(self.cox_laws, questions, variables, normal_point(level))
        else:
            found = parametric_answers(self._own_laws(), questions, variables, normal_point(level))
        notes = tuple(notes_on_meaning(self._fitted_rows))
        return [
            answer if asked.quantity == "hazard" else answer.noting(*notes)
            for answer, asked in zip(found, chain.from_iterable(questions), strict=True)
        ]

    def answers(
        self, questions: Sequence[Question], covariates: Any = None, level: float = 0.95
    ) -> list[Answer]:
        """For each row of the covariates, each question's answer. `answer_warnings` go with all."""
        variables = self._subjects(covariates)
        return self._answer_each([questions] * len(variables), variables, level)

    def predict(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        covariates: Any = None,
        *,
        given: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        level: float = 0.95,
    ) -> "DataFrame":
        """A quantity with its profile-likelihood interval, for each `at` and row of `covariates`.

        quantity: "survival" or "hazard" at a time, the "quantile" at a probability, or the "mean",
            which `at` restricts to that time.
        covariates: a mapping of names to values or to columns, or a data frame.
        given: (low, high), with None for an open end: the law given that the time lies there.
            An end may be a column with a time for each subject, such as the age reached so far;
            the table then has `given_low` and `given_high` too.
        level: of the interval. With clusters or weights, the sandwich sets its width.

        The table has the covariates, `at`, `estimate`, `low`, `high`, `extrapolated` and a `note`
        that explains the last, and any open end, and ends with `answer_warnings`. A Cox model
        answers within the follow-up only, with intervals by the delta method.

        >>> from gofcore import Sample, fit
        >>> found = fit(Sample(time=[1.0, 2.0, 5.0], event=[1, 1, 0]), "exponential")
        >>> found.predict("mean")[["estimate", "low", "high"]].round(2)
           estimate  low   high
        0       4.0  1.3  24.06
        """
        from gofcore.fitted.pandas_views import answer_frame

        if (windows := windows_by_subject(given)) is None:
            shared, variables = questions_from(quantity, at, given), self._subjects(covariates)
            questions = [shared] * len(variables)
        else:
            questions = [questions_from(quantity, at, window) for window in windows]
            variables = _one_for_each(self._subjects(covariates), len(windows))
        answers = self._answer_each(questions, variables, level)
        notes = (note for answer in answers for note in answer.notes)
        if outside := next((note for note in notes if isinstance(note, OutsideWindowsNote)), None):
            warnings.warn(str(outside), stacklevel=2)
        shown = columns_given(covariates, self._fitted_rows.levels)
        return answer_frame(shown, questions, answers, self.answer_warnings, windows is not None)


def why_no_law(fit: Fit) -> str:
    """Empty, but for a Cox model, or if the file of a stored fit's family may not be run, is gone
    or has changed."""
    if fit.status == "ok" and fit.is_partial:
        return OPEN_LAW
    if fit.status == "ok" and named_files({"family": fit.family, "options": fit.options}):
        try:
            _ = fit.law, fit.laws
        except InputError as error:
            return str(error)
    return ""
