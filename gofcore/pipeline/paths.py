"""Where the workflow's files live. The rules spell out the same paths, and a test compares them."""

import os
from pathlib import PurePath

RESULTS = "results/"
MANIFESTS = "results/.jobs/"
SETTINGS = "results/{dataset}/settings.json"
SAMPLE = "results/{dataset}/sample.nc"
MODEL_SAMPLE = "results/{dataset}/{family}/sample.nc"  # of a model with its own covariates
FIT = "results/{dataset}/{family}/fit.nc"
ANSWERS = "results/{dataset}/{family}/answers.nc"
GRAM = "results/{dataset}/{family}/{kernel}/gram.nc"
BOOTSTRAP = "results/{dataset}/{family}/{kernel}/bootstrap.nc"
ADVICE = "results/{dataset}/advice.nc"
REPORT = "results/{dataset}/report.html"
FIGURES = "results/{dataset}/figures"
SUMMARY = "results/summary.csv"
ANSWER_TABLE = "results/answers.csv"
INDEX = "results/index.html"

TRIALS = "results/studies/{study}/{truth}/n{size}/trials_{first}-{last}.nc"
STUDY_TABLE = "results/studies/{study}/table.csv"
STUDY_CURVES = "results/studies/{study}/power.svg"
STUDY_REPORT = "results/studies/{study}/report.html"

OUTPUT_OF_STAGE = {
    "ingest": SAMPLE,
    "model_sample": MODEL_SAMPLE,
    "settings": SETTINGS,
    "fit": FIT,
    "gram": GRAM,
    "bootstrap": BOOTSTRAP,
    "answers": ANSWERS,
    "advice": ADVICE,
    "report": REPORT,
    "summary": SUMMARY,
    "answer_table": ANSWER_TABLE,
    "index": INDEX,
    "simulate": TRIALS,
    "tabulate": STUDY_TABLE,
}
# Names that a dataset, family, study or truth cannot have, as they are taken beside it.
RESERVED_NAMES = frozenset(
    pattern.rpartition("/")[2]
    for pattern in (
        *("studies", SAMPLE, ADVICE, REPORT, FIGURES, SUMMARY, ANSWER_TABLE, INDEX),
        *(SETTINGS, STUDY_TABLE, STUDY_CURVES),
    )
)


_results = RESULTS


def move_results(folder: str) -> None:
    """For the one job of this process, let `folder` stand for results/."""
    global _results
    _results = folder


def located(path: str, results: str | None = None) -> str:
    """Where a path of this module is on disk: elsewhere, if a parent workflow gave a prefix."""
    return (results or _results) + path.removeprefix(RESULTS) if path.startswith(RESULTS) else path


def tidied(path: str) -> str:
    """A user's path as a rule would spell it. After a link, `..` does not undo the step before."""
    short = os.path.normpath(path)
    if os.pardir in PurePath(path).parts and os.path.realpath(short) != os.path.realpath(path):
        return str(PurePath(path))
    return short


def manifest_of(output: str) -> str:
    """It has the job that last made `output`, with its settings and hashes, or a folder's files."""
    return output.replace(RESULTS, MANIFESTS, 1) + ".json"
