"""The arms into which one covariate parts the rows: its levels, or a few ranges of its values."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gofcore.core.formatting import digits_apart, format_number, shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Mask

MOST_ARMS = 6
_RANGES = 3


def values_of(sample: Observations, covariate: str) -> Floats:
    return sample.variables[:, list(sample.levels).index(covariate)]


class Arm(NamedTuple):
    """The rows with the level `label`, or with a value in (low, high]. A sample that lacks the
    covariate finds them by their numbers in `whole`."""

    covariate: str
    label: str
    low: float
    high: float
    whole: Observations

    def rows(self, sample: Observations) -> Mask:
        """Of a group's or a model's own sample, which may number the levels otherwise."""
        if self.covariate not in sample.levels:
            assert sample.row_number is not None and self.whole.row_number is not None
            return np.isin(sample.row_number, self.whole.row_number[self.rows(self.whole)])
        values = values_of(sample, self.covariate)
        if (labels := sample.levels[self.covariate]) and self.whole.levels[self.covariate]:
            return values == (labels.index(self.label) if self.label in labels else -1)
        return (self.low < values) & (values <= self.high)


def _ranges(sample: Observations, covariate: str, values: Floats, count: Floats) -> list[Arm]:
    """`values` are the distinct ones. The cuts are round, so that the labels are exact."""
    at = np.searchsorted(count.cumsum(), count.sum() * np.arange(1, _RANGES) / _RANGES)
    at = np.unique(at.clip(max=len(values) - 2))
    for digits in range(digits_apart(values[0], values[-1]), 18):
        cuts = [float(f"{value:.{digits}g}") for value in values[at]]
        ends = [-np.inf, *cuts, np.inf]
        if np.diff(np.searchsorted(values, ends, "right")).all():
            break
    shown = [format_number(cut, digits) for cut in cuts]
    between = (f"> {low}, ≤ {high}" for low, high in pairwise(shown))
    labels = [f"≤ {shown[0]}", *between, f"> {shown[-1]}"]
    return [
        Arm(covariate, label, low, high, sample)
        for label, (low, high) in zip(labels, pairwise(ends), strict=True)
    ]


def arms_of(sample: Observations, covariate: str) -> tuple[list[Arm], str]:
    """With a sentence on how they were chosen, unless each value has its arm."""
    column, name = values_of(sample, covariate), shortened(covariate, 60)
    known = ~np.isnan(column)
    values, index = np.unique(column[known], return_inverse=True)
    count, labels, note = np.bincount(index, sample.count[known]), sample.levels[covariate], ""
    if len(values) > MOST_ARMS and not sample.is_factor(covariate):
        origin = sample.date_origins.get(covariate)
        scale = f", in years from {origin}," if origin else ""
        note = f"The values of {name}{scale} are cut into ranges for this figure only."
        return _ranges(sample, covariate, values, count.astype(float)), note
    if len(values) > MOST_ARMS:
        note = f"These are the {MOST_ARMS} most frequent of the {len(values):,} levels of {name}."
        values = np.sort(values[np.argsort(-count, kind="stable")[:MOST_ARMS]])
    names = [labels[int(value)] if labels else f"{value:.12g}" for value in values]
    return [
        Arm(covariate, label, np.nextafter(value, -np.inf), value, sample)
        for label, value in zip(names, values, strict=True)
    ], note


def lone_factor(sample: Observations) -> str | None:
    """The only covariate that is a factor or has two values, if it has few levels."""
    columns = zip(sample.levels, sample.variables.T, strict=True)
    sizes = {name: len(np.unique(column[~np.isnan(column)])) for name, column in columns}
    factors = [name for name, size in sizes.items() if size == 2 or sample.is_factor(name)]
    return factors[0] if len(factors) == 1 and 1 < sizes[factors[0]] <= MOST_ARMS else None
