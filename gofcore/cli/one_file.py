"""`gofcore test`: families on one file, as a table or as JSON."""

import argparse
import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

from gofcore.answers.asking import ask
from gofcore.answers.queries import Query, require_askable
from gofcore.api import judge_fits
from gofcore.bootstrap.calibration import CALIBRATIONS, Settings
from gofcore.bootstrap.multipliers import MULTIPLIERS
from gofcore.cli.model_flags import DEFAULT_FAMILIES, add_model_arguments, models_from
from gofcore.cli.question_flags import add_question_flag, queries_of
from gofcore.cli.reading_flags import add_reading_flags, reading_keywords
from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.progress import working_on
from gofcore.diagnostics.advice.focus import find_focus
from gofcore.diagnostics.verdicts import ALPHA, require_tolerance
from gofcore.fitting.by_group import model_fits, sample_for
from gofcore.fitting.predictions.adoption import prediction_fits
from gofcore.fitting.record import FitRecord
from gofcore.gram.curves import SCORES
from gofcore.gram.kernels import KERNELS, bandwidth_for
from gofcore.ingest.sample import read_sample
from gofcore.models.model import Model
from gofcore.report.answer_records import answer_records
from gofcore.report.findings import Finding
from gofcore.report.terminal import answer_lines, next_steps, results_table

__all__ = ["DEFAULT_FAMILIES", "add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="a text table, a workbook, or an R, Stata, SAS, SPSS or Parquet file"
    )
    add_reading_flags(parser)
    add_model_arguments(parser)
    add_question_flag(parser)
    test, defaults = parser.add_argument_group("test"), Settings()
    test.add_argument(
        "--kernel", action="append", choices=KERNELS, help="repeatable (default: cvm)"
    )
    test.add_argument("--bandwidth", type=float, help="of the gaussian and laplace kernels")
    test.add_argument("--score", choices=["auto", *SCORES], default="auto")
    test.add_argument("--calibration", choices=CALIBRATIONS, default=defaults.calibration)
    test.add_argument("--multipliers", choices=MULTIPLIERS, default=defaults.multipliers)
    test.add_argument("--draws", type=int, default=defaults.draws, help="default: %(default)s")
    test.add_argument("--seed", type=int, default=defaults.seed, help="default: %(default)s")
    test.add_argument(
        "--tolerance", type=float, help="the share of events that a model may misplace, as 0.05"
    )
    test.add_argument(
        "--advice",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="after a rejection, look for a better model",
    )
    test.add_argument(
        "--focus", metavar="COL", help="the covariate whose effect you will report; advice keeps it"
    )
    test.add_argument("--threads", type=int, help="changes the speed, never the result")
    test.add_argument("--json", action="store_true", help="print a JSON list of records")


def _as_json(dataset: str, findings: list[Finding], queries: list[Query]) -> str:
    records = [finding.result.record(dataset) for finding in findings]
    for record, finding in zip(records, findings, strict=True):
        if queries:
            record["answers"] = list(answer_records(dataset, finding, queries, ALPHA))
    # JSON has no word for infinity, but its readers take a number too large for them as that.
    return re.sub(r"Infinity(?=,?$)", "1e999", json.dumps(records, indent=2), flags=re.MULTILINE)


def _tests(
    sample: Observations, models: list[Model], predictions: list[str]
) -> list[tuple[str, Observations, Callable[[], list[FitRecord]]]]:
    """Each one's name, its sample, and what makes its fits."""
    tests: list[tuple[str, Observations, Callable[[], list[FitRecord]]]] = []
    for _, alike in groupby(models, key=lambda model: model.covariates):
        own = sample_for(sample, (listed := list(alike))[0])
        tests += [(model.name, own, partial(model_fits, own, model)) for model in listed]
    return tests + [(file, sample, partial(prediction_fits, sample, file)) for file in predictions]


def run(arguments: argparse.Namespace) -> Iterator[str]:
    """The parts of the output, each as soon as it is known."""
    settings = Settings(
        arguments.calibration, arguments.multipliers, arguments.draws, arguments.seed
    )
    models, queries = models_from(arguments), queries_of(arguments.questions)
    require_tolerance(arguments.tolerance)
    kernels = [
        (name, bandwidth_for(name, arguments.bandwidth)) for name in arguments.kernel or ["cvm"]
    ]
    if arguments.bandwidth is not None and all(width is None for _, width in kernels):
        raise InputError("--bandwidth needs --kernel gaussian or --kernel laplace.")
    findings = []
    with working_on(Path(arguments.file).name):
        sample = read_sample(arguments.file, **reading_keywords(arguments))
        use_all = [model.formula is None and model.covariates is None for model in models]
        require_askable(queries, sample, all_needed=bool(models) and all(use_all))
        focus = find_focus(arguments.focus, sample)
        tests = _tests(sample, models, arguments.predictions)
        for number, (name, own, fits) in enumerate(tests, start=1):
            with working_on(f"{name} ({number} of {len(tests)})"):
                results = judge_fits(
                    own,
                    fits(),
                    kernels,
                    settings,
                    score=arguments.score,
                    threads=arguments.threads,
                    tolerance=arguments.tolerance,
                    advice=arguments.advice,
                    focus=focus if focus in own.levels else None,
                )
                fitted = {result.group: result.fit for result in results}
                answers = {
                    group: tuple(ask(fit, q) for q in queries) for group, fit in fitted.items()
                }
                findings += [
                    Finding(name, r, None, answers=answers[r.group], sample=own) for r in results
                ]
    if arguments.json:
        yield _as_json(Path(arguments.file).stem, findings, queries)
        return
    tested = [finding.result for finding in findings]
    yield "\n".join([results_table(sample, tested), *answer_lines(findings, queries)])
    if lines := next_steps(tested):
        yield "\n".join(lines)
