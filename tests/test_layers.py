"""Data flow one way: a module imports only from its own package and from earlier ones."""

import ast
import re

import pytest
from datasets import ROOT

PACKAGE = ROOT / "gofcore"
LAYERS = [
    ["core"],
    ["ingest", "families"],
    ["models"],
    ["fitting", "gram"],
    ["bootstrap"],
    ["answers"],
    ["diagnostics"],
    ["report"],
    ["fitted"],
    ["result"],
    ["api"],
    ["pipeline"],
    ["cli"],
    ["__init__", "__main__"],
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
NUMERICAL = ("families", "fitting", "gram", "bootstrap", "answers")
# These read outside curves, and make the tables that users ask for.
AT_THE_EDGE = {"adoption.py": "ingest", "queries.py": "ingest", "pandas_views.py": "pandas"}


def part_of(file):
    return file.relative_to(PACKAGE).parts[0].removesuffix(".py")


def nodes(*parts):
    for file in PACKAGE.rglob("*.py"):
        if not parts or part_of(file) in parts:
            yield from ((file, node) for node in ast.walk(ast.parse(file.read_text())))


def imports(*parts):
    for file, node in nodes(*parts):
        if isinstance(node, ast.ImportFrom):
            yield file, node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from ((file, alias.name.split(".")) for alias in node.names)


def test_the_listing_shows_the_pipeline():
    listed = {part_of(file) for file in PACKAGE.rglob("*.py")}
    assert listed == set(RANK) and len(listed - {"__init__", "__main__"}) <= 16


@pytest.mark.slow
def test_no_import_points_backwards():
    ours = {(file, name[1]) for file, name in imports() if name[0] == "gofcore" and len(name) > 1}
    assert len(ours) > 20
    across = {(file, target) for file, target in ours if target != part_of(file)}
    assert {(f.name, target) for f, target in across if RANK[target] >= RANK[part_of(f)]} == set()


def test_numerical_modules_know_nothing_of_files_or_plots():
    used = {(file.name, name[name[0] == "gofcore"]) for file, name in imports(*NUMERICAL)}
    banned = {"pathlib", "netCDF4", "xarray", "pandas", "matplotlib", "snakemake", "ingest"}
    assert {each for each in used if each[1] in banned} <= set(AT_THE_EDGE.items())


@pytest.mark.slow
def test_the_test_knows_a_model_only_by_the_contract():
    used = {tuple(name[1:3]) for _, name in imports("gram", "bootstrap") if name[0] == "gofcore"}
    others = {name for name in used if name[0] not in ("core", "gram", "bootstrap")}
    assert others == {("models", "contract")}
    reached = {n.attr for _, n in nodes("gram", "bootstrap") if isinstance(n, ast.Attribute)}
    assert not reached & {"likelihood", "family", "hints", "theta"}


def test_only_fitting_asks_which_kind_a_fit_is():
    """`Model` says what the user asked for, and the public `Fit` keeps its `is_partial`."""
    asking = re.compile(r"\.(is_partial|predicted|is_cox)\b|[=!]= (COX|.cox.)|isinstance\(.*Fitted")
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]
    outside = (file for file in files if part_of(file) not in ("fitting", "models"))
    assert [file.name for file in outside if asking.search(file.read_text())] == []


def test_only_the_rows_themselves_test_a_designs_name():
    files = set(PACKAGE.rglob("*.py")) - {PACKAGE / "core/observations.py"}
    pattern = re.compile(r"\.(default_score|design) (==|!=|in) ")
    assert [f for f in files if part_of(f) != "ingest" and pattern.search(f.read_text())] == []
