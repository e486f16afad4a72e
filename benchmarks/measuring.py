"""Time things fairly: in fresh processes, on one thread, with the contestants taking turns."""

import multiprocessing
import os
import resource
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def use_one_thread() -> None:
    """Takes effect in the processes started from here on."""
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})


def medians(
    *contestants: Callable[[], Any],
    rounds: int,
    warm_ups: int = 1,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(warm_ups + rounds):
        for own, contestant in zip(times, contestants, strict=True):
            start = clock()
            contestant()
            own.append(clock() - start)
    return [statistics.median(own[warm_ups:]) for own in times]


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's value from a new process, and that process's peak memory in MB (on Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def command(arguments: Sequence[Any], folder: Any = None) -> Callable[[], Any]:
    return lambda: subprocess.run(arguments, cwd=folder, check=True, capture_output=True)


def seconds(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def print_row(*cells: Any, header: bool = False) -> None:
    """As Markdown, for docs/performance.md."""
    print(("\n" if header else "") + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")
