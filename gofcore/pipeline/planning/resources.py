"""Threads, memory and time for a job, estimated before any has run.

Memory is over twice that measured in docs/performance.md. Time allows for slow families.
"""

import math
import os
from dataclasses import dataclass
from typing import Any

from gofcore.core.limits import LARGE_ROWS, MAX_GROUPS

# Megabytes and minutes per million rows; then megabytes and seconds per group and model.
_RATES = {
    "ingest": ((700, 0.5), (0.0, 0.0)),
    "model_sample": ((1000, 1.0), (0.0, 0.0)),
    "fit": ((700, 3.0), (0.1, 1.0)),
    "answers": ((700, 10.0), (0.1, 0.1)),
    "gram": ((700, 1.0), (5.0, 0.5)),
    "bootstrap": ((700, 0.5), (5.0, 1.0)),
    "advice": ((1000, 30.0), (0.5, 5.0)),
    "report": ((700, 1.0), (0.5, 2.0)),
}
# Per million rows, if a test keeps them all. If the config does not show that, a retry gets more.
_RATES_BY_ROWS = {"gram": (2500, 2.0), "bootstrap": (2500, 1.0), "advice": (2500, 30.0)}
_READ_ALL_MODELS = ("advice", "report")
_SAMPLE_MEGABYTES = 300  # per million rows, for each model that has a sample of its own
# One answer of one group: to find it, more for each million rows, and to hold and show it.
_ANSWER_SECONDS, _ANSWER_SECONDS_BY_ROWS = 0.2, 100.0
_SHOWN_SECONDS, _ANSWER_MEGABYTES = 0.002, 0.002
# No job has read the file yet, so these stand in for its numbers of groups and causes.
_ROWS_PER_GROUP, _CAUSES = 50, 4
_BASE_MEGABYTES, _BASE_MINUTES = 600, 3
_BYTES_PER_ROW, _BYTES_PER_PACKED_ROW = 12, 4
_PACKED = (
    *(".xlsx", ".ods", ".rda", ".rds", ".rdata"),
    *(".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".parquet"),
)
_SHORT_ROWS, _SHORT_MINUTES, _MOST_THREADS = 100_000, 15, 8


@dataclass(frozen=True)
class Resources:
    threads: int
    mem_mb: int
    runtime: int
    is_short: bool = True


LEAST = Resources(1, _BASE_MEGABYTES, _BASE_MINUTES)


def _rows(dataset: dict[str, Any]) -> float:
    path = dataset["path"]
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    packed = path.lower().endswith(_PACKED)
    return size / (_BYTES_PER_PACKED_ROW if packed else _BYTES_PER_ROW)


def _causes(dataset: dict[str, Any]) -> int:
    return _CAUSES if "cause" in dataset["columns"] else 1


def _groups(dataset: dict[str, Any]) -> float:
    by_values = max(_rows(dataset) / _ROWS_PER_GROUP, 2) if dataset["options"].get("by") else 1
    return min(by_values * _causes(dataset), MAX_GROUPS)


def _answer_minutes(dataset: dict[str, Any]) -> float:
    """Of one model. Each cause goes through all the rows."""
    million_rows = _rows(dataset) * _causes(dataset) / 1e6
    seconds = _ANSWER_SECONDS * _groups(dataset) + _ANSWER_SECONDS_BY_ROWS * million_rows
    return dataset["n_answers"] * seconds / 60


def _cost_of_groups(stage: str, dataset: dict[str, Any]) -> tuple[float, float]:
    """The megabytes and minutes that a job's groups and answers add to those of its rows."""
    fits = _groups(dataset) * (len(dataset["families"]) if stage in _READ_ALL_MODELS else 1)
    _, (megabytes, seconds) = _RATES[stage]
    if stage not in ("answers", "report"):
        return fits * megabytes, fits * seconds / 60
    megabytes += _ANSWER_MEGABYTES * dataset["n_answers"]
    seconds += _SHOWN_SECONDS * dataset["n_answers"]
    # The page also answers with no model, which costs at most as much as one model does.
    return fits * megabytes, fits * seconds / 60 + _answer_minutes(dataset)


def _keeps_rows(stage: str, dataset: dict[str, Any]) -> bool:
    """Whether the job may hold more than sums by bin, even of a large sample."""
    is_drawn = stage != "gram" and dataset["calibration"] not in ("auto", "model")
    return is_drawn or "cluster" in dataset["columns"] or "cox" in str(dataset["families"])


def dataset_resources(stage: str, dataset: dict[str, Any]) -> Resources:
    rows, keeps_rows = _rows(dataset), _keeps_rows(stage, dataset)
    (megabytes, minutes), _ = _RATES[stage]
    if keeps_rows and stage in _RATES_BY_ROWS:
        megabytes, minutes = _RATES_BY_ROWS[stage]
    drawn = rows if keeps_rows else min(rows, LARGE_ROWS)
    drawn *= max(dataset["bootstrap"]["draws"] / 1000, 1)
    # Small samples may be refitted, at about a minute for a million rows times draws.
    in_small_groups = min(rows, 1000 * _groups(dataset))
    refitted = {"refit": rows, "auto": in_small_groups}.get(dataset["calibration"], 0)
    if stage in _READ_ALL_MODELS:
        n_samples = sum("covariates" in fitting for fitting in dataset["families"].values())
        megabytes += _SAMPLE_MEGABYTES * n_samples
    megabytes_more, minutes_more = _cost_of_groups(stage, dataset)
    threads, worked = 1, rows
    if stage == "bootstrap":
        threads, worked = min(1 + int(drawn / _SHORT_ROWS), _MOST_THREADS), max(rows, drawn)
        minutes_more += refitted * dataset["bootstrap"]["draws"] / 1e6
    return Resources(
        threads=threads,
        mem_mb=math.ceil(_BASE_MEGABYTES + megabytes_more + megabytes * rows / 1e6),
        runtime=math.ceil(_BASE_MINUTES + minutes_more + minutes * worked / 1e6),
        is_short=max(rows, drawn) < _SHORT_ROWS and _answer_minutes(dataset) < _SHORT_MINUTES,
    )


def overview_resources(datasets: list[dict[str, Any]]) -> Resources:
    """The tables and the index read one dataset at a time, and keep a line for each answer."""
    rows = [_rows(dataset) for dataset in datasets]
    lines = sum(_groups(d) * len(d["families"]) * (1 + d["n_answers"]) for d in datasets)
    megabytes = 300 * max(rows, default=0) / 1e6 + len(rows) / 10 + _ANSWER_MEGABYTES * lines
    minutes = sum(rows) / 1e7 + len(rows) / 200 + _SHOWN_SECONDS * lines / 60
    return Resources(1, math.ceil(_BASE_MEGABYTES + megabytes), math.ceil(_BASE_MINUTES + minutes))


def chunk_resources(study: dict[str, Any], size: int) -> Resources:
    seconds_per_test = 0.05 + 3e-5 * size * max(study["bootstrap"]["draws"] / 1000, 1)
    if "refit" in study["calibrations"] or "covariates" in study["design"]:
        seconds_per_test += 2e-3 * study["bootstrap"]["draws"]
    tests = study["chunk"] * len(study["kernels"]) * len(study["calibrations"])
    runtime = math.ceil(_BASE_MINUTES + tests * seconds_per_test / 60)
    megabytes = math.ceil(_BASE_MEGABYTES + 3000 * size / 1e6)
    return Resources(1, megabytes, runtime, runtime < _SHORT_MINUTES)
