"""The real workflow reruns exactly the jobs that a change touches."""

import os
import shutil
from importlib.metadata import version

import pytest
from datasets import ROOT, columns

from gofcore.pipeline.planning.fingerprints import stage_files, stage_libraries

OVERVIEWS = {"summary.csv", "index.html"}
STAGES = [
    *("sample.nc", "{}/fit.nc", "{}/cvm/gram.nc", "{}/cvm/bootstrap.nc"),
    *("advice.nc", "report.html"),
]
SAMPLE, FIT, GRAM, BOOTSTRAP, ADVICE, REPORT = range(6)


def onward(stage, datasets="ab", family="weibull"):
    return {f"{d}/{name.format(family)}" for d in datasets for name in STAGES[stage:]} | OVERVIEWS


@pytest.mark.usefixtures("after_first_run")
def test_changed_settings(project):
    assert set(project.outputs()) == onward(SAMPLE)
    assert project.run() == set()
    project.config["alpha"] = 0.01
    assert project.run() == onward(ADVICE) - {"summary.csv"}
    project.config["tolerance"] = 0.9
    assert project.run() == onward(REPORT)
    assert {row["adequacy"] for row in project.summary()} == {"adequate"}
    project.config["bootstrap"]["draws"] = 299
    assert project.run() == onward(BOOTSTRAP)
    project.config["datasets"]["b"]["bootstrap"] = {"seed": 1}
    assert project.run() == onward(BOOTSTRAP, "b")
    # Swapped values, which Snakemake's own record of params does not notice.
    project.config["datasets"]["b"]["bootstrap"] = {"seed": 299, "draws": 1}
    assert project.run() == onward(BOOTSTRAP, "b")
    assert project.summary()[1]["p_multiplier"] in ("0.5", "1.0")


@pytest.mark.usefixtures("after_first_run")
def test_added_and_removed_work(project):
    project.config["families"].append("gamma")
    assert project.run() == onward(FIT, family="gamma")
    before = project.summary()
    project.config["datasets"] = {"c": {"path": "a.csv", "families": ["weibull"]}} | project.config[
        "datasets"
    ]
    assert project.run() == onward(SAMPLE, "c")
    assert project.summary()[1:] == before
    assert project.summary()[0] | {"dataset": "a"} == before[0]
    project.config["families"].pop()
    assert project.run() == onward(ADVICE)
    assert "gamma" not in (project.results / "a/report.html").read_text()


@pytest.mark.usefixtures("after_first_run")
def test_changed_data(project):
    before = project.summary()
    os.utime(project.folder / "a.csv")
    assert project.run() == set()
    project.save("a.csv", columns("right", seed=1))
    os.utime(project.folder / "a.csv", (1e9, 1e9))
    assert project.run() == onward(SAMPLE, "a")
    assert [old == new for old, new in zip(before, project.summary(), strict=True)] == [False, True]


@pytest.mark.usefixtures("after_first_run")
def test_a_change_is_noticed_without_snakemakes_records_and_a_dry_run_is_none(project):
    project.config["bootstrap"]["seed"] = 1
    assert project.run("--dry-run") == set()
    del project.config["bootstrap"]["seed"]
    assert project.run() == set()
    shutil.rmtree(project.folder / ".snakemake")
    project.config["calibration"] = "leverage"
    assert project.run() >= onward(BOOTSTRAP)
    assert {row["calibration"] for row in project.summary()} == {"leverage"}


def test_changed_code(project, tmp_path):
    project.code = tmp_path / "copy"
    for folder in ("gofcore", "workflow"):
        shutil.copytree(ROOT / folder, project.code / folder)
    shutil.copy(ROOT / "Snakefile", project.code)
    del project.config["datasets"]["b"]
    # A module that the bootstrap reaches only through its package's __init__.py.
    (project.code / "gofcore/bootstrap/exported.py").write_text("VALUE = 1\n")
    with (project.code / "gofcore/pipeline/stages/bootstrap.py").open("a") as file:
        file.write("from gofcore.pipeline.stages.extra import VALUE\n")
    (extra := project.code / "gofcore/pipeline/stages/extra").mkdir()
    (extra / "__init__.py").write_text("from ....bootstrap.exported import VALUE\n")
    project.run()
    before = float(project.summary()[0]["statistic"])

    def edit(name, old="\n", new="\n\n"):
        file = project.code / "gofcore" / name
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))
        return project.run()

    assert edit("cli/main.py") == set()
    assert edit("report/templates/dataset.html") == onward(REPORT, "a") - {"summary.csv"}
    assert edit("bootstrap/exported.py", "1", "2") == onward(BOOTSTRAP, "a")
    assert edit("gram/factored.py", "0.0) / n", "0.0) * 2 / n") == onward(GRAM, "a")
    assert float(project.summary()[0]["statistic"]) == 2 * before
    assert edit("fitting/newton.py") == onward(FIT, "a")


def test_a_stages_fingerprint_covers_even_its_lazy_imports():
    names = {
        stage: {file.name for file in stage_files(stage)}
        for stage in ("ingest", "fit", "gram", "simulate")
    }
    assert "workbooks.py" in names["ingest"] - names["gram"]
    assert "scipy_families.py" in names["fit"] - names["ingest"]
    assert {"compiled.py", "newton.py", "distributions.py"} <= names["simulate"]


def test_the_packages_lazy_exports_are_in_no_stage_but_every_template_is_in_the_pages():
    package = ROOT / "gofcore"
    assert package / "__init__.py" in stage_files("ingest")
    assert not {package / "api.py", package / "result.py"} & set(stage_files("bootstrap"))
    assert package / "bootstrap/compiled.py" in set(stage_files("bootstrap")) - set(
        stage_files("gram")
    )
    templates = set(package.rglob("*.html"))
    assert templates and templates <= set(stage_files("report")) - set(stage_files("fit"))


def test_a_stages_fingerprint_covers_the_libraries_that_decide_its_numbers():
    stages = [file.stem for file in (ROOT / "gofcore/pipeline/stages").glob("[a-z]*.py")]
    libraries = {stage: set(stage_libraries(stage)) for stage in stages}
    assert {"pandas", "pyarrow", "pyreadstat", "python_calamine", "rdata"} <= libraries["ingest"]
    assert "formulaic" in libraries["fit"] and "matplotlib" not in libraries["report"]
    # A library whose distribution has another name would go unwatched.
    assert all(map(version, set().union(*libraries.values())))
