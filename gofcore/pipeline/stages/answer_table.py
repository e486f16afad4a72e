"""The artifacts of the datasets that ask questions → answers.csv"""

from typing import Any

from gofcore.answers.queries import queries_from
from gofcore.pipeline.atomic import write_text
from gofcore.pipeline.collect import collect
from gofcore.pipeline.job import Job
from gofcore.report.answer_records import ANSWER_FIELDS, answer_records, with_other_causes
from gofcore.report.findings import with_kernel
from gofcore.report.safe_csv import csv_text


def run(job: Job, threads: int) -> str:
    records: list[dict[str, Any]] = []
    for dataset in job.settings["datasets"]:
        queries = queries_from(dataset["questions"])
        sample, findings = collect(job, dataset)
        for finding in with_other_causes(sample, with_kernel(findings), queries, dataset["alpha"]):
            records += answer_records(dataset["name"], finding, queries, dataset["alpha"])
    write_text(job.output, csv_text(ANSWER_FIELDS, records))
    return f"{len(records)} row(s)"
