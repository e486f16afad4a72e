"""The workflow on a million rows, and on many datasets. Run by `make bench-workflow`.

Name a part (million_rows, many_datasets) as an argument to run only that.
"""

import re
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml
from measuring import command, medians, print_row, seconds
from samples import columns

IDLE_JOB = """#!/bin/sh
made=results/${4#results/.jobs/}
case $made in */report.html.json) mkdir -p "${made%/*}/figures";; esac
: > "${made%.json}"
"""
IDLE_WORKFLOW = f"""
include: {str(Path(__file__).resolve().parents[1] / "Snakefile")!r}
workflow.default_target = "all"
os.environ["GOFCORE_PYTHON"] = "./idle"
"""


def run_once(folder: Path, config: dict, *options: str) -> float:
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    run = [sys.executable, "-m", "gofcore", "run", "--configfile", "config.yaml", "--cores", "2"]
    return medians(command([*run, *options], folder), rounds=1, warm_ups=0)[0]


def million_rows(folder: Path) -> None:
    sizes, cells, totals = (10**5, 10**6), {}, []
    for n in sizes:
        pd.DataFrame(columns("double truncation", n)).to_csv(folder / f"n{n}.csv", index=False)
        config = {"families": ["weibull"], "datasets": {f"n{n}": {"path": f"n{n}.csv"}}}
        totals.append(run_once(folder, config))
        for log in sorted(
            (folder / "logs" / f"n{n}").rglob("*.log"), key=lambda p: p.stat().st_mtime
        ):
            stage, output, *cost = re.findall(
                r"(?s)^(\w+): (\S+).*\n([\d.]+ s), peak memory (\d+ MB)", log.read_text()
            )[0]
            cells.setdefault(stage, []).extend(
                [*cost, f"{(folder / output).stat().st_size / 1e6:.2f} MB"]
            )
    print_row(
        "stage",
        *(f"{what}, n = {n:,}" for n in sizes for what in ("time", "peak", "file")),
        header=True,
    )
    for stage, row in cells.items():
        print_row(stage, *row)
    print_row("whole run", seconds(totals[0]), "", "", seconds(totals[1]), "", "")


def many_datasets(folder: Path) -> None:
    """The real rules and scheduler, with jobs that only make their files, empty."""
    pd.DataFrame(columns("complete", 50)).to_csv(folder / "small.csv", index=False)
    (folder / "idle").write_text(IDLE_JOB)
    (folder / "idle").chmod(0o755)
    (folder / "Snakefile").write_text(IDLE_WORKFLOW)
    print_row("datasets", "jobs", "planning", "whole idle run", "per job", "rerun", header=True)
    for count in (10, 100, 1000):
        datasets = {f"d{count}_{k}": {"path": "small.csv"} for k in range(count)}
        config, jobs = {"families": ["weibull"], "datasets": datasets}, 5 * count + 2
        planning, running, rerun = (
            run_once(folder, config, "--snakefile", "Snakefile", "--quiet", *options)
            for options in (["--dry-run"], [], [])
        )
        times = planning, running, running / jobs, rerun
        print_row(f"{count:,}", f"{jobs:,}", *map(seconds, times))


if __name__ == "__main__":
    for part in (million_rows, many_datasets):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
