"""Each check's loadings, as functions of the covariates. Formula: docs/method.md, "Checks"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gofcore.arithmetic import cosine_waves
from gofcore.contract.aspects import FORM, TIME, Aspect
from gofcore.contract.loadings import WAVES, Loadings
from gofcore.contract.row_laws import RowLaws
from gofcore.limits import LARGE_ROWS
from gofcore.records import Floats, Ints

_MOST_CONTRASTS = 4  # levels of a factor; each pair of factors has the square as many features


def _order(values: Floats) -> Ints:
    """Many values sort in half the time by the two halves of a 32-bit key, each a radix sort.
    The last sort then finds next to nothing to move."""
    if len(values) <= LARGE_ROWS or not 1e-200 < (reach := np.ptp(values)) < np.inf:
        return np.argsort(values)
    halves = ((values - values.min()) * ((2**32 - 1) / reach)).astype("<u4").view("<u2")
    order = np.argsort(halves[::2], kind="stable")
    order = order[np.argsort(halves[1::2][order], kind="stable")]
    return order[np.argsort(values[order], kind="stable")]


def mid_ranks(values: Floats, mass: Floats) -> Floats:
    """The share of the mass below each value, with half of that at it."""
    order = _order(values)
    first = np.flatnonzero(np.diff(values[order], prepend=-np.inf))
    below = np.append(0.0, mass[order].cumsum())[np.append(first, len(values))]
    middles, ranks = (below[1:] + below[:-1]) / (2 * below[-1]), np.empty(len(values))
    tied = len(first) < len(values)
    ranks[order] = middles.repeat(np.diff(first, append=len(values))) if tied else middles
    return ranks


@dataclass(frozen=True)
class _Number:
    rank: Floats

    def form(self, rows: Ints | slice) -> Floats:
        return (
            cosine_waves(np.cos(np.pi * self.rank[rows]), WAVES) / np.arange(1, WAVES + 1)[:, None]
        )

    def contrasts(self, rows: Ints | slice) -> Floats:
        return self.rank[None, rows] - 0.5

    def take(self, rows: Ints | slice) -> "_Number":
        return _Number(self.rank[rows])

    def rarity(self, share: Floats) -> Floats:
        square = (self.rank - 0.5) ** 2
        return square / float(share @ square)


@dataclass(frozen=True)
class _Factor:
    level: Ints
    shares: Floats

    def form(self, rows: Ints | slice) -> Floats:
        shares = self.shares[:, None]
        return ((self.level[rows] == np.arange(len(shares))[:, None]) - shares) / np.sqrt(shares)

    def contrasts(self, rows: Ints | slice) -> Floats:
        """Indicators of the commonest levels. Of two levels, either says all."""
        common = np.argsort(-self.shares, kind="stable")
        common = common[: 1 if len(common) == 2 else _MOST_CONTRASTS, None]
        return (self.level[rows] == common) - self.shares[common]

    def take(self, rows: Ints | slice) -> "_Factor":
        return _Factor(self.level[rows], self.shares)

    def rarity(self, share: Floats) -> Floats:
        return 1 / (len(self.shares) * self.shares[self.level])


def _coded(values: Floats, is_factor: bool, mass: Floats) -> _Number | _Factor:
    if not is_factor:
        return _Number(mid_ranks(values, mass))
    level = np.unique(values, return_inverse=True)[1]
    return _Factor(level, np.bincount(level, mass / mass.sum()).astype(float))


@dataclass(frozen=True, eq=False)
class CheckDesign:
    """Each of `aspects` has one block of loadings, in this order: those in time come last."""

    aspects: Sequence[Aspect]
    covariates: Mapping[str, _Number | _Factor]

    @classmethod
    def of(cls, laws: RowLaws) -> "CheckDesign":
        sample, used = laws.sample, {name for aspect in laws.aspects for name in aspect.covariates}
        covariates = {
            name: _coded(column.copy(), bool(labels), laws.mass)  # a copy is quicker to sort
            for (name, labels), column in zip(
                sample.levels.items(), sample.variables.T, strict=True
            )
            if name in used
        }
        return cls(sorted(laws.aspects, key=lambda aspect: aspect.kind == TIME), covariates)

    def take(self, rows: Ints | slice) -> "CheckDesign":
        """These rows, with the ranks and shares that they have in the whole."""
        return CheckDesign(self.aspects, {k: v.take(rows) for k, v in self.covariates.items()})

    def loadings(self, rows: Ints | slice) -> Loadings:
        contrasts = {name: each.contrasts(rows) for name, each in self.covariates.items()}
        on_effect, on_tilts = [], []
        for kind, names, _ in self.aspects:
            if kind == FORM:
                on_effect.append(self.covariates[names[0]].form(rows))
            elif kind == TIME:
                on_tilts.append(contrasts[names[0]])
            else:
                products = contrasts[names[0]][:, None] * contrasts[names[1]]
                on_effect.append(products.reshape(-1, products.shape[-1]))
        return Loadings(on_effect, on_tilts)

    def rarity(self, mass: Floats) -> Floats:
        """How much each row weighs in the features, against a typical row's 1."""
        share = mass / mass.sum()
        rarities = (each.rarity(share) for each in self.covariates.values())
        return sum(rarities, np.zeros(len(mass))) / len(self.covariates)
