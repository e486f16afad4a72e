"""Validate the workflow's config, and fill in the schema's defaults."""

import difflib
import json
import re
import unicodedata
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from gofcore.answers.estimands import ESTIMANDS
from gofcore.answers.queries import Query, queries_from, require_covariates
from gofcore.bootstrap.calibration import CALIBRATIONS
from gofcore.bootstrap.multipliers import MULTIPLIERS
from gofcore.core.errors import InputError
from gofcore.families.effects import EFFECTS
from gofcore.families.files import allow_files
from gofcore.families.placing import brief
from gofcore.gram.curves import SCORES
from gofcore.gram.kernels import KERNELS
from gofcore.models.entries import MODEL_KEYS, expand_sets
from gofcore.models.formula.syntax import matching_columns
from gofcore.models.model import Model
from gofcore.models.own_sample import find_covariates
from gofcore.pipeline.config_files import Schema, with_types
from gofcore.pipeline.paths import RESERVED_NAMES
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

_LONGEST_NAME, _MOST_NAME_BYTES = 100, 255
_LONGEST_LABEL = 50
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and Sinhala


def read_schema(file: str | Path) -> Schema:
    """With the choices that the code has, so that a new one needs no edit of the file."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the quick one, if it was built
    schema = yaml.load(Path(file).read_text(encoding="utf-8"), loader)
    choices: dict[str, Iterable[str]] = {
        "effect": EFFECTS,
        "kernel": KERNELS,
        "score": ["auto", *SCORES],
        "calibration": CALIBRATIONS,
        "multipliers": MULTIPLIERS,
        "quantity": tuple(ESTIMANDS),
    }
    for name, names in choices.items():
        schema["$defs"][name]["enum"] = list(names)
    return schema


def _explain(error: jsonschema.ValidationError) -> str:
    error = jsonschema.exceptions.best_match([error]) or error
    where = ".".join(map(str, error.absolute_path)) or "top level"
    if error.validator != "additionalProperties":
        return f"{where}: {error.message.replace(repr(error.instance), brief(error.instance))}"
    known: list[str] = list(error.schema["properties"])  # type: ignore[index]
    unknown = [key for key in error.instance if key not in known]  # type: ignore[union-attr]
    close = difflib.get_close_matches(unknown[0], known, 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"The keys here are: {', '.join(known)}."
    return f"{where}: unknown key {', '.join(map(repr, unknown))}. {hint}"


def _defaults(schema: Schema) -> dict[str, Any]:
    return {key: item["default"] for key, item in schema["properties"].items() if "default" in item}


def _is_folder_name(name: str) -> bool:
    """In any script: vowel signs and accents that combine with a letter count as letters."""
    return (
        (name[:1].isalnum() or name[:1] == "_")
        and all(unicodedata.category(c)[0] in "LMN" or c in f"_.=+-{_JOINERS}" for c in name)
        and len(name) <= _LONGEST_NAME
        and len(name.encode()) <= _MOST_NAME_BYTES
    )


def _check_names(kind: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if not _is_folder_name(name) or name.casefold() in RESERVED_NAMES:
            raise InputError(
                f"{name!r} cannot be the name of a {kind}, as it becomes a folder in results/. "
                f"Use up to {_LONGEST_NAME} letters, digits and _ . - + =, and none of: "
                f"{', '.join(sorted(RESERVED_NAMES))}."
            )
        # Some file systems tell apart neither capitals nor the two spellings of é.
        if (folder := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise InputError(f"The {kind} {name!r} appears twice. Give each its own name.")
        seen.add(folder)


def _folder_of(model: Model) -> str:
    """Readable, and different for different models."""
    # An own family goes by its name in the file.
    label = re.sub(r"(?:^|(?<=: )|(?<=, )|(?<=\[))[^:,\[]*\.py:", "", model.label)
    words = re.sub(r"[^\w.=+]+", "-", label.replace(" + ", "+").replace(": ", "=")).strip("-.")
    is_spelt_out = not (model.formula or model.ancillary) and model.covariates is None
    if not is_spelt_out or len(words) > _LONGEST_LABEL:
        words = f"{words[:_LONGEST_LABEL]}-{zlib.crc32(model.label.encode()) % 16**4:04x}"
    return words


def _family(entry: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name of a model's folder, and the settings of its fit."""
    settings = {key: entry[key] for key in MODEL_KEYS if key in entry}
    settings.setdefault("fixed", {})
    held = "".join(f"-{key}={value}" for key, value in sorted(settings["fixed"].items()))
    model = Model(**settings)
    if model.covariates is not None:
        settings["covariates"] = list(model.covariates)
    return entry.get("name", _folder_of(model) + held), settings


def _check_focus(focus: str | None, names: list[str]) -> None:
    if focus is not None and not matching_columns(focus, names):
        raise InputError(
            f"The focus {focus!r} is not among the dataset's covariates "
            f"({', '.join(names) or 'none'}). Correct the name, or list it under `covariates`."
        )


def _check_covariates(
    queries: list[Query], given: dict[str, Any], fittings: list[dict[str, Any]]
) -> None:
    """As far as that needs no data. A column that is given by its number has no name yet."""
    named = given.get("covariates", [])
    names = named if isinstance(named, list) else [named]
    if all(isinstance(name, str) and not name.isdigit() for name in names):
        models = [fitting for fitting in fittings if "predictions" not in fitting]
        use_all = bool(models) and not any({"formula", "covariates"} & set(m) for m in models)
        require_covariates(queries, names, use_all)
        if not any("," in name for name in names):  # only the header can tell what a comma parts
            _check_focus(given["focus"], names)
            for model in models:
                find_covariates(model.get("covariates", ()), names)


def _dataset(given: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    dataset = shared | {key: given[key] for key in shared if key in given}
    dataset["bootstrap"] = shared["bootstrap"] | dataset["bootstrap"]
    families = list(map(_family, expand_sets(dataset["families"])))
    files = given.get("predictions", {})
    named = files if isinstance(files, dict) else {"predictions": files}
    families += [(name, {"predictions": path}) for name, path in named.items()]
    if not families:
        raise InputError("There is nothing to test. Give `families` or `predictions`.")
    _check_names("family", [name for name, _ in families])
    queries = queries_from(given["questions"])
    _check_covariates(queries, given, [fitting for _, fitting in families])
    others = (*shared, "path", "columns", "optional", "predictions", "questions", "focus")
    return dataset | {
        "families": dict(families),
        "path": given["path"],
        "columns": given.get("columns", {}),
        "optional": given.get("optional", False),
        "questions": given["questions"],
        "focus": given["focus"],
        "n_answers": len(queries),
        "options": {key: value for key, value in given.items() if key not in others},
    }


def _study(given: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    inherited = {key: shared[key] for key in ("kernels", "score", "bandwidth")}
    inherited |= {"calibrations": [shared["calibration"]], "alphas": [shared["alpha"]]}
    study = inherited | given
    study["bootstrap"] = shared["bootstrap"] | study.get("bootstrap", {})
    Design(study["design"])
    _check_names("true law", study["truths"])
    truths = {}
    for name, truth in study["truths"].items():
        distribution = {key: value for key, value in truth.items() if key != "published"}
        distribution_from(distribution)
        own = {key: distribution[key] for key in ("family", "options") if key in distribution}
        if not (null := study.get("null_family", own)):
            raise InputError(f"The true law {name!r} is a mixture, so `null_family` must be given.")
        if isinstance(null, dict) and "covariates" in null:
            raise InputError(
                "`null_family` cannot have `covariates`: a study checks those of its `design`. "
                "To leave one out of the model, give a `formula`."
            )
        truths[name] = {
            "distribution": distribution,
            "null": _family({"family": null} if isinstance(null, str) else null)[1],
            "published": truth.get("published", {}),
        }
    return study | {"truths": truths}


def load_config(given: dict[str, Any], schema_file: str | Path) -> dict[str, Any]:
    """Datasets and studies by name, each with all its settings spelled out."""
    schema = read_schema(schema_file)
    config = json.loads(json.dumps(with_types(given, schema), default=str))
    if errors := list(jsonschema.Draft202012Validator(schema).iter_errors(config)):
        listed = "\n".join(f"- {_explain(error)}" for error in errors)
        raise InputError(f"The config is not valid:\n{listed}")
    allow_files(config)
    config = _defaults(schema) | config
    config["bootstrap"] = _defaults(schema["$defs"]["bootstrap"]) | config["bootstrap"]
    if not config["datasets"] and not config["studies"]:
        raise InputError("The config has nothing to do. Give it `datasets` or `studies`.")
    shared = {key: value for key, value in config.items() if key not in ("datasets", "studies")}
    resolved: dict[str, Any] = {}
    for section, kind, resolve in (("datasets", "dataset", _dataset), ("studies", "study", _study)):
        _check_names(kind, config[section])
        resolved[section], defaults = {}, _defaults(schema["$defs"][kind])
        for name, entry in config[section].items():
            try:
                resolved[section][name] = resolve(defaults | entry, shared)
            except InputError as error:
                raise InputError(f"In the config, {section}.{name}: {error}") from None
    return resolved
