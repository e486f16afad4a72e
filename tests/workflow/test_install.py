"""Install as a user would: into a fresh environment, not activated, in a path with a space."""

import shutil
import subprocess
import zipfile

import pytest
from datasets import ROOT, table
from installing import PlainEnvironment, build_wheel, run
from projects import EXAMPLES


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
    wheel = build_wheel(source, source / "dist")
    assert not any("private" in name for name in zipfile.ZipFile(wheel).namelist())

    environment = PlainEnvironment(home / "env").install(wheel)
    environment.pip("check")
    assert subprocess.run([environment.bin / "python", "-Ic", "import pytest"]).returncode == 1
    gofcore = environment.bin / "gofcore"
    run(gofcore, "init", "from wheel", cwd=home)
    first = home / "from wheel"
    starter = contents(first)
    run(gofcore, "run", "--cores", "2", cwd=first)
    assert {row["status"] for row in table(first / "results/summary.csv")} == {"ok"}
    assert {page.parent.name for page in first.glob("results/*/report.html")} == set(EXAMPLES)
    run(gofcore, "run", "--report", "everything.html", cwd=first)
    assert "summary.csv" in (first / "everything.html").read_text()

    # The same starter project, so one of its reports stands for all.
    environment.pip("uninstall", "--yes", "gofcore")
    environment.install(f"git+{source.as_uri()}")
    run(gofcore, "init", "from git", cwd=home)
    second, page = home / "from git", "results/lung/report.html"
    assert contents(second) == starter
    run(gofcore, "run", page, "--cores", "2", cwd=second)
    assert (second / page).read_bytes() == (first / page).read_bytes()
