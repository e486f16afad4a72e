"""What can be read from a fit for any subject."""

import warnings
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from gofcore.answers.cox_answers import NO_HAZARD, cox_answers
from gofcore.answers.histories import notes_on_meaning
from gofcore.answers.parametric_answers import parametric_answers
from gofcore.answers.question import Answer, Question, questions_from, windows_by_subject
from gofcore.core.confidence import critical_value
from gofcore.core.errors import InputError
from gofcore.core.notes import OUTSIDE_WINDOWS, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.progress import working_on
from gofcore.core.records import Floats
from gofcore.families.files import lending_files
from gofcore.fitting.cox.baseline import StratumBaseline, subject_curves
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.time_distribution import TimeDistribution
from gofcore.fitting.record import FitRecord
from gofcore.models.binding import BoundModel
from gofcore.models.new_rows import columns_given, variables_from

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


def _new_cox_rows(fitted: FittedCox, covariates: Any) -> tuple[Floats, bool]:
    sample, uses = fitted.sample, fitted.likelihood.predictor.uses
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


class PredictingFit(FitRecord):
    def _own_fitted(self) -> FittedParametric:
        """To predict, a stored fit may run the file of its family."""
        with lending_files(self.family_settings):
            return self.fitted_parametric

    @np.errstate(all="ignore")
    def _evaluate(
        self,
        method: Callable[[TimeDistribution, Floats, Floats], Floats],
        values: Floats,
        covariates: Any,
    ) -> Floats:
        model = self._own_fitted().model
        variables, several = _new_rows(model, covariates)
        theta = [
            np.broadcast_to(v, len(variables))
            for v in model.theta_at(self.unconstrained, variables)
        ]
        return _shaped(
            method(TimeDistribution(model.timed), values.ravel(), np.array(theta)), values, several
        )

    @np.errstate(all="ignore")
    def _read_curves(
        self,
        method: Callable[[StratumBaseline, Floats, Floats], Floats],
        values: Floats,
        covariates: Any,
    ) -> Floats:
        variables, several = _new_cox_rows(self.fitted_cox, covariates)
        found = subject_curves(self.fitted_cox, variables).read(method, values.ravel())
        return _shaped(found, values, several)

    @property
    def _fitted_rows(self) -> Observations:
        return (self.fitted_cox if not self.has_distribution else self._own_fitted()).sample

    def _on_clock(self, times: ArrayLike) -> Floats:
        return np.asarray(times, dtype=float) - self._fitted_rows.shift

    def cumulative_hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """−log of `survival`."""
        if not self.has_distribution:
            steps = StratumBaseline.cumulative_hazards
            return self._read_curves(steps, self._on_clock(times), covariates)
        return -log_expit(
            -self._evaluate(TimeDistribution.positions, self._on_clock(times), covariates)
        )

    def survival(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """P(X > t). `covariates` map names to values; with several rows, it is rows × times.
        A Cox model gives NaN beyond the follow-up. For one of several causes it is exp(−H) of that
        cause's hazard, which is no probability."""
        return np.exp(-self.cumulative_hazard(times, covariates))

    @np.errstate(over="ignore")
    def hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """The rate of events among those at risk; for a discrete law, P(X = t | X ≥ t). At
        an end of the support it is the limit, which may be 0 or infinite."""
        if not self.has_distribution:
            raise InputError(NO_HAZARD)
        log_hazards = self._evaluate(
            TimeDistribution.log_hazards, self._on_clock(times), covariates
        )
        return expit(log_hazards) if self.discrete else np.exp(log_hazards)

    def quantile(self, probabilities: ArrayLike, covariates: Any = None) -> Floats:
        """The time by which this share has had the event; infinite if it never has. A Cox model
        gives NaN for a share that is not reached within the follow-up."""
        shares = np.asarray(probabilities, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("Probabilities must lie between 0 and 1.")
        shift = self._fitted_rows.shift
        if not self.has_distribution:
            return self._read_curves(StratumBaseline.quantiles, shares, covariates) + shift
        return self._evaluate(TimeDistribution.quantiles, shares, covariates) + shift

    def _subjects(self, covariates: Any) -> Floats:
        if not self.has_distribution:
            return _new_cox_rows(self.fitted_cox, covariates)[0]
        return _new_rows(self._own_fitted().model, covariates)[0]

    @working_on("finding the intervals")
    def _answer_each(
        self, questions: Sequence[Sequence[Question]], variables: Floats, level: float
    ) -> list[Answer]:
        """Each subject has its own questions."""
        if not self.has_distribution:
            found = cox_answers(self.fitted_cox, questions, variables, critical_value(level))
        else:
            found = parametric_answers(
                self._own_fitted(), questions, variables, critical_value(level)
            )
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
        from gofcore.answers.pandas_views import answer_frame

        if (windows := windows_by_subject(given)) is None:
            shared, variables = questions_from(quantity, at, given), self._subjects(covariates)
            questions = [shared] * len(variables)
        else:
            questions = [questions_from(quantity, at, window) for window in windows]
            variables = _one_for_each(self._subjects(covariates), len(windows))
        answers = self._answer_each(questions, variables, level)
        notes = (note for answer in answers for note in answer.notes)
        if outside := next((note for note in notes if code_of_note(note) == OUTSIDE_WINDOWS), None):
            warnings.warn(str(outside), stacklevel=2)
        shown = columns_given(covariates, self._fitted_rows.levels)
        return answer_frame(shown, questions, answers, self.answer_warnings, windows is not None)
