"""A study's chunks → table.csv, power.svg and report.html"""

from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import read_input
from gofcore.pipeline.atomic import replacing, write_text
from gofcore.pipeline.job import Job
from gofcore.pipeline.simulation.rejection_rates import rejection_rates
from gofcore.pipeline.simulation.trials import Experiment, Trials
from gofcore.report.safe_csv import csv_text
from gofcore.report.study_page import study_page


def run(job: Job, threads: int) -> str:
    name, rows = job.settings["name"], []
    for cell in job.settings["cells"]:
        chunks = [read_input(job, path)[0].record(Trials) for path in cell["chunks"]]
        experiment = Experiment.of(cell["experiment"])
        rates = rejection_rates(experiment, chunks, job.settings["alphas"], cell["published"])
        rows += [{"study": name, "truth": cell["truth"]} | rate for rate in rates]
    page, curves = study_page(name, rows)
    with replacing(paths.STUDY_CURVES.format(study=name)) as scratch:
        scratch.write_bytes(curves)
    write_text(paths.STUDY_REPORT.format(study=name), page)
    write_text(job.output, csv_text(list(rows[0]), rows))
    return f"{len(rows)} row(s)"
