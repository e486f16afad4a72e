"""Models with `covariates` of their own, and a dataset's `focus`, in the workflow."""

import numpy as np
import pandas as pd
import pytest
from datasets import table

import gofcore
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.planning.plan import Plan

READING = {"invalid_rows": "drop", "no_event": "none", "by": "lot"}


def config_with(families, **keys):
    dataset = {"path": "a.csv", "covariates": ["arm", "age"], "families": families} | keys
    return {"calibration": "model", "bootstrap": {"draws": 99}, "datasets": {"a": dataset}}


def jobs(families, **keys):
    plan = Plan(load_config(config_with(families, **keys), SCHEMA))
    return {job.output.removeprefix("results/"): job.fingerprint for job in plan.jobs()}


def changed(before, after):
    return {output for output in after if before.get(output) != after[output]}


def test_a_change_reruns_only_what_it_touches():
    def families(names):
        return ["cox", {"family": "cox", "covariates": names, "name": "own"}]

    before, pages = jobs(families(["arm"])), {"a/advice.nc", "a/report.html", "index.html"}
    own = {f"a/own/{name}.nc" for name in ("sample", "fit", "cvm/gram", "cvm/bootstrap")}
    assert changed(before, jobs(families(["age"]))) == own | pages | {"summary.csv"}
    with_focus = changed(before, jobs(families(["arm"]), focus="ARM"))
    assert with_focus == pages | {"a/settings.json", "summary.csv"}


def test_entries_that_differ_only_in_their_covariates_get_folders_of_their_own():
    lists = [[], ["arm"], ["age"], ["arm", "age"]]
    found = jobs(["cox", *({"family": "cox", "covariates": names} for names in lists)])
    assert sum(output.endswith("/fit.nc") for output in found) == 5


@pytest.mark.parametrize(
    ("families", "keys", "message"),
    [
        ([{"family": "cox", "covariates": ["sex"]}], {}, "'sex', which is not among"),
        (["cox"], {"focus": "sex"}, "The focus 'sex' is not among"),
    ],
)
def test_a_wrong_name_is_refused_before_any_job(families, keys, message):
    with pytest.raises(gofcore.InputError, match=message):
        jobs(families, **keys)


def test_every_stage_has_the_models_own_rows(project):
    rng, n = np.random.default_rng(1), 150
    frame = pd.DataFrame({"time": rng.weibull(3, n), "age": rng.normal(60, 9, n)})
    frame["arm"], frame["why"] = rng.choice(["x", "y"], n), rng.choice(["none", "p", "q"], n)
    frame["lot"] = np.where(np.arange(n) < 60, "early", "late")
    frame.loc[:64, "age"] = np.nan  # so the early lot has rows for one model only
    frame.to_csv(file := project.folder / "a.csv", index=False)
    roles, subject = {"time": "time", "cause": "why"}, {"arm": "x", "age": 60}
    project.config = config_with(
        [{"family": "exponential", "covariates": ["ARM"]}, "weibull"],
        columns=roles,
        focus="Age",
        questions=[{"quantity": "quantile", "at": 0.2, "covariates": subject}],
        **READING,
    )
    project.run(cores=1)
    expected = []
    for family, names in (("exponential", ["arm"]), ("weibull", ["arm", "age"])):
        sample = gofcore.read_sample(file, **roles, **READING, covariates=names)
        expected += gofcore.gof_test(sample, family, calibration="model", draws=99)
    stored = gofcore.load_results(project.results / "a")
    assert [(r.group, r.n, r.p_any, r.fit.params) for r in stored] == [
        (r.group, r.n, r.p_any, r.fit.params) for r in expected
    ]
    assert [r.focus for r in stored] == [None] * 4 + ["age"] * 2
    assert gofcore.fit(sample, stored[0].fit.model)["early, p"].aic == expected[0].fit.aic
    rows = [(int(row["n"]), int(row["dropped"])) for row in project.summary()]
    assert rows == [(60, 0)] * 2 + [(90, 0)] * 2 + [(85, 65)] * 2
    answers = [float(row["estimate"]) for row in table(project.results / "answers.csv")]
    assert answers == pytest.approx([r.fit.quantile(0.2, subject) for r in expected])
    page = (project.results / "a/report.html").read_text()
    assert "For exponential [covariates: ARM], no row is left out." in page
    assert "With only arm, no row was left out as invalid" in page
    assert "cannot be compared by AIC" in page and "covariates: [ARM]}" in page

    next(project.results.glob("a/exponential*/sample.nc")).unlink()
    with pytest.warns(UserWarning, match="left out"):
        assert {r.family for r in gofcore.load_results(project.results / "a")} == {"weibull"}
