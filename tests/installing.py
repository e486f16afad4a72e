"""An environment with what gofcore declares that it needs, and none of the development extras."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

from datasets import ROOT
from packaging.requirements import Requirement
from projects import ENVIRONMENT


def _needed():
    """The installed distributions that the declared dependencies lead to."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pending, seen, found = [(text, "") for text in declared], set(), {}
    while pending:
        text, extra = pending.pop()
        wanted = Requirement(text)
        if wanted.marker is None or wanted.marker.evaluate({"extra": extra}):
            package = distribution(wanted.name)
            found[package.name] = package
            for own in ("", *wanted.extras):
                if (package.name, own) not in seen:
                    seen.add((package.name, own))
                    pending += [(text, own) for text in package.requires or []]
    return found.values()


class PlainEnvironment:
    """Not activated. Its libraries are links to this environment's: copies take minutes."""

    def __init__(self, folder):
        venv.create(folder, symlinks=True)
        self.bin = folder / "bin"
        library = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
        for package in _needed():
            tops = {
                line.split(",")[0].split("/")[0] for line in package.read_text("RECORD").split()
            }
            for top in tops - {"..", "__pycache__"}:
                if not (library / top).exists() and package.locate_file(top).exists():
                    (library / top).symlink_to(package.locate_file(top))
        (self.bin / "snakemake").write_text('#!/bin/sh\nexec "${0%/*}/python" -Pm snakemake "$@"\n')
        (self.bin / "snakemake").chmod(0o755)

    def pip(self, *arguments):
        run(sys.executable, "-m", "pip", "--python", self.bin / "python", *arguments, cwd=self.bin)

    def install(self, source):
        """With --no-deps, so that pip never writes through the links."""
        self.pip("install", "--no-deps", "--no-compile", source)
        return self


def run(*command, cwd, first_on_path=None):
    environment = {
        key: value for key, value in ENVIRONMENT.items() if key not in ("VIRTUAL_ENV", "PYTHONPATH")
    }
    others = [p for p in os.get_exec_path() if p != os.path.dirname(sys.executable)]
    environment["PATH"] = os.pathsep.join(map(str, filter(None, [first_on_path, *others])))
    environment["MPLBACKEND"] = "Agg"
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def build_wheel(source, folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=source)
    (wheel,) = folder.glob("*.whl")
    return wheel
