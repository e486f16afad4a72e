"""All datasets' artifacts → summary.csv"""

from gofcore.diagnostics.result_record import RECORD_FIELDS
from gofcore.pipeline.atomic import write_text
from gofcore.pipeline.collect import collect
from gofcore.pipeline.job import Job
from gofcore.report.safe_csv import csv_text


def run(job: Job, threads: int) -> str:
    records = [
        finding.result.record(dataset["name"])
        for dataset in job.settings["datasets"]
        for finding in collect(job, dataset)[1]
    ]
    write_text(job.output, csv_text(RECORD_FIELDS, records))
    return f"{len(records)} row(s)"
