"""The checks of the covariates, as functions of the rows. Formula: docs/method.md, "Checks"."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.terms import Ends
from gofcore.models.predicted import RISK
from gofcore.records import Floats, Ints
from gofcore.statistic.axis import log_mass

RISK_CHECK = "risk"
WAVES = 6
MOST_INTERACTING = 10
_MOST_CONTRASTS = 4


def _waves(cosine: Floats) -> Floats:
    """cos(kx) for k = 1, 2, …, from cos x, on a new first axis."""
    waves = np.empty((WAVES + 1, *cosine.shape))
    waves[0], waves[1], twice = 1.0, cosine, 2 * cosine
    for k in range(2, WAVES + 1):
        np.multiply(twice, waves[k - 1], out=waves[k])
        waves[k] -= waves[k - 2]
    return waves[1:]


def _mean_tilts(start: Floats, end: Floats) -> Floats:
    """Over each stretch of the probability axis, the mean of the spread's score and of the
    cosines."""
    means = np.zeros((1 + WAVES, len(start)))
    rows = np.flatnonzero((start > -np.inf) | (end < np.inf) | (start == end))
    start, end = start[rows], end[rows]
    middle = (expit(start) + expit(end)) / 2
    values = np.vstack([1 + start * (1 - 2 * middle), _waves(np.cos(np.pi * middle))])
    if len(wide := np.flatnonzero(end - start > 1e-6)):
        mass = log_mass(start[wide], end[wide])
        low, high = (
            np.where(np.isfinite(at), at * np.exp(log_expit(at) + log_expit(-at) - mass), 0.0)
            for at in (start[wide], end[wide])
        )
        values[0, wide] = high - low
        angle = np.pi / 2 * np.maximum(np.exp(mass), 1e-20)
        sine, before, twice = np.sin(angle), 0.0, 2 * np.cos(angle)
        for k in range(1, WAVES + 1):
            values[k, wide] *= sine / (k * angle)
            sine, before = twice * sine - before, sine
    means[:, rows] = values
    return np.nan_to_num(means, nan=0.0, posinf=0.0, neginf=0.0)


def tilt_scores(at: Ends) -> Floats:
    """Each row's likelihood scores for a change of its law's spread, and for tilts by cosines."""
    return _mean_tilts(at.low, at.high) - _mean_tilts(at.window_low, at.window_high)


def mid_ranks(values: Floats, mass: Floats) -> Floats:
    order = np.argsort(values)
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
        return _waves(np.cos(np.pi * self.rank[rows])) / np.arange(1, WAVES + 1)[:, None]

    def contrasts(self, rows: Ints | slice) -> Floats:
        return self.rank[None, rows] - 0.5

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

    def rarity(self, share: Floats) -> Floats:
        return 1 / (len(self.shares) * self.shares[self.level])


@dataclass(frozen=True, eq=False)
class Features:
    """Each feature is a function of a row's covariates times one of the row's scores: that for
    the effect, or one of its `tilt_scores`. `owner` gives each feature's check in `names`."""

    covariates: Mapping[str, _Number | _Factor]
    tilt_units: Floats
    forms_only: bool

    @classmethod
    def of(cls, laws: RowLaws, tilts: Floats) -> "Features":
        covariates: dict[str, _Number | _Factor] = {}
        sample, share = laws.sample, laws.mass / laws.mass.sum()
        for (name, labels), column in zip(sample.levels.items(), sample.variables.T, strict=True):
            if not np.ptp(values := column.copy()):
                continue
            if labels:
                level = np.unique(values, return_inverse=True)[1]
                covariates[name] = _Factor(level, np.bincount(level, share).astype(float))
            else:
                covariates[name] = _Number(mid_ranks(values, laws.mass))
        spread = np.sqrt(max(share @ tilts[0] ** 2, 1e-300))
        return cls(
            covariates,
            np.append(1 / spread, np.sqrt(2) / np.arange(1, WAVES + 1)),
            laws.is_predicted,
        )

    def _loadings(self, rows: Ints | slice) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """By check, the functions of the covariates for the effect's score and for the tilts."""
        contrasts = {name: each.contrasts(rows) for name, each in self.covariates.items()}
        on_effect = {
            RISK_CHECK if self.forms_only and name == RISK else f"form({name})": each.form(rows)
            for name, each in self.covariates.items()
        }
        if self.forms_only:
            return on_effect, {}
        for x, y in itertools.combinations(list(contrasts)[:MOST_INTERACTING], 2):
            products = contrasts[x][:, None] * contrasts[y]
            on_effect[f"interaction({x},{y})"] = products.reshape(-1, products.shape[-1])
        return on_effect, {f"time({name})": values for name, values in contrasts.items()}

    @cached_property
    def _sizes(self) -> dict[str, int]:
        on_effect, on_tilts = self._loadings(slice(1))
        sizes = {name: len(values) for name, values in on_effect.items()}
        return sizes | {name: len(values) * (1 + WAVES) for name, values in on_tilts.items()}

    @property
    def names(self) -> list[str]:
        return list(self._sizes)

    @cached_property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self._sizes)), list(self._sizes.values()))

    def rarity(self, mass: Floats) -> Floats:
        """How much each row weighs in the features, against a typical row's 1."""
        share = mass / mass.sum()
        rarities = (each.rarity(share) for each in self.covariates.values())
        return sum(rarities, np.zeros(len(mass))) / len(self.covariates)

    def matrix(self, parents: Ints | slice, effect: Floats, tilts: Floats) -> Floats:
        """Features × rows."""
        on_effect, on_tilts = self._loadings(parents)
        tilts, at = tilts * self.tilt_units[:, None], 0
        matrix = np.empty((len(self.owner), len(effect)))
        for loading in on_effect.values():
            np.multiply(loading, effect, out=matrix[at : (at := at + len(loading))])
        for contrast in itertools.chain(*on_tilts.values()):
            np.multiply(contrast, tilts, out=matrix[at : (at := at + len(tilts))])
        return matrix

    def sums(self, parents: Ints | slice, effect: Floats, tilts: Floats) -> Floats:
        """Features × samples, from scores that are rows × samples."""
        on_effect, on_tilts = self._loadings(parents)
        by_tilt = (
            np.vstack([effect.T[:0], *on_tilts.values()]) @ tilts * self.tilt_units[:, None, None]
        )
        with_tilts = by_tilt.transpose(1, 0, 2).reshape(-1, effect.shape[1])
        return np.vstack([*(loading @ effect for loading in on_effect.values()), with_tilts])
