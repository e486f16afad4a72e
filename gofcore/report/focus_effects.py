"""The effect of the focus under each model, as the rows of the table that leads a page."""

from typing import NamedTuple

import numpy as np

from gofcore.answers.subjects import covariates_used
from gofcore.core.formatting import format_number, shortened
from gofcore.diagnostics.verdicts import changing_covariates
from gofcore.fitting.record import FitRecord
from gofcore.models.coefficients import Coefficient
from gofcore.models.contract.aspects import LAW
from gofcore.report.arms import values_of
from gofcore.report.findings import Finding
from gofcore.report.text.estimates import (
    ancillary_covariates,
    coefficient_rows,
    coefficients_of,
    joint_test_lines,
    log_rank_line,
    ratio_notes,
    with_ratio,
)

_TERMS_SHOWN = 12
_ASK = "Ask for a contrast at named values, with `versus`."


class Effect(NamedTuple):
    term: str
    measure: str
    estimate: str
    p_value: str


class FocusEffects(NamedTuple):
    """Of one model. The `notes` say why there are no `effects`, or qualify them."""

    name: str
    verdict: str
    effects: list[Effect]
    notes: list[str]


def _why_no_effect(fit: FitRecord, focus: str, terms: dict[str, Coefficient]) -> str:
    name = shortened(focus, 60)
    if fit.status != "ok":
        return "There is no fit."
    if not fit.is_estimated:
        return "Outside predictions have no coefficients."
    sample = fit.fitted.sample
    if focus in sample.levels and not np.ptp(values_of(sample, focus)):
        return f"There is no effect to estimate, as {name} has one value in these rows."
    if focus in ancillary_covariates(fit):
        return f"No one ratio holds, as {name} acts on another parameter. {_ASK}"
    if not terms and focus in (sample.stratified_by or ()):
        return f"No ratio: {name} is a stratum, with a baseline for each of its values. {_ASK}"
    if not terms and focus in covariates_used(fit):
        return f"This model estimates no effect of {name}."
    if not terms:
        return f"This model does not use {name}."
    if others := {other: None for t in terms.values() for other in t.covariates if other != focus}:
        listed = shortened(", ".join(others), 120)
        return f"No one ratio holds, as the effect of {name} depends on {listed}. {_ASK}"
    is_curve = any(term.is_basis for term in terms.values())
    if is_curve or (fit.ratio_name and not with_ratio(fit) >= terms.keys()):
        return f"No one ratio holds, as the effect of {name} is a curve. {_ASK}"
    return ""


def _against(fit: FitRecord, focus: str, terms: dict[str, Coefficient]) -> str:
    """The reference level, if the terms are the other levels of a factor."""
    named = {f"{at}, " for term in terms.values() for _, at in term.column}  # a period may follow
    labels = fit.fitted.sample.levels[focus]
    rest = [label for label in labels if not any(at.startswith(f"{label}, ") for at in named)]
    return f" against {shortened(rest[0], 40)}" if len(rest) == 1 else ""


def _whole_tests(fit: FitRecord, terms: dict[str, Coefficient]) -> list[str]:
    """Of the focus alone: where its one term has several coefficients, and by the log-rank test."""
    own, said = {(term.parameter, term.term) for term in terms.values()}, []
    if len(own) != 1 or (only := next(iter(terms.values()))).parameter:
        return []
    if joint := joint_test_lines(fit).get(only.term):
        said.append(f"{joint}.")
    if fit.log_rank and fit.log_rank.term == only.term:
        said.append(f"The {log_rank_line(fit)}.")
    return said


def focus_effects(finding: Finding, focus: str, alpha: float) -> FocusEffects:
    fit, verdict = finding.result.fit, finding.verdict(alpha)
    terms = coefficients_of(fit, focus)
    if reason := _why_no_effect(fit, focus, terms):
        return FocusEffects(finding.name, verdict, [], [reason, *_whole_tests(fit, terms)])
    against = _against(fit, focus, terms)
    effects = [
        Effect(
            shortened(row.name, 60) + against,
            fit.ratio_name or "coefficient",
            row.ratio or f"{format_number(fit.coefficients[row.name], 3)} ({row.interval})",
            row.p_value,
        )
        for row in coefficient_rows(fit)
        if row.name in terms
    ]
    notes = [*_whole_tests(fit, terms), *ratio_notes(fit)]
    failed = [each for each in finding.result.understated(alpha) if focus in each.covariates]
    if failed and finding.result.worst_check == LAW:
        notes.insert(0, "But the check law fails worst, and a wrong law alone can cause that.")
    if others := [name for each in failed for name in each.covariates if name != focus]:
        listed = shortened(", ".join(others), 120)
        notes.insert(0, f"A check of interaction suggests that the effect depends on {listed}.")
    if changing_covariates(failed):
        notes.insert(
            0, "Its check of time fails, which suggests that the effect changes with time."
        )
    if len(effects) > _TERMS_SHOWN:
        notes.append(f"Its other {len(effects) - _TERMS_SHOWN} terms are in summary.csv.")
    return FocusEffects(finding.name, verdict, effects[:_TERMS_SHOWN], notes)
