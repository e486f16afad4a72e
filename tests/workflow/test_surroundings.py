"""Settings and file systems that are not gofcore's own."""

import errno
import fcntl
import shutil

import numpy as np
import pytest
from datasets import ROOT
from numba.core.caching import IndexDataCacheFile

from gofcore import ArtifactError
from gofcore.bootstrap.compiled import _compile
from gofcore.pipeline.artifacts import read_artifact

STORED = ROOT / "tests/fixtures/format_1"


@pytest.mark.usefixtures("after_first_run")
def test_a_matplotlibrc_and_a_refused_lock_leave_the_report_as_it_is(project):
    page = project.results / "a/report.html"
    before = page.read_bytes()
    (project.folder / "matplotlibrc").write_text(
        "text.usetex: True\nlines.linewidth: 9\nsavefig.bbox: tight\naxes.facecolor: black\n"
        "font.family: serif\nbackend: pgf\n"
    )
    project.environment["HDF5_USE_FILE_LOCKING"] = "TRUE"
    with (project.results / "a/sample.nc").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert project.run("--force", "results/a/report.html") == {"a/report.html"}
    assert page.read_bytes() == before


@pytest.mark.parametrize("name", ["sample.nc", "grouped_fit.nc", "bootstrap.nc"])
def test_an_artifact_is_read_where_no_lock_is_to_be_had(tmp_path, name):
    with open(shutil.copy(STORED / name, tmp_path), "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        found = read_artifact(tmp_path / name)
    for node, expected in zip(found, read_artifact(STORED / name), strict=True):
        np.testing.assert_equal(vars(node), vars(expected))


def test_a_missing_artifact_is_not_called_damaged(tmp_path):
    with pytest.raises(ArtifactError, match=r"absent\.nc cannot be read: No such file"):
        read_artifact(tmp_path / "absent.nc")


def double(value):
    return 2 * value


@pytest.mark.parametrize(("step", "code"), [("load", errno.EACCES), ("save", errno.ENOSPC)])
def test_a_failing_numba_cache_is_done_without(monkeypatch, step, code):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr(IndexDataCacheFile, "load", lambda *_: None)
    monkeypatch.setattr(IndexDataCacheFile, step, refuse)
    assert _compile(double)(21) == 42
