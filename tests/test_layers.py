"""Data flow one way: a module imports only from its own layer and earlier ones."""

import ast
import re

from datasets import ROOT

LAYERS = [
    ["errors", "limits", "records", "arithmetic", "risk_sets"],
    ["provenance", "limit_rows", "units", "observations"],
    ["reading", "families"],
    ["models", "contract"],
    ["estimation", "predictions"],
    ["statistic", "fits"],
    ["inference"],
    ["simulation", "presentation"],
    ["result", "api"],
    ["report"],
    ["pipeline", "cli", "__init__", "__main__"],
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
NUMERICAL = ("families", "contract", "estimation", "predictions", "statistic", "inference")


def imports():
    for file in (ROOT / "gofcore").rglob("*.py"):
        part = file.relative_to(ROOT / "gofcore").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                yield from ((part, name.split(".")) for name in names)


def test_no_import_points_backwards():
    ours = {(part, name[1]) for part, name in imports() if name[0] == "gofcore" and len(name) > 1}
    assert len(ours) > 20
    assert [(part, target) for part, target in ours if RANK[target] > RANK[part]] == []


def test_numerical_modules_know_nothing_of_files_or_plots():
    used = {name[name[0] == "gofcore"] for part, name in imports() if part in NUMERICAL}
    assert not used & {
        "pathlib",
        "netCDF4",
        "xarray",
        "pandas",
        "matplotlib",
        "snakemake",
        "reading",
    }


def test_the_test_knows_a_model_only_by_the_contract():
    engine = {"statistic", "inference"}
    used = {name[1] for part, name in imports() if part in engine and name[0] == "gofcore"}
    assert "contract" in used and not used & {"models", "families", "estimation", "predictions"}
    for file in (file for part in engine for file in (ROOT / "gofcore" / part).glob("*.py")):
        nodes = ast.walk(ast.parse(file.read_text()))
        reached = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not reached & {"likelihood", "family", "hints", "theta"}, file


def test_only_the_rows_themselves_test_a_designs_name():
    package = ROOT / "gofcore"
    files = set(package.rglob("*.py")) - {package / "observations.py", *package.glob("reading/*")}
    pattern = re.compile(r"\.(default_score|design) (==|!=|in) ")
    assert [file for file in files if pattern.search(file.read_text())] == []
