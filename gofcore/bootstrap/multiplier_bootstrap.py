"""Multiplier draws ω'K⊥ω / n, by whichever of three equal routes is cheapest.

Formula: docs/method.md, "Calibrations".
"""

import itertools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from gofcore.bootstrap.multipliers import MultiplierStream
from gofcore.core.arithmetic import chunks
from gofcore.core.records import Floats
from gofcore.core.units import Units, leverage_gain
from gofcore.gram.build import Gram
from gofcore.gram.factored import FactoredGram

Progress: TypeAlias = Callable[[int, int], None]

_DENSE_ROWS = 600  # up to here, a product with the dense matrix is quicker than NumPy's sweep
_THREAD_ABOVE = 5e6  # cells × draws; less work is done before threads pay for themselves
# The NumPy sweep takes as long as the import of numba for this many cells × draws.
_IMPORT_COST = 8e6
_COMPILED = "gofcore.bootstrap.compiled"
_numpy_sweeps = itertools.count()


def default_threads() -> int:
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    available = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(available or 1, 8)


def _gain(units: Units, basis: Floats, leverage: bool, *, of_checks: bool = False) -> Floats:
    """All that a row's multiplier is scaled by."""
    if not leverage:
        return units.scale
    return units.scale * leverage_gain(units, basis, of_checks=of_checks)


def _choose_route(gram: FactoredGram, draws: int) -> str:
    """Small samples never import numba, and medium ones only once a process repeats them."""
    if _COMPILED in sys.modules:
        return "compiled"
    if len(gram.count) <= _DENSE_ROWS:
        return "dense" if 2 * draws > len(gram.count) else "numpy"
    is_long = len(gram.sweep.knots) * draws > _IMPORT_COST
    return "compiled" if is_long or next(_numpy_sweeps) >= 2 else "numpy"


def _block_function(
    gram: FactoredGram, stream: MultiplierStream, gain: Floats, route: str
) -> Callable[[int], Floats]:
    # Once it has freed a block this large, glibc keeps its heap between the temporaries below,
    # instead of faulting every page in again. That halves their cost.
    np.empty(1 << 21)
    if route == "numpy":
        return lambda block: gram.quadratic_forms(stream.values(block) * gain[:, None])
    if route == "dense":
        dense = gram.dense() * (gain[:, None] * gain / gram.n)
        half = len(gain) // 2
        dense[:, :half, half:] *= 2  # stands for its mirror image too

        def product(block: int) -> Floats:
            omega = stream.values(block)
            top = np.einsum("pid,id->pd", dense[:, :half] @ omega, omega[:half])
            rest = np.einsum("pid,id->pd", dense[:, half:, half:] @ omega[half:], omega[half:])
            return np.maximum(top + rest, 0.0)

        return product

    from gofcore.bootstrap.compiled import CompiledSweep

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
    gain = _gain(gram.units, gram.basis, leverage)
    threaded = route == "compiled" and len(gram.sweep.knots) * draws > _THREAD_ABOVE
    function = _block_function(gram, stream, gain, route)
    return _map_blocks(function, stream, draws, threads if threaded else 1, progress)


def check_draws(gram: Gram, stream: MultiplierStream, draws: int, leverage: bool) -> Floats:
    """The covariates' checks × draws, under the same multipliers as the check `law`."""
    checks, basis = gram.checks, gram.basis
    assert checks is not None
    gain = _gain(gram.units, basis, leverage, of_checks=True)
    features = gram.row_features.projected(basis)
    # Single precision halves the cost, and is ample for a draw.
    projected = np.empty((len(checks.owner), len(basis)), np.float32)
    for rows in chunks(len(basis)):
        projected[:, rows] = features.of_rows(rows) * gain[rows]

    def statistics(block: int) -> Floats:
        sums = np.zeros((len(projected), stream.width))
        for rows, values in stream.pieces(block)():
            sums += projected[:, rows] @ values.astype(np.float32)
        return checks.statistics(sums)

    return _map_blocks(statistics, stream, draws, 1, None)


def curve_draws(gram: FactoredGram, stream: MultiplierStream, draws: int, threads: int) -> Floats:
    """Bin averages of the summed curve under leverage-adjusted multipliers: bins × draws."""
    gain = _gain(gram.units, gram.basis, leverage=True)
    if _choose_route(gram, draws) == "compiled":
        from gofcore.bootstrap.compiled import CompiledSweep

        sweep = CompiledSweep.of(gram, gain, with_averages=True)
        return _map_blocks(
            lambda block: sweep.block(stream, block)[1], stream, draws, threads, None
        )

    def averages(block: int) -> Floats:
        return gram.bins.average(*gram.summed_curves(stream.values(block) * gain[:, None]))

    return _map_blocks(averages, stream, draws, 1, None)
