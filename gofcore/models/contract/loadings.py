"""A feature of a row is a loading, which is a function of its covariates, times a residual.

Formula: docs/method.md, "Checks".
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.records import Floats, Ints

WAVES = 6  # cosines along a covariate or in time; weighted by 1/k, further ones add little
# An eigenvalue this small a part of the largest costs the quick basis four of its digits.
_WELL_CONDITIONED = 1e-4
_ROUNDING = 1e-9  # a score with this root mean square is the noise of its numerical derivative


@dataclass(frozen=True, eq=False)
class Residuals:
    """One subject's, in each row: for the effect (rows), and for the smooth alternatives in time
    (alternatives × rows), which count times `alternative_units`. Samples may be one more axis."""

    effect: Floats
    alternatives: Floats
    alternative_units: Floats

    def take(self, rows: Ints | slice) -> "Residuals":
        return Residuals(self.effect[rows], self.alternatives[:, rows], self.alternative_units)


def alternative_units(mean_square_spread: float) -> Floats:
    """They give the spread's score a mean square of 1, and the k-th cosine one of 1/k²."""
    spread = np.sqrt(max(mean_square_spread, 1e-300))
    return np.append(1 / spread, np.sqrt(2) / np.arange(1, WAVES + 1))


class Loadings(NamedTuple):
    """Blocks of loadings × rows. The features are those `on_effect` times that residual, and then
    each of those `on_alternatives` times each smooth alternative in turn."""

    on_effect: Sequence[Floats]
    on_alternatives: Sequence[Floats] = ()

    def features(self, residuals: Residuals) -> Floats:
        """Features × rows."""
        alternatives = residuals.alternatives * residuals.alternative_units[:, None]
        products = [(block, residuals.effect) for block in self.on_effect]
        products += [(alternatives, loading) for loading in itertools.chain(*self.on_alternatives)]
        matrix = np.empty((sum(len(block) for block, _ in products), alternatives.shape[1]))
        start = 0
        for block, by_row in products:
            np.multiply(block, by_row, out=matrix[start : start + len(block)])
            start += len(block)
        return matrix

    def sums(self, residuals: Residuals) -> Floats:
        """Features × samples, from the residuals of several samples."""
        rows, samples = residuals.effect.shape
        on_alternatives = np.vstack([np.empty((0, rows)), *self.on_alternatives])
        by_alternative = (
            on_alternatives @ residuals.alternatives * residuals.alternative_units[:, None, None]
        )
        with_effect = (block @ residuals.effect for block in self.on_effect)
        return np.vstack([*with_effect, by_alternative.transpose(1, 0, 2).reshape(-1, samples)])


# Loadings are made for some rows at a time, as all of them can be far larger than the sample.
LoadingsOf: TypeAlias = Callable[[Ints | slice], Loadings]


class Projected(NamedTuple):
    """Features off the nuisance. `of_rows` gives features × rows; `before` and `after` are each
    feature's sum of squares under the case weight, which tell what the nuisance absorbs."""

    of_rows: Callable[[slice], Floats]
    before: Floats
    after: Floats


class FeatureCovariance(NamedTuple):
    """Of the features' sums under the model: `matrix` off the nuisance, and the variances
    `before` that."""

    matrix: Floats
    before: Floats


def orthonormal(scores: Floats, case_weight: Floats) -> Floats:
    """A basis of the scores, less any direction in which they are only rounding."""
    root = np.sqrt(case_weight)[:, None]
    weighted = scores * root
    values, axes = np.linalg.eigh(weighted.T @ weighted)
    if len(values) and values[0] > max(_WELL_CONDITIONED * values[-1], 1e-12 * case_weight.sum()):
        return scores @ (axes / np.sqrt(values))  # many times quicker than the SVD
    left, singular, _ = np.linalg.svd(weighted, full_matrices=False)
    return left[:, singular > _ROUNDING * np.sqrt(case_weight.sum())] / root


def off_basis(
    features_of: Callable[[slice], Floats], basis: Floats, case_weight: Floats
) -> Projected:
    """Features less their least-squares fit on an `orthonormal` basis."""
    size = len(features_of(slice(1)))
    coefficients, squares = np.zeros((size, basis.shape[1])), np.zeros(size)
    for rows in chunks(len(case_weight)):
        features = features_of(rows)
        coefficients += features @ (basis[rows] * case_weight[rows, None])
        squares += features**2 @ case_weight[rows]
    return Projected(
        lambda rows: features_of(rows) - coefficients @ basis[rows].T,
        squares,
        squares - np.square(coefficients).sum(axis=1),
    )
