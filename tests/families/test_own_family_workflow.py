"""A family from a Python file of the project, through the real workflow."""

import json
import subprocess
import sys

import numpy as np
import pytest
from projects import Project
from test_own_families import SOURCE

import gofcore
from gofcore.pipeline.job import Job


@pytest.mark.slow
def test_results_follow_the_file_of_their_family(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project, file = Project(tmp_path), tmp_path / "own.py"
    file.write_text(SOURCE)
    time = np.r_[np.random.default_rng(0).weibull(2, 70), np.full(30, 5.0)]
    project.save("a.csv", {"time": time, "event": 1 * (time < 5)})
    cure = {"family": "cure", "options": {"base": "own.py:law"}}
    truth = {"family": "own.py:law", "params": {"scale": 1}}
    project.config |= {
        "families": ["weibull", "./own.py:law", cure],
        "datasets": {"a": {"path": "a.csv"}},
        "studies": {"s": {"design": {}, "truths": {"t": truth}, "sizes": [30], "trials": 4}},
    }
    project.run()
    stored = gofcore.load_results(project.results / "a")
    (fitted,) = (result for result in stored if result.family == "cure")
    direct = gofcore.gof_test(gofcore.read_sample("a.csv"), gofcore.Model(**cure))
    assert fitted.p_value == pytest.approx(direct.p_value, rel=1e-9)

    file.write_text(SOURCE.replace("** 2", "** 3"))
    with pytest.raises(gofcore.InputError, match="changed since this fit was made"):
        fitted.fit.survival(1.0)
    manifest = project.results / ".jobs/a/law/cvm/gram.nc.json"
    fingerprint = Job(**json.loads(manifest.read_text())).fingerprint
    command = [sys.executable, "-m", "gofcore.pipeline.execute", manifest, fingerprint, "1", "log"]
    assert (
        "changed during the run" in subprocess.run(command, capture_output=True, text=True).stderr
    )

    remade = project.run()
    fits = {"a/law/fit.nc", "a/cure-base=law/fit.nc"}
    assert {name for name in remade if name.endswith("fit.nc")} == fits
    assert any(name.startswith("studies/s/") and name.endswith(".nc") for name in remade)
