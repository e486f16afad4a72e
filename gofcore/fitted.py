"""A fit as users see it: its record, with tables, predictions and a printed form."""

from typing import TYPE_CHECKING

import numpy as np

from gofcore.answers.predicting import PredictingFit
from gofcore.core.confidence import Estimate
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.record import FitRecord
from gofcore.report.blocks import as_html, as_text
from gofcore.report.text.estimates import fit_blocks, without_constant_ratio

if TYPE_CHECKING:
    from pandas import DataFrame


class Fit(PredictingFit):
    """A conditional maximum likelihood fit. Any status but "ok" has a message and no numbers.

    With covariates, `params` is the law at terms of zero, or `at_means` if that is too extreme
    to write down. `coefficients` add to log time (to
    time, on the real line), to the log hazard or to the log odds of the event, as `effect` says;
    those named `parameter(term)` add to that parameter's unbounded value. With clusters or
    weights the errors are `robust`, from the sandwich. `coefficient_terms` say what each
    coefficient stands for. `knots` has each spline's, with its boundary knots first and last.
    """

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
        """Each row's effect, counted from that of the law at `theta`."""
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
        the logit of a share. It is the sandwich if the errors are `robust`."""
        from gofcore.answers.pandas_views import covariance_frame

        self.require_numbers()
        return covariance_frame(
            [*self.standard_errors, *self.coefficients], self.covariance_matrix()
        )
