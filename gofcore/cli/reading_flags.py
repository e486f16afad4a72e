"""The flags for roles and reading options, derived from their declarations."""

import argparse
from typing import Any

from gofcore.ingest.options import OPTIONS, ROLES, Declaration


def _shift(text: str) -> float | str:
    return text if text == "min" else float(text)


class _ColumnList(argparse.Action):
    """Names given as `a b`, as `a,b`, or by repeating the flag. Only the header can tell
    whether a comma is part of a name, so the reading parts them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        names = [values] if isinstance(values, str) else values
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *names])


_BY_KIND: dict[str, dict[str, Any]] = {
    "text": {},
    "positive": {"type": float},
    "shift": {"type": _shift},
    "codes": {"action": "append", "metavar": "V"},
    "columns": {"action": _ColumnList, "metavar": "COL", "nargs": "+"},
}


def _details(name: str, option: Declaration) -> dict[str, Any]:
    default = f" (default: {option.default})" if option.default else ""
    details = _BY_KIND[option.kind] | {"help": (option.help + default).replace("%", "%%")}
    if option.choices:
        details |= {"choices": option.choices, "metavar": "|".join(option.choices)}
    if name == "by":  # one value, so that the file may follow it
        del details["nargs"]
    return details


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    roles = parser.add_argument_group(
        "columns (default: those named after the roles; VALUE is one number or date for all rows)"
    )
    for name, role in ROLES.items():
        metavar = "COL|VALUE" if role.shareable else "COL"
        roles.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=role.help)
    reading = parser.add_argument_group("reading")
    for name, option in OPTIONS.items():
        reading.add_argument(f"--{name.replace('_', '-')}", **_details(name, option))


def reading_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in (*ROLES, *OPTIONS)}
