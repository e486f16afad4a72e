"""`gofcore init` and `gofcore run`: the packaged workflow, in a folder of the user's."""

import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gofcore.core.errors import InputError
from gofcore.pipeline.bundle import BUNDLE, SNAKEFILE
from gofcore.pipeline.config_files import DEFAULT_CONFIG, read_config

# The last is the trial of the worked analysis, which the starter config does not name.
_STARTER_FILES = (DEFAULT_CONFIG, "config/README.md", "data/README.md", "data/colon.csv")
_DEFAULT_OPTIONS = ("--snakefile", SNAKEFILE, "--rerun-incomplete")
_FULL_LOG = "--full-log"
_HELP = f"""gofcore run takes Snakemake's options, which follow, and one of its own:
  {_FULL_LOG}  show Snakemake's log in place of the progress line
"""
# Snakemake's options that say what its log shall show, and those that leave out part of the work.
_LOG_OPTIONS = ("dryrun", "verbose", "printshellcmds", "debug_dag", "logger", "show_failed_logs")
_PARTIAL_OPTIONS = (
    *("until", "omit_from", "allowed_rules", "consider_ancient"),
    *("batch", "touch", "immediate_submit"),
)


def init(folder: str) -> str:
    target = Path(folder)
    config = read_config(BUNDLE / DEFAULT_CONFIG)
    examples = [dataset["path"] for dataset in config["datasets"].values()]
    sources = {name: BUNDLE / name for name in (*_STARTER_FILES, *examples)}
    sources["profiles/slurm/config.yaml"] = BUNDLE / "workflow/profiles/slurm/config.yaml"
    if taken := [name for name in sources if (target / name).exists()]:
        raise InputError(
            f"{target / taken[0]} exists already, and init overwrites nothing. Choose a new folder."
        )
    try:
        for name, source in sources.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target / name)
    except OSError as error:
        raise InputError(f"Cannot write to {target}: {error.strerror}.") from None
    return (
        f"Made a starter project in {target}. Next:\n"
        f"  cd {shlex.quote(str(target))} && gofcore run --cores 2\n"
        "Then open results/index.html, and list your own files in config/config.yaml."
    )


def _check_config(arguments: Any) -> None:
    """Before Snakemake reads it, and meets a bad one with a traceback."""
    for path in arguments.configfile or []:
        read_config(path)
    is_given = arguments.configfile or arguments.replace_workflow_config
    folder = Path(arguments.directory or "")
    if not (is_given or (folder / DEFAULT_CONFIG).exists()):
        raise InputError(
            f"There is no {DEFAULT_CONFIG} {f'in {folder}' if arguments.directory else 'here'}. "
            "Run `gofcore init`, or pass --configfile."
        )


def run(options: Sequence[str]) -> int:
    """Be Snakemake, in this process, so that signals and the terminal reach it directly."""
    from snakemake import cli
    from snakemake.exceptions import print_exception
    from snakemake.logging import logger
    from snakemake.utils import available_cpu_count

    from gofcore.cli.run_output import BriefLog, verdict_table

    if {"-h", "--help"} & set(options):
        print(_HELP)
    theirs = [option for option in options if option != _FULL_LOG]
    log = BriefLog()
    try:
        # Snakemake's parser knows every spelling, and what the profiles and the environment say.
        parser, arguments = cli.parse_args([*_DEFAULT_OPTIONS, *theirs])
        if is_ours := str(arguments.snakefile) == SNAKEFILE:
            _check_config(arguments)
        is_local = arguments.executor in (None, "local")
        if is_local and arguments.cores is None and arguments.jobs is None:
            arguments.cores = available_cpu_count()
        is_quiet = arguments.quiet is not None
        wants_full_log = _FULL_LOG in options or any(vars(arguments)[o] for o in _LOG_OPTIONS)
        log.is_brief = not (wants_full_log or is_quiet)
        logger.addFilter(log)
        succeeded = cli.args_to_api(arguments, parser)
    except InputError:
        raise
    except Exception as error:
        print_exception(error)
        return 1
    finally:
        logger.removeFilter(log)
        log.close()
    if not log.has_started or arguments.dryrun or is_quiet:
        return int(not succeeded)
    if log.is_brief:
        print(log.closing_line(succeeded), file=sys.stderr)
    is_partial = any(map(vars(arguments).get, _PARTIAL_OPTIONS))
    is_whole = set(arguments.targets) <= {"all"} and not is_partial
    if succeeded and is_ours and is_whole and arguments.executor not in ("dryrun", "touch"):
        print(f"\n{verdict_table(Path(arguments.directory or ''))}", flush=True)
    return int(not succeeded)
