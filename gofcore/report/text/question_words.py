"""A question in words."""

import math
from collections.abc import Mapping
from typing import Any

from gofcore.answers.queries import Query
from gofcore.core.formatting import shortened
from gofcore.report.text.time_words import with_unit


def window_words(window: tuple[float, float], unit: str | None = None) -> str:
    low, high = window
    if math.isinf(low):
        return f"given a value up to {with_unit(high, unit)}"
    if math.isinf(high):
        return f"given a value from {with_unit(low, unit)} on"
    return f"given a value from {with_unit(low, None)} to {with_unit(high, unit)}"


def _values_words(values: Mapping[str, Any]) -> str:
    return shortened(", ".join(f"{name} = {value}" for name, value in values.items()), 200)


def _quantity_words(query: Query, unit: str | None) -> str:
    question, at = query.question, with_unit(query.question.at, unit)
    words = {
        "survival": f"Survival beyond {at}",
        "incidence": f"Cumulative incidence by {at}",
        "quantile": "Median" if question.at == 0.5 else f"{100 * question.at:.10g}% quantile",
        "mean": "Mean" if question.at == math.inf else f"Mean restricted to {at}",
    }.get(question.quantity, f"{question.quantity.replace('_', ' ').capitalize()} at {at}")
    if not unit or query.scale == "ratio":
        return words
    if question.estimand.is_rate:
        return f"{words}, per {unit.removesuffix('s')}"
    return f"{words}, in {unit}" if question.estimand.is_time and at not in words else words


def describe_query(query: Query, known: Mapping[str, Any], unit: str | None = None) -> str:
    """`known` has the sample's covariates, and `unit` is that of its times."""
    words, values = _quantity_words(query, unit), query.values_for(known)
    if versus := query.versus_for(known):
        first = {name: values.pop(name, "as observed") for name in versus}
        between = "over" if query.scale == "ratio" else "minus"
        words += f", as a {query.scale} ({_values_words(first)} {between} {_values_words(versus)})"
    if values:
        words += f", for {_values_words(values)}"
    if query.average:
        words += ", averaged over the sample"
    if query.record()["given"] and query.question.estimand.needs_all_causes:
        words += f", given no event by {with_unit(query.question.given[0], unit)}"
    elif query.record()["given"]:
        words += f", {window_words(query.question.given, unit)}"
    return words
