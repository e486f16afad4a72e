"""Bootstrap multipliers, made in blocks that each have their own random stream.

Formula: docs/method.md, "Calibrations".
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofcore.core.records import Floats, Ints
from gofcore.core.units import Units

BLOCK_DRAWS = 128  # two words of bits for each row; part of the stream's definition
_BLOCK_VALUES = 1 << 24  # caps a block of floats at 128 MB
_PIECE_ROWS = 512  # a block's floats for this many rows stay in the cache
_PIECE_WORDS = 1 << 14  # stays in the cache; part of the stream's definition


def _octets(words: NDArray[np.uint64]) -> NDArray[np.uint8]:
    return words.astype("<u8", copy=False).view(np.uint8)


@dataclass(frozen=True)
class TwoPoint:
    """A multiplier of mean 0 and variance 1 that is low with probability numerator / 2**bits."""

    numerator: int
    bits: int

    @property
    def p_low(self) -> float:
        return self.numerator / (1 << self.bits)

    @property
    def values(self) -> tuple[float, float]:
        odds = math.sqrt(self.p_low / (1 - self.p_low))
        return -1 / odds, odds

    @cached_property
    def by_octet(self) -> Floats:
        """The eight multipliers that each byte stands for."""
        return np.where(np.arange(256)[:, None] >> np.arange(8) & 1, *self.values)

    def draw_words(self, generator: np.random.Generator, size: int) -> NDArray[np.uint64]:
        """64 multipliers per word, a set bit being low: fair bits, combined by the binary
        digits of the probability."""
        words = generator.bit_generator.random_raw(size)
        for digit in range(1, self.bits):
            combine = np.bitwise_or if self.numerator >> digit & 1 else np.bitwise_and
            combine(words, generator.bit_generator.random_raw(size), out=words)
        return words


# 741/1024 is Mammen's (5 + √5) / 10 to 3e-5, which makes the third moment 1.0001.
MULTIPLIERS: dict[str, TwoPoint | None] = {
    "mammen": TwoPoint(741, 10),
    "rademacher": TwoPoint(1, 1),
    "gaussian": None,
}


@dataclass(frozen=True)
class MultiplierStream:
    """Block b depends on the seed, on b and on the counts, and on nothing else.

    With `cluster`, the counts are those of the clusters, and each row takes its cluster's value.
    """

    two_point: TwoPoint | None
    count: Floats
    seed: int
    packed: bool
    cluster: Ints | None = None

    @classmethod
    def of(cls, name: str, count: Floats, seed: int) -> "MultiplierStream":
        two_point = MULTIPLIERS[name]
        packed = two_point is not None and bool((count == 1).all())
        return cls(two_point, count, seed, packed)

    @property
    def width(self) -> int:
        if self.packed:
            return BLOCK_DRAWS
        rows = len(self.count if self.cluster is None else self.cluster)
        return min(max(_BLOCK_VALUES // rows // 8 * 8, 8), BLOCK_DRAWS)

    def blocks(self, draws: int) -> range:
        return range(math.ceil(draws / self.width))

    def _generator(self, block: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([block, self.seed]))

    def words(self, block: int) -> NDArray[np.uint64]:
        """A packed block: rows × words."""
        assert self.two_point is not None
        generator, per_row = self._generator(block), BLOCK_DRAWS // 64
        words = np.empty(len(self.count) * per_row, np.uint64)
        for at in range(0, len(words), _PIECE_WORDS):
            piece = words[at : at + _PIECE_WORDS]
            piece[:] = self.two_point.draw_words(generator, len(piece))
        by_unit = words.reshape(-1, per_row)
        return by_unit if self.cluster is None else by_unit[self.cluster]

    def pieces(self, block: int) -> Callable[[], Iterator[tuple[slice, Floats]]]:
        """A way through `values`, some rows at a time, that never holds all of a packed block."""
        whole = self.words(block) if self.packed else self.values(block)

        def walk() -> Iterator[tuple[slice, Floats]]:
            for at in range(0, len(whole), _PIECE_ROWS):
                part: Any = whole[(rows := slice(at, at + _PIECE_ROWS))]
                if self.packed and self.two_point:
                    by_octet = self.two_point.by_octet
                    part = by_octet.take(_octets(part), axis=0).reshape(len(part), -1)
                yield rows, part

        return walk

    def values(self, block: int) -> Floats:
        """Rows × draws. A row with a count gets the sum of that many multipliers."""
        count, shape = self.count[:, None], (len(self.count), self.width)
        if self.two_point is None:
            normals = self._generator(block).standard_normal(shape)
            normals *= np.sqrt(count)
            return normals if self.cluster is None else normals[self.cluster]
        lows: NDArray[np.integer]
        if self.packed:
            lows = np.unpackbits(_octets(self.words(block)), axis=1, bitorder="little")
        else:
            lows = self._generator(block).binomial(count.astype(int), self.two_point.p_low, shape)
        low, high = self.two_point.values
        sums = np.multiply(lows, low - high, dtype=float)
        sums += high if self.packed else count * high
        return sums


def stream_for(units: Units, name: str, seed: int) -> MultiplierStream:
    """One multiplier for each independent unit."""
    return replace(MultiplierStream.of(name, units.counts, seed), cluster=units.cluster)
