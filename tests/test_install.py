"""Install as a user would: into a fresh environment, not activated, in a path with a space."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from datasets import ROOT, table
from projects import ENVIRONMENT


def run(*command, cwd):
    environment = {
        key: value for key, value in ENVIRONMENT.items() if key not in ("VIRTUAL_ENV", "PYTHONPATH")
    }
    ours = os.path.dirname(sys.executable)
    environment["PATH"] = os.pathsep.join(p for p in os.get_exec_path() if p != ours)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_init_and_run_from_a_wheel_and_from_a_git_url(tmp_path):
    source, home = tmp_path / "source", tmp_path / "my home"
    for name in run(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", *author, "commit", "-m", "copy", cwd=source)
    (source / "data/private.csv").write_text("time\n1\n")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=source)
    (wheel,) = (source / "dist").glob("*.whl")
    assert not any("private" in name for name in zipfile.ZipFile(wheel).namelist())

    run(sys.executable, "-m", "venv", home / "env", cwd=tmp_path)
    pip, gofcore = [home / "env/bin/python", "-m", "pip"], home / "env/bin/gofcore"
    install = [*pip, "install", "--no-compile", "--constraint", source / "constraints.txt"]

    run(*install, wheel, cwd=home)
    run(gofcore, "init", "from wheel", cwd=home)
    first = home / "from wheel"
    starter = contents(first)
    run(gofcore, "run", "--cores", "2", cwd=first)
    assert {row["status"] for row in table(first / "results/summary.csv")} == {"ok"}
    assert len(list(first.glob("results/*/report.html"))) == 7

    # The same starter project, so one of its reports stands for all.
    run(*pip, "uninstall", "--yes", "gofcore", cwd=home)
    run(*install, f"git+{source.as_uri()}", cwd=home)
    run(gofcore, "init", "from git", cwd=home)
    second, page = home / "from git", "results/lung/report.html"
    assert contents(second) == starter
    run(gofcore, "run", page, "--cores", "2", cwd=second)
    assert (second / page).read_bytes() == (first / page).read_bytes()
