"""Fingerprints follow every way in which one module can come to run another."""

import subprocess
import sys

import pytest
from datasets import ROOT

from gofcore.pipeline.planning.fingerprints import stage_files
from gofcore.pipeline.planning.import_graph import Package, UnknownImportError

LAZY = """
from importlib import import_module
from typing import TYPE_CHECKING
if TYPE_CHECKING:
    from pkg.one import first
    from .two import second
def __getattr__(name):
    return getattr(import_module(HOMES[name]), name)
"""
FILES = {
    "__init__.py": LAZY,
    "one.py": "",
    "two.py": "",
    "room/__init__.py": "",
    "room/near.py": "",
    "shop/__init__.py": "from .hidden import thing",
    "shop/hidden.py": "import outside.part",
    "shop/open.py": "",
    "shop/forms/deep/page.html": "",
}
SHOP = {"shop/__init__.py", "shop/hidden.py"}


def dependencies(folder, source):
    for name, text in (FILES | {"room/start.py": source}).items():
        (folder / "pkg" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "pkg" / name).write_text(text)
    return Package(folder / "pkg").dependencies("pkg.room.start")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from pkg import __version__", set()),
        ("from pkg import first", {"one.py"}),
        ("from .. import second as other", {"two.py"}),
        ("from pkg import *", {"one.py", "two.py"}),
        ("import pkg", {"one.py", "two.py"}),
        ("import pkg.room.near", {"room/near.py", "one.py", "two.py"}),
        ("import pkg.room.near as near", {"room/near.py"}),
        ("from . import near", {"room/near.py"}),
        ("from pkg.shop import thing", SHOP),
        ("from ..shop.open import anything", {*SHOP, "shop/open.py"}),
        ("class A:\n  def f():\n    try: pass\n    except E: from pkg import one", {"one.py"}),
        ("if typing.TYPE_CHECKING: import pkg\nelse: from pkg import two", {"two.py"}),
        ("x = [importlib.import_module('pkg.one')]", {"one.py"}),
        (
            "from importlib import import_module as load\nload('.near', __package__)",
            {"room/near.py"},
        ),
        ("import_module(f'.{name}', package=__package__)", {"room/near.py"}),
        ("import_module(f'pkg.shop.{name}')", {*SHOP, "shop/open.py"}),
        ("x = 1\n\n\ndef f():\n  pass\n\n\nfrom pkg import one\n\ny = 2", {"one.py"}),
        ("from pkg import (one,\n\ntwo)\n\nx = 1", {"one.py", "two.py"}),
        ("try: from pkg import one\n\nexcept E: pass", {"one.py"}),
        ("__import__('pkg.two')", {"two.py"}),
        ("folder = HERE / 'shop/forms'", {"shop/forms/deep/page.html"}),
    ],
)
def test_each_kind_of_import_is_followed_and_nothing_else(source, expected, tmp_path):
    found = dependencies(tmp_path, source)
    names = {str(file.relative_to(tmp_path / "pkg")) for file in found.files}
    assert names == {"__init__.py", "room/__init__.py", "room/start.py", *expected}
    assert ("outside" in found.libraries) == ("shop/hidden.py" in expected)


@pytest.mark.parametrize(
    "source",
    [
        "from pkg.moved import thing",
        "import_module(name)",
        "import_module(f'{home}.one')",
        "import_module(f'pkg.moved.{name}')",
        "import_module('.one', anchor)",
    ],
)
def test_an_import_that_cannot_be_followed_is_an_error(source, tmp_path):
    with pytest.raises(UnknownImportError):
        dependencies(tmp_path, source)


def test_a_stage_that_has_moved_is_an_error():
    with pytest.raises(UnknownImportError):
        stage_files("no_such_stage")


@pytest.mark.slow
def test_python_itself_loads_nothing_that_the_fingerprint_lacks():
    script = (
        "import sys, gofcore.pipeline.stages.report\n"
        "print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('gofcore')), sep='\\n')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert set(loaded.splitlines()) <= set(map(str, stage_files("report")))
