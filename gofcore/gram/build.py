"""From a sample and its fit to the statistics and all that their null distribution needs.

Formula: docs/method.md, "Statistic".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofcore.core.limits import LARGE_ROWS
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Status, array, transient
from gofcore.core.units import Units
from gofcore.gram import testability
from gofcore.gram.binned import BinnedGram, binned_test
from gofcore.gram.check_statistics import CheckStatistics, RowFeatures
from gofcore.gram.curves import SCORES, choose_score
from gofcore.gram.factored import FactoredGram, factor
from gofcore.gram.kernels import Kernel, find_kernel
from gofcore.gram.null_model import NullModel, PlacedRows, lay_grid, null_model_and_checks
from gofcore.models.contract.fitted_model import Fitted, FittedModel, RowDistributions
from gofcore.models.contract.loadings import orthonormal


@dataclass(frozen=True, eq=False)
class Gram:
    """`shares`, `factored`, `model` and `observed` belong to the check `law`, if there is one.
    A large sample has `binned` in place of `factored`.
    `has_model` says whether the model implies a null covariance, built or not."""

    kernel: str
    score: str
    design: str
    status: Status
    message: str = ""
    warnings: tuple[str, ...] = ()
    has_model: bool = False
    bandwidth: float | None = None
    shares: tuple[float, ...] = ()
    factored: FactoredGram | None = None
    binned: BinnedGram | None = None
    model: NullModel | None = None
    observed: Floats | None = array(
        "statistic of each part; the indicator part in units of exp(log_unit)", "part", default=None
    )
    checks: CheckStatistics | None = None
    censored: bool = False
    fitted: FittedModel | None = transient()

    @property
    def has_distribution(self) -> bool:
        return bool(self.shares)

    @property
    def forms(self) -> FactoredGram | BinnedGram | None:
        """Whichever of the two holds the kernel on the bins."""
        return self.factored or self.binned

    @property
    def provider(self) -> FittedModel:
        assert self.fitted is not None, "a stored Gram needs its fit's laws for this"
        return self.fitted

    @property
    def units(self) -> Units:
        return self.factored.units if self.factored else self.provider.units

    @cached_property
    def basis(self) -> Floats:
        if self.factored:
            return self.factored.basis
        return orthonormal(self.provider.scores(), self.provider.case_weight)

    @cached_property
    def row_features(self) -> RowFeatures:
        return RowFeatures.of(self.provider)

    @np.errstate(all="ignore")
    def by_rows(self) -> "Gram":
        """With the `factored` form that drawing needs, however large the sample."""
        if self.binned is None or (fitted := self.provider.distributions) is None:
            return self
        draft = replace(self, binned=None, model=None, observed=None, checks=None)
        kernel = find_kernel(self.kernel, self.bandwidth)
        return _with_distributions(draft, fitted, kernel, lambda _: True)

    def refused(self, status: Status, message: str) -> "Gram":
        return replace(self, status=status, message=message, warnings=(), fitted=None)


@np.errstate(all="ignore")
def build_gram(
    sample: Observations,
    fit: Fitted,
    kernel: str = "cvm",
    score: str = "auto",
    bandwidth: float | None = None,
    *,
    needs_model: Callable[[Gram], bool] = lambda draft: True,
    by_rows: bool = False,
) -> Gram:
    """`needs_model` sees the Gram before it has any numbers, and can spare it the model's null
    covariance. The statistics are the same either way. `by_rows` spares a large sample the bins,
    if it is to be drawn from."""
    definition = find_kernel(kernel, bandwidth)
    fitted = fit.fitted_on(sample).by_subject() if fit.status == "ok" else None
    rows = fitted.sample if fitted else sample
    score = choose_score(rows, score)
    draft = Gram(
        kernel,
        score,
        sample.design,
        fit.status,
        fit.message,
        has_model=not rows.units.is_dependent and SCORES[score].has_model_covariance(rows),
        bandwidth=definition.smooth[0].bandwidth if definition.takes_bandwidth else None,
        shares=(rows.is_inspected_once and definition.status_shares) or definition.shares,
    )
    if fitted is None:
        return draft
    if shortage := testability.too_few_units(fitted):
        return draft.refused("not_testable", shortage)
    draft = replace(draft, warnings=tuple(testability.roughness(fitted)), fitted=fitted)
    if fitted.distributions is None:
        return _with_checks_alone(replace(draft, shares=()), fitted)
    # A cluster's rows lie all over the sample, and an irregular distribution needs refits.
    may_bin = not by_rows and len(fitted.case_weight) > LARGE_ROWS and rows.cluster is None
    if may_bin and fitted.is_regular:
        found = binned_test(fitted.distributions, score, definition, draft.has_model)
        if found is not None:
            return replace(draft, **found._asdict())
    return _with_distributions(draft, fitted.distributions, definition, needs_model)


def _with_checks_alone(draft: Gram, fitted: FittedModel) -> Gram:
    if not fitted.aspects:
        return draft.refused("not_testable", testability.NO_CHECKS)
    features = RowFeatures.of(fitted)
    if not (np.isfinite(fitted.scores()).all() and np.isfinite(features.sums).all()):
        return draft.refused("failed", testability.OVERFLOW)
    covariance = None if fitted.units.is_dependent else fitted.null_covariance(features.loadings)
    checks = features.under_model(covariance) if covariance else features.under_rows(draft.basis)
    if checks is None:
        return draft.refused("not_testable", testability.NO_CHECKS)
    return replace(draft, has_model=covariance is not None, checks=checks)


def _with_distributions(
    draft: Gram, fitted: RowDistributions, kernel: Kernel, needs_model: Callable[[Gram], bool]
) -> Gram:
    rows, scores = PlacedRows.of(fitted, draft.score), fitted.scores()
    if testability.overflows(rows.curves, scores):
        return draft.refused("failed", testability.OVERFLOW)
    basis = orthonormal(scores, fitted.case_weight)
    if testability.is_saturated(rows.curves, fitted.case_weight, basis, rows.score):
        return draft.refused("not_testable", testability.SATURATED)
    draft = replace(draft, censored=rows.censored)
    with_model = draft.has_model and needs_model(draft)

    # A smooth kernel lives on the bins, so they must not depend on whether the model is needed.
    grid = lay_grid(rows, kernel, for_model=draft.has_model if kernel.smooth else with_model)
    factored = factor(rows, kernel, grid, basis)
    observed = factored.quadratic_forms(fitted.case_weight[:, None])[:, 0]
    if not np.isfinite(observed).all():
        return draft.refused("failed", testability.OVERFLOW)

    features = RowFeatures.of(fitted, rows.positions) if fitted.aspects else None
    if with_model:
        model, checks = null_model_and_checks(rows, grid, factored.cell_weights, features)
    else:
        model, checks = None, features.under_rows(basis) if features else None
    return replace(draft, factored=factored, observed=observed, model=model, checks=checks)
