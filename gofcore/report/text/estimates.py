"""A fit's estimates with their errors, intervals and ratios, as the cells of a table."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtr

from gofcore.core.formatting import (
    digits_apart,
    format_beside_one,
    format_number,
    format_p,
    format_p_is,
    format_span,
    shortened,
)
from gofcore.families.effects import EFFECTS
from gofcore.fitting.cox.log_rank import LogRank
from gofcore.fitting.joint_tests import JointTest, places_by_term
from gofcore.fitting.record import FitRecord
from gofcore.models.coefficients import Coefficient, distinct_names
from gofcore.models.formula.expansion import expand
from gofcore.models.formula.syntax import FormulaError
from gofcore.report.blocks import Block, wrapped
from gofcore.report.text.check_words import event_ratio_cell

_TERMS_SHOWN = 12
_PSEUDO_LIKELIHOOD = "With sampling weights, the log-likelihood is that of a pseudo-likelihood."
_DESIGN_AIC = "The AIC is design-based: it prices each parameter by its robust variance."
_PARTIAL_AIC = (
    "A Cox model's AIC is partial: compare it only with Cox models of the same strata and ties."
)
_PARTIAL_BIC = "So is its BIC, which counts the events, not the subjects."
_JOINED_BIC = "The BIC counts subjects, and a row that continues a censored one adds none."
_NAIVE_BIC = "The BIC makes no such allowance, and is only a rough guide here."
# Logs of a ratio: beyond the first it is too large to read, and within the second it reads as 1.
_LARGEST_LOG_RATIO, _LEAST_LOG_RATIO = 30.0, 1e-5
_ROBUST_ERRORS = "Standard errors and intervals are robust: they come from the sandwich estimate."


class EstimateRow(NamedTuple):
    name: str
    value: str
    interval: str
    ratio: str = ""
    z: float = 0.0  # the distance from 0 in standard errors
    is_basis: bool = False  # a column of a curve, which means nothing alone
    p_value: str = ""  # Wald's, for a coefficient that means something alone


def format_ratio(coefficient: float, interval: tuple[float, float]) -> str:
    """For one unit more of the term, or for a step that suits a term such as 1/kelvin."""
    farthest, step = max(map(abs, interval)), 1.0
    if farthest > _LARGEST_LOG_RATIO or 0 < farthest < _LEAST_LOG_RATIO:
        step = 10.0 ** -math.floor(math.log10(farthest))
    value, low, high = (math.exp(step * log) for log in (coefficient, *interval))
    per = "" if step == 1 else f" per {step:g}"
    return f"{format_beside_one(value, digits_apart(low, high))} ({format_span(low, high)}){per}"


def _with_error(value: float, error: float | None) -> str:
    spread = "(fixed)" if error is None else f"± {format_number(error, 2)}"
    return f"{format_number(value, 5)} {spread}"


def _wald_p(value: float, error: float) -> str:
    return format_p(float(2 * ndtr(-abs(value) / error))) if error > 0 else ""


def _parameter_rows(fit: FitRecord) -> list[EstimateRow]:
    intervals = fit.intervals()
    return [
        EstimateRow(
            name,
            _with_error(value, fit.standard_errors.get(name)),
            format_span(*intervals[name]) if name in intervals else "",
        )
        for name, value in fit.params.items()
    ]


def _curved_terms(fit: FitRecord) -> dict[str, list[str]]:
    """The terms that are a basis, each with the names of its coefficients."""
    terms: dict[str, list[str]] = {}
    for name, each in zip(fit.coefficients, fit.coefficient_terms, strict=False):
        if each.is_basis:
            term = f"{each.parameter}({each.term})" if each.parameter else each.term
            terms.setdefault(term, []).append(name)
    return terms


def _covariates_of(term: Coefficient, fit: FitRecord) -> Sequence[str]:
    """Release 0.2.0 stored a term's name alone."""
    if not (fit.old_dialect and fit.sample):
        return term.covariates
    return [n for n in fit.sample.levels if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", term.term)]


def ancillary_covariates(fit: FitRecord) -> set[str]:
    """Those that act on a parameter, by a term or by an offset."""
    terms = [term for term in fit.coefficient_terms if term.parameter]
    names = {name for term in terms for name in _covariates_of(term, fit)}
    columns = list(fit.sample.levels) if fit.sample else []
    for formula in fit.ancillary.values():
        with suppress(FormulaError):  # as for a formula in the dialect of release 0.2.0
            offsets = expand(formula, columns).specials
            names.update(name for offset in offsets for name in offset.covariates)
    return names


def without_constant_ratio(fit: FitRecord) -> set[str]:
    """The coefficients of `ancillary`, and those of `formula` whose covariate is there too. For
    such a covariate exp(β) holds at one point only, which may depend on the unit of time."""
    elsewhere = ancillary_covariates(fit)
    return {
        name
        for name, term in zip(fit.coefficients, fit.coefficient_terms, strict=False)
        if term.parameter or elsewhere.intersection(_covariates_of(term, fit))
    }


def ratio_notes(fit: FitRecord) -> list[str]:
    """Why a ratio is left out, and of whom those that are given hold."""
    terms = [term for term in fit.coefficient_terms if not term.parameter]
    if not (fit.ratio_name and fit.coefficients and terms):
        return []
    notes, elsewhere = [], ancillary_covariates(fit)
    in_formula = dict.fromkeys(name for term in terms for name in _covariates_of(term, fit))
    if twice := [name for name in in_formula if name in elsewhere]:
        notes.append(
            f"No {fit.ratio_name} is given for {shortened(', '.join(twice), 120)}: where a "
            "covariate also acts on another parameter, no one ratio holds throughout, and the β "
            "of the formula and its p-value speak of one point only. Ask instead for a contrast: "
            "the survival or the hazard at named times, or a quantile, at one value `versus` "
            "another."
        )
    shown, named = with_ratio(fit), zip(fit.coefficients, fit.coefficient_terms, strict=False)
    if any(len(term.column) > 1 and name in shown for name, term in named):
        notes.append(
            "For a product such as a:b, the number is the factor by which b changes the "
            f"{fit.ratio_name} of a. That of a alone holds where b is 0, or at its reference level."
        )
    if fit.family == "cure" and fit.effect != "aft":
        notes.append(f"Each {fit.ratio_name} is among those who are not cured.")
    if fit.ratio_name == EFFECTS["aft"].ratio:
        if fit.family == "weibull3":
            notes.append("Each time ratio is of the time past the threshold.")
        elif fit.sample and fit.sample.shift:
            notes.append(f"Each time ratio is of the time less the shift, {fit.sample.shift:.7g}.")
    return notes


def _tied_columns(fit: FitRecord) -> set[str]:
    """Columns that cannot change alone: those of a basis, and such as x beside I(x^2)."""
    numbers = {
        name: (each.parameter, each.covariates)
        for name, each in zip(fit.coefficients, fit.coefficient_terms, strict=False)
        if len(each.covariates) == 1 and (each.is_basis or all(at is None for _, at in each.column))
    }
    columns = Counter(numbers.values())
    tied = {name for name, covariate in numbers.items() if columns[covariate] > 1}
    return tied.union(*_curved_terms(fit).values())


def with_ratio(fit: FitRecord) -> set[str]:
    """The coefficients whose exp(β) is printed."""
    if not fit.ratio_name:
        return set()
    return fit.coefficients.keys() - _tied_columns(fit) - without_constant_ratio(fit)


def coefficient_rows(fit: FitRecord) -> list[EstimateRow]:
    intervals, ratios, errors = fit.intervals(), with_ratio(fit), fit.coefficient_errors
    bases = set().union(*_curved_terms(fit).values())
    return [
        EstimateRow(
            name,
            _with_error(value, errors[name]),
            format_span(*intervals[name]),
            format_ratio(value, intervals[name]) if name in ratios else "",
            abs(value) / (errors[name] or 1),
            name in bases,
            "" if name in bases else _wald_p(value, errors[name]),
        )
        for name, value in fit.coefficients.items()
    ]


def knot_lines(fit: FitRecord) -> list[str]:
    """A line for each spline of the formulas."""
    lines = []
    for name, (low, *inner, high) in fit.knots.items():
        digits = max(5, 2 + digits_apart(low, high))
        shown = ", ".join(f"{knot:.{digits}g}" for knot in inner)
        lines.append(
            f"{shortened(name, 40)} has {f'knots at {shown}' if inner else 'no inner knots'}, "
            f"and boundary knots at {low:.{digits}g} and {high:.{digits}g}"
        )
    return lines


def _caveats(fit: FitRecord) -> list[str]:
    caveats = [_ROBUST_ERRORS] if fit.robust else []
    if fit.robust and fit.estimate_covariance is not None:  # not so in release 0.2.0
        caveats += [_DESIGN_AIC, _NAIVE_BIC]
    if fit.aic is not None and fit.sample is not None and fit.sample.weight is not None:
        caveats.append(_PSEUDO_LIKELIHOOD)
    if fit.aic is not None and fit.kind.likelihood == "partial":
        caveats += [_PARTIAL_AIC, _PARTIAL_BIC]
    elif (bic := fit.bic_with_size) and fit.sample and bic.size < fit.sample.n:
        caveats.append(_JOINED_BIC)
    return caveats


def _test_words(test: JointTest | LogRank) -> str:
    if test.statistic is None:
        return f"no test, as the covariance of its {test.df} coefficients is singular"
    return f"χ² = {format_number(test.statistic)} on {test.df} df, {format_p_is(test.p_value)}"


def _term_names(fit: FitRecord) -> dict[str, str]:
    """Each term as its coefficients name it: `arm` for relevel(arm, ref="a")."""
    places = places_by_term(fit.coefficient_terms)
    firsts = (fit.coefficient_terms[own[0]] for own in places.values())
    bare = (replace(c, column=tuple((name, None) for name, _ in c.column)) for c in firsts)
    return dict(zip(places, distinct_names(bare, ()), strict=True))


def joint_test_lines(fit: FitRecord) -> dict[str, str]:
    """By term."""
    kind = "robust Wald test" if fit.robust else "Wald test"
    names = _term_names(fit) if fit.joint_tests else {}
    return {
        term: f"{shortened(names[term], 40)} as a whole ({kind}): {_test_words(test)}"
        for term, test in fit.joint_tests.items()
    }


def log_rank_line(fit: FitRecord) -> str:
    if not (test := fit.log_rank):
        return ""
    name = _term_names(fit).get(test.term, test.term)
    return f"{test.name} of no difference by {shortened(name, 40)}: {_test_words(test)}"


def coefficients_of(fit: FitRecord, covariate: str) -> dict[str, Coefficient]:
    named = zip(fit.coefficients, fit.coefficient_terms, strict=False)
    return {name: term for name, term in named if covariate in term.covariates}


class Estimates:
    """The part of a result's view that the fit alone decides."""

    def __init__(self, fit: FitRecord, focus: str | None = None) -> None:
        self._of_focus = coefficients_of(fit, focus) if focus else {}
        self.parameters, self.coefficients = _parameter_rows(fit), coefficient_rows(fit)
        self.values = ", ".join(f"{row.name} = {row.value}" for row in self.parameters)
        self.intervals = ", ".join(f"{r.name} {r.interval}" for r in self.parameters if r.interval)
        self.error_name = "robust s.e." if fit.robust else "s.e."
        self.is_robust, self.ratio_name = fit.robust, fit.ratio_name
        self.curves, self.knots = list(_curved_terms(fit)), knot_lines(fit)
        self.ratio_notes, self.caveats = ratio_notes(fit), _caveats(fit)
        ratio = fit.observed_to_expected
        self.event_ratio = event_ratio_cell(ratio) if ratio else ""
        self.joint_tests = list(joint_test_lines(fit).values())
        self.log_rank = log_rank_line(fit)
        self._aic, self._bic = fit.aic, fit.bic
        self._is_partial = fit.kind.likelihood == "partial"
        self.likelihood = ""
        if fit.aic is not None:
            kind = "partial " if self._is_partial else ""
            self.likelihood = f"{kind}log-likelihood {fit.loglik:.3f}, {kind}AIC {fit.aic:.3f}"
            if fit.bic is not None:
                self.likelihood += f", {kind}BIC {fit.bic:.3f}"

    def _criterion(self, value: float | None, decimals: int) -> str:
        if value is None:
            return ""
        return f"{value:.{decimals}f}{' (partial)' if self._is_partial else ''}"

    def aic(self, decimals: int) -> str:
        return self._criterion(self._aic, decimals)

    def bic(self, decimals: int) -> str:
        return self._criterion(self._bic, decimals)

    def clearest(self, most: int, bases: bool = False) -> tuple[list[EstimateRow], int]:
        """The `most` coefficients, in the formula's order, and the number of the others. The
        focus's are taken first, then those farthest from 0 in standard errors. The columns of a
        basis count only with `bases`."""
        rows = [row for row in self.coefficients if bases or not row.is_basis]
        ranked = sorted(rows, key=lambda row: (row.name not in self._of_focus, -row.z))
        kept = {row.name for row in ranked[:most]}
        return [row for row in rows if row.name in kept], len(rows) - len(kept)

    def effects(self, most: int = _TERMS_SHOWN) -> Block:
        rows, others = self.clearest(most)
        table = {
            "term": [shortened(row.name, 40) for row in rows],
            f"β ± {self.error_name}": [row.value for row in rows],
            "95% CI": [row.interval for row in rows],
            f"{self.ratio_name} (95% CI)": [row.ratio for row in rows],
        }
        which = "" if self._of_focus else ", nearer to 0 in standard errors"
        lines = [f"and {others} more{which}"] if others else []
        for term in self.curves:
            lines.append(f"{shortened(term, 40)} is a curve, drawn by plot() and in the report")
        lines += [*self.knots, *self.joint_tests[:most]]
        if len(self.joint_tests) > most:
            lines.append(f"and {len(self.joint_tests) - most} more such tests")
        if self.log_rank:
            lines.append(self.log_rank)
        return Block("effects", [*lines, *wrapped(*self.ratio_notes)], table)


def fit_blocks(fit: FitRecord) -> list[Block]:
    """A fit on its own, from its stored numbers."""
    estimates = Estimates(fit)
    rows, notes = estimates.parameters, wrapped(fit.message, *estimates.caveats)
    table = {
        "parameter": [row.name for row in rows],
        "estimate ± s.e.": [row.value for row in rows],
        "95% CI": [row.interval for row in rows],
    }
    return [
        Block("data", [fit.sample.describe() if fit.sample else ""]),
        Block("fit", [estimates.likelihood], table),
        estimates.effects(),
        Block("note" if fit.status == "ok" else "no fit", notes),
        Block("", [f"warning: {warning}" for warning in fit.warnings]),
    ]
