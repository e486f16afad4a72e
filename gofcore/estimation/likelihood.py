"""The sample's log-likelihood and its derivatives, for any family and design."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gofcore.estimation.stencil import STEP, stencil
from gofcore.estimation.terms import Term, interval_terms
from gofcore.families.base import Extent, Family
from gofcore.observations import Observations
from gofcore.records import Floats

_CHUNK_ROWS = 4096  # keeps a stencil's worth of temporaries in the cache


@dataclass(frozen=True)
class Derivatives:
    """The log-likelihood at `point`, differentiated along the columns of `directions`."""

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    directions: Floats
    rounding: float

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.hessian).all())

    @property
    def curvature_rounding(self) -> float:
        return 10 * self.rounding / STEP**2


def data_extent(sample: Observations, family: Family) -> Extent:
    """Centre, spread and top of the finite observed ends, on the family's axis."""
    y = family.to_axis(np.concatenate([sample.low, sample.high]))
    finite = np.isfinite(y)
    if not finite.any():
        return Extent(0.0, 1.0, 0.0)
    y, weights = y[finite], np.tile(sample.count, 2)[finite]
    centre = float(weights @ y / weights.sum())
    reach = float(np.ptp(y))
    if reach == 0:
        return Extent(centre, 1.0 if family.log_axis else abs(centre) or 1.0, centre)
    spread = reach * float(np.sqrt(weights @ ((y - centre) / reach) ** 2 / weights.sum()))
    return Extent(centre, spread, float(y.max()))


class Likelihood:
    """A function of a point: the family's working values, then the regression coefficients.

    Row i follows the family's law moved along its axis by `covariates[i] @ coefficients`.
    """

    def __init__(self, sample: Observations, family: Family, fixed: Mapping[str, float]) -> None:
        self.sample, self.family = sample, family
        self.extent = data_extent(sample, family)
        self.size = len(family.parameters)
        self.held = {
            index: parameter.working(fixed[parameter.name])
            for index, parameter in enumerate(family.parameters)
            if parameter.name in fixed
        }
        self.free = [index for index in range(self.size) if index not in self.held]
        self.regressors = sample.covariates.shape[1]
        mean = sample.count @ sample.covariates / sample.n
        self.covariate_centre = mean if self.regressors and self._may_centre() else 0 * mean
        centred = sample.covariates - self.covariate_centre
        self.covariates = centred
        # Coefficients are searched along uncorrelated combinations of unit variance.
        self._whitening = np.eye(0)
        if self.regressors:
            weighted = centred * np.sqrt(sample.count / sample.n)[:, None]
            self._whitening = np.linalg.inv(np.linalg.qr(weighted, mode="r"))
        self.whitened = centred @ self._whitening
        self._chunks = [
            (rows, list(self._terms(rows)))
            for start in range(0, len(sample.low), _CHUNK_ROWS)
            for rows in [slice(start, start + _CHUNK_ROWS)]
        ]

    def _may_centre(self) -> bool:
        """Centring changes the model unless the free parameters can absorb the shift."""
        assert self.family.shifted is not None
        probe = [self.held.get(index, 1.0) for index in range(self.size)]
        moved = self.family.shifted(probe, 1.0)
        return all(moved[index] == value for index, value in self.held.items())

    def _terms(self, rows: slice) -> Iterator[Term]:
        sample, family, spread = self.sample, self.family, self.extent.spread
        yield from interval_terms(family, sample.low[rows], sample.high[rows], 1.0, spread)
        low, high = sample.window_low[rows], sample.window_high[rows]
        if (low > family.support[0]).any() or (high < family.support[1]).any():
            yield from interval_terms(family, low, high, -1.0, spread)

    def family_directions(self, theta: Floats) -> Floats:
        """The family's directions, less those of held parameters."""
        directions = np.array(self.family.directions(theta, self.extent))[:, self.free]
        directions[list(self.held)] = 0.0
        return directions

    def _rows(
        self, thetas: Floats, coefficients: Floats, extra_shift: Floats | float = 0.0
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Per chunk: log-likelihoods (laws × rows), and the size of the terms summed in them."""
        theta = thetas.T[:, :, None]
        for rows, terms in self._chunks:
            total = np.zeros((len(thetas), len(self.sample.count[rows])))
            size = np.ones(total.shape[1])
            shifts = (
                coefficients @ self.covariates[rows].T + extra_shift if self.regressors else None
            )
            for term in terms:
                if shifts is None:
                    values = term.formula([end[None] for end in term.ends], theta)
                else:
                    shift = shifts[:, term.rows]
                    values = term.formula([end - shift for end in term.ends], theta)
                    if term.is_density and self.family.log_axis:
                        values = values - shift
                total[:, term.rows] += term.sign * (values + term.constant)
                size[term.rows] += np.abs(values[0])
            yield rows, total, size

    def values(self, points: Floats) -> Floats:
        """The log-likelihood at each row of `points`; −inf where it cannot be evaluated."""
        chunks = self._rows(points[:, : self.size], points[:, self.size :])
        total = sum(values @ self.sample.count[rows] for rows, values, _ in chunks)
        return np.where(np.isfinite(total), total, -np.inf)

    def _around(self, point: Floats, offsets: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Rows at stencil offsets. Every coefficient acts through one shift, the last offset."""
        theta, free = point[: self.size], len(self.free)
        thetas = theta + offsets[:, :free] @ self.family_directions(theta).T
        shift = offsets[:, free:] * self.family.width(theta) if self.regressors else 0.0
        return self._rows(thetas, point[None, self.size :], shift)

    def scores(self, point: Floats) -> Floats:
        """Each row's derivatives along the directions: rows × free parameters."""
        free = len(self.free)
        if free + self.regressors == 0:
            return np.empty((len(self.sample.low), 0))
        rule = stencil(free + bool(self.regressors), curvature=False)
        chunks = self._around(point, rule.points)
        slopes = np.hstack([rule.gradient @ (values[1:] - values[0]) for _, values, _ in chunks]).T
        if not self.regressors:
            return slopes
        return np.hstack([slopes[:, :free], slopes[:, free:] * self.whitened])

    def derivatives(self, point: Floats) -> Derivatives:
        free, total = len(self.free), len(self.free) + self.regressors
        rule = stencil(free + bool(self.regressors), curvature=True)
        value = squared_size = 0.0
        gradient, hessian = np.zeros(total), np.zeros((total, total))
        for rows, values, size in self._around(point, rule.points):
            count = self.sample.count[rows]
            changes = values[1:] - values[0]
            summed = changes @ count
            value += values[0] @ count
            squared_size += np.square(size * count).sum()
            gradient[:free] += rule.gradient[:free] @ summed
            hessian[:free, :free] += rule.hessian[:free, :free] @ summed
            if self.regressors:
                x = self.whitened[rows]
                second = rule.hessian[free] @ changes * count
                gradient[free:] += (rule.gradient[free] @ changes * count) @ x
                hessian[:free, free:] += second[:free] @ x
                hessian[free:, free:] += (x.T * second[free]) @ x
        hessian[free:, :free] = hessian[:free, free:].T
        theta = point[: self.size]
        directions = np.zeros((len(point), total))
        directions[: self.size, :free] = self.family_directions(theta)
        if self.regressors:
            directions[self.size :, free:] = self._whitening * self.family.width(theta)
        rounding = 2.2e-16 * (np.sqrt(squared_size) + abs(value))
        return Derivatives(point, float(value), gradient, hessian, directions, float(rounding))
