"""The workflow's results, artifacts and conventions."""

import json
import re

import pytest
import xarray as xr
import yaml
from datasets import ROOT, SHARED, columns, needs_shared
from projects import EXAMPLES

import gofcore
from gofcore.cli.main import main

NUMBERS = ("loglik", "statistic", "p_value", "p_multiplier")


def test_workflow_api_and_command_line_agree_and_artifacts_open_in_xarray(project, capsys):
    roles = columns("interval_entry", 150, covariates=True, digits=2)
    x = roles.pop("covariates")
    project.save(
        "b.csv", roles | x | {"arm": ["=1+1", "<b>$x$ & '$(touch hacked)'</b>"] * 74 + ["few"] * 2}
    )
    options = {"covariates": ["age"], "by": "arm"}
    project.config |= {"kernels": ["adaptive", "gaussian"], "bandwidth": "1e-1"}
    project.config["datasets"]["b"] |= options
    project.run()
    rows = project.summary()
    assert sorted(path.name for path in project.results.iterdir() if path.is_dir()) == [
        ".jobs",
        "a",
        "b",
    ]

    flags = (
        "--family weibull --kernel adaptive --kernel gaussian --bandwidth 0.1 --draws 199 --json"
    )
    records, results = [], []
    for name, extra, reading in (("a", "", {}), ("b", "--covariates age --by arm", options)):
        path = str(project.folder / f"{name}.csv")
        assert main(["test", path, *flags.split(), *extra.split()]) == 0
        records += json.loads(capsys.readouterr().out)
        for kernel, bandwidth in (("adaptive", None), ("gaussian", 0.1)):
            found = gofcore.gof_test(
                gofcore.read_sample(path, **reading),
                "weibull",
                kernel=kernel,
                bandwidth=bandwidth,
                draws=199,
            )
            results += found if reading else [found]
    assert [row["status"] == "ok" for row in rows] == [True] * 4 + [False, True, True, False]
    for row, record, result in zip(rows, records, results, strict=True):
        assert list(row) == list(record)
        for name in (*NUMBERS, "p_holm"):
            values = float(row[name]) if row[name] else None, record[name], result.record()[name]
            assert values == (None,) * 3 or values == pytest.approx([record[name]] * 3, rel=1e-9)
    assert rows[3]["group"] == "'=1+1"
    assert (
        "<b>"
        not in (project.results / "b/report.html").read_text()
        + (project.results / "index.html").read_text()
    )
    assert not list(project.folder.rglob("hacked"))

    for path in project.results.rglob("*.nc"):
        with xr.open_datatree(path) as tree:
            assert tree.attrs["format_version"] == 4 and json.loads(tree.attrs["settings"])
            assert all(
                v.attrs["long_name"] for node in tree.subtree for v in node.variables.values()
            )
    gram = xr.load_dataset(project.results / "a/weibull/gaussian/gram.nc")
    assert float(gram.gram_matrix.sum()) / 60 == pytest.approx(results[1].statistic, rel=1e-9)
    fit = xr.load_dataset(project.results / "a/weibull/fit.nc")
    assert float(fit.estimate.sel(parameter="shape")) == pytest.approx(
        results[0].fit.params["shape"]
    )


@needs_shared
def test_the_papers_config_analyses_the_quasars_once_supplied(project):
    project.config = yaml.safe_load((ROOT / "config/paper.yaml").read_text())
    del project.config["studies"]
    assert "quasars is skipped" in project.attempt().stderr
    assert project.summary() == []
    project.config["datasets"]["quasars"] |= {
        "path": str(SHARED / "data/quasars.csv"),
        "bootstrap": {"draws": 50_000},
    }
    project.run()
    (row,) = project.summary()
    assert json.loads(row["params"])["rate"] == pytest.approx(1.776155, abs=1e-6)
    assert float(row["statistic"]) == pytest.approx(0.0223315, abs=1e-7)
    assert float(row["p_value"]) == float(row["p_multiplier"]) == pytest.approx(0.068, abs=0.005)


def test_a_large_sample_fits_in_a_gigabyte_and_ignores_the_cores(project):
    project.save("b.csv", columns("double", 200_000))
    project.config |= {"datasets": {"b": {"path": "b.csv"}}, "bootstrap": {"draws": 999}}
    project.run(cores=8)
    path = project.results / "b/weibull/cvm/bootstrap.nc"
    draws, summary = xr.load_dataset(path).null_draws, project.summary()
    logs = "".join(log.read_text() for log in (project.folder / "logs").rglob("*.log"))
    peaks = [int(peak) for peak in re.findall(r"peak memory (\d+) MB", logs)]
    assert len(peaks) == 9 and 100 < max(peaks) < 1000
    assert (project.results / "b/report.html").stat().st_size < 3e6
    assert "gram_matrix" not in xr.load_dataset(path.with_name("gram.nc"))
    assert len(project.run("--forceall", "--until", "write_summary", cores=1)) == 5
    assert draws.equals(xr.load_dataset(path).null_draws) and project.summary() == summary


@pytest.mark.usefixtures("after_first_run")
def test_snakemakes_own_report(project):
    project.run("--report", "everything.html")
    assert "summary.csv" in (project.folder / "everything.html").read_text()


def test_lint_finds_only_the_documented_exception(project):
    """All rules share the environment that gofcore is installed in; see docs/development.md."""
    findings = re.findall(r"\* (.+):\n", project.attempt("--lint").stderr)
    assert set(findings) == {"Specify a conda environment or container for each rule."}


def test_the_checkouts_default_run_is_the_example(project):
    assert main(["init", str(project.folder)]) == 0
    plan = project.launch("snakemake", "-s", ROOT / "Snakefile", "--cores", "8", "-n").finish()
    assert re.search(rf"write_report +{len(EXAMPLES)}\n", plan.stdout + plan.stderr)
