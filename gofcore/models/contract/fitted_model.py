"""The whole contract between a model and the test. See docs/development.md, "The contract"."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Status
from gofcore.core.units import Units
from gofcore.models.contract.aspects import Aspect
from gofcore.models.contract.loadings import FeatureCovariance, LoadingsOf, Projected, Residuals

# What a score's curves are tied to: log f, log f − log S, logit F, or arcsin(2F − 1).
Quantity: TypeAlias = Literal["density", "hazard", "logit", "arcsine"]


class FittedModel(Protocol):
    """What every model provides, and all that the covariates' checks need."""

    @property
    def sample(self) -> Observations:
        """The rows as the model reads them."""

    @property
    def units(self) -> Units:
        """The sample's, with the sampling weights as multiples of their mean."""

    @property
    def case_weight(self) -> Floats:
        """That of `units`."""

    @property
    def n_free(self) -> int:
        """The number of finite parameters that were fitted."""

    @property
    def is_regular(self) -> bool:
        """Whether the large-sample theory holds at the fit."""

    @property
    def effect_delays(self) -> bool:
        """Whether a positive residual for the effect means a late event, not an early one."""

    @property
    def aspects(self) -> Sequence[Aspect]:
        """The checks of the covariates that apply."""

    @property
    def distributions(self) -> "RowDistributions | None":
        """The optional part. Without it there is no `law` check, and no refit."""

    def by_subject(self) -> "FittedModel":
        """The same fit on the rows to be tested: those from before any follow-up was split."""

    def shares(self, aspects: Sequence[Aspect]) -> Floats:
        """The significance level, divided among the checks that were made; any `law` is first."""

    def scores(self) -> Floats:
        """Rows × finite parameters, in any basis of moderate size."""

    def residuals(self, positions: RowEnds | None = None) -> Residuals:
        """Of the sample's rows. A caller that has their `positions` can save finding them again."""

    def off_nuisance(self, loadings: LoadingsOf, residuals: Residuals, basis: Floats) -> Projected:
        """Each row's features, less all that fitting takes out of them. `basis` is the scores',
        orthonormal under the case weight."""

    def null_covariance(self, loadings: LoadingsOf) -> FeatureCovariance | None:
        """Of the features of independent rows, if the model implies one. It is not asked for where
        there are `distributions`: their listed outcomes give it, jointly with that of `law`."""


class SemiparametricModel(FittedModel, Protocol):
    """What a provider adds if it has no `distributions`."""

    def cell_residuals(self, cells: int) -> tuple[Residuals, Floats, Floats]:
        """For up to so many intervals of time with equal numbers of events: residuals, which
        `off_nuisance` accepts, whose smooth alternatives are each row's observed less expected
        events in each; its observed events, as intervals × rows; and the edges, one more than the
        intervals. An interval runs from after one edge up to the next."""


class Refitted(NamedTuple):
    """The drawn samples that have a maximum, one after another, each under its own fit."""

    samples: int
    times: RowEnds
    positions: RowEnds
    residuals: Residuals | None


class RowDistributions(FittedModel, Protocol):
    """Each row's distribution on the probability axis, where a position is logit F(t). Methods that
    take `parents` evaluate any rows, each under the distribution of its row in the sample."""

    @property
    def support(self) -> tuple[float, float]:
        """The times between which all the distributions lie."""

    @property
    def all_alike(self) -> bool:
        """Whether all rows are known to have one distribution, so that a position is one time."""

    @property
    def shift_columns(self) -> Floats | None:
        """If the rows differ only by a shift, the columns that it is linear in. Each score is then
        one function of F(t) for all rows, or for a coefficient its column times one."""

    @property
    def extremeness(self) -> Floats:
        """The mean square of each row's standardised terms."""

    def take(self, rows: Ints | slice, gain: Floats | float = 1.0) -> "RowDistributions":
        """These rows under the same distributions, with their counts times `gain`. The scores keep
        their basis, and the checks stay those of the whole."""

    def positions(self, ends: RowEnds | None = None, parents: Ints | slice = ...) -> RowEnds:
        """Of these times, or else of the sample's."""

    def times(self, position: Floats, parents: Ints | None = None) -> Floats:
        """Quantiles at these positions: of each parent's distribution, or else of a typical one."""

    def typical_slopes(self, quantity: Quantity, position: Floats) -> Floats:
        """With `shift_columns`: the quantity's derivative along each of the distribution's own free
        parameters, and then along the shift if there is one, × positions."""

    def scores_of(self, ends: RowEnds, parents: Ints | slice) -> tuple[Floats, Floats]:
        """`scores`, and the residuals for the effect, of other rows."""

    def alternatives_at(self, positions: RowEnds) -> Floats:
        """The residuals for the smooth alternatives, of other rows."""

    def refitted(self, drawn: RowEnds, parents: Ints, *, with_residuals: bool) -> Refitted | None:
        """Fit each of the drawn samples × subjects anew. None if none has a maximum."""


class Fitted(Protocol):
    """A finished attempt to fit. Only the status "ok" has distributions."""

    @property
    def status(self) -> Status: ...

    @property
    def message(self) -> str: ...

    @property
    def fitted(self) -> FittedModel: ...

    def fitted_on(self, sample: Observations) -> FittedModel: ...
