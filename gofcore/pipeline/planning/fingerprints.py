"""Hashes of the data and code that a result depends on, which Snakemake does not watch."""

import hashlib
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from gofcore.core.errors import InputError
from gofcore.pipeline import migrations
from gofcore.pipeline.job import stage_module
from gofcore.pipeline.planning.import_graph import Dependencies, Package

# Libraries whose version changes no number. Any other that a stage imports is in its fingerprint.
_NOT_DECIDING = {"jinja2", "markupsafe", "matplotlib", "netCDF4", "numba", "yaml"}
_read_once = cache(Path.read_bytes)


def file_hash(path: str) -> str:
    """Empty for a file that cannot be read: its own job reports that, and the others go on."""
    try:
        with open(path, "rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError:
        return ""


def require_unchanged(sources: dict[str, str]) -> None:
    """After a job has read the user's files: they must be those that its fingerprint describes."""
    for path, digest in sources.items():
        if file_hash(path) != digest:
            raise InputError(f"{path} changed during this run. Run it again.")


@cache
def _package() -> Package:
    return Package(Path(__file__).parents[2])


@cache
def _dependencies(stage: str) -> Dependencies:
    """No job reads an older release's file, so what migrations import is never used."""
    starts = [stage_module(stage)]
    if stage not in ("ingest", "settings"):
        starts.append("gofcore.families.own")  # a user's family file imports it
    # advice.nc keeps a copy of its words for people who read the file. No later stage reads that
    # copy, so a reworded sentence need not repeat the search.
    wording = "gofcore.report.text.advice" if stage == "advice" else ""
    return _package().dependencies(*starts, not_beyond=migrations.__name__, without=wording)


def stage_files(stage: str) -> list[Path]:
    return sorted(_dependencies(stage).files, key=str)


def stage_libraries(stage: str) -> list[str]:
    imported = _dependencies(stage).libraries | {"numpy", "scipy"}
    return sorted(imported - sys.stdlib_module_names - _NOT_DECIDING)


@cache
def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:  # only a job that needs it should fail
        return ""


@cache
def code_hash(stage: str) -> str:
    """Of the stage's source, all that it imports, and its libraries' versions."""
    digest = hashlib.sha256(" ".join(map(_version, stage_libraries(stage))).encode())
    for file in stage_files(stage):
        digest.update(_read_once(file))
    return digest.hexdigest()[:32]
