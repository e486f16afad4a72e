"""Formulas, effects and ancillary parameters against dense brute force and closed forms."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from datasets import (
    DESIGNS,
    EXACT_DESIGNS,
    ROOT,
    SHARED,
    columns,
    needs_shared,
    sample,
    shared_sample,
    table,
)
from oracle import ModelOracle, Oracle
from scipy import integrate, stats

import gofcore
from gofcore import InputError, Model
from gofcore.bootstrap.chisquare import weighted_chisquare_sf
from gofcore.cli.main import main

MODELS = {
    "ph": Model("lognormal", formula="I(age - 60) + treated", effect="ph"),
    "po": Model("weibull", formula="I(age - 60) + treated", effect="po"),
    "ancillary": Model("weibull", formula="I(age - 60) + treated", ancillary={"shape": "treated"}),
}
SCORED = [(design, "auto") for design in DESIGNS]
SCORED += [("complete", "hazard"), ("right", "conditional"), ("status", "conditional")]


def oracle_of(data, fit):
    x = data.covariates - [60, 0]
    return ModelOracle(data, fit, x, (0, x[:, 1:]) if fit.ancillary else None)


@pytest.fixture(scope="module")
def frame():
    roles = columns("right", 150, covariates=True)
    x = roles.pop("covariates")
    extra = {"site": np.tile(["a", "b", "c"], 50), "dose mg": np.tile([1, 2, 5, 10, 20], 30)}
    return pd.DataFrame(roles | x | extra).assign(**{"ph.ecog": x["age"] % 3})


@pytest.fixture(scope="module")
def data(frame):
    return gofcore.read_sample(frame, covariates=list(frame)[2:])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("design", "score"), SCORED)
def test_fit_and_statistic_equal_the_dense_oracles(design, score, name):
    data = sample(design, 90, covariates=True)
    result = gofcore.gof_test(data, MODELS[name], score=score, calibration="multiplier", draws=9)
    oracle = oracle_of(data, result.fit)
    scores = oracle.derivative(oracle.row_logliks)
    assert result.fit.loglik == pytest.approx(oracle.row_logliks(oracle.point).sum(), abs=1e-7)
    assert np.abs(scores.sum(axis=0) / np.linalg.norm(scores, axis=0)).max() < 1e-4
    assert result.statistic == pytest.approx(oracle.gram(result.score).sum() / data.n, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("design", EXACT_DESIGNS[2:])
def test_model_law_equals_the_dense_covariance(design, name):
    data = sample(design, 120, covariates=True)
    result = gofcore.gof_test(data, MODELS[name], calibration="model", draws=9)
    weights = oracle_of(data, result.fit).null_weights(result.score, points=500)
    for x in weights.sum() * np.array([0.5, 1, 2, 4]):
        ours = weighted_chisquare_sf(result.null_weights, x - result.null_offset)
        assert ours == pytest.approx(weighted_chisquare_sf(weights, x), abs=0.004)


@pytest.mark.parametrize(("family", "effect"), [("weibull", "ph"), ("loglogistic", "po")])
@pytest.mark.parametrize("design", ["ltrc", "double", "status", "interval"])
def test_one_model_under_two_names_gives_one_answer(design, family, effect):
    data = sample(design, 150, covariates=True)
    first, second = (
        gofcore.gof_test(data, Model(family, effect=e), draws=39) for e in ("aft", effect)
    )
    assert second.fit.loglik == pytest.approx(first.fit.loglik, abs=1e-8)
    assert second.fit.params == pytest.approx(first.fit.params, rel=1e-6)
    assert second.p_value == pytest.approx(first.p_value, abs=1e-6)
    assert second.check_p_values == pytest.approx(first.check_p_values, abs=1e-5)
    slope = -first.fit.params["shape"] * first.fit.coefficients["treated"]
    assert second.fit.ratios()["treated"].value == pytest.approx(np.exp(slope), rel=1e-6)
    assert (first.fit.ratio_name, second.fit.ratio_name[:4]) == (
        "time ratio",
        "haza" if effect == "ph" else "odds",
    )


@needs_shared
@pytest.mark.parametrize(
    "row",
    [row for row in table(SHARED / "reference_models.csv") if row["kind"] != "family"],
    ids=lambda row: row["id"],
)
def test_reference_regressions(row):
    data = shared_sample(row["dataset"], **json.loads(row["sample"]))
    fit = gofcore.fit(data, Model(**json.loads(row["model"])))
    assert fit.loglik == pytest.approx(float(row["loglik"]), abs=1e-5)
    assert len(fit.covariance) == int(row["free_parameters"])
    assert fit.robust or fit.aic + 2 * fit.loglik == pytest.approx(2 * len(fit.covariance))
    for entry in row["peer_parameters"].split("; "):
        name, _, error = entry.rstrip(")").partition("=")
        if "robust SE" in error and name in fit.coefficients:
            assert fit.coefficient_errors[name] == pytest.approx(float(error.split()[-1]), rel=1e-4)


def test_published_fits_of_the_lung_data():
    """From R's survreg and flexsurv, and from SurPyval."""
    lung = gofcore.read_sample(
        ROOT / "data/lung.csv", event="status", event_value=2, covariates=["age", "sex"]
    )
    crossed = gofcore.fit(lung, Model("weibull", formula="age * C(sex)"))
    assert crossed.coefficients == pytest.approx(
        {"age": -0.014655, "sex[2]": -0.066322, "age:sex[2]": 0.0071334}, rel=1e-4
    )
    shaped = gofcore.fit(lung, Model("weibull", formula="C(sex)", ancillary={"shape": "C(sex)"}))
    assert shaped.coefficients == pytest.approx(
        {"sex[2]": 0.38017, "shape(sex[2])": 0.24055}, rel=1e-4
    )
    hazards = gofcore.fit(lung, Model("gamma", formula="C(sex)", effect="ph"))
    assert [crossed.loglik, shaped.loglik, hazards.loglik] == pytest.approx(
        [-1146.935597, -1147.080498, -1149.647912], abs=1e-5
    )


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("log(age) + sqrt(`dose mg`)", lambda f: [np.log(f.age), f["dose mg"] ** 0.5]),
        ("age * treated", lambda f: [f.age, f.treated, f.age * f.treated]),
        ("~ poly(age, 2)", lambda f: [f.age, f.age**2]),
        ("age + I(age^2) + I(age > 60)", lambda f: [f.age, f.age**2, f.age > 60]),
        ("site:age", lambda f: [f.age * (f.site == level) for level in "abc"]),
        ("C(`dose mg`)", lambda f: [f["dose mg"] == dose for dose in (2, 5, 10, 20)]),
        ("ph.ecog + log(AGE + 1)", lambda f: [f["ph.ecog"], np.log(f.age + 1)]),
        ("(age + treated)^2", lambda f: [f.age, f.treated, f.age * f.treated]),
        ("bs(age, knots=[60], degree=1)", lambda f: [f.age, np.maximum(f.age - 60, 0)]),
        ("1", lambda f: []),
    ],
)
def test_a_formula_equals_its_columns(frame, data, formula, by_hand):
    x = {f"x{k}": 1.0 * values for k, values in enumerate(by_hand(frame))}
    expected = gofcore.fit(
        gofcore.Sample(time=frame.time, event=frame.event, covariates=x), "weibull"
    )
    fit = gofcore.fit(data, Model("weibull", formula=formula))
    assert (fit.loglik, fit.aic) == pytest.approx((expected.loglik, expected.aic), abs=1e-6)
    np.testing.assert_allclose(
        fit.quantile(0.5, frame[:4]), expected.quantile(0.5, pd.DataFrame(x)[:4]), rtol=1e-5
    )


@pytest.mark.parametrize("basis", ["bs(age, df=4)", "ns(age, 4)", "cr(age, df=4)"])
def test_a_spline_basis_has_its_degrees_of_freedom_and_holds_the_line(data, basis):
    curved, straight = (gofcore.fit(data, Model("weibull", formula=f)) for f in (basis, "age"))
    assert len(curved.coefficients) == 4 and curved.loglik >= straight.loglik
    assert curved.survival(1, {"age": 60}) == curved.survival(1, {"age": [50, 60]})[1]


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('touch pwned')",
        "I(open('pwned', 'w'))",
        "age.__class__",
        "I(age.real)",
        "np.log(age)",
        "{age + 1}",
        "I([x for x in age])",
        "I(lambda: age)",
        "I(age[0])",
        "log(age, out=age)",
        "I(age ** 9 ** 9 ** 9)",
        "poly(age, 1000000000)",
        "(age + treated + site)^99999",
        "`a`); open('pwned', 'w'); (`b`",
        "C(age, contr.sum)",
        "time ~ age",
        "time",
        "age - 1",
        "0 + age",
        "age^2",
        "log(site)",
        "age + I(2 * age)",
        "age +",
        "log(age",
        "I(3)",
    ],
)
def test_anything_else_is_refused_before_it_is_evaluated(data, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="formula"):
        gofcore.fit(data, Model("weibull", formula=formula))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("formula", ["log(dose)", "bs(log(dose), df=4)", "I(1 / dose)"])
def test_the_log_of_zero_names_the_line(tmp_path, formula):
    (tmp_path / "x.csv").write_text("# doses\ntime,dose\n9,1\n8,2\n7,0\n6,4\n5,5\n")
    data = gofcore.read_sample(tmp_path / "x.csv", covariates="dose")
    with pytest.raises(InputError, match=r"x.csv, line 5: .*dose = 0"):
        gofcore.fit(data, Model("weibull", formula=formula))


def test_a_new_model_does_not_import_the_library_of_the_old_dialect():
    code = (
        "import sys, gofcore as g; s = g.Sample(time=range(1, 31), covariates=[1, 2, 4] * 10);"
        "g.gof_test(s, g.Model('weibull', formula='.', effect='ph'), draws=9);"
        "assert 'formulaic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_intervals_have_their_closed_form():
    roles = columns("right", covariates=True)
    treated = roles.pop("covariates")["treated"]
    fit = gofcore.fit(
        gofcore.Sample(**roles, covariates={"treated": treated}), Model("exponential", effect="ph")
    )
    events, exposure = (np.bincount(treated.astype(int), roles[k]) for k in ("event", "time"))
    rate, z = events / exposure, stats.norm.ppf(0.95) * np.array([0, -1, 1])
    assert fit.intervals(0.9)["rate"] == pytest.approx(
        rate[0] * np.exp(z[1:] / events[0] ** 0.5), rel=1e-5
    )
    assert fit.ratios(0.9)["treated"] == pytest.approx(
        rate[1] / rate[0] * np.exp(z * (1 / events).sum() ** 0.5), rel=1e-5
    )


@pytest.mark.parametrize("name", MODELS)
def test_survival_hazard_and_quantiles_at_given_covariates(name):
    data = sample("ltrc", 100, covariates=True)
    fit = pickle.loads(pickle.dumps(gofcore.fit(data, MODELS[name])))
    oracle, times = oracle_of(data, fit), np.array([0.2, 1, 2.5])
    rows = dict(zip(data.covariate_names, data.covariates.T, strict=True))
    survival = 1 - oracle.cdf(times, oracle.point)
    np.testing.assert_allclose(fit.survival(times, rows), survival, rtol=1e-7)
    hazard = np.exp(oracle.log_density(times, oracle.point)) / survival
    np.testing.assert_allclose(fit.hazard(times, rows), hazard, rtol=1e-7)
    np.testing.assert_allclose(
        fit.quantile([0.1, 0.9], rows), oracle.quantile(np.array([0.1, 0.9]))
    )
    assert fit.survival([-1, 0, np.inf], {"age": 60, "treated": 1}).tolist() == [1, 1, 0]
    with pytest.raises(InputError, match=r"each covariate.*treated"):
        fit.survival(1, {"age": 60})


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma", "normal"])
def test_a_difference_of_dates_has_the_law_of_the_time_plus_a_uniform(family):
    rng = np.random.default_rng(0)
    x, last = rng.integers(2, size=200), rng.integers(2, 9, 200)
    days = np.floor(2 * rng.weibull(0.9, 200) * np.exp(0.3 * x) + rng.random(200))
    seen, event = days <= last + 2, days <= last
    data = gofcore.Sample(
        time=np.minimum(days, last)[seen],
        event=event[seen],
        trunc_upper=last[seen] + 2,
        covariates=x[seen],
        resolution=1,
        rounding="difference",
    )
    result = gofcore.gof_test(data, family, calibration="leverage", draws=9)
    grid = np.linspace(0, 1, 401) ** 3

    class Smeared(Oracle):
        def cdf(self, time, point):
            ends = np.nan_to_num(time, posinf=1e9, neginf=-1e9)
            return integrate.simpson(super().cdf(ends - 1 + grid, point), x=grid)[:, None]

    oracle = Smeared(data, result.fit)
    assert result.fit.loglik == pytest.approx(oracle.row_logliks(oracle.point).sum(), abs=1e-4)
    assert result.statistic == pytest.approx(oracle.gram("conditional").sum() / data.n, rel=1e-4)


def test_the_workflow_the_command_and_stored_results_agree(project, frame, data, capsys):
    project.save("a.csv", frame)
    settings = {"formula": "log(age) + site", "effect": "ph", "ancillary": {"shape": "treated"}}
    project.config["datasets"] = {"a": {"path": "a.csv", "covariates": list(frame)[2:]}}
    project.config["families"] = [
        {"family": "weibull", **settings},
        {"family": "weibull", "formula": 1},
    ]
    project.run()
    expected = gofcore.gof_test(data, Model("weibull", **settings), draws=199)
    stored = {r.fit.formula: r for r in gofcore.load_results(project.results / "a")}
    assert stored[settings["formula"]].check_p_values == pytest.approx(expected.check_p_values)
    at = {"age": 50, "site": "b", "treated": 1}
    assert stored[settings["formula"]].fit.hazard(1, at) == pytest.approx(
        expected.fit.hazard(1, at)
    )
    assert "form(treated)" in stored["1"].checks and not stored["1"].fit.coefficients
    flags = ["--formula", settings["formula"], "--effect", "ph", "--ancillary", "shape=treated"]
    flags += ["--family", "weibull", "--draws", "199", "--json", "--covariates", *list(frame)[2:]]
    assert main(["test", str(project.folder / "a.csv"), *flags]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert record["p_any"] == pytest.approx(expected.p_any) == float(project.summary()[0]["p_any"])

    project.save("a.csv", frame[1:])
    del project.config["families"][0]
    project.run()
    with pytest.warns(UserWarning, match="left over"):
        (current,) = gofcore.load_results(project.results / "a")
    assert (current.n, current.fit.formula) == (149, "1")


def test_results_of_format_1_load_whole():
    (result,) = gofcore.load_results(ROOT / "tests/fixtures/format_1")
    assert (
        result.p_any == result.p_value == result.checks["law"].p_value == pytest.approx(0.97619069)
    )
    again = gofcore.fit(result.sample, "weibull")
    assert result.fit.ratios()["age"] == pytest.approx(again.ratios()["age"])
    assert result.fit.survival(1, {"age": 60}) == pytest.approx(again.survival(1, {"age": 60}))


def test_a_position_that_is_another_groups_label_warns():
    results = gofcore.gof_test(gofcore.Sample(**columns("right"), by=[1, 2] * 30), "weibull")
    with pytest.warns(UserWarning, match=r"group '2'.*results\['1'\]"):
        assert results[1].group == "2"
    with pytest.raises(IndexError, match=r"results\['2'\]"):
        results[2]


@pytest.mark.parametrize("seed", range(5))
def test_a_shape_per_arm_under_ph_does_not_mind_a_far_origin(seed):
    data = sample("ltrc", 60, seed, covariates=True)
    near, far = (
        gofcore.gof_test(
            data,
            Model(
                "weibull", formula=f"{age} + treated", effect="ph", ancillary={"shape": "treated"}
            ),
            calibration="model",
        )
        for age in ("log(age / 60)", "log(age)")
    )
    assert far.fit.loglik == pytest.approx(near.fit.loglik, abs=1e-6)
    assert far.statistic == pytest.approx(near.statistic, rel=1e-4)
    assert far.p_value == pytest.approx(near.p_value, abs=1e-3)
