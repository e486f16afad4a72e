"""All of a package that one of its modules can run or read, found without running any."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_EVERY_NAME = "*"
_LOADERS = ("import_module", "__import__")
_NEXT_PARAGRAPH = re.compile(r"\n\n\S")


class UnknownImportError(RuntimeError):
    """A fault of the source: results would outlive changes to what it imports."""


@dataclass
class _Imports:
    """Each import is a module, with the name that is taken from it, if any.

    A module with a `__getattr__` imports its `lazy` names only when they are asked for, and
    declares their homes under TYPE_CHECKING.
    """

    eager: set[tuple[str, str | None]] = field(default_factory=set)
    lazy: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    prefixes: set[str] = field(default_factory=set)  # of names that are completed at run time


def _statements(node: ast.AST, is_run: bool = True) -> Iterator[tuple[ast.AST, bool]]:
    """At any depth, with whether each can run. Walking expressions too would slow every run."""
    is_for_types = isinstance(node, ast.If) and _last_name(node.test) == "TYPE_CHECKING"
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        runs = is_run and not (is_for_types and block == "body")
        for statement in getattr(node, block, ()):
            yield statement, runs
            yield from _statements(statement, runs)


def _last_name(node: ast.AST) -> str | None:
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", None)


def _is_lazy_loader(statement: ast.AST) -> bool:
    return isinstance(statement, ast.FunctionDef) and statement.name == "__getattr__"


def _bound_names(node: ast.AST, package: str) -> Iterator[tuple[str, tuple[str, str | None]]]:
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from ((alias.asname or alias.name, (module, alias.name)) for alias in node.names)
    elif isinstance(node, ast.Import):
        for alias in node.names:
            yield alias.asname or alias.name, (alias.name, _EVERY_NAME)
            if not alias.asname:  # `import a.b` gives all of `a`
                top = alias.name.partition(".")[0]
                yield top, (top, _EVERY_NAME)


def _add_loaded(found: _Imports, call: ast.Call, package: str, file: Path) -> None:
    """The module of an `import_module`, or all whose names begin as its f-string does."""
    name = call.args[0] if call.args else None
    start = name.values[0] if isinstance(name, ast.JoinedStr) else name
    if not isinstance(start, ast.Constant):
        raise UnknownImportError(
            f"{file}, line {call.lineno}: fingerprints cannot follow this import. Begin the "
            "module's name with fixed text."
        )
    text = str(start.value)
    if text.startswith("."):
        anchor = call.args[1] if len(call.args) > 1 else call.keywords[0].value
        if isinstance(anchor, ast.Constant):
            package = str(anchor.value)
        elif _last_name(anchor) != "__package__":
            raise UnknownImportError(f"{file}, line {call.lineno}: import from `__package__`.")
        is_dots_alone = start is not name and not text.strip(".")
        text = resolve_name(text, package) + ("." if is_dots_alone else "")
    if start is name:
        found.eager.add((text, _EVERY_NAME))
    else:
        found.prefixes.add(text)


def _parse_imports(source: str) -> ast.Module:
    """Only as far as the last import, for whole files take half a second of every run."""
    if not any(word in source for word in (*_LOADERS, "__getattr__")):
        last = max((word.end() for word in re.finditer(r"import\b", source)), default=0)
        if gap := _NEXT_PARAGRAPH.search(source, last):
            with suppress(SyntaxError):  # the gap is within a statement
                return ast.parse(source[: gap.start()])
    return ast.parse(source)


def _imports_in(file: Path, package: str) -> _Imports:
    source, found = file.read_text(encoding="utf-8"), _Imports()
    tree, loaders = _parse_imports(source), set(_LOADERS)
    is_lazy = any(map(_is_lazy_loader, tree.body))
    for statement, is_run in _statements(tree):
        for bound, (module, name) in _bound_names(statement, package):
            if is_run:
                found.eager.add((module, name))
            elif is_lazy:
                found.lazy[bound] = module, name
            if name in _LOADERS:
                loaders.add(bound)
    if any(loader in source for loader in _LOADERS):
        parts = (part for part in tree.body if not (found.lazy and _is_lazy_loader(part)))
        for node in (node for part in parts for node in ast.walk(part)):
            # A hook that passes a user's import on to `builtins` imports nothing of its own.
            if (
                isinstance(node, ast.Call)
                and _last_name(node.func) in loaders
                and ast.unparse(node.func) != "builtins.__import__"
            ):
                _add_loaded(found, node, package, file)
    return found


@dataclass(frozen=True)
class Dependencies:
    files: frozenset[Path]
    libraries: frozenset[str]


class Package:
    """The source in a package's `folder`."""

    def __init__(self, folder: Path) -> None:
        self.name, self._files = folder.name, dict[str, Path]()
        self._data: list[Path] = []
        self._add_folder(folder, folder.name)
        self._imports_of = cache(self._find_imports)
        self._data_named_in = cache(self._find_named_data)

    def _add_folder(self, folder: Path, name: str) -> None:
        for entry in folder.iterdir():
            if entry.name.startswith(".") or entry.name == "__pycache__":
                continue
            if entry.suffix == ".py":
                self._files[f"{name}.{entry.stem}".removesuffix(".__init__")] = entry
            elif (entry / "__init__.py").is_file():
                self._add_folder(entry, f"{name}.{entry.name}")
            else:
                self._data.append(entry)

    def _find_named_data(self, file: Path) -> set[Path]:
        """Templates and the like, of which the source names the file or the folder."""
        source = file.read_text(encoding="utf-8")
        named = (
            entry
            for entry in self._data
            if entry.name in source and re.search(rf"""["'/]{re.escape(entry.name)}["'/]""", source)
        )
        inside = (path for entry in named for path in (entry, *entry.rglob("[!.]*")))
        return {path for path in inside if path.is_file()}

    def _find_imports(self, module: str) -> _Imports:
        if (file := self._files.get(module)) is None:
            raise UnknownImportError(f"{module} is imported, but {self.name} has no such source.")
        return _imports_in(file, module if file.stem == "__init__" else module.rpartition(".")[0])

    def _brought_by(self, module: str, name: str | None) -> Iterator[tuple[str, str | None]]:
        imports = self._imports_of(module)
        if name is None:
            yield from imports.eager
            for prefix in imports.prefixes:
                yield prefix.rpartition(".")[0] or prefix, None
                yield from ((each, _EVERY_NAME) for each in self._files if each.startswith(prefix))
        elif name == _EVERY_NAME:
            yield from imports.lazy.values()
        elif name in imports.lazy:
            yield imports.lazy[name]
        elif f"{module}.{name}" in self._files:
            yield f"{module}.{name}", _EVERY_NAME

    def dependencies(self, *starts: str, not_beyond: str = "", without: str = "") -> Dependencies:
        """Of the modules `starts`. The module `not_beyond` counts, but its imports do not. The
        module `without` does not count at all."""
        modules, libraries = set(), set()
        seen: set[tuple[str, str | None]] = set()
        pending: set[tuple[str, str | None]] = {(start, None) for start in starts}
        while pending:
            seen.add(found := pending.pop())
            module, name = found
            if module == without:
                continue
            if (top := module.partition(".")[0]) != self.name:
                libraries.add(top)
                continue
            modules.add(module)
            brought = {(module, None), (module.rpartition(".")[0] or top, None)}
            more = () if module == not_beyond else self._brought_by(module, name)
            pending |= {*brought, *more} - seen
        sources = {self._files[module] for module in modules}
        data = (path for file in sources for path in self._data_named_in(file))
        return Dependencies(frozenset({*sources, *data}), frozenset(libraries))
