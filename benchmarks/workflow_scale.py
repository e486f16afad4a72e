"""The workflow on a few small datasets and on many datasets.

Run by `make bench-workflow`. Name a part (small_datasets, many_datasets) as an
argument to run only that.
"""

import resource
import shutil
import statistics
import sys
import tempfile
from itertools import cycle, islice
from pathlib import Path

import pandas as pd
import yaml
from measuring import command, medians, print_row, seconds
from samples import DESIGNS, columns

SNAKEFILE = str(Path(__file__).resolve().parents[1] / "Snakefile")
IDLE_WORKFLOW = f"""
from gofcore.pipeline import paths

include: {SNAKEFILE!r}
workflow.default_target = "all"

def only_make_the_files(task):
    output, manifest = Path(task.job.output), Path(paths.manifest_of(task.job.output))
    if task.job.stage == "report":
        output.with_name("figures").mkdir()
    output.touch()
    manifest.parent.mkdir(parents=True, exist_ok=True)
    manifest.write_text(task.job.text)

driver._workers.run = only_make_the_files
"""


def run_once(folder: Path, config: dict, *options: str) -> float:
    """With plain Snakemake, and no flag to help it."""
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    run = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--cores", "2"]
    run += ["--configfile", "config.yaml", *options]
    return medians(command(run, folder), rounds=1, warm_ups=0)[0]


def timed(folder: Path, config: dict, *options: str) -> tuple[float, float]:
    """The time on the clock, and the CPU time, which a busy host disturbs less."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    wall = run_once(folder, config, *options)
    return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def small_datasets(folder: Path) -> None:
    """Eight datasets of 200 rows with three families: a first run and an idle one take turns."""
    datasets = {}
    for k, design in enumerate(islice(cycle(DESIGNS), 8)):
        pd.DataFrame(columns(design, 200)).to_csv(folder / f"d{k}.csv", index=False)
        datasets[f"d{k}"] = {"path": f"d{k}.csv"}

    config, rounds = {"datasets": datasets, "advice": False}, []
    for _ in range(3):
        for made in ("results", "logs", ".snakemake"):
            shutil.rmtree(folder / made, ignore_errors=True)
        rounds.append((*timed(folder, config), *timed(folder, config)))
    first, first_cpu, idle, idle_cpu = map(statistics.median, zip(*rounds, strict=True))
    print_row("eight datasets", "first run", "idle rerun", "ratio", header=True)
    print_row("time", seconds(first), seconds(idle), f"{first / idle:.1f}")
    print_row("CPU time", seconds(first_cpu), seconds(idle_cpu), f"{first_cpu / idle_cpu:.1f}")


def many_datasets(folder: Path) -> None:
    """The real rules and scheduler, with jobs that only make their files, empty."""
    pd.DataFrame(columns("complete", 50)).to_csv(folder / "small.csv", index=False)
    (folder / "Snakefile").write_text(IDLE_WORKFLOW)
    titles = "planning", "whole idle run", "per job", "CPU per job", "rerun"
    print_row("datasets", "jobs", *titles, header=True)
    for count in (10, 100, 1000):
        datasets = {f"d{count}_{k}": {"path": "small.csv"} for k in range(count)}
        config = {"families": ["weibull"], "datasets": datasets, "advice": False}
        jobs = 6 * count + 2
        (planning, _), (running, cpu), (rerun, _) = (
            timed(folder, config, "--snakefile", "Snakefile", "--quiet", *options)
            for options in (["--dry-run"], [], [])
        )
        times = planning, running, running / jobs, cpu / jobs, rerun
        print_row(f"{count:,}", f"{jobs:,}", *map(seconds, times))


if __name__ == "__main__":
    for part in (small_datasets, many_datasets):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
