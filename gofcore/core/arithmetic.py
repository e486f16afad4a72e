"""Small formulas that several packages share."""

import numpy as np

from gofcore.core.records import Floats, Ints

CHUNK_ROWS = 4096  # keeps a stencil's worth of temporaries in the cache
# The multiples of this ratio fill (0, 1) more evenly than those of any other number.
_GOLDEN = (5**0.5 - 1) / 2


def chunks(rows: int, size: int = CHUNK_ROWS) -> list[slice]:
    return [slice(start, start + size) for start in range(0, rows, size)]


def even_lots(index: Ints) -> Floats:
    """Stand-ins for uniform draws that need no seed: any run of them covers (0, 1) evenly."""
    return (0.5 + index * _GOLDEN) % 1


def log_one_minus_exp(x: Floats) -> Floats:
    return np.log(-np.expm1(x))


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """log(exp(larger) − exp(smaller)), with no cancellation."""
    return larger + log_one_minus_exp(smaller - larger)


def cosine_waves(cosine: Floats, count: int) -> Floats:
    """cos(kx) for k = 1, …, count, on a new first axis: from cos x, by Chebyshev's recurrence."""
    waves = np.empty((count + 1, *cosine.shape))
    waves[0], waves[1], twice = 1.0, cosine, 2 * cosine
    for k in range(2, count + 1):
        np.multiply(twice, waves[k - 1], out=waves[k])
        waves[k] -= waves[k - 2]
    return waves[1:]


def symmetric_root(covariance: Floats) -> Floats:
    """Unlike an eigenbasis, this root varies smoothly with the data."""
    values, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T
