"""What users type in a config is kept, or refused with its line."""

import json
import os

import pytest
import yaml

from gofcore import InputError
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.config_files import read_config, with_types

NAMES = ["2020_01", "010", "8", "no", "1.10", "1.1", "null", "2020-01-02", "0x1F", "1e3", "हिन्दी"]


@pytest.fixture
def read(tmp_path):
    def typed(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "c.yaml")

    return typed


def test_names_and_text_stay_as_typed(read):
    text = "datasets:\n" + "".join(f"  {name}: {{path: 010}}\n" for name in NAMES)
    text += """  x:
    path: x.xlsx
    sheet: 2020
    columns: {time: 1.10, event: no, entry: 010, count: 2020_01}
    by: [on, 12:30, 2020-02-03]
    event_value: [01, 2, 1.5, true, Yes]
    optional: yes
    shift: 010
    alpha: 1e-3
    bootstrap: {draws: 1_000}
    families: [{family: weibull, name: 1.10}]
"""
    *others, last = load_config(read(text, "utf-8-sig"), SCHEMA)["datasets"].items()
    assert [(name, dataset["path"]) for name, dataset in others] == [(n, "010") for n in NAMES]
    dataset = last[1]
    assert dataset["columns"] == {"time": "1.10", "event": "no", "entry": "010", "count": "2020_01"}
    assert dataset["options"] == {
        "sheet": "2020",
        "by": ["on", "12:30", "2020-02-03"],
        "event_value": ["01", 2, 1.5, True, "Yes"],
        "shift": 10,
    }
    assert dataset["optional"] is True and list(dataset["families"]) == ["1.10"]
    assert (dataset["alpha"], dataset["bootstrap"]["draws"]) == (0.001, 1000)


@pytest.mark.parametrize(
    ("kind", "typed", "expected"),
    [
        ("string", "1", "1"),
        (["string", "number"], "400", 400),
        (["string", "number"], "'400'", "400"),
        (["string", "number"], "2026-03-12", "2026-03-12"),
        (["string", "number"], "2026-03-12 08:00:00", "2026-03-12 08:00:00"),
        ("number", "1:30", "1:30"),
        ("number", "-.inf", float("-inf")),
        ("object", "{cuts: [1, 2.50], base: gamma}", {"cuts": [1, 2.5], "base": "gamma"}),
    ],
)
def test_the_schema_says_what_is_text(read, kind, typed, expected):
    schema = {"properties": {"key": {"type": kind}}}
    assert with_types(read(f"key: {typed}"), schema) == {"key": expected}


def test_anchors_json_and_templates_read_as_in_snakemake(read):
    text = "datasets:\n  a: &a {path: a.csv, by: x}\n  b: {<<: *a, path: b.csv}\n"
    expected = yaml.safe_load(text)
    assert read(text) == expected
    assert read('{\n\t"datasets": {"a": {"path": "\\ud83d\\ude00"}}}')["datasets"]["a"] == {
        "path": "\N{GRINNING FACE}"
    }
    assert read("__use_yte__: true\nalpha: ?1 / 4") == {"alpha": 0.25}


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        ("datasets:\n  a: {path: a}\n  a: {path: b}", "utf-8", "line 3: 'a' .* first on line 2"),
        ("datasets:\n  1: {path: a}\n  '1': {path: b}", "utf-8", "line 3: '1' is given twice"),
        ('{"alpha": 0.1,\n "alpha": 0.2}', "utf-8", "line 2: 'alpha' is given twice"),
        ("alpha: 0.1\n# größer", "cp1252", "line 2: this is not UTF-8"),
        ("alpha: 0.1", "utf-16", "line 1: this is not UTF-8"),
        ("alpha: 0.1", "utf-16-le", "line 1: this is not UTF-8"),
        ("datasets:\n\ta: 1", "utf-8", "line 2: this is not valid YAML"),
        ("datasets:\n  a:\n    path: {{x}}", "utf-8", "line 3: .* quotes"),
        ("alpha: 1\nx: \x07", "utf-8", "line 2: remove the control character"),
        ("alpha: 1\nx: 2026-02-30", "utf-8", "line 2: 2026-02-30 is no valid date"),
        ("", "utf-8", "must hold keys"),
    ],
)
def test_a_config_that_cannot_be_kept_is_refused_with_its_line(read, text, encoding, message):
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        read(text, encoding)


@pytest.mark.parametrize("names", [["\u0301a"], ["é", "e\u0301"], ["ह" * 90], ["a\u202e"]])
def test_names_that_make_no_safe_folder_are_refused(names):
    with pytest.raises(InputError, match=r"cannot be the name|twice"):
        load_config({"datasets": {name: {"path": "a"} for name in names}}, SCHEMA)


def test_odd_names_paths_and_dates_pass_through_the_workflow(project):
    files = {
        "2020_01": "{x}.csv",
        "no": "<results> {1,2}.csv",
        "हिन्दी": "<b>.csv",
        "010": "new.csv",
    }
    for path in files.values():
        (project.folder / path).write_bytes((project.folder / "a.csv").read_bytes())
    os.utime(project.folder / "new.csv", (4e9, 4e9))
    text = "datasets:\n" + "".join(f"  {k}: {{path: '{v}'}}\n" for k, v in files.items())
    (project.folder / "mine.yaml").write_text(text)
    command = ["snakemake", "-s", project.code / "Snakefile", "-c2", "--until", "fit_null"]
    options = ["--configfile", "mine.yaml", "--config", "families=[gamma]"]
    done = project.launch(*command, *options).finish()
    assert done.returncode == 0, done.stderr
    assert set(project.outputs()) == {
        f"{name}/{file}" for name in files for file in ("sample.nc", "gamma/fit.nc")
    }

    (project.folder / "config").mkdir()
    (project.folder / "config/config.yaml").write_text(text)
    before = project.outputs()
    assert project.launch(*command, *options[2:]).finish().returncode == 0
    assert project.outputs() == before
    (project.folder / "config/config.yaml").write_text(text, encoding="utf-16")
    refused = project.launch(*command).finish().stderr
    assert "config/config.yaml, line 1: this is not UTF-8" in refused and "Traceback" not in refused


def test_values_of_the_config_flag_are_read_as_in_a_file(project):
    dataset = "{path: a.csv, optional: false, advice: no, event_value: true, tolerance: ~}"
    flags = ["advice=false", "tolerance=null", "bandwidth=", f"datasets={{a: {dataset}}}"]
    project.config["tolerance"] = 0.1
    project.run("results/a/sample.nc", "results/b/settings.json", "--config", *flags)
    manifest = json.loads((project.results / ".jobs/a/sample.nc.json").read_text())
    assert manifest["settings"]["options"] == {"event_value": True}
    asked = json.loads((project.results / "b/settings.json").read_text())
    assert asked == {"advice": False, "focus": None, "tolerance": None}


def test_words_from_the_flag_are_understood_in_a_section_that_was_altered():
    given = {"advice": "false", "tolerance": "null", "datasets": {"a": {"path": "null"}}}
    dataset = load_config(given, SCHEMA)["datasets"]["a"]
    assert (dataset["advice"], dataset["tolerance"], dataset["path"]) == (False, None, "null")


def test_a_path_that_climbs_out_of_a_link_is_the_systems(project, tmp_path):
    for name in ("data", "raw"):
        (tmp_path / name).mkdir()
    (project.folder / "data").symlink_to(tmp_path / "data")
    (project.folder / "a.csv").rename(tmp_path / "raw/a.csv")
    project.config["datasets"]["a"]["path"] = "./data/../raw/a.csv"
    assert project.run("results/a/sample.nc") == {"a/sample.nc"}
