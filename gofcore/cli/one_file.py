"""`gofcore test`: families on one file, as a table or as JSON."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gofcore.api import run_tests
from gofcore.cli.model_flags import DEFAULT_FAMILIES, add_model_arguments, models_from
from gofcore.cli.progress import terminal_progress
from gofcore.errors import InputError
from gofcore.inference.calibration import CALIBRATIONS, Settings
from gofcore.inference.multipliers import MULTIPLIERS
from gofcore.reading.intervals import ROUNDINGS, WINDOW_EDGES
from gofcore.reading.request import ROLES
from gofcore.reading.sample import read_sample
from gofcore.report.terminal import results_table
from gofcore.statistic.curves import SCORES
from gofcore.statistic.kernels import KERNELS, bandwidth_for

__all__ = ["DEFAULT_FAMILIES", "add_arguments", "run"]


def _shift(text: str) -> float | str:
    return text if text == "min" else float(text)


class _ColumnList(argparse.Action):
    """Names given as `a b`, as `a,b`, or by repeating the flag."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        names = ",".join([values] if isinstance(values, str) else values).split(",")
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *names])


_COLUMNS: dict[str, Any] = {"action": _ColumnList, "metavar": "COL"}
_READING: dict[str, dict[str, Any]] = {
    "event_value": {"action": "append", "metavar": "V", "help": "code of an event; repeatable"},
    "shift": {"type": _shift, "help": "a number, or min, to subtract from all times"},
    "resolution": {"type": float, "help": "the unit to which times were rounded"},
    "rounding": {"choices": ROUNDINGS, "help": "how they were rounded (default: nearest)"},
    "window_edges": {
        "choices": WINDOW_EDGES,
        "help": "a window covers its end units whole (default), or to their middles",
    },
    "covariates": {**_COLUMNS, "nargs": "+", "help": "fit and test a regression on these"},
    "categorical": {**_COLUMNS, "nargs": "+", "help": "covariates whose numbers are labels"},
    "by": {**_COLUMNS, "help": "test each group on its own"},
    "invalid_rows": {
        "choices": ("error", "drop"),
        "help": "refuse them (default), or leave them out",
    },
    "missing_limits": {
        "choices": ("error", "open"),
        "help": "meaning of an empty truncation limit",
    },
    "sheet": {"help": "the worksheet, or the R object"},
    "delimiter": {"help": "one character, tab or whitespace (default: detect)"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": ". or , (default: detect)"},
    "encoding": {"help": "such as cp1250 (default: detect)"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="CSV, TSV, whitespace table, workbook, .rda or .rds")
    roles = parser.add_argument_group("columns (default: those named after the roles)")
    for role in ROLES:
        roles.add_argument(f"--{role.replace('_', '-')}", metavar="COL")
    reading = parser.add_argument_group("reading")
    for name, options in _READING.items():
        reading.add_argument(f"--{name.replace('_', '-')}", **options)
    add_model_arguments(parser)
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
    test.add_argument("--threads", type=int, help="changes the speed, never the result")
    test.add_argument("--json", action="store_true", help="print a JSON list of records")


def _show_bootstrap(show: Callable[[str], None], stage: str, done: int, total: int) -> None:
    show(f"{stage}: bootstrap {done / total:.0%}")


def run(arguments: argparse.Namespace) -> str:
    settings = Settings(
        arguments.calibration, arguments.multipliers, arguments.draws, arguments.seed
    )
    models = models_from(arguments)
    kernels = [
        (name, bandwidth_for(name, arguments.bandwidth)) for name in arguments.kernel or ["cvm"]
    ]
    if arguments.bandwidth is not None and all(width is None for _, width in kernels):
        raise InputError("--bandwidth needs --kernel gaussian or --kernel laplace.")
    results = []
    with terminal_progress() as show:
        show(f"reading {arguments.file}")
        sample = read_sample(
            arguments.file, **{key: getattr(arguments, key) for key in (*ROLES, *_READING)}
        )
        for number, model in enumerate(models, start=1):
            stage = f"{model.name} ({number} of {len(models)})"
            show(f"{stage}: fitting")
            results += run_tests(
                sample,
                model,
                kernels,
                settings,
                score=arguments.score,
                threads=arguments.threads,
                progress=partial(_show_bootstrap, show, stage),
            )
    if arguments.json:
        return json.dumps(
            [result.record(Path(arguments.file).stem) for result in results], indent=2
        )
    return results_table(sample, results)
