"""Families in the user's Python files, named as FILE.py:NAME.

`load_reference` alone runs such a file, and only one that has been allowed: by a `Model` or a
config that the user wrote, or for the moment in which a stored fit makes a prediction.
"""

import hashlib
import os
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from gofcore.core.errors import InputError
from gofcore.families.project_modules import ProjectModules

_MARK = ".py:"
_PLACES = ("family", "options", "base", "components", "mixture")
_expected: dict[str, str] = {}
_loaded: dict[str, ProjectModules] = {}
# By absolute path, so that naming one project's distributions.py does not vouch for another's.
_allowed: set[str] = set()
_lent: ContextVar[frozenset[str]] = ContextVar("lent", default=frozenset())


def split_reference(name: Any) -> tuple[str, str] | None:
    """The file and the name in it, if this is such a reference."""
    if not isinstance(name, str) or _MARK not in name:
        return None
    stem, _, attribute = name.rpartition(_MARK)
    return f"{stem}.py", attribute


def named_files(settings: Any) -> list[str]:
    """The files that a model's settings, or a study's, name at any depth.

    >>> named_files({"family": "cure", "options": {"base": "distributions/own.py:makeham"}})
    ['distributions/own.py']
    """
    found, seen, pending = set(), set(), [(settings, False)]
    while pending:
        value, names_family = pending.pop()
        if (id(value), names_family) in seen:  # settings may hold themselves
            continue
        seen.add((id(value), names_family))
        if isinstance(value, Mapping):
            pending += [(item, key in _PLACES) for key, item in value.items()]
        elif isinstance(value, list | tuple):
            pending += [(item, names_family) for item in value]
        elif names_family and (reference := split_reference(value)):
            found.add(reference[0])
    return sorted(found)


def allow_files(settings: Any) -> None:
    """The user wrote these settings, so the files that they name may run from now on."""
    _allowed.update(set(map(os.path.abspath, named_files(settings))) - _lent.get())


@contextmanager
def lending_files(settings: Any) -> Iterator[None]:
    """The files that these stored settings name may run, but only within the block."""
    token = _lent.set(frozenset(map(os.path.abspath, named_files(settings))))
    try:
        yield
    finally:
        _lent.reset(token)


def require_allowed(settings: Any) -> None:
    for path in named_files(settings):
        if os.path.abspath(path) not in _allowed | _lent.get():
            raise InputError(
                f"The family's file {path!r} was not run, as only the stored result names it. If "
                "you trust it, name it yourself with gofcore.Model('FILE.py:NAME'), and load the "
                "results again."
            )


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
    require_allowed({"family": f"{path}:{attribute}"})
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
