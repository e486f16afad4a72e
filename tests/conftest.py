import shutil

import matplotlib
import pytest
from projects import Project

matplotlib.use("Agg")


def pytest_collection_modifyitems(items):
    """Long tests start first, so that the workers end together."""
    items.sort(
        key=lambda item: (item.path.name != "test_install.py", "project" not in item.fixturenames)
    )


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    original = Project(tmp_path_factory.mktemp("first run"))
    original.run()
    return original


@pytest.fixture
def after_first_run(project, first_run):
    """Copy a finished run into the project, with its dates and Snakemake's records."""
    shutil.copytree(first_run.folder, project.folder, dirs_exist_ok=True)
