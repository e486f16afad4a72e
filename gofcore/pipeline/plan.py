"""The config as jobs, each with all that its result depends on.

Snakemake misses edited modules, replaced data with an old date and, once its own records are
lost, changed settings. So each job has a file with its settings and hashes, which is one of
its inputs and is rewritten only when they change.
"""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gofcore.pipeline import paths
from gofcore.pipeline.fingerprints import code_hash, file_hash
from gofcore.pipeline.job import Job
from gofcore.statistic.kernels import bandwidth_for


def _job(stage: str, output: str, settings: dict[str, Any], *upstream: Job) -> Job:
    inputs = {job.output: job.fingerprint for job in upstream}
    return Job(stage, output, settings, inputs, code_hash(stage))


def _outline(name: str, dataset: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "families": list(dataset["families"]), "kernels": dataset["kernels"]}


def _dataset_jobs(name: str, dataset: dict[str, Any]) -> list[Job]:
    """The report's job comes last."""
    reading = {key: dataset[key] for key in ("path", "columns", "options")}
    reading["sha256"] = file_hash(dataset["path"])
    sample = _job("ingest", paths.SAMPLE.format(dataset=name), reading)
    jobs = [sample]
    for family, fitting in dataset["families"].items():
        fit = _job("fit", paths.FIT.format(dataset=name, family=family), fitting, sample)
        jobs.append(fit)
        for kernel in dataset["kernels"]:
            where = {"dataset": name, "family": family, "kernel": kernel}
            bandwidth = bandwidth_for(kernel, dataset["bandwidth"])
            statistic = {"kernel": kernel, "score": dataset["score"], "bandwidth": bandwidth}
            gram = _job("gram", paths.GRAM.format(**where), statistic, sample, fit)
            drawing = {"calibration": dataset["calibration"], **dataset["bootstrap"]}
            jobs += [gram, _job("bootstrap", paths.BOOTSTRAP.format(**where), drawing, fit, gram)]
    settings = _outline(name, dataset) | {"alpha": dataset["alpha"]}
    shown = [job for job in jobs if job.stage != "gram"]
    return [*jobs, _job("report", paths.REPORT.format(dataset=name), settings, *shown)]


def _study_jobs(name: str, study: dict[str, Any]) -> list[Job]:
    """The table's job comes last."""
    common = {
        key: study[key] for key in ("design", "kernels", "calibrations", "score", "bandwidth")
    }
    jobs, cells = [], []
    for truth, entry in study["truths"].items():
        for size in study["sizes"]:
            experiment = (
                common | study["bootstrap"] | entry["null"] | {"truth": entry["law"], "size": size}
            )
            chunks = []
            for first in range(1, study["trials"] + 1, study["chunk"]):
                span = {"first": first, "last": min(first + study["chunk"] - 1, study["trials"])}
                chunks.append(paths.TRIALS.format(study=name, truth=truth, size=size, **span))
                jobs.append(_job("simulate", chunks[-1], {"experiment": experiment, **span}))
            published = entry["published"]
            cells.append(
                {"truth": truth, "experiment": experiment, "chunks": chunks, "published": published}
            )
    settings = {"name": name, "cells": cells, "alphas": study["alphas"]}
    return [*jobs, _job("tabulate", paths.STUDY_TABLE.format(study=name), settings, *jobs)]


class Plan:
    """Jobs are worked out when asked for, so a job on a cluster hashes only its own data."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.absent = {
            name: dataset["path"]
            for name, dataset in config["datasets"].items()
            if dataset["optional"] and not os.path.exists(dataset["path"])
        }
        self.datasets = {k: v for k, v in config["datasets"].items() if k not in self.absent}
        self.studies = config["studies"]
        self._jobs: dict[str, dict[str, Job]] = {}

    def _of_folder(self, folder: str) -> dict[str, Job]:
        """By output, the jobs of results/<folder>/."""
        if folder not in self._jobs:
            study = folder.removeprefix("studies/")
            if study != folder:
                jobs = _study_jobs(study, self.studies[study])
            else:
                jobs = _dataset_jobs(folder, self.datasets[folder])
            self._jobs[folder] = {job.output: job for job in jobs}
        return self._jobs[folder]

    @cached_property
    def _overviews(self) -> dict[str, Job]:
        reports = [self.job(paths.REPORT.format(dataset=name)) for name in self.datasets]
        tables = [self.job(paths.STUDY_TABLE.format(study=name)) for name in self.studies]
        artifacts = [self.job(path) for report in reports for path in report.inputs]
        outlines = [_outline(name, dataset) for name, dataset in self.datasets.items()]
        listing = {
            "datasets": [report.settings for report in reports],
            "studies": list(self.studies),
            "absent": self.absent,
        }
        return {
            paths.SUMMARY: _job("summary", paths.SUMMARY, {"datasets": outlines}, *artifacts),
            paths.INDEX: _job("index", paths.INDEX, listing, *artifacts, *reports, *tables),
        }

    def job(self, output: str) -> Job:
        _, folder, *rest = output.split("/")
        if not rest:
            return self._overviews[output]
        return self._of_folder(f"studies/{rest[0]}" if folder == "studies" else folder)[output]

    def jobs(self) -> Iterator[Job]:
        for folder in [*self.datasets, *(f"studies/{name}" for name in self.studies)]:
            yield from self._of_folder(folder).values()
        yield from self._overviews.values()

    def write_job_files(self) -> None:
        for job in self.jobs():
            file = Path(paths.job_file(job.output))
            # One cut short by a crash differs from the job's text, and is written again.
            if not file.is_file() or file.read_bytes() != job.text.encode():
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(job.text.encode())

    def outdated_pages(self, due: Iterable[str], scheduled: Iterable[str]) -> Iterator[Path]:
        """Pages and tables that must go before a run, lest a failure leave them looking current.

        `scheduled` are all the outputs in the run's graph, and `due` those that it will remake.
        """
        due, scheduled = set(due), set(scheduled)
        companions = {
            "report": [paths.FIGURES],
            "tabulate": [paths.STUDY_REPORT, paths.STUDY_CURVES],
        }
        for job in self.jobs():
            if job.output.endswith(".nc") or not os.path.exists(job.output):
                continue
            changed = os.path.getmtime(paths.job_file(job.output)) > os.path.getmtime(job.output)
            if job.output in due or (changed and job.output not in scheduled):
                yield Path(job.output)
                for pattern in companions.get(job.stage, []):
                    yield Path(job.output).with_name(Path(pattern).name)
