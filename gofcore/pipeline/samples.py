"""The stored samples among a job's inputs: a dataset's, and those of models with their own
`covariates`."""

from pathlib import PurePath

from gofcore.core.observations import Observations
from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import read_input
from gofcore.pipeline.job import Job


def _read(job: Job, path: str) -> Observations:
    return read_input(job, path)[0].record(Observations)


def samples_of(job: Job) -> tuple[Observations, Observations]:
    """For a job of one model: the dataset's sample, and the model's, which may be the same."""
    whole, *own = sorted((p for p in job.inputs if PurePath(p).name == "sample.nc"), key=len)
    sample = _read(job, whole)
    return sample, _read(job, own[0]) if own else sample


def model_sample(job: Job) -> Observations:
    """For a job of one model: the sample that it is fitted to."""
    return _read(job, max((p for p in job.inputs if PurePath(p).name == "sample.nc"), key=len))


def samples_by_model(
    job: Job, name: str, families: list[str]
) -> tuple[Observations, dict[str, Observations]]:
    """For a job of several models: the dataset's sample, and each model's by its folder."""
    whole, by_model = _read(job, paths.SAMPLE.format(dataset=name)), {}
    for family in families:
        path = paths.MODEL_SAMPLE.format(dataset=name, family=family)
        by_model[family] = _read(job, path) if path in job.inputs else whole
    return whole, by_model
