"""All datasets' artifacts → index.html"""

from gofcore.pipeline.atomic import write_text
from gofcore.pipeline.collect import collect
from gofcore.pipeline.job import Job
from gofcore.report.index_page import index_entry, index_page


def run(job: Job, threads: int) -> str:
    settings = job.settings
    entries = [
        index_entry(dataset["name"], *collect(job, dataset), dataset["alpha"])
        for dataset in settings["datasets"]
    ]
    is_asked = any(dataset["questions"] for dataset in settings["datasets"])
    write_text(job.output, index_page(entries, settings["studies"], settings["absent"], is_asked))
    return f"{len(entries)} dataset(s), {len(settings['studies'])} study(ies)"
