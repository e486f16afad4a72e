"""The flags of `gofcore test` that state the models."""

import argparse
import json
from contextlib import suppress
from typing import Any

from gofcore.families.classical import FAMILIES
from gofcore.families.effects import EFFECTS
from gofcore.families.registry import STRUCTURES
from gofcore.models.entries import FAMILY_SETS, expand_sets
from gofcore.models.model import Model

DEFAULT_FAMILIES = ["exponential", "weibull", "lognormal"]


def _fixed(text: str) -> dict[str, float]:
    name, _, value = text.partition("=")
    try:
        return {name: float(value)}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write NAME=NUMBER, as in shape=2, not {text!r}"
        ) from None


def _ancillary(text: str) -> dict[str, str]:
    name, sign, formula = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write PARAMETER=FORMULA, as in shape=sex, not {text!r}")
    return {name.strip(): formula}


def _option_value(text: str) -> Any:
    """A number, a name, or a list of them, with or without brackets. In JSON, a name in quotes
    may hold a comma."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    if "," in text or text.startswith("["):
        return [_option_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    return text


def _option(text: str) -> dict[str, Any]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, as in knots=2, not {text!r}")
    return {name.strip(): _option_value(value.strip())}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model (the other flags apply to every family)")
    group.add_argument(
        "--family",
        action="append",
        help=f"{', '.join([*FAMILIES, *STRUCTURES])}, a scipy.stats law, FILE.py:NAME, or a set: "
        f"{', '.join(FAMILY_SETS)}; repeatable (default: {', '.join(DEFAULT_FAMILIES)})",
    )
    group.add_argument("--formula", help="terms, as in 'age + log(bili)' (default: all covariates)")
    group.add_argument(
        "--model-covariates",
        action="append",
        nargs="*",
        metavar="COL",
        help="those of --covariates that a model is checked against, and whose missing values drop "
        "its rows (default: all); repeat it to test each family with each list",
    )
    group.add_argument("--effect", choices=EFFECTS, help="how the terms act (default: aft)")
    for flags, kind, metavar, words in (
        (["--ancillary"], _ancillary, "NAME=FORMULA", "terms for another parameter"),
        (["--fixed"], _fixed, "NAME=VALUE", "hold a parameter"),
        (["--options", "--option"], _option, "NAME=VALUE", "a family's structure, as in knots=2"),
    ):
        group.add_argument(
            *flags, action="append", type=kind, metavar=metavar, help=f"{words}; repeatable"
        )
    group.add_argument(
        "--predictions",
        action="append",
        default=[],
        metavar="FILE",
        help="check held-out survival curves, from CSV or NetCDF; repeatable",
    )


def models_from(arguments: argparse.Namespace) -> list[Model]:
    shared = {"formula": arguments.formula, "effect": arguments.effect}
    for key in ("ancillary", "fixed", "options"):
        shared[key] = {k: v for pair in getattr(arguments, key) or [] for k, v in pair.items()}
    families = arguments.family or ([] if arguments.predictions else DEFAULT_FAMILIES)
    return [
        Model(**shared | entry, covariates=covariates)
        for covariates in arguments.model_covariates or [None]
        for entry in expand_sets(families)
    ]
