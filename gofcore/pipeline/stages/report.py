"""A dataset's artifacts → report.html and figures/"""

import json

from gofcore.answers.queries import queries_from
from gofcore.pipeline import paths
from gofcore.pipeline.atomic import replacing, write_text
from gofcore.pipeline.collect import collect, stored_advice
from gofcore.pipeline.job import Job
from gofcore.report.dataset_page import dataset_page


def run(job: Job, threads: int) -> str:
    name, queries = job.settings["name"], queries_from(job.settings["questions"])
    sample, findings = collect(job, job.settings)
    advice = stored_advice(job, findings)
    page, figures = dataset_page(name, sample, findings, job.settings["alpha"], queries, advice)
    figures_folder = paths.FIGURES.format(dataset=name)
    with replacing(figures_folder) as folder:
        folder.mkdir()
        for file_name, content in figures.items():
            (folder / file_name).write_bytes(content)
    write_text(paths.manifest_of(figures_folder), json.dumps(sorted(figures)))
    write_text(job.output, page)
    return f"{len(figures)} figure file(s)"
