"""Threads, memory and time for a job, estimated before any has run.

Memory is over twice that measured in docs/performance.md. Time leaves room for slow families.
"""

import math
import os
from dataclasses import dataclass
from typing import Any

from gofcore.limits import LARGE_ROWS

# Per million rows: megabytes and minutes.
_RATES = {
    "ingest": (700, 0.5),
    "fit": (700, 3.0),
    "answers": (700, 10.0),
    "gram": (700, 1.0),
    "bootstrap": (700, 0.5),
    "advice": (1000, 30.0),
    "report": (700, 1.0),
}
# The same for a test that keeps all rows. If the config does not show that, a retry gets more.
_RATES_BY_ROWS = {"gram": (2500, 2.0), "bootstrap": (2500, 1.0), "advice": (2500, 30.0)}
_BASE_MEGABYTES, _BASE_MINUTES = 600, 3
_BYTES_PER_ROW, _BYTES_PER_PACKED_ROW = 12, 4
_PACKED = (
    *(".xlsx", ".ods", ".rda", ".rds", ".rdata"),
    *(".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".parquet"),
)
_SHORT_ROWS, _MOST_THREADS = 100_000, 8


@dataclass(frozen=True)
class Demand:
    threads: int
    mem_mb: int
    runtime: int
    is_short: bool = True


def _rows(dataset: dict[str, Any]) -> float:
    path = dataset["path"]
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    packed = path.lower().endswith(_PACKED)
    return size / (_BYTES_PER_PACKED_ROW if packed else _BYTES_PER_ROW)


def _keeps_rows(stage: str, dataset: dict[str, Any]) -> bool:
    """Whether the job may hold more than sums by bin, even of a large sample."""
    is_drawn = stage != "gram" and dataset["calibration"] not in ("auto", "model")
    return is_drawn or "cluster" in dataset["columns"] or "cox" in str(dataset["families"])


def dataset_demand(stage: str, dataset: dict[str, Any]) -> Demand:
    rows, keeps_rows = _rows(dataset), _keeps_rows(stage, dataset)
    megabytes, minutes = (_RATES | _RATES_BY_ROWS if keeps_rows else _RATES)[stage]
    drawn = rows if keeps_rows else min(rows, LARGE_ROWS)
    drawn *= max(dataset["bootstrap"]["draws"] / 1000, 1)
    is_bootstrap = stage == "bootstrap"
    # Small samples may be refitted, at about a minute for a million rows times draws.
    refitted = {"refit": rows, "auto": min(rows, 1000)}.get(dataset["calibration"], 0)
    refit_minutes = is_bootstrap * refitted * dataset["bootstrap"]["draws"] / 1e6
    return Demand(
        threads=min(1 + int(drawn / _SHORT_ROWS), _MOST_THREADS) if is_bootstrap else 1,
        mem_mb=math.ceil(_BASE_MEGABYTES + megabytes * rows / 1e6),
        runtime=math.ceil(
            _BASE_MINUTES + refit_minutes + minutes * max(rows, drawn * is_bootstrap) / 1e6
        ),
        is_short=max(rows, drawn) < _SHORT_ROWS,
    )


def overview_demand(datasets: list[dict[str, Any]]) -> Demand:
    """The summary and the index read one dataset at a time."""
    rows = [_rows(dataset) for dataset in datasets]
    return Demand(
        threads=1,
        mem_mb=math.ceil(_BASE_MEGABYTES + 300 * max(rows, default=0) / 1e6 + len(rows) / 10),
        runtime=math.ceil(_BASE_MINUTES + sum(rows) / 1e7 + len(rows) / 200),
    )


def chunk_demand(study: dict[str, Any], size: int) -> Demand:
    seconds_per_test = 0.05 + 3e-5 * size * max(study["bootstrap"]["draws"] / 1000, 1)
    if "refit" in study["calibrations"] or "covariates" in study["design"]:
        seconds_per_test += 2e-3 * study["bootstrap"]["draws"]
    tests = study["chunk"] * len(study["kernels"]) * len(study["calibrations"])
    runtime = math.ceil(_BASE_MINUTES + tests * seconds_per_test / 60)
    return Demand(1, math.ceil(_BASE_MEGABYTES + 3000 * size / 1e6), runtime, runtime < 15)
