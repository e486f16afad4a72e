"""A family's file with the modules of the project that it imports, run apart from all others.

The modules are found by reading `import` statements, so listing them runs nothing. They are run
from the very bytes that were listed, and never enter `sys.modules` under their own names: an
ordinary import could take a stale copy, or another project's module of the same name.
"""

import ast
import builtins
import hashlib
import os
import sys
import threading
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from itertools import accumulate
from types import ModuleType
from typing import Any

_INIT = "__init__.py"
_NEVER_THE_PROJECTS = {"gofcore", *sys.builtin_module_names}


@lru_cache(maxsize=256)
def _imports(source: bytes) -> list[tuple[str, int]]:
    """Each name that may be a module, with its number of leading dots, wherever it stands."""
    found: list[tuple[str, int]] = []
    with suppress(SyntaxError, ValueError):  # running the file reports it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                found += [(alias.name, 0) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                found += [(f"{node.module or ''}.{each.name}", node.level) for each in node.names]
    return found


def _file_of(place: str) -> str | None:
    """Of the package or the module at a path without its ending."""
    return next(filter(os.path.isfile, (os.path.join(place, _INIT), f"{place}.py")), None)


def _packages_around(file: str) -> list[str]:
    """Their folders, the outermost first."""
    folder = os.path.dirname(file)
    is_package = folder != file and os.path.isfile(os.path.join(folder, _INIT))
    return [*_packages_around(folder), folder] if is_package else []


def _is_in_project(path: str) -> bool:
    """Under the working folder, but not in an environment that is kept there."""
    installed = tuple(os.path.join(home, "lib", "") for home in (sys.prefix, sys.base_prefix))
    is_installed = path.startswith(installed) or "site-packages" in path.split(os.sep)
    return path.startswith(os.path.join(os.getcwd(), "")) and not is_installed


class ProjectModules:
    """`sources` has the content of the file and of all its modules, by absolute path."""

    def __init__(self, path: str, source: bytes) -> None:
        self._main = os.path.abspath(path)
        self.sources = {self._main: source}
        self._homes: dict[str, str | None] = {}  # the folder that holds each top-level name
        self._files: dict[str, str] = {}  # a package without __init__.py has its folder here
        self._modules: dict[str, ModuleType] = {}
        self._lock = threading.RLock()  # refits call a family from several threads
        self._follow(self._main)
        contents = repr(sorted(self.sources.items())) + repr(sorted(self._files))
        self.digest = hashlib.sha256(contents.encode()).hexdigest()

    def _home_of(self, name: str) -> str | None:
        if name in _NEVER_THE_PROJECTS:
            return None
        above_packages = map(os.path.dirname, _packages_around(self._main)[:1])
        folders = [os.path.dirname(self._main), *above_packages, os.getcwd()]
        for folder in folders:
            file = _file_of(os.path.join(folder, name))
            # A file called statistics.py that imports statistics does not mean itself.
            if file and not (file == self._main and name in sys.stdlib_module_names):
                return folder
        if spec := PathFinder.find_spec(name):  # such as src/, on PYTHONPATH
            first = next(iter(spec.submodule_search_locations or ()), spec.origin)
            place = os.path.abspath(first or "")
            return os.path.dirname(place) if _is_in_project(place) else None
        return next((each for each in folders if os.path.isdir(os.path.join(each, name))), None)

    def _places(self, importer: str, name: str, level: int) -> list[str]:
        """The path, without an ending, of each package on the way and of the module."""
        parts = list(filter(None, name.split(".")))
        if level:
            package = os.path.normpath(os.path.join(importer, *[os.pardir] * level))
            return list(accumulate(parts, os.path.join, initial=package))
        home = self._homes.get(parts[0])
        return list(accumulate(parts, os.path.join, initial=home))[1:] if home else []

    def _follow(self, file: str) -> None:
        for name, level in _imports(self.sources[file]):
            if not level and (top := name.partition(".")[0]) not in self._homes:
                self._homes[top] = self._home_of(top)
            for place in self._places(file, name, level):
                self._add(place)
            if name.endswith(".*") and (places := self._places(file, name[:-2], level)):
                self._add_exported(places[-1])

    def _add(self, place: str) -> None:
        if file := _file_of(place):
            self._files[place] = file
            if file not in self.sources:
                with open(file, "rb") as handle:
                    self.sources[file] = handle.read()
                self._follow(file)
        elif os.path.isdir(place):
            self._files[place] = place

    def _add_exported(self, package: str) -> None:
        """`from package import *` imports the modules that its `__all__` names."""
        source = self.sources.get(os.path.join(package, _INIT), b"")
        for entry in sorted(os.listdir(package)) if b"__all__" in source else ():
            if (name := entry.removesuffix(".py")).encode() in source:
                self._add(os.path.join(package, name))

    def _module(self, file: str) -> ModuleType:
        with self._lock:
            if file not in self._modules:
                number = sorted({self._main, *self._files.values()}).index(file)
                module = ModuleType(f"gofcore_own_{self.digest[:16]}_{number}")
                own_builtins = vars(builtins) | {"__import__": self._import}
                vars(module).update(__file__=file, __builtins__=own_builtins)
                # Dataclasses look their module up.
                self._modules[file] = sys.modules[module.__name__] = module
                try:
                    exec(compile(self.sources.get(file, b""), file, "exec"), vars(module))
                except BaseException:
                    del self._modules[file]
                    raise
            return self._modules[file]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """What `import` calls in these modules, also from within a function long afterwards."""
        places = self._places(globals["__file__"] if level else "", name, level)
        if not places or not all(place in self._files for place in places):
            if level:
                raise ModuleNotFoundError(f"No module named {'.' * level + name!r}")
            return builtins.__import__(name, globals, locals, fromlist, level)
        first = last = self._module(self._files[places[0]])
        for place in places[1:]:
            last = self._submodule(last, place)
        for member in fromlist or ():
            for wanted in getattr(last, "__all__", ()) if member == "*" else [member]:
                place = os.path.join(places[-1], wanted)
                if place in self._files and not hasattr(last, wanted):
                    self._submodule(last, place)
        return last if fromlist else first

    def _submodule(self, package: ModuleType, place: str) -> ModuleType:
        module = self._module(self._files[place])
        vars(package).setdefault(os.path.basename(place), module)
        return module

    def run(self) -> ModuleType:
        """The family's own module. As in Python, the packages that hold it come first."""
        for package in _packages_around(self._main):
            if package in self._files:
                self._module(self._files[package])
        return self._module(self._main)
