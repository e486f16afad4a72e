"""A model with its own `covariates` gives exactly what reading the data with only those gives."""

import json
import pickle
import shlex
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest
import yaml

import gofcore
from gofcore import InputError, Model
from gofcore.cli.main import main
from gofcore.core.observations import Observations
from gofcore.fitting.by_group import sample_for
from gofcore.report.text.advice import advice_for
from gofcore.report.text.pasting import as_config, as_flags, as_python

N, ALL = 120, ["arm", "age", "Site code", "built", "status_2"]


def trial():
    """Lot c and the arm "rare" have no age. The earliest time and date have none either."""
    rng = np.random.default_rng(3)
    age, time = rng.normal(60, 9, N).round(1), np.sort(rng.weibull(1.4, N) * 300 + 2).round(2)
    frame = pd.DataFrame({"time": time, "event": rng.binomial(1, 0.75, N), "age": age})
    frame["arm"], frame["lot"] = rng.choice(["drug", "placebo"], N), rng.choice(["a", "b"], N)
    frame["Site code"], frame["status_2"] = rng.integers(1, 4, N), rng.integers(0, 2, N)
    frame["built"] = (pd.Timestamp("2015") + pd.to_timedelta(rng.integers(0, 900, N), "D")).date
    frame["why"] = np.where(frame.event, rng.choice(["relapse", "death"], N), "none")
    frame["k"], frame["w"] = rng.integers(1, 4, N), rng.uniform(0.5, 2, N).round(2)
    frame["who"], frame["from"] = np.arange(N) // 2, (time * rng.uniform(0, 0.5, N)).round(2)
    frame["began"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 99, N), "D")
    frame["ended"] = frame.began + pd.to_timedelta(np.ceil(time / 30), "D")
    frame.loc[::8, ["age", "lot"]] = np.nan, "c"
    frame.loc[[8, 48, 88], "arm"] = "rare"
    frame.loc[[5, 8], "Site code"], frame.loc[7, "time"] = np.nan, np.nan
    frame["email"] = [f"person{k // 3}@example.org" for k in range(N)]
    return frame


def split_follow_up():
    frame = trial().assign(who=np.arange(N), start=0.0)
    first = frame.assign(time=frame.time / 2, event=0)
    return pd.concat([first, frame.assign(start=frame.time / 2)], ignore_index=True)


PLAIN = {"time": "time", "event": "event"}
DESIGNS = {
    "plain": PLAIN,
    "groups": PLAIN | {"by": "lot"},
    "causes": {"time": "time", "cause": "why", "no_event": "none"},
    "causes in groups": {"time": "time", "cause": "why", "no_event": "none", "by": "lot"},
    "dates": {"time": "ended", "origin": "began", "event": "event"},
    "counts": PLAIN | {"count": "k"},
    "weights": PLAIN | {"weight": "w"},
    "clusters": PLAIN | {"cluster": "who", "entry": "from", "missing_limits": "open"},
    "start and stop": PLAIN | {"cluster": "who", "entry": "start"},
    "shift": PLAIN | {"shift": "min"},
}
LISTS = [([], []), (["ARM "], ["arm"]), (["built,site_code", "arm"], ["built", "Site code", "arm"])]


def reader(design, kind, folder):
    frame = split_follow_up() if design == "start and stop" else trial()
    frame.to_csv(file := folder / "trial.csv", index=False)

    def read(covariates):
        options = DESIGNS[design] | {"invalid_rows": "drop", "covariates": covariates}
        options["categorical"] = [name for name in covariates if name == "Site code"]
        if kind != "arrays":
            return gofcore.read_sample(file if kind == "file" else frame, **options)
        columns = {k: frame[v] for k, v in options.items() if isinstance(v, str) and v in frame}
        return gofcore.Sample(**options | columns | {"covariates": frame[covariates]})

    return read


def assert_same(one, other):
    if not is_dataclass(one):
        return np.testing.assert_equal(one, other)
    for item in fields(Observations if isinstance(one, Observations) else one):
        assert_same(getattr(one, item.name), getattr(other, item.name))
    assert list(getattr(one, "levels", ())) == list(getattr(other, "levels", ()))


def records(results):
    listed = results if isinstance(results, tuple) else [results]
    return [{k: v for k, v in each.record().items() if k != "model"} for each in listed]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["file", "frame", "arrays"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_sample_is_that_of_reading_only_those(design, kind, tmp_path):
    read = reader(design, kind, tmp_path)
    whole = read(ALL)
    for typed, names in LISTS:
        assert_same(own := sample_for(whole, Model("weibull", covariates=typed)), read(names))
        assert own.n > whole.n
    assert_same(whole, read(ALL))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", "cox"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_result_is_that_of_reading_only_those(design, family, tmp_path):
    read, options = reader(design, "frame", tmp_path), {"calibration": "leverage", "draws": 99}
    own = gofcore.gof_test(read(ALL), Model(family, covariates=["Arm"]), **options)
    assert records(own) == records(gofcore.gof_test(read(["arm"]), family, **options))
    assert any(record["status"] == "ok" for record in records(own))


@pytest.fixture
def read(tmp_path):
    return reader("plain", "frame", tmp_path)


def test_complete_rows_need_no_dropping():
    frame = trial().dropna()
    whole, only = (gofcore.read_sample(frame, **PLAIN, covariates=c) for c in (ALL, "arm"))
    assert_same(sample_for(whole, Model("cox", covariates="arm")), only)


def test_a_fit_or_its_model_can_be_given_again(tmp_path):
    whole, model = reader("groups", "file", tmp_path)(ALL), Model("weibull", covariates=["ARM"])
    fits = gofcore.fit(whole, model)
    assert list(fits) == ["a", "b", "c"] and whole.group_labels == ("a", "b")
    assert fits["c"].model == model != Model("weibull")
    first = records(gofcore.gof_test(whole, model, calibration="model"))
    for given in (fits, fits["a"].model):
        assert records(gofcore.gof_test(whole, given, calibration="model")) == first
    assert gofcore.fit(fits["a"].sample, model).params == fits["a"].params
    with pytest.raises(InputError, match="needs the data as they were given"):
        gofcore.fit(fits["a"].sample, Model("weibull", covariates=[]))


def test_later_changes_to_the_source_never_reach_a_result(tmp_path, monkeypatch):
    frame, model = trial(), Model("weibull", covariates=["arm"])
    options = PLAIN | {"covariates": ALL, "invalid_rows": "drop"}
    monkeypatch.chdir(tmp_path)
    frame.to_csv("t.csv", index=False)
    of_frame, of_file = (gofcore.read_sample(source, **options) for source in (frame, "t.csv"))
    expected = gofcore.fit(of_frame, model).params
    frame.loc[:, "time"] *= 2
    monkeypatch.chdir(tmp_path.parent)
    saved = pickle.dumps(of_frame)
    assert b"@example.org" not in saved
    for sample in (of_frame, of_file, pickle.loads(saved)):
        assert gofcore.fit(sample, model).params == expected
    frame.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=r"t\.csv has changed or gone"):
        gofcore.fit(of_file, model)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": ["lot"]}, "'lot', which is not among the data's covariates"),
        ({"covariates": ["arm", "Arm"]}, "twice"),
        ({"covariates": [None]}, "must be names"),
        ({"covariates": ["arm"], "formula": "arm + log(age)"}, "'age' is not among this model's"),
        ({"covariates": [], "formula": "offset(age)"}, "'age' is not among this model's"),
        ({"covariates": ["arm"], "ancillary": {"shape": "age"}}, "'age' is not among this model's"),
    ],
)
def test_a_wrong_list_is_explained(read, settings, message):
    with pytest.raises(InputError, match=message):
        gofcore.fit(read(ALL), Model("weibull", **settings))


def test_a_covariate_that_is_left_out_takes_no_role():
    frame = trial().dropna()[["time", "event", "arm", "k"]].rename(columns={"k": "count"})
    whole = gofcore.read_sample(frame, covariates=["arm", "count"])
    with pytest.raises(InputError, match="leave out 'count'"):
        gofcore.fit(whole, Model("weibull", covariates=["arm"]))


def test_a_model_that_lacks_the_focus_has_none(read):
    for names, focus in ((["arm"], "arm"), (["age"], None)):
        result = gofcore.gof_test(read(ALL), Model("cox", covariates=names), focus="ARM")
        assert result.focus == focus


@pytest.mark.parametrize("names", [[], ["arm"]])
def test_advice_keeps_the_list_and_the_rows(read, names):
    result = gofcore.gof_test(read(ALL), Model("exponential", covariates=names))
    advice, expected = result.advice, gofcore.gof_test(read(names), "exponential").advice
    assert (advice.aic, advice.p_any) == (expected.aic, expected.p_any)
    assert gofcore.fit(read(ALL), eval(as_python(advice.model))).aic == advice.aic
    assert yaml.safe_load(as_config(advice.model))["covariates"] == names
    assert shlex.split(as_flags(advice.model))[-1 - len(names) :] == ["--model-covariates", *names]


def test_advice_never_turns_to_a_model_on_other_rows(read):
    whole = read(["arm", "age"])
    rejected = gofcore.gof_test(whole, Model("exponential", covariates=["arm"]))
    other = gofcore.gof_test(whole, "weibull")
    assert rejected.rejected() and not other.rejected() and other.fit.aic < rejected.fit.aic
    (advice,) = advice_for([("other", other), ("rejected", rejected)])
    assert advice.listed is None and advice.aic == rejected.advice.aic


def test_the_command_shows_each_models_rows(tmp_path, capsys):
    read = reader("groups", "file", tmp_path)
    command = ["test", str(tmp_path / "trial.csv"), "--time", "time", "--event", "event"]
    command += shlex.split(
        "--by lot --covariates arm age --invalid-rows drop --family weibull --calibration model "
        "--no-advice --focus AGE --question 'quantile 0.5 arm=drug age=60' "
        "--model-covariates --model-covariates arm,age"
    )
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    direct = [
        gofcore.gof_test(read(c), "weibull", calibration="model") for c in ([], ["arm", "age"])
    ]
    keys = ("group", "n", "dropped", "covariates", "aic", "p_any")
    expected = [[record[key] for key in keys] for each in direct for record in records(each)]
    assert [[record[key] for key in keys] for record in found] == expected
    assert "does not use arm, age" in found[0]["answers"][0]["note"]
    assert main(command) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "weibull [no covariates], 1 row(s) are left out (line 9)" in text
    assert "cannot be compared by AIC" in text and "No row of group c is left for" in text
    assert main([*command, "--focus", "lot"]) == 2
    assert "The focus 'lot' is not among" in capsys.readouterr().err
