"""Render a page from its template. All values are escaped."""

import base64
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from gofcore import __version__
from gofcore.core.formatting import format_p
from gofcore.diagnostics.verdicts import verdict
from gofcore.report.comparing import shared_notes
from gofcore.report.text.estimates import (
    coefficient_rows,
    curved_terms,
    format_aic,
    knot_lines,
    parameter_rows,
)
from gofcore.report.text.model_names import full_label
from gofcore.report.text.size_words import size_cell
from gofcore.report.text.wording import event_ratio_cell


def inline_svg(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "p": format_p,
        "parameters": parameter_rows,
        "coefficients": coefficient_rows,
        "knots": knot_lines,
        "event_ratio": event_ratio_cell,
        "label": full_label,
        "link": quote,
        "notes": shared_notes,
        "curved": curved_terms,
        "aic": format_aic,
        "size": size_cell,
    }
    environment.globals |= {"version": __version__, "verdict": verdict}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
