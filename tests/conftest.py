import fcntl
import pickle
import shutil

import matplotlib
import pytest
from projects import Project

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever runs the workflow or the manual is slow. Long tests start first, so that the
    workers end together."""
    for item in items:
        runs_workflow = {"project", "once"} & set(item.fixturenames)
        if runs_workflow or item.path.parent.name in ("workflow", "docs"):
            item.add_marker(pytest.mark.slow)
    items.sort(
        key=lambda item: (item.path.name != "test_install.py", "project" not in item.fixturenames)
    )


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")


@pytest.fixture(scope="session")
def once(request, tmp_path_factory):
    """`once(name, build)` gives `build(folder)`, which only the first of all workers calls."""
    shared = tmp_path_factory.getbasetemp()
    if hasattr(request.config, "workerinput"):
        shared = shared.parent

    def built(name, build):
        stored = shared / f"{name}.pickle"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not stored.exists():
                stored.write_bytes(pickle.dumps(build(tmp_path_factory.mktemp(name))))
        return pickle.loads(stored.read_bytes())

    return built


@pytest.fixture(scope="session")
def first_run(once):
    def run(folder):
        original = Project(folder)
        original.run()
        return original

    return once("first run", run)


@pytest.fixture
def after_first_run(project, first_run):
    """Copy a finished run into the project, with its dates and Snakemake's records."""
    shutil.copytree(first_run.folder, project.folder, dirs_exist_ok=True)
