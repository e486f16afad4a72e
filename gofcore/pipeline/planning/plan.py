"""The config as jobs, each with all that its result depends on.

Snakemake misses edited modules, replaced data with an old date and, once its own records are
lost, changed settings. So each job leaves a manifest with its settings and hashes, and an output
is current only while its manifest equals the job that the plan has for it.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gofcore.families.files import code_files
from gofcore.gram.kernels import bandwidth_for
from gofcore.pipeline import paths
from gofcore.pipeline.job import Job
from gofcore.pipeline.planning.fingerprints import code_hash, file_hash

# What a job makes besides its output.
_COMPANIONS = {"report": [paths.FIGURES], "tabulate": [paths.STUDY_REPORT, paths.STUDY_CURVES]}
# From a user's file, and the output of the job that reads it, to the hash of its content.
Hasher = Callable[[str, str], str]


def _job(
    stage: str,
    output: str,
    settings: dict[str, Any],
    *upstream: Job,
    sources: dict[str, str] | None = None,
) -> Job:
    inputs = {job.output: job.fingerprint for job in upstream}
    return Job(stage, output, settings, inputs, code_hash(stage), sources or {})


def _companions(job: Job) -> list[str]:
    folder = os.path.dirname(job.output)
    return [f"{folder}/{os.path.basename(pattern)}" for pattern in _COMPANIONS.get(job.stage, [])]


def _outline(name: str, dataset: dict[str, Any], *keys: str) -> dict[str, Any]:
    """What a page or table needs to find a dataset's artifacts, and the `keys` that it shows."""
    settings = {key: dataset[key] for key in ("kernels", *keys)}
    return {"name": name, "families": list(dataset["families"]), **settings}


def _with_files_found(dataset: dict[str, Any], find: Callable[[str], str]) -> dict[str, Any]:
    families = {
        name: {"predictions": find(fitting["predictions"])} if "predictions" in fitting else fitting
        for name, fitting in dataset["families"].items()
    }
    return dataset | {"path": find(dataset["path"]), "families": families}


def _advice_job(name: str, dataset: dict[str, Any], jobs: list[Job], code: dict[str, str]) -> Job:
    """It goes by the first kernel alone, as the verdicts do."""
    kernel = dataset["kernels"][0]
    settings = _outline(name, dataset, "alpha", "calibration", "focus") | {"kernels": [kernel]}
    tests = {
        paths.BOOTSTRAP.format(dataset=name, family=family, kernel=kernel)
        for family in dataset["families"]
    }
    stages = ("ingest", "model_sample", "fit")
    read = [job for job in jobs if job.stage in stages or job.output in tests]
    return _job("advice", paths.ADVICE.format(dataset=name), settings, *read, sources=code)


def _dataset_jobs(name: str, dataset: dict[str, Any], hash_of: Hasher) -> list[Job]:
    """The report's job comes last."""
    reading = {key: dataset[key] for key in ("path", "columns", "options")}
    output = paths.SAMPLE.format(dataset=name)
    reading["sha256"] = hash_of(dataset["path"], output)
    sample = _job("ingest", output, reading, sources={dataset["path"]: reading["sha256"]})
    preferences = {key: dataset[key] for key in ("tolerance", "advice", "focus")}
    jobs = [sample, _job("settings", paths.SETTINGS.format(dataset=name), preferences)]
    all_code: dict[str, str] = {}
    for family, fitting in dataset["families"].items():
        samples = [sample]
        if "covariates" in fitting:
            output = paths.MODEL_SAMPLE.format(dataset=name, family=family)
            narrowed = {"data": reading, "covariates": fitting["covariates"]}
            samples.append(_job("model_sample", output, narrowed, sample, sources=sample.sources))
            jobs.append(samples[-1])
        output = paths.FIT.format(dataset=name, family=family)
        # Every later stage runs a family's file again, but only the fit reads predictions.
        code = {path: hash_of(path, output) for path in code_files(fitting)}
        tables = {}
        if path := fitting.get("predictions"):
            # The labels that check the curves' order are read from the data file itself.
            fitting, tables = fitting | {"data": reading}, {path: hash_of(path, output)}
            tables |= sample.sources
        fit = _job("fit", output, fitting, *samples, sources=code | tables)
        all_code |= code
        jobs.append(fit)
        if questions := dataset["questions"]:
            output = paths.ANSWERS.format(dataset=name, family=family)
            asked = {"questions": questions}
            jobs.append(_job("answers", output, asked, *samples, fit, sources=code))
        for kernel in dataset["kernels"]:
            where = {"dataset": name, "family": family, "kernel": kernel}
            bandwidth = bandwidth_for(kernel, dataset["bandwidth"])
            statistic = {"kernel": kernel, "score": dataset["score"], "bandwidth": bandwidth}
            output = paths.GRAM.format(**where)
            gram = _job("gram", output, statistic, *samples, fit, sources=code)
            drawing = {"calibration": dataset["calibration"], **dataset["bootstrap"]}
            output = paths.BOOTSTRAP.format(**where)
            jobs += [gram, _job("bootstrap", output, drawing, *samples, fit, gram, sources=code)]
    if dataset["advice"]:
        jobs.append(_advice_job(name, dataset, jobs, all_code))
    settings = _outline(name, dataset, "alpha", "tolerance", "questions", "focus")
    shown = [job for job in jobs if job.stage != "gram"]
    report = _job("report", paths.REPORT.format(dataset=name), settings, *shown, sources=all_code)
    return [*jobs, report]


def _study_jobs(name: str, study: dict[str, Any]) -> list[Job]:
    """The table's job comes last."""
    keys = ("design", "kernels", "calibrations", "score", "bandwidth")
    common = {key: study[key] for key in keys} | study["bootstrap"]
    jobs, cells = [], []
    for truth, entry in study["truths"].items():
        for size in study["sizes"]:
            experiment = common | entry["null"] | {"truth": entry["distribution"], "size": size}
            chunks, code = [], {path: file_hash(path) for path in code_files(experiment)}
            for first in range(1, study["trials"] + 1, study["chunk"]):
                span = {"first": first, "last": min(first + study["chunk"] - 1, study["trials"])}
                chunks.append(paths.TRIALS.format(study=name, truth=truth, size=size, **span))
                chunk = {"experiment": experiment, **span}
                jobs.append(_job("simulate", chunks[-1], chunk, sources=code))
            cell = {"truth": truth, "experiment": experiment, "published": entry["published"]}
            cells.append(cell | {"chunks": chunks})
    settings = {"name": name, "cells": cells, "alphas": study["alphas"]}
    return [*jobs, _job("tabulate", paths.STUDY_TABLE.format(study=name), settings, *jobs)]


def _file_status(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass(frozen=True)
class _FolderJobs:
    """Jobs by output. They are current while the files that a run may change keep `statuses`."""

    by_output: dict[str, Job]
    statuses: dict[str, tuple[int, ...] | None]

    def is_current(self) -> bool:
        return all(_file_status(path) == stamp for path, stamp in self.statuses.items())


class Plan:
    """Jobs are worked out when asked for, so a job on a cluster hashes only its own data.

    In a larger workflow, `results` stands for results/, `find` says where a user's file is, and
    `is_made` whether a rule makes it. Such a file is hashed again whenever it has changed.
    """

    def __init__(
        self,
        config: dict[str, Any],
        results: str = paths.RESULTS,
        *,
        find: Callable[[str], str] = str,
        is_made: Callable[[str], bool] = lambda path: False,
    ) -> None:
        self._results, self._is_made = results, is_made
        datasets = {k: _with_files_found(v, find) for k, v in config["datasets"].items()}
        self.absent = {
            name: path
            for name, dataset in datasets.items()
            if dataset["optional"]
            and not (os.path.exists(path := dataset["path"]) or is_made(path))
        }
        self.datasets = {k: v for k, v in datasets.items() if k not in self.absent}
        self.studies = config["studies"]
        self._folders = [*self.datasets, *(f"studies/{name}" for name in self.studies)]
        self._jobs: dict[str, _FolderJobs] = {}

    def located(self, path: str) -> str:
        return paths.located(path, self._results)

    def _manifest(self, output: str) -> bytes:
        try:
            return Path(self.located(paths.manifest_of(output))).read_bytes()
        except OSError:
            return b""

    def _of_folder(self, folder: str) -> _FolderJobs:
        """The jobs of results/<folder>/. Those of results/ itself are the overviews."""
        if folder in self._jobs and self._jobs[folder].is_current():
            return self._jobs[folder]
        statuses: dict[str, tuple[int, ...] | None] = {}

        def hash_of(path: str, output: str) -> str:
            if not self._is_made(path):
                return file_hash(path)
            statuses[path] = _file_status(path)
            if digest := file_hash(path):
                return digest
            # A temporary file is gone once it has been read, but the manifest has its hash.
            manifest = self.located(paths.manifest_of(output))
            statuses[manifest] = _file_status(manifest)
            try:
                return json.loads(self._manifest(output))["sources"][path]
            except (ValueError, KeyError):
                return ""

        if not folder:
            for other in self._folders:
                statuses |= self._of_folder(other).statuses
            jobs = self._overviews()
        elif (study := folder.removeprefix("studies/")) != folder:
            jobs = _study_jobs(study, self.studies[study])
        else:
            jobs = _dataset_jobs(folder, self.datasets[folder], hash_of)
        self._jobs[folder] = found = _FolderJobs({job.output: job for job in jobs}, statuses)
        return found

    def _overviews(self) -> list[Job]:
        reports = [self.job(paths.REPORT.format(dataset=name)) for name in self.datasets]
        tables = [self.job(paths.STUDY_TABLE.format(study=name)) for name in self.studies]
        shown = [self.job(path) for report in reports for path in report.inputs]
        artifacts = [job for job in shown if job.stage not in ("answers", "advice")]
        outlines = [_outline(name, each, "tolerance") for name, each in self.datasets.items()]
        asking = [report for report in reports if report.settings["questions"]]
        answered = [self.job(path) for report in asking for path in report.inputs]
        answered = [job for job in answered if job.stage not in ("advice", "settings")]
        questions = [
            _outline(name, dataset, "alpha", "questions")
            for name, dataset in self.datasets.items()
            if dataset["questions"]
        ]
        listing = {
            "datasets": [report.settings for report in reports],
            "studies": list(self.studies),
            "absent": self.absent,
        }
        return [
            _job("summary", paths.SUMMARY, {"datasets": outlines}, *artifacts),
            _job("answer_table", paths.ANSWER_TABLE, {"datasets": questions}, *answered),
            _job("index", paths.INDEX, listing, *artifacts, *reports, *tables),
        ]

    def job(self, output: str) -> Job:
        _, *folders, _ = output.split("/")
        depth = 2 if folders[:1] == ["studies"] else 1
        return self._of_folder("/".join(folders[:depth])).by_output[output]

    def jobs(self) -> Iterator[Job]:
        for folder in [*self._folders, ""]:
            yield from self._of_folder(folder).by_output.values()

    def is_outdated(self, job: Job) -> bool:
        """Whether the job's output exists, but is not known to be this job's."""
        exists = os.path.exists(self.located(job.output))
        return exists and self._manifest(job.output) != job.text.encode()

    def _files_of(self, job: Job) -> Iterator[str]:
        yield job.output
        for companion in _companions(job):
            yield companion
            with suppress(ValueError):  # only a folder has a list of its files
                names = json.loads(self._manifest(companion))
                yield from (f"{companion}/{name}" for name in names)

    def lacks_files(self, job: Job) -> bool:
        """Whether anything that the job makes is missing, among results that have been begun.

        Snakemake by itself makes a missing file only if a job that is due needs it.
        """
        if not os.path.isdir(self.located(paths.MANIFESTS)):
            return False
        return not all(os.path.exists(self.located(path)) for path in self._files_of(job))

    def outdated_pages(self, due: Iterable[str], scheduled: Iterable[str]) -> Iterator[Path]:
        """Pages and tables that must go before a run, lest a failure leave them looking current.

        `scheduled` are all the outputs in the run's graph, and `due` those that it will remake.
        """
        due, scheduled = set(due), set(scheduled)
        # A file that a rule is about to make again outdates all that follows from it.
        remade: set[str] = set()
        for job in self.jobs():
            sources = map(paths.tidied, job.sources)
            if not (remade.isdisjoint(job.inputs) and due.isdisjoint(sources)):
                remade.add(job.output)
            page = self.located(job.output)
            if page.endswith(".nc") or not os.path.exists(page):
                continue
            if page in due or (
                page not in scheduled and (job.output in remade or self.is_outdated(job))
            ):
                yield Path(page)
                yield from (Path(self.located(path)) for path in _companions(job))
