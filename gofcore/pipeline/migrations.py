"""Bring the content of an older artifact up to the current format."""

import ast
import json
import re
from dataclasses import asdict

import numpy as np

from gofcore.core import notes
from gofcore.families.registry import find_family
from gofcore.models.coefficients import Coefficient
from gofcore.pipeline.codec import CODES, Node, Variable

_WORDING_OF_VERSION_3 = {
    "A rejection may come from rounding alone": notes.TIES,
    "events fall in the same unit as a truncation limit": notes.TIES,
    "count as censored": notes.OTHER_CAUSES,
    "Do not read it as a finding": notes.FEW_INFORMING_ROWS,
}


def _factors_of_version_1(node: Node) -> None:
    """Version 1 kept only the indicators, and named each reference level in a note."""
    matrix = node.variables["covariates"].values
    names = json.loads(node.attributes["covariate_names"])
    stored_notes = json.loads(node.attributes["notes"])
    quoted = r"""('.*'|".*")"""
    references = {
        ast.literal_eval(found[1]): ast.literal_eval(found[2])
        for note in stored_notes
        if (found := re.fullmatch(rf"The reference level of {quoted} is {quoted}\.", note))
    }
    levels: dict[str, list[str]] = {}
    values: dict[str, np.ndarray] = {}
    for name, column in zip(names, matrix.T, strict=True):
        factors = [key for key in references if name.startswith(f"{key}[") and name[-1] == "]"]
        if factor := max(factors, key=len, default=None):
            labels = levels.setdefault(factor, [references[factor]])
            values[factor] = values.get(factor, 0.0) + len(labels) * column
            labels.append(name[len(factor) + 1 : -1])
        else:
            levels[name], values[name] = [], column
    node.attributes["levels"] = json.dumps(levels)
    variables = np.array([*values.values()]).reshape(len(values), len(matrix)).T
    node.variables["variables"] = Variable(variables, ("row", "variable"), "covariate value")


def _fit_of_version_1(node: Node) -> None:
    if node.attributes["status"] != "ok":
        return
    family = find_family(node.attributes["family"], json.loads(node.attributes["fixed"]))
    node.attributes["ranges"] = json.dumps({p.name: [p.low, p.high] for p in family.parameters})
    if json.loads(node.attributes["coefficients"]):
        node.attributes["effect"] = "aft"
        if family.log_axis:
            node.attributes["ratio_name"] = "time ratio"


def _from_version_1(stage: str, node: Node) -> None:
    if stage == "ingest":
        _factors_of_version_1(node)
    if stage == "simulate":
        node.variables["p_any"] = node.variables["p_value"]
    if stage == "fit":
        _fit_of_version_1(node)
    if stage == "bootstrap" and (p_value := node.attributes.get("p_value")) is not None:
        node.attributes |= {
            "p_any": p_value,
            "check_p_values": json.dumps({"law": p_value}),
            "check_statistics": json.dumps({"law": node.attributes["statistic"]}),
            "worst_check": "law",
        }
    for name in [name for name in node.variables if name.startswith("curves_")]:
        node.variables[f"factored_{name}"] = node.variables.pop(name)


def _fit_of_version_2(node: Node) -> None:
    """Its coefficients have names alone, in which `scale(x)` may be a term of the formula."""
    formula = "".join(node.attributes.get("formula", "").split())
    ancillary = json.loads(node.attributes.get("ancillary", "{}"))
    terms = []
    for name in json.loads(node.attributes["coefficients"]):
        head = name.partition("(")[0]
        first_call = "".join(name.partition("):")[0].split())
        is_ancillary = head in ancillary and head != name
        is_ancillary &= not (head == "scale" and first_call in formula)
        column = name[len(head) + 1 : -1] if is_ancillary else name
        parameter = head if is_ancillary else None
        terms.append(asdict(Coefficient(column, ((column, None),), (), parameter=parameter)))
    node.attributes |= {"old_dialect": 1, "coefficient_terms": json.dumps(terms)}


def _from_version_2(stage: str, node: Node) -> None:
    if stage == "fit":
        _fit_of_version_2(node)
    if stage == "bootstrap" and node.attributes["calibration"] == "refit":
        node.attributes["refits"] = node.attributes["draws"]


def _code_by_wording(text: str) -> str:
    if shared := re.match(r"All rows share the (\w+) ", text):
        return notes.SHARED_VALUE.format(role=shared[1])
    return next((code for words, code in _WORDING_OF_VERSION_3.items() if words in text), "")


def _from_version_3(stage: str, node: Node) -> None:
    """Its notes had no codes, and its samples held values of id columns."""
    for name in {"warnings", "readings"} & node.attributes.keys():
        codes = map(_code_by_wording, json.loads(node.attributes[name]))
        node.attributes[name + CODES] = json.dumps(list(codes))
    for name in ("row_labels_places", "row_labels_columns"):
        node.attributes.pop(name, None)


_STEPS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
FORMAT_VERSION = max(_STEPS) + 1


def migrate(version: int, stage: str, node: Node) -> None:
    for older in range(version, FORMAT_VERSION):
        _STEPS[older](stage, node)
