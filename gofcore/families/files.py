"""Families in the user's Python files, named as FILE.py:NAME."""

import hashlib
import os
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from gofcore.errors import InputError
from gofcore.families.project_modules import ProjectModules

_MARK = ".py:"
_PLACES = ("family", "options", "base", "components", "mixture")
_expected: dict[str, str] = {}
_loaded: dict[str, ProjectModules] = {}


def split_reference(name: Any) -> tuple[str, str] | None:
    """The file and the name in it, if this is such a reference."""
    if not isinstance(name, str) or _MARK not in name:
        return None
    stem, _, attribute = name.rpartition(_MARK)
    return f"{stem}.py", attribute


def with_files(settings: Any, find: Callable[[str], str], *, names_family: bool = False) -> Any:
    """Settings with each family's file replaced by `find` of it. Other text is left alone."""
    if isinstance(settings, Mapping):
        return {
            key: with_files(value, find, names_family=key in _PLACES)
            for key, value in settings.items()
        }
    if isinstance(settings, list | tuple):
        return [with_files(item, find, names_family=names_family) for item in settings]
    if names_family and (reference := split_reference(settings)):
        return f"{find(reference[0])}:{reference[1]}"
    return settings


def named_files(settings: Any) -> list[str]:
    """The files that a model's settings, or a study's, name at any depth.

    >>> named_files({"family": "cure", "options": {"base": "laws/own.py:makeham"}})
    ['laws/own.py']
    """
    found: dict[str, str] = {}
    with_files(settings, lambda path: found.setdefault(path, path))
    return sorted(found)


def _read(path: str) -> ProjectModules:
    try:
        with open(path, "rb") as file:
            return ProjectModules(path, file.read())
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the family's file {path!r} ({error}). Paths count from the folder in "
            "which gofcore runs."
        ) from None


def code_files(settings: Any) -> list[str]:
    """The named files, and the modules of the project that they import. None of them is run."""
    found = set()
    for path in named_files(settings):
        found.add(path)
        with suppress(InputError):  # the job that needs it reports that
            found |= set(map(os.path.relpath, _read(path).sources)) - {os.path.relpath(path)}
    return sorted(found)


def expect_files(hashes: Mapping[str, str]) -> None:
    """From now on, refuse any of these files whose SHA-256 is another."""
    _expected.clear()
    _expected.update({os.path.abspath(path): digest for path, digest in hashes.items()})


def load_reference(path: str, attribute: str) -> Any:
    modules = _read(path)
    for file, source in modules.sources.items():
        if file in _expected and _expected[file] != hashlib.sha256(source).hexdigest():
            raise InputError(f"{os.path.relpath(file)} changed during the run. Run again.")
    try:
        defined = vars(_loaded.setdefault(modules.digest, modules).run())
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename in modules.sources]
        where = f"{os.path.relpath(own[-1].filename)}, line {own[-1].lineno}," if own else path
        raise InputError(f"{where} failed: {type(error).__name__}: {error}") from error
    if attribute not in defined:
        raise InputError(f"{path} defines no {attribute!r}. Name a family that it defines.")
    return defined[attribute]
