"""Data flow one way: a module imports only from its own room and from earlier layers."""

import ast
import itertools
import re

from datasets import ROOT

LAYERS = [
    ["errors", "records", "formatting", "progress", "notes"],
    [
        "limits",
        "arithmetic",
        "ties",
        "blocks",
        "confidence",
        "provenance",
        "limit_rows",
        "units",
    ],
    ["observations"],
    ["risk_sets"],
    ["subjects"],
    ["thinning", "reading", "families"],
    ["models", "contract", "nonparametric"],
    ["estimation", "statistic"],
    ["predictions", "answers", "inference"],
    ["cox"],
    ["fitted"],
    ["independence"],
    ["verdicts"],
    ["result_record"],
    ["simulation", "text"],
    ["plots"],
    ["advice"],
    ["result"],
    ["api", "report"],
    ["pipeline"],
    ["cli"],
    ["__init__", "__main__"],
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
NUMERICAL = (
    *("families", "contract", "nonparametric", "estimation", "predictions", "answers"),
    *("statistic", "inference"),
)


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
    assert [
        (part, target) for part, target in ours if target != part and RANK[target] >= RANK[part]
    ] == []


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
    assert "contract" in used and not used & {
        "models",
        "families",
        "estimation",
        "predictions",
        "fitted",
    }
    for file in (file for part in engine for file in (ROOT / "gofcore" / part).glob("*.py")):
        nodes = ast.walk(ast.parse(file.read_text()))
        reached = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not reached & {"likelihood", "family", "hints", "theta"}, file


def test_only_the_rows_themselves_test_a_designs_name():
    package = ROOT / "gofcore"
    files = set(package.rglob("*.py")) - {package / "observations.py", *package.glob("reading/*")}
    pattern = re.compile(r"\.(default_score|design) (==|!=|in) ")
    assert [file for file in files if pattern.search(file.read_text())] == []


def differ_by_a_letter_at_most(a, b):
    a, b = sorted((a, b), key=len)
    if len(a) == len(b):
        return sum(x != y for x, y in zip(a, b, strict=True)) <= 1
    return any(a == b[:at] + b[at + 1 :] for at in range(len(b)))


def test_no_two_modules_or_classes_are_named_alike():
    files = [f for f in (ROOT / "gofcore").rglob("[!_]*.py") if f.parent.name != "stages"]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    classes = [node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef)]
    for names in ([file.stem for file in files], classes):
        pairs = itertools.combinations(names, 2)
        assert [pair for pair in pairs if differ_by_a_letter_at_most(*pair)] == []
