"""A fit as users see it: its record, with tables, predictions and a printed form."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gofcore.answers.incidence import causes_that_occur
from gofcore.answers.predicting import answer_causes, answer_each, evaluate
from gofcore.answers.question import SCALES, Answer, Question, questions_from, windows_by_subject
from gofcore.answers.step_answers import NO_HAZARD
from gofcore.answers.subjects import subjects_from
from gofcore.core.confidence import Estimate
from gofcore.core.errors import InputError
from gofcore.core.formatting import shortened
from gofcore.core.notes import OUTSIDE_WINDOWS, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.diagnostics.residuals import residual_frame
from gofcore.fitting.record import FitRecord
from gofcore.report.blocks import as_html, as_text
from gofcore.report.text.estimates import fit_blocks, without_constant_ratio

if TYPE_CHECKING:
    from pandas import DataFrame


def _one_for_each(rows: Floats, windows: int) -> Floats:
    if len(rows) not in (1, windows):
        raise InputError(
            f"`given` has {windows:,} window(s) for {len(rows):,} subjects. Give each end one "
            "time, or a time for each subject."
        )
    return np.broadcast_to(rows, (windows, *rows.shape[1:]))


def answer_tables(
    fits: Sequence[FitRecord], quantity: str, at: Any, given: Any, level: float, **whom: Any
) -> list["DataFrame"]:
    """That of `predict` for each fit: a single one, or those of all causes in one group."""
    from gofcore.answers.pandas_views import answer_frame

    windows = windows_by_subject(given)
    questions = [
        questions_from(quantity, at, each) for each in ([given] if windows is None else windows)
    ]
    are_causes = len(fits) > 1
    subjects = subjects_from(causes_that_occur(fits) if are_causes else fits, **whom)
    if windows is None:
        questions *= len(subjects.rows)
    else:
        subjects = replace(subjects, rows=_one_for_each(subjects.rows, len(windows)))
    if are_causes:
        by_fit = answer_causes(fits, questions, subjects, level)
    else:
        by_fit = [answer_each(fits[0], questions, subjects, level)]
    notes = (note for answers in by_fit for answer in answers for note in answer.notes)
    if outside := next((note for note in notes if code_of_note(note) == OUTSIDE_WINDOWS), None):
        warnings.warn(str(outside), stacklevel=3)
    of_fits = list(dict.fromkeys(warning for fit in fits for warning in fit.answer_warnings))
    return [
        answer_frame(subjects.shown, questions, answers, of_fits, windows is not None)
        for answers in by_fit
    ]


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

    def term_tests(self) -> "DataFrame":
        """For each term with several coefficients, Wald's test that all are 0: `statistic`, `df`
        and `p_value`. It is `robust` if the errors are, and NaN with too few clusters."""
        from gofcore.answers.pandas_views import joint_test_frame

        self.require_numbers()
        if self.old_dialect and self.coefficients:
            raise InputError(
                "The release that stored this fit did not record its terms. Fit it again, with "
                "gofcore.fit(fit.sample, fit.model)."
            )
        return joint_test_frame(self.joint_tests)

    @property
    def covariance(self) -> "DataFrame":
        """Of all that was estimated, each on its unbounded scale: the log of a positive parameter,
        the logit of a probability. It is the sandwich if the errors are `robust`."""
        from gofcore.answers.pandas_views import covariance_frame

        self.require_numbers()
        return covariance_frame(
            [*self.standard_errors, *self.coefficients], self.covariance_matrix()
        )

    def residuals(self) -> "DataFrame":
        """For each row of the sample, in the order given: `cox_snell`, `martingale` and `deviance`,
        which are one subject's, and the whole row's `dfbeta(NAME)` for each coefficient.

        The index is a text file's `line` or a worksheet's `row`, and else the `position` from 0,
        for `iloc`. An event within an interval has the mean of `cox_snell` over that interval.
        """
        return residual_frame(self)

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
        subjects = subjects_from([self], covariates)
        return answer_each(self, [questions] * len(subjects.rows), subjects, level)

    def predict(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        covariates: Any = None,
        *,
        given: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        level: float = 0.95,
        versus: Any = None,
        scale: str = SCALES[0],
        average: bool = False,
    ) -> "DataFrame":
        """A quantity with its interval, for each `at` and row of `covariates`.

        quantity: "survival", "hazard" or "cumulative_hazard" at a time, the "quantile" at a
            probability, or the "mean", which `at` restricts to that time. For the "incidence" of
            a cause, ask the `GroupResults` of all causes.
        covariates: a mapping of names to values or to columns, or a data frame.
        given: (low, high), with None for an open end: given that the time lies there.
            An end may be a column with a time for each subject, such as the age reached so far;
            the table then has `given_low` and `given_high` too.
        level: of the interval. With clusters or weights, the sandwich sets its width.
        versus: covariates that replace those of `covariates` in a second subject. The answer is
            then a contrast, and the table has a column `versus_NAME` for each.
        scale: of a contrast: "difference" or "ratio", the first subject over the second.
        average: read the mean of the sample's own survival curves, with the named covariates set
            and the others as observed.

        The table has the covariates, `at`, `estimate`, `low`, `high`, `extrapolated` and a `note`
        that explains the last, and any open end, and ends with `answer_warnings`. A Cox model
        answers within the follow-up only. Its intervals, and those of contrasts and averages, are
        by the delta method; all others are the profile likelihood's.

        >>> from gofcore import Sample, fit
        >>> found = fit(Sample(time=[1.0, 2.0, 5.0], event=[1, 1, 0]), "exponential")
        >>> found.predict("mean")[["estimate", "low", "high"]].round(2)
           estimate  low   high
        0       4.0  1.3  24.06
        """
        whom = {"covariates": covariates, "versus": versus, "scale": scale, "average": average}
        return answer_tables([self], quantity, at, given, level, **whom)[0]
