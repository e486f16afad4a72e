"""Multiplier draws ω'K⊥ω / n, by whichever of three equal routes is cheapest."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from gofcore.inference.multipliers import MultiplierStream
from gofcore.records import Floats
from gofcore.statistic.factored import FactoredGram

Progress: TypeAlias = Callable[[int, int], None]

_DENSE_ROWS = 400
# Cells × draws beyond which compiled code repays the import of numba.
_COMPILE_ABOVE = 3e7
_THREAD_ABOVE = 1e7


def default_threads() -> int:
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    available = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(available or 1, 8)


def leverage_gain(gram: FactoredGram) -> Floats:
    """1 / √(1 − h). A row with h = 1 is projected away, whatever its gain."""
    return np.maximum(1 - np.square(gram.basis).sum(axis=1), 1e-8) ** -0.5


def _choose_route(gram: FactoredGram, draws: int) -> str:
    if len(gram.sweep.knots) * draws > _COMPILE_ABOVE and len(gram.count) > _DENSE_ROWS:
        return "compiled"
    return "dense" if len(gram.count) <= min(_DENSE_ROWS, draws / 2) else "numpy"


def _block_function(
    gram: FactoredGram, stream: MultiplierStream, gain: Floats, route: str
) -> Callable[[int], Floats]:
    if route == "numpy":
        return lambda block: gram.quadratic_forms(stream.values(block) * gain[:, None])
    if route == "dense":
        dense = gram.dense() * (gain[:, None] * gain / gram.n)

        def product(block: int) -> Floats:
            omega = stream.values(block)
            return np.maximum(np.einsum("pid,id->pd", dense @ omega, omega), 0.0)

        return product

    from gofcore.inference.compiled import CompiledSweep

    sweep = CompiledSweep.of(gram, gain, with_averages=len(gram.smooth_forms) > 0)

    def compiled(block: int) -> Floats:
        integral, averages = sweep.block(stream, block)
        return gram.combine(None if gram.cell_weights is None else integral, averages)

    return compiled


def _map_blocks(
    function: Callable[[int], Floats],
    stream: MultiplierStream,
    draws: int,
    threads: int,
    progress: Progress | None,
) -> Floats:
    blocks, results = stream.blocks(draws), []
    with ThreadPoolExecutor(threads) as pool:
        for result in (pool.map if threads > 1 else map)(function, blocks):
            results.append(result)
            if progress:
                progress(len(results), len(blocks))
    return np.hstack(results)[:, :draws]


def multiplier_draws(
    gram: FactoredGram,
    stream: MultiplierStream,
    draws: int,
    *,
    leverage: bool = False,
    threads: int = 1,
    route: str | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Parts × draws. Blocks are independent, so the thread count changes nothing."""
    route = route or _choose_route(gram, draws)
    gain = leverage_gain(gram) if leverage else np.ones(len(gram.count))
    threaded = route == "compiled" and len(gram.sweep.knots) * draws > _THREAD_ABOVE
    function = _block_function(gram, stream, gain, route)
    return _map_blocks(function, stream, draws, threads if threaded else 1, progress)


def curve_draws(gram: FactoredGram, stream: MultiplierStream, draws: int, threads: int) -> Floats:
    """Bin averages of the summed curve under leverage-adjusted multipliers: bins × draws."""
    gain = leverage_gain(gram)
    if _choose_route(gram, draws) == "compiled":
        from gofcore.inference.compiled import CompiledSweep

        sweep = CompiledSweep.of(gram, gain, with_averages=True)
        return _map_blocks(
            lambda block: sweep.block(stream, block)[1], stream, draws, threads, None
        )

    def averages(block: int) -> Floats:
        return gram.bins.average(*gram.summed_curves(stream.values(block) * gain[:, None]))

    return _map_blocks(averages, stream, draws, 1, None)
