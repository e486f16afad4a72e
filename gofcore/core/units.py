"""The independent units of a sample: its clusters, or else its subjects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.core.records import Floats, Ints

# Of 1 − h, for the power beyond ½. Else one row that the fit absorbs, such as an outlier or a
# level's only row, would swamp every draw.
_LEAST_LEFT = 0.5


@dataclass(frozen=True, eq=False)
class Units:
    """How rows add up to what varies independently. Get one from `Observations.units`.

    `case_weight` is each row's count times its sampling weight. `subjects` is the count alone, or
    None without weights. `cluster` numbers the clusters from 0 with no gaps, or is None.
    """

    case_weight: Floats
    subjects: Floats | None = None
    cluster: Ints | None = None

    @property
    def is_dependent(self) -> bool:
        """Whether the rows vary in a way that no model of one subject's time describes."""
        return self.cluster is not None or self.subjects is not None

    @property
    def word(self) -> str:
        return "subject" if self.cluster is None else "cluster"

    @cached_property
    def counts(self) -> Floats:
        """How many units each row of `summed` stands for: 1 cluster, or a row's subjects."""
        if self.cluster is not None:
            return np.ones(self.cluster.max(initial=-1) + 1)
        return self.case_weight if self.subjects is None else self.subjects

    @property
    def n(self) -> int:
        return round(self.counts.sum())

    @property
    def scale(self) -> Floats:
        """What a row's multiplier is scaled by, to stand for all that the row weighs."""
        return self.case_weight if self.cluster is not None else self.case_weight / self.counts

    def take(self, rows: Ints) -> "Units":
        cluster = self.cluster
        return Units(
            self.case_weight[rows],
            None if self.subjects is None else self.subjects[rows],
            None if cluster is None else np.unique(cluster[rows], return_inverse=True)[1],
        )

    def summed(self, values: Floats, gain: Floats | float = 1.0) -> Floats:
        """From one subject's values in each row (rows, or rows × columns) to independent terms:
        their products with themselves, `summed.T @ summed`, estimate the covariance of the
        totals `case_weight @ values`. `gain` scales each row first."""
        scale = self.scale * gain
        if self.cluster is None:
            return (values.T * (scale * np.sqrt(self.counts))).T
        from scipy.sparse import csr_array  # slow to import

        return csr_array((scale, (self.cluster, np.arange(len(scale))))) @ values

    def leverage(self, basis: Floats) -> Floats:
        """By row, that of its subjects or of its cluster, in a `basis` that is orthonormal under
        the case weights. A cluster's is that of its mean row, times its total case weight."""
        if self.cluster is None:
            return np.einsum("ij,ij->i", basis, basis) * self.scale
        size = np.bincount(self.cluster, self.case_weight)
        squares = (np.bincount(self.cluster, self.case_weight * column) ** 2 for column in basis.T)
        return (sum(squares, 0.0 * size) / size)[self.cluster]


def leverage_gain(units: Units, basis: Floats, *, of_checks: bool = False) -> Floats:
    """1 / (1 − h)^power, for each row.

    The power ½ restores a residual's variance. Clusters and weights need more to hold the level,
    and so do the checks, which are read far out in their tails. Simulation set these powers.
    """
    for_checks, for_distribution = (1.5, 1.25) if units.is_dependent else (1.0, 0.5)
    power = for_checks if of_checks else for_distribution
    left = 1 - units.leverage(basis)
    restoring = np.maximum(left, 1e-8) ** -0.5
    return restoring * np.maximum(left, _LEAST_LEFT) ** (0.5 - power)
