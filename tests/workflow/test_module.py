"""The workflow as a module of a larger one, which makes its data."""

import pytest
import xarray
from datasets import ROOT, columns, table

import gofcore

PARENT = """
import os

onstart:
    print("the parent's onstart ran")

rule all:
    input: "copy.csv"

module gof:
    snakefile: {snakefile!r}
    config: config["gof"]
    {placing}

use rule * from gof as gof_*

rule clean:
    input: "a.csv"
    output: {made}
    shell: "cp {{input}} {{output}}"

rule copy:
    input: rules.gof_all.input.summary
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"
"""
CONFIG = """
threshold: 3
gof:
  families: [weibull]
  datasets:
    2020_01: {path: clean.csv, optional: true}
"""


def parent(project, snakefile, made, placing=""):
    text = PARENT.format(snakefile=str(ROOT / snakefile), made=made, placing=placing)
    (project.folder / "Snakefile").write_text(f'configfile: "parent.yaml"\n{text}')
    (project.folder / "parent.yaml").write_text(CONFIG)
    return lambda *options: project.launch("snakemake", "--cores", "2", *options).finish()


def test_answers_go_with_their_questions_under_a_prefix(project):
    run = parent(project, "Snakefile", '"clean.csv"', 'prefix: "inner"')
    asking = CONFIG.replace("optional: true", "questions: [{quantity: mean}]")
    (project.folder / "parent.yaml").write_text(asking)
    answers = project.folder / "inner/results/answers.csv"
    assert run("gof_all").returncode == 0
    assert [row["quantity"] for row in table(answers)] == ["mean"]
    (project.folder / "parent.yaml").write_text(CONFIG)
    assert run("gof_all").returncode == 0 and not answers.exists()


def assert_is_of_the_raw_data(project, done):
    assert done.returncode == 0, done.stderr
    (row,) = table(project.folder / "copy.csv")
    expected = gofcore.gof_test(gofcore.read_sample(project.folder / "a.csv"), "weibull")
    assert row["dataset"] == "2020_01"
    assert float(row["p_value"]) == pytest.approx(expected.p_value, rel=1e-9)


@pytest.mark.parametrize(
    ("snakefile", "made", "placing", "results"),
    [
        ("Snakefile", '"clean.csv"', "", "results"),
        ("workflow/Snakefile", 'temp("results/my/clean.csv")', 'prefix: "results/my"', None),
    ],
)
def test_results_follow_the_data_that_a_rule_makes(project, snakefile, made, placing, results):
    run = parent(project, snakefile, made, placing)
    results = project.folder / (results or "results/my/results")
    done = run("all", "gof_all")
    assert_is_of_the_raw_data(project, done)
    assert "the parent's onstart ran" in done.stdout
    assert (results / "2020_01/figures/fit.svg").exists() and (results.parent / "logs").exists()
    assert "Nothing to be done" in run().stderr

    project.save("a.csv", columns("right", seed=1))
    assert_is_of_the_raw_data(project, run())
    assert not (results / "2020_01/report.html").exists()  # not asked for, and out of date
    assert "Nothing to be done" in run().stderr

    (project.folder / "a.csv").write_text("time,entry\n5,1\n2,3\n")
    assert "entry is after exit: line 3" in run().stderr
    assert not (results / "summary.csv").exists()


def test_a_file_outside_the_prefix_is_found_and_results_can_be_renamed(project):
    placing = 'replace_prefix: {"results/": "fits/", "clean": "absent/clean"}'
    run = parent(project, "workflow/Snakefile", '"clean.csv"', placing)
    done = run("fits/2020_01/weibull/fit.nc")
    assert done.returncode == 0, done.stderr
    assert (project.folder / "fits/2020_01/weibull/fit.nc").exists()
    assert not project.results.exists()
    assert "does not lead to fits/2020_01/gamma/fit.nc" in run("fits/2020_01/gamma/fit.nc").stderr


def test_a_name_that_the_parent_has_altered_is_refused(project):
    run = parent(project, "workflow/Snakefile", '"clean.csv"')
    snakefile = project.folder / "Snakefile"
    snakefile.write_text(snakefile.read_text().replace('["gof"]', '["gof"] | {"alpha": 0.1}'))
    assert "datasets has a name that was read as 202001" in run().stderr


SMALL_PARENT = """
configfile: "parent.yaml"
{before}

module gof:
    snakefile: {snakefile!r}
    config: config["gof"]
    {placing}

use rule * from gof as gof_*

{rules}
"""


def small_parent(project, datasets, before="", placing="", rules=""):
    snakefile = str(ROOT / "workflow/Snakefile")
    text = SMALL_PARENT.format(snakefile=snakefile, before=before, placing=placing, rules=rules)
    (project.folder / "Snakefile").write_text(text)
    (project.folder / "parent.yaml").write_text(f"gof: {{families: [gamma], datasets: {datasets}}}")
    return lambda *options: project.launch("snakemake", "--cores", "2", *options).finish()


def test_values_stay_as_typed_after_a_change_of_folder(project):
    (inner := project.folder / "inner").mkdir()
    (inner / "parent.yaml").write_text("another: file")
    (inner / "c.csv").write_text("time,event\n1,010\n2,010\n3,8\n")
    run = small_parent(project, "{c: {path: c.csv, event_value: 010}}", 'workdir: "inner"')
    done = run("results/c/sample.nc")
    assert done.returncode == 0, done.stderr
    assert "2 events, 1 censored" in (inner / "logs/c/sample.nc.log").read_text()


WILDCARD_RULES = """
rule convert:
    input: "{name}.raw"
    output: "{name}.csv"
    shell: "cp {input} {output}"

rule unpack:
    input: "{name}.raw.raw"
    output: "{name}.raw"
    shell: "cp {input} {output}"
"""


def test_a_wildcard_rule_makes_only_the_files_whose_inputs_it_can_get(project):
    (project.folder / "inner").mkdir()
    (project.folder / "b.csv").rename(project.folder / "inner/b.raw.raw")
    datasets = (
        "{a: {path: a.csv}, b: {path: b.csv, optional: yes}, c: {path: c.csv, optional: yes}}"
    )
    run = small_parent(project, datasets, placing='prefix: "inner"', rules=WILDCARD_RULES)
    done = run("inner/results/summary.csv")
    assert done.returncode == 0 and "dataset c is skipped" in done.stderr, done.stderr
    assert [row["dataset"] for row in table(project.folder / "inner/results/summary.csv")] == [
        *"ab"
    ]


def test_no_hooks_silences_the_parents_but_old_pages_still_go(project):
    hooks = "".join(f"on{when}:\n    print('hook')\n" for when in ("start", "success", "error"))
    run = small_parent(project, "{a: {path: a.csv}}", hooks)
    done = run("results/summary.csv", "--no-hooks")
    assert done.returncode == 0 and "hook" not in done.stdout
    (project.folder / "a.csv").write_text("time,entry\n5,1\n2,3\n")
    done = run("results/summary.csv", "--no-hooks")
    assert done.returncode != 0 and "hook" not in done.stdout
    assert not (project.results / "summary.csv").exists()


def test_predictions_can_read_the_labels_of_a_temporary_data_file(project):
    rule = 'rule clean:\n    input: "a.csv"\n    output: temp("c.csv")\n    shell: "cp a.csv c.csv"'
    run = small_parent(project, "{c: {path: c.csv, predictions: p.csv}}", rules=rule)
    target = "results/c/predictions/fit.nc"
    for end in (0.5, 0.4):
        (project.folder / "p.csv").write_text("2,50\n" + f"0.9,{end}\n" * 60)
        done = run(target)
        assert done.returncode == 0 and not (project.folder / "c.csv").exists(), done.stderr
        assert (xarray.load_dataset(project.folder / target).predicted_survival[:, 1] == end).all()
    assert "Nothing to be done" in run(target).stderr
