import tomllib

import pytest
import yaml
from datasets import ROOT

from gofcore import InputError
from gofcore.bootstrap.calibration import CALIBRATIONS, Settings
from gofcore.bootstrap.multipliers import MULTIPLIERS
from gofcore.cli.one_file import DEFAULT_FAMILIES
from gofcore.core import limits
from gofcore.families.effects import EFFECTS
from gofcore.gram.curves import SCORES
from gofcore.gram.kernels import KERNELS
from gofcore.ingest.options import OPTIONS, ROLES, SECONDS_IN
from gofcore.pipeline.config import load_config, read_schema
from gofcore.pipeline.planning.resources import dataset_resources, overview_resources

SCHEMA = ROOT / "workflow/schemas/config.schema.yaml"
DATASET = {"path": "x.csv"}
STUDY = {"sizes": [10], "truths": {"t": {"family": "exponential", "params": {"rate": 1}}}}


def load(**config):
    return load_config({"datasets": {"x": DATASET}} | config, SCHEMA)


@pytest.mark.parametrize(
    "path",
    [*(ROOT / "config").glob("*.yaml"), ROOT / "tests/fixtures/format_1/config.yaml"],
    ids=lambda p: p.name,
)
def test_shipped_and_released_configs_load(path):
    given = yaml.safe_load(path.read_text())
    assert list(load_config(given, SCHEMA)["studies"]) == list(given.get("studies", []))


def test_the_schema_is_in_step_with_the_code():
    definitions = read_schema(SCHEMA)["$defs"]
    bootstrap = definitions["bootstrap"]["properties"]
    assert definitions["kernel"]["enum"] == list(KERNELS)
    assert definitions["effect"]["enum"] == list(EFFECTS)
    assert definitions["score"]["enum"] == ["auto", *SCORES]
    assert definitions["calibration"]["enum"] == list(CALIBRATIONS)
    assert definitions["multipliers"]["enum"] == list(MULTIPLIERS)
    assert bootstrap["draws"]["maximum"] == limits.MAX_DRAWS
    dataset = load()["datasets"]["x"]
    assert Settings(dataset["calibration"], **dataset["bootstrap"]) == Settings()
    assert list(dataset["families"]) == DEFAULT_FAMILIES


@pytest.mark.parametrize(
    ("table", "config"),
    [(KERNELS, {"kernels": ["new"]}), (SCORES, {"score": "new"})],
    ids=["kernel", "score"],
)
def test_a_new_choice_needs_no_edit_of_the_schema(table, config, monkeypatch):
    with pytest.raises(InputError, match="'new' is not one of"):
        load(**config)
    monkeypatch.setitem(table, "new", next(iter(table.values())))
    assert config.items() <= load(**config)["datasets"]["x"].items()


def test_roles_are_as_declared_in_the_schema_and_the_manual():
    dataset = yaml.safe_load(SCHEMA.read_text())["$defs"]["dataset"]["properties"]
    assert dataset["columns"]["properties"] == {
        name: {"$ref": "#/$defs/column_or_value" if role.shareable else "#/$defs/column"}
        for name, role in ROLES.items()
    }
    manual = (ROOT / "config/README.md").read_text().partition("| role |")[2].partition("\n\n")[0]
    cells = [[cell.strip(" `") for cell in line.split("|")] for line in manual.splitlines()[2:]]
    assert [(row[1], bool(row[3]), bool(row[4])) for row in cells] == [
        (name, role.by_name, role.shareable) for name, role in ROLES.items()
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_reading_options_are_as_declared_in_the_schema_and_the_manual(name):
    option = OPTIONS[name]
    entry = yaml.safe_load(SCHEMA.read_text())["$defs"]["dataset"]["properties"][name]
    assert entry.get("enum", []) == list(option.choices)
    examples = {"positive": [0.5], "shift": [-1, "min"], "codes": [2, ["a"]], "columns": [["a"]]}
    for value in option.choices or examples.get(option.kind, SECONDS_IN):
        assert load(datasets={"x": DATASET | {name: value}})["datasets"]["x"]["options"] == {
            name: value
        }
    lines = (ROOT / "config/README.md").read_text().splitlines()
    line = next(line for line in lines if line[:1] == "|" and f"`{name}`" in line.split("|")[1])
    assert all(choice in line for choice in option.choices)
    assert option.default is None or f"{option.default} (default)" in line


def test_every_config_key_is_documented():
    manual = (ROOT / "config/README.md").read_text()
    schema = yaml.safe_load(SCHEMA.read_text())
    keys = {
        key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", {})
    }
    assert [
        key for key in keys - set(ROLES) if f"`{key}`" not in manual and f"{key}:" not in manual
    ] == []


def test_environment_yml_is_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {entry.replace("-base", "").replace("-minimal", "") for entry in conda + pip["pip"]}
    assert listed == {
        *project["dependencies"],
        f"python{project['requires-python']}",
        "pip",
        "--editable=.",
    }


def test_overrides_and_numbers_written_as_text():
    own = {"bootstrap": {"seed": "3"}, "alpha": "1e-8", "columns": {"time": "007"}}
    own["families"] = [{"family": "weibull", "fixed": {"shape": "2"}}]
    dataset = load(bootstrap={"draws": "1e4"}, datasets={2020: DATASET | own})["datasets"]["2020"]
    assert dataset["bootstrap"] == {"draws": 10_000, "multipliers": "mammen", "seed": 3}
    assert (dataset["alpha"], dataset["columns"]) == (1e-8, {"time": "007"})
    assert dataset["families"] == {"weibull-shape=2": {"family": "weibull", "fixed": {"shape": 2}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"familes": ["weibull"]}, "unknown key 'familes'. Did you mean 'families'"),
        ({"bootstrap": {"drawz": 5}}, "bootstrap: unknown key"),
        (
            {"datasets": {"x": DATASET | {"columns": {"exit": "t"}}}},
            "datasets.x.columns: unknown key",
        ),
        ({"alpha": float("nan")}, "alpha"),
        ({"bootstrap": {"draws": 10**9}}, "maximum of 10000000"),
        ({"families": ["weibul"]}, "datasets.x: Unknown family"),
        ({"families": ["weibull", "weibull"]}, "twice"),
        ({"families": [{"family": "weibull", "name": "../x"}]}, "cannot be the name"),
        ({"datasets": {}}, "nothing to do"),
        ({"datasets": {"x": DATASET, "X": DATASET}}, "twice"),
        ({"studies": {"s": STUDY | {"design": {"window": 1}}}}, "studies.s: `window`"),
        ({"studies": {"s": STUDY | {"truths": {"t": {"family": "gamma"}}}}}, "rate, shape"),
        *(
            ({"datasets": {name: DATASET}}, "cannot be the name")
            for name in (
                "..",
                "../x",
                "/x",
                "a/b",
                "a\\b",
                "x\n",
                "",
                ".jobs",
                "$(x)",
                "{x}",
                "Studies",
            )
        ),
    ],
)
def test_bad_configs_are_refused(config, message):
    with pytest.raises(InputError, match=message):
        load(**config)


def bootstrap_resources(folder, **settings):
    datasets = {"x": {"path": str(folder / "x.csv"), **settings}}
    return dataset_resources("bootstrap", load(datasets=datasets)["datasets"]["x"])


def test_resources_grow_with_the_input(tmp_path):
    needs = []
    for size in (10**4, 10**8):
        with (tmp_path / "x.csv").open("wb") as file:
            file.truncate(size)
        needs.append(bootstrap_resources(tmp_path))
    small, large = needs
    assert small.mem_mb < large.mem_mb and small.runtime < large.runtime
    assert small.threads == large.threads == 1
    for keeping_rows in (
        {"calibration": "multiplier"},
        {"columns": {"cluster": "site"}},
        {"families": ["cox"]},
    ):
        drawn = bootstrap_resources(tmp_path, **keeping_rows)
        assert drawn.threads > 1 and drawn.mem_mb > 2 * large.mem_mb
    assert small.is_short and not large.is_short


@pytest.mark.slow
def test_resources_grow_with_answers_groups_and_rows(tmp_path):
    def resources(stage, size=10**5, times=1, **settings):
        with (tmp_path / "x.csv").open("wb") as file:
            file.truncate(size)
        questions = [{"quantity": "survival", "at": list(range(1, times + 1))}]
        datasets = {"x": {"path": str(tmp_path / "x.csv"), "questions": questions, **settings}}
        dataset = load(datasets=datasets)["datasets"]["x"]
        return (
            overview_resources([dataset]) if stage == "table" else dataset_resources(stage, dataset)
        )

    for stage in ("answers", "report", "table"):
        few, many = resources(stage), resources(stage, times=9000)
        assert few.runtime <= many.runtime and few.mem_mb < many.mem_mb
        for more in ({"by": "site"}, {"columns": {"cause": "why"}}, {"size": 10**8}):
            most = resources(stage, times=9000, **more)
            assert many.runtime < most.runtime and many.mem_mb < most.mem_mb
    for stage in ("fit", "gram", "bootstrap", "advice"):
        assert resources(stage).runtime < resources(stage, by="site").runtime
    assert resources("answers").is_short and not resources("answers", times=9000).is_short
