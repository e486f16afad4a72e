"""Families in the user's Python files, named as FILE.py:NAME."""

import hashlib
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import ModuleType
from typing import Any

from gofcore.errors import InputError

_MARK = ".py:"
_PLACES = ("family", "options", "base", "components", "mixture")
_expected: dict[str, str] = {}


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


def expect_files(hashes: Mapping[str, str]) -> None:
    """From now on, refuse any of these files whose SHA-256 is another."""
    _expected.clear()
    _expected.update(hashes)


@lru_cache(maxsize=32)
def _run(path: str, source: bytes, digest: str) -> ModuleType:
    """The very bytes that were hashed: an import could take a stale compiled copy."""
    module = ModuleType(f"gofcore_own_{digest[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        where = f", line {frames[-1].lineno}," if frames else ""
        raise InputError(f"{path}{where} failed: {type(error).__name__}: {error}") from error
    return module


def load_reference(path: str, attribute: str) -> Any:
    try:
        with open(path, "rb") as file:
            source = file.read()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the family's file {path!r} ({error}). Paths count from the folder in "
            "which gofcore runs."
        ) from None
    digest = hashlib.sha256(source).hexdigest()
    if _expected.get(path, digest) != digest:
        raise InputError(f"{path} changed during the run. Run again.")
    module = _run(path, source, digest)
    if attribute not in vars(module):
        raise InputError(f"{path} defines no {attribute!r}. Name a family that it defines.")
    return vars(module)[attribute]
