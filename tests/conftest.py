import matplotlib
import pytest
from projects import Project

matplotlib.use("Agg")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")
