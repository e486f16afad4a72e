"""`gofcore init` and `gofcore run`: the packaged workflow, in a folder of the user's."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from gofcore.errors import InputError

_STARTER_FILES = ("config/config.yaml", "config/README.md", "data/README.md")
# By default, Snakemake solves a program over all waiting jobs each time one ends.
_RUN_DEFAULTS = ("--scheduler", "greedy", "--scheduler-subsample", "100", "--rerun-incomplete")
_SETS_CORES = re.compile(r"-[a-z]*[cj](\d+|all)?$|--(cores|jobs|profile|executor)")
_NEEDS_NO_DEFAULT_CONFIG = re.compile(r"--configfile|--directory|-d$|-h$|--help|--version")


def _bundle() -> Path:
    """Where workflow/, config/ and data/ are: inside a wheel, or beside a checkout's package."""
    package = Path(__file__).parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def init(folder: str) -> str:
    import yaml

    bundle, target = _bundle(), Path(folder)
    config = yaml.safe_load((bundle / _STARTER_FILES[0]).read_text(encoding="utf-8"))
    examples = [dataset["path"] for dataset in config["datasets"].values()]
    sources = {name: bundle / name for name in (*_STARTER_FILES, *examples)}
    sources["profiles/slurm/config.yaml"] = bundle / "workflow/profiles/slurm/config.yaml"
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


def run(options: Sequence[str]) -> int:
    """Become Snakemake, so that signals and the terminal reach it directly."""
    if not os.path.exists(_STARTER_FILES[0]) and not any(
        map(_NEEDS_NO_DEFAULT_CONFIG.match, options)
    ):
        raise InputError(
            "There is no config/config.yaml here. Run `gofcore init`, or pass --configfile."
        )
    cores = [] if any(map(_SETS_CORES.match, options)) else ["--cores", "all"]
    snakefile = str(_bundle() / "workflow" / "Snakefile")
    arguments = ["--snakefile", snakefile, *cores, *_RUN_DEFAULTS, *options]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *arguments])
