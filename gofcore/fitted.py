"""A fit as users see it: its record, with tables, predictions and a printed form."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gofcore.answers.predicting import answer_each, evaluate, new_rows
from gofcore.answers.question import Answer, Question, questions_from, windows_by_subject
from gofcore.answers.step_answers import NO_HAZARD
from gofcore.core.confidence import Estimate
from gofcore.core.errors import InputError
from gofcore.core.formatting import shortened
from gofcore.core.notes import OUTSIDE_WINDOWS, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.record import FitRecord
from gofcore.models.new_rows import columns_given
from gofcore.report.blocks import as_html, as_text
from gofcore.report.text.estimates import fit_blocks, without_constant_ratio

if TYPE_CHECKING:
    from pandas import DataFrame


def _one_for_each(variables: Floats, windows: int) -> Floats:
    if len(variables) not in (1, windows):
        raise InputError(
            f"`given` has {windows:,} window(s) for {len(variables):,} subjects. Give each end one "
            "time, or a time for each subject."
        )
    return np.broadcast_to(variables, (windows, variables.shape[1]))


class Fit(FitRecord):
    """A conditional maximum likelihood fit. Any status but "ok" has a message and no numbers.

    With covariates, `params` is the distribution at terms of zero, or `at_means` if that is too
    extreme to write down. `coefficients` add to log time (to time, on the real line), to the log
    hazard or to the log odds of the event, as `effect` says; those named `parameter(term)` add to
    that parameter's unbounded value. With clusters or weights the errors are `robust`, from the
    sandwich. `coefficient_terms` say what each coefficient stands for. `knots` has each spline's,
    with its boundary knots first and last."""

    @classmethod
    def of(cls, record: FitRecord) -> "Fit":
        if isinstance(record, cls):
            return record
        fit = object.__new__(cls)
        vars(fit).update(vars(record))  # with what it has restored so far
        return fit

    def __repr__(self) -> str:
        return as_text(f"Fit: {shortened(self.label, 160)}", fit_blocks(self))

    def _repr_html_(self) -> str:
        return as_html(f"Fit: {shortened(self.label, 160)}", fit_blocks(self))

    @property
    def is_partial(self) -> bool:
        """Whether `loglik` and `aic` are a partial likelihood's, as a Cox model's are. They compare
        only with those of the same rows, strata and ties, and never with a full likelihood's."""
        return self.kind.likelihood == "partial"

    # The names that earlier releases had.
    laws = property(lambda self: self.fitted)
    cox_laws = FitRecord.fitted_cox
    laws_on = FitRecord.fitted_on
    point = FitRecord.unconstrained

    def shifts(self, sample: Observations) -> Floats:
        """Each row's effect, counted from that of the distribution at `theta`."""
        fitted = self.fitted_on(sample)
        effect = fitted.theta[-1] if fitted.sample.levels else 0.0
        return effect + np.zeros(len(sample.low))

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
        from gofcore.answers.pandas_views import summary_frame

        self.require_numbers()
        errors = self.standard_errors | self.coefficient_errors
        return summary_frame(self.params, self.coefficients, errors, self.intervals(level))

    @property
    def covariance(self) -> "DataFrame":
        """Of all that was estimated, each on its unbounded scale: the log of a positive parameter,
        the logit of a probability. It is the sandwich if the errors are `robust`."""
        from gofcore.answers.pandas_views import covariance_frame

        self.require_numbers()
        return covariance_frame(
            [*self.standard_errors, *self.coefficients], self.covariance_matrix()
        )

    def _on_clock(self, times: ArrayLike) -> Floats:
        return np.asarray(times, dtype=float) - self.fitted.sample.shift

    def cumulative_hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """−log of `survival`."""
        return evaluate(self, self.curves().cumulative_hazards, self._on_clock(times), covariates)

    def survival(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """P(X > t). `covariates` map names to values; with several rows, it is rows × times.
        A Cox model gives NaN beyond the follow-up. For one of several causes it is exp(−H) of that
        cause's hazard, which is no probability."""
        return np.exp(-self.cumulative_hazard(times, covariates))

    def hazard(self, times: ArrayLike, covariates: Any = None) -> Floats:
        """The rate of events among those at risk; for a discrete distribution, P(X = t | X ≥ t). At
        an end of the support it is the limit, which may be 0 or infinite."""
        if (hazards := self.curves().hazards) is None:
            raise InputError(NO_HAZARD)
        return evaluate(self, hazards, self._on_clock(times), covariates)

    def quantile(self, probabilities: ArrayLike, covariates: Any = None) -> Floats:
        """The time by which this proportion has had the event; infinite if it never has. A Cox
        model gives NaN for a probability that is not reached within the follow-up."""
        at = np.asarray(probabilities, dtype=float)
        if not ((at >= 0) & (at <= 1)).all():
            raise InputError("Probabilities must lie between 0 and 1.")
        return evaluate(self, self.curves().quantiles, at, covariates) + self.fitted.sample.shift

    def answers(
        self, questions: Sequence[Question], covariates: Any = None, level: float = 0.95
    ) -> list[Answer]:
        """For each row of the covariates, each question's answer. `answer_warnings` go with all."""
        variables = new_rows(self, covariates)[0]
        return answer_each(self, [questions] * len(variables), variables, level)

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
        given: (low, high), with None for an open end: given that the time lies there.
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
            shared, variables = questions_from(quantity, at, given), new_rows(self, covariates)[0]
            questions = [shared] * len(variables)
        else:
            questions = [questions_from(quantity, at, window) for window in windows]
            variables = _one_for_each(new_rows(self, covariates)[0], len(windows))
        answers = answer_each(self, questions, variables, level)
        notes = (note for answer in answers for note in answer.notes)
        if outside := next((note for note in notes if code_of_note(note) == OUTSIDE_WINDOWS), None):
            warnings.warn(str(outside), stacklevel=2)
        shown = columns_given(covariates, self.fitted.sample.levels)
        return answer_frame(shown, questions, answers, self.answer_warnings, windows is not None)
