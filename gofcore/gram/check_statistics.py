"""The statistics of the covariates' checks. Formula: docs/method.md, "Checks"."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.limits import LARGE_ROWS
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, array
from gofcore.gram.features import CheckDesign, mid_ranks, tallied_ranks
from gofcore.models.contract.aspects import LAW, Aspect, check_names
from gofcore.models.contract.fitted_model import FittedModel
from gofcore.models.contract.loadings import FeatureCovariance, Loadings, Projected, Residuals

ABSORBED = 1e-9  # share of a variance that projection leaves by rounding alone


@dataclass(frozen=True, eq=False)
class CheckStatistics:
    """A check's statistic is the squared length of its features' sums. `shares` divide the
    significance level among the checks, and `law_share` is the rest. `kinds` are keys of CHECKS."""

    names: tuple[str, ...]
    owner: Ints = array("index of the feature's check in names; -1 if it is left out", "feature")
    observed: Floats = array("statistic of the check", "check")
    covariance: Floats | None = array(
        "null covariance of the bin averages and then the features",
        "bin_or_feature",
        "other_bin_or_feature",
    )
    shares: tuple[float, ...] = ()
    law_share: float = 0.0
    kinds: tuple[str, ...] = ()

    def statistics(self, sums: Floats) -> Floats:
        """Checks × draws, from features × draws."""
        return (self.owner == np.arange(len(self.names))[:, None]) @ sums**2


@dataclass(frozen=True, eq=False)
class RowFeatures:
    """The features of the sample's own rows. If these stand for a larger sample, `whole_sums` are
    its `sums`."""

    fitted: FittedModel
    design: CheckDesign
    residuals: Residuals
    whole_sums: Floats | None = None

    @classmethod
    def of(cls, fitted: FittedModel, positions: RowEnds | None = None) -> "RowFeatures":
        # A large sample with no distributions is never binned, so its ranks must be quick here.
        is_quick = fitted.distributions is None and len(fitted.case_weight) > LARGE_ROWS
        design = CheckDesign.of(fitted, tallied_ranks if is_quick else mid_ranks)
        return cls(fitted, design, fitted.residuals(positions))

    def loadings(self, rows: Ints | slice) -> Loadings:
        return self.design.loadings(rows)

    @cached_property
    def owner(self) -> Ints:
        """Each feature's place among the design's aspects."""
        on_effect, on_alternatives = self.loadings(slice(1))
        alternatives = len(self.residuals.alternatives)
        sizes = [*map(len, on_effect), *(len(block) * alternatives for block in on_alternatives)]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def sums(self) -> Floats:
        """The scores sum to zero at the fit, so projection leaves these as they are."""
        if self.whole_sums is not None:
            return self.whole_sums
        case_weight, own = self.fitted.case_weight, self.residuals
        sample = Residuals(
            (own.effect * case_weight)[:, None],
            (own.alternatives * case_weight)[..., None],
            own.alternative_units,
        )
        parts = [self.loadings(rows).sums(sample.take(rows)) for rows in chunks(len(case_weight))]
        return np.sum(parts, axis=(0, 2))

    def projected(self, basis: Floats) -> Projected:
        return self.fitted.off_nuisance(self.loadings, self.residuals, basis)

    def under_rows(self, basis: Floats) -> CheckStatistics | None:
        """The checks that vary off the nuisance, as the rows themselves show."""
        _, before, after = self.projected(basis)
        return self._unabsorbed(before, after, None)

    def under_model(self, covariance: FeatureCovariance) -> CheckStatistics | None:
        """The same under the model. The features are the last entries of its matrix."""
        after = np.diag(covariance.matrix)[-len(self.owner) :]
        return self._unabsorbed(covariance.before, after, covariance.matrix)

    def _unabsorbed(
        self, before: Floats, after: Floats, covariance: Floats | None
    ) -> CheckStatistics | None:
        kept = np.bincount(self.owner, after) > ABSORBED * np.bincount(self.owner, before)
        if not (aspects := list(compress(self.design.aspects, kept))):
            return None
        law = [] if self.fitted.distributions is None else [Aspect(LAW)]
        shares = self.fitted.shares([*law, *aspects]).tolist()
        return CheckStatistics(
            names=check_names(aspects, self.fitted.sample),
            owner=np.where(kept, np.cumsum(kept) - 1, -1)[self.owner],
            observed=np.bincount(self.owner, self.sums**2)[kept].astype(float),
            covariance=covariance,
            shares=tuple(shares[len(law) :]),
            law_share=shares[0] if law else 0.0,
            kinds=tuple(aspect.kind for aspect in aspects),
        )
