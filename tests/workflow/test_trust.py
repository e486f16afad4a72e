"""A file that only a stored result names is run for a prediction, and for nothing else."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from projects import Project

import gofcore
from gofcore import InputError
from gofcore.pipeline.codec import Node
from gofcore.pipeline.migrations import migrate

SOURCE = """
import gofcore
open("ran", "w").close()
own = gofcore.make_family("own", cumulative_hazard=lambda t, rate: rate * t, starts={"rate": 1})
"""


def run_own_families(folder):
    project, rng = Project(folder), np.random.default_rng(0)
    time = np.r_[rng.weibull(4, 80), 6 * rng.weibull(4, 80), 20 + 60 * rng.random(40)]
    rows = pd.DataFrame({"id": 2 * np.arange(200), "time": time.clip(max=33), "event": time < 33})
    project.save("a.csv", rows.assign(x=rng.normal(size=200)))
    grid = np.linspace(0.1, 33, 30)
    curves = pd.DataFrame(np.exp(-np.outer(np.ones(200), grid) / 15), rows.id, grid)
    curves[::-1].to_csv(project.folder / "curves.csv")
    (project.folder / "laws.py").write_text(SOURCE)
    cure = {"family": "cure", "formula": "1", "options": {"base": "laws.py:own"}}
    parts = {
        "components": [
            {"family": "laws.py:own"},
            {"family": "weibull", "fixed": {"shape": 4, "scale": 1}},
        ]
    }
    project.config |= {
        "families": ["laws.py:own", cure, {"family": "mixture", "formula": "1", "options": parts}],
        "datasets": {
            "a": {"path": "a.csv", "covariates": ["x"]},
            "b": {"path": "a.csv", "families": [], "predictions": "curves.csv"},
        },
    }
    project.run()
    (project.folder / "ran").unlink()
    return project.folder


@pytest.fixture
def finished(once):
    return once("own families", run_own_families)


@pytest.fixture
def ran(finished, tmp_path, monkeypatch):
    """In a copy of the project, whose file this process has never named."""
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "copy"))
    return tmp_path / "copy" / "ran"


def stored():
    return {result.family: result for result in gofcore.load_results("results/a")}


def test_looking_at_results_runs_no_code(ran):
    results = stored()
    assert len(results) == 3
    for result in results.values():
        assert (result.status, result.rejected()) == ("ok", True)
        assert "No other model was tried" in result.advice.proposal
        assert result.record()["model"] in str(result)
        assert repr(result) and repr(result.fit)
        plt.close(result.plot(details=True))
        for name in ("model", "law", "laws"):
            with pytest.raises(InputError, match=r"'laws\.py' was not run"):
                getattr(result.fit, name)
    assert not ran.exists()


def test_a_prediction_may_run_the_file_but_vouches_for_nothing_later(ran):
    fit = stored()["laws.py:own"].fit
    assert fit.survival(2, {"x": 0}) == pytest.approx(np.exp(-2 * fit.params["rate"]))
    ran.unlink()
    ran.with_name("laws.py").write_text(SOURCE + "# another")
    assert all("was not run" in result.advice.proposal for result in stored().values())
    assert not ran.exists()


def test_naming_the_file_allows_it_in_that_project_alone(ran, finished, monkeypatch):
    gofcore.Model("laws.py:own")
    assert stored()["laws.py:own"].advice.model is not None
    ran.with_name("laws.py").write_text(SOURCE.replace("rate * t", "rate * t**2"))
    assert "changed since this fit was made" in stored()["laws.py:own"].advice.proposal
    monkeypatch.chdir(finished)
    assert "was not run" in stored()["laws.py:own"].advice.proposal


def test_a_migration_runs_no_file(ran):
    node = Node({"status": "ok", "family": "laws.py:own", "fixed": "{}", "coefficients": "{}"})
    with pytest.raises(InputError, match="was not run"):
        migrate(1, "fit", node)
    assert not ran.exists()


def test_the_workflow_checks_the_order_of_curves_by_an_id_column(finished):
    (result,) = gofcore.load_results(finished / "results/b")
    assert "rows' column 'id': row 1 has the label of curve 200" in " ".join(result.warnings)
