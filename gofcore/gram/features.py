"""The covariates, coded for the checks' loadings. Formula: docs/method.md, "Checks"."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TypeAlias

import numpy as np

from gofcore.core.arithmetic import cosine_waves
from gofcore.core.limits import LARGE_ROWS, MAX_COEFFICIENTS
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.subjects import new_subjects
from gofcore.models.contract.aspects import CHECKS, Aspect
from gofcore.models.contract.fitted_model import FittedModel
from gofcore.models.contract.loadings import WAVES, Loadings

Ranking: TypeAlias = Callable[[Floats, Floats], Floats]

_MOST_CONTRASTS = 4  # levels of a factor; each pair of factors has the square as many features
_LEAST_CONTRASTED = 0.2  # of the case weight; if those levels hold less, all levels are pooled
_MOST_FORMS, _POOLS = MAX_COEFFICIENTS + 1, 20  # beyond so many levels, `form` compares pools
_LOTS = 2**20  # small enough for sums of lots to be exact
_TALLY_BITS = 20  # a sign, an exponent and 11 binary digits: values 0.05% apart are told apart
_FULLEST_TALLY = 2e-3  # of the case weight; no tallied rank is off by more than half of this


def mid_ranks(values: Floats, case_weight: Floats) -> Floats:
    """The proportion of the case weight below each value, with half of that at it."""
    order = np.argsort(values)
    first = np.flatnonzero(np.diff(values[order], prepend=-np.inf))
    below = np.append(0.0, case_weight[order].cumsum())[np.append(first, len(values))]
    middles, ranks = (below[1:] + below[:-1]) / (2 * below[-1]), np.empty(len(values))
    tied = len(first) < len(values)
    ranks[order] = middles.repeat(np.diff(first, append=len(values))) if tied else middles
    return ranks


def tallied_ranks(values: Floats, case_weight: Floats) -> Floats:
    """`mid_ranks` in a tenth of the time, with no sort: values tie if their distances from the
    middle agree in their leading digits. If too many do, as with real ties, these are exact."""
    middle = np.median(values[:: len(values) // 1000 + 1])
    bits = (values - middle).astype(np.float32).view(np.int32) >> (32 - _TALLY_BITS)
    zero = 1 << (_TALLY_BITS - 1)
    place = (bits ^ ((bits >> 31) & (zero - 1))) + zero  # negative floats run backwards as integers
    proportions = np.bincount(place, case_weight) / case_weight.sum()
    if proportions.max() > _FULLEST_TALLY:
        return mid_ranks(values, case_weight)
    return (proportions.cumsum() - proportions / 2).take(place)


@dataclass(frozen=True)
class _Number:
    rank: Floats

    @property
    def form(self) -> Floats:
        waves = cosine_waves(np.cos(np.pi * self.rank), WAVES)
        waves /= np.arange(1.0, WAVES + 1)[:, None]
        return waves

    @cached_property
    def contrasts(self) -> Floats:
        return self.rank[None] - 0.5

    def take(self, rows: Ints | slice) -> "_Number":
        return _Number(self.rank[rows])

    def rarity(self, proportion: Floats) -> Floats:
        square = (self.rank - 0.5) ** 2
        return square / float(proportion @ square)


@dataclass(frozen=True)
class _Factor:
    """`level` counts from the commonest. `form` compares so many `pools` of levels."""

    level: Ints
    proportions: Floats
    pools: int

    def _pooled(self, pools: int) -> tuple[Ints, Floats]:
        """The levels are dealt out in turn, which makes pools of like size."""
        pool = np.arange(len(self.proportions)) % pools
        return pool[self.level], np.bincount(pool, self.proportions)[:, None].astype(float)

    @property
    def form(self) -> Floats:
        pool, proportions = self._pooled(self.pools)
        return ((pool == np.arange(len(proportions))[:, None]) - proportions) / np.sqrt(proportions)

    @cached_property
    def contrasts(self) -> Floats:
        """Indicators of the commonest levels, or of pools. Of two levels, either says all."""
        are_small = self.proportions[:_MOST_CONTRASTS].sum() < _LEAST_CONTRASTED - 1e-9
        pool, proportions = self._pooled(_MOST_CONTRASTS if are_small else len(self.proportions))
        proportions = proportions[: 1 if len(proportions) == 2 else _MOST_CONTRASTS]
        return (pool == np.arange(len(proportions))[:, None]) - proportions

    def take(self, rows: Ints | slice) -> "_Factor":
        return _Factor(self.level[rows], self.proportions, self.pools)

    def rarity(self, proportion: Floats) -> Floats:
        pool, proportions = self._pooled(self.pools)
        return 1 / (len(proportions) * proportions[pool, 0])


def _hashes(size: int, seed: int) -> Ints:
    return np.random.default_rng(seed).integers(_LOTS, size=size)


def _lots(level: Ints, sample: Observations) -> Ints:
    """A hash of each level's rows, to order equally common levels. It is as good as random, and
    depends on no name, unit or order of rows. Where follow-up is split, exit and entry cancel."""
    events = np.unique(sample.high[sample.event])
    of_time = np.append(0, _hashes(len(events), 0))
    ends = np.where(sample.event, sample.high, sample.low), sample.window_low
    at_exit, at_entry = (of_time[np.searchsorted(events, each, "right")] for each in ends)
    of_rows = (at_exit - at_entry) * (sample.count % _LOTS).astype(int) % _LOTS
    numbers = compress(sample.variables.T, [not sample.is_factor(name) for name in sample.levels])
    for seed, values in enumerate(numbers, start=1):
        distinct, rank = np.unique(values, return_inverse=True)
        of_rows = of_rows * (_hashes(len(distinct), seed) | 1)[rank] % _LOTS
    return np.bincount(level, of_rows) % _LOTS


def _factor(name: str, values: Floats, sample: Observations, case_weight: Floats) -> _Factor:
    level = np.unique(values, return_inverse=True)[1]
    proportions = np.bincount(level, case_weight / case_weight.sum()).astype(float)
    sizes = (proportions / proportions.max()).round(9)  # whatever the order of the sum
    # Among few levels, the order changes only which null draws are made: not worth long sorts.
    is_worth_it = len(sizes) > _MOST_CONTRASTS or len(values) <= LARGE_ROWS
    needs_lots = is_worth_it and len(np.unique(sizes)) < len(sizes)
    order = np.lexsort([_lots(level, sample), -sizes] if needs_lots else [-sizes])
    pools = len(order) if len(order) <= _MOST_FORMS else _POOLS
    if name in (sample.stratified_by or ()):  # its form is absorbed, whichever the pools
        pools = min(pools, _MOST_CONTRASTS)
    return _Factor(np.argsort(order)[level], proportions[order], pools)


def _coded(
    name: str, values: Floats, sample: Observations, case_weight: Floats, ranks: Ranking
) -> _Number | _Factor:
    if sample.is_factor(name):
        return _factor(name, values, sample, case_weight)
    return _Number(ranks(values, case_weight))


@dataclass(frozen=True, eq=False)
class CheckDesign:
    """Each of `aspects` has one block of loadings, in this order: those in time come last."""

    aspects: Sequence[Aspect]
    covariates: Mapping[str, _Number | _Factor]

    @classmethod
    def of(cls, fitted: FittedModel, ranks: Ranking = mid_ranks) -> "CheckDesign":
        sample = fitted.sample
        used = {name for aspect in fitted.aspects for name in aspect.covariates}
        case_weight = fitted.case_weight * new_subjects(sample)
        covariates = {
            name: _coded(name, column.copy(), sample, case_weight, ranks)  # a copy sorts quicker
            for name, column in zip(sample.levels, sample.variables.T, strict=True)
            if name in used
        }
        return cls(
            sorted(fitted.aspects, key=lambda aspect: CHECKS[aspect.kind].in_time), covariates
        )

    def take(self, rows: Ints | slice) -> "CheckDesign":
        """These rows, with the ranks and proportions that they have in the whole."""
        return CheckDesign(self.aspects, {k: v.take(rows) for k, v in self.covariates.items()})

    def loadings(self, rows: Ints | slice) -> Loadings:
        coded = self.take(rows).covariates
        on_effect: list[Floats] = []
        on_alternatives: list[Floats] = []
        for kind, names, _ in self.aspects:
            blocks = on_alternatives if CHECKS[kind].in_time else on_effect
            blocks.append(CHECKS[kind].loadings(*(coded[name] for name in names)))
        return Loadings(on_effect, on_alternatives)

    def rarity(self, case_weight: Floats) -> Floats:
        """How much each row weighs in the features, against a typical row's 1."""
        proportion = case_weight / case_weight.sum()
        rarities = (each.rarity(proportion) for each in self.covariates.values())
        return sum(rarities, np.zeros(len(case_weight))) / len(self.covariates)
