"""`Sample` and `read_sample` spell out what `ingest/options.py` declares."""

import inspect
import re

import pytest
from datasets import ROOT

import gofcore
from gofcore import InputError, Sample, read_sample
from gofcore.ingest.options import OPTIONS, ROLES


@pytest.mark.parametrize("function", [Sample, read_sample])
def test_every_argument_is_shown_and_explained(function):
    from_file = function is read_sample
    options = {k: v for k, v in OPTIONS.items() if from_file or not v.files_only}
    declared = dict.fromkeys(ROLES) | {name: option.default for name, option in options.items()}
    if from_file:
        declared["source"] = inspect.Parameter.empty
    shown = inspect.signature(function).parameters
    assert {name: parameter.default for name, parameter in shown.items()} == declared
    explained = dict(re.findall(r"(?m)^    (\w+): (.+(?:\n {8}.+)*)", inspect.getdoc(function)))
    assert list(explained) == list(shown)
    for name, option in options.items():
        assert all(f'"{choice}"' in explained[name] for choice in option.choices)
    for name, role in ROLES.items():
        assert ("one value for all" in explained[name]) == role.shareable


def test_an_unknown_keyword_is_met_with_the_known_ones():
    with pytest.raises(InputError, match=r"option: sheet, tme\. The roles are time, .*decimal\.$"):
        Sample(tme=[1], sheet="a")
    with pytest.raises(InputError, match=r"option: tme\. The roles are time, .*encoding\.$"):
        read_sample(source="a.csv", tme="days")


def test_the_calls_in_the_manual_name_real_arguments():
    calls = re.findall(r"(?m)^\| `(\w+)\((.*?)\)`", (ROOT / "docs/api.md").read_text())
    assert len(calls) >= 6
    for function, arguments in calls:
        named = re.findall(r"(?:^|, )([a-z_]+)\b", arguments)
        assert set(named) <= set(inspect.signature(getattr(gofcore, function)).parameters)


@pytest.mark.parametrize("function", [gofcore.fit, gofcore.gof_test])
def test_model_and_family_are_one_argument(function):
    data = Sample(time=[1.0, 2.0, 5.0, 7.0])
    assert function(data, model="gamma").family == function(data, family="gamma").family == "gamma"
    with pytest.raises(InputError, match="only one of them"):
        function(data, "gamma", family="weibull")
    with pytest.raises(TypeError, match="model is required"):
        function(data)
