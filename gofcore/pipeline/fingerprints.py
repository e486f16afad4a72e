"""Hashes of the data and code that a result depends on, which Snakemake does not watch."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from gofcore.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# Libraries whose version changes no number. Any other that a stage imports is in its fingerprint.
_NOT_DECIDING = {"gofcore", "jinja2", "markupsafe", "matplotlib", "netCDF4", "numba", "yaml"}


def file_hash(path: str) -> str:
    """Empty for a file that cannot be read: its own job reports that, and the others go on."""
    try:
        with open(path, "rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError:
        return ""


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. Expressions hold no imports, and walking them would slow every run."""
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for statement in getattr(node, block, ()):
            yield statement
            yield from _statements(statement)


def require_unchanged(sources: dict[str, str]) -> None:
    """After a job has read the user's files: they must be those that its fingerprint describes."""
    for path, digest in sources.items():
        if file_hash(path) != digest:
            raise InputError(f"{path} changed during this run. Run it again.")


@cache
def _imported_names(file: Path) -> list[str]:
    """Wherever in the file the import stands."""
    names = []
    for node in _statements(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            names += [node.module or "", *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return names


@cache
def _imported_files(file: Path) -> set[Path]:
    if file == _PACKAGE / "pipeline" / "migrations.py":  # no job reads an older release's file
        return set()
    ours = (name.split(".")[1:] for name in _imported_names(file) if name.startswith("gofcore."))
    files = (_PACKAGE.joinpath(*parts).with_suffix(".py") for parts in ours)
    return {file for file in files if file.is_file()}


def stage_files(stage: str) -> list[Path]:
    found, pending = set(), {_PACKAGE / "pipeline" / "stages" / f"{stage}.py"}
    while pending:
        found |= pending
        pending = set().union(*map(_imported_files, pending)) - found
    if _PACKAGE / "report" / "html.py" in found:
        found |= set((_PACKAGE / "report" / "templates").iterdir())
    return sorted(found)


def stage_libraries(stage: str) -> list[str]:
    sources = (file for file in stage_files(stage) if file.suffix == ".py")
    imported = {name.partition(".")[0] for file in sources for name in _imported_names(file)}
    return sorted((imported | {"numpy", "scipy"}) - sys.stdlib_module_names - _NOT_DECIDING)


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
        digest.update(file.read_bytes())
    return digest.hexdigest()[:32]
