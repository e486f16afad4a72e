"""Data file → the sample.nc of a model that has its own covariates"""

from gofcore.models.own_sample import with_covariates
from gofcore.pipeline.job import Job
from gofcore.pipeline.stages.ingest import read_data_file, write_sample


def run(job: Job, threads: int) -> str:
    sample = with_covariates(read_data_file(job.settings["data"]), job.settings["covariates"])
    return write_sample(job, sample)
